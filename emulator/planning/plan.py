"""Work out, before a run, who holds what, and whether the run can reach its equilibrium.

`make_plan` turns a loaded scenario into a `Plan`, from which every engine starts. A player holds a
row of numbers: its own action, and its estimates of other players' actions. An estimate can only
spread along a path of players who all hold it, so a player may be given a relay, which is an
estimate that it holds only to pass on.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from zlib import crc32

import numpy as np

from nashnet.agents.clock import Clock
from nashnet.agents.player import Brief
from nashnet.analysis.certificate import tolerances
from nashnet.analysis.log.fingerprint import fingerprint
from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import Init, Record, Start
from nashnet.analysis.replay.rows import kept_by
from nashnet.analysis.summary import HORIZON
from nashnet.games.actions import TOLERANCE
from nashnet.games.game import Game
from nashnet.network.graph import Array, Indices
from nashnet.network.holdings import Holdings, Pairs, require_room_on_edges, unreachable
from nashnet.network.isolation import cut_off
from nashnet.network.randomness import Draws
from nashnet.network.relays import add_relays
from nashnet.network.time import VirtualTime
from nashnet.network.world import World
from nashnet.outcomes.wording import cut_off_words, listing
from nashnet.spec.errors import at
from nashnet.spec.loader import Loaded, Setting
from nashnet.spec.sections.estimates import actions_held
from nashnet.spec.sections.initial import initial_rows
from nashnet.version import __version__

_WAKES_AFTER_CUT_OFF = 200
"""How long a run goes on after its faults have cut some players off for good, in mean wakes of a
player. It cannot converge, so this only gives the players some time to settle."""

_HALF_TICK = 5e-7
"""Half of the microsecond to which delays are rounded."""

_LOOSE_TOLERANCE_RATIO = 100
"""A tolerance gets a warning unless each action's range is at least this many times as wide."""

_PARTS_LISTED = 6
"""How many strongly connected components a message names."""

_ESTIMATES_LISTED = 4
"""How many unreachable estimates a message names."""


