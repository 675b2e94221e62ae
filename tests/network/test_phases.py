"""Graphs that take turns."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from dense import Dense
from support import cli, records, verdicts, write_records

import nashnet
from nashnet.agents import clock

RING = [{"edges": [edge], "duration": 2} for edge in ([1, 2], [2, 3], [3, 1])]
REDRAWN = [{"generator": "random", "redraw": True, "degree": 1, "duration": 1}]


def market(phases, **network):
    return {"game": {"kind": "cournot"}, "network": {"phases": phases, **network}}


class Puller(nashnet.Algorithm):
    def wake(self):
        self.pull()

    def hear(self, sender, message):
        self.estimates = (self.estimates + message) / 2
        self.estimates[self.own] = self.action
        self.move(self.project(self.action - 0.2 * self.gradient()))


@pytest.mark.parametrize(
    "algorithm",
    [
        {},
        {"exchange": "push"},
        *({"name": n} for n in ("gradient-play", "proximal", "tracking", Puller)),
    ],
    ids=str,
)
def test_three_phases_of_one_edge_converge_on_the_edges_of_the_moment(algorithm):
    result = nashnet.run("changing-graph", overrides={"algorithm": algorithm})
    assert result.ok
    assert result.x == pytest.approx([27, 23, 19], abs=1e-5)
    messages = [r for r in records(result.folder) if r["event"] in ("wake", "send")]
    assert len(messages) > 50
    for record in messages:
        phase = int(record["t"] // 2 % 3)
        assert [int(record["sender"]), int(record["player"])] == RING[phase]["edges"][0]
    assert nashnet.verify(result.folder, algorithm=Puller).ok


def test_an_exchange_that_outlasts_its_phase_is_completed():
    assert nashnet.run("changing-graph", overrides={"links.latency": 3}).ok


def test_only_the_union_must_be_connected():
    found = nashnet.check(market(RING)).summary
    assert found["strongly_connected"]
    assert [phase["strongly_connected"] for phase in found["phases"]] == [False] * 3
    form = Dense([(0, 1), (1, 2), (2, 0)], [range(3)] * 3)
    mixed = form.P @ form.W(1, 0)
    gamma = np.linalg.eigvalsh(mixed.T @ mixed / 3 + 2 * form.P / 3)[-1]
    assert found["phases"][0]["gamma"] == pytest.approx(gamma)
    with pytest.raises(nashnet.InputError, match="union of the phases is not strongly connected"):
        nashnet.run(market(RING[:2]))


@pytest.mark.slow
def test_phases_come_from_edges_generators_and_files_and_are_stored_whole():
    Path("day.csv").write_text("from,to\nann,bo\nbo,cy\n")
    phases = [
        {"file": "day.csv", "undirected": True, "duration": 3},
        {"generator": "ring", "reverse": True, "duration": 1.5},
        {"edges": [], "duration": 0.5},
        {"edges": [["cy", "di"]], "duration": 1},
    ]
    result = nashnet.run(market(phases))
    assert [p["edges"] for p in nashnet.check(market(phases)).summary["phases"]] == [4, 4, 0, 1]
    assert result.actions == pytest.approx(dict.fromkeys(["ann", "bo", "cy", "di"], 18), abs=1e-5)
    Path("day.csv").unlink()
    assert records(nashnet.run(result.folder).folder) == records(result.folder)
    assert cli("report", result.folder).exit_code == 0
    assert "cy → di" in (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_redrawn_graph_is_new_each_turn_and_goes_by_the_seed():
    def graphs(seed):
        overrides = {"clock.rate": 30, "run.max_events": 2000, "run.tolerance": 0}
        result = nashnet.run(market(REDRAWN, players=5), seed=seed, overrides=overrides)
        assert nashnet.verify(result.folder).ok
        found = defaultdict(set)
        for record in records(result.folder, "wake"):
            found[int(record["t"])].add((record["sender"], record["player"]))
        return [frozenset(found[turn]) for turn in range(10)]

    first = graphs(1)
    assert {len(edges) for edges in first} == {5}
    assert len(set(first)) == 10
    assert first == graphs(1) != graphs(2)
    assert nashnet.run(market(REDRAWN, players=5)).ok


def test_a_graph_beside_the_phases_is_the_games():
    result = nashnet.run("social-media", overrides={"network.phases": REDRAWN})
    assert result.x == pytest.approx([0, 0, 0.418173, 2.244042, 0.140625], abs=1e-5)
    assert nashnet.verify(result.folder).ok
    swapped = nashnet.check(
        "changing-graph", overrides={"network.generator": "star", "network.players": 3}
    )
    assert swapped.summary["phases"] is None


def test_the_largest_component_is_that_of_the_union():
    phases = [*RING, {"edges": [[3, 4]], "duration": 1}]
    result = nashnet.run(market(phases, largest_component=True))
    assert result.players == ("1", "2", "3")
    assert nashnet.verify(result.folder).ok


TWO = [{"generator": "complete", "duration": 1}, {"generator": "ring", "duration": 3}]


def test_the_schedule_and_the_lemma_go_by_each_phase(monkeypatch):
    scenario, overrides = market(TWO, players=4), {"run.max_events": 3000}
    found = verdicts(nashnet.run(scenario, overrides=overrides))
    assert found["schedule"] == found["perturbed_contraction"] == "holds"
    honest = clock.Draws.block

    def partial(self, size):
        who, gaps, pick = honest(self, size)
        return who, gaps, pick * 0.6

    monkeypatch.setattr(clock.Draws, "block", partial)
    check = nashnet.run(scenario, overrides=overrides).checks["schedule"]
    assert check["verdict"] == "violated"
    assert check["reason"].startswith("in phase 1, player")


def test_a_wrong_phase_in_the_log_is_caught():
    folder = nashnet.run("changing-graph").folder
    log = records(folder)
    record = [r for r in log if r["event"] == "phase"][5]
    record["turn"] += 3
    write_records(folder, log)
    assert nashnet.verify(folder).checks["replay"]["first_wrong"]["line"] == record["n"]


def test_phases_that_hardly_come_round_are_named_with_a_mend():
    scenario = market([{**phase, "duration": 1e6} for phase in RING])
    diagnosis = nashnet.run(scenario, overrides={"run.max_events": 2000}).summary["diagnosis"]
    assert "come round only" in diagnosis["advice"]
    assert nashnet.run(scenario, overrides=diagnosis["overrides"]).converged


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (market([]), "from 1 to"),
        (market([{"edges": [[1, 2]]}]), r"phases\[1\].duration is missing"),
        (market([{"duration": 1}]), r"phases\[1\]: give exactly one"),
        (market([{**RING[0], "duration": 0}]), "from 1e-6"),
        (market([{**RING[0], "redraw": True}]), "redraw: this is for"),
        (market(REDRAWN), "Set players"),
        (market(REDRAWN, players=5000), "the limit is"),
        (market(RING, players=[1, 2]), "no player '3'"),
    ],
)
def test_bad_phases_name_their_mend(scenario, words):
    with pytest.raises(nashnet.InputError, match=words):
        nashnet.run(scenario)
