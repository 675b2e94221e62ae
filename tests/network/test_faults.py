"""Independent clocks, bad links, and the timeline of faults."""

import contextlib
import itertools
import shutil
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from simulate import simulate
from support import (
    CASES,
    EXPECTED,
    SOCIAL_MEDIA,
    cli,
    distance,
    launch,
    records,
    verdicts,
    write_records,
)

import nashnet
from nashnet.agents.pulling import PullingPlayer
from nashnet.algorithms import gossip
from nashnet.spec.loader import load

ROUGH = {
    "clock.mode": "poisson",
    "links": {"loss": 0.3, "duplicate": 0.05, "latency": 2, "jitter": 1},
}


def run(scenario="social-media", events=None, **sections):
    fixed = {"run": {"max_events": events, "tolerance": 0, "reference": False}} if events else {}
    return nashnet.run(scenario, overrides={"clock.mode": "poisson", **fixed, **sections})


def fault(kind, at, until=None, **targets):
    return {"kind": kind, "at": at, "until": until, **targets}


@pytest.mark.slow
@pytest.mark.parametrize("mixing", ["average", "newest"])
@pytest.mark.parametrize("case", ["social-media", "cournot-5", "rotation-2"])
def test_a_rough_network_with_a_cut_and_a_crash_still_gets_there(case, mixing):
    scenario = case if case == "social-media" else CASES / f"{case}.toml"
    graph = load(scenario).graph
    edge = [graph.names[graph.senders[0]], graph.names[graph.receivers[0]]]
    faults = [fault("cut", 20, 120, edges=[edge]), fault("crash", 300, 400, players=edge[:1])]
    result = run(scenario, **ROUGH, faults=faults, algorithm={"mixing": mixing})
    assert result.ok
    assert distance(result.actions, EXPECTED.get(case, {}).get("actions", SOCIAL_MEDIA)) < 1e-4
    network = result.summary["network"]
    assert network["lost"].keys() == {"loss", "cut", "crash"}
    assert (network["restarts"], network["staleness"]["max_versions"] > 1) == (1, True)
    assert verdicts(result)["contraction"] == "not-applicable"
    assert result.checks["contraction"]["mean_ratio"] > 0
    assert nashnet.verify(result.folder).summary == {**result.summary, "reference": None}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_faults_heal_and_the_run_converges(seed):
    assert sum(simulate(seed).summary["network"]["faults"].values()) > 0


@pytest.mark.slow
def test_a_run_that_rounding_has_frozen_does_not_blame_its_full_queues():
    summary = simulate(127, algorithm="gradient-play", narrow=True).summary
    assert (summary["reason"], summary["diagnosis"]["cause"]) == ("frozen", "noise")
    assert summary["network"]["lost"]["queue"] > summary["messages"]["sent"] / 10


