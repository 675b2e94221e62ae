"""Figures are drawn whatever MPLBACKEND says, and the user's own plots keep their backend."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND

import nashnet

NOTEBOOK = "module://matplotlib_inline.backend_inline"


def under(backend, *command):
    environment = {**os.environ, "MPLBACKEND": backend}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("backend", [NOTEBOOK, "module://absent"])
def test_a_report_and_a_sweep_are_drawn_without_the_backend(backend):
    nashnet.run("social-media", out="run")
    under(backend, *COMMAND, "report", "run", "--format=png")
    sweep = "import nashnet; nashnet.sweep('social-media', seeds=1, workers=1, out='sweep')"
    under(backend, sys.executable, "-c", sweep)
    for picture in (next(Path("run/figures").iterdir()), Path("sweep/figure.png")):
        assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("backend", "before", "after"),
    [
        (NOTEBOOK, "", "matplotlib.use('pdf')"),
        ("pdf", "", ""),
        pytest.param("svg", "import matplotlib; matplotlib.use('pdf')", "", marks=pytest.mark.slow),
    ],
)
def test_the_users_environment_and_backend_are_kept(backend, before, after):
    lines = [before, "import nashnet.inspection.style, matplotlib, os", after]
    lines.append("print(os.environ['MPLBACKEND'], matplotlib.get_backend())")
    assert under(backend, sys.executable, "-c", "\n".join(lines)).split() == [backend, "pdf"]
