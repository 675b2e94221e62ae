"""What is worked out between loading a scenario and running it.

- `plan.py`: who holds which estimates, and what an engine needs to start a run.
- `checking.py`: whether the plan can work: the quick tests before every run, and `nashnet check`.
"""
