"""Forward-mode automatic differentiation in interval arithmetic, to the second order.

program.py runs a cost's steps on the `Jet`s of this file. Each function here is the chain rule for
one kind of step, with the rules of composition that carry convexity through it. Second derivatives
are kept only where the first variable is in `rows`.

At a kink the slope is everything between the two sides, and the curvature has no upper bound.
"""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field

from nashnet.games.proving import intervals as iv
from nashnet.games.proving.intervals import Interval

Slopes = dict[int, Interval]
"""First derivatives, by variable. One that is absent is zero."""
Curves = dict[tuple[int, int], Interval]
"""Second derivatives, by pair of variables."""

_JET_EFFORT, _DERIVATIVE_EFFORT = 4, 2
"""In the units of games/effort.py, making a jet counts as the first. Each of its derivatives counts
as the second: one product and one sum."""


@dataclass(slots=True)
class Jet:
    """A quantity over a box, with intervals that hold its derivatives, and its known shape."""

    value: Interval
    slopes: Slopes = field(default_factory=dict)
    curves: Curves = field(default_factory=dict)
    convex: bool = True
    concave: bool = True
    """This and `convex` say what the rules of composition show. Both hold of what is linear."""
    regular: bool = True
    """Whether it is defined and continuous on the whole box. If not, only the value counts."""
    root_convex: bool = False
    log_convex: bool = False
    """Whether its square root is convex, as in a norm; or its logarithm, as in a sum of exps."""

    @property
    def effort(self) -> int:
        return _JET_EFFORT + _DERIVATIVE_EFFORT * (len(self.slopes) + len(self.curves))


def _gather(into: Slopes | Curves, factor: Interval, terms: Slopes | Curves) -> None:
    """Add factor × terms into a table of derivatives."""
    last, scaled = None, iv.ZERO
    for key, term in terms.items():
        if term != last:  # the terms of a sum often share one slope
            last, scaled = term, iv.multiply(factor, term)
        earlier = into.get(key)  # type: ignore[arg-type]
        into[key] = scaled if earlier is None else iv.add(earlier, scaled)  # type: ignore[index]


def _outer(first: Slopes, second: Slopes, rows: Container[int]) -> Curves:
    """The outer product of two gradients."""
    found = Curves()
    for k, left in first.items():
        if k in rows:
            _gather(found, left, {(k, m): right for m, right in second.items()})
            if first is second:
                found[k, k] = iv.square(left)
    return found


def _shapes(factor: Interval, jet: Jet) -> tuple[bool, bool]:
    """Whether a multiple of the jet is convex, and concave."""
    if jet.convex == jet.concave:
        return jet.convex, jet.concave
    up, down = iv.never_negative(factor), iv.never_positive(factor)
    return (up, down) if jet.convex else (down, up)


def weighted(constant: Interval, terms: Iterable[tuple[Interval, Jet]]) -> Jet:
    """constant + Σ factor·jet."""
    is_plus = iv.never_negative(constant)
    result = Jet(constant, root_convex=is_plus, log_convex=is_plus)
    for factor, jet in terms:
        is_plus = iv.never_negative(factor)
        is_flat = not jet.slopes and iv.never_negative(jet.value)
        result.root_convex &= is_plus and (jet.root_convex or is_flat)
        result.log_convex &= is_plus and (jet.log_convex or is_flat)
        result.value = iv.add(result.value, iv.multiply(factor, jet.value))
        result.regular &= jet.regular
        if jet.slopes:
            _gather(result.slopes, factor, jet.slopes)
            _gather(result.curves, factor, jet.curves)
            convex, concave = _shapes(factor, jet)
            result.convex &= convex
            result.concave &= concave
    return result


def product(first: Jet, second: Jet, rows: Container[int]) -> Jet:
    """The product of two jets, by Leibniz's rule."""
    value, regular = iv.multiply(first.value, second.value), first.regular and second.regular
    result = Jet(value, {}, {}, False, False, regular)
    for one, other in ((first, second), (second, first)):
        _gather(result.slopes, other.value, one.slopes)
        _gather(result.curves, other.value, one.curves)
        _gather(result.curves, iv.ONE, _outer(one.slopes, other.slopes, rows))
        if not other.slopes:
            result.convex, result.concave = _shapes(other.value, one)
    return result


def composed(expansion: iv.Expansion, inner: Jet, rows: Container[int]) -> Jet:
    """f(inner), given the expansion of f over the values of `inner`."""
    value, derivatives, regular = expansion
    result = Jet(value, regular=regular and inner.regular)
    if inner.slopes:
        slope, bend = derivatives()
        _gather(result.slopes, slope, inner.slopes)
        _gather(result.curves, slope, inner.curves)
        _gather(result.curves, bend, _outer(inner.slopes, inner.slopes, rows))
        convex, concave = _shapes(slope, inner)
        result.convex = convex and iv.never_negative(bend)
        result.concave = concave and iv.never_positive(bend)
    return result


def larger(first: Jet, second: Jet, rows: Container[int]) -> Jet:
    """max(first, second)."""
    regular = first.regular and second.regular
    for top, bottom in ((first, second), (second, first)):
        if regular and iv.is_below(bottom.value, top.value):
            return top
    result = Jet(iv.larger(first.value, second.value), regular=regular)
    jump: Slopes = {}
    for k in first.slopes | second.slopes:
        sides = first.slopes.get(k, iv.ZERO), second.slopes.get(k, iv.ZERO)
        result.slopes[k], jump[k] = iv.hull(*sides), iv.subtract(*sides)
    for pair in first.curves | second.curves:
        result.curves[pair] = iv.hull(*(jet.curves.get(pair, iv.ZERO) for jet in (first, second)))
    _gather(result.curves, iv.NOT_NEGATIVE, _outer(jump, jump, rows))
    result.convex, result.concave = first.convex and second.convex, not jump
    return result


def above(lead: Jet) -> Jet:
    """A comparison: 1 where `lead` is above zero, and else 0. It is regular if it is constant."""
    if iv.is_below(iv.ZERO, lead.value):
        return Jet(iv.ONE, regular=lead.regular)
    if iv.never_positive(lead.value):
        return Jet(iv.ZERO, regular=lead.regular)
    return Jet(iv.hull(iv.ZERO, iv.ONE), regular=False)


def only(term: Jet | None, flag: Jet) -> Jet:
    """The term where the flag is not zero, and else 0. The term is None if it has no value."""
    if flag.value == iv.ZERO:
        return Jet(iv.ZERO, regular=flag.regular)
    is_on = iv.is_below(iv.ZERO, iv.magnitude(flag.value))
    if term is None:
        if is_on:
            raise iv.UndefinedError
        return Jet(iv.ZERO, regular=False)
    if is_on:
        return term if flag.regular else Jet(term.value, regular=False)
    return Jet(iv.hull(iv.ZERO, term.value), regular=False)


def opposite(jet: Jet) -> Jet:
    return weighted(iv.ZERO, [(iv.negate(iv.ONE), jet)])


def magnitude(jet: Jet, rows: Container[int]) -> Jet:
    """|jet|, as max(jet, −jet)."""
    result = larger(jet, opposite(jet), rows)
    result.value = iv.magnitude(jet.value)
    return result
