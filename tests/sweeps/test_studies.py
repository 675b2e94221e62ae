"""From variants to curves, a table and a figure, and all of that again from the folder."""

import csv
import io
import json
import shutil
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import ROOT, cli, dask_cluster

import nashnet
from nashnet.inspection.paper_figure import bands
from nashnet.planning.plan import make_plan
from nashnet.spec.loader import load
from nashnet.sweeps import pools
from nashnet.sweeps.grid import read_variants
from nashnet.sweeps.trial import run_trial

pytestmark = pytest.mark.xdist_group("studies")

COURNOT = np.array([20, 18, 14, 12, 8, 6])
ODD = "_=$x^$ <b>"
LOSSY = {"clock.mode": "poisson", "links.loss": 0.1}


class Mine(nashnet.Algorithm):
    def start(self, step):
        self.step = step

    def wake(self):
        self.push(self.estimates.copy(), bits=20)

    def hear(self, sender, message):
        self.estimates = (self.estimates + message) / 2
        self.estimates[self.own] = self.action
        self.move(self.project(self.action - self.step * self.gradient()))
        self.record(slope=self.gradient())


VARIANTS = {
    ODD: {"algorithm": Mine, "algorithm.parameters.step": 0.1},
    "gossip": {},
    "too short": {"algorithm.name": "gradient-play", "run.max_events": 130},
}
METRICS = {
    "total": lambda state: state.x.sum(),
    "slope": lambda state: state.recorded["slope"][0],
}


def in_this_process(trials, workers):
    """In place of a pool, whose start takes seconds."""
    for key, point in trials:
        yield key, run_trial(point, key[1])


@pytest.fixture(autouse=True)
def _quickly(monkeypatch, request):
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(pools, "on_cores", in_this_process)
        monkeypatch.setattr("nashnet.inspection.style.render", lambda *_, **__: b"")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pools, "on_cores", in_this_process)
        keys = {"variants": VARIANTS, "overrides": LOSSY, "every": 100, "metrics": METRICS}
        return nashnet.sweep("cournot", seeds=3, out=tmp_path_factory.mktemp("study"), **keys)


def curve(result, variant, seed):
    table = pd.DataFrame(result.curves)
    return table[(table.variant == variant) & (table.seed == seed)]


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_curve_is_the_history_of_a_single_run(study, variant):
    alone = nashnet.run("cournot", seed=2, overrides=LOSSY | VARIANTS[variant])
    history = nashnet.open_run(alone.folder, every=100, algorithm=Mine if variant == ODD else None)
    ours, away = curve(study, variant, 2), history.actions - COURNOT
    assert ours.k.iloc[0] == 0
    for name in ("k", "t", "messages", "numbers", "bits", "residual", "disagreement"):
        assert ours[name].tolist() == pytest.approx(getattr(history, name), rel=1e-9), name
    errors = np.linalg.norm(away, axis=1)
    assert ours.error.tolist() == pytest.approx(errors, abs=1e-12)
    assert ours.distance.tolist() == pytest.approx(np.abs(away).max(axis=1), abs=1e-12)
    assert ours.relative_error.tolist() == pytest.approx(
        errors / np.linalg.norm(COURNOT), abs=1e-12
    )
    assert ours.total.tolist() == history.actions.sum(axis=1).tolist()
    slopes = history.recorded["slope"][:, 0] if variant == ODD else np.full(len(ours), np.nan)
    np.testing.assert_array_equal(ours.slope, slopes)


def test_the_file_and_the_reopened_sweep_have_the_same_curves(study):
    stored = pd.read_csv(study.folder / "curves.csv")
    again = nashnet.open_sweep(study.folder)
    assert list(stored)[:3] == ["variant", "seed", "k"]
    for table in (stored, pd.DataFrame(again.curves)):
        pd.testing.assert_frame_equal(table, pd.DataFrame(study.curves), check_dtype=False)
    assert (again.rows, again.table, str(again)) == (study.rows, study.table, str(study))


def test_the_table_has_what_it_took_to_converge(study):
    for line, stored in zip(
        study.table, csv.DictReader((study.folder / "table.csv").open()), strict=True
    ):
        rows = [row for row in study.rows if row["variant"] == line["variant"] and row["converged"]]
        assert line["share"] == float(stored["share"]) == (line["variant"] != "too short")
        for ours, theirs in (("events", "events"), ("messages", "sent"), ("bits", "bits")):
            assert line[ours] == (np.median([row[theirs] for row in rows]) if rows else None)
    assert study.table[0]["bits"] == 20 * study.table[0]["messages"]
    assert f"{study.table[0]['bits']:,.0f}" in str(study)
    assert "<b>" not in study._repr_html_()
    assert "3 max-events" in study._repr_html_()


