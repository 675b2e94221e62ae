"""Bounds that are proved, by interval arithmetic or with their rounding accounted for.

games/solving uses them to prove gaps, convexity and monotonicity. To *enclose* a quantity over a
box of actions is to give an interval that holds all its values there.

    intervals.py          arithmetic on one interval at a time, in mpmath
    autodiff.py           the same with first and second derivatives
    program.py            one player's cost in that arithmetic
    branch_and_bound.py   the proof that an action minimises such a cost
    bounds.py             how far a cost can fall in a box, from its slopes and curvature
    array_intervals.py    arithmetic on arrays of intervals, in doubles
    batch_program.py      many players' costs in that arithmetic
    definiteness.py       the sign of a matrix whose entries have errors

The first four need mpmath, which is slow to import, so they are imported only once a proof is
wanted.
"""
