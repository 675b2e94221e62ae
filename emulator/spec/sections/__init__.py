"""Turn each validated section of a scenario into the object that it describes.

- `game.py`: `[game]`, with `formulas.py`, `parameters.py` and `constraints.py` for its parts.
- `network.py`: `[network]`, with `graphs.py` for one graph and `estimates.py` for who holds what.
- `algorithm.py`: `[algorithm]`.
- `conditions.py`: `[clock]`, `[links]` and `[[faults]]`.
- `initial.py`: `[initial]`, and the players' first rows.

Mistakes that only show in the light of another section, such as an unknown player, are found here.
"""
