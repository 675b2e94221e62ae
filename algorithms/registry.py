"""The algorithms that `algorithm.name` can choose.

To add one, write its class in a file of its own, with its `traits`, and list it in `BUILT_IN`.
"""

from nashnet.algorithms.gossip import Gossip
from nashnet.algorithms.gradient_play import GradientPlay
from nashnet.algorithms.interface import BuiltIn
from nashnet.algorithms.proximal import Proximal
from nashnet.algorithms.tracking import Tracking
from nashnet.algorithms.traits import Traits

BUILT_IN: dict[str, type[BuiltIn]] = {
    kind.traits.name: kind for kind in (Gossip, GradientPlay, Proximal, Tracking)
}

USERS_OWN = Traits(
    name="python",
    keys=("file", "module", "object", "parameters", "weights"),
    is_users_own=True,
    constraints="unpriced",
)
"""What is assumed of a user's subclass of `Algorithm`."""

TRAITS = {name: kind.traits for name, kind in BUILT_IN.items()} | {USERS_OWN.name: USERS_OWN}
"""The traits for each value of `algorithm.name`."""

DEFAULT = Gossip.traits.name
"""The algorithm of a scenario that names none."""
