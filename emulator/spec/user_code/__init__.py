"""The user's own Python in a scenario: a game, an algorithm's class, rules and parameters.

Such objects may have been changed in memory since their source was read, as in a notebook. These
modules see that workers, run folders and resumed sweeps all deal with the objects as they are.

- `objects.py`: takes them out of a scenario's data, and leaves marks in their place.
- `dependencies.py`: finds all that they depend on, and takes digests to notice a change.
- `pickling.py`: pickles them by value, for another process.
- `sources.py`: writes out the source of a class as a file that stands alone.
- `copies.py`: decides whether a run folder's copy of the code can stand for what ran.
"""
