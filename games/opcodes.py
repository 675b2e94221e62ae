"""The steps of a tape. `a` and `b` are cells, but for LINEAR, where they bound its terms."""

from enum import IntEnum, auto


class Op(IntEnum):
    LINEAR = auto()
    MULTIPLY = auto()
    LARGER = auto()
    INVERSE_ROOT = auto()
    POWER = auto()
    ONLY = auto()
    FINITE = auto()
    STEP = auto()
    ABS = auto()
    EXP = auto()
    ERF = auto()
    # From here on, named as in sympy.
    LOG = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
