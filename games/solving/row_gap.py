"""The proof of a player's gap where its row is known only to within rounding, as a sum is."""

import math
from functools import partial

import numpy as np

from nashnet.games.effort import Effort
from nashnet.games.enclosures import Spans
from nashnet.games.problem import OwnProblem
from nashnet.games.proving.program import Function, Program
from nashnet.games.solving.gap import GapProof


def gap_proof(program: Program, problem: OwnProblem, row: Spans, effort: Effort) -> GapProof:
    """Its bound holds for every row between the two ends."""
    if np.array_equal(*row):
        return GapProof(program, problem, row.low, effort)
    return _OverRows(program, problem, row, effort)


class _OverRows(GapProof):
    def __init__(self, program: Program, problem: OwnProblem, row: Spans, effort: Effort) -> None:
        super().__init__(program, problem, row.low / 2 + row.high / 2, effort)
        self._function = partial(Function, program, box=row, effort=effort, known={})
        self._cost = self._function(program.terms, program.own)
        self._now = self._cost(problem.start, problem.start, 0).value
        self._cost.effort = effort.fresh(math.inf)
