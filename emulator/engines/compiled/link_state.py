"""The network of a compiled run, as tables, and what it does to a message.

On the tasks engine this state is spread over the clock, the host, the links and the players'
protocol. `network_loop.py` changes it with each message, and `network_run.py` with each fault. The
functions here mirror `network/links.py` and `network/noise.py`, and must draw the same random
numbers in the same order.
"""

from typing import Any, NamedTuple

import numpy as np

from nashnet.engines.compiled.jit import Table, inlined, table, tight
from nashnet.engines.compiled.random_streams import Streams, new_streams, uniform
from nashnet.engines.compiled.run_state import DrawBlock, RunState
from nashnet.engines.compiled.timers import REQUEST, TIMEOUT, WAKE, Queue, post
from nashnet.games.actions import Array, Indices
from nashnet.network.links import links_stream
from nashnet.network.messages import MAX_PENDING
from nashnet.network.noise import noise_stream, normal, rounded
from nashnet.planning.plan import Plan

inlined(normal)
inlined(rounded)

PULLS, PUSHES, BROADCASTS = range(3)
"""What a woken player does: pull from one sender, push to one receiver, or push to them all."""
UP, PAUSED, CRASHED = range(3)
"""What the faults in force have made of a player."""
HONEST, SENDS_VALUE, ADDS_BIAS = range(3)
"""How a player lies: not at all, with one value for every number, or by adding a bias to each."""
DROP_CAUSES = "crash", "cut", "loss", "overflow"
"""Why a message may be dropped. Each is a cause in the log, and a field of `Traffic`."""

_DELAY_DIGITS = 6
"""A delay is rounded to microseconds, as in `network/links.py`."""
_DELAY_SCALE = 10.0**_DELAY_DIGITS
_SPARE_ROOM = 4
"""Free messages that are kept beyond the copies of a player's pushes. A wake that pulls sets the
most timers besides: the next wake, a timeout, and two copies of the request."""


class Traffic:
    """The fields of `LinkState.traffic`: the clock, the protocol, and the counts of messages."""

    mode: int
    """PULLS, PUSHES or BROADCASTS."""
    exchange: int
    """The number of the latest wake."""
    awaited: int
    """The exchange whose end sets the next wake, or -1. At the start it is 0."""
    last_woken: int
    """The number of the latest wake that was not skipped."""
    parked: int
    """The messages that were ever held back for a paused player."""
    room: int
    """The free messages and bodies that the queue must have before a timer may fire."""
    pushes: int
    discards: int
    """Replies that came late, or as a second copy."""
    duplicates: int
    timeouts: int
    crash: int
    cut: int
    loss: int
    overflow: int
    """These four count the dropped messages, by cause."""
    applied: int
    """Replies and pushes that reached an algorithm."""
    stale: int
    """Those among them whose sender had changed on the way."""
    behind: int
    most_behind: int
    """The sum and the largest of the numbers of such changes."""
    now: float
    """The virtual time."""
    timeout: float
    """How long a player waits for a reply."""
    age: float
    most_age: float
    """The sum and the largest of the times from the sending of a message to its use."""
    is_sequential: bool
    """Whether the clock holds each wake back until the exchange before it is over."""


class Host:
    """The fields of `LinkState.hosts`: what the network keeps for one player."""

    state: int
    """UP, PAUSED or CRASHED."""
    latest: int
    """The number of its latest wake, which is declared over if the player goes down; or 0."""
    waiting: int
    """The number of replies that it waits for."""
    backlog: int
    """The number of messages that wait for its pause to end."""
    first_out: int
    """The edges from it are the `outdegree` entries of `LinkState.out_edges` from this one on."""
    outdegree: int
    lie: int
    """HONEST, SENDS_VALUE or ADDS_BIAS."""
    lie_amount: float
    """That value or bias."""