def test_a_run_to_a_horizon_counts_as_needing_what_it_took_to_get_there():
    done = nashnet.sweep("cournot", seeds=1, overrides={"run.horizon": 700}, every=300)
    k, distance = done.curves["k"], done.curves["distance"]
    assert done.table[0]["events"] == k[distance <= 1e-6][0] < done.rows[0]["events"]


def test_the_figure_has_a_median_and_a_band_for_each_variant(study):
    axes = study.plot("k", "relative_error", band=(0, 1))
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == list(VARIANTS)
    assert len({line.get_linestyle() for line in axes.lines}) == len(axes.collections) == 3
    at_100 = np.sort([curve(study, "gossip", seed).relative_error.iloc[1] for seed in (1, 2, 3)])
    assert axes.lines[1].get_xydata()[1].tolist() == [100, at_100[1]]
    corners = axes.collections[1].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 100, 1]) == {at_100[0], at_100[2]}
    axes.figure.savefig(pdf := io.BytesIO(), format="pdf")  # which would fail on $x^$ as a formula
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()
    assert mpl.rcParams["pdf.fonttype"] == 3


def test_the_figure_is_in_the_users_settings_and_on_the_users_axes(study):
    cycle = mpl.cycler(color=["red", "blue"], linestyle=[":", "-"])
    with mpl.rc_context({"lines.linewidth": 5, "axes.prop_cycle": cycle}):
        mine = pyplot.subplots()[1]
        mine.set_xlabel("mine")
        assert study.plot("error", "total", ax=mine, yscale="linear", only="gossip") is mine
    (line,) = mine.lines
    assert (line.get_linewidth(), line.get_color(), line.get_linestyle()) == (5, "red", ":")
    assert (mine.get_xlabel(), mine.get_ylabel()) == ("mine", "total")
    assert line.get_xydata()[-1] == pytest.approx([0, COURNOT.sum()], abs=1e-4)
    with pytest.raises(nashnet.InputError, match="error"):
        study.plot(y="eror")
    with pytest.warns(UserWarning, match="gossip.*no line"):
        study.plot(y="slope")


def test_runs_are_compared_at_equal_cost_until_half_have_ended():
    def run(rate, end):
        x = np.linspace(0, end, 5)
        return np.arange(5), x, np.exp(-rate * x)

    x, (low, median, high) = bands([run(1, 9), run(3, 2), run(2, 4)], (0, 0.5, 1), is_log=True)
    assert x.tolist() == [0, 1, 2, 3, 4]
    assert -np.log(high) == pytest.approx(x)
    assert -np.log(median) == pytest.approx([0, 2, 4, 6, 6])  # the quickest stays where it ended
    assert -np.log(low) == pytest.approx([0, 3, 6, 6, 8])


@pytest.mark.parametrize(
    ("scenario", "others"),
    [
        ("cournot", {"algorithm.name": "tracking"}),
        ("relays", {"network.estimates": "all"}),
        ("river-basin", {"algorithm": Mine, "algorithm.parameters.step": 0.1}),
    ],
)
def test_variants_that_hold_other_estimates_start_from_the_same_actions(scenario, others):
    first = {"first": lambda state: hash(state.x.tobytes()) % 1e9}
    variants, keys = {"a": {}, "b": others}, {"run.max_events": 20}
    done = nashnet.sweep(scenario, seeds=[4], variants=variants, overrides=keys, metrics=first)
    assert len(set(done.curves["first"][done.curves["k"] == 0])) == 1
    assert "initial.paired" in done.notes[-1]
    keys |= {"initial.paired": True, "run.reference": False}
    alone = nashnet.run(scenario, seed=4, overrides=others | keys)
    assert alone.actions == done.rows[1]["actions"]
    assert nashnet.verify(alone.folder).ok


def test_paired_actions_change_nothing_where_everyone_holds_everything():
    plain, paired = (make_plan(load("ev-charging", {"initial.paired": on})) for on in (False, True))
    np.testing.assert_array_equal(plain.first_rows(), paired.first_rows())


