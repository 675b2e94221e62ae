"""Follow a run record by record: rebuild its state, count what happened, and refuse a false record.

The `Audit` is the centre of the analysis. The logger feeds it a live run's records, and `verify`
feeds it a stored log's, so both come to the same summary. It sees nothing but the records and the
`Model`. It hands each record to the part that follows that matter:

- the players' rows of estimates to a replay (`rows.py`, `rerun.py`);
- messages to `Exchanges` in a log of format 1, and to `Traffic` in one of format 2;
- faults and phases to the `Timeline` and the `PhaseViews`;
- wakes and choices to the `Schedule`, and each mixing step to the contraction checks.

`feed` and what it calls run for every record, so they are written for speed: they test exact types,
and look edges up in place.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nashnet import thresholds
from nashnet.algorithms.outlet import BITS_PER_NUMBER
from nashnet.analysis.certificate import Certificate
from nashnet.analysis.contraction.constants import constants_of, mean_chances
from nashnet.analysis.contraction.measured import Contraction
from nashnet.analysis.contraction.perturbed import Perturbed
from nashnet.analysis.contraction.statistics import NEARLY_ONE
from nashnet.analysis.contraction.weighted import weighting_of
from nashnet.analysis.convergence import Gauge
from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import (
    Begun,
    Drop,
    FaultBase,
    Final,
    Init,
    Json,
    Lag,
    Lie,
    OnEdge,
    PhaseEntered,
    Receive,
    Record,
    Recorded,
    Reject,
    Replied,
    Restart,
    Send,
    Start,
    Stop,
    TimedOut,
    Turn,
    Update,
    Woke,
    kind_of,
)
from nashnet.analysis.log.timeline import PhaseViews, Timeline
from nashnet.analysis.replay.exchanges import Exchanges, Sent
from nashnet.analysis.replay.rerun import Follower, Pushed, Replica, Rerun
from nashnet.analysis.replay.rows import Rebuilt, Replay, read_holds
from nashnet.analysis.replay.traffic import Traffic
from nashnet.analysis.schedule import Schedule
from nashnet.games.actions import Mask
from nashnet.games.constrained.priced_game import Price
from nashnet.games.errors import CostError
from nashnet.network.graph import Array, Graph, Indices
from nashnet.network.holdings import Holdings, Pairs, unreachable
from nashnet.network.messages import PUSH, REQUEST

_LIES = 100
"""The most lies whose effect is reported. Each keeps two copies of all the actions."""


def _blamed(record: Any, error: CostError) -> WrongRecordError:
    """The error for a record at which its player's cost fails."""
    return WrongRecordError(f"player {record.player}: {error}")


class State:
    """The parts of an audit that can be made only once every player's first row is known."""

    def __init__(
        self,
        model: Model,
        holdings: Holdings,
        rows: list[Array],
        sizes: list[int | None],
        units: Array | None,
        timeline: Timeline,
        traced: bool,
    ) -> None:
        self._model = model
        self.holdings = holdings
        self.rows = rows
        """Each player's present row. The replay updates this list, and the checks read it."""
        self.replay: Rebuilt
        """What turns each update into the player's next row."""
        if model.pulls_once:
            self.replay = Replay(model, holdings, rows, sizes)
        elif model.summary_only or model.is_blind:
            self.replay = Replica(model, holdings, rows, sizes)
        elif model.is_paper:
            self.replay = Pushed(model, holdings, rows, sizes)
        else:
            self.replay = (Follower if model.is_stored else Rerun)(model, holdings, rows, sizes)
        are_judged = model.knows_estimates and model.judges_estimates
        self.gauge = Gauge(holdings, model.game, model.tolerances, are_judged, units)
        self.contraction: Contraction | None = None
        """The check of the lemma as the paper states it. Only the paper's algorithm has it."""
        self.perturbed: Perturbed | None = None
        """The check of the lemma on a rough network, where the exchanges may not be ideal."""
        if model.is_paper:
            conditions = model.conditions
            chances = mean_chances(model.graph, model.rates, model.pushes, conditions.phases)
            constants = constants_of(model.graph, holdings, chances)
            has_lemma = model.why_no_lemma is None
            weighting = None
            if has_lemma and constants.gamma >= NEARLY_ONE:
                weighting = weighting_of(model.graph, holdings, chances)
            self.contraction = Contraction(holdings, constants, weighting, rows, not any(sizes))
            if has_lemma and (traced or conditions.noise_level):
                self.perturbed = Perturbed(
                    model, holdings, rows, constants.gamma, weighting, timeline
                )

    @cached_property
    def stranded(self) -> Pairs:
        """The estimates that the true action never gets to, as pairs of a holder and an owner."""
        if self.contraction is not None and self.contraction.bounded:
            return []
        return unreachable(self._model.graph, self.holdings)


