"""A class and its entry in the registry are all that a built-in algorithm needs."""

import subprocess
import sys

PROGRAM = """
import nashnet
from nashnet.algorithms import registry
from nashnet.algorithms.gossip import Gossiping
from nashnet.algorithms.traits import Traits


class Cautious(Gossiping):
    traits = Traits(name="cautious", keys=("mixing",))

    def _respond(self, row, count):
        return self.project(self.action - 0.1 * self.gradient(row)), 0.1


registry.BUILT_IN["cautious"], registry.TRAITS["cautious"] = Cautious, Cautious.traits
market = {"game": {"kind": "cournot"}, "network": {"generator": "ring", "players": 2}}
chosen = {"algorithm.name": "cautious", "algorithm.mixing": "newest"}
assert nashnet.check(market, overrides=chosen).ok
result = nashnet.run(market, overrides=chosen)
assert result.ok and abs(result.x - 30).max() < 1e-5, result
assert "algorithm cautious" in str(result)
assert nashnet.verify(result.folder).checks["replay"]["verdict"] == "holds"
"""


def test_a_registered_class_runs_and_verifies():
    """The schema reads the registry as it is imported, so this takes a process of its own."""
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
