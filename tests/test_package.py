"""The package as it is installed."""

import os
import shutil
import subprocess
import sys

import pytest
from support import copy_source, strict_json

import nashnet


def test_every_public_name_exists_and_help_loads_no_numpy():
    assert all(getattr(nashnet, name).__name__ == name for name in nashnet.__all__)
    code = "import sys, nashnet.commands.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_a_built_wheel_runs_the_shipped_scenarios_by_name(tmp_path):
    def python(*arguments, **options):
        command = [sys.executable, *arguments]
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    copy_source("source")
    python("-m", "build", "--no-isolation", "--outdir", "dist", "source")
    shutil.unpack_archive(next(tmp_path.glob("dist/*.whl")), "site", "zip")
    # -S leaves out the editable install, so only what is in the wheel can be imported.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), *libraries])}
    assert strict_json(python("-S", "-m", "nashnet", "run", "cournot", "--json", env=env))[
        "converged"
    ]
    assert strict_json(python("-S", "-m", "nashnet", "list", "--json", env=env)) == strict_json(
        python("-m", "nashnet", "list", "--json")
    )
