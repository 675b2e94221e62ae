"""One entry in games/elementary.py is all that a function needs, on every path.

The table is read as the modules are imported, so the entry is made in a process of its own, which
runs this file.
"""

import math
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nashnet.games.elementary import Elementary, register


class Asinh(Elementary):
    name = "asinh"
    value = staticmethod(math.asinh)
    values = staticmethod(np.arcsinh)
    is_total = True

    def slope(self, ex, u):
        return ex.to_the(1 + ex.to_the(u, 2), -0.5)

    def enclose(self, iv, u):
        slope = iv.inverse(iv.root(iv.add(iv.ONE, iv.square(u))))
        bend = iv.negate(iv.multiply(u, iv.multiply(slope, iv.square(slope))))
        return iv.increasing("asinh", u), lambda: (slope, bend), True

    def enclose_values(self, ai, u):
        return ai.increasing(np.arcsinh, u)

    def enclose_slopes(self, ai, u, values):
        return ai.to_the(ai.add(ai.ONE, ai.square(u)), -0.5)


def try_on_every_path():
    import naive
    import numba
    import paths

    from nashnet.engines.compiled import interpreter, jit
    from nashnet.games.formulas.parser import RESERVED
    from nashnet.games.tape import Tape
    from nashnet.spec.loader import load

    text = "x[i]^2 + asinh(c[i]*x[i] - 0.3*sum(x[j] for j in others))"
    ring = [(1, 2, 1.0), (2, 3, 1.0), (3, 1, 1.0)]
    case = naive.Case([text] * 3, None, [-2, 3], ring, {"c": [0.5, 1.0, 1.5]}, [])
    forms = {"closures", "generated code", "tape", "vectorised", "intervals", "batch intervals"}
    proofs = {"sums, closures", "gap one by one proved", "gap in batches proved"}
    assert forms | proofs <= paths.judge(0, case)
    assert "asinh" not in RESERVED

    case = replace(case, texts=[f"{text} + erf(x[i])"] * 3)
    game, point = load(case.scenario()).game, np.array([0.4, -1.0, 2.0])
    tape = Tape(point)
    tape.add_program(lambda: game.write_cost(tape, 0, game.everyone, 0))
    code = interpreter.Code(*tape.arrays(), *tape.programs())
    found = numba.njit(lambda code: interpreter.run(code, 0))(code)
    assert found == pytest.approx(float(case.cost(0, point)), rel=1e-14)
    assert Elementary.__module__ in jit._MODULES  # or numba would keep stale code


@pytest.mark.slow
def test_a_new_function_takes_one_entry():
    folders = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    subprocess.run([sys.executable, __file__], check=True, env=os.environ | {"PYTHONPATH": folders})


def test_the_table_imports_nothing_that_is_slow():
    check = "assert not {'sympy', 'mpmath', 'numba'} & sys.modules.keys()"
    program = f"import sys, nashnet.games.proving.batch_program; {check}"
    subprocess.run([sys.executable, "-c", program], check=True)


if __name__ == "__main__":
    register(Asinh)
    try_on_every_path()
