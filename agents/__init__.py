"""The moving parts of a run on asyncio tasks.

The `clock` wakes players at random. Each `player` is a task that passes wakes and messages to its
algorithm; `pulling` is a quicker one for the paper's gossip. A `host` runs players, and does to
their messages what the links and the faults say. All of them send records to the `logger`, which
stores and checks them, and decides when the run is over.
"""
