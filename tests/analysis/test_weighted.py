"""The mended lemma: its constant against the matrix form, its reach, and its power to fail.

PYTHONPATH=tests python tests/analysis/test_weighted.py    # 1,000 graphs and 300 honest runs
"""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from dense import Dense
from rigged_clocks import favour_those_who_agree, stick
from support import cli, random_edges, records, verdicts

import nashnet
from nashnet.analysis.contraction.constants import edge_chances
from nashnet.analysis.contraction.weighted import weighting_of
from nashnet.network.holdings import Holdings
from nashnet.spec.loader import load

NAME, PERTURBED = "weighted_contraction", "perturbed_contraction"
SHORT = {"run.reference": False, "run.tolerance": 0}
ROUGH = {"clock.mode": "poisson", "links.loss": 0.1, "links.latency": 0.1}


def two_way(edges):
    return [*edges, *((b, a) for a, b in edges)]


def star(count):
    return two_way([(1, n) for n in range(2, count + 1)])


def path(count):
    return two_way([(n, n + 1) for n in range(1, count)])


def hub_ring(count):
    ring = [(n, n % count + 1) for n in range(1, count + 1)]
    return ring + [(1, n) for n in range(3, count + 1)]


def on(edges, coupling="all", **sections):
    return {
        "game": {"kind": "quadratic", "coupling": coupling},
        "network": {"edges": edges},
        **sections,
    }


def mended(edges, holds=None, rates=None):
    graph = load(on(edges)).graph
    count = len(graph)
    held = [np.array(sorted(owners)) for owners in holds or [range(count)] * count]
    chances = edge_chances(graph, np.ones(count) if rates is None else rates, False)
    return weighting_of(graph, Holdings(held, np.ones(count, np.intp)), chances)


def random_holds(rng, edges, count):
    """Each action spreads from its owner along some edges, so that it reaches all its holders."""
    holds, followers = [set() for _ in range(count)], [[] for _ in range(count)]
    for sender, receiver in edges:
        followers[sender - 1].append(receiver - 1)
    for owner in range(count):
        reached, frontier, chance = {owner}, [owner], rng.uniform(0.2, 1)
        while frontier:
            new = [
                i for i in followers[frontier.pop()] if i not in reached and rng.random() < chance
            ]
            reached.update(new)
            frontier += new
        for holder in reached:
            holds[holder].add(owner)
    return holds


def dense(edges, holds, rates=None):
    return Dense([(j - 1, i - 1) for j, i in edges], holds, rates)


