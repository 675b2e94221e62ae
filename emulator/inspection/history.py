"""A stored run as numpy arrays over time."""

import itertools
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nashnet.algorithms.interface import Algorithm
from nashnet.games.callables import Game
from nashnet.games.constrained.priced_game import named_prices
from nashnet.inspection.sampling import Sampler
from nashnet.inspection.verification import StoredRun
from nashnet.outcomes.folder import Place
from nashnet.outcomes.results import Result
from nashnet.spec.errors import InputError

_SAMPLES = 10_000
_CHEAP = 100_000_000
"""Estimates looked at, over all the samples that are taken unasked."""
_MAX_CELLS = 250_000_000


class History:
    """The first axis of every array is the sample. Actions are flat, as in `Result.x`."""

    def __init__(
        self,
        run: Place,
        every: int | None,
        allow_python: bool,
        game: Game | None,
        algorithm: type[Algorithm] | None,
    ) -> None:
        self._run = StoredRun(run, allow_python, game, algorithm)
        self._run.require_updates()
        if every is None:
            samples = np.clip(_CHEAP // len(self._run.model.graph) ** 2, 100, _SAMPLES)
            every = max(1, -(-self._run.count_events() // int(samples)))
        if not isinstance(every, int | np.integer) or every < 1:
            raise InputError(f"every = {every!r}: give a whole number of events, 1 or more.")
        sampler = Sampler(itertools.count(every, every))
        self.result: Result = self._run.verify(sampler)
        """What `verify` says. The arrays end early only at a record with no place in the log."""
        self._audit = self._run.audit
        self.players: tuple[str, ...] = self.result.players
        self.k: NDArray[np.int64] = np.array(sampler.k, dtype=np.int64)
        self.t: NDArray[np.float64] = np.array(sampler.t)
        self.messages: NDArray[np.int64] = np.array([s[2] for s in sampler.spent], dtype=np.int64)
        self.numbers: NDArray[np.int64] = np.array([s[3] for s in sampler.spent], dtype=np.int64)
        self._points = np.array(sampler.actions)
        self._shown = self._audit.is_action if self._audit.kept else slice(None)
        self.actions: NDArray[np.float64] = self._points[..., self._shown]
        self.disagreement: NDArray[np.float64] = np.array(sampler.disagreement)
        self.estimate_error: NDArray[np.float64] = np.array(sampler.estimate_error)

    @cached_property
    def prices(self) -> dict[str, NDArray[np.float64]]:
        """For each shared constraint, [sample] or [sample, slot]."""
        audit = self._audit
        named = [named_prices(audit.kept, point[~audit.is_action]) for point in self._points]
        return {name: np.array([each[name] for each in named]) for name in self.result.prices}

    @cached_property
    def residual(self) -> NDArray[np.float64]:
        """NaN where it cannot be computed, as for a Python game that was not allowed to run."""
        state = self._audit.state
        return state.gauge.residuals(self._points) if state else np.empty(0)

    @cached_property
    def estimates(self) -> NDArray[np.float64]:
        """[sample, holder, action], with NaN where the holder has no estimate."""
        if self.actions.size * len(self.players) > _MAX_CELLS:
            raise InputError(
                f"the estimates would be over {_MAX_CELLS:,} numbers. Open the run with a larger "
                "`every`."
            )
        sampler = Sampler(self.k[1:].tolist(), estimates=True)
        self._run.replay(sampler, until=self.result.events)
        return np.array(sampler.estimates)[..., self._shown]