@pytest.mark.slow
def test_the_error_is_empty_where_no_equilibrium_is_known():
    players = {1: {"cost": "(x[1] - x[2])^2"}, 2: {"cost": "-(x[1] - x[2])^2"}}
    scenario = {"game": {"players": players, "bounds": [0, 1]}, "network": {"generator": "ring"}}
    done = nashnet.sweep(scenario, seeds=1, overrides={"run.max_events": 20})
    assert np.isnan(done.curves["error"]).all()
    assert "no equilibrium is known" in " ".join(str(done).split())
    assert next(csv.DictReader((done.folder / "curves.csv").open()))["error"] == ""
    with pytest.raises(nashnet.InputError, match="no equilibrium is known"):
        done.plot()


def test_a_long_run_keeps_a_bounded_number_of_evenly_spaced_samples(monkeypatch):
    keys = {"run.max_events": 2005, "run.tolerance": 0}
    k = nashnet.sweep("cournot", seeds=1, overrides=keys).curves["k"]
    assert k.tolist() == [*range(0, 2005, 48), 2005]
    monkeypatch.setattr("nashnet.analysis.series.MOST_SAMPLES", 10)
    done = nashnet.sweep("cournot", seeds=1, overrides=keys, every=7)
    assert done.curves["k"].tolist() == [*range(0, 2005, 224), 2005]
    assert "larger `every`" in done.notes[0]


def test_variants_resume_and_cross_a_grid():
    variants = {"a": {"algorithm.step": 0.1}, "b": {}}
    keys = {
        "variants": variants,
        "grid": {"links.loss": [0, 0.5]},
        "overrides": {"run.max_events": 30},
    }
    nashnet.sweep("cournot", seeds=1, out="s", **keys)
    with Path("s/runs.jsonl").open("a") as journal:
        journal.write('{"point":0,"se')
    assert nashnet.open_sweep("s").summary["complete"]
    resumed, whole = (nashnet.sweep("cournot", seeds=2, out=out, **keys) for out in "st")
    assert len(Path("s/runs.jsonl").read_text().splitlines()) == 8
    assert Path("s/curves.csv").read_bytes() == Path("t/curves.csv").read_bytes()
    assert resumed.rows == whole.rows
    assert [line.get_label() for line in whole.plot(only="b").lines] == ["b, loss 0", "b, loss 0.5"]
    with pytest.raises(nashnet.InputError, match="another `every`"):
        nashnet.sweep("cournot", seeds=2, out="s", every=5, **keys)
    Path("t/runs.jsonl").write_text("".join(Path("s/runs.jsonl").read_text().splitlines(True)[:4]))
    assert not nashnet.open_sweep("t").summary["complete"]


def test_a_changed_metric_is_not_mixed_with_the_old_one():
    keys = {"overrides": {"run.max_events": 30}, "out": "s"}
    nashnet.sweep("cournot", seeds=1, metrics={"m": lambda state: state.x[0]}, **keys)
    with pytest.raises(nashnet.InputError, match=r"another experiment.*metrics\.m"):
        nashnet.sweep("cournot", seeds=2, metrics={"m": lambda state: state.x[1]}, **keys)


@pytest.mark.parametrize(
    ("metric", "words"),
    [
        (lambda state: 1 / (12 - state.k), "ZeroDivision.*event 12"),
        (lambda state: state.x, "one number"),
    ],
)
def test_a_metric_that_fails_is_named(metric, words):
    done = nashnet.sweep("cournot", seeds=1, metrics={"mine": metric})
    assert not done.ok
    assert pd.Series(done.notes).str.contains(f"the metric `mine`.*{words}").any()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"variants": {}}, "at least one"),
        ({"variants": {"a": Mine}}, "as a dictionary"),
        ({"variants": {"a": {}, "b": {"algorithm.stpe": 1}}}, "variant 'b'.*step"),
        ({"variants": {"a": {"links.loss": 0}}, "grid": {"links.loss": [0.1]}}, "would replace"),
        ({"variants": {"a": {"run.seed": 3}}}, "share the seeds"),
        ({"variants": "absent.toml"}, "absent.toml"),
        ({"every": 0}, "1 or more"),
        ({"metrics": {"error": abs}}, "already"),
        ({"metrics": {"m": 3}}, "a function"),
    ],
)
def test_a_slip_is_refused_before_any_run(keys, words):
    with pytest.raises(nashnet.InputError, match=words):
        nashnet.sweep("cournot", **keys)
    assert not Path("sweeps").exists()


FILE = """\
["Algorithm 1"]
algorithm = { file = "mine.py", parameters = { step = 0.1 } }
links.loss = 0.2

["step 0.1".algorithm]
step = { 1 = 0.1 }
parameters.a = 2
"""


