"""Run strict mypy on the source, and fail unless it read every source file.

mypy cannot follow setuptools' mapping of folders to packages, and passes quietly on what it
does not find. So the package is laid out with symbolic links, and mypy's own count of files is
compared with ours.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders, files = project["tool"]["setuptools"]["package-dir"], 0
    with tempfile.TemporaryDirectory() as scratch:
        for package, folder in {**folders, "benchmarks": "benchmarks"}.items():
            target = Path(scratch, *package.split("."))
            for source in (ROOT / folder).rglob("*.py"):
                link = target / source.relative_to(ROOT / folder)
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(source)
                files += 1
        done = subprocess.run(
            [sys.executable, "-m", "mypy", "-p", "nashnet", "-p", "benchmarks"],
            cwd=ROOT,
            env={**os.environ, "MYPYPATH": scratch},
            stdout=subprocess.PIPE,
            text=True,
        )
    print(done.stdout.replace(scratch + os.sep, ""), end="")
    if done.returncode == 0 and f" {files} source files" not in done.stdout:
        print(f"mypy should have read {files} files")
        return 1
    return done.returncode


if __name__ == "__main__":
    sys.exit(main())
