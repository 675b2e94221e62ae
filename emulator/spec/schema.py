"""The keys of a scenario file, as one msgspec Struct for each section. `Spec` is the whole file.

docs/scenario.md describes each key. `validate` checks data against these types, and shows a type's
`description` to the user when a value is wrong. None stands for a key that was not given.

To add a key, add a field with a default, and read it in `sections/`. Keys at their defaults are
left out of a scenario's digests, so runs that were stored without the key still verify.
"""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, Struct, field

from nashnet.algorithms import registry
from nashnet.algorithms.traits import Traits

MAX_EVENTS = 10**10 - 1
"""The most events that a scenario may ask for."""

DEFAULT_EVENTS = 1_000_000
"""The most events of a run whose scenario gives no `run.max_events`."""
MAX_SLOTS = 500
"""The most slots, or components, of one player's vector action."""

MAX_SEED = 2**63 - 1
"""The largest seed, which is the largest integer that TOML promises to hold."""

Name = str | int
Seed = Annotated[int, Meta(ge=0, le=MAX_SEED, description="a whole number, 0 or more")]
Events = Annotated[
    int, Meta(ge=1, le=MAX_EVENTS, description=f"a whole number from 1 to {MAX_EVENTS:_}")
]
Positive = Annotated[float, Meta(gt=0, description="a number above 0")]
PerPlayer = Annotated[
    float | list[float] | dict[str, float],
    Meta(description="a number, a list with one for each player, or a table by player"),
]
Bounds = Annotated[
    list[Any],
    Meta(min_length=2, max_length=2, description="[lowest, highest], with points for decimals"),
]
Text = Annotated[str, Meta(description="text in quotes")]
Slots = Annotated[int, Meta(ge=1, le=MAX_SLOTS, description=f"a whole number up to {MAX_SLOTS}")]
Seconds = Annotated[float, Meta(ge=0, le=1e9, description="a number of seconds, from 0 to 1e9")]
Duration = Annotated[float, Meta(gt=0, le=1e9, description="a number of seconds, above 0")]
Chance = Annotated[float, Meta(ge=0, le=1, description="a probability from 0 to 1, as 0.3 for 30%")]
Burst = Annotated[float, Meta(ge=1, description="a mean number of messages, 1 or more")]
Bandwidth = Annotated[float, Meta(ge=1e-3, le=1e15, description="bits a second, 0.001 to 1e15")]
Queue = Annotated[int, Meta(ge=0, le=10**6, description="a whole number from 0 to 1_000_000")]
NoiseLevel = Annotated[float, Meta(ge=0, le=1e30, description="a number from 0 to 1e30")]
Lie = Annotated[float, Meta(ge=-1e30, le=1e30, description="one number, from -1e30 to 1e30")]
Edges = Annotated[list[list[Any]], Meta(description="a list of [sender, receiver] pairs")]
DecimalMark = Literal[".", ","]
Heading = Annotated[Name, Meta(description="a heading in quotes, or a column's number")]
BudgetRule = Literal["equal", "at-most"]


class GameSpec(Struct, tag_field="kind", kw_only=True):
    """What every kind of `[game]` has. The key `kind` chooses the subclass."""

    constraints: dict[str, Text] | None = None
    noise: NoiseLevel | None = None


class SocialMediaSpec(GameSpec, tag="social-media"):
    """The paper's social-media game. `h` is the cost of posting, and `L` the interest in a feed."""

    h: PerPlayer = 2.0
    L: PerPlayer = 1.5
    bounds: Bounds = field(default_factory=lambda: [0, 3])


class CournotSpec(GameSpec, tag="cournot"):
    """A Cournot market, whose price is intercept − slope · Σx."""

    intercept: Positive = 100.0
    slope: Positive = 1.0
    unit_cost: PerPlayer = 10.0
    quadratic_cost: PerPlayer = 0.0
    bounds: Bounds | None = None


class QuadraticSpec(GameSpec, tag="quadratic"):
    """A strongly monotone quadratic game, drawn from its own seed."""

    coupling: Literal["all", "neighbours"] = "all"
    seed: Seed = 0


class PlayerSpec(Struct):
    """`[game.players.NAME]`: what one player of a formula game has in place of the shared keys."""

    cost: Text | None = None
    payoff: Text | None = None
    bounds: Bounds | None = None
    size: Slots | None = None
    budget: float | None = None
    budget_rule: BudgetRule | None = None
    parameters: dict[str, Any] | None = None


