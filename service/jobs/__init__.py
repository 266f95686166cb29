"""Queued work. The database is the record; a message only wakes a worker.

A job is done in tasks: one estimate, chunks of imputation chains or bootstrap replicates, and a
pooling after each set of chunks. A worker holds a task under a lease that it must keep renewing,
and only the current holder can store anything. So a message may be lost or repeated, and a worker
may die or stall, and the job still ends with exactly one result.

    pipeline    which tasks follow which
    leases      claiming, renewing and giving up a task
    pieces      sharing the starts, profile and sensitivity fits of one long fit
    recovery    the sweep for lapsed leases and unclaimed tasks
"""
