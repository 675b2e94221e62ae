"""A stored run as numpy arrays over time, which is what `nashnet.open_run` returns."""

import itertools
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nashnet.algorithms.interface import Algorithm
from nashnet.games.callables import Game
from nashnet.inspection.recorded import recorded_tables
from nashnet.inspection.sampling import Sampler
from nashnet.inspection.verification import Verifier
from nashnet.outcomes.folder import Place
from nashnet.outcomes.results import Result
from nashnet.spec.errors import InputError

_SAMPLES = 10_000
"""The most samples that are taken by default, which bounds the size of the arrays."""

_FEWEST_SAMPLES = 100
"""The default aims at no fewer, however many players there are, so that there is a curve."""

_CHEAP = 100_000_000
"""The most estimates that the default samples should look at in all, reckoned at N² a sample. It
thins the samples beyond 100 players."""

_MAX_CELLS = 250_000_000
"""The most numbers in `History.estimates`, and in all of `History.recorded`. They take 2 GB."""


class History:
    """A stored run over time, as numpy arrays. Get one from `nashnet.open_run`.

    The first axis of every array is the sample. The first sample is the start of the run and the
    last is its end, unless the log has a record with no place in it, where the arrays end early.
    Actions are flat, as in `Result.x`: a vector's slots lie side by side.

    Attributes:
        result: The `Result` of verifying the run.
        players: The players' names, in the order of the arrays.
        k: The number of events, which are updates, that had been made at each sample.
        t: The run's time at each sample, in seconds.
        messages: How many messages had been sent by then.
        numbers: How many numbers had been sent in them.
        bits: Their sizes, summed: as declared, or else 64 for each number.
        actions: The true actions, as [sample, action].
        disagreement: The sum of the squared distances of the estimates from their means.
        estimate_error: The largest error of any estimate. This and `disagreement` are NaN where the
            algorithm holds no estimates, or they cannot be rebuilt.

    `prices`, `recorded`, `residual` and `estimates` are worked out when they are first asked for.
    """

    def __init__(
        self,
        run: Place,
        every: int | None,
        allow_python: bool,
        game: Game | None,
        algorithm: type[Algorithm] | None,
    ) -> None:
        stored = Verifier(run, allow_python, game, algorithm)
        self._run = stored.opened
        self._run.require_updates()
        if every is None:
            samples = np.clip(_CHEAP // len(self._run.model.graph) ** 2, _FEWEST_SAMPLES, _SAMPLES)
            every = max(1, -(-self._run.count_events() // int(samples)))
        if not isinstance(every, int | np.integer) or every < 1:
            raise InputError(f"every = {every!r}: give a whole number of events, 1 or more.")
        sampler = Sampler(itertools.count(every, every))
        self.result: Result = stored.verify(sampler)
        self._audit = stored.audit
        self.players: tuple[str, ...] = self.result.players
        self.k: NDArray[np.int64] = np.array(sampler.k, dtype=np.int64)
        self.t: NDArray[np.float64] = np.array(sampler.t)
        self.messages: NDArray[np.int64] = np.array([s[2] for s in sampler.spent], dtype=np.int64)
        self.numbers: NDArray[np.int64] = np.array([s[3] for s in sampler.spent], dtype=np.int64)
        # Declared sizes may add up to more than a 64-bit integer holds.
        self.bits: NDArray[np.float64] = np.array([s[4] for s in sampler.spent], dtype=float)
        self._sampler = sampler
        self._points = np.array(sampler.actions)
        sampler.actions.clear()  # or they would be held twice
        self._shown = self._audit.is_action if self._audit.kept else slice(None)
        self.actions: NDArray[np.float64] = self._points[..., self._shown]
        self.disagreement: NDArray[np.float64] = np.array(sampler.disagreement)
        self.estimate_error: NDArray[np.float64] = np.array(sampler.estimate_error)

    @cached_property
    def prices(self) -> dict[str, NDArray[np.float64]]:
        """The price of each shared constraint, by name, as [sample] or [sample, slot].

        Under a user's own algorithm, these are the prices that best fit each sample's actions.
        """
        audit = self._audit
        named = [audit.prices_at(point) for point in self._points]
        return {name: np.array([each[name] for each in named]) for name in self.result.prices}

    @cached_property
    def recorded(self) -> dict[str, NDArray[np.float64]]:
        """What `Algorithm.record` logged, by name, as [sample, player] or [sample, player, entry].

        Each player has its latest value, and NaN before its first. Where the players' values differ
        in length, the shorter are padded with NaN. What `start` recorded is in the first sample.

        This reads the log again. It raises InputError if the arrays would be too large.
        """
        lengths = self._sampler.lengths
        widths = {name: length or 1 for name, length in lengths.items()}
        if len(self.k) * len(self.players) * sum(widths.values()) > _MAX_CELLS:
            raise InputError(
                f"the recorded values would be over {_MAX_CELLS:,} numbers. Open the run with a "
                "larger `every`."
            )
        tables = recorded_tables(self._run.log, self._run.model.graph, self._sampler, widths)
        return {name: table if lengths[name] else table[..., 0] for name, table in tables.items()}

    @cached_property
    def residual(self) -> NDArray[np.float64]:
        """The farthest that any action is from its best response, at each sample.

        It is NaN where it cannot be computed, as for a Python game that was not allowed to run.
        """
        state = self._audit.state
        return state.gauge.residuals(self._points) if state else np.empty(0)

    @cached_property
    def estimates(self) -> NDArray[np.float64]:
        """Every estimate, as [sample, holder, action], with NaN where the holder has none.

        This replays the log again. It raises InputError if the array would be too large.
        """
        if self.actions.size * len(self.players) > _MAX_CELLS:
            raise InputError(
                f"the estimates would be over {_MAX_CELLS:,} numbers. Open the run with a larger "
                "`every`."
            )
        sampler = Sampler(self.k[1:].tolist(), estimates=True)
        self._run.replay(sampler, until=self.result.events)
        return np.array(sampler.estimates)[..., self._shown]
