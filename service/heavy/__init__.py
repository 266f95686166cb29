"""Heavy work that a request waits for: reading a dataset, a large prediction, a verification.

An operation checks permission and then hands the work over in one line:

    return caller.run_heavy(_check, study_id, body)

`_check(caller, study_id, body)` then runs in a process of its own, under limits of time and memory.
The process ends with the work, so its memory always goes back to the system.

    client    how a request process asks for the work and waits for it
    pool      the one process of each `curelib serve` that starts, limits and stops the others
    queue     whose work runs next
    messages  how calls and their outcomes are passed between processes
"""
