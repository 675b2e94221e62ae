"""Where a run stands if a part of its state is left out: the estimates, or the players who lie."""

import numpy as np

from nashnet.analysis.replay.audit import Audit
from nashnet.games.actions import Array, Mask


def actions_hold(audit: Audit, actions: Array | None = None) -> bool:
    """Whether the present actions, or these, are certified as an equilibrium, estimates aside."""
    if (found := audit.certificate()) is None:
        return False
    if actions is None:
        if found.agreed or not found.is_near:
            return found.holds
        actions = found.actions
    return type(found)(found.joint, actions, found.tolerance, audit.events, True).holds


def _honest_players(audit: Audit) -> Mask:
    """For each player, whether it tells no lie that lasts for ever."""
    model = audit.model
    honest = np.ones(len(model.graph), dtype=bool)
    for number in model.conditions.lasting_lies:
        honest[[model.graph.index[name] for name in model.conditions.faults[number].players]] = (
            False
        )
    return honest


def honest_entries(audit: Audit) -> Mask:
    """For each component of the logged actions, whether its player is honest."""
    assert audit.state is not None
    return np.repeat(_honest_players(audit), audit.state.holdings.sizes)


def honest_error(audit: Audit) -> float:
    """The largest error, in tolerances, of an honest player's estimate of an honest one's action.

    It is 0 if the estimates are not judged.
    """
    model, state = audit.model, audit.state
    assert state is not None
    if model.tolerances is None or not (model.tolerance and model.counts_estimates):
        return 0.0
    columns = state.gauge.columns
    holders = np.repeat(_honest_players(audit), list(map(len, state.rows)))
    errors = np.abs(state.gauge.errors(state.rows)) / model.tolerances[columns]
    return float(errors[holders & honest_entries(audit)[columns]].max(initial=0))
