"""Seeded formula games, and a naive evaluator that has Python run their text.

It shares no code with nashnet. A cost is worked out in 60 digits, and a slope is the difference of
two such costs.
"""

import math
import random
from dataclasses import dataclass
from functools import cached_property

import mpmath

PRECISE = mpmath.mp.clone()
PRECISE.dps = 60
SMOOTH = [name for name in dir(math) if callable(getattr(math, name)) and name[0] != "_"]
SMOOTH = [name for name in SMOOTH if hasattr(PRECISE, name)]
"""The functions that both `math` and mpmath have. A formula's function of that name is theirs."""


class Domain(list):
    """The members for the own player. Called with another player, it gives those for that one."""

    def __init__(self, members, own):
        super().__init__(members(own))
        self._members = members

    def __call__(self, player):
        return self._members(player)


def numbered(values):
    """Nested lists as tables that count from 1, so that a slot 0 is an error."""
    if not isinstance(values, list):
        return values
    return {number: numbered(value) for number, value in enumerate(values, 1)}


@dataclass
class Case:
    """A formula game, with its costs and slopes as Python itself works them out."""

    texts: list
    """Each player's cost."""
    size: int | None
    bounds: list
    edges: list
    """(sender, receiver, weight)"""
    parameters: dict
    landmarks: list
    """Where the wells, kinks and jumps are. Only the oracle is told."""

    @property
    def players(self):
        return range(1, len(self.texts) + 1)

    def scenario(self):
        shared = max(self.texts, key=self.texts.count)
        own = {str(i): {"cost": t} for i, t in enumerate(self.texts, 1) if t != shared}
        game = {"cost": shared, "bounds": self.bounds, "parameters": self.parameters}
        game |= {"size": self.size} if self.size else {}
        network = {"edges": [list(edge) for edge in self.edges]}
        return {"game": game | ({"players": own} if own else {}), "network": network}

    @cached_property
    def _code(self):
        return [compile(text.replace("^", "**"), "formula", "eval") for text in self.texts]

    @cached_property
    def _scopes(self):
        return {(i, lib): self._scope(i, lib) for i in self.players for lib in (math, PRECISE)}

    def _scope(self, i, library):
        weight = {(j, k): 0 for j in self.players for k in self.players}
        weight |= {(sender, receiver): value for sender, receiver, value in self.edges}
        domains = {
            "players": lambda _: list(self.players),
            "others": lambda k: [j for j in self.players if j != k],
            "in_neighbours": lambda k: [j for j in self.players if weight[j, k]],
            "out_neighbours": lambda k: [j for j in self.players if weight[k, j]],
            "slots": lambda _: list(range(1, (self.size or 1) + 1)),
        }
        return {
            **{name: getattr(library, name) for name in SMOOTH},
            **{name: Domain(members, i) for name, members in domains.items()},
            **{name: numbered(value) for name, value in self.parameters.items()},
            "mean": lambda terms: sum(every := list(terms)) / len(every),
            "norm": lambda terms: library.sqrt(sum(term**2 for term in terms)),
            "prod": math.prod,
            "weight": weight,
            "N": len(self.texts),
            "i": i,
        }

    def cost(self, player, point, library=PRECISE):
        """`player` counts from 0, and `point` has all the actions end to end."""
        values, size = list(map(getattr(library, "mpf", float), point)), self.size
        actions = [values[k : k + size] for k in range(0, len(values), size)] if size else values
        scope = self._scopes[player + 1, library]
        scope["x"] = numbered(actions)
        return eval(self._code[player], scope)

    def entries(self, player):
        return range(player * (self.size or 1), (player + 1) * (self.size or 1))

    def slopes(self, player, point):
        def moved(entry, by):
            return [PRECISE.mpf(value) + by * (k == entry) for k, value in enumerate(point)]

        step = PRECISE.mpf(10) ** -25
        return [
            (self.cost(player, moved(k, step)) - self.cost(player, moved(k, -step))) / (2 * step)
            for k in self.entries(player)
        ]


