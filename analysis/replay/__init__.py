"""Rebuild a run from its records, and refuse a record that it cannot have made.

- `audit.py`: takes each record in turn and hands it to the parts below. Start here.
- `rows.py`: every player's row of estimates, and a second implementation of the paper's algorithm.
- `exchanges.py`: the open requests and replies in a log of format 1, which is pulled gossip.
- `rerun.py`: what stands in for the players in a log of format 2, which is everything else.
- `senses.py`: what such a stand-in is told of the time and of its realised cost.
- `traffic.py`: the messages that are on their way in a log of format 2.
- `agreement.py`: how a replay differs from its log, and what counts as rounding.
- `seed.py`: holds the wakes, delays and losses of a stored run to its seed, for `verify`.
"""