@dataclass(frozen=True)
class Plan:
    """A loaded scenario with the layout of every player's row.

    It gives an engine what it needs to start: the clock, the first rows, each player's brief and
    the opening records of the log. Where a method takes `spread`, that says whether the players run
    in several processes.
    """

    scenario: Loaded
    holdings: Holdings
    parts: list[Indices]
    """The strongly connected components of the graph, largest first."""
    relays: Pairs
    """The (holder, owner) pairs of the estimates that are held only to be passed on."""
    unreachable: Pairs
    """The (holder, owner) pairs of the estimates that the owner's true action can never reach."""

    def problems(self) -> list[str]:
        """Why the run cannot reach its equilibrium, and what to change. Empty if it can."""
        names, found = self.scenario.graph.names, []
        if self.scenario.is_silent:
            return []
        if len(self.parts) > 1:
            parts = ("{" + listing(names[p] for p in part) + "}" for part in self.parts)
            found.append(
                f"The {'union of the phases' if self.scenario.conditions.phases else 'graph'} is "
                f"not strongly connected: it falls into {len(self.parts):,} parts, "
                f"{listing(parts, _PARTS_LISTED)}, and news does not get from each to every other. "
                f"The largest has {len(self.parts[0]):,} of the {len(names):,} players. "
                "Add edges between the parts, or keep the largest with largest_component = true "
                "under [network]."
            )
        elif self.unreachable:
            is_own = self.scenario.recipe.is_users_own
            if is_own and self.scenario.spec.run.judge == "actions":
                return []
            outcome = (
                "those estimates cannot come right"
                if is_own
                else "the run would settle on a wrong point"
            )
            stale = (f"{names[h]}'s estimate of {names[o]}" for h, o in self.unreachable)
            found.append(
                f"The true action never reaches {listing(stale, _ESTIMATES_LISTED)}, "
                f"because nobody on the way holds it, so {outcome}. "
                'Set network.estimates = "relayed".'
            )
        return found

    @cached_property
    def cut_off(self) -> list[dict[str, list[str]]]:
        """Who is cut off from whom for good, by faults or links that never recover."""
        if self.scenario.is_silent:
            return []
        return cut_off(self.scenario.graph, self.holdings, self.scenario.conditions)

    def notes(self) -> list[str]:
        """What the user should know before the run, although it does not prevent it."""
        scenario, notes = self.scenario, list(self.scenario.notes)
        if scenario.is_silent:
            notes.append("The graph has no edges, so only the actions are judged.")
        horizon, end = self.horizon(), scenario.conditions.timeline_end
        run = scenario.spec.run
        if run.horizon is not None and horizon and horizon[1] != HORIZON:
            notes.append("run.max_time comes before run.horizon, and so ends the run.")
        if horizon and self.cut_off and horizon[0] >= end:
            notes.append(f"In the end, and for good, {cut_off_words(self.cut_off)}.")
        elif horizon and horizon[0] < end:
            key = "run.horizon" if horizon[1] == HORIZON else "run.max_time"
            notes.append(f"{key} ends the run before its faults are over, at {end:g} s.")
        phases = scenario.conditions.phases
        is_brief = phases and min(phase.duration for phase in phases.phases) * scenario.rates[0] < 1
        if is_brief and scenario.conditions.rounds:
            notes.append("A phase is shorter than a round, so it may be that nobody ever uses it.")
        if words := loose_tolerance(scenario.game, scenario.spec.run.tolerance):
            notes.append(f"{words} Lower it, or leave it out.")
        return notes

    def horizon(self) -> tuple[float, str] | None:
        """The time at which the run ends whatever else happens, and the reason to give, if any.

        Of `run.horizon` and `run.max_time`, the earlier ends the run, and the horizon wins a tie.
        """
        scenario, limit = self.scenario, self.scenario.spec.run.max_time
        end, horizon = scenario.conditions.timeline_end, scenario.spec.run.horizon
        if horizon is not None and horizon <= (limit or math.inf):
            return just_after(horizon, float(scenario.rates.max())), HORIZON
        if self.cut_off and (limit is None or limit >= end):
            return limit or end + _WAKES_AFTER_CUT_OFF / float(scenario.rates.mean()), "cut-off"
        return None if limit is None else (limit, "max-time")

    def clock(self, time: VirtualTime, tick: Callable[[int], None]) -> Clock:
        """Make the run's clock, which now and then tells `tick` the number of wakes so far."""
        scenario = self.scenario
        draws = Draws(scenario.spec.run.seed, scenario.rates, scenario.conditions.rounds)
        return Clock(draws, time, scenario.conditions, scenario.graph.names, tick)

    def is_traced(self, spread: bool) -> bool:
        """Whether the log has every wake and message, and not only the updates.

        The updates tell the whole story only if each wake is one pull that is answered at once.
        Across processes in real time, any reply may be late.
        """
        conditions = self.scenario.conditions
        is_plain = conditions.ideal and self.scenario.recipe.pulls_once
        return not is_plain or (spread and conditions.real_time)

    def first_rows(self) -> list[Array]:
        scenario = self.scenario
        return initial_rows(scenario.game, self.holdings, scenario.initial, scenario.spec.run.seed)

    def world(self, rows: list[Array]) -> World | None:
        """The world that tells a user's class its realised cost, given everyone's first rows."""
        scenario = self.scenario
        if not scenario.recipe.is_users_own:
            return None
        rate = scenario.rates.item(0) if scenario.conditions.rounds else None
        return World(scenario.game, self.holdings, rows, rate)

    def briefs(
        self, players: Iterable[int], rows: list[Array], *, spread: bool = False
    ) -> Iterator[Brief]:
        """What each of these players is told at its start, given everyone's first rows."""
        scenario, run = self.scenario, self.scenario.spec.run
        traced = self.is_traced(spread)
        for player in players:
            yield Brief(
                scenario.recipe.knowledge(
                    player, scenario.graph, scenario.game, self.holdings, rows[player], run.seed
                ),
                scenario.recipe,
                timeout=scenario.conditions.timeout if spread or traced else None,
                traced=traced,
                shows_row=run.log == "summary" and not spread,
                logs_row="mixing" in scenario.rules and scenario.spec.algorithm.traits.is_paper,
            )

    def opening(self, rows: list[Array], *, spread: bool = False) -> Iterator[Record]:
        """The records that a log begins with."""
        spec, game, holdings = self.scenario.spec, self.scenario.game, self.holdings
        yield Start(
            t=0.0,
            format=1 if self.scenario.recipe.pulls_once else 2,
            nashnet=__version__,
            scenario=spec.name,
            seed=spec.run.seed,
            players=len(rows),
            engine=spec.run.engine,
            traced=self.is_traced(spread),
            digests=self.scenario.digests(),
            arithmetic=fingerprint(int(game.sizes.sum())),
        )
        for player, (name, row) in enumerate(zip(game.names, rows, strict=True)):
            size = game.sets[player].size if game.sets[player].vector else None
            holds = None
            if not holdings.full[player]:
                holds = [game.names[owner] for owner in holdings.held[player].tolist()]
            yield Init(
                t=0.0,
                player=name,
                size=size,
                holds=holds,
                row=row.tolist(),
                checksum=crc32(row.data),
                kept=kept_by(game, player),
            )


