"""The certificate of a constrained game, which is that of its Lagrangian, told for the players."""

import numpy as np

from nashnet.analysis.certificate import Certificate
from nashnet.analysis.records import Json
from nashnet.games.actions import Array
from nashnet.games.constrained.lagrangian import Lagrangian


def violations(game: Lagrangian, actions: Array) -> Array:
    """Of each constraint, in its own units."""
    values = game.measure(actions)[0]
    return np.where(
        [each.equal for each in game.constraints], np.abs(values), np.maximum(values, 0)
    )


class PricedCertificate(Certificate):
    """For a y that meets the constraints, J(x) − J(y) ≤ (the Lagrangian's gap) + Σ |λ c(x)|."""

    def as_json(self) -> Json:
        found, game, width = super().as_json(), self.central.game, self.central.width
        assert isinstance(game, Lagrangian)
        actions = self.actions[:width]
        with np.errstate(all="ignore"):
            products = np.abs(self.actions[width:] * game.units * game.measure(actions)[0])
            found["violation"] = float(np.nan_to_num(violations(game, actions).max(), nan=1e308))
        found["slackness"] = float(np.nan_to_num(products.max(), nan=1e308))
        if found["gap_basis"] == "proved":
            found["gap"] += float(products.sum()) * (1 + 1e-9)
        if found["deviation"] is not None:
            found["deviation"] = self._allowed_deviation(game, found["deviation"])
        return found

    def _allowed_deviation(self, game: Lagrangian, deviation: Json) -> Json | None:
        """Only if it meets the constraints, and gains without the prices."""
        player, plain = self.deviator, game.plain
        assert player is not None
        now = self.actions[: self.central.width]
        then = now.copy()
        then[self.central.slices[player]] = deviation["action"]
        cost = plain.cost(player, plain.everyone)
        gain = cost.value(now) - cost.value(then)
        is_real = gain > 1e-12 * abs(cost.value(now)) and not violations(game, then).any()
        return {**deviation, "gain": gain} if is_real else None
