"""Speed, memory and simulation studies. Run one as `python -m benchmarks.NAME`."""