def just_after(horizon: float, rate: float) -> float:
    """The time by which all that is due at a horizon is over, and no later round has begun.

    The time of a round is a sum of periods, each of which may add a rounding error.
    """
    drift = (horizon * rate + 1) * math.ulp(horizon)
    return horizon + max(min(_HALF_TICK + drift, 1 / (2 * rate)), math.ulp(horizon))


def make_plan(scenario: Loaded) -> Plan:
    """Decide who holds which estimates, adding relays if the scenario asks for them.

    In a game that is played through its sums, each player holds only its own action.
    """
    graph, game, mode = scenario.graph, scenario.game, scenario.spec.network.estimates
    if game.by_sums:
        alone = Holdings(list(game.everyone[:, None]), game.sizes)
        return Plan(scenario, alone, graph.components(), [], [])
    with at(f"{scenario.source}: network"):
        holdings = Holdings(actions_held(scenario.spec.network, game), game.sizes)
        relays = Pairs()
        if mode == "relayed" and not scenario.is_silent:
            holdings, relays = add_relays(graph, holdings)
        require_room_on_edges(graph, holdings)
    parts = graph.components()
    # On a strongly connected graph, relays or full rows give every action a path to its holders.
    all_reached = mode != "interference" and len(parts) == 1
    all_reached |= scenario.is_silent  # where no estimate is judged
    stale = [] if all_reached else unreachable(graph, holdings)
    return Plan(scenario, holdings, parts, relays, stale)


def loose_tolerance(game: Game, tolerance: float | None) -> str | None:
    """A warning, if a tolerance is over a hundredth of some action's range."""
    narrowest = float(game.ranges[game.ranges > 0].min(initial=np.inf))
    if tolerance is None or tolerance <= narrowest / _LOOSE_TOLERANCE_RATIO:
        return None
    return (
        f"run.tolerance, {tolerance:g}, is large beside an action's range of {narrowest:g}, so "
        '"converged" says little.'
    )


def model_of(scenario: Setting, game: Game | None) -> Model:
    """What the audit needs to know of a scenario in order to check a run of it.

    `game` is None for a stored run whose Python game may not be imported.
    """
    algorithm, run = scenario.spec.algorithm, scenario.spec.run
    each = None if game is None else tolerances(game, run.tolerance)
    stated = TOLERANCE if run.tolerance is None else run.tolerance
    return Model(
        scenario.graph,
        game,
        scenario.rates,
        scenario.conditions,
        algorithm.step if isinstance(algorithm.step, str | float) else _largest(scenario.steps),
        algorithm.mixing,
        run.seed,
        stated if each is None else float(each.max()),
        each,
        run.log == "summary",
        algorithm.traits,
        algorithm.pushes_by_choice,
        scenario.recipe,
        scenario.steps,
        run.judge != "actions" and not scenario.is_silent,
        run.horizon,
    )


def _largest(steps: Array | None) -> float:
    return 0.0 if steps is None else float(steps.max())
