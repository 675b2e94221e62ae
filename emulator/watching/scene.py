"""The answers that the page asks for: the run as a whole, and the network at one event.

Both are about the players who are *shown*: all of a small network, and of a large one the chosen
player with some of its neighbours. In them a player is its number among the shown ones.
"""

import bisect
import time
from collections.abc import Mapping
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from nashnet.analysis.contraction.statistics import NEARLY_ONE
from nashnet.analysis.log.records import (
    Drop,
    Json,
    Lie,
    Receive,
    Record,
    Restart,
    Stop,
    Update,
)
from nashnet.analysis.moments import nearest_equilibrium
from nashnet.network.faults import Damage, Fault
from nashnet.network.graph import Array, Indices
from nashnet.network.messages import REQUEST
from nashnet.outcomes import prose
from nashnet.outcomes.wording import listing
from nashnet.watching.film import verdict_rows
from nashnet.watching.follower import Showing
from nashnet.watching.layout import WHOLE_NETWORK, circle, shown_players, whole_layout

_LINES, _ESTIMATES, _MARKS = 40, 60, 200
"""The most components of actions in the chart, estimates in the table, and faults on the time
line."""

_MESSAGE_EVENTS, _MESSAGES = 30, 150
"""The messages of at most so many events are shown at a time, and at most so many messages."""

_LOOK_BACK, _LOOK_BACK_PER_PLAYER, _LONGEST_LOOK_BACK = 60, 8, 4000
"""Far from a frame, the actions are read from so many events before the one that is shown, and so
many more for each player. Nearly everyone has then moved. The last number caps their sum."""

_OVERVIEW_POINTS, _OVERVIEW_EVENTS = 100, 20_000
"""While the replay has over so many events to go, the chart has so many points read by seeking."""

_QUIET_SECONDS = 5
"""A log with no stop record that has not grown for so long is said to be at a standstill."""


