"""What the host, the links and the clock keep, and what they do to a letter.

numpy's PCG64 over a table, since compiled code cannot hold a generator for each player.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from nashnet.engines.compiled.jit import Table, inlined, table, tight
from nashnet.engines.compiled.run_state import Draws, RunState
from nashnet.engines.compiled.timers import ALARM, REQUEST, WAKE, Queue, post
from nashnet.games.actions import Array, Indices
from nashnet.network.links import links_stream
from nashnet.network.messages import MAX_PENDING
from nashnet.network.noise import noise_stream, normal, rounded
from nashnet.network.randomness import stream
from nashnet.planning.plan import Plan

_HIGH, _LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
"""The halves of its multiplier."""
_MASK, _HALF, _SPARE, _TOP, _BITS = (np.uint64(n) for n in (2**32 - 1, 32, 11, 58, 63))


def states(seed: int, names: Iterable[str]) -> Any:
    """For each stream: the halves of its state, and of its increment."""
    found = (stream(seed, name).bit_generator.state["state"] for name in names)
    return np.array(
        [(*divmod(s["state"], 2**64), *divmod(s["inc"], 2**64)) for s in found], np.uint64
    )


@inlined
def _carry(first: Any, second: Any) -> Any:
    """The high half of their product."""
    a, b, c, d = first >> _HALF, first & _MASK, second >> _HALF, second & _MASK
    middle = a * d + (b * d >> _HALF)
    return a * c + (middle >> _HALF) + (b * c + (middle & _MASK) >> _HALF)


@inlined
def uniform(streams: Any, number: int) -> Any:
    """As `Generator.random` gives it."""
    high, low = streams[number, 0], streams[number, 1]
    high = high * _LOW + low * _HIGH + _carry(low, _LOW) + streams[number, 2]
    low = low * _LOW + streams[number, 3]
    high += np.uint64(low < streams[number, 3])
    streams[number, 0], streams[number, 1] = high, low
    mixed, turn = high ^ low, high >> _TOP
    return np.int64((mixed >> turn | mixed << (-turn & _BITS)) >> _SPARE) * 2.0**-53


inlined(normal)
inlined(rounded)

PULLS, PUSHES, BROADCASTS = range(3)
UP, PAUSED, CRASHED = range(3)
HONEST, VALUE, BIAS = range(3)
CAUSES = "crash", "cut", "loss", "overflow"
_COUNTS = "exchange awaited last_woken parked room pushes discards duplicates timeouts"


class LinkState(NamedTuple):
    tally: Table
    """One record."""
    hosts: Table
    """By player."""
    pending: Indices
    """[player, rank]: the exchanges that it waits for."""
    ways: Table
    """By edge."""
    links: Table
    out_edges: Indices
    fates: Any
    noises: Any


def new_link_state(plan: Plan) -> LinkState:
    scenario = plan.scenario
    graph, conditions, seed = scenario.graph, scenario.conditions, scenario.spec.run.seed
    tally = table(
        1,
        {
            int: f"mode {_COUNTS} {' '.join(CAUSES)} applied stale behind most_behind",
            float: "now timeout age most_age",
            bool: "is_sequential",
        },
    )
    if scenario.spec.algorithm.traits.only_pushes:
        tally.mode = BROADCASTS
    else:
        tally.mode = PULLS if scenario.recipe.pulls_once else PUSHES
    tally.timeout, tally.is_sequential = conditions.timeout, conditions.sequential
    tally.room = 4 + 2 * (graph.outdegree.max() if tally.mode == BROADCASTS else 1)
    hosts = table(
        len(graph), {int: "state latest waiting backlog first_out outdegree lie", float: "amount"}
    )
    hosts.first_out, hosts.outdegree = graph.by_sender[1][:-1], graph.outdegree
    kinds = {
        link: rank for rank, link in enumerate([conditions.link, *conditions.overrides.values()])
    }
    links = table(
        1 + len(conditions.overrides),
        {float: "latency jitter duplicate loss after_pass after_loss noise quantum"},
    )
    for link, rank in kinds.items():
        latency = link.latency if link.jitter else round(link.latency, 6)
        odds = link.loss, *link.odds
        links[rank] = latency, link.jitter, link.duplicate, *odds, link.noise, link.quantum
    ways = table(
        len(graph.senders), {int: "link replies", float: "loss_back loss_on", bool: "is_cut"}
    )
    ways.link = kinds[conditions.link]
    for ends, link in conditions.overrides.items():
        ways.link[graph.edge(*map(graph.index.__getitem__, ends))] = kinds[link]
    ways.loss_back = ways.loss_on = links.loss[ways.link]
    noisy = graph.names if conditions.noise_level else graph.names[:1]
    return LinkState(
        tally,
        hosts,
        np.zeros((len(graph), MAX_PENDING if tally.mode == PULLS else 0), int),
        ways,
        links,
        graph.by_sender[0],
        states(seed, map(links_stream, graph.names)),
        states(seed, (noise_stream(name, 0) for name in noisy)),
    )


@inlined
def set_next_wake(run_state: RunState, link_state: LinkState, queue: Queue, draws: Draws) -> None:
    drawn = run_state.status[0].drawn
    run_state.status[0].drawn += 1
    post(queue, link_state.tally[0].now + draws[1][drawn], WAKE, draws[0][drawn], 0).draw = draws[
        2
    ][drawn]


@inlined
def await_reply(link_state: LinkState, queue: Queue, player: int, exchange: int) -> None:
    host, tally = link_state.hosts[player], link_state.tally[0]
    link_state.pending[player, host.waiting] = exchange
    host.waiting += 1
    post(queue, tally.now + tally.timeout, ALARM, player, exchange)


@inlined
def rank_of(link_state: LinkState, player: int, exchange: int) -> int:
    """Among those that the player waits for, or -1."""
    for rank in range(link_state.hosts[player].waiting):
        if link_state.pending[player, rank] == exchange:
            return rank
    return -1


@inlined
def stop_waiting(link_state: LinkState, player: int, exchange: int) -> bool:
    """Whether it was waiting."""
    rank, host = rank_of(link_state, player, exchange), link_state.hosts[player]
    if rank >= 0:
        host.waiting -= 1
        link_state.pending[player, rank] = link_state.pending[player, host.waiting]
    return rank >= 0


@inlined
def _delay(link: Any, draw: float) -> Any:
    if not link.jitter:
        return link.latency
    return np.rint(max(link.latency + link.jitter * (2 * draw - 1), 0.0) * 1e6) / 1e6


@inlined
def fate(link_state: LinkState, edge: int, origin: int, kind: int) -> tuple[int, float, float]:
    """How many copies arrive, and when."""
    way, tally, fates = link_state.ways[edge], link_state.tally[0], link_state.fates
    if way.is_cut:
        tally.cut += 1
        return 0, 0.0, 0.0
    link = link_state.links[way.link]
    is_lost = uniform(fates, origin) < (way.loss_back if kind == REQUEST else way.loss_on)
    copies = 1 + (uniform(fates, origin) < link.duplicate)
    first, second = uniform(fates, origin), uniform(fates, origin)
    if kind == REQUEST:
        way.loss_back = link.after_loss if is_lost else link.after_pass
    else:
        way.loss_on = link.after_loss if is_lost else link.after_pass
    if is_lost:
        tally.loss += 1
        return 0, 0.0, 0.0
    tally.duplicates += copies - 1
    return copies, tally.now + _delay(link, first), tally.now + _delay(link, second)


@inlined
def falsify(host: Any, body: Array, floats: int) -> None:
    for k in range(floats if host.lie else 0):
        body[k] = host.amount if host.lie == VALUE else body[k] + host.amount


@tight
def blur(link: Any, noises: Any, player: int, body: Array, floats: int) -> None:
    for k in range(floats):
        if link.noise:
            first = uniform(noises, player)
            body[k] += link.noise * normal(first, uniform(noises, player))
        if link.quantum:
            body[k] = rounded(body[k], link.quantum)


@inlined
def note_staleness(tally: Any, behind: int, age: float) -> None:
    tally.applied += 1
    tally.stale += behind > 0
    tally.behind, tally.most_behind = tally.behind + behind, max(tally.most_behind, behind)
    tally.age, tally.most_age = tally.age + age, max(tally.most_age, age)
