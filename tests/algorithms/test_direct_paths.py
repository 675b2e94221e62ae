"""The guards' direct paths for floats and arrays give what the general ones give."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

import nashnet
from nashnet.algorithms.codec import Codec, copied, count_numbers, is_within, packed_row, snapshot


@dataclass
class Note:
    first: object
    second: object


class Pair(NamedTuple):
    first: object
    second: object


def message(random, depth=3):
    """A random message, with the count of its numbers and a list of its arrays."""
    kind = random.integers(10 if depth else 5)
    if kind < 2:
        shape = random.integers(1, 130, 1) if kind else random.integers(1, 4, 2)
        array = (100 * random.random(shape)).astype(random.choice(["<f8", ">f8", "f4", "i4"])).T
        return array, array.size, [array]
    if kind < 5:
        atoms = (1.5, 1), (7, 1), (np.float32(2), 1), ("text", 0), (None, 0), (b"raw", 0)
        return *atoms[random.integers(len(atoms))], []
    (first, one, some), (second, other, more) = (message(random, depth - 1) for _ in range(2))
    forms = (first, second), [first, second], {"a": first, (1, 2): second}
    whole = [*forms, Note(first, second), Pair(first, second)][kind - 5]
    return whole, one + other, some + more


@pytest.mark.parametrize("seed", range(5))
def test_a_sealed_message_is_the_one_that_decoding_gives(seed):
    random, codec = np.random.default_rng(seed), Codec(nashnet.Algorithm)
    for _ in range(60):
        sent, numbers, arrays = message(random)
        packed, body = codec.sealed(sent, 1)
        before, heard = snapshot(sent), copied(body)
        assert packed_row(sent) in (None, packed)
        assert repr(body) == repr(heard) == repr(codec.decode(packed))
        assert count_numbers(body) == numbers
        assert snapshot(sent) == before
        for array in arrays[-1:]:
            array += 1
            assert snapshot(sent) != before
            assert codec.encode(body) == codec.encode(heard) == packed


def test_the_limit_on_numbers_is_the_same_for_short_arrays():
    random = np.random.default_rng(0)
    odd = [0.0, 1e100, -1e100, 9e99, 1.1e100, 1e308, np.inf, np.nan]
    for _ in range(300):
        values = random.choice(odd, random.integers(4))
        assert is_within(values, 1e100) == all(abs(each) <= 1e100 for each in values)


def test_a_number_is_projected_and_played_as_an_array_of_one_is():
    class Either(nashnet.Algorithm):
        def start(self, form):
            self.form = {"float": float, "array": np.atleast_1d}[form]

        def wake(self):
            target = self.pick([0.0, 3.0, -1e-12, 6 * self.random.random() - 1.5])
            self.record(near=self.project(self.form(target)))
            self.move(self.form(target if target < 0 < target + 1e-9 else np.clip(target, 0, 3)))

    logs = []
    for form in ("float", "array"):
        keys = {"algorithm": Either, "algorithm.parameters.form": form, "run.max_events": 200}
        folder = nashnet.run("social-media", overrides={**keys, "run.reference": False}).folder
        logs.append((folder / "events.jsonl").read_text().splitlines()[1:-1])
    assert len(logs[0]) > 600
    assert logs[0] == logs[1]
