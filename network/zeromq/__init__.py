"""The transport between the processes of a run, over ZeroMQ. `engines/distributed/` uses it.

Each file is one layer, from the bottom up:

    sockets.py   authenticated, encrypted sockets, which may lose a frame
    mesh.py      ordered, exactly-once delivery over them, with heartbeats and restarts
    wire.py      a player's message as it travels, and the checks on its arrival
"""
