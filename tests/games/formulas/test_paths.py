"""A seeded part of `tests/paths.py`, which holds every path of a formula to one evaluator."""

import paths
import pytest


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 30))]
)
def test_every_path_gives_the_naive_evaluators_answer(seed):
    assert {"closures", "tape", "intervals"} <= paths.judge(seed)
