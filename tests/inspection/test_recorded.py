"""Recorded values and bits: in a history, the report, `nashnet log` and a structlog logger."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
import structlog
from support import cli, records, write_records

import nashnet
from nashnet.analysis.moments import course_of
from nashnet.inspection import history, recorded_figure, report, style
from nashnet.inspection.sweep_figures import comparison_figure

ODD = "=$x^$ <b>"

ROUGH = {
    "clock.mode": "poisson",
    "links.loss": 0.2,
    "links.latency": 0.1,
    "faults": [{"kind": "crash", "players": [2], "at": 3, "until": 6}],
}


class Counting(nashnet.Algorithm):
    def start(self):
        self.count = 0
        self.record(count=0, life=self.life + 1)

    def wake(self):
        self.count += 1
        self.record(count=self.count, energy=0.3**self.count, **{ODD: -self.action})
        self.push(self.estimates.copy(), bits=12)
        if self.name == "1":
            self.pull()

    def answer(self, receiver):
        self.realised_cost()
        return self.estimates.copy()

    def hear(self, sender, message):
        own = self.action
        self.estimates[:] = (self.estimates + message) / 2
        self.estimates[self.own] = own
        self.record(ragged=own if self.name == "1" else [own] * (int(self.name) - self.life))
        self.move(self.project(own - 0.1 * self.gradient()))


class Payoff(nashnet.Algorithm):
    def wake(self):
        self.record(cost=self.realised_cost())
        if self.now() < 5:
            self.move(self.project(self.action + 0.1))


def run(algorithm=Counting, out="run", logger=None, **settings):
    scenario = {"game": {"kind": "quadratic"}, "network": {"generator": "ring", "players": 3}}
    overrides = {"algorithm": algorithm, "run.max_events": 60, **settings}
    return nashnet.run(scenario, overrides=overrides, out=out, logger=logger)


def latest(log, name, width):
    """The last value of each of three players in these records, padded with NaN."""
    table = np.full((3, width), np.nan)
    for record in log:
        if name in record.get("values", {}):
            value = np.atleast_1d(record["values"][name])
            table[int(record["player"]) - 1] = [*value, *[np.nan] * (width - len(value))]
    return table


@pytest.fixture
def figures(monkeypatch):
    """Make a report of some runs, and return its figures by their first title or label."""

    def make(*folders):
        drawn = []
        monkeypatch.setattr(style, "render", lambda figure, *_, **__: drawn.append(figure) or b"")
        report.write_report([Path(f) for f in folders], Path("page.html"), None, "svg", True)
        return {f.axes[0].get_title() or f.axes[0].get_ylabel(): f for f in drawn}

    return make


@pytest.mark.parametrize(("settings", "every", "allow"), [({}, 1, True), (ROUGH, 7, False)])
def test_a_history_has_the_latest_values_and_the_bits_of_the_log(settings, every, allow):
    run(**settings)
    log, found = records("run"), nashnet.open_run("run", every=every, allow_python=allow)
    ends = [r["n"] for r in log if r["event"] == "update" and r["k"] % every == 0]
    ends += [len(log)] * (len(found.k) - 1 - len(ends))
    assert set(found.recorded) == {"count", "life", "energy", ODD, "ragged"}
    for name, table in found.recorded.items():
        width = 3 if name == "ragged" else 1
        assert table.shape == (len(found.k), 3, 3)[: 3 if name == "ragged" else 2]
        due = [latest(log[:end], name, width) for end in ends]
        np.testing.assert_array_equal(table[1:].reshape(-1, 3, width), due)
        np.testing.assert_array_equal(table[0], {"count": 0, "life": 1}.get(name, np.nan))
    assert found.recorded["life"][-1].tolist() == [1, 2 if settings else 1, 1]
    sizes = [r.get("bits", 64 * r["numbers"]) if r["event"] == "send" else 0 for r in log]
    assert found.bits.tolist() == [0, *(sum(sizes[:end]) for end in ends)]
    assert 0 < found.bits[-1] < 64 * found.numbers[-1]


def test_a_built_in_algorithm_records_nothing_and_has_64_bits_a_number():
    run({"name": "gossip"})
    found = nashnet.open_run("run")
    assert (found.recorded, found.bits[-1]) == ({}, 60 * 3 * 64)


def test_what_is_recorded_after_the_last_event_is_in_the_last_sample():
    run(Payoff, **{"run.max_time": 12})
    found = nashnet.open_run("run", allow_python=True)
    assert found.t[-1] > 10
    assert found.k.tolist() == list(range(found.result.events + 1))
    assert len(found.estimates) == len(found.actions) == len(found.k)
    assert found.recorded["cost"][-1].tolist() == latest(records("run"), "cost", 1)[:, 0].tolist()


def test_too_many_values_are_refused_with_the_mend(monkeypatch):
    run()
    monkeypatch.setattr(history, "_MAX_CELLS", 61 * 3 * 7 - 1)
    with pytest.raises(nashnet.InputError, match="larger `every`"):
        nashnet.open_run("run").recorded  # noqa: B018
    assert nashnet.open_run("run", every=2).recorded["count"].shape == (31, 3)


def test_a_log_that_is_cut_after_it_was_opened_is_bad_input():
    run()
    found = nashnet.open_run("run")
    write_records("run", records("run")[:40])
    with pytest.raises(nashnet.InputError, match="Open it again"):
        found.recorded  # noqa: B018


@pytest.mark.slow
def test_an_edited_log_is_read_as_far_as_it_goes():
    run()
    log = records("run")
    edited = [record for record in log if record["event"] == "record"]
    edited[5]["values"] |= {"empty": [], "\x1b\x00": [1.7e308, -1.7e308], "count": [1e308] * 20}
    edited[6]["values"]["energy"], edited[12]["values"]["energy"] = 5e-324, 1.7e308
    edited[40]["player"] = "nobody"
    write_records("run", log)
    found = nashnet.open_run("run", every=1)
    assert not found.result.ok
    assert np.isnan(found.recorded["empty"]).all()
    due = latest(log[: edited[40]["n"] - 1], "count", 20)
    np.testing.assert_array_equal(found.recorded["count"][-1], due)
    assert cli("report", "run").exit_code == 0


def test_the_report_suits_each_panel_to_its_values(figures):
    run(**ROUGH)
    drawn = figures("run")
    panels = {axes.get_title(): axes for axes in drawn["count"].axes}
    assert [name for name, axes in panels.items() if axes.get_yscale() == "log"] == ["energy"]
    assert not panels[ODD].title.get_parse_math()
    assert panels["count"].lines[0].get_drawstyle() == "steps-post"
    for name, axes in panels.items():
        due = latest(records("run"), name, 3 if name == "ragged" else 1)
        np.testing.assert_array_equal([line.get_ydata()[-1] for line in axes.lines], due.ravel())
    traffic = drawn["distance to the equilibrium"].axes[-1]
    assert traffic.get_xlabel() == "bits sent"
    sizes = (r.get("bits", 64 * r["numbers"]) for r in records("run", "send"))
    assert traffic.lines[0].get_xdata()[-1] == sum(sizes)


def test_many_players_get_a_median_of_their_norms(figures, monkeypatch):
    run()
    monkeypatch.setattr(recorded_figure, "NAMED", 2)
    (axes,) = (axes for axes in figures("run")["count"].axes if axes.get_title() == "ragged")
    norms = np.sqrt(np.nansum(latest(records("run"), "ragged", 3) ** 2, axis=1))
    assert axes.get_ylabel() == "norm of 3 entries"
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(np.median(norms))


def test_the_report_of_a_graph_with_no_edges_shows_no_traffic_and_no_estimates(figures):
    run(Payoff, network={"players": [1, 2, 3, 4], "edges": []}, **{"run.max_time": 6})
    drawn, page = figures("run"), Path("page.html").read_text("utf-8")
    spent = [axes.get_xlabel() for axes in drawn["distance to the equilibrium"].axes]
    assert spent == ["events", "time (s)"]
    assert (len(drawn["residual"].axes), len(drawn["cost"].axes[0].lines)) == (1, 4)
    assert not drawn["communication: no edges"].legends
    assert "Only the actions are judged." in page
    for wrong in ("--force", "estimate error", "Who is wrong", 'class="links"'):
        assert wrong not in page


def test_the_report_says_when_the_estimates_are_not_judged(figures):
    run(**{"run.judge": "actions"})
    figures("run")
    assert "judged, and not the estimates, whose error" in Path("page.html").read_text("utf-8")


def test_a_course_stored_without_bits_has_64_for_each_number():
    old, new = course_of([[1, 1, 2, 3, 0.5]]), course_of([[1, 1, 2, 3, 0.25, 10]])
    last = comparison_figure(["old", "new"], [[old], [new]]).axes[-1]
    assert last.get_xlabel() == "bits sent"
    assert [line.get_xydata().tolist() for line in last.lines] == [[[192, 0.5]], [[10, 0.25]]]
    assert comparison_figure(["old"], [[old]]).axes[-1].get_xlabel() == "numbers sent"


def test_the_log_command_shows_values_bits_and_realised_costs():
    run()
    due = [r for r in records("run", "record") if r["player"] == "2"]
    query = "log", "run", "--kind=record", "--player=2"
    assert list(map(json.loads, cli(*query, "--format=jsonl").stdout.splitlines())) == due
    rows = csv.DictReader(io.StringIO(cli(*query, "--format=csv").stdout))
    assert [json.loads(row["values"]) for row in rows] == [r["values"] for r in due]
    lines = cli(*query).stdout.splitlines()
    assert lines[1].split() == ["0", "0.000000", "record", "2", "count=0", "life=1"]
    assert len(cli("log", "run", "--kind=begin").stdout.splitlines()) == 4
    assert "bits=12" in cli("log", "run", "--kind=send", "--player=2").stdout
    # Player 3 asks for its cost as it answers player 1, in a record whose `player` is 1.
    costs = sum("realised" in record for record in records("run"))
    assert cli("log", "run", "--player=3").stdout.count("realised=[") == costs > 0
    assert "realised" not in cli("log", "run", "--player=2").stdout


def test_a_logger_gets_copies_of_the_values():
    seen = []

    def spoil(logger, method, entry):
        seen.append(json.loads(json.dumps(entry)))
        for value in [*entry.get("values", {}).values(), entry.get("realised")]:
            if isinstance(value, list):
                value.clear()
        raise structlog.DropEvent

    result = run(logger=structlog.wrap_logger(None, [spoil]))
    log = records("run")
    assert [{key: entry[key] for key in r} for entry, r in zip(seen, log, strict=True)] == log
    assert {"record", "begin"} <= {entry["event"] for entry in seen}
    assert result.checks["replay"]["verdict"] == "holds"
