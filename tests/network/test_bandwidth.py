"""Links with a bandwidth and a queue, against a small model that counts in exact fractions."""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from simulate import simulate
from support import records, verdicts, write_records

import nashnet
from nashnet.agents.host import Host
from nashnet.network.bandwidth import DEFAULT_QUEUE, Transmitter
from nashnet.network.links import Conditions, rounded_delay

MARKET = {
    "game": {"kind": "cournot"},
    "network": {"generator": "ring", "players": 4, "undirected": True},
    "clock": {"mode": "poisson"},
}
ROW = 4 * 64
"""The bits of one player's estimates in that market."""

ROUGH = {"bandwidth": 150, "queue": 1, "loss": 0.2, "duplicate": 0.2, "latency": 0.3, "jitter": 0.3}
FAULTS = [
    {"kind": "cut", "edges": [[1, 2], [2, 3]], "at": 5, "until": 15},
    {"kind": "crash", "players": [3], "at": 20, "until": 25},
    {"kind": "pause", "players": [1], "at": 30, "until": 40},
    {"kind": "lie", "players": [2], "bias": 1, "at": 10, "until": 30},
]


class Bursts(nashnet.Algorithm):
    """It pushes a burst at each wake, with the sizes that it is given. A 0 declares none."""

    def start(self, sizes=(0,)):
        self.sizes = sizes

    def wake(self):
        for bits in self.sizes:
            self.push(self.estimates, bits=bits or None)
        self.move(self.action)

    def hear(self, sender, message):
        pass


class Heavy(nashnet.Algorithm):
    """It pulls, and declares its replies to be far larger than their numbers."""

    def wake(self):
        self.pull()

    def answer(self, receiver):
        return self.reply(self.estimates, bits=3 * ROW)

    def hear(self, sender, message):
        self.move(self.action)


def run(links, events=200, *, own=None, processes=None, **sections):
    fixed = {"run": {"max_events": events, "tolerance": 0, "reference": False}}
    overrides = {"links": links, **fixed, **({"algorithm": own} if own else {}), **sections}
    return nashnet.run(MARKET, overrides=overrides, processes=processes)


def bursts(links, sizes):
    return run(
        links, 40, own=Bursts, **{"algorithm.parameters.sizes": sizes, "clock.mode": "rounds"}
    )


def served(offers, bandwidth, queue):
    """When each (time, bits) has been sent, or None if it found no room. It is slow and exact."""
    ends = []
    for time, bits in offers:
        ahead = [end for end in ends if end is not None and end > time]
        end = max([time, *ahead]) + Fraction(bits) / Fraction(bandwidth)
        ends.append(end if len(ahead) <= queue else None)
    return ends


def assert_follows_the_model(log, bandwidth, queue, latency, size=None):
    """Hold a log without jitter, copies or faults to `served`. Returns the count of each fate."""
    sent, fates, seen = defaultdict(list), {}, Counter()
    for r in log:
        key = r.get("sender"), r.get("player"), r.get("exchange")
        if r.get("message") == "request":
            continue
        if r["event"] in ("send", "reply"):
            bits = size or r.get("bits", 64 * r["numbers"])
            sent[key[:2]].append((key, Fraction(round(r["t"] * 1e6), 10**6), bits))
        elif r["event"] in ("receive", "update", "discard", "drop"):
            fates[key] = r.get("cause", r["t"])
    for messages in sent.values():
        ends = served([message[1:] for message in messages], bandwidth, queue)
        for (key, _, _), end in zip(messages, ends, strict=True):
            fate = fates.get(key)
            assert (fate == "queue") == (end is None) or key == messages[-1][0]
            if isinstance(fate, float):
                assert -1e-9 < fate - (end + latency) < 1.001e-6
            elif fate is None and end is not None:
                assert end + latency > log[-1]["t"] - 1e-6 or key == messages[-1][0]
            seen["arrived" if isinstance(fate, float) else fate] += 1
    return seen


@pytest.mark.parametrize("bandwidth", [0.125, 3, 9600, 7_000_000, 3 * 10**9])
@pytest.mark.parametrize("queue", [0, 1, 5])
def test_a_transmitter_follows_the_model(bandwidth, queue):
    rng = np.random.default_rng(queue)
    gaps = rng.exponential(2000 / bandwidth, 300) * rng.integers(0, 3, 300)
    times = [Fraction(int(t * 1e6), 10**6) for t in gaps.cumsum()]
    offers = list(zip(times, (100 * rng.integers(0, 50, 300)).tolist(), strict=True))
    transmitter, ends = Transmitter(bandwidth, queue), served(offers, bandwidth, queue)
    for (time, bits), end in zip(offers, ends, strict=True):
        wait = transmitter.take(float(time), bits)
        assert (wait is None) == (end is None)
        assert end is None or -2e-9 < wait - (end - time) < 1.001e-6
    assert None in ends


