"""The lemma's constant for each state of the network: its losses, its cuts and its phase."""

from typing import Any, NamedTuple

import numpy as np

from nashnet.analysis.constants import edge_chances, gamma_of
from nashnet.analysis.model import Model
from nashnet.network.faults import Damage
from nashnet.network.graph import Array
from nashnet.network.holdings import Holdings

_KEPT = 64


class Regime(NamedTuple):
    gamma: float
    through: Array
    """For each edge that there ever is, the chance that an exchange on it gets through."""


class Regimes:
    def __init__(self, model: Model, holdings: Holdings, gamma: float) -> None:
        """`gamma` is the paper's, of the whole graph."""
        self._model, self._holdings, self._gamma = model, holdings, gamma
        graph, conditions, crossings = model.graph, model.conditions, 1 if model.pushes else 2
        self._through = np.full(len(graph.senders), (1 - conditions.link.loss) ** crossings)
        for ends, link in conditions.overrides.items():
            edge = graph.edge(*map(graph.index.__getitem__, ends))
            self._through[edge] = (1 - link.loss) ** crossings
        self.best = float(self._through.max(initial=0))
        self._known: dict[Any, Regime] = {}
        self._worked_out = 0

    def find(self, damage: Damage, turn: int, wakes: int) -> Regime | None:
        """None if it would take too long: each new γ is paid for by 20 N wakes, after some."""
        model, phases = self._model, self._model.conditions.phases
        faults = model.conditions.faults
        cuts = frozenset(n for n in damage.in_force if faults[n].kind in ("cut", "partition"))
        if phases and phases.phases[phases.number(turn)].graph is not None:
            turn = phases.number(turn)
        if (cuts, turn) not in self._known:
            players = len(model.graph)
            if self._worked_out > 2000 // players + wakes // (20 * players):
                return None
            if len(self._known) >= _KEPT + (len(phases.phases) if phases else 0):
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
        chances = edge_chances(graph, model.rates, model.pushes) * through[whole.find(graph)]
        return Regime(gamma_of(graph, self._holdings, chances), through)
