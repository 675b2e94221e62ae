"""What exists once every player's first row is known."""

from functools import cached_property

from nashnet.analysis.constants import contraction_constants
from nashnet.analysis.contraction import Contraction
from nashnet.analysis.convergence import Gauge
from nashnet.analysis.following import Follower
from nashnet.analysis.model import Model
from nashnet.analysis.perturbed import Perturbed
from nashnet.analysis.replay import Rebuilt, Replay
from nashnet.analysis.timeline import Timeline
from nashnet.analysis.twins import Pushed, Rerun, Twin
from nashnet.network.graph import Array
from nashnet.network.holdings import Holdings, Pairs, unreachable


class State:
    def __init__(
        self,
        model: Model,
        holdings: Holdings,
        rows: list[Array],
        sizes: list[int | None],
        units: Array | None,
        timeline: Timeline,
        traced: bool,
    ) -> None:
        self._model = model
        self.holdings = holdings
        self.rows = rows
        self.replay: Rebuilt
        if model.pulls_once:
            self.replay = Replay(model, holdings, rows, sizes)
        elif model.summary_only or model.is_blind:
            self.replay = Twin(model, holdings, rows, sizes)
        elif model.is_paper:
            self.replay = Pushed(model, holdings, rows, sizes)
        else:
            self.replay = (Follower if model.is_stored else Rerun)(model, holdings, rows, sizes)
        self.gauge = Gauge(holdings, model.game, model.tolerances, model.knows_estimates, units)
        self.contraction: Contraction | None = None
        """Only of the paper's algorithm."""
        self.perturbed: Perturbed | None = None
        """Only where the lemma may speak of the run, and `contraction` may not."""
        if model.is_paper:
            conditions = model.conditions
            constants = contraction_constants(
                model.graph, holdings, model.rates, model.pushes, conditions.phases
            )
            self.contraction = Contraction(holdings, constants, rows, not any(sizes))
            is_averaged = model.mixing == "average" and not (
                conditions.rounds or model.summary_only
            )
            if is_averaged and (traced or conditions.blur):
                self.perturbed = Perturbed(model, holdings, rows, constants.gamma, timeline)

    @cached_property
    def stranded(self) -> Pairs:
        """The estimates that the true action never gets to."""
        if self.contraction is not None and self.contraction.bounded:
            return []
        return unreachable(self._model.graph, self.holdings)
