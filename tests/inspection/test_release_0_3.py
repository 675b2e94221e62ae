"""What release 0.3 stored still opens whole. Never write these folders again."""

import csv

import numpy as np
import pytest
from support import ROOT, records, strict_json

import nashnet

STORED = ROOT / "tests" / "format-2-of-0.3"


@pytest.mark.parametrize("name", ["own-class", "weighted", "weights"])
def test_a_run_verifies_and_its_scenario_runs_again(name):
    folder = STORED / name
    stored = strict_json((folder / "summary.json").read_bytes())
    verified = nashnet.verify(folder, allow_python=True)
    assert (verified.ok, verified.checks["replay"]["verdict"]) == (True, "holds")
    assert verified.summary["messages"] == stored["messages"]
    assert verified.checks["weighted_contraction"] == pytest.approx(
        stored["checks"]["weighted_contraction"]
    )
    assert nashnet.run(folder / "scenario.toml").actions == pytest.approx(stored["actions"])


def test_recorded_values_and_bits_are_read_without_the_class():
    folder = STORED / "own-class"
    history = nashnet.open_run(folder)
    last = [r for r in records(folder, "record") if r["player"] == "2"][-1]
    assert history.recorded["row"][-1, 1].tolist() == last["values"]["row"]
    # A sample is taken at an update, and so before the push that follows it.
    assert history.bits[-1] == 16 * sum(r["k"] < history.k[-1] for r in records(folder, "send"))


def test_a_sweep_gives_the_table_and_the_curves_that_it_saved():
    def saved(name):
        with (STORED / "sweep" / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    study = nashnet.open_sweep(STORED / "sweep")
    assert study.ok
    for row, line in zip(study.table, saved("table.csv"), strict=True):
        assert (row["variant"], row["bits"]) == (line["variant"], float(line["bits"]))
    errors = [float(line["error"]) for line in saved("curves.csv")]
    assert np.array_equal(study.curves["error"], errors)
