"""What a log is checked against: the facts of a scenario that the analysis needs.

The plan of a run makes the `Model`, and the audit and every check read it. So nothing in this
package depends on how a scenario is written or loaded.
"""

from dataclasses import dataclass

from nashnet.algorithms.driver import Recipe
from nashnet.algorithms.traits import Traits
from nashnet.games.game import Game
from nashnet.network.graph import Array, Graph
from nashnet.network.links import Conditions

NOT_LOGGED = "not checked, as only a summary was logged"
"""The reason that is given for each check that needs the updates, under a summary log."""


@dataclass(frozen=True)
class Model:
    """A run's game, network, algorithm and settings, and how strictly its log is to be judged."""

    graph: Graph
    game: Game | None
    """The game, or None if it is Python code that may not be run."""
    rates: Array
    """How often each player wakes."""
    conditions: Conditions
    """The clock, the links, the faults and the phases."""
    step: str | float
    """The name of the step rule, or a constant step. If `steps` differ, it is the largest."""
    mixing: str
    seed: int
    tolerance: float
    """The largest of `tolerances`."""
    tolerances: Array | None
    """The tolerance for each component of the actions, if there is a game."""
    summary_only: bool
    """Whether the log has only the first and last states, so that nothing is replayed."""
    algorithm: Traits
    """What the algorithm declares of itself."""
    pushes: bool
    """Whether gossip is pushed."""
    recipe: Recipe | None
    """How to make each player's algorithm again, or None if it is Python that may not be run."""
    steps: Array | None = None
    """Each player's constant step, if the scenario gives one for each."""
    judges_estimates: bool = True
    """Whether a run has converged only once the estimates are right, if there are any."""
    horizon: float | None = None
    """The emulated seconds for which the run goes on, converged or not, if it was given any."""
    is_stored: bool = False
    """Whether the log is of a finished run. It is then read to its end, whatever the replay says,
    where a live run is stopped at the first record that the replay does not give."""
    may_differ: str | None = None
    """Why an honest log may differ from its replay. If None, it must be repeated bit for bit."""
    checks_steps: bool = True
    """Whether a gradient step that no rounding explains shows the log to be wrong. It does not if
    the gradient may have changed since the run, or if the log's checksum will show any edit."""
    has_drifted: bool = False
    """Whether the algorithm was run again, and strayed so far from the log that it was stopped."""

    @property
    def is_paper(self) -> bool:
        """Whether the algorithm is the paper's gossip, pulled or pushed."""
        return self.algorithm.is_paper

    @property
    def pulls_once(self) -> bool:
        """Whether each wake is one pull and its update, and the log is in format 1."""
        return self.is_paper and not self.pushes

    @property
    def why_no_lemma(self) -> str | None:
        """Why no form of the contraction lemma speaks of this run of gossip, if none does."""
        if self.summary_only:
            return NOT_LOGGED
        if self.mixing != "average":
            return "the lemma is about averaging, and this run mixes otherwise"
        if self.conditions.rounds:
            return "the lemma assumes that players wake at random, and not in rounds"
        return None

    @property
    def log_format(self) -> int:
        return 1 if self.pulls_once else 2

    @property
    def is_blind(self) -> bool:
        """Whether the algorithm cannot be run again, so that only the actions are known."""
        unknown = self.game is None or self.recipe is None or self.has_drifted
        return unknown and not self.is_paper and not self.summary_only

    @property
    def knows_estimates(self) -> bool:
        """Whether the players hold estimates of each other's actions, and these can be rebuilt."""
        return not self.is_blind and (self.recipe is None or self.recipe.kind.holds_estimates)

    @property
    def counts_estimates(self) -> bool:
        """Whether there are estimates, and they count in the verdict."""
        return self.knows_estimates and self.judges_estimates

    @property
    def game_noise(self) -> float:
        """The standard deviation of the noise on the gradients and costs that the players see."""
        return self.game.noise if self.game else 0.0

    @property
    def has_harmonic_step(self) -> bool:
        """Whether the step is 1/ν. A user's class ignores the key that says so."""
        return self.step == "harmonic" and not self.algorithm.is_users_own

    @property
    def takes_gradient_steps(self) -> bool:
        """Whether the algorithm is a built-in one whose players move against their gradients."""
        return self.algorithm.takes_gradient_steps

    @property
    def has_no_hidden_state(self) -> bool:
        """Whether rows that have long been still will stay so.

        Estimates that are not judged are not watched either, and so are hidden state.
        """
        is_plain = "custom" not in (self.step, self.mixing)
        return is_plain and self.takes_gradient_steps and self.judges_estimates
