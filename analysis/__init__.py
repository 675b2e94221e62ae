"""Everything that is concluded about a run from its records, while it runs or afterwards.

Nothing here talks to a player. The logger, or `verify`, feeds the records to an `Audit`
(`replay/audit.py`), which rebuilds the state of the whole network. The rest is worked out from
that.

- `log/`: the records, their file, and the scenario that they are checked against.
- `replay/`: the audit, which rebuilds every player's estimates and refuses a false record.
- `contraction/`: the contraction lemma's constants, and the test of a run against them.
- `progress/`: where a run is heading, and whether to stop one that has not converged.
- `convergence.py`: the errors of a state, and the test that stops a run as converged.
- `certificate.py`, `constrained_certificate.py`: whether some actions are an equilibrium.
- `schedule.py`: the test that wakes and choices of neighbours fit their chances.
- `checks.py`: the verdict of each check, as it stands under `checks` in the summary.
- `summary.py`: the whole of summary.json, and the digests that protect it.
- `series.py`: evenly spaced samples of a run, for the curves of a sweep.
- `moments.py`: snapshots of a run, for the curves that compare algorithms.
"""
