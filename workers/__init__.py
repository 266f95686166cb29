"""The worker process: `python -m workers`, which `curelib worker` and `curelib serve` start.

app        the Celery task, and the loop that claims tasks until none is waiting
steps      what each stage asks of the engine
sharing    dividing one long fit between workers
watchdog   heartbeats, cancellation, and the time and memory limits
"""
