"""How far each lie pushed the honest players from the equilibrium."""

import numpy as np

from nashnet.analysis.audit import Audit
from nashnet.analysis.records import Json
from nashnet.games.solving.reference import Solver
from nashnet.network.graph import Array


def _equilibrium(audit: Audit) -> Array | None:
    """The one that is found from where the run ended."""
    if (certificate := audit.certificate()) is None:
        return None
    central, rest = certificate.central, certificate.rest
    if rest is not None and rest.face and certificate.rests_at_equilibrium:
        return rest.point[: central.width]
    point = Solver(central).solve(certificate.actions)
    return None if point is None else point[: central.width]


def lies(audit: Audit) -> list[Json]:
    if not audit.lies or (state := audit.state) is None:
        return []
    graph, point, found = audit.model.graph, _equilibrium(audit), []
    owners = np.repeat(np.arange(len(graph)), state.holdings.sizes)[audit.is_action]
    now = state.gauge.actions(state.rows)
    for number, (before, *after) in sorted(audit.lies.items()):
        liars = audit.model.conditions.faults[number].players
        entry: Json = {"fault": number + 1, "players": list(liars), "ended": bool(after)}
        entry |= dict.fromkeys(("before", "pushed", "farthest"))
        if point is not None:
            is_honest = ~np.isin(owners, [graph.index[name] for name in liars])
            away = np.abs(np.array([before, *(after or [now])])[:, audit.is_action] - point)
            entry["before"], entry["pushed"] = away[:, is_honest].max(axis=1).tolist()
            entry["farthest"] = graph.names[owners[is_honest][away[1, is_honest].argmax()]]
        found.append(entry)
    return found
