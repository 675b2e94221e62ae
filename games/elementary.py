"""The smooth functions of one argument that a formula may call, such as exp, log and tanh.

Each is one class here, and the rest of nashnet learns of it only from `FUNCTIONS`: the parser, the
derivative, every form of a formula, the proofs and the compiled engine. To add one, write a
subclass of `Elementary` at the end of this file, and put `@register` above it.

sympy and mpmath are slow to import, and many runs need neither. So this file imports no
arithmetic, and each method is handed the module that it computes with:

    ex    formulas/expression.py        symbolic expressions, in sympy
    iv    proving/intervals.py          one interval at a time, in mpmath
    ai    proving/array_intervals.py    arrays of intervals, in doubles

To *enclose* a function over an interval is to give an interval that holds all its values there.
Proofs rest on the enclosures, so one may be too wide, but never too narrow.

`sqrt`, `log2` and their like are not here, as they are shorthand for a power or for one of these:
see formulas/functions.py.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from nashnet.games.tape import Op


class Elementary(ABC):
    """All that nashnet knows of one function f."""

    name: str
    """As a formula spells it."""
    value: Callable[[float], float]
    """f on a float. The compiled engine runs it too, so numba must be able to compile it."""
    values: Callable[[Any], Any]
    """f on each entry of a numpy array."""
    is_total = False
    """Whether f is defined for every real number."""
    effort = 30
    """What a call of `enclose` counts as, in the units of games/effort.py."""
    op: int
    """Its step on a tape. `register` numbers these on from the last `Op`."""

    def slope(self, ex: Any, u: Any) -> Any:
        """f′(u), as an expression in the expression u.

        Leave this method out to use sympy's function of the same name. That brings its derivative,
        but also its rewriting: sympy turns exp(x + 800) into 2.7e347·exp(x), which overflows.
        """
        raise NotImplementedError

    @abstractmethod
    def enclose(self, iv: Any, u: Any) -> Any:
        """An `iv.Expansion` over the interval u: f, then f′ and f″, then whether f is regular."""

    @abstractmethod
    def enclose_values(self, ai: Any, u: Any) -> Any:
        """An `ai.Image` of f over each of the intervals u."""

    @abstractmethod
    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        """The `ai.Spans` of f′ over u, given those of f. They count only where f is regular."""


FUNCTIONS: dict[int, Elementary] = {}
"""Every function, by its step on a tape."""


def register(kind: type[Elementary]) -> type[Elementary]:
    """Give a function its step, and list it.

    formulas/expression.py and the compiled interpreter read the list once, as they are imported.
    """
    kind.op = max(Op) + 1 + len(FUNCTIONS)
    FUNCTIONS[kind.op] = kind()
    return kind


@register
class Exp(Elementary):
    """The exponential, which is its own derivative."""

    name = "exp"
    value = staticmethod(math.exp)
    values = staticmethod(np.exp)
    is_total = True
    effort = 10

    def slope(self, ex: Any, u: Any) -> Any:
        return ex.NODES["exp"](u)

    def enclose(self, iv: Any, u: Any) -> Any:
        found = iv.exp(u)
        return found, lambda: (found, found), True

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.Image(ai.not_negative(ai.increasing(np.exp, u).value), True)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return values


@register
class Log(Elementary):
    """The natural logarithm, for u > 0: f′ = 1/u and f″ = −1/u²."""

    name = "log"
    value = staticmethod(math.log)
    values = staticmethod(np.log)
    effort = 12

    def enclose(self, iv: Any, u: Any) -> Any:
        u, is_inside = iv.within(u, iv.NOT_NEGATIVE)
        if u == iv.ZERO:
            raise iv.UndefinedError
        return iv.log(u), lambda: (iv.inverse(u), iv.negate(iv.square(iv.inverse(u)))), is_inside

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.increasing(np.log, u, least=0)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return ai.to_the(u, -1)


@register
class Sin(Elementary):
    """The sine: f′ = cos u and f″ = −f."""

    name = "sin"
    value = staticmethod(math.sin)
    values = staticmethod(np.sin)
    is_total = True

    def enclose(self, iv: Any, u: Any) -> Any:
        cos, sin = iv.cos_sin(u)
        return sin, lambda: (cos, iv.negate(sin)), True

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.wave(np.sin, u, crest=math.pi / 2)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return Cos().enclose_values(ai, u).value


@register
class Cos(Elementary):
    """The cosine: f′ = −sin u and f″ = −f."""

    name = "cos"
    value = staticmethod(math.cos)
    values = staticmethod(np.cos)
    is_total = True

    def enclose(self, iv: Any, u: Any) -> Any:
        cos, sin = iv.cos_sin(u)
        return cos, lambda: (iv.negate(sin), iv.negate(cos)), True

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.wave(np.cos, u, crest=0)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return Sin().enclose_values(ai, u).value.opposite()


@register
class Tan(Elementary):
    """The tangent, with poles at π/2 + kπ: f′ = 1 + f² and f″ = 2 f f′."""

    name = "tan"
    value = staticmethod(math.tan)
    values = staticmethod(np.tan)

    def enclose(self, iv: Any, u: Any) -> Any:
        cos, sin = iv.cos_sin(u)
        found = iv.multiply(sin, iv.inverse(cos))
        slope = iv.add(iv.ONE, iv.square(found))
        return found, lambda: (slope, iv.twice(iv.multiply(found, slope))), iv.is_finite(found)

    def enclose_values(self, ai: Any, u: Any) -> Any:
        has_pole = ai.may_hold(u, math.pi / 2, math.pi)
        between_poles = ai.increasing(np.tan, u).value
        return ai.Image(ai.choose(has_pole, ai.EVERYTHING, between_poles), ~has_pole)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return ai.add(ai.ONE, ai.square(values))


@register
class Asin(Elementary):
    """The inverse sine, for |u| ≤ 1: f′ = 1/√(1 − u²) and f″ = u f′³."""

    name = "asin"
    value = staticmethod(math.asin)
    values = staticmethod(np.arcsin)

    def enclose(self, iv: Any, u: Any) -> Any:
        def cosine(sine: Any) -> Any:
            return iv.root(iv.subtract(iv.ONE, iv.square(sine)))

        def at(end: Any) -> Any:
            """By the half-angle formula, which divides by nothing small at ±1."""
            return iv.twice(iv.atan(iv.multiply(end, iv.inverse(iv.add(iv.ONE, cosine(end))))))

        u, is_inside = iv.within(u, iv.UP_TO_ONE)
        slope = iv.inverse(cosine(u))
        bend = iv.multiply(u, iv.multiply(slope, iv.square(slope)))
        return iv.hull(*(at((end, end)) for end in u)), lambda: (slope, bend), is_inside

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.increasing(np.arcsin, u, least=-1, most=1)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return ai.to_the(ai.subtract(ai.ONE, ai.square(u)), -0.5)


@register
class Acos(Elementary):
    """The inverse cosine, which is π/2 − asin u."""

    name = "acos"
    value = staticmethod(math.acos)
    values = staticmethod(np.arccos)

    def enclose(self, iv: Any, u: Any) -> Any:
        asin, derivatives, is_inside = Asin().enclose(iv, u)
        slope, bend = map(iv.negate, derivatives())
        return iv.subtract(iv.multiply(iv.HALF, iv.PI), asin), lambda: (slope, bend), is_inside

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.increasing(lambda v: np.arccos(-v), u.opposite(), least=-1, most=1)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return Asin().enclose_slopes(ai, u, None).opposite()


@register
class Atan(Elementary):
    """The inverse tangent: f′ = 1/(1 + u²) and f″ = −2 u f′²."""

    name = "atan"
    value = staticmethod(math.atan)
    values = staticmethod(np.arctan)
    is_total = True

    def enclose(self, iv: Any, u: Any) -> Any:
        slope = iv.inverse(iv.add(iv.ONE, iv.square(u)))
        bend = iv.negate(iv.twice(iv.multiply(u, iv.square(slope))))
        return iv.atan(u), lambda: (slope, bend), True

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.increasing(np.arctan, u)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return ai.to_the(ai.add(ai.ONE, ai.square(u)), -1)


@register
class Sinh(Elementary):
    """The hyperbolic sine: f′ = cosh u and f″ = f."""

    name = "sinh"
    value = staticmethod(math.sinh)
    values = staticmethod(np.sinh)
    is_total = True

    @staticmethod
    def over(iv: Any, u: Any) -> Any:
        """f alone, as (exp u − exp −u)/2."""
        return iv.multiply(iv.HALF, iv.subtract(iv.exp(u), iv.exp(iv.negate(u))))

    def enclose(self, iv: Any, u: Any) -> Any:
        found = Sinh.over(iv, u)
        return found, lambda: (Cosh.over(iv, u), found), True

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.increasing(np.sinh, u)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return Cosh().enclose_values(ai, u).value


@register
class Cosh(Elementary):
    """The hyperbolic cosine: f′ = sinh u and f″ = f."""

    name = "cosh"
    value = staticmethod(math.cosh)
    values = staticmethod(np.cosh)
    is_total = True

    @staticmethod
    def over(iv: Any, u: Any) -> Any:
        """f alone, as √(1 + sinh² u). A sum of a rising and a falling exp would be too wide."""
        return iv.root(iv.add(iv.ONE, iv.square(Sinh.over(iv, u))))

    def enclose(self, iv: Any, u: Any) -> Any:
        found = Cosh.over(iv, u)
        return found, lambda: (Sinh.over(iv, u), found), True

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.increasing(np.cosh, ai.magnitude(u))

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return Sinh().enclose_values(ai, u).value


@register
class Tanh(Elementary):
    """The hyperbolic tangent, 1 − 2/(1 + exp 2u): f′ = 1/cosh² u and f″ = −2 f f′."""

    name = "tanh"
    value = staticmethod(math.tanh)
    values = staticmethod(np.tanh)
    is_total = True

    def enclose(self, iv: Any, u: Any) -> Any:
        found = iv.subtract(iv.ONE, iv.twice(iv.inverse(iv.add(iv.ONE, iv.exp(iv.twice(u))))))
        slope = iv.inverse(iv.square(Cosh.over(iv, u)))
        return found, lambda: (slope, iv.negate(iv.twice(iv.multiply(found, slope)))), True

    def enclose_values(self, ai: Any, u: Any) -> Any:
        return ai.increasing(np.tanh, u)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        return ai.to_the(Cosh().enclose_values(ai, u).value, -2)


@register
class Erf(Elementary):
    """The error function: f′ = 2/√π · exp −u² and f″ = −2 u f′."""

    name = "erf"
    value = staticmethod(math.erf)
    values = staticmethod(np.vectorize(math.erf, otypes=[float]))
    is_total = True

    def slope(self, ex: Any, u: Any) -> Any:
        return 2 / math.sqrt(math.pi) * ex.NODES["exp"](-ex.to_the(u, 2))

    def enclose(self, iv: Any, u: Any) -> Any:
        found = iv.increasing("erf", iv.clipped(u), iv.UP_TO_ONE)  # it is ±1 long before the clip
        factor = iv.twice(iv.inverse(iv.root(iv.PI)))
        slope = iv.multiply(factor, iv.exp(iv.negate(iv.square(u))))
        return found, lambda: (slope, iv.negate(iv.twice(iv.multiply(u, slope)))), True

    def enclose_values(self, ai: Any, u: Any) -> Any:
        from scipy.special import erf  # slow to import, and few games need it

        return ai.increasing(erf, u)

    def enclose_slopes(self, ai: Any, u: Any, values: Any) -> Any:
        gaussian = Exp().enclose_values(ai, ai.square(u).opposite()).value
        return ai.multiply(ai.about(2 / math.sqrt(math.pi)), gaussian)
