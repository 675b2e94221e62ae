"""From the findings on a run that did not converge to its cause, and the scenario keys to try next.

`diagnosis` comes here once the network has been ruled out. The facts are all in `findings`, and
each sentence here states one of them. The first cause that applies is the only one that is given.
"""

from nashnet.algorithms import registry
from nashnet.analysis.log.records import Json
from nashnet.analysis.replay.audit import Audit
from nashnet.games.actions import EPS, Array
from nashnet.outcomes.algorithm_choice import Recommendation, recommend
from nashnet.outcomes.findings import Findings
from nashnet.outcomes.wording import deviation_words, figure, point_words, round_up
from nashnet.spec.schema import DEFAULT_EVENTS, Spec

PATIENCE = 10_000_000
"""The most events that are advised: some minutes on the tasks."""

SPARE = 3
"""So many times the events that a run seems to need are advised, as that is only an estimate."""

_LONG = 100_000
"""A run that needs more events than this is advised an algorithm that suits its game better."""

_TIMID = 0.1
"""A constant step is small if it is at most this share of the Newton step."""

_SWINGS_OF_A_STEP = 20
"""The updates of each player after which swings are blamed on a step that the user chose. Sooner
than that, they may only be the start of the run."""

_SWINGS = 500
"""The same for calling swings a cycle. It is longer, as a step that shrinks may yet end them."""

_RECENT_SAMPLES = 5
"""The last samples, whose estimate errors an advised tolerance must also cover."""

_TOLERANCE_MARGIN = 4
"""An advised tolerance is this many times the rounding that was seen, which varies."""

_BELOW_ROUNDING = EPS / 8
"""A tolerance under this share of the largest action is finer than the spacing of floats there."""

_ABOVE_ROUNDING = 1e4 * EPS
"""The share of that action that is advised in its place. The game's own rounding has not been seen
yet, so this leaves it four digits."""

_WRITTEN_OUT = 1e12
"""A count of events below this is written in full, and a larger one as a power of ten."""

MAX_TIME = 1e9
"""The longest `run.max_time` that is advised, which is the most that the schema takes."""


def diagnosis(cause: str, advice: str, overrides: Json | None = None) -> Json:
    """The summary's `diagnosis`: a cause in one word, its explanation, and the keys to set."""
    return {"cause": cause, "advice": advice, "overrides": overrides or {}}


def event_count(events: float) -> str:
    """An estimated number of events, rounded up to two digits."""
    return format(round_up(events), ",.0f" if events < _WRITTEN_OUT else ".0e")