class Link:
    """The fields of `LinkState.links`: the settings of a `network.links.Link`."""

    latency: float
    jitter: float
    duplicate: float
    loss: float
    loss_after_pass: float
    loss_after_loss: float
    """The chance of a loss after a message that got through, and after one that was lost."""
    noise: float
    quantum: float


class EdgeLink:
    """The fields of `LinkState.edges`: the state of the link under one edge."""

    link: int
    """Its settings, as a place in `LinkState.links`."""
    replies: int
    """The requests that its sender has answered."""
    backward_loss: float
    """The chance that the next request is lost. Requests travel against the edge."""
    forward_loss: float
    """The chance that the next reply or push is lost."""
    is_cut: bool


class LinkState(NamedTuple):
    """All that the network loop keeps, besides the run state and the queue of timers."""

    traffic: Table
    """It has one record."""
    hosts: Table
    """It has a record for each player."""
    pending: Indices
    """The exchanges whose replies each player waits for: the first `Host.waiting` of its row."""
    edges: Table
    """In the order of `RunState.edges`."""
    links: Table
    """The scenario's default link, and those that override it."""
    out_edges: Indices
    """The edges, in the order of their senders."""
    link_streams: Streams
    """Each player's random numbers for the loss, duplication and delay of what it sends."""
    noise_streams: Streams
    """Each player's random numbers for the noise on what it receives."""


def new_link_state(plan: Plan) -> LinkState:
    """The network at the start of a run, before any fault."""
    scenario = plan.scenario
    graph, conditions, seed = scenario.graph, scenario.conditions, scenario.spec.run.seed
    if scenario.spec.algorithm.traits.only_pushes:
        mode, most_receivers = BROADCASTS, graph.outdegree.max()
    else:
        mode, most_receivers = PULLS if scenario.recipe.pulls_once else PUSHES, 1
    traffic = table(1, Traffic)
    traffic.mode = mode
    traffic.timeout, traffic.is_sequential = conditions.timeout, conditions.sequential
    traffic.room = _SPARE_ROOM + 2 * most_receivers  # a link may duplicate each message
    hosts = table(len(graph), Host)
    hosts.first_out, hosts.outdegree = graph.by_sender[1][:-1], graph.outdegree
    links, edges = _links_and_edges(plan)
    # Without noise no stream is used, and one is enough to give the array its type.
    noisy = graph.names if conditions.noise_level else graph.names[:1]
    return LinkState(
        traffic=traffic,
        hosts=hosts,
        pending=np.zeros((len(graph), MAX_PENDING if mode == PULLS else 0), int),
        edges=edges,
        links=links,
        out_edges=graph.by_sender[0],
        link_streams=new_streams(seed, map(links_stream, graph.names)),
        noise_streams=new_streams(seed, (noise_stream(name, 0) for name in noisy)),
    )


def _links_and_edges(plan: Plan) -> tuple[Table, Table]:
    graph, conditions = plan.scenario.graph, plan.scenario.conditions
    listed = [conditions.link, *conditions.overrides.values()]
    places = {link: place for place, link in enumerate(listed)}
    links = table(len(listed), Link)
    for link, place in places.items():
        latency = link.latency if link.jitter else round(link.latency, _DELAY_DIGITS)
        losses = link.loss, *link.odds
        links[place] = latency, link.jitter, link.duplicate, *losses, link.noise, link.quantum
    edges = table(len(graph.senders), EdgeLink)
    edges.link = places[conditions.link]
    for (sender, receiver), link in conditions.overrides.items():
        edges.link[graph.edge(graph.index[sender], graph.index[receiver])] = places[link]
    edges.backward_loss = edges.forward_loss = links.loss[edges.link]
    return links, edges


@inlined
def set_next_wake(
    run_state: RunState, link_state: LinkState, queue: Queue, draws: DrawBlock
) -> None:
    """Set the timer of the next wake in `draws`, counting its pause from now."""
    who, gaps, picks = draws
    drawn = run_state.status[0].drawn
    run_state.status[0].drawn += 1
    wake = post(queue, link_state.traffic[0].now + gaps[drawn], WAKE, who[drawn], 0)
    wake.draw = picks[drawn]