class FormulaSpec(GameSpec, tag="formula"):
    """A game whose costs or payoffs are written as formulas. docs/formulas.md describes it."""

    cost: Text | None = None
    payoff: Text | None = None
    bounds: Bounds | None = None
    size: Slots | None = None
    budget: PerPlayer | None = None
    budget_rule: BudgetRule | None = None
    parameters: dict[str, Any] | None = None
    players: dict[str, PlayerSpec] | None = None
    definitions: dict[str, Text] | None = None


class ParameterFileSpec(Struct):
    """A parameter whose values are in a file. docs/formulas.md describes its keys."""

    file: Text
    column: Heading | None = None
    names: Heading | None = None
    sheet: Text | None = None
    encoding: Text | None = None
    delimiter: (
        Annotated[str, Meta(min_length=1, max_length=1, description="one character")] | None
    ) = None
    decimal: DecimalMark | None = None
    comments: bool | None = None
    trust_formulas: bool | None = None


class PythonSpec(GameSpec, tag="python"):
    """A game of Python functions: the `object` of that name in a `file` or a `module`."""

    file: Text | None = None
    module: Text | None = None
    object: Text = "game"


GAMES: dict[str, type[GameSpec]] = {
    "formula": FormulaSpec,
    "social-media": SocialMediaSpec,
    "cournot": CournotSpec,
    "quadratic": QuadraticSpec,
    "python": PythonSpec,
}
"""The keys of each kind of game, by the value of `game.kind`."""


FILE_KEYS = (
    "format",
    "encoding",
    "delimiter",
    "decimal",
    "header",
    "comments",
    "fields",
    "labels",
    "relation",
    "trust_formulas",
)
"""The keys of a graph that say how its `file` is read."""


class GraphSpec(Struct, kw_only=True):
    """One graph, given by `edges`, a `generator` or a `file`, with the options of each."""

    edges: Edges | None = None
    generator: Literal["ring", "path", "star", "complete", "grid", "random"] | None = None
    columns: Annotated[int, Meta(ge=1, le=10**9, description="a whole number above 0")] | None = (
        None
    )
    degree: Positive | None = None
    seed: Seed | None = None
    file: Text | None = None
    format: (
        Literal[
            "edges",
            "matrix",
            "adjlist",
            "sif",
            "arrows",
            "graphml",
            "gexf",
            "gml",
            "dot",
            "pajek",
            "dl",
            "matrix-market",
            "json",
        ]
        | None
    ) = None
    encoding: Text | None = None
    delimiter: Literal[",", ";", "\t", " ", "|"] | None = None
    decimal: DecimalMark | None = None
    header: bool | None = None
    comments: bool | None = None
    fields: (
        Annotated[
            list[Name],
            Meta(
                min_length=2,
                max_length=3,
                description="[sender, receiver] or [sender, receiver, weight]",
            ),
        ]
        | None
    ) = None
    labels: bool | None = None
    relation: Annotated[Name, Meta(description="a relation's name in quotes")] | None = None
    trust_formulas: bool | None = None
    undirected: bool | None = None
    reverse: bool | None = None


class PhaseSpec(GraphSpec, kw_only=True):
    """`[[network.phases]]`: one of several graphs that take turns, and how long it lasts."""

    duration: Annotated[
        float, Meta(ge=1e-6, le=1e9, description="a number of seconds, from 1e-6 to 1e9")
    ]
    redraw: bool | None = None


class NetworkSpec(GraphSpec, kw_only=True):
    """`[network]`: the communication graph or its phases, and which estimates the players hold."""

    players: (
        Annotated[int | list[Name], Meta(description="a number of players, or a list of names")]
        | None
    ) = None
    phases: list[PhaseSpec] | None = None
    largest_component: bool = False
    estimates: Literal["relayed", "interference", "all"] = "relayed"


if TYPE_CHECKING:
    AlgorithmName = str
else:
    AlgorithmName = Literal[*registry.TRAITS]


