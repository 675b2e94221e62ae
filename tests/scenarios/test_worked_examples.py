"""The four worked examples show what they claim."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import nashnet
from nashnet.scenarios import primal_dual, trimmed_mean

SCRIPTS = Path(__file__).parents[2] / "scenarios"

pytestmark = pytest.mark.slow


def draw_figure(name, folder):
    subprocess.run([sys.executable, SCRIPTS / f"{name}.py"], cwd=folder, check=True)
    assert b"/FontFile2" in (folder / f"{name}.pdf").read_bytes()


def run_script(name, folder, intercept, costs):
    """Run a script, and return its sweep, whose errors are relative to Cournot's closed form."""
    draw_figure(name, folder)
    study = nashnet.open_sweep(folder / "sweeps" / name.replace("_", "-"))
    assert study.ok
    equilibrium = (intercept + sum(costs)) / (len(costs) + 1) - np.array(costs)
    size = study.curves["error"] / study.curves["relative_error"]
    assert np.allclose(size, np.linalg.norm(equilibrium))
    return study


def test_compression_saves_bits_and_time_and_the_trigger_more_bits(tmp_path):
    study = run_script("compression", tmp_path, 100, [10, 12, 14, 16, 18, 20])
    plain, rounded, triggered = study.table
    assert [row["share"] for row in study.table] == [1, 1, 1]
    assert plain["bits"] > 4 * rounded["bits"]
    assert rounded["bits"] > 1.5 * triggered["bits"]
    curves, times = study.curves, []
    for row, bits in zip(study.table, (384, 56, 56), strict=True):
        own = curves["variant"] == row["variant"]
        assert (curves["bits"][own] == bits * curves["messages"][own]).all()
        times.append(curves["t"][own].max())
    assert times[0] > 4 * max(times[1:])


def test_payoffs_alone_lessen_the_error_but_more_slowly_than_gradients(tmp_path):
    curves = run_script("payoff_only", tmp_path, 4, [0.8, 1.0, 1.2]).curves
    alone, late = curves["variant"] == "Payoffs only", curves["t"] > 900
    error = curves["relative_error"]
    assert not curves["messages"][alone].any()
    assert np.median(error[alone & late]) < 0.6 * np.median(error[alone & (curves["t"] < 30)])
    assert np.median(error[~alone & late]) < 0.1 * np.median(error[alone & late])


def clearing_price(m):
    """The markets are independent. A firm sells where 2 q x + c − P + d (S + x) + λ = 0."""
    c, q, intercept, d, capacity = (primal_dual.DATA[k] for k in ("c", "q", "P", "d", "capacity"))

    def excess(price):
        wished = (intercept[m] - c[:, m] - d[m] * capacity[m] - price) / (2 * q + d[m])
        return np.clip(wished, 0, 5 * primal_dual.SELLS[:, m]).sum() - capacity[m]

    return brentq(excess, 0, 100) if excess(0) > 0 else 0


def test_the_firms_of_the_primal_dual_method_agree_on_the_clearing_prices(tmp_path):
    draw_figure("primal_dual", tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    history = nashnet.open_run(folder)
    prices = [clearing_price(m) for m in range(7)]
    assert 0 < np.count_nonzero(prices) < 7
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert (summary["converged"], summary["certificate"]["gap_basis"]) == (True, "proved")
    assert summary["reference"]["prices"][0]["market"] == pytest.approx(prices, abs=1e-6)
    assert history.recorded["price"][-1] == pytest.approx(np.tile(prices, (20, 1)), abs=0.02)


def test_the_trimmed_mean_withstands_the_liar_and_the_plain_mean_does_not(tmp_path):
    draw_figure("trimmed_mean", tmp_path)
    rows = nashnet.open_sweep(tmp_path / "sweeps" / "trimmed-mean").rows
    wishes = trimmed_mean.WISHES[:6]
    honest = np.linalg.solve(1.1 * np.eye(6) - 0.1, wishes)
    assert [row["reason"] for row in rows] == ["withstood"] * 3 + ["deceived"] * 3
    for row in rows:
        error = np.abs([row["actions"][str(i)] for i in range(1, 7)] - honest).max()
        assert error < 1e-6 if row["variant"] == "Trimmed mean" else error > 0.1
