"""Selfish players seek a Nash equilibrium over an emulated directed network.

    result = nashnet.run("social-media", seed=7)
    print(result.actions)

`run` plays a scenario and stores it, `check` examines one without running it, and `sweep` runs one
over many seeds and settings. `verify` and `open_run` read a stored run, and `open_sweep` a stored
sweep. A scenario is a TOML file, or a `Scenario` made of your own `Game`, graph and `Algorithm`.

The names in `__all__` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nashnet.version import __version__ as __version__

__all__ = [
    "Algorithm",
    "CheckResult",
    "Game",
    "History",
    "InputError",
    "Result",
    "Scenario",
    "SweepResult",
    "check",
    "open_run",
    "open_sweep",
    "run",
    "run_async",
    "sweep",
    "verify",
]

if TYPE_CHECKING:
    from nashnet.algorithms.interface import Algorithm
    from nashnet.api import check, open_run, open_sweep, run, run_async, sweep, verify
    from nashnet.games.callables import Game
    from nashnet.inspection.history import History
    from nashnet.outcomes.results import CheckResult, Result
    from nashnet.spec.errors import InputError
    from nashnet.spec.python import Scenario
    from nashnet.sweeps.outcome import SweepResult
else:
    # Imported on first use, so that `--help` and worker processes start without numpy.
    _HOMES = {
        "Algorithm": "algorithms.interface",
        "CheckResult": "outcomes.results",
        "InputError": "spec.errors",
        "Game": "games.callables",
        "History": "inspection.history",
        "Result": "outcomes.results",
        "Scenario": "spec.python",
        "SweepResult": "sweeps.outcome",
    }

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'nashnet' has no attribute {name!r}")
        return getattr(import_module(f"nashnet.{_HOMES.get(name, 'api')}"), name)

    def __dir__():
        return [*__all__, "__version__"]
