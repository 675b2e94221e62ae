"""The user's own quantities in a sweep's curves.

A metric is a function that is given the `State` of a run at a sample, and returns a number. It is
called in the worker, as the run goes on.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.series import MetricError, spent_by
from nashnet.engines.recording import describe
from nashnet.network.graph import Array
from nashnet.spec.errors import InputError

Metric = Callable[[Any], Any]

MAX_METRICS = 50
"""The most metrics in a sweep. Each is a column of every sample."""

_SHOWN = 40
"""How much of a bad value a message quotes."""


class State:
    """A run at one sample, as a metric sees it. Its arrays are copies.

    Attributes:
        k: The number of events so far.
        t: The emulated seconds.
        messages: How many messages have been sent.
        numbers: How many numbers they carried.
        bits: Their sizes, summed.
        players: The players' names, in the order of `x`.

    `x`, `actions`, `estimates` and `prices` are as in a `Result`.
    """

    def __init__(self, audit: Audit) -> None:
        assert audit.state is not None
        self._audit, self._state = audit, audit.state
        self.k, self.t, self.messages, self.numbers, self.bits = spent_by(audit)
        self.players = audit.model.graph.names

    @property
    def x(self) -> Array:
        """All the true actions in one flat array."""
        return self._state.gauge.actions(self._state.rows)[self._audit.is_action]

    @property
    def actions(self) -> dict[str, Any]:
        """Each player's true action, by name: a float, or a list for a vector."""
        return self._audit.actions()

    @property
    def estimates(self) -> Array:
        """A row for each player with its estimate of `x`, and NaN where it holds none."""
        return self._state.holdings.table(self._state.rows)[:, self._audit.is_action]

    @cached_property
    def prices(self) -> dict[str, Any]:
        """The price of each shared constraint, by name."""
        return self._audit.prices()

    @property
    def recorded(self) -> dict[str, Array]:
        """Each player's latest recorded values, by name, as [player] or [player, entry].

        They are NaN before a player's first. A name that nobody has recorded yet is missing, and a
        metric that asks for it is NaN.
        """
        found = _Recorded()
        for name, latest in self._audit.recorded.items():
            lengths = [len(value) for value in latest.values() if isinstance(value, list)]
            table = np.full((len(self.players), max(lengths, default=1)), np.nan)
            for player, value in latest.items():
                table[player, : np.size(value)] = value
            found[name] = table if lengths else table[:, 0]
        return found


class _NotRecordedError(KeyError):
    """A metric has asked for a name that no player has recorded yet."""


class _Recorded(dict[str, Array]):
    """Recorded values by name, whose missing names can be told from a metric's other mistakes."""

    def __missing__(self, name: str) -> Array:
        raise _NotRecordedError(name)


class Measurer:
    """Calls the metrics of one run."""

    def __init__(self, metrics: Mapping[str, Metric]) -> None:
        self._metrics = metrics
        self.unrecorded: dict[str, str] = {}
        """By metric: the name that it asked for at the latest sample, and nobody had recorded."""

    def __call__(self, audit: Audit) -> list[float]:
        self.unrecorded = {}
        if not self._metrics:
            return []
        state = State(audit)
        return [self._value(name, metric, state) for name, metric in self._metrics.items()]

    def _value(self, name: str, metric: Metric, state: State) -> float:
        try:
            value = metric(state)
        except _NotRecordedError as error:
            self.unrecorded[name] = str(error.args[0])
            return np.nan
        except Exception as error:
            raise MetricError(f"the metric `{name}`: {describe(error)}") from error
        if value is None:
            return np.nan
        if isinstance(value, int | float | np.generic | np.ndarray):
            found = np.asarray(value)
            if found.size == 1 and found.dtype.kind in "biuf":
                return float(found.item())
        raise MetricError(
            f"the metric `{name}` returned {repr(value)[:_SHOWN]}. Return one number, or None"
        )


def checked_metrics(metrics: Any, taken: Iterable[str]) -> dict[str, Metric]:
    """The metrics as a dictionary. None of them may have a name that is `taken` by a column."""
    if not isinstance(metrics, Mapping) or len(metrics) > MAX_METRICS:
        raise InputError(f"metrics: give a dictionary of up to {MAX_METRICS} functions, by name.")
    for name, metric in metrics.items():
        if not (isinstance(name, str) and name and name.isprintable()):
            raise InputError(f"metrics: {repr(name)[:_SHOWN]} is no name. Use printable text.")
        if name in taken:
            raise InputError(f"metrics: the curves have a column `{name}` already. Rename yours.")
        if not callable(metric):
            raise InputError(f"metrics: give `{name}` a function, which takes the run's state.")
    return dict(metrics)
