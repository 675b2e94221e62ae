"""`run`, `check` and `sweep` in a real Jupyter kernel, and their results as tables."""

import sys
from xml.etree import ElementTree

import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec
from support import ring

import nashnet

CLASS = """
import nashnet

class Mine(nashnet.Algorithm):
    def wake(self):
        self.pull()

    def hear(self, sender, message):
        both = self.shared(sender)
        self.estimates[both] = (self.estimates[both] + message) / 2
        self.estimates[self.own] = self.action
        self.move(self.project(self.action - STEP * self.gradient()))

STEP = 0.2
market = {
    "game": {"kind": "cournot", "unit_cost": [10, 20, 30]},
    "network": {"generator": "ring", "players": 3},
    "algorithm": Mine,
}
"""


def rows_of(html):
    """The text of each row of each table. Parsing it also shows that it is well formed."""
    rows = ElementTree.fromstring(html).iter("tr")
    return [["".join(cell.itertext()) for cell in row] for row in rows]


@pytest.fixture
def cell(tmp_path):
    """Run a cell in a kernel of this Python. It returns the data of each output, by its kind."""
    manager = KernelManager(ip="127.0.0.1")
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    manager._kernel_spec = KernelSpec(argv=command)
    manager.start_kernel(cwd=str(tmp_path))
    client = manager.blocking_client()
    client.start_channels()

    def run(code):
        outputs = {}

        def keep(message):
            outputs.setdefault(message["msg_type"], []).append(message["content"].get("data"))

        reply = client.execute_interactive(code, output_hook=keep, timeout=200)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        return outputs

    try:
        client.wait_for_ready(120)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_a_class_from_a_cell_is_run_checked_and_swept(cell):
    def table(outputs):
        return rows_of(outputs["execute_result"][0]["text/html"])

    def bars(outputs):
        shown = [data["text/html"] for data in outputs["display_data"]]
        *shown, cleared = shown + [data["text/html"] for data in outputs["update_display_data"]]
        assert cleared == ""
        assert all("<progress" in bar for bar in shown)
        return shown

    cell(CLASS)
    for call in ("nashnet.run", "await nashnet.run_async"):
        # Each firm makes (100 + 60) / 4 less its unit cost.
        rows = table(cell(f"{call}(market, overrides={{'run.tolerance': 1e-9}})"))
        assert rows[:4] == [["player", "action"], ["1", "30"], ["2", "20"], ["3", "10"]]
        assert rows[5][:2] == ["replay", "holds"]
    slow = "{'clock.time': 'real', 'clock.mode': 'poisson', 'run.horizon': 1.5}"
    assert len(bars(cell(f"nashnet.run(market, overrides={slow})"))) > 1
    assert table(cell("nashnet.check(market)"))[0][0] == "Graph"
    variants = "{'Mine': {}, 'Gossip': {'algorithm': {'name': 'gossip'}}}"
    swept = cell(f"study = nashnet.sweep(market, variants={variants}, seeds=2, workers=1); study")
    assert [row[:2] for row in table(swept)[1:]] == [["Mine", "2 of 2"], ["Gossip", "2 of 2"]]
    assert any('value="0.2500"' in bar and "1 of 4 runs" in bar for bar in bars(swept))
    assert "image/png" in cell("study.plot();")["display_data"][0]


def test_a_users_names_stay_text_in_the_tables():
    names = ["<script>alert(1)</script>", "$a$ & $b$"]
    scenario = {**ring(names, cost="(x[i] - 1)^2", bounds=[0, 2]), "name": "<b>"}
    html = nashnet.run(scenario, overrides={"run.tolerance": 1e-9})._repr_html_()
    assert rows_of(html)[1:3] == [[name, "1"] for name in names]
    for shown in (html, nashnet.check(scenario)._repr_html_()):
        assert "<script" not in shown
        assert "&lt;b&gt;" in shown
        assert "$a" not in shown


def test_a_table_says_all_that_the_text_says():
    failed = nashnet.run("river-basin", overrides={"run.max_events": 60, "links.loss": 0.3})
    for result in (failed, nashnet.check("star")):
        words = " ".join(ElementTree.fromstring(result._repr_html_()).itertext()).split()
        assert [word for word in words if word not in ("check", "verdict")] == [
            word for word in str(result).split() if word not in ("check", "verdict")
        ]
