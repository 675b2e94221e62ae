"""A run over several processes, containers or hosts. docs/distributed.md gives the design.

Each process has one *role*: the logger, the clock, or a worker, which hosts a block of players.
They are the tasks engine's own logger, clock and host, joined by `network/zeromq/`.

    layout.py       which worker has which players, and who talks to whom
    protocol.py     the messages between roles
    role.py         what all roles share; logger_role.py, clock_role.py and worker_role.py add to it

There are three ways to start the roles:

    processes.py    `--processes K`, on one machine; child.py is each child's entry point
    launch.py       `nashnet role`, by hand, on any host
    compose.py      `nashnet compose`, in containers; container.py is the image's entry point
"""