@inlined
def await_reply(link_state: LinkState, queue: Queue, player: int, exchange: int) -> None:
    """Note that the player waits for a reply, and set its timeout, which is never cancelled."""
    host, traffic = link_state.hosts[player], link_state.traffic[0]
    link_state.pending[player, host.waiting] = exchange
    host.waiting += 1
    post(queue, traffic.now + traffic.timeout, TIMEOUT, player, exchange)


@inlined
def find_pending(link_state: LinkState, player: int, exchange: int) -> int:
    """The place of an exchange among those that the player waits for, or -1."""
    for place in range(link_state.hosts[player].waiting):
        if link_state.pending[player, place] == exchange:
            return place
    return -1


@inlined
def stop_waiting(link_state: LinkState, player: int, exchange: int) -> bool:
    """End the player's wait for an exchange, and return whether it was waiting."""
    place, host = find_pending(link_state, player, exchange), link_state.hosts[player]
    if place >= 0:
        host.waiting -= 1
        link_state.pending[player, place] = link_state.pending[player, host.waiting]
    return place >= 0


@inlined
def draw_arrivals(
    link_state: LinkState, edge: int, origin: int, kind: int
) -> tuple[int, float, float]:
    """Decide what the link does to a message that the player `origin` sends now.

    Returns how many copies arrive (0, 1 or 2), and the times of the first and the second. Unless
    the edge is cut, four numbers are drawn whatever comes of them, as on the tasks.
    """
    edge_link, traffic = link_state.edges[edge], link_state.traffic[0]
    if edge_link.is_cut:
        traffic.cut += 1
        return 0, 0.0, 0.0
    link, streams = link_state.links[edge_link.link], link_state.link_streams
    loss = edge_link.backward_loss if kind == REQUEST else edge_link.forward_loss
    is_lost = uniform(streams, origin) < loss
    copies = 2 if uniform(streams, origin) < link.duplicate else 1
    first, second = uniform(streams, origin), uniform(streams, origin)
    next_loss = link.loss_after_loss if is_lost else link.loss_after_pass
    if kind == REQUEST:
        edge_link.backward_loss = next_loss
    else:
        edge_link.forward_loss = next_loss
    if is_lost:
        traffic.loss += 1
        return 0, 0.0, 0.0
    traffic.duplicates += copies - 1
    return copies, traffic.now + _delay(link, first), traffic.now + _delay(link, second)


@inlined
def _delay(link: Any, draw: float) -> Any:
    if not link.jitter:
        return link.latency
    delay = max(link.latency + link.jitter * (2 * draw - 1), 0.0)
    return np.rint(delay * _DELAY_SCALE) / _DELAY_SCALE


@inlined
def apply_lie(host: Any, body: Array, floats: int) -> None:
    """Change the body of a message in place, if its sender, whose record is `host`, lies."""
    if host.lie != HONEST:
        for k in range(floats):
            body[k] = host.lie_amount if host.lie == SENDS_VALUE else body[k] + host.lie_amount


@tight
def add_noise(link: Any, streams: Streams, receiver: int, body: Array, floats: int) -> None:
    """Add the link's Gaussian noise to a body in place, and round it to the link's quantum."""
    for k in range(floats):
        if link.noise:
            first = uniform(streams, receiver)
            body[k] += link.noise * normal(first, uniform(streams, receiver))
        if link.quantum:
            body[k] = rounded(body[k], link.quantum)


@inlined
def note_staleness(traffic: Any, behind: int, age: float) -> None:
    """Count a message that is used `age` seconds, and `behind` changes of its sender, late."""
    traffic.applied += 1
    traffic.stale += behind > 0
    traffic.behind += behind
    traffic.most_behind = max(traffic.most_behind, behind)
    traffic.age += age
    traffic.most_age = max(traffic.most_age, age)
