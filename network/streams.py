"""Randomness: one root seed, and a named stream for each use.

A new use takes a new name, so it never reshuffles another. Only `Generator.random` is drawn from,
because numpy does not promise that its other distributions stay the same between releases.
"""

import hashlib

import numpy as np


def stream_seed(seed: int, name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed}/{name}".encode()).digest(), "little")


def stream(seed: int, name: str) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(stream_seed(seed, name)))