def test_a_file_of_variants_sets_each_key_by_itself():
    Path("in").mkdir()
    Path("in/v.toml").write_text(FILE)
    code = {
        "name": "python",
        "file": str(Path("in/mine.py").resolve()),
        "parameters": {"step": 0.1},
    }
    assert read_variants(Path("in/v.toml")) == {
        "Algorithm 1": {"algorithm": code, "links.loss": 0.2},
        "step 0.1": {"algorithm.step": {"1": 0.1}, 'algorithm.parameters."a"': 2},
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [("[a]\nstep = 1", "no section"), ("a = 1", "outside any"), ("", "no variants")],
)
def test_a_bad_file_of_variants_is_refused(text, words):
    Path("v.toml").write_text(text)
    done = cli("sweep", "cournot", "--variants", "v.toml")
    assert done.exit_code == 2
    assert words in done.stderr


@pytest.mark.slow
def test_the_command_takes_a_file_of_variants_and_both_engines_sample_alike():
    Path("v.toml").write_text('[tasks]\n[compiled]\nrun.engine = "compiled"\n')
    options = "--variants=v.toml", "--seeds=1", "--every=70", "--out=s", "--json"
    summary = json.loads(cli("sweep", "social-media", *options).stdout)
    assert [point["settings"]["variant"] for point in summary["points"]] == ["tasks", "compiled"]
    tasks, compiled = (curve(nashnet.open_sweep("s"), name, 1) for name in ("tasks", "compiled"))
    assert tasks.k.tolist()[:3] == [0, 70, 140]
    assert compiled.iloc[:, 1:].to_numpy() == pytest.approx(tasks.iloc[:, 1:].to_numpy(), abs=1e-9)


@pytest.mark.slow
def test_classes_and_metrics_reach_a_cluster(study):
    keys = {"variants": VARIANTS, "overrides": LOSSY, "every": 100, "metrics": METRICS}
    with dask_cluster(1) as (address, _):
        done = nashnet.sweep("cournot", seeds=[2], scheduler=address, **keys)
    assert curve(done, ODD, 2).slope.tolist()[1:] == curve(study, ODD, 2).slope.tolist()[1:]


@pytest.mark.parametrize("name", ["format-1-sweep", "format-2-sweep"])
def test_a_sweep_of_an_earlier_release_opens_with_what_it_has(name):
    shutil.copytree(ROOT / "tests" / name, "old")
    before = {path: path.read_bytes() for path in Path("old").iterdir()}
    rows = list(map(json.loads, Path("old/runs.jsonl").read_text().splitlines()))
    old = nashnet.open_sweep("old")
    assert old.summary["complete"]
    assert sorted(old.curves["residual"]) == sorted(r for row in rows for _, r in row["curve"])
    assert sorted(row["events"] for row in old.rows) == sorted(row["events"] for row in rows)
    assert np.isnan(old.curves["error"]).all()
    assert "an earlier release" in old.notes[0]
    assert len(old.plot("k", "residual").lines) == 2
    if "course" in rows[0]:
        assert old.plot("bits", "distance").lines[0].get_xdata()[-1] == old.table[0]["bits"]
    assert before == {path: path.read_bytes() for path in Path("old").iterdir()}


def test_costly_residuals_are_thinned_unless_a_spacing_is_given(monkeypatch):
    monkeypatch.setattr("nashnet.sweeps.courses._RESIDUALS_EFFORT", 1)
    keys = {"seeds": 1, "overrides": {"run.max_events": 200, "run.tolerance": 0}}
    usual, asked = (
        nashnet.sweep("social-media", every=every, **keys).curves for every in (None, 5)
    )
    known = ~np.isnan(usual["residual"])
    assert 8 <= known.sum() < 16 < len(known)
    assert usual["residual"][known].tolist() == asked["residual"][known].tolist()
    assert not np.isnan([usual["error"], asked["residual"]]).any()


def test_a_logarithmic_x_has_evenly_spread_marks_and_the_users_figure_gets_truetype():
    study = nashnet.sweep("cournot", seeds=1, every=24, workers=1)
    figure = Figure()
    axes = study.plot("k", ax=figure.add_subplot(), xscale="log", legend=False)
    assert axes.get_legend() is None
    for line in axes.lines:
        x = line.get_xdata()
        assert x.min() > 0
        assert np.median(x[line.get_markevery()]) < x.max() / 3
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/FontFile2" in pdf.getvalue()
