"""Why a run did not converge, told from the run itself, with the keys to try next."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nashnet import thresholds
from nashnet.analysis.audit import Audit
from nashnet.analysis.certificate import FAR, Certificate, tolerances
from nashnet.analysis.records import Json
from nashnet.analysis.watch import Sample
from nashnet.games.actions import EPS, Array
from nashnet.games.solving.descent import value_at
from nashnet.games.solving.distance import Distance
from nashnet.games.solving.newton import Rest
from nashnet.games.solving.reference import Solver
from nashnet.games.solving.response import local_response
from nashnet.outcomes.floors import noise_floor
from nashnet.outcomes.outages import outage
from nashnet.outcomes.suiting import suited
from nashnet.outcomes.wording import figure, round_up
from nashnet.spec.algorithms import BUILT_IN
from nashnet.spec.schema import RunSpec, Spec

_PATIENCE = 10_000_000
"""The most events that are advised: some minutes on the tasks."""
_LONG = 100_000
_ENDED = {
    "interrupted": "It was stopped from outside. Run it again.",
    "incomplete": "Its log breaks off. Run it again.",
    "check-failed": "A record was wrong, which a run of nashnet's own rules never gives.",
}


def _finding(cause: str, advice: str, overrides: Json | None = None) -> Json:
    return {"cause": cause, "advice": advice, "overrides": overrides or {}}


def diagnose(spec: Spec, audit: Audit, samples: list[Sample], reason: str, detail: str) -> Json:
    """`samples` are of the run's later part, and may be none."""
    if reason in _ENDED or audit.state is None:
        return _finding("unknown", _ENDED.get(reason, _ENDED["incomplete"]))
    if reason == "diverged":
        is_set = spec.algorithm.step != "auto" and spec.algorithm.name != "python"
        return _finding(
            "unstable",
            "The actions run off to infinity. "
            + (
                "The step may be too large."
                if is_set
                else "The game may have no stable equilibrium: see `nashnet check`."
            ),
            {"algorithm.step": "auto"} if is_set else {},
        )
    if reason in ("error", "stalled") and spec.algorithm.name == "python":
        return _finding("unknown", "The algorithm is your own: see what stopped it, above.")
    if reason == "error" and not detail.startswith("player "):
        return _finding("unknown", "Neither the game nor the network is at fault. Run it again.")
    if reason != "error" and (found := outage(spec, audit, reason)):
        return _finding(*found)
    if (certificate := audit.certificate()) is None:
        return _finding("unknown", "Nothing can be said without the game.")
    with np.errstate(all="ignore"):
        if reason != "error" and (floor := noise_floor(spec, audit, samples, reason)):
            return floor
        course = _Course(spec, audit, certificate, samples, reason)
        found_cause = course.undefined() if reason == "error" else course.cause()
    if spec.run.tolerance == 0:
        found_cause["overrides"].setdefault("run.tolerance", float(course.tolerance.min()))
    return found_cause


