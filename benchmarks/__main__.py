"""Every speed and memory benchmark, one after another. The simulation studies are run by name."""

import subprocess
import sys

BENCHMARKS = (
    "ebmt",
    "beside_release",
    "large_cohorts",
    "weights",
    "parametric",
    "monte_carlo",
    "missing_times",
    "classical",
    "net_survival",
    "prediction",
    "reading",
    "validation",
    "scaling",
    "job_queue",
    "service_jobs",
    "service_load",
    "service_memory",
)

failed = []
for name in BENCHMARKS:
    print(f"\n== python -m benchmarks.{name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