class Writer:
    """Draws one cost. It is defined for all actions within the bounds."""

    def __init__(self, rng, count, size, is_positive):
        self.rng, self.count, self.size, self.is_positive = rng, count, size, is_positive
        self.by_sums = rng.random() < 0.6
        """Whether the others appear only in sums over all, or nearly so."""
        self.landmarks = []
        self.own = "x[i][t]" if size else "x[i]"

    def pick(self, *choices):
        choice = self.rng.choice(choices)
        return choice() if callable(choice) else choice

    def number(self, low=0.2, high=2.0):
        return f"{self.rng.uniform(low, high):.3f}"

    def landmark(self):
        self.landmarks.append(float(self.number(0.3, 1.9)))
        return self.landmarks[-1]

    def player(self):
        return self.rng.randint(1, self.count)

    def factor(self):
        by_slot = ("p[t]", "A[i][t]", "0.9^t") if self.size else ()
        return self.pick(self.number, self.number, "c[i]", "odd[i]", "(1/N)", *by_slot)

    def action(self, who, lag=""):
        return f"x[{who}][t{lag}]" if self.size else f"x[{who}]"

    def others(self, is_linear, lag=""):
        term = self.action("j", lag)
        term = self.pick(
            term,
            term,
            f"c[j]*{term}",
            f"({term} + c[j])",
            f"{term}^power[j]",
            f"c[i]*{term}",
            f"({term} if j != {self.player()} else 0)",
            f"({term}^2 if j == {self.player()} else {term})",
            *(() if is_linear else (f"{term}^2", f"tanh({term})", f"max({term}, 1)")),
        )
        choices = [
            f"sum({term} for j in players)",
            f"sum({term} for j in others)",
            f"mean({term} for j in {self.pick('players', 'others')})",
        ]
        if not self.by_sums:
            choices += [
                f"sum(weight[j, i]*{term} for j in in_neighbours)",
                f"sum({term} for j in out_neighbours)/len(out_neighbours)",
                f"sum({term} for j in players if j < i)",
                f"sum({term} for k in in_neighbours for j in in_neighbours(k))",
                self.action(self.player(), lag),
            ]
        if not (self.by_sums or is_linear):
            choices += [
                f"{self.pick('max', 'min')}({term} for j in {self.pick('players', 'others')})",
                f"prod({term} for j in in_neighbours)",
                f"norm({term} for j in players)",
            ]
        return f"0.3*{self.pick(*choices)}"

    def lagged(self):
        lag, test, opposite = self.pick(
            ("-1", "t > 1", "t == 1"), ("+1", "t < len(slots)", "t >= len(slots)")
        )
        other = self.pick(self.action("i", lag), lambda: self.others(True, lag))
        term = self.pick(f"{self.own}*{other}", f"({self.own} - {other})^2")
        return self.pick(
            f"({term} if {test} else 0)",
            f"({self.own} if {opposite} else {term})",
            f"({term} if {test} and i != {self.player()} else 0)",
            lambda: f"({term} if {test} and {self.action('i', lag)} > {self.landmark()} else 1)",
        )

    def quadratic(self):
        own = self.own
        return self.pick(
            lambda: f"({own} - {self.number()})^2",
            lambda: f"{own}*{self.others(True)}",
            lambda: f"({own} - {self.others(True)})^2",
            lambda: f"{own}^(power[i] + 1)",
            lambda: f"(-{own}^2)",
            f"(-{own})",
            *([self.lagged] * 3 if self.size else ()),
        )

    def inner(self):
        own = self.own
        return self.pick(
            own,
            lambda: f"({own} - {self.landmark()})",
            lambda: f"({own} - {self.others(False)})",
            lambda: f"(c[i]*{own} - {self.number()})",
        )

    def curved(self):
        own, u = self.own, self.inner()
        width = 10 ** self.rng.uniform(-6, -1)
        positive = (
            f"{own}*log({own})",
            f"(-sqrt({own}))",
            f"1/{own}",
            f"{own}^c[i]",
            f"{own}^{own}",
        )
        return self.pick(
            lambda: f"abs({u})",
            lambda: f"{self.pick('max', 'min')}({u}, {self.inner()}^2)",
            lambda: f"(-max(0, {own} - {self.landmark()}))",
            lambda: f"(-9*exp(-(({own} - {self.landmark()})/{width:.3g})^2))",
            lambda: f"{self.pick('sin', 'cos', 'atan', 'tanh', 'erf')}({self.number(1, 6)}*{u})",
            lambda: f"{self.pick('exp', 'sinh', 'cosh')}(0.2*{u})",
            lambda: f"{self.pick('tan', 'asin', 'acos')}(0.3*{own})",
            lambda: f"{self.pick('log', 'sqrt')}(1 + {u}^2)",
            lambda: f"{own}/(1 + ({self.others(False)})^2)",
            lambda: f"{u}^{self.pick(3, 4)}",
            lambda: f"2^{own}",
            *([lambda: self.pick(*positive)] * 2 if self.is_positive else ()),
        )

    def on_player(self):
        first, second = self.player(), self.player()
        return self.pick(
            f"i == {first}",
            f"i != {first}",
            f"i > {first}",
            f"i == {first} or i == {second}",
            f"not i <= {first}",
            "odd[i] > 0",
        )

    def on_action(self):
        return self.pick(
            lambda: f"{self.own} {self.pick('>', '<=')} {self.landmark()}",
            lambda: f"{self.own} > {self.others(True)}",
            lambda: f"{self.others(True)} {self.pick('<', '>=')} {self.number(0.2, 1)}",
            lambda: f"{self.own} > {self.landmark()} and ({self.on_player()})",
        )

    def term(self, is_linear):
        if is_linear:
            return self.pick(
                self.quadratic,
                self.quadratic,
                lambda: f"({self.quadratic()} if {self.on_player()} else {self.quadratic()})",
            )
        return self.pick(
            self.curved,
            self.curved,
            lambda: f"({self.curved()} if {self.on_player()} else 0)",
            lambda: f"odd[i]*{self.curved()}",
            lambda: f"({self.pick(self.quadratic, self.number)} if {self.on_action()} else 0)",
        )

    def cost(self):
        kinds = [True] * self.rng.randint(1, 2) + [False] * self.pick(0, 1, 1, 2)
        terms = [f"{self.own}^2", *(f"{self.factor()}*{self.term(kind)}" for kind in kinds)]
        text = " + ".join(terms)
        return f"sum({text} for t in slots)" if self.size else text


def draw(seed):
    """The game of a seed: three or four players on a ring, which may have one chord."""
    rng = random.Random(seed)
    count, size = rng.randint(3, 4), rng.choice([None, None, None, 2, 3])
    bounds = rng.choice([[0.1, 2.5], [0, 2], [-2, 3]])
    writer = Writer(rng, count, size, bounds[0] > 0)
    texts = [writer.cost()] * count
    if rng.random() < 0.15:
        texts[rng.randrange(count)] = writer.cost()

    def numbers(length):
        return [float(writer.number()) for _ in range(length)]

    def one_odd(usual, odd):
        return rng.sample([usual] * (count - 1) + [odd], count)

    parameters = {
        "c": numbers(count),
        "odd": one_odd(0, 1.5),
        "power": one_odd(1, rng.choice([1, 2])),
    }
    if size:
        parameters |= {"p": numbers(size), "A": [numbers(size) for _ in range(count)]}
    pairs = [(j, j % count + 1) for j in range(1, count + 1)] + [(1, 3)] * rng.randint(0, 1)
    edges = [(*pair, float(writer.number())) for pair in pairs]
    return Case(texts, size, bounds, edges, parameters, writer.landmarks)