def test_the_rate_does_not_drift_where_a_message_takes_a_third_of_a_microsecond():
    transmitter = Transmitter(3e6, 10**6)
    assert [transmitter.take(0.7, 1) for _ in range(30_000)][-1] == 0.01


def test_a_link_that_is_used_at_exactly_its_rate_drops_nothing():
    transmitter, now = Transmitter(640, 0), 0.0
    for _ in range(5000):
        assert transmitter.take(now, 64) == 0.1
        now += 0.1


def test_the_quick_rounding_is_pythons():
    rng = np.random.default_rng(0)
    ties = (rng.integers(10**9, size=5000) + 0.5) / 1e6
    for x in (*(10 ** rng.uniform(-8, 12, 5000)).tolist(), *ties.tolist(), -1.0, 0.0):
        assert rounded_delay(x) == round(max(x, 0.0), 6)


def test_instant_links_give_the_same_log_without_their_draws(monkeypatch):
    def log():
        result = run({}, own=Bursts, **{"clock.mode": "rounds"})
        return Path(result.folder, "events.jsonl").read_bytes()

    with monkeypatch.context() as patch:
        patch.delattr(Host, "_send")
        quick = log()
    monkeypatch.setattr(Conditions, "is_instant", False)
    monkeypatch.delattr(Host, "_send_at_once")
    assert log() == quick


@pytest.mark.parametrize(
    ("algorithm", "size"),
    [
        ({}, ROW),
        ({"mixing": "newest"}, 2 * ROW),
        ({"exchange": "push"}, None),
        ({"name": "gradient-play"}, None),
        ({"name": "tracking"}, None),
    ],
    ids=str,
)
def test_a_lossy_run_follows_the_model(algorithm, size):
    links = {"bandwidth": 100, "queue": 1, "latency": 0.25, "loss": 0.2}
    result = run(links, algorithm=algorithm)
    seen = assert_follows_the_model(records(result.folder), 100, 1, 0.25, size)
    assert min(seen["arrived"], seen["queue"], seen["loss"]) > 5
    assert "violated" not in verdicts(result).values()


def test_a_smaller_message_comes_sooner_and_only_the_given_edge_is_slow():
    for bits, seconds in ((8, 0.008), (0, 0.256), (900, 0.9)):
        links = {"override": [{"edges": [[1, 2]], "bandwidth": 1000}]}
        log = records(bursts(links, [bits]).folder)
        late = defaultdict(set)
        for r in log:
            if r["event"] == "receive":
                late[r["sender"], r["player"]].add(round(r["t"] % 1, 6))
        assert late.pop(("1", "2")) == {seconds}
        assert list(late.values()) == [{0}] * 7


@pytest.mark.parametrize("queue", [0, 3])
def test_a_flood_is_dropped(queue):
    result = bursts({"bandwidth": 1000, "queue": queue}, [50] * 10)
    log = records(result.folder)
    assert assert_follows_the_model(log, 1000, queue, 0)["queue"]
    first_round = Counter(r["event"] for r in log if r["t"] < 2)
    assert (first_round["receive"], first_round["drop"]) == (8 * (queue + 1), 8 * (9 - queue))
    assert result.summary["network"]["lost"].keys() == {"queue"}
    assert nashnet.verify(result.folder, allow_python=True).ok


def test_with_no_queue_given_a_flood_is_still_bounded():
    transmitter = Transmitter(1, None)
    assert sum(transmitter.take(0, 1) is not None for _ in range(5000)) == 1 + DEFAULT_QUEUE


@pytest.mark.parametrize("own", [None, Heavy])
@pytest.mark.parametrize("mode", ["poisson", "sequential"])
def test_by_default_no_pull_times_out_because_its_link_is_slow(own, mode):
    result = run({"bandwidth": 20}, own=own, **{"clock.mode": mode})
    assert (result.events, result.summary["network"]["timeouts"]) == (200, 0)
    assert result.summary["network"]["staleness"]["mean_seconds"] >= ROW / 20 - 1e-6


def test_a_timeout_that_no_reply_can_beat_cuts_its_player_off():
    slow = {"edges": [[1, 2], [3, 2]], "bandwidth": ROW}
    result = run({"timeout": 0.9, "override": [slow]}, 10_000)
    assert result.summary["network"]["cut_off"] == [{"players": ["2"], "from": ["1", "3", "4"]}]
    assert not run({"timeout": 1.1, "override": [slow]}).summary["network"]["cut_off"]


@pytest.mark.slow
def test_the_lemma_is_judged_only_where_its_premises_hold():
    def lemma(links, mode):
        found = verdicts(run(links, 1500, **{"clock.mode": mode}))
        return found["contraction"], found["perturbed_contraction"]

    assert lemma({"bandwidth": 1000}, "sequential") == ("holds", "holds")
    assert lemma({"bandwidth": 1000}, "poisson") == ("not-applicable", "holds")
    assert set(lemma({"bandwidth": 200, "queue": 0}, "poisson")) == {"not-applicable"}
    assert set(lemma({"bandwidth": 400, "timeout": 1}, "poisson")) == {"not-applicable"}