class Adviser:
    """Chooses the diagnosis of one run. Each cause is a method, which gives None if it does not
    apply."""

    def __init__(self, spec: Spec, audit: Audit, found: Findings) -> None:
        self._spec = spec
        self._traits = spec.algorithm.traits
        self._audit = audit
        self._found = found
        self._joint = found.joint
        self._certificate = found.certificate

    def advise(self) -> Json:
        """The diagnosis of the first cause that applies. If none does, the run was slow."""
        if self._certificate.responses is None:
            return self.undefined()
        return (
            self._jump()
            or self._trapped()
            or self._escaping()
            or self._rounding()
            or self._jammed()
            or self._restless()
            or self._slow()
        )

    # The causes, in the order in which they are tried.

    def undefined(self) -> Json:
        """The run came to actions at which a cost has no value."""
        what = "The run came to actions at which a cost or its gradient has no value."
        conditions = self._audit.model.conditions
        is_false = conditions.noise_level or any(fault.kind == "lie" for fault in conditions.faults)
        if is_false and self._certificate.responses:
            return diagnosis(
                "noise" if conditions.noise_level else "faults",
                "Noise, rounding or a lie can carry an estimate outside its bounds, and a cost has "
                "no value at one that was reached. Define the cost there, as with max(x[j], 0).",
            )
        cause = "unknown" if self._certificate.responses else "stuck"
        return self._start_again(cause, what, self._joint.interior())

    def _jump(self) -> Json | None:
        """A player's better action lies beyond a jump in its cost."""
        if not self._found.is_behind_jump:
            return None
        assert self._certificate.responses is not None
        deviation = self._certificate.as_json()["deviation"]
        what = (
            f"{deviation_words(deviation)} Its cost jumps on the way there"
            if deviation
            else "A player's cost jumps on the way to its best response"
        )
        what += ", and slopes cannot see a jump. Such a game may have no pure equilibrium."
        return self._start_again("stuck", what, self._certificate.responses.actions)

    def _trapped(self) -> Json | None:
        """The slopes lead nowhere, though a player has a better action farther off."""
        found, responses = self._found, self._certificate.responses
        assert responses is not None
        if (player := found.trapped_player) is not None:
            rise = found.first_rise(player)
            if rise > 0:
                where = "at a local minimum"
            else:
                where = "at a stationary point" if rise else "on a flat"
            name = self._joint.game.names[player]
            what = f"Player {name} is stuck {where} of its cost, where no slope leads it on."
        elif found.is_given_up and found.course.nears_false_equilibrium and not found.swings:
            what = "The actions near a point that is no equilibrium, though no slope leads on."
        else:
            return None
        return self._escaping() or self._start_again("stuck", what, responses.actions)

    def _escaping(self) -> Json | None:
        """A player's cost seems to fall without end."""
        if (player := self._found.escaping_player) is None:
            return None
        return diagnosis(
            "unstable",
            f"Player {self._joint.game.names[player]}'s cost falls towards an end of its actions "
            "that has no bound, and did not rise again where it was sampled. So it may have no "
            "best response, and no equilibrium was found. Give that end a bound.",
        )

    def _rounding(self) -> Json | None:
        """The tolerance asks for more than floats can give."""
        found = self._found
        if self._spec.run.tolerance == 0 and (found.level <= found.tolerance).all():
            return diagnosis(
                "rounding", "A tolerance of 0 is met only by exact luck. Give one above."
            )
        if found.is_at_rounding_level:
            level = found.level.max()
            errors = [sample.worst_error for sample in found.course.samples[-_RECENT_SAMPLES:]]
            return diagnosis(
                "rounding",
                f"It is at rounding level, which in this game is about {figure(level, 1)}. "
                "Ask for no more than that.",
                {
                    "run.tolerance": round_up(
                        _TOLERANCE_MARGIN * max(level, *errors, EPS * found.size)
                    )
                },
            )
        size = found.size_without_prices
        if found.tolerance.max() < _BELOW_ROUNDING * size:
            return diagnosis(
                "rounding",
                "The tolerance is below rounding level for actions of this size. Ask for less.",
                {"run.tolerance": round_up(_ABOVE_ROUNDING * size), **self._longer()},
            )
        return None

    def _jammed(self) -> Json | None:
        """The players have stopped under the automatic step.

        That step is never too small, unless the slopes give it nothing to go by.
        """
        found = self._found
        if not found.is_still or found.step != "auto":
            return None
        if not found.rests_on_kink:
            what = "The players have stopped moving, and not at an equilibrium that is confirmed."
        else:
            what = "The players are stuck on a kink."
            if better := self._better():
                return diagnosis("stuck", what, self._switch(better.name))
        return self._start_again("stuck", what, self._certificate.actions)

    def _restless(self) -> Json | None:
        """The actions circle or swing, and do not settle."""
        found, target = self._found, self._found.course.target
        if found.is_still or not found.course.is_long_enough:
            return None
        if found.circles and not self._traits.damps_rotation:
            how = "not strictly" if found.is_not_strictly_monotone else "at best barely"
            return diagnosis(
                "cycling",
                f"The actions circle an equilibrium, where the game is {how} monotone. "
                "No gradient step settles there, but proximal play may.",
                self._switch("proximal"),
            )
        updates = self._audit.events / len(self._joint.players)
        is_around = found.swings and target is not None and found.course.surrounds(target.point)
        is_chosen = found.step not in ("auto", "harmonic", None)
        if found.overshoots or (is_around and is_chosen and updates >= _SWINGS_OF_A_STEP):
            step = "the step" if self._audit.model.steps is None else "a player's step"
            return diagnosis(
                "unstable",
                f"The actions swing about and do not settle, because {step} is too large.",
                {"algorithm.step": "auto", **self._longer()},
            )
        if not found.swings or updates < _SWINGS:
            return None
        if not is_around:
            what = "The actions go round and round, and no equilibrium was found among them."
            return self._start_again("cycling", what, self._certificate.actions)
        what = "The actions swing about an equilibrium and come no closer."
        if found.is_on_kink:
            what += " It lies on a kink."
        if not found.step:
            return self._start_again("cycling", what, self._certificate.actions)
        better = self._better()
        return diagnosis("cycling", what, self._switch(better.name if better else "proximal"))

    def _slow(self) -> Json:
        """Nothing else applies, so advise another algorithm, step or mixing, or more events."""
        found, step, needed = self._found, self._found.step, self._found.needed_events
        words, overrides = [self._pace_words()], {}
        is_far = found.has_ended or SPARE * (needed or 0) > PATIENCE
        is_long = is_far or found.is_on_kink or needed is None or needed > _LONG
        better = self._better() if step and is_long else None
        if better:
            words.append(f"{better.name.capitalize()} suits this game, as {better.why}.")
            return diagnosis("slow", " ".join(words), self._switch(better.name))
        is_timid = bool((found.newton_shares <= _TIMID).any())
        if step not in ("auto", None) and (is_far or is_timid or step == "harmonic"):
            if step == "harmonic":
                words.append("1/ν shrinks fast.")
            if is_timid:
                is_one = self._audit.model.steps is None
                words.append("The step is small." if is_one else "A player's step is small.")
            overrides["algorithm.step"] = "auto"
        elif self._needs_fresher_news(is_far):
            words.append("The estimates lag, as averaging does on large or lopsided graphs.")
            overrides["algorithm.mixing"] = "newest"
        if overrides or not is_far:
            longer = self._longer(0 if is_far else SPARE * (needed or self._audit.events))
            return diagnosis("slow", " ".join(words), {**overrides, **longer})
        if found.is_on_kink:
            words.append("The equilibrium is on a kink.")
        elif number := found.ill_conditioning:
            words.append(
                f"The game is ill-conditioned: its Jacobian's condition number is {number:.0e}."
            )
        words.append("No key is known to mend that.")
        return diagnosis("slow", " ".join(words))

    def _pace_words(self) -> str:
        """What is known of how long the run would have taken."""
        found, needed = self._found, self._found.needed_events
        if needed is not None:
            return f"It is slow but steady, and would need about {event_count(needed)} events."
        if found.is_still:
            return "Its moves are too small to count."
        if found.trend:
            return "Its moves shrink, but no equilibrium was found near its actions."
        if found.is_given_up:
            return "At its pace it would reach no equilibrium that was found."
        return "It was too short to show how many events it would need."

    def _needs_fresher_news(self, is_far: bool) -> bool:
        """Whether to advise "newest" mixing, as averaging makes the estimates lag.

        It is safe where the Jacobian is diagonally dominant, and worth a try if the run `is_far`
        from its end.
        """
        found = self._found
        averages = "mixing" in found.keys and self._spec.algorithm.mixing == "average"
        if not averages or found.is_on_kink or not found.lags:
            return False
        return is_far or found.is_diagonally_dominant

    # The keys to try.

    def _start_again(self, cause: str, what: str, near: Array) -> Json:
        """Advise a start at an equilibrium, if a run would stay there."""
        joint, found = self._joint, self._found
        if joint.game.pricers or not found.course.is_searched:  # prices cannot be given a start
            return diagnosis(cause, f"{what} Try other first actions, or seeds.")
        if (start := found.start_near(near)) is None:
            return diagnosis(cause, f"{what} No equilibrium was found to start at.")
        actions = joint.named(start.point)
        if not start.is_kept:
            return diagnosis(
                cause,
                f"{what} A central solver finds an equilibrium at {point_words(actions)}. But a "
                "player who follows its slope would leave it, so a start there would not help.",
            )
        overrides: Json = {"initial": {"actions": actions, "estimates": "exact"}}
        if found.step and start.is_on_kink:  # which a gradient step leaves
            overrides |= self._switch("proximal")
        elif not self._traits.takes_first_estimates:
            overrides |= self._switch("proximal" if start.is_on_kink else "gossip")
        elif found.step not in ("auto", None):  # a large step would blow up the start's rounding
            overrides["algorithm.step"] = "auto"
        return diagnosis(cause, f"{what} Start at an equilibrium, such as this one.", overrides)

    def _better(self) -> Recommendation | None:
        """An algorithm that suits the game, if this is not it. Only a kink that is met counts."""
        found = self._found
        better = recommend(self._joint, kinks=found.is_on_kink or found.rests_on_kink)
        return None if better.name in (registry.DEFAULT, self._traits.name) else better

    def _switch(self, name: str) -> Json:
        """The keys that change to the algorithm of that name, on an engine that can run it."""
        if self._joint.game.pricers:  # which the other algorithms do not take
            return {}
        is_there = self._spec.run.engine == "tasks" or registry.TRAITS[name].is_compiled
        engine = {} if is_there else {"run.engine": "tasks"}
        return {"algorithm.name": name, **engine, **self._longer()}

    def _longer(self, events: float = 0) -> Json:
        """The limits that allow that many events, and at least the usual number.

        A run uses all of its horizon, so that is lengthened only to the events that are needed.
        """
        run, audit = self._spec.run, self._audit
        pace = audit.time / audit.events if audit.events else 1 / audit.model.rates.sum()
        wanted = max(int(round_up(events)), DEFAULT_EVENTS)
        found: Json = {"run.max_events": wanted} if wanted > run.event_limit else {}
        if run.max_time is not None:
            found["run.max_time"] = min(round_up(max(wanted * pace, run.max_time)), MAX_TIME)
        if run.horizon is not None and events * pace > run.horizon:
            found["run.horizon"] = min(round_up(events * pace), MAX_TIME)
        return found