class AlgorithmSpec(Struct):
    """`[algorithm]`: which algorithm the players run, and its settings.

    A step or a mixing of "custom" stands for a Python function, which a file cannot hold.
    """

    name: AlgorithmName = registry.DEFAULT
    step: Annotated[
        Literal["auto", "harmonic", "custom"] | Positive | list[Positive] | dict[str, Positive],
        Meta(
            description='"auto", "harmonic", or a number above 0 without quotes, which may be '
            "given for each player"
        ),
    ] = "auto"
    mixing: Literal["average", "newest", "custom"] = "average"
    exchange: Literal["pull", "push"] = "pull"
    weights: Literal["uniform", "metropolis", "given"] | None = None
    file: Text | None = None
    module: Text | None = None
    object: Text | None = None
    parameters: dict[str, Any] | None = None

    @property
    def traits(self) -> Traits:
        """What the chosen algorithm needs and can do."""
        return registry.TRAITS[self.name]

    @property
    def pushes_by_choice(self) -> bool:
        """Whether the algorithm takes the key `exchange`, and that is "push"."""
        return "exchange" in self.traits.keys and self.exchange == "push"


class ClockSpec(Struct):
    """`[clock]`: how and how often the players wake, and whether in virtual or real time."""

    mode: Literal["sequential", "poisson", "rounds"] = "sequential"
    rate: PerPlayer = 1.0
    time: Literal["virtual", "real"] = "virtual"


class OverrideSpec(Struct):
    """`[[links.override]]`: the ways in which some edges differ from `[links]`."""

    edges: Edges
    latency: Seconds | None = None
    jitter: Seconds | None = None
    loss: Chance | None = None
    duplicate: Chance | None = None
    burst: Burst | None = None
    noise: NoiseLevel | None = None
    quantum: NoiseLevel | None = None
    bandwidth: Bandwidth | None = None
    queue: Queue | None = None


class LinksSpec(Struct):
    """`[links]`: what every edge does to the messages that it carries. See docs/network.md."""

    latency: Seconds = 0.0
    jitter: Seconds = 0.0
    loss: Chance = 0.0
    duplicate: Chance = 0.0
    burst: Burst | None = None
    noise: NoiseLevel | None = None
    quantum: NoiseLevel | None = None
    bandwidth: Bandwidth | None = None
    queue: Queue | None = None
    timeout: Duration | None = None
    override: list[OverrideSpec] | None = None


class FaultSpec(Struct):
    """`[[faults]]`: one fault, from the time `at` to `until`. Its kind decides its other keys."""

    kind: Literal["cut", "partition", "pause", "crash", "lie"]
    at: Seconds = 0.0
    until: Seconds | None = None
    edges: Edges | None = None
    groups: (
        Annotated[list[list[Name]], Meta(description="lists of players, as [[1, 2], [3]]")] | None
    ) = None
    players: Annotated[list[Name], Meta(description="a list of players, as [1]")] | None = None
    value: Lie | None = None
    bias: Lie | None = None


class InitialSpec(Struct):
    """`[initial]`: first actions and estimates, in place of those that are drawn from the seed."""

    actions: Any = None
    estimates: (
        Annotated[
            dict[str, Any] | Literal["exact"], Meta(description='a table by player, or "exact"')
        ]
        | None
    ) = None
    paired: bool | None = None


class RunSpec(Struct):
    """`[run]`: the seed, when to stop, what to log, and which engine to use."""

    seed: Seed = 1
    max_events: Events | None = None
    max_time: Duration | None = None
    horizon: Duration | None = None
    judge: Literal["all", "actions"] | None = None
    tolerance: Annotated[float, Meta(ge=0, description="a number, 0 or more")] | None = None
    reference: bool = True
    log: Literal["full", "summary"] = "full"
    engine: Literal["tasks", "compiled"] = "tasks"

    @property
    def event_limit(self) -> int:
        """The most events that the run makes. A horizon is not cut short by the default."""
        return self.max_events or (DEFAULT_EVENTS if self.horizon is None else MAX_EVENTS)

    @property
    def may_give_up(self) -> bool:
        """Whether no length was asked for, so that a run which cycles or stalls is stopped."""
        lengths = self.max_events, self.max_time, self.horizon
        return all(length is None for length in lengths) and self.tolerance != 0


class Spec(Struct, kw_only=True):
    """A whole scenario file. Only `[game]` and `[network]` are required."""

    name: Text = ""
    description: Text | None = None
    encoding: Text | None = None
    game: GameSpec
    network: NetworkSpec
    algorithm: AlgorithmSpec = field(default_factory=AlgorithmSpec)
    clock: ClockSpec = field(default_factory=ClockSpec)
    links: LinksSpec = field(default_factory=LinksSpec)
    faults: list[FaultSpec] | None = None
    initial: InitialSpec | None = None
    run: RunSpec = field(default_factory=RunSpec)