REPLAYED = [{}, {"mixing": "newest"}, {"exchange": "push"}, {"name": "proximal"}]


@pytest.mark.parametrize("algorithm", REPLAYED, ids=str)
@pytest.mark.parametrize("more", [{}, {"timeout": 3}], ids=str)
def test_the_replay_holds_under_copies_and_faults(algorithm, more):
    if more and algorithm.get("exchange"):
        more = {"queue": 0}
    network = {"game": {"kind": "quadratic", "coupling": "neighbours"}, "network.players": 5}
    result = run(ROUGH | {"bandwidth": 80} | more, algorithm=algorithm, faults=FAULTS, **network)
    assert result.summary["network"]["lost"].keys() >= {"queue", "loss", "cut"}
    assert nashnet.verify(result.folder).ok


@pytest.mark.parametrize("algorithm", REPLAYED, ids=str)
@pytest.mark.parametrize("edit", ["arrival", "cause"])
def test_an_edited_arrival_or_drop_is_found_at_its_line(algorithm, edit):
    folder = run(ROUGH, 100, algorithm=algorithm).folder
    log = records(folder)
    if edit == "cause":
        record = next(r for r in log if r.get("cause") == "queue")
        record["cause"] = "loss"
    else:
        arrivals = (r for r in log if r["event"] in ("receive", "update") and r.get("sender"))
        record = next(r for r in arrivals if r.get("message") != "request")
        record["t"] -= 1e-6
    write_records(folder, log)
    wrong = nashnet.verify(folder).checks["replay"]["first_wrong"]
    assert wrong["line"] == record["n"]
    assert "with this seed and these links" in wrong["problem"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"links.bandwidth": 0}, "links.bandwidth: 0 is not allowed. Give bits a second"),
        ({"links.bandwidth": "9600 baud"}, "Give bits a second"),
        ({"links.bandwidth": math.inf}, "must be finite"),
        ({"links": {"bandwidth": 1, "queue": -1}}, "a whole number from 0"),
        ({"links": {"bandwidth": 1, "queue": 1.5}}, "a whole number from 0"),
        ({"links.queue": 0}, "links.queue: without a bandwidth"),
        ({"links.override": [{"edges": [[1, 2]], "queue": 2}]}, r"override\[1\].queue: without"),
        (
            {"links.bandwidth": 1, "run": {"engine": "compiled", "log": "summary"}},
            "the compiled engine cannot do links.bandwidth",
        ),
    ],
)
def test_bad_values_are_refused(overrides, words):
    with pytest.raises(nashnet.InputError, match=words):
        nashnet.run(MARKET, overrides=overrides)


def test_a_queue_and_its_bandwidth_may_be_given_apart():
    edge = {"edges": [[1, 2]]}
    for links in (
        {"queue": 0, "override": [edge | {"bandwidth": 50}]},
        {"override": [edge | {"queue": 0}, edge | {"bandwidth": 50}]},
    ):
        drops = records(run(links, 100).folder, "drop")
        assert {(r["sender"], r["player"], r["cause"]) for r in drops} == {("1", "2", "queue")}


@pytest.mark.slow
def test_in_a_sweep_a_wider_link_converges_sooner():
    overrides = {"clock.mode": "sequential", "run.tolerance": 1e-3}
    grid = {"links.bandwidth": [ROW / 10, ROW * 10]}
    narrow, wide = nashnet.sweep(MARKET, seeds=1, grid=grid, overrides=overrides, workers=1).rows
    assert narrow["converged"]
    assert narrow["events"] == wide["events"]
    assert narrow["time"] - wide["time"] == pytest.approx(9.9 * wide["events"])


@pytest.mark.slow
@pytest.mark.parametrize("own", [None, Heavy])
def test_over_processes_the_log_is_the_same(own):
    spread, single = (run(ROUGH, 120, own=own, processes=n, faults=FAULTS) for n in (2, None))
    assert spread.summary["network"]["lost"]["queue"]
    assert records(spread.folder)[1:-1] == records(single.folder)[1:-1]


@pytest.mark.slow
@pytest.mark.parametrize("processes", [None, 2])
def test_in_real_time_no_edge_beats_its_bandwidth(processes):
    clock = {"mode": "poisson", "time": "real", "rate": 60}
    result = run({"bandwidth": 10 * ROW, "queue": 2}, 120, processes=processes, clock=clock)
    assert result.summary["network"]["lost"]["queue"]
    updates = records(result.folder, "update")
    carried = Counter((r["sender"], r["player"]) for r in updates)
    assert max(carried.values()) <= 10 * updates[-1]["t"]
    assert nashnet.verify(result.folder).ok


@pytest.mark.slow
def test_a_simulation_with_narrow_links():
    assert simulate(1, algorithm="push", narrow=True).summary["network"]["lost"]["queue"]
