"""The event log: its records, its file, and what it is checked against.

- `records.py`: a class for each kind of record. Start here.
- `file.py`: the writer and the reader of events.jsonl.
- `model.py`: the facts of a scenario that are needed to judge its log.
- `timeline.py`: which faults and which phase of the graph are in force as a log is read.
- `fingerprint.py`: a digest that tells whether this machine computes as the run's did.
"""
