"""The worked examples of compression and of payoff-only play show what they claim."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nashnet

SCRIPTS = Path(__file__).parents[2] / "scenarios"

pytestmark = pytest.mark.slow


def run_script(name, folder, intercept, costs):
    """Run a script, and return its sweep, whose errors are relative to Cournot's closed form."""
    subprocess.run([sys.executable, SCRIPTS / f"{name}.py"], cwd=folder, check=True)
    assert b"/FontFile2" in (folder / f"{name}.pdf").read_bytes()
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