class _Course:
    def __init__(
        self, spec: Spec, audit: Audit, certificate: Certificate, samples: list[Sample], reason: str
    ) -> None:
        assert audit.state is not None
        self._spec = spec
        self._audit = audit
        self._certificate = certificate
        self._central = central = certificate.central
        self._actions = certificate.actions
        self._samples = [s._replace(actions=audit.state.gauge.point(s.actions)) for s in samples]
        self._frozen = reason in ("frozen", "noise-floor")
        self._keys = BUILT_IN[spec.algorithm.name][1] if spec.algorithm.name in BUILT_IN else ()
        self._step = spec.algorithm.step if "step" in self._keys else None
        self._error = audit.state.gauge.estimate_error(audit.state.rows)
        self.tolerance = tolerances(central.game, spec.run.tolerance or None)

    def cause(self) -> Json:
        if self._certificate.responses is None:
            return self.undefined()
        return (
            self._stuck() or self._rounding() or self._jammed() or self._restless() or self._slow()
        )

    def undefined(self) -> Json:
        what = "The run came to actions at which a cost or its gradient has no value."
        conditions = self._audit.model.conditions
        is_false = conditions.blur or any(fault.kind == "lie" for fault in conditions.faults)
        if is_false and self._certificate.responses:
            return _finding(
                "noise" if conditions.blur else "faults",
                "Noise, rounding or a lie can carry an estimate outside its bounds, and a cost has "
                "no value at one that was reached. Define the cost there, as with max(x[j], 0).",
            )
        advice, overrides = self._fresh_start(self._central.interior())
        return _finding(
            "unknown" if self._certificate.responses else "stuck", f"{what} {advice}", overrides
        )

    def _fresh_start(self, near: Array) -> tuple[str, Json]:
        central, point = self._central, None
        if len(near) <= thresholds.DIAGNOSED_ENTRIES and not central.game.pricers:
            others = central.project(np.ones(len(near))), *map(central.at_fractions, (0.01, 0.5))
            for start in (near, *others):
                point = Solver(central, 0.25).solve(start)
                if point is not None and not self._certificate.refutes(point):
                    break
                point = None
        if point is None:
            return "No equilibrium was found to start near. Try other first actions, or seeds.", {}
        initial = {"actions": central.named(point), "estimates": "exact"}
        return "Start at or near an equilibrium, such as this one.", {"initial": initial}

    @cached_property
    def _lead(self) -> Array:
        """How far each action is from the nearest local minimum downhill."""
        central, responses = self._central, self._certificate.responses
        assert responses is not None
        lead: Array = np.abs(responses.actions - self._actions)
        for player in central.players if len(lead) <= 10 * thresholds.DIAGNOSED_ENTRIES else ():
            if (lead[part := central.slices[player]] > self.tolerance[part]).any():
                local = local_response(central, player, self._actions, kinks=True)
                lead[part] = np.abs(local - self._actions[part])
        return lead

    def _stuck(self) -> Json | None:
        certificate, central = self._certificate, self._central
        player, rest, responses = certificate.deviator, certificate.rest, certificate.responses
        if player is None or responses is None:
            return None
        part = central.slices[player]
        jump = np.abs(responses.actions - self._actions)[part].max()
        if self._lead[part].max() > jump / 100:
            return None
        if not self._frozen and (rest is None or not rest.face or certificate.rests_at_equilibrium):
            return None
        if not self._frozen and not (self._trend or certificate.is_near):
            return None
        problem = central.problem(player, self._actions)
        aside = problem.start + 1e-3 * (responses.actions[part] - problem.start)
        flat = value_at(problem, aside) == value_at(problem, problem.start)
        where = "on a flat of its cost" if flat else "at a local minimum of its cost"
        advice, overrides = self._fresh_start(responses.actions)
        what = f"Player {central.game.names[player]} is stuck {where}, where no slope leads it on."
        return _finding("stuck", f"{what} {advice}", overrides)

    @cached_property
    def _level(self) -> Array:
        """The tolerance that would be met now, by entry."""
        rest = self._certificate.rest
        reach = rest.reach / FAR if rest and rest.face else 0
        return np.maximum(np.maximum(self._lead, reach), self._error)

    def _rounding(self) -> Json | None:
        rest, level = self._certificate.rest, float(self._level.max())
        if self._spec.run.tolerance == 0 and (self._level <= self.tolerance).all():
            return _finding(
                "rounding", "A tolerance of 0 is met only by exact luck. Give one above."
            )
        size = float(np.abs(self._actions).max())
        floor = 64 * EPS * size + (4 * rest.doubt if rest else 0)
        if self._frozen or (self._samples and not self._trend):  # such as a gradient's noise
            floor += 1e-9 * size
        if level > floor and self.tolerance.max() < EPS * size / 8:
            return _finding(
                "rounding",
                "The tolerance is below rounding level for actions of this size. Ask for less.",
                {"run.tolerance": round_up(1e4 * EPS * size), **self._longer(0)},
            )
        if level > floor:
            return None
        met = round_up(4 * max(level, *(s.worst_error for s in self._samples[-5:]), EPS * size))
        return _finding(
            "rounding",
            f"It is at rounding level, which in this game is about {figure(level, 1)}. "
            "Ask for no more than that.",
            {"run.tolerance": met},
        )

    def _jammed(self) -> Json | None:
        """The automatic step is never too small, unless the slopes give it nothing to go by."""
        if not self._frozen or self._step != "auto":
            return None
        what = "The players are stuck on a kink, or where the slope is too faint to move them."
        if self._on_kink and self._better:
            return _finding("stuck", what, self._switch(self._better))
        advice, overrides = self._fresh_start(self._actions)
        return _finding("stuck", f"{what} {advice}", overrides)

    @cached_property
    def _target(self) -> Rest | None:
        """The stationary point that the run is going to, or around."""
        rest, central = self._certificate.rest, self._central
        if (
            (rest and rest.face)
            or not self._samples
            or len(self._actions) > thresholds.DIAGNOSED_ENTRIES
        ):
            return rest if rest and rest.face else None
        middle = central.project(np.mean([sample.actions for sample in self._samples], axis=0))
        if (point := Solver(central, 0.2).solve(middle)) is None:
            return None
        rest = Distance(central, point, np.full(len(middle), np.inf), 300_000).rest
        return rest if rest and rest.face else None

    @cached_property
    def _trend(self) -> tuple[float, float] | None:
        """If the error falls beyond chance: its logarithm's slope by the events, and by theirs."""
        samples = self._samples
        if len(samples) < 6:
            return None
        events, actions = (
            np.array([s.events for s in samples]),
            np.array([s.actions for s in samples]),
        )
        if self._target is not None:
            errors = actions - self._target.point
        else:
            errors = np.gradient(actions, events, axis=0) * len(self._central.players)
        lags = np.array([sample.mean_error for sample in samples])
        logs = np.log(np.hypot(np.sqrt(np.square(errors).mean(axis=1)), lags))
        if not np.isfinite(logs).all():
            return None
        fits = [
            (np.polyfit(x - x.mean(), logs, 1)[0], np.corrcoef(x, logs)[0, 1])
            for x in (events, np.log(events))
        ]
        fit = min(fits[0][1], fits[1][1])
        steady = fit * math.sqrt(len(samples) - 2) < -5 * math.sqrt(max(1 - fit**2, 0))
        return (fits[0][0], fits[1][0]) if steady else None

    @cached_property
    def _flow(self) -> Array | None:
        flow: Any = self._target and self._target.flow
        if sparse.issparse(flow) and 0 < flow.shape[0] <= thresholds.DIAGNOSED_ENTRIES:
            return np.asarray(flow.toarray())
        return None

    @cached_property
    def _curvature(self) -> float:
        """The largest of a player's own, among the entries that are free at the target."""
        central, target, largest = self._central, self._target, 0.0
        if target is None or target.face is None:
            return math.nan
        for player in central.players[: thresholds.DIAGNOSED_ENTRIES]:
            problem, free = (
                central.problem(player, target.point),
                target.face.free[central.slices[player]],
            )
            if free.any() and problem.actions.budget is None:
                reach = float(problem.scale(problem.start).max())
                hessian = problem.hessian(problem.start, problem.gradient(problem.start), reach)
                largest = max(largest, np.linalg.eigvalsh(hessian[np.ix_(free, free)])[-1])
        return largest or math.nan

    def _is_one_way(self) -> bool:
        actions = np.array([sample.actions for sample in self._samples]) / self.tolerance
        path = np.linalg.norm(np.diff(actions, axis=0), axis=1).sum()
        return bool(np.linalg.norm(actions[-1] - actions[0]) >= 0.7 * path)

    def _restless(self) -> Json | None:
        step, players = self._step, len(self._central.players)
        if self._frozen or len(self._samples) < 6:
            return None
        is_gradient = self._spec.algorithm.name != "proximal"
        if is_gradient and self._flow is not None and not (self._trend and self._trend[1] < -0.5):
            roots = np.linalg.eigvals(self._flow)
            if ((roots.real <= 1e-6 * np.abs(roots)) & (np.abs(roots.imag) > -roots.real)).any():
                return _finding(
                    "cycling",
                    "The actions circle an equilibrium, where the game is not strictly monotone. "
                    "No gradient step settles there, but proximal play may.",
                    self._switch("proximal"),
                )
        overshoots = isinstance(step, float) and step * self._curvature > 2
        if not overshoots and (self._trend or self._is_one_way()):
            return None
        if overshoots or (
            step not in ("auto", "harmonic", None)
            and self._audit.events >= 20 * players
            and self._certificate.rests_at_equilibrium
        ):
            return _finding(
                "unstable",
                "The actions swing about and do not settle, because the step is too large.",
                {"algorithm.step": "auto", **self._longer(0)},
            )
        if self._audit.events < 500 * players:
            return None
        if self._certificate.rests_at_equilibrium:
            return _finding(
                "cycling",
                "The actions swing about an equilibrium and come no closer, as on a kink, or "
                "under a strong coupling.",
                self._switch(self._better or "proximal") if self._step else {},
            )
        return _finding(
            "cycling", "The actions go round and round, and no equilibrium was found among them."
        )

    @cached_property
    def _better(self) -> str | None:
        """An algorithm that suits the game, if this is not it."""
        name = suited(self._central).name
        return None if name in ("gossip", self._spec.algorithm.name) else name

    def _switch(self, name: str) -> Json:
        if self._central.game.pricers:  # which the other algorithms do not take
            return {}
        is_there = self._spec.run.engine == "tasks" or name == "tracking"
        engine = {} if is_there else {"run.engine": "tasks"}
        return {"algorithm.name": name, **engine, **self._longer(0)}

    def _longer(self, events: float) -> Json:
        """The limits that allow that many events, and at least the usual number."""
        run, audit = self._spec.run, self._audit
        wanted = max(int(round_up(events)), RunSpec().max_events)
        found: dict[str, Any] = {"run.max_events": wanted} if wanted > run.max_events else {}
        if run.max_time is not None:
            pace = audit.time / audit.events if audit.events else 1 / audit.model.rates.sum()
            found["run.max_time"] = min(round_up(max(wanted * pace, run.max_time)), 1e9)
        return found

    @property
    def _on_kink(self) -> bool:
        return self._target is not None and self._target.on_kink

    def _lags(self) -> bool:
        """Whether the estimates are what is most wrong."""
        away = np.abs(self._target.point - self._actions).max() if self._target else 0
        return bool(self._error > max(self._lead.max(), away / 30))

    def _needed(self) -> float | None:
        """All the events that it would take at this pace."""
        if self._trend is None or self._frozen:
            return None
        events, fall = self._audit.events, math.log(max((self._level / self.tolerance).max(), 2))
        # There the step shrinks as the run goes on, and the error falls as a power of the events.
        if self._step == "harmonic" or (self._step and self._on_kink):
            return float(events * math.exp(min(fall / -self._trend[1], 100)))
        return events + fall / -self._trend[0]

    def _slow(self) -> Json:
        algorithm, needed = self._spec.algorithm, self._needed()
        if needed is not None:
            count = format(round_up(needed), ",.0f" if needed < 1e12 else ".0e")
            words = [f"It is slow but steady, and would need about {count} events."]
        elif self._frozen:
            words = ["Its moves are too small to count."]
        else:
            words = ["It was too short to show how many events it would need."]
        is_far = self._frozen or (needed or 0) > _PATIENCE / 3
        overrides: Json = {}
        timid = isinstance(algorithm.step, float) and not algorithm.step * self._curvature > 0.1
        is_long = is_far or self._on_kink or needed is None or needed > _LONG
        if self._step and is_long and self._better:
            words.append(
                f"{self._better.capitalize()} suits this game, as {suited(self._central).why}."
            )
            return _finding("slow", " ".join(words), self._switch(self._better))
        if self._step not in ("auto", None) and (is_far or timid or algorithm.step == "harmonic"):
            words.append(
                "The step is small." if algorithm.step != "harmonic" else "1/ν shrinks fast."
            )
            overrides["algorithm.step"] = "auto"
        elif (
            not self._on_kink
            and "mixing" in self._keys
            and algorithm.mixing == "average"
            and self._lags()
        ):
            # Fresher news is safe where each player's own pull outweighs the others'.
            flow = self._flow
            if is_far or (flow is not None and (2 * flow.diagonal() > abs(flow).sum(axis=1)).all()):
                words.append("The estimates lag, as averaging does on large or lopsided graphs.")
                overrides["algorithm.mixing"] = "newest"
        if overrides or not is_far:
            overrides |= self._longer(0 if is_far else 3 * (needed or self._audit.events))
        else:
            why = "The equilibrium is on a kink" if self._on_kink else "The game is ill-conditioned"
            words += [f"{why}, and no key will mend that."] * (algorithm.name != "python")
        return _finding("slow", " ".join(words), overrides)
