"""The lemma on a rough network: its figures against the dense matrix form, and its power."""

import numpy as np
import pytest
import simulate
from dense import Dense
from rigged_clocks import favour_those_who_agree, stick
from support import cli, records, verdicts

import nashnet
from nashnet.agents import host

NAME = "perturbed_contraction"
EDGES = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 1)]
ROUGH = {"clock.mode": "poisson", "links.loss": 0.2, "links.latency": 0.4, "links.jitter": 0.3}
SHORT = {"run.reference": False, "run.tolerance": 0}


def market(**sections):
    return {"game": {"kind": "cournot"}, "network": {"edges": EDGES}, **sections}


def dense(edges=EDGES):
    return Dense([(j - 1, i - 1) for j, i in edges], [range(4)] * 4)


def lossy_gamma(form, through):
    """λ_max of E[WᵀPW], where an exchange that is lost has W = I."""
    mean = form.P.copy()
    for (i, j), chance in form.chance.items():
        mixed = form.P @ form.W(i, j)
        mean += chance * through(i, j) * (mixed.T @ mixed - form.P)
    return np.linalg.eigvalsh(mean)[-1]


def test_every_figure_is_that_of_the_matrix_form():
    links = {"override": [{"edges": [[1, 2]], "loss": 0.5}]}
    result = nashnet.run(market(links=links), overrides={**ROUGH, **SHORT, "run.max_events": 150})
    form, log, check = dense(), records(result.folder), result.checks[NAME]
    rows = np.array([r["row"] for r in log if r["event"] == "init"])

    def through(i, j):
        return 0.25 if (i, j) == (1, 0) else 0.64

    def change(i, heard):
        mixed = rows.copy()
        mixed[i] = (rows[i] + heard) / 2
        return np.square(form.P @ mixed.ravel()).sum() / np.square(form.P @ rows.ravel()).sum() - 1

    wakes, fresh, real, sent = [], 0, 0, {}
    for record in log:
        if record["event"] in ("wake", "reply", "update"):
            i, j = int(record["player"]) - 1, int(record["sender"]) - 1
        if record["event"] == "wake":
            wakes.append(through(i, j) * change(i, rows[j]))
        elif record["event"] == "reply":
            sent[record["exchange"]] = rows[j].copy()
        elif record["event"] == "update":
            fresh, real = fresh + change(i, rows[j]), real + change(i, sent[record["exchange"]])
            rows[i] = (rows[i] + sent[record["exchange"]]) / 2
            rows[i, i] = record["action"]
    assert (check["events_used"], check["share"]) == (len(wakes), 1)
    assert check["gamma"] == pytest.approx(lossy_gamma(form, through))
    assert check["mean_ratio"] == pytest.approx(1 + np.mean(wakes))
    assert check["achieved_ratio"] == pytest.approx(1 + real / len(wakes))
    assert check["added"] == pytest.approx(
        {"staleness": (real - fresh) / len(wakes), "noise": 0, "lies": 0}
    )
    assert abs(check["added"]["staleness"]) > 1e-4


def test_a_lasting_cut_has_a_constant_of_its_own():
    result = nashnet.run(market(faults=[{"kind": "cut", "edges": [[1, 3]]}]))
    check = result.checks[NAME]
    assert check["gamma"] == pytest.approx(lossy_gamma(dense(), lambda *ends: ends != (2, 0)))
    assert (check["verdict"], check["share"]) == ("holds", 1)


@pytest.mark.parametrize(
    ("scenario", "cause", "words"),
    [("crash", "down", "a player was down"), ("partition", "no_contraction", "γ was not below 1")],
)
def test_it_holds_around_a_fault_and_says_what_it_left_out(scenario, cause, words):
    result = nashnet.run(scenario)
    check, (fault,) = result.checks[NAME], records(result.folder, "fault")
    wakes, (heal,) = records(result.folder, "wake"), records(result.folder, "heal")
    before = max(r["exchange"] for r in wakes if r["t"] < fault["t"])
    after = min(r["exchange"] for r in wakes if r["t"] >= heal["t"])
    assert check["verdict"] == "holds"
    assert check["left_out"][cause] == pytest.approx(after - before, abs=1)
    assert check["events_used"] + sum(check["left_out"].values()) == wakes[-1]["exchange"]
    assert verdicts(result)["contraction"] == "not-applicable"
    text = " ".join(str(result).split())
    assert words in text
    assert "not-applicable" not in text


def test_where_no_premise_holds_it_says_which_fails():
    result = nashnet.run(market(faults=[{"kind": "pause", "players": [1]}]))
    assert result.checks[NAME]["verdict"] == "not-applicable"
    assert "a player was down" in result.checks[NAME]["reason"]


def test_on_perfect_links_it_is_the_papers_check_and_is_not_shown_twice():
    result = nashnet.run("social-media")
    assert result.checks["contraction"].items() <= result.checks[NAME].items()
    assert NAME not in str(result)
    newest = cli("run", "crash", "--set", "algorithm.mixing=newest")
    assert newest.stdout.count("not-applicable") == 1


def rough_social_media(exchange):
    overrides = {**ROUGH, **SHORT, "run.max_events": 1200, "algorithm.exchange": exchange}
    return nashnet.run("social-media", overrides=overrides)


@pytest.mark.parametrize("exchange", ["pull", "push"])
def test_an_honest_clock_passes_under_loss_and_delay(exchange):
    assert verdicts(rough_social_media(exchange))[NAME] == "holds"


@pytest.mark.parametrize(
    ("exchange", "player", "words"),
    [("pull", 4, "mean ratio"), ("push", 4, "mean ratio"), ("pull", 0, "do not fit")],
)
def test_a_stuck_clock_is_caught_under_loss_and_delay(monkeypatch, exchange, player, words):
    stick(monkeypatch, player)
    result = rough_social_media(exchange)
    assert verdicts(result)[NAME] == verdicts(nashnet.verify(result.folder))[NAME] == "violated"
    assert words in result.checks[NAME]["reason"]


def test_a_clock_that_favours_those_who_agree_is_caught_though_its_counts_are_fair(monkeypatch):
    favour_those_who_agree(monkeypatch, dense().chance, 400)
    found = verdicts(nashnet.run(market(), overrides={**ROUGH, **SHORT, "run.max_events": 2500}))
    assert (found["schedule"], found["replay"], found[NAME]) == ("holds", "holds", "violated")


def test_wakes_that_go_missing_unexplained_raise_no_false_alarm(monkeypatch):
    """As when a worker is gone. The others' wakes alone cannot shrink the disagreement."""
    wake = host.Host.wake

    def absent(self, name, message):
        if name != "1" or message.exchange < 600:
            wake(self, name, message)

    monkeypatch.setattr(host.Host, "wake", absent)
    result = nashnet.run(market(), overrides={**ROUGH, **SHORT, "run.max_events": 3000})
    assert result.checks[NAME]["verdict"] != "violated"
    assert result.checks[NAME]["left_out"]["skipped"] > 0.8 * len(records(result.folder, "wake"))


@pytest.mark.slow
@pytest.mark.parametrize("first", range(2000, 2300, 50))
def test_no_false_alarm_over_300_honest_seeds_of_the_simulation(first):
    found = []
    for seed in range(first, first + 50):
        scenario, _ = simulate.draw(seed, ["gossip", "push"][seed % 2])
        overrides = {**SHORT, "algorithm.mixing": "average", "run.max_events": 1500}
        found.append(verdicts(nashnet.run(scenario, overrides=overrides))[NAME])
    assert "violated" not in found
    assert found.count("holds") >= 10
