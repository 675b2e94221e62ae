"""The engines, each of which runs a plan (`planning/plan.py`) and returns its result.

A run by any of them is a `recording.Job`, which `choice.job_for` picks:

    local.py             the tasks engine: an asyncio task for each player, in this process
    compiled/            the same run as one numba loop, which is quicker and logs only a summary
    distributed/         the tasks engine spread over processes, containers or hosts

They share these, as do the commands and the sweeps:

    choice.py            which engine runs a plan, and what the compiled one cannot do
    recording.py         `Job`, and a run's logger and folder from the first record to the summary
    blocking.py          runs a job from ordinary code, and handles Ctrl-C and SIGTERM
    logs.py              structlog: records for a user's logger, and our own log on stderr
    standard_streams.py  writing to standard streams that are closed, full or not Unicode
"""
