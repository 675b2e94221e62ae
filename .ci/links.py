"""Lay the package out with symbolic links, in the virtual environment that runs this.

Type checkers, editors and import-linter cannot follow setuptools' mapping of folders to packages.
They can follow a .pth file.
"""

import shutil
import site
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = project["tool"]["setuptools"]["package-dir"]
    top = ROOT / folders.pop("nashnet")
    links = Path(sys.prefix, "links")
    shutil.rmtree(links, ignore_errors=True)
    (links / "nashnet").mkdir(parents=True)
    for target in (*top.iterdir(), *(ROOT / folder for folder in folders.values())):
        if target.name != "__pycache__":
            (links / "nashnet" / target.name).symlink_to(target)
    Path(site.getsitepackages()[0], "nashnet-links.pth").write_text(f"{links}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
