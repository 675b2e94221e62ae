"""What an algorithm needs and what it can do.

The rest of nashnet never asks for an algorithm's name in order to decide something. It reads the
algorithm's traits, which each built-in class states once, beside its equations.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The facts about an algorithm that the loader, the checks and the diagnosis go by.

    Each default is the cautious one, so a new algorithm need only give its name.
    """

    name: str
    """The value of `algorithm.name` that chooses it."""
    keys: tuple[str, ...] = ()
    """The keys of `[algorithm]` that it takes. They are passed to its `start`."""
    is_users_own: bool = False
    """Whether it stands for a class that the user wrote, of which nothing more is known."""
    is_paper: bool = False
    """Whether it is the paper's gossip. The contraction lemma is about that alone, and its updates
    are rebuilt from the log by a second implementation, without running the class again."""
    only_pushes: bool = False
    """Whether it never pulls, whatever its keys say, so that it has no reply to wait for."""
    constraints: Literal["none", "shared", "unpriced"] = "none"
    """Whether it takes constraints, and how. With "shared", the price of a shared constraint is a
    further part of the action of one of its players. With "unpriced", the algorithm is only told
    the values and slopes of the shared constraints, and meets them by a method of its own."""
    takes_gradient_steps: bool = False
    """Whether a player moves against its gradient by `algorithm.step`, and has no other state."""
    damps_rotation: bool = False
    """Whether it can settle in a game that is monotone but not strictly, where gradients circle."""
    mixes_own_action: bool = False
    """Whether a player averages its own action with its neighbours' estimates of it. Noise on the
    links then enters the action itself, where a shrinking step cannot remove it."""
    needs_every_edge: bool = False
    """Whether an edge that is dead for good spoils the result, even if other paths remain."""
    takes_first_estimates: bool = True
    """Whether `initial.estimates = "exact"` keeps a run that starts at an equilibrium there."""
    is_compiled: bool = False
    """Whether the compiled engine has a kernel for it."""