class Scene:
    """One request's view of a run whose first rows are known. The caller holds `showing.turn`."""

    def __init__(self, showing: Showing, chosen: str | None) -> None:
        audit = showing.film.audit
        assert audit is not None
        assert audit.state is not None
        self._showing, self._film, self._audit, self._state = (
            showing,
            showing.film,
            audit,
            audit.state,
        )
        self._graph = graph = showing.model.graph
        self._chosen = graph.index.get(chosen or "", 0)
        self._shown = shown_players(graph, self._chosen)
        self._rank = {graph.names[player]: rank for rank, player in enumerate(self._shown.tolist())}
        self._is_known = chosen is None or chosen in graph.index

    @cached_property
    def _last(self) -> tuple[int, float, Stop | None]:
        """The last event in the log, the time of its last record, and that if it is the stop."""
        record = self._showing.seeker.last()
        if record is None or self._showing.result is not None:  # it may have had to end early
            return self._audit.events, self._audit.time, self._audit.stop
        return max(record.k, 0), record.t, record if type(record) is Stop else None

    def _components(self, players: Indices, most: int) -> list[tuple[int, str, int]]:
        """The first components of these players' actions, as (player, label, place in a frame)."""
        offsets, found = self._state.holdings.offsets, []
        for player in players[:most].tolist():
            name, first = self._graph.names[player], offsets.item(player)
            slots = int(
                self._audit.is_action[first : first + self._state.holdings.sizes[player]].sum()
            )
            kept = range(min(slots, max(1, most // len(players))))
            found += [(player, f"{name}[{s + 1}]" if slots > 1 else name, first + s) for s in kept]
        return found

    # The run as a whole.

    def whole(self) -> Json:
        """All that does not depend on the event that is shown."""
        graph, (events, end, _) = self._graph, self._last
        lines = self._components(self._shown, _LINES)
        places = [place for _, _, place in lines]
        points = list(self._film.points)
        curve = [(each.k, each.t, each.actions[places].tolist()) for each in points]
        if events > points[-1].k + _OVERVIEW_EVENTS and len(graph) <= WHOLE_NETWORK:
            curve += [
                (k, t, x[places].tolist()) for k, t, x in self._overview() if k > points[-1].k
            ]
        return {
            "id": id(self._showing),
            "name": self._showing.setting.spec.name,
            "about": self._about(),
            "players": list(self._rank),
            "chosen": self._rank[graph.names[self._chosen]],
            "places": self._layout(),
            "is_part": len(self._shown) < len(graph),
            "events": events,
            "time": end,
            "has_history": not self._showing.model.summary_only,
            "rebuilt": self._audit.events,
            "lines": [(self._rank[graph.names[player]], label) for player, label, _ in lines],
            "curve": curve,
            "equilibria": self._equilibria(places),
            "disagreement": [(each.t, each.disagreement, each.k) for each in points],
            "lemma": self._lemma(),
            "faults": self._marks(end),
            **self._status(),
        }

    def _about(self) -> str:
        graph, model = self._graph, self._showing.model
        algorithm = self._showing.setting.spec.algorithm.object or model.algorithm.name
        size = f"{len(graph):,} players, {len(graph.senders):,} edges"
        return f"{size}, algorithm {algorithm}, seed {model.seed}"

    def _layout(self) -> list[list[float]]:
        """Where each shown player stands, in the square from −1 to 1."""
        shown, cache = self._shown, self._showing.cache
        if len(shown) < len(self._graph):
            places = circle(len(shown) - 1)
            places.insert(int(shown.searchsorted(self._chosen)), [0.0, 0.0])
            return places
        if "layout" not in cache:
            cache["layout"] = whole_layout(self._graph)
        return cache["layout"]  # type: ignore[return-value]

    def _overview(self) -> list[tuple[int, float, Array]]:
        """The actions at evenly spaced events, read from the log ahead of the replay."""
        events, cache = self._last[0], self._showing.cache
        spacing = 1 << (events // _OVERVIEW_POINTS).bit_length()
        for k in range(spacing, events + 1, spacing):
            if ("overview", k) not in cache:
                cache["overview", k] = (k, *self._actions_at(k)[:2])
        return [cache["overview", k] for k in range(spacing, events + 1, spacing)]  # type: ignore[misc]

    def _equilibria(self, places: list[int]) -> list[float] | None:
        """These components of the known equilibrium that is nearest to the latest actions."""
        is_action = self._audit.is_action
        now = self._film.points[-1].actions[is_action]
        points = [each for each in self._showing.equilibria or () if each.shape == now.shape]
        if not points:
            return None
        nearest = nearest_equilibrium(now, points)
        return nearest[(np.cumsum(is_action) - 1)[places]].tolist()  # type: ignore[no-any-return]

    def _lemma(self) -> Json:
        """The rate that the disagreement is drawn against, or why there is none."""
        contraction, model = self._state.contraction, self._showing.model
        if contraction is None or model.why_no_lemma:
            why = model.why_no_lemma if contraction else "the lemma is about the paper's gossip"
            return {"gamma": None, "words": f"No rate is drawn: {why}."}
        is_weighted = contraction.weighted is not None
        gamma = (contraction.weighted or contraction.paper).constant
        if gamma >= NEARLY_ONE:
            return {
                "gamma": None,
                "words": "No rate is drawn: the lemma's constant is not below 1.",
            }
        name = "γ_weighted, of our mended lemma," if is_weighted else "The paper's γ"
        words = f"{name} bounds what one event's mixing does on perfect links. Steps add to it."
        return {"gamma": gamma, "words": words}

    def _marks(self, end: float) -> list[Json]:
        """The faults that have begun, and the times at which a process was out of touch."""
        faults = [f for f in self._showing.model.conditions.faults if f.at <= end][:_MARKS]
        marks = [(f.kind, f.at, f.until, _fault_words(f)) for f in faults]
        marks += [
            ("absent", each.at, each.until, f"{each.player} is out of touch")
            for each in self._film.absences[:_MARKS]
        ]
        return [dict(zip(("kind", "at", "until", "words"), each, strict=True)) for each in marks]

    def _status(self) -> Json:
        """How the run stands, as a `state`, a sentence, and remarks on what cannot be shown."""
        showing, (events, _, stop) = self._showing, self._last
        result, model, remarks = showing.result, showing.model, []
        quiet = time.time() - showing.seeker.changed
        if result is not None:
            state, words = "finished", prose.outcome(result.summary)
            if not result.ok:
                state = "failed"
            remarks += [f"At the end, {text}." for text in prose.certificate_words(result.summary)]
            remarks += [f"Not checked: {item}." for item in result.checks["replay"]["unchecked"]]
        elif showing.failure is not None:
            state, words = "failed", f"The log cannot be read on: {showing.failure}"
        elif stop is not None:
            state = "checking"
            words = f"The log says that the run ended as “{stop.reason}”. That is being checked."
        elif quiet < _QUIET_SECONDS or model.summary_only:
            state, words = "live", "The run is going on." if events else "The run has begun."
        else:
            state = "silent"
            words = (
                "The log has no end, and has stopped growing: the run was killed, or is waiting."
            )
        if model.summary_only:
            state = "silent" if state == "live" else state
            remarks.append(
                "Only a summary is logged, so there is nothing to show between the start and the "
                "end. Run it with --set run.log=full to watch it."
            )
        if showing.setting.unreplayable is None and (model.game is None or model.recipe is None):
            remarks.append("The folder's Python is not run. Use --allow-python if you trust it.")
        if showing.equilibria == [] and model.game is not None:
            remarks.append("No equilibrium is drawn, as the central solver found none.")
        if len(showing.equilibria or ()) > 1:
            remarks.append("The game has several equilibria, and the nearest is drawn.")
        if not self._is_known:
            remarks.append("There is no player of that name.")
        return {"state": state, "status": words, "remarks": remarks}

    # One event.

    def at(self, k: int | None, since: int | None, seconds: float | None) -> Json:
        """The network just after an event, with the messages that ended after the event `since`.

        The event is `k`, or the last before a time in `seconds`, or else the latest.
        """
        events, end, stop = self._last
        if seconds is not None:
            k = events if seconds >= end else self._showing.seeker.event_at(seconds)
        k = events if k is None else min(max(k, 0), events)
        if self._showing.model.summary_only:
            k = self._film.frame_at(k).k
        t, actions, records = self._actions_at(k)
        # A run that is going on may have come to a fault, or lost a process, since its last event.
        t = end if k == events and stop is None else t
        since = max(k - 1 if since is None or since >= k else since, k - _MESSAGE_EVENTS)
        lines = self._components(self._shown, _LINES)
        return {
            "k": k,
            "t": t,
            "actions": actions[[place for _, _, place in lines]].tolist(),
            "messages": self._messages(records, since)[-_MESSAGES:],
            "estimates": self._estimates(k),
            **self._damage(t),
            **self._verdicts(k),
        }

    def _actions_at(self, k: int) -> tuple[float, Array, list[Record]]:
        """The time and the actions at an event, and the records of the events that led up to it.

        An action is NaN if its player has not moved within the events that are read.
        """
        film, holdings = self._film, self._state.holdings
        frame = film.frame_at(k)
        if self._showing.model.summary_only or not k:
            return frame.t, film.actions_of(frame), []
        reach = min(_LOOK_BACK + _LOOK_BACK_PER_PLAYER * len(self._graph), _LONGEST_LOOK_BACK)
        first = max(0, k - reach, min(frame.k, k - _MESSAGE_EVENTS))
        actions, t = film.actions_of(frame), frame.t
        if first > frame.k:
            actions[:] = np.nan
        records = self._showing.seeker.between(first, k)
        for record in records:
            if record.k > frame.k or (record.k == frame.k and type(record) is Restart):
                t = record.t
                if (
                    not isinstance(record, Update | Restart)
                    or record.player not in self._graph.index
                ):
                    continue
                player = self._graph.index[record.player]
                part = slice(
                    holdings.offsets[player], holdings.offsets[player] + holdings.sizes[player]
                )
                action: Any = (
                    record.action if type(record) is Update else film.points[0].actions[part]
                )
                if np.size(action) == holdings.sizes[player]:
                    actions[part] = action
        return t, actions, records

    def _messages(self, records: list[Record], since: int) -> list[tuple[int, int, str]]:
        """Each message between shown players that came to its end, as (from, to, its fate).

        A request that arrives is left out, since its reply shows it.
        """
        found, lies = [], set()
        ends_in_update = self._showing.model.pulls_once
        for record in records:
            if type(record) is Lie:
                lies.add((record.sender, record.player, record.exchange))
            is_arrival = type(record) is (Update if ends_in_update else Receive)
            is_new = record.k >= since + (type(record) is Update)
            if not (is_new and (is_arrival or type(record) is Drop)):
                continue
            assert isinstance(record, Update | Receive | Drop)
            ends = self._rank.get(record.sender or ""), self._rank.get(record.player)
            is_request = getattr(record, "message", None) == REQUEST
            if ends[0] is None or ends[1] is None or (is_request and is_arrival):
                continue
            fate = "false" if (record.sender, record.player, record.exchange) in lies else "heard"
            fate = f"lost ({record.cause})" if type(record) is Drop else fate
            found.append((ends[1], ends[0], fate) if is_request else (ends[0], ends[1], fate))
        return found

    def _damage(self, t: float) -> Json:
        """The edges of the moment, each with whether it is cut; and what ails each player."""
        model = self._showing.model
        faults, phases = model.conditions.faults, model.conditions.phases
        damage = Damage(faults)
        for number, fault in enumerate(faults):
            if fault.at <= t < (fault.until or np.inf):
                damage.apply(number, True)
        graph = phases.graph(phases.turn_at(t), model.seed) if phases else self._graph
        names, (_, tails, heads) = list(self._rank), graph.edges_among(self._shown)
        ends = zip(tails.tolist(), heads.tolist(), strict=True)
        if len(self._shown) < len(graph):  # the edges among the neighbours would hide the rest
            ends = (e for e in list(ends) if self._rank[graph.names[self._chosen]] in e)  # type: ignore[assignment]
        absent = {a.player for a in self._film.absences if a.at <= t < (a.until or np.inf)}
        ailments: dict[str, Mapping[str, object]] = {
            "crashed": damage.crashed,
            "paused": damage.paused,
            "lying": damage.lies,
            "out of touch": dict.fromkeys(absent, True),
        }
        return {
            "edges": [(j, i, damage.is_cut((names[j], names[i]))) for j, i in ends],
            "ailments": [
                [what for what, who in ailments.items() if who.get(name)] for name in names
            ],
        }

    def _estimates(self, k: int) -> Json:
        """The chosen player's estimates and the true actions, at the nearest frame."""
        frame, holdings = self._film.frame_at(k), self._state.holdings
        if frame.rows is None:
            why = "This algorithm holds no estimates of single players."
            if self._audit.model.is_blind:
                why = "The estimates are not known, as the algorithm was not run again."
            return {"k": frame.k, "rows": [], "words": why}
        held, columns = holdings.held[self._chosen], holdings.columns[self._chosen]
        held = held[np.argsort(~np.isin(held, self._shown), kind="stable")]
        truth, row = self._film.actions_of(frame), frame.rows[self._chosen]
        rows = [
            (label, row.item(columns.searchsorted(place)), truth.item(place))
            for _, label, place in self._components(held, _ESTIMATES)
        ]
        words = ""
        if frame.k < k:
            why = (
                "is as far as the replay has come"
                if k > self._audit.events
                else "is the nearest kept"
            )
            words = f"This is at event {frame.k:,}, which {why}. "
        if len(rows) < (count := int(self._audit.is_action[columns].sum())):
            words += f"These are {len(rows)} of its {count:,} estimates."
        return {"k": frame.k, "rows": rows, "words": words}

    def _verdicts(self, k: int) -> Json:
        """The checks as they stood at the latest event up to this at which they were judged."""
        result, earlier = self._showing.result, self._film.verdicts
        if result is not None and k >= result.events:
            return {"verdicts": verdict_rows(result.summary), "judged": result.events}
        place = bisect.bisect_right(earlier, k, key=itemgetter(0))
        judged, rows = earlier[place - 1] if place else (None, [])
        return {"verdicts": rows, "judged": judged}


def _fault_words(fault: Fault) -> str:
    """A fault in a few words, for its mark on the time line."""
    struck = [*fault.players, *(f"{sender} → {receiver}" for sender, receiver in fault.edges)]
    struck += ["{" + listing(group) + "}" for group in fault.groups]
    return f"{fault.kind}: {listing(struck)}"
