"""What `run`, `verify` and `check` return. Printing one gives the command line's text.

Both classes are public. They are views of a JSON summary, which `prose` and `check_prose` put into
words.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import AS_ASKED
from nashnet.outcomes import check_prose, markup, prose


class Result:
    """The outcome of a run, or of verifying a stored one. Print it to read it.

    A run that fails is a result too, and not an exception, so look at `ok`.

    Attributes:
        converged: Whether the run ended within its tolerance of an equilibrium.
        events: The number of updates that the players made.
        seed: The seed, with which the run can be repeated.
        players: The players' names, in the order of `x`.
        actions: Each player's last action, by name: a float, or a list for a vector.
        prices: The last price (Lagrange multiplier) of each shared constraint, by name.
        residual: The farthest that any action is from its best response, or None if unknown.
        estimate_error: The largest error of any estimate, or None if there is none to measure.
        checks: Each check by name, such as "replay", as a dict with its "verdict" and "reason".
        summary: Every field of summary.json, such as "certificate" and "diagnosis".
        folder: The path of the run folder.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        folder: Path,
        audit: Audit,
        *,
        verified: bool = False,
        refuted: bool = False,
    ) -> None:
        self._refuted = refuted
        self.summary = summary
        self.folder = folder
        self.converged: bool = summary["converged"]
        self.events: int = summary["events"]
        self.seed: int = summary["seed"]
        self.actions: dict[str, Any] = summary["actions"]
        self.prices: dict[str, Any] = summary["prices"]
        self._is_action = audit.is_action
        self.residual: float | None = summary["residual"]
        self.estimate_error: float | None = summary["estimate_error"]
        self.checks: dict[str, dict[str, Any]] = summary["checks"]
        self.players: tuple[str, ...] = audit.model.graph.names
        self._verified = verified
        self._rows = audit.state.rows if audit.state else []
        self._holdings = audit.state.holdings if audit.state else None

    @property
    def x(self) -> NDArray[np.float64]:
        """All the actions in one flat array, in the order of `players`."""
        return np.hstack([np.empty(0), *self.actions.values()])

    @property
    def estimates(self) -> NDArray[np.float64]:
        """A row for each player with its estimate of `x`, and NaN where it holds none."""
        return (
            self._holdings.table(self._rows)[:, self._is_action]
            if self._holdings
            else np.empty((0, 0))
        )

    @property
    def ok(self) -> bool:
        """Whether no check is violated, and the run converged or, for `verify`, its log is whole.

        A run that reached its `run.horizon`, or withstood a lie, is ok without having converged.
        It is false for a run that was stored as converged, though a player can do better, and for
        one that could not be stored.
        """
        passed = all(check["verdict"] != "violated" for check in self.checks.values())
        has_ended_well = self.converged or self.summary["reason"] in AS_ASKED
        return (
            passed
            and not self._refuted
            and "unstored" not in self.summary
            and (self.summary["complete"] if self._verified else has_ended_well)
        )

    @property
    def _last_line(self) -> str:
        if "unstored" in self.summary:
            return f"Not stored whole: {self.summary['unstored']}"
        return f"{'Checked from' if self._verified else 'Stored in'} {self.folder}"

    def _repr_html_(self) -> str:
        return markup.run_html(self.summary, self._last_line)

    def __str__(self) -> str:
        return prose.describe_run(self.summary, self._last_line)

    __repr__ = __str__


class CheckResult:
    """What can be said of a scenario without running it. Print it to read it.

    Attributes:
        gamma: The paper's γ. If it is below 1, each mixing step of gossip shrinks the expected
            disagreement by at least this factor.
        gamma_weighted: The same factor for the disagreement about a weighted mean. Unlike γ, it is
            below 1 on every graph on which each action reaches all its holders.
        gamma_anchored: The same factor for the estimates' weighted error against the true actions.
            It is 1 if some action reaches a holder too weakly to measure, or not at all.
        problems: The reasons why the scenario cannot work as it is, in words.
        summary: Every field of `nashnet check --json`.
    """

    def __init__(self, summary: dict[str, Any]) -> None:
        self.summary = summary
        self.gamma: float = summary["gamma"]
        self.gamma_weighted: float = summary["gamma_weighted"]
        self.gamma_anchored: float = summary["gamma_anchored"]
        self.problems: list[str] = summary["problems"]

    @property
    def ok(self) -> bool:
        """Whether the scenario has no `problems`. That is no promise that a run converges."""
        return not self.problems

    def _repr_html_(self) -> str:
        return markup.check_html(self.summary)

    def __str__(self) -> str:
        return check_prose.describe_check(self.summary)

    __repr__ = __str__
