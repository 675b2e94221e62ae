"""The contraction constant for each state of a rough network: its losses, its cuts and its phase.

The check in `perturbed.py` holds each wake to the constant of the state that the network is then
in. This file also decides whether that check takes the plain mean or the weighted one.
"""

from typing import Any, NamedTuple

import numpy as np

from nashnet.analysis.contraction.constants import edge_chances, gamma_of, mean_chances
from nashnet.analysis.contraction.statistics import (
    NEARLY_ONE,
)
from nashnet.analysis.contraction.weighted import Weighting, weighted_gamma, weighting_of
from nashnet.analysis.log.model import Model
from nashnet.network.faults import Damage
from nashnet.network.graph import Array, Graph
from nashnet.network.holdings import Holdings

_KEPT_REGIMES = 64
"""The most regimes that are remembered, besides one for each phase. The oldest goes first."""

_FREE_REGIMES = 2000
"""This many regimes, divided by the number of players, are worked out however short the run is."""

_WAKES_PER_REGIME = 20
"""Each further one must be earned by this many wakes for each player, so that a graph that changes
all the time does not spend the run on eigenvalues."""


class Regime(NamedTuple):
    """The lemma's terms in one state of the network: one set of cuts, in one phase."""

    gamma: float
    through: Array
    """For each edge that there ever is, the chance that an exchange on it gets through."""


class Regimes:
    """Works out the regime of each state that the network comes to, and remembers the latest."""

    def __init__(
        self, model: Model, holdings: Holdings, gamma: float, weighting: Weighting | None
    ) -> None:
        """`gamma` is the paper's, of the whole graph. If it is 1 or more, give a `weighting`."""
        self._model, self._holdings = model, holdings
        graph, conditions = model.graph, model.conditions
        crossings = 1 if model.pushes else 2  # a pull needs both its request and its reply
        self._through = np.full(len(graph.senders), (1 - conditions.link.loss) ** crossings)
        for ends, link in conditions.overrides.items():
            edge = graph.edge(*map(graph.index.__getitem__, ends))
            self._through[edge] = (1 - link.loss) ** crossings
        self.best = float(self._through.max(initial=0))
        """The best chance that any exchange has of getting through."""
        self._known: dict[Any, Regime] = {}
        self._worked_out = 0
        self.weighting = self._weighting_for(weighting)
        """The weights of the mean, or None if it is the plain one."""
        self._gamma = gamma if weighting is None else weighting.gamma

    def _weighting_for(self, lossless: Weighting | None) -> Weighting | None:
        """Weights, if the plain mean promises nothing on the network as it is without faults.

        Equal losses scale all the chances alike, and leave the weights as they are. Unequal ones
        can unbalance any graph.
        """
        model, holdings, phases = self._model, self._holdings, self._model.conditions.phases
        weighting = lossless
        if not (self._through == self.best).all():
            chances = mean_chances(model.graph, model.rates, model.pushes, phases) * self._through
            if gamma_of(model.graph, holdings, chances) < NEARLY_ONE:
                return None
            weighting = weighting_of(model.graph, holdings, chances)
        if weighting is None:
            return None
        # Weights that suit the phases' average may spoil a phase that the plain mean covers.
        for graph in (phase.graph for phase in (phases.phases if phases else ())):
            if (
                graph
                and gamma_of(graph, holdings, self._chances(graph, self._through)) < NEARLY_ONE
            ):
                return None
        return weighting

    def _chances(self, graph: Graph, through: Array) -> Array:
        """For each edge of a phase's graph, the chance that a wake leads to a mixing on it."""
        model = self._model
        chances: Array = edge_chances(graph, model.rates, model.pushes)
        return chances * through[model.graph.find(graph)]

    def find(self, damage: Damage, turn: int, wakes: int) -> Regime | None:
        """The regime under these faults in that turn, or None if it is too soon for a new γ."""
        model, phases = self._model, self._model.conditions.phases
        faults = model.conditions.faults
        cuts = frozenset(n for n in damage.in_force if faults[n].kind in ("cut", "partition"))
        if phases and phases.phases[phases.number(turn)].graph is not None:
            turn = phases.number(turn)
        if (cuts, turn) not in self._known:
            players = len(model.graph)
            if self._worked_out > _FREE_REGIMES // players + wakes // (_WAKES_PER_REGIME * players):
                return None
            if len(self._known) >= _KEPT_REGIMES + (len(phases.phases) if phases else 0):
                del self._known[next(iter(self._known))]
            self._worked_out += 1
            self._known[cuts, turn] = self._work_out(damage if cuts else None, turn)
        return self._known[cuts, turn]

    def _work_out(self, damage: Damage | None, turn: int) -> Regime:
        model, phases, through = self._model, self._model.conditions.phases, self._through
        whole, names = model.graph, model.graph.names
        if damage is not None:
            ends = zip(whole.senders.tolist(), whole.receivers.tolist(), strict=True)
            through = through * [not damage.is_cut((names[j], names[i])) for j, i in ends]
        if phases is None and (through == self.best).all():
            return Regime(1 - self.best * (1 - self._gamma), through)
        graph = whole if phases is None else phases.graph(turn, model.seed)
        chances = self._chances(graph, through)
        if self.weighting is None:
            return Regime(gamma_of(graph, self._holdings, chances), through)
        return Regime(weighted_gamma(graph, self._holdings, chances, self.weighting), through)