class Audit:
    """All that is known of a run from the records that `feed` has been given so far."""

    _state: State
    _replica: Replica
    _traffic: Traffic
    """These three are set with `_handlers`, whose methods need not ask whether they exist."""

    def __init__(self, model: Model, holdings: Holdings | None = None) -> None:
        """`holdings` saves working them out again, for a caller that already has them."""
        self.model = model
        self.records = 0
        self.events = 0
        """The number of updates so far."""
        self.time = 0.0
        self.start: Start | None = None
        self.stop: Stop | None = None
        self.state: State | None = None
        """None until the start record and every init record have been read."""
        self.wrong: Json | None = None
        """The first wrong record, if there was one: its `line`, its `k` and the `problem`."""
        self._holdings = holdings
        self._held: list[Indices] = []
        self._rows: list[Array] = []
        self.sizes: list[int | None] = []
        """The size of each logged action, with any prices that it keeps, or None for a number."""
        self._true_sizes: list[int | None] = []
        self._units: list[float] = []
        self.kept: list[Price] = []
        """The prices that stand among the actions, in order."""
        self.is_action: Mask = np.empty(0, bool)
        """For each component of the logged actions: whether it is a true one, and not a price."""
        graph = model.graph
        self._index = graph.index
        self._edges: list[dict[str | None, tuple[int, int]]] = [{} for _ in graph.names]
        """For each player, by the name of a sender: the sender's number and the edge's."""
        if len(graph.senders) < thresholds.INDEXED_EDGES:  # else each is entered at its first use
            ends = zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True)
            for edge, (sender, player) in enumerate(ends):
                self._edges[player][graph.names[sender]] = sender, edge
        self._traced = False
        self._handlers: dict[type, Callable[[Audit, Any], None]] = {}
        """The method for each frequent kind of record in this log. It is empty until the state is
        made."""
        self._is_faulty = bool(model.conditions.faults)
        self.schedule = Schedule(graph, model.rates, model.pushes, model.conditions.phases)
        self.traffic: Traffic | None = None
        """The messages on their way. It is None in a log of format 1."""
        self.replies = [0] * len(graph.senders)
        """How many replies were logged on each edge, in format 1."""
        self.exchanges = Exchanges(len(graph))
        self.timeline = Timeline(model.conditions)
        phases = model.conditions.phases
        self._views = phases and PhaseViews(model, phases)
        self.lies: dict[int, list[Array]] = {}
        """By fault: the actions as a lie began, and as it ended."""
        self.recorded: dict[str, dict[int, float | list[float]]] = {}
        """By name and then by player: the latest value that a user's class has recorded."""
        self.lag = 0.0
        """The most seconds by which the run fell behind the wall clock."""
        self.finals = 0
        """How many final records have been read."""
        self.rejected: Counter[str] = Counter()
        """How many bad messages the processes dropped, by cause."""

    def feed(self, record: Record) -> None:
        """Take in the next record, or raise WrongRecordError and stay as before."""
        kind = type(record)
        events = record.k if kind is Final else self.events + (kind is Update)
        if record.n != self.records + 1 or record.k != events:
            raise WrongRecordError(
                f"record {self.records + 1} with k = {events} should come here, not record "
                f"{record.n} with k = {record.k}: a line is missing, repeated or out of place"
            )
        if record.t < self.time:
            raise WrongRecordError("its time is before that of the record above it")
        if self.stop is not None:
            raise WrongRecordError("it comes after the stop record")
        handle = self._handlers.get(kind)
        if handle is None:
            self._other(record)
        else:
            try:
                handle(self, record)
            except CostError as error:
                raise _blamed(record, error) from error
        self.records, self.events, self.time = record.n, events, record.t

    def feed_new(self, records: Iterator[Record], until: int) -> bool:
        """Number a live run's records and `feed` them, up to the update `until` or the next.

        Returns whether it stopped at such an update, and not at the end of the records.
        """
        handlers = self._handlers
        for record in records:
            record.n = line = self.records + 1
            kind, time = type(record), record.t
            record.k = events = self.events + (kind is Update)
            if kind not in handlers or time < self.time:
                self.feed(record)
                continue
            try:  # as in `feed`, without its call and its tests of the numbers
                handlers[kind](self, record)
            except CostError as error:
                raise _blamed(record, error) from error
            self.records, self.events, self.time = line, events, time
            if kind is Update and events >= until:
                return True
        return False

    def _other(self, record: Record) -> None:
        """Take in a record of a kind that is not among the frequent ones of `_handlers`."""
        if self.state is None:
            self._open(record)
        elif isinstance(record, OnEdge):
            self._on_edge(record)
        elif isinstance(record, FaultBase):
            self.change(record)
        elif type(record) is PhaseEntered and self._views:
            player = self._player(record.player)
            neighbours = self._views.meet(record, player)
            self.state.replay.meet(player, neighbours, self._views.graph(player, record.t))
        elif type(record) is Restart:
            self._restart(record, self.state)
        elif type(record) is Lag:
            self.lag = max(self.lag, record.seconds)
        elif type(record) is Reject:
            self.rejected[record.cause] += record.count
        elif type(record) is Final:
            self._final(record, self.state)
        elif type(record) is Stop:
            self.stop = record
        else:
            raise WrongRecordError("the run has already started")

    def change(self, record: FaultBase) -> None:
        """Take in the beginning or the end of a fault."""
        change, state = self.timeline.change(record), self.state
        assert state is not None
        if state.perturbed is not None:
            state.perturbed.faults_changed()
        is_followed = change.fault in self.lies or (change.begins and len(self.lies) < _LIES)
        if record.kind == "lie" and is_followed:
            self.lies.setdefault(change.fault, []).append(state.gauge.actions(state.rows))

    def reject(self, line: int, error: WrongRecordError, k: int | None = None) -> None:
        """Note a wrong record, unless one came before. `k` is the update that was due there."""
        k = self.events + 1 if k is None else k
        self.wrong = self.wrong or {"line": line, "k": k, "problem": str(error)}

    def forget_estimates(self) -> None:
        """Note that the replay has drifted, so that from here only the logged actions are known."""
        assert self.state is not None
        self.model = replace(self.model, has_drifted=True)
        self.state.gauge.forget_estimates()

    def _open(self, record: Record) -> None:
        """Take in one of the records that open a log: the start, and then each player's init."""
        model = self.model
        if self.start is None:
            if not isinstance(record, Start) or record.format != model.log_format:
                raise WrongRecordError("a log begins with a start record in its algorithm's format")
            if (record.seed, record.players) != (model.seed, len(model.graph)):
                raise WrongRecordError("its seed or number of players is not the scenario's")
            if not (record.traced or (model.conditions.ideal and model.pulls_once)):
                raise WrongRecordError("with these links and faults, a log is traced")
            self.start, self._traced = record, record.traced
            return
        if not isinstance(record, Init):
            raise WrongRecordError("every player needs an init record first")
        self._held.append(read_holds(model, len(self._held), record))
        self._rows.append(np.array(record.row))
        self.sizes.append(record.size)
        size = (record.kept or record).size
        prices = [Price(*each) for each in record.kept.prices] if record.kept else []
        self._true_sizes.append(size)
        self.kept += prices
        self._units += [0.0] * (size or 1) + [price.unit for price in prices]
        if len(self._held) == len(model.graph):
            self._make_state()

    def _make_state(self) -> None:
        holdings = self._holdings or Holdings(self._held, np.array([s or 1 for s in self.sizes]))
        if list(map(len, holdings.columns)) != list(map(len, self._rows)):
            raise WrongRecordError("the rows up to here do not have an entry for each action held")
        self.is_action = np.array(self._units) == 0
        units = np.where(self.is_action, 1, self._units) if self.kept else None
        self.state = State(
            self.model, holdings, self._rows, self.sizes, units, self.timeline, self._traced
        )
        self._state, replay = self.state, self.state.replay
        if not isinstance(replay, Replica):
            self._handlers = {Update: Audit._update, Woke: Audit._ask, Replied: Audit._reply}
            return
        self._replica, self._traffic = replay, Traffic(replay, self.exchanges)
        self.traffic = self._traffic
        self._handlers = {
            Update: Audit._move,
            Turn: Audit._turn,
            Send: Audit._send,
            Receive: Audit._receive,
        }
        if self.model.algorithm.is_users_own:
            self._handlers |= {Begun: Audit._begun, Recorded: Audit._record}

    def _edge(self, player: int, name: str | None) -> tuple[int, int]:
        """Enter an edge that is not in `_edges` yet. Returns the sender's number and its own."""
        sender = self._index.get(name or "")
        edge = None if sender is None else self.model.graph.edge(sender, player)
        if sender is None or edge is None:
            raise WrongRecordError(f"the graph has no edge from {name} to this player")
        self._edges[player][name] = sender, edge
        return sender, edge

    def _player(self, name: str) -> int:
        if name not in self._index:
            raise WrongRecordError(f"the scenario has no player {name}")
        return self._index[name]

    def _ask(self, record: Woke) -> None:
        """Take in a wake of format 1, with which a player asks a sender for its row."""
        player = self._player(record.player)
        sender, edge = self._edges[player].get(record.sender) or self._edge(player, record.sender)
        if self._is_faulty:
            self.timeline.require_up(record.player, record.t)
        self.exchanges.wake(player, sender, record.exchange)
        self._chose(player, sender, edge, record.t)
        self._woke(record.exchange, player, player, sender, edge)

    def _reply(self, record: Replied) -> None:
        """Take in a reply of format 1, and keep the sender's row as it is at this moment."""
        player = self._player(record.player)
        sender, edge = self._edges[player].get(record.sender) or self._edge(player, record.sender)
        if self._is_faulty:
            self.timeline.require_up(record.sender, record.t)
        sent = self._state.replay.snapshot(sender, record.sender_version, record.t)  # type: ignore[attr-defined]
        self.exchanges.reply(player, sender, record.exchange, sent)
        self.replies[edge] += 1

    def _send(self, record: Send) -> None:
        """Take in the sending of a message, in format 2."""
        player = self._index.get(record.player) or self._player(record.player)
        sender, edge = self._edges[player].get(record.sender) or self._edge(player, record.sender)
        self._traffic.send(record, player, sender)
        if self.model.pushes and record.message == PUSH:
            self._chose(sender, player, edge, record.t)

    def _receive(self, record: Receive) -> None:
        """Take in the arrival of a message, in format 2."""
        player = self._index.get(record.player) or self._player(record.player)
        sender, _ = self._edges[player].get(record.sender) or self._edge(player, record.sender)
        self._traffic.receive(record, player, sender)
        if self._is_faulty or self._views:
            is_asked = record.message == REQUEST
            self.timeline.require_up(record.sender if is_asked else record.player, record.t)
            self._view(sender if is_asked else player, record.t)

    def _begun(self, record: Begun) -> None:
        self._replica.begun(self._player(record.player), record)

    def _record(self, record: Recorded) -> None:
        """Take in the values that a user's class has recorded."""
        player = self._player(record.player)
        self._replica.recorded(player, record)
        for name, value in record.values.items():
            self.recorded.setdefault(name, {})[player] = value

    def _on_edge(self, record: OnEdge) -> None:
        """Take in any other record about a message."""
        player, exchanges = self._player(record.player), self.exchanges
        sender, _ = self._edges[player].get(record.sender) or self._edge(player, record.sender)
        if type(record) is Lie:
            if self.traffic is None:
                exchanges.falsify(player, sender, record.exchange, self.timeline.lie(record))
            else:
                self.traffic.falsify(record, player, sender, self.timeline.lie(record))
        elif self.traffic is not None:
            self.traffic.see(record, player, sender)
        elif type(record) is Send or type(record) is Receive:
            raise WrongRecordError("a log of this format has no such record")
        elif type(record) is TimedOut and self._traced:
            exchanges.end(player, sender, record.exchange)
        if type(record) is Drop:
            exchanges.lost[record.cause] += 1
        exchanges.counts[kind_of(record)] += 1

    def _view(self, player: int, time: float) -> Graph:
        """The graph as the player has it at that time."""
        return self._views.graph(player, time) if self._views else self.model.graph

    def _chose(self, chooser: int, chosen: int, edge: int, time: float) -> None:
        """Count a choice of a neighbour, for the schedule check."""
        if self._views:
            graph, turn = self._views.graph(chooser, time), self._views.turns[chooser]
            self.schedule.chose(chooser, chosen, graph, turn)
        self.schedule.pulls[edge] += 1

    def _woke(self, number: int | None, woken: int, player: int, sender: int, edge: int) -> None:
        """Count the wake of that number, in which the clock woke the player `woken`.

        It is for `player` to mix with `sender`, on that edge, or with nobody if `edge` is -1.
        """
        schedule, perturbed = self.schedule, self.state and self.state.perturbed
        schedule.wakes[woken] += 1
        if number is not None and number > schedule.last_exchange:
            schedule.last_exchange = number
        if perturbed:
            turn = self._views.turns[woken] if self._views else 0
            perturbed.wake(number, player, sender, edge, turn)

    def _final(self, record: Final, state: State) -> None:
        player = self._player(record.player)
        if not self.model.summary_only or player != self.finals:
            raise WrongRecordError("a final record does not belong here")
        if len(record.row) != len(state.rows[player]):
            raise WrongRecordError("the row does not have an entry for each action held")
        state.rows[player] = np.array(record.row)
        self.finals += 1

    def _restart(self, record: Restart, state: State) -> None:
        player = self._player(record.player)
        self.timeline.restart(record)
        if state.contraction is not None:
            state.contraction.flush()
        before = state.rows[player]
        state.replay.restart(player, record)
        if state.perturbed is not None:
            state.perturbed.faults_changed()
            state.perturbed.changed(player, before)
        if state.contraction is not None:
            state.contraction.reset(player)
        (self.traffic or self.exchanges).forget(player)

    def _turn(self, record: Turn) -> None:
        """Take in a wake of format 2."""
        player = self._player(record.player)
        if self._is_faulty:
            self.timeline.require_up(record.player, record.t)
        to = self._replica.woken(player, record, self._view(player, record.t))
        if to is None:
            self._woke(record.exchange, player, player, player, -1)
        else:
            _, edge = self._edges[to].get(record.player) or self._edge(to, record.player)
            self._woke(record.exchange, player, to, player, edge)

    def _move(self, record: Update) -> None:
        """Take in an update of format 2."""
        player, state, replica = self._player(record.player), self._state, self._replica
        before = state.rows[player]
        mixed_own = replica.moved(record, player)
        if mixed_own is not None and state.contraction:
            largest = max(record.step) if isinstance(record.step, list) else record.step
            state.contraction.add(player, before, state.rows[player], mixed_own, largest)
            if state.perturbed is not None and isinstance(replica, Pushed):
                state.perturbed.moved(player, before, replica.sender, replica.forms)

    def _update(self, record: Update) -> None:
        """Take in an update of format 1."""
        player, state = self._index.get(record.player), self._state
        replay: Any = state.replay
        if player is None:
            player = self._player(record.player)
        before, sender, sent = state.rows[player], None, None
        # Under a summary log the player shows its row as an array, and that is taken on trust.
        is_shown = type(record.row) is np.ndarray  # type: ignore[comparison-overlap]
        if record.sender is None and not self._view(player, record.t).indegree[player]:
            self.timeline.require_up(record.player, record.t)
            self._woke(record.exchange, player, player, player, -1)
        else:
            sender, edge = self._edges[player].get(record.sender) or self._edge(
                player, record.sender
            )
            if self._traced:
                sent = self._heard(record, player, sender, replay)
            else:
                if not is_shown:
                    sent = replay.snapshot(sender, record.sender_version, record.t)
                self.schedule.pulls[edge] += 1
                if state.perturbed is None:
                    self.schedule.wakes[player] += 1
                else:
                    self._woke(None, player, player, sender, edge)
        if is_shown:
            replay.adopt(record, player)
            return
        mixed_own, step = replay.apply(record, player, sender, sent), record.step
        largest = max(step) if isinstance(step, list) else step
        state.contraction.add(player, before, state.rows[player], mixed_own, largest)  # type: ignore[union-attr]
        if state.perturbed is not None:
            state.perturbed.moved(player, before, sender, replay.forms)

    def _heard(self, record: Update, player: int, sender: int, replay: Replay) -> Sent:
        """End the exchange that an update used, and return the row that its reply carried."""
        if self._is_faulty:
            self.timeline.require_up(record.player, record.t)
        sent = self.exchanges.heard(player, sender, record.exchange, record.sender_version)
        self.exchanges.note_staleness(replay.changes[sender] - sent.changes, record.t - sent.time)
        return sent

    def certificate(self) -> Certificate | None:
        """The certificate of the present state, if there is a state and the game is known."""
        state = self.state
        return None if state is None else state.gauge.certificate(state.rows, self.events)

    def errors(self) -> tuple[float | None, float | None]:
        """The residual and the estimate error, where they can be computed."""
        if self.state is None:
            return None, None
        certificate = self.certificate()
        residual = None if certificate is None else certificate.residual
        known = self.model.knows_estimates
        return residual, self.state.gauge.estimate_error(self.state.rows) if known else None

    def actions(self) -> Json:
        """Each player's true action, by name."""
        if self.state is None:
            return {}
        holdings, actions = self.state.holdings, self.state.gauge.actions(self.state.rows)
        parts = np.split(actions, holdings.offsets[1:])
        return {name: self.shown(p, parts[p]) for p, name in enumerate(self.model.graph.names)}

    def shown(self, player: int, entries: Array) -> Any:
        """An action without any prices: a number, or a list for a vector."""
        size = self._true_sizes[player]
        return entries.item(0) if size is None else entries[:size].tolist()

    def prices(self) -> Json:
        """The price of each shared constraint, by name."""
        state = self.state
        return {} if state is None else state.gauge.prices(state.rows, self.kept, self.is_action)

    def prices_at(self, point: Array) -> Json:
        """The same at a sample of the true actions."""
        state = self.state
        return {} if state is None else state.gauge.prices_at(point, self.kept, self.is_action)

    @cached_property
    def carried(self) -> Array:
        """How many numbers a gossip message carries, on each edge."""
        assert self.state is not None
        graph, holdings = self.model.graph, self.state.holdings
        sizes = np.full(len(graph.senders), float(holdings.width))
        full = np.array(holdings.full)
        for edge in np.flatnonzero(~(full[graph.senders] & full[graph.receivers])).tolist():
            both = holdings.overlap(graph.senders.item(edge), graph.receivers.item(edge))
            sizes[edge] = len(both.in_sender) if both else 0
        return 2 * sizes if self.model.mixing == "newest" else sizes

    def messages(self) -> Json:
        """The counts of messages, as the summary has them.

        An untraced log records none, so there each pull stands for one request and one reply.
        """
        counts, pulls = self.exchanges.counts, int(np.sum(self.schedule.pulls))
        if self.traffic is not None:
            sent, delivered = self.traffic.sent, self.traffic.received
            numbers, against = self.traffic.numbers, self.traffic.requests
        else:
            replies, against = self.replies if self._traced else self.schedule.pulls, pulls
            numbers = 0 if self.state is None else int(self.carried @ np.array(replies))
            if self._traced:
                sent, delivered = pulls + sum(replies), sum(replies) + self.exchanges.applied
            else:
                sent, delivered = 2 * pulls + counts["timeout"], 2 * pulls
        return {
            "sent": sent,
            "delivered": delivered + counts["discard"],
            "lost": counts["drop"],
            "duplicated": counts["duplicate"],
            "numbers": numbers,
            "bits": BITS_PER_NUMBER * numbers + (self.traffic.extra_bits if self.traffic else 0),
            "against_edges": against,
        }
