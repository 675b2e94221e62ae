"""The compiled engine: a run as one numba loop over flat arrays. It needs the `fast` extra.

It is a second implementation of the tasks engine (`engines/local.py` and `agents/`). It draws the
same random numbers in the same order, so it makes the same run but for rounding. A change to the
clock, the host, the links or a player's protocol must therefore be made here too, and
`tests/engines/test_engines.py` holds the two together. No record is made of an event, so only a
summary is logged. `engines/choice.py` lists what this engine cannot do.

Python prepares the state as *tables*, which are numpy arrays of records, and calls a loop. The
loop runs until something needs Python, and returns the reason. Python then draws more random
numbers, lets the logger review the run, or applies a fault, and calls the loop again.

Start with `run.py`. Each file stands for these parts of the tasks engine:

    run.py            the Python side of a run               engines/local.py
    run_state.py      the players, edges and progress        (what their objects hold)

    instant_loop.py   scalar gossip on perfect links         agents/clock.py, pulling.py
    network_loop.py   every other run, message by message    agents/clock.py, host.py, player.py
    network_run.py    that loop's faults and its counts      Host.apply, and the log's records
    link_state.py     loss, delay, noise and lies            network/links.py, noise.py
    timers.py         the queue of timers                    network/time.py
    random_streams.py numpy's generator, in a table          network/randomness.py

    scalar_gossip.py  gossip with scalar actions             algorithms/gossip.py
    vector_gossip.py  gossip with vectors or prices          algorithms/gossip.py
    sum_tracking.py   the algorithm `tracking`               algorithms/tracking.py
    projection.py     the projection onto a budget           games/actions.py

    interpreter.py    a game's gradients, from its tape      the game's costs
    jit.py            how functions and tables reach numba

A *tape* (`games/tape.py`) is a game written as a list of arithmetic steps over one array, the
*memory*, whose entries are *cells*. A game is thus data, and a new one needs no compiling. The
step rules and the arithmetic of `tracking` are not written twice: they are compiled from
`algorithms/` as they stand.

Each algorithm is a class with the same members, which `run.py` and `network_run.py` use:

    run_state         the tables that every algorithm has
    state             its own arrays, which a loop only passes on to its functions
    width             the most floats in one of its messages
    functions         `pack`, `act` and `may_have_converged`, as `network_loop` describes them
    restart(player)   resets a player's part of `state` after a crash
    failure(player)   returns the error to report when that player's update was undefined
"""