@pytest.mark.slow
def test_a_users_class_recovers_from_random_faults_on_narrow_links():
    assert simulate(8, algorithm="own", narrow=True).summary["network"]["lost"]["queue"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lossy-wireless", "partition", "crash"])
def test_the_same_seed_gives_the_same_bytes_with_faults(name):
    here = nashnet.run(name)
    assert here.ok
    launch("run", here.folder, "--out", "again").communicate()
    assert Path("again/events.jsonl").read_bytes() == (here.folder / "events.jsonl").read_bytes()


def test_each_player_wakes_at_its_own_rate_and_faults_do_not_reshuffle_the_wakes():
    rates = {"clock.rate": [1, 2, 4, 1, 8], "links.latency": 0.1}
    calm = records(run(events=4000, **rates).folder, "wake")
    for name, rate in zip("12345", rates["clock.rate"], strict=True):
        gaps = np.diff([r["t"] for r in calm if r["player"] == name])
        assert (gaps.mean(), gaps.std()) == pytest.approx((1 / rate, 1 / rate), rel=0.2)
    rough = run(events=300, **rates, faults=[fault("cut", 1, 9, edges=[[4, 1]])]).folder
    key = lambda r: (r["t"], r["player"], r["sender"])  # noqa: E731
    assert list(map(key, records(rough, "wake")[:300])) == list(map(key, calm[:300]))


def test_stale_replies_are_mixed_as_they_were_sent():
    """A rebuild that keeps every version of every row, with no use for reply records."""
    costs = np.array([2, 4, 8, 10, 14, 16])
    crash = [fault("crash", 30, 60, players=[2])]
    result = run("cournot", 1500, **ROUGH, faults=crash, algorithm={"step": 0.1})
    history, behind = {}, []
    for r in records(result.folder):
        if r["event"] == "init":
            history[r["player"]] = [np.array(r["row"])]
        elif r["event"] == "restart":
            history[r["player"]] = history[r["player"]][:1]
        elif r["event"] == "update":
            mine, theirs, own = history[r["player"]], history[r["sender"]], int(r["player"]) - 1
            row = (mine[-1] + theirs[r["sender_version"]]) / 2
            row[own] = mine[-1][own]
            row[own] = np.clip(row[own] - 0.1 * (costs[own] - 100 + row.sum() + row[own]), 0, 100)
            behind.append(len(theirs) - 1 - r["sender_version"])
            mine.append(row)
    assert result.estimates == pytest.approx(np.array([rows[-1] for rows in history.values()]))
    stale = result.summary["network"]["staleness"]
    assert (stale["mean_versions"], stale["max_versions"]) == (np.mean(behind), max(behind))


def test_links_lose_delay_and_duplicate_as_told_and_no_reply_is_applied_twice():
    links = {"loss": 0.2, "duplicate": 0.3, "latency": 1, "jitter": 0.5}
    result = run(events=3000, links=links)
    log, messages = records(result.folder), result.summary["messages"]
    assert messages["lost"] / messages["sent"] == pytest.approx(0.2, abs=0.02)
    passed = messages["sent"] - messages["lost"]
    assert messages["duplicated"] / passed == pytest.approx(0.3, abs=0.02)
    assert 0 <= passed + messages["duplicated"] - messages["delivered"] < 40  # still on their way
    woke = {r["exchange"]: r["t"] for r in log if r["event"] == "wake"}
    delays = [r["t"] - woke[r["exchange"]] for r in log if r["event"] == "reply"]
    assert (min(delays), np.mean(delays), max(delays)) == pytest.approx((0.5, 1, 1.5), abs=0.02)
    applied = [r["exchange"] for r in log if r["event"] == "update" and r["player"] == "5"]
    assert len(set(applied)) == len(applied)
    assert applied != sorted(applied)
    assert result.summary["network"]["discarded"] > 1000


def test_a_player_that_applies_a_duplicate_is_caught(monkeypatch):
    honest = PullingPlayer._hear

    def forgetful(self, reply):
        self._pending[reply.exchange] = reply.sender
        honest(self, reply)

    monkeypatch.setattr(PullingPlayer, "_hear", forgetful)
    result = run(links={"duplicate": 0.5})
    assert "applied or given up already" in result.checks["replay"]["reason"]


@pytest.mark.slow
@pytest.mark.parametrize(("burst", "length"), [(None, 1 / 0.7), (6, 6)])
def test_bursts_on_one_edge_have_their_length_and_their_share(burst, length):
    links = {"override": [{"edges": [[4, 1]], "loss": 0.3, "burst": burst}]}
    log = records(run(events=15_000, links=links).folder)
    drops = [r for r in log if r["event"] == "drop"]
    assert {(r["sender"], r["player"]) for r in drops} == {("4", "1")}
    lost = {r["exchange"] for r in drops if r["message"] == "request"}
    fates = [r["exchange"] in lost for r in log if r["event"] == "wake" and r["player"] == "1"]
    runs = [len(list(group)) for is_lost, group in itertools.groupby(fates) if is_lost]
    assert (np.mean(fates), np.mean(runs)) == pytest.approx((0.3, length), rel=0.2)


def edges_used(folder, start, end):
    updates = records(folder, "update")
    return {(int(r["sender"]), int(r["player"])) for r in updates if start < r["t"] < end}


def test_a_cut_is_one_way_and_a_partition_is_both():
    ring = {(a, a % 6 + 1) for a in range(1, 7)} | {(a % 6 + 1, a) for a in range(1, 7)}
    faults = [fault("cut", 0, 50, edges=[[1, 2]]), fault("partition", 50, 100, groups=[[1, 2]])]
    folder = run("partition", faults=faults).folder
    assert ring - edges_used(folder, 0, 50) == {(1, 2)}
    assert ring - edges_used(folder, 50, 100) == {(2, 3), (3, 2), (6, 1), (1, 6)}
    assert edges_used(folder, 100, 150) == ring


@pytest.mark.parametrize("mode", ["poisson", "sequential"])
def test_a_pause_keeps_the_state_and_a_bounded_queue_and_a_crash_loses_it(mode):
    faults = [fault("pause", 20, 2000, players=[4]), fault("crash", 2050, 2060, players=[4])]
    result = run(faults=faults, clock={"mode": mode}, links={"latency": 0.3})
    log = records(result.folder)
    assert result.ok
    assert sum(r["event"] == "reply" and r["t"] == 2000 for r in log) in range(250, 257)
    assert result.summary["network"]["lost"]["overflow"] > 0
    mine = [r for r in log if r["event"] == "update" and r["player"] == "4"]
    assert not any(20 < r["t"] < 2000 or 2050 < r["t"] < 2060 for r in mine)
    before = sum(r["t"] < 2050 for r in mine)
    versions = [*range(1, before + 1), *range(1, len(mine) - before + 1)]
    assert [r["version"] for r in mine] == versions


def test_a_player_waits_for_only_so_many_replies():
    result = run(events=500, links={"latency": 200})
    waiting, most = Counter(), 0
    for r in records(result.folder):
        waiting[r.get("player")] += {"wake": 1, "update": -1, "timeout": -1}.get(r["event"], 0)
        most = max(most, *waiting.values())
    assert most == 64
    assert result.summary["network"]["skipped_wakes"] > 0
    assert verdicts(result)["schedule"] != "violated"


def test_a_restarted_player_outranks_its_old_values(monkeypatch):
    def echo():
        """A run that ends soon after a restart, and how wrong player 1 then is about it."""
        crash = [fault("crash", 500, 501, players=[4])]
        limit = {"max_time": 506, "tolerance": 0}
        result = run(faults=crash, algorithm={"mixing": "newest", "step": 0.001}, run=limit)
        return result, abs(result.estimates[0, 3] - result.x[3])

    result, error = echo()
    assert verdicts(result)["replay"] == "holds"
    assert error < 0.01
    monkeypatch.setattr(gossip, "LIFE", 0)
    assert verdicts(echo()[0])["replay"] == "violated"


@pytest.mark.slow
def test_no_convergence_before_the_timeline_has_ended():
    late = [fault("cut", 3600, 3601, edges=[[4, 1]])]
    assert run(faults=late).summary["time"] > 3601
    early = run(faults=late, run={"max_events": 5000})
    assert (early.residual < 1e-6, early.converged) == (True, False)
    assert "timeline of faults had not ended" in str(early)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["poisson", "sequential"])
