"""From what the user gives, a file or Python objects, to a scenario that is ready to plan.

- `loader.py`: start here. `load` takes a scenario through all the steps below.
- `scenario_file.py`: reads and writes the TOML, and applies overrides.
- `schema.py`, `validate.py`: the keys that there are, and the test of data against them.
- `sections/`: builds the game, the graph and the others from their keys.
- `roster.py`: reads values that are given player by player.
- `parameter_files.py`, `matching.py`: read a formula's parameters from tables.
- `python.py`, `user_code/`: the user's own Python.
- `shipping.py`: packs a scenario for worker processes.
- `errors.py`: `InputError`, which every mistake becomes.
"""
