"""Every `bash` and `python` block of the manual runs, page by page, in an empty folder.

A block that begins with `# file: NAME` is saved under that name. `sh` blocks are not run. An
`output` block must be part of what the block before it printed. There `...` stands for any text,
and the breaks between words may differ.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, cli, need, strict_json

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def is_shown(output, printed):
    parts = [re.escape(" ".join(part.split())) for part in output.split("...")]
    return re.search(".*".join(parts), " ".join(printed.split())) is not None


def follow(page):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = latest = ""
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.match(r"# file: (\S+)", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language in ("bash", "python"):
            need("jq " not in code or shutil.which("jq"), "jq is not installed")
            command = ["bash", "-eo", "pipefail"] if language == "bash" else [sys.executable]
            env = {**os.environ, "PATH": path}
            done = subprocess.run([*command, "-c", code], env=env, capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
            latest = done.stdout
            printed += latest
        elif language == "output" and page.name != "README.md":
            assert is_shown(code, latest), f"The page shows\n{code}\nbut it prints\n{latest}"
    return printed


RUNNABLE = [p for p in PAGES if re.search("^```(bash|python)", p.read_text("utf-8"), re.MULTILINE)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in RUNNABLE if p.stem != "tutorial"], ids=lambda p: p.stem
)
def test_the_examples_run(page):
    assert follow(page)


@pytest.mark.slow
def test_the_tutorial_ends_in_a_verified_equilibrium():
    assert "Checked from runs/shops" in follow(ROOT / "docs" / "tutorial.md")
    actions = strict_json(Path("runs/shops/summary.json").read_text())["actions"]
    price = {"Bakery": 7.5, "Café Noir": 8, "Deli": 7.75, "Kiosk": 7}
    assert actions == pytest.approx(price, abs=1e-5)


def test_the_readme_shows_what_make_run_prints():
    blocks = BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8"))
    (shown,) = [code for language, code in blocks if language == "output"]
    assert "nashnet run social-media\n" in (ROOT / "Makefile").read_text()
    printed = cli("run", "social-media").stdout
    assert is_shown(shown, printed)
    assert not is_shown(shown.replace("1,700", "1,750"), printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