@pytest.mark.parametrize(
    ("edges", "gamma"),
    [
        ([(a, b) for a in range(1, 6) for b in range(1, 6) if a != b], 0.85),
        (hub_ring(5)[:5], 0.9170820393),
        (star(8), 0.9196428571),
        (star(10), 0.9361111111),
        (path(10), 0.9966507424),
        (hub_ring(10), 0.9809764071),
        ([(4, 1), (4, 3), (4, 5), (3, 2), (3, 5), (1, 5), (2, 5), (5, 4)], 0.9015105504),
    ],
)
def test_the_table_of_constants(edges, gamma):
    found = nashnet.check(on(edges))
    assert found.gamma_weighted == found.summary["gamma_weighted"] == pytest.approx(gamma, abs=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_the_constant_is_that_of_the_full_matrices(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 12))
    edges, rates = random_edges(rng, count, rng.integers(2 * count)), rng.uniform(0.3, 3, count)
    holds = random_holds(rng, edges, count) if seed % 3 else [range(count)] * count
    form = dense(edges, holds, rates)
    expected = max(form.mended(owner)[2] for owner in range(count))
    assert mended(edges, holds, rates).gamma == pytest.approx(expected, abs=1e-8)
    monkeypatch.setattr("nashnet.thresholds.DENSE_MATRIX_ROWS", 3)
    by_lanczos = mended(edges, holds, rates).gamma  # which takes the first ε that is good enough
    assert expected - 1e-8 <= by_lanczos < (1 if seed % 3 else expected + 1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_no_state_beats_the_constant_and_no_event_the_ceiling(seed):
    rng = np.random.default_rng(seed)
    edges = random_edges(rng, 9, 6)
    holds = random_holds(rng, edges, 9)
    found, form = mended(edges, holds), dense(edges, holds)
    weighed = form.H * found.by_entry[:, None]
    Q = np.diag(found.by_entry) - weighed @ np.diag(1 / weighed.sum(axis=0)) @ weighed.T
    after = {pair: form.W(*pair).T @ Q @ form.W(*pair) for pair in form.chance}
    mean = sum(p * after[pair] for pair, p in form.chance.items())
    assert np.linalg.eigvalsh(found.gamma * Q - mean).min() > -1e-12
    assert (
        min(np.linalg.eigvalsh(found.ceiling * Q - each).min() for each in after.values()) > -1e-12
    )


def test_weights_that_span_sixty_decades_are_right_to_their_last_digits():
    """On the ring with a hub, each player from 3 on is heard only by the next, half of the time."""
    weights = mended(hub_ring(200)).by_owner[0]
    halves = 0.5 ** np.arange(197, -1, -1)
    assert weights[2:] / weights[-1] == pytest.approx(halves, rel=1e-13, abs=0)
    assert weights.max() / weights.min() > 1e59


def test_they_are_so_too_where_plain_elimination_loses_them_all():
    """The elimination starts from player 1, who is here among the lightest."""
    shifted = [((a - 3) % 200 + 1, (b - 3) % 200 + 1) for a, b in hub_ring(200)]
    rates = np.roll(np.random.default_rng(0).uniform(0.5, 2, 200), -2)
    found = mended(shifted, rates=rates)
    flow = found.by_owner[0][:198] * rates[:198]
    assert flow / flow[-1] == pytest.approx(0.5 ** np.arange(197, -1, -1), rel=1e-12, abs=0)
    assert found.gamma < 1


def test_a_listener_on_a_holder_of_tiny_weight_does_not_spoil_it():
    edges = [*hub_ring(70), (3, 71), (71, 72), (72, 1)]
    holds = [{0, player} if player < 71 else {player} for player in range(72)]
    assert mended(edges, holds).gamma < 1


def test_an_action_that_misses_a_holder_has_no_constant_below_one():
    assert mended(hub_ring(4)[:4], [{0}, {1}, {0, 2}, {3}]).gamma == pytest.approx(1)


def drawn_constant(seed):
    """γ_weighted on a seeded digraph of 3 to 200 players. In every other, not all hold all."""
    rng = np.random.default_rng([23, seed])
    count = int(np.exp(rng.uniform(np.log(3), np.log(201))))
    shape = [star, path, hub_ring, None, None][seed % 5]
    edges = set(shape(count) if shape else random_edges(rng, count, rng.integers(3 * count)))
    if shape and rng.random() < 0.5:
        edges |= {(a, b) for a, b in rng.integers(1, count + 1, (3, 2)).tolist() if a != b}
    edges = sorted(edges)
    rates = rng.uniform(0.2, 5, count) if rng.random() < 0.5 else None
    return mended(edges, random_holds(rng, edges, count) if seed % 2 else None, rates).gamma


def test_it_is_below_one_on_stars_paths_hubs_and_random_digraphs():
    assert max(map(drawn_constant, range(40))) < 1


@pytest.mark.parametrize("coupling", ["all", "neighbours"])
def test_the_measured_ratios_are_those_of_the_matrix_form(coupling):
    edges = [*star(12), (2, 3), (3, 4)]
    result = nashnet.run(on(edges, coupling), overrides={**SHORT, "run.max_events": 700})
    log = records(result.folder)
    inits = [r for r in log if r["event"] == "init"]
    holds = [[int(name) - 1 for name in r["holds"] or range(1, 13)] for r in inits]
    form, weights = dense(edges, holds), mended(edges, holds).by_entry

    def level(state):
        means = form.H.T @ (weights * state) / (form.H.T @ weights)
        return weights @ (state - form.H @ means) ** 2

    state, ratios = np.concatenate([r["row"] for r in inits]), []
    for record in (r for r in log if r["event"] == "update"):
        i, j = int(record["player"]) - 1, int(record["sender"]) - 1
        ratios.append(level(mixed := form.W(i, j) @ state) / level(state))
        state = mixed
        state[form.at[i, i]] = record["action"]
    check = result.checks[NAME]
    assert (verdicts(result)["contraction"], check["events_used"]) == ("no-guarantee", 700)
    assert check["mean_ratio"] == pytest.approx(np.mean(ratios), abs=1e-8)
    assert check.keys() == result.checks["contraction"].keys()


def test_on_a_rough_network_the_weights_go_by_each_edges_losses():
    edges, lossy = star(10), {"override": [{"edges": [[2, 1], [1, 3]], "loss": 0.6}]}
    result = nashnet.run(
        on(edges, links=lossy), overrides={**ROUGH, **SHORT, "run.max_events": 200}
    )
    form, log, check = (
        dense(edges, [range(10)] * 10),
        records(result.folder),
        result.checks[PERTURBED],
    )
    through = {pair: 0.16 if pair in [(0, 1), (2, 0)] else 0.81 for pair in form.chance}
    _, weights, gamma = form.mended(0, {pair: p * through[pair] for pair, p in form.chance.items()})

    def level(rows):
        return weights @ np.square(rows - weights @ rows / 10).sum(axis=1)

    rows, wakes, sent = np.array([r["row"] for r in log if r["event"] == "init"]), [], {}
    for record in (r for r in log if r["event"] in ("wake", "reply", "update")):
        i, j = int(record["player"]) - 1, int(record["sender"]) - 1
        if record["event"] == "wake":
            mixed = rows.copy()
            mixed[i] = (rows[i] + rows[j]) / 2
            wakes.append(through[i, j] * (level(mixed) / level(rows) - 1))
        elif record["event"] == "reply":
            sent[record["exchange"]] = rows[j].copy()
        else:
            rows[i] = (rows[i] + sent[record["exchange"]]) / 2
            rows[i, i] = record["action"]
    assert (check["weighted"], check["events_used"]) == (True, len(wakes))
    assert (check["gamma"], check["mean_ratio"]) == pytest.approx((gamma, 1 + np.mean(wakes)))


def contraction_lines(text):
    return [line.split()[0] for line in text.splitlines() if "contraction  " in line]


def test_it_holds_on_the_shipped_star_and_is_the_one_line_shown():
    result = nashnet.run("star", out="run")
    assert (verdicts(result)[NAME], verdicts(result)["contraction"]) == ("holds", "no-guarantee")
    assert nashnet.verify("run").checks[NAME] == result.checks[NAME]
    assert contraction_lines(str(result)) == [NAME]
    assert "The paper's γ is 1.0500 on this graph" in " ".join(str(result).split())
    assert cli("report", "run").exit_code == 0
    page = Path("run/report.html").read_text("utf-8")
    assert all(words in page for words in ("γ_weighted = 0.9361", "γ_anchored", "no-guarantee"))


def test_where_the_papers_lemma_applies_it_is_that_which_is_shown():
    result = nashnet.run("social-media", overrides={"run.max_events": 300})
    assert verdicts(result)[NAME] == "not-applicable"
    assert contraction_lines(str(result)) == ["contraction"]


@pytest.mark.parametrize(("exchange", "shape"), [("pull", star), ("push", hub_ring)])
def test_it_speaks_under_loss_and_delay(exchange, shape):
    settings = {**ROUGH, **SHORT, "run.max_events": 6000, "algorithm.exchange": exchange}
    result = nashnet.run(on(shape(10)), overrides=settings)
    assert verdicts(result)[PERTURBED] == "holds"
    assert contraction_lines(str(result)) == [PERTURBED]
    assert result.checks["contraction"]["gamma"] > 1
    assert (verdicts(result)[NAME], result.checks[PERTURBED]["weighted"]) == ("holds", True)


@pytest.mark.slow
@pytest.mark.parametrize("links", [{}, ROUGH], ids=["ideal", "rough"])
def test_it_holds_within_20_000_events_on_a_market_of_50(links):
    market = {"game": {"kind": "cournot"}, "network": {"generator": "random", "players": 50}}
    result = nashnet.run(market, overrides={**links, **SHORT, "run.max_events": 20_000})
    assert result.checks["contraction"]["gamma"] > 1
    assert verdicts(result)[NAME] == verdicts(result)[PERTURBED] == "holds"


@pytest.mark.parametrize("player", [0, 4])
def test_a_stuck_clock_violates_it(monkeypatch, player):
    stick(monkeypatch, player)
    result = nashnet.run("star", overrides={**SHORT, "run.max_events": 1500})
    assert verdicts(result)[NAME] == verdicts(nashnet.verify(result.folder))[NAME] == "violated"
    assert NAME in contraction_lines(str(result))


def test_a_clock_that_favours_those_who_agree_violates_it_by_the_ratio_alone(monkeypatch):
    favour_those_who_agree(monkeypatch, dense(star(10), [range(10)] * 10).chance, 900)
    result = nashnet.run("star", overrides={**SHORT, "run.max_events": 1800})
    assert verdicts(result)["schedule"] == "holds"
    assert verdicts(result)[NAME] == "violated"
    assert "mean ratio" in result.checks[NAME]["reason"]


def honest_verdict(seed, out=None):
    """The verdict on a seeded graph whose γ is mostly above 1, with all that may go with it."""
    rng = np.random.default_rng([24, seed])
    count = int(rng.integers(9, 16))
    edges = sorted({*[star, hub_ring][seed % 2](count), *random_edges(rng, count, 0)[:2]})
    settings = {**SHORT, "run.max_events": 1500, "clock.rate": rng.uniform(0.5, 2, count)}
    if seed % 3 == 0:
        settings |= {**ROUGH, "links.override": [{"edges": edges[:3], "loss": 0.4}]}
    if seed % 12 == 0:
        settings["faults"] = [{"kind": "cut", "edges": edges[-2:], "at": 10, "until": 40}]
    settings["algorithm.exchange"] = "push" if seed % 5 == 0 else "pull"
    scenario = on(edges, "neighbours" if seed % 7 < 2 else "all")
    found = verdicts(nashnet.run(scenario, seed=seed, overrides=settings, out=out))
    assert "violated" not in found.values(), seed
    return found[NAME]


@pytest.mark.slow
def test_no_honest_run_violates_it():
    assert Counter(map(honest_verdict, range(24)))["holds"] >= 8


if __name__ == "__main__":
    print("the largest constant of 1,000:", max(map(drawn_constant, range(1000))), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        print(Counter(honest_verdict(seed, f"{folder}/{seed}") for seed in range(300)))
