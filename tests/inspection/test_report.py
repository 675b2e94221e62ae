"""The report: its figures, and the page in a real browser."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys
from support import cli, records, write_records

import nashnet
from nashnet.inspection import run_figures
from nashnet.inspection.trace import Trace
from nashnet.inspection.verification import Verifier

ODD = ["</script><script>window.ran = 1</script>", "$x_1$", "[red]", "=1+1", "_名前"]


@pytest.mark.slow
def test_the_slider_shows_the_right_numbers_and_names_stay_text(browser):
    settings = {"network.players": ODD, "name": "<b>bold</b>", "links.loss": 0.2}
    result = nashnet.run("star", overrides=settings, out="run")
    assert cli("report", "run").exit_code == 0
    browser.get(Path("run/report.html").resolve().as_uri())

    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return browser.execute_script(script, selector)

    assert texts("h1") == ["<b>bold</b>"]
    assert texts(".lead") == [f"Converged after {result.events:,} events. No check failed."]
    assert texts(".beliefs tbody th") == ODD
    slider, seen = browser.find_element("css selector", "input"), []
    for keys in (Keys.ARROW_RIGHT * 25, Keys.END):
        slider.send_keys(keys)
        seen.append(event := int(texts(".when")[0].split()[2].replace(",", "")))
        there = nashnet.run("star", overrides={**settings, "run.max_events": event})
        shown = list(map(float, texts(".beliefs td")))
        assert shown == pytest.approx(there.estimates.ravel().tolist(), rel=1e-4)
    assert 0 < seen[0] < seen[1] == result.events
    sent = sum(int(text.replace(",", "")) for text in texts(".links td:nth-child(3)"))
    assert sent == result.summary["messages"]["sent"]
    widths = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
    assert (len(widths), all(widths)) == (5, True)
    assert browser.execute_script(
        "return [window.ran, performance.getEntriesByType('resource')]"
    ) == [None, []]
    assert browser.get_log("browser") == []
    assert cli(*texts(".command")[0].split()[1:], "--out=again").exit_code == 0
    assert records("again") == records("run")


def svg_texts(path):
    return {"".join(text.itertext()) for text in ElementTree.parse(path).findall(".//{*}text")}


@pytest.mark.slow
def test_figures_have_labelled_axes_and_keep_names_as_text():
    nashnet.run("star", overrides={"network.players": ["<script>", *ODD[1:]]}, out="run")
    assert cli("report", "run", "--figures=out", "--format=svg").exit_code == 0
    assert {"action", "events", "equilibrium", "<script>", *ODD[1:]} <= svg_texts("out/actions.svg")
    assert {"<script>", *ODD[1:]} <= svg_texts("out/graphs.svg")
    assert {"residual", "disagreement"} <= svg_texts("out/convergence.svg")


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "magic"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_several_runs_are_overlaid_and_saved(kind, magic):
    for step in ("auto", "harmonic"):
        nashnet.run("relays", overrides={"algorithm.step": step, "run.max_events": 900}, out=step)
    assert cli("report", "auto", "harmonic", "--out=both.html", f"--format={kind}").exit_code == 0
    assert [path.read_bytes()[:4] for path in Path("auto/figures").iterdir()] == [magic] * 6
    assert "step harmonic: Not converged" in Path("both.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimates", "mark"),
    [("relayed", "held only to relay it"), ("interference", "the true action never arrives")],
)
def test_relays_and_unreachable_estimates_are_marked(estimates, mark):
    settings = {"network.estimates": estimates, "run.max_events": 500}
    nashnet.run("relays", overrides=settings, out="run", force=True)
    cli("report", "run", "--format=svg")
    assert mark in svg_texts("run/figures/graphs.svg")
    page = Path("run/report.html").read_text("utf-8")
    assert ("never reaches 4" in page) == ("--force" in page) == (estimates == "interference")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keep", "words"), [(1, "incomplete"), (6, "incomplete"), (None, "Do not trust")]
)
def test_a_broken_run_gets_a_report_that_says_so(keep, words):
    log = records(nashnet.run("social-media", out="run").folder)
    log[300]["action"] += 0.5
    write_records("run", log[:keep])
    assert cli("report", "run").exit_code == 0
    page = Path("run/report.html").read_text("utf-8")
    assert words in page
    assert "verdict good" not in page


def test_thinning_keeps_the_peaks():
    """A step that is too long now and then throws an action far out, for one update."""
    spike = {"algorithm.step": lambda count, x, g: 1e5 if count == 333 else 0.02}
    limits = {"run.max_events": 5000, "run.tolerance": 0}
    history = nashnet.open_run(nashnet.run("cournot", overrides=spike | limits, out="run").folder)
    trace = Trace(5000, 20, 2)
    Verifier("run", False, None).verify(trace)
    assert len(trace.k) < 25
    late, thinned = history.k > 1000, np.array(trace.k) > 1000
    _, path = run_figures._envelope(np.array(trace.k, dtype=float), trace)
    assert path.max(axis=0).tolist() == history.actions.max(axis=0).tolist()
    assert path.min(axis=0).tolist() == history.actions.min(axis=0).tolist()
    peak = history.disagreement[late].max()
    assert trace.disagreement_peaks()[thinned].max() == pytest.approx(peak)
    assert np.array(trace.disagreement)[thinned].max() < 0.9 * peak


@pytest.mark.slow
def test_a_thousand_players_make_a_small_page():
    network = {"generator": "random", "players": 1000}
    scenario = {"game": {"kind": "quadratic", "coupling": "neighbours"}, "network": network}
    nashnet.run(scenario, overrides={"run.max_events": 5000, "run.reference": False}, out="run")
    assert cli("report", "run").exit_code == 0
    assert Path("run/report.html").stat().st_size < 5_000_000


@pytest.mark.slow
def test_report_and_log_do_not_run_a_python_game():
    Path("g.py").write_text(
        "import nashnet\nopen('imported', 'w')\n"
        "game = nashnet.Game({1: lambda x: x[1]**2, 2: lambda x: x[2]**2}, (-1, 1))"
    )
    scenario = {"game": {"kind": "python", "file": "g.py"}, "network": {"generator": "ring"}}
    nashnet.run(scenario, out="run")
    Path("imported").unlink()
    assert cli("report", "run").exit_code == cli("log", "run", "--at=3").exit_code == 0
    assert np.isnan(nashnet.open_run("run").residual).all()
    assert not Path("imported").exists()
    assert "Not checked:</strong> the gradient steps" in Path("run/report.html").read_text("utf-8")