@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"faults": [fault("cut", 5, edges=[[4, 1]])]}, "1 is cut off from 2, 3, 4"),
        ({"faults": [fault("crash", 900, players=[1])]}, "1 is cut off from 2, 3, 4"),
        ({"faults": [fault("crash", 0, players=[1, 2, 3, 4, 5])]}, "5 is cut off from 1, 2, 3, 4"),
        ({"links": {"loss": 1}}, "2 is cut off from 1, 3, 4"),
        ({"links": {"latency": 2, "timeout": 3}}, "2 is cut off from 1, 3, 4"),
        ({"links": {"loss": 0.99999}}, "no reply got through"),
    ],
)
def test_a_run_that_can_never_converge_ends_and_says_why(sections, words, mode):
    result = run(**sections, clock={"mode": mode})
    assert not result.converged
    assert words in str(result)
    assert nashnet.verify(result.folder).ok


def test_a_permanent_cut_that_leaves_a_way_round_is_survived():
    assert run("partition", faults=[fault("cut", 5, edges=[[1, 2]])]).ok


@pytest.mark.parametrize(
    ("mode", "links", "verdict"),
    [
        ("poisson", {}, "holds"),
        ("sequential", {"latency": 1, "jitter": 1, "duplicate": 0.5}, "holds"),
        ("poisson", {"latency": 1}, "not-applicable"),
        ("sequential", {"loss": 0.1}, "not-applicable"),
    ],
)
def test_the_lemma_is_judged_only_where_its_premises_hold(mode, links, verdict):
    assert verdicts(run(clock={"mode": mode}, links=links))["contraction"] == verdict


@pytest.fixture(scope="module")
def lossy_crash(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("lossy-crash")):
        return run("crash", links={"loss": 0.2}).folder.resolve()


@pytest.mark.parametrize("kind", ["wake", "reply", "timeout", "drop", "fault", "heal", "restart"])
def test_a_log_with_a_kind_of_record_taken_out_is_caught(lossy_crash, kind):
    folder = shutil.copytree(lossy_crash, Path("run"))
    kept = [r for r in records(folder) if r["event"] != kind]
    write_records(folder, [{**r, "n": n} for n, r in enumerate(kept, 1)])
    assert verdicts(nashnet.verify(folder))["replay"] == "violated"


def test_real_time_makes_the_same_updates_no_earlier_than_the_wall_clock_allows():
    sections = {"links": {"latency": 0.01, "loss": 0.1, "timeout": 0.1}, "clock.rate": 50}
    started = time.monotonic()
    real = run(events=100, **sections, **{"clock.time": "real"})
    assert time.monotonic() - started > real.summary["time"] > 0.3
    assert real.actions == run(events=100, **sections).actions


def test_real_time_reports_that_it_lags():
    def slow(count, action, gradient):
        time.sleep(0.05)
        return 0.1

    result = run(events=20, clock={"time": "real", "rate": 1000}, algorithm={"step": slow})
    assert result.summary["network"]["lag"] > 0.5
    assert "lagged the wall clock" in str(result)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("links.loss=30", "0.3 for 30%"),
        ("links.latency=-1", "number of seconds"),
        ("links={loss=0.9, burst=2}", "Raise burst above 9"),
        ("links.override=[{edges=[[1, 4]], loss=1}]", "There is one the other way"),
        ('faults=[{kind="crash", players=[9]}]', "faults[1]: there is no player '9'"),
        ('faults=[{kind="cut", players=[1]}]', "given by `edges` alone"),
        ('faults=[{kind="pause", players=[1], at=5, until=2}]', "must come after"),
        ('faults=[{kind="pause", players=[1], until=inf}]', "never ends"),
        ('faults=[{kind="partition", groups=[[1, 2], [2]]}]', "two groups"),
        ('faults={kind="crash"}', "[[faults]]"),
    ],
)
def test_a_bad_link_or_fault_gets_a_message(setting, words):
    outcome = cli("run", "social-media", "--set", setting)
    assert (outcome.exit_code, words in outcome.stderr) == (2, True), outcome.stderr
