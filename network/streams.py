"""Randomness: one root seed, and a named stream for each use.

A new use takes a new name, so it never reshuffles another. Only `Generator.random` is drawn from,
because numpy does not promise that its other distributions stay the same between releases.
"""

import hashlib

import numpy as np


def stream(seed: int, name: str) -> np.random.Generator:
    digest = hashlib.sha256(f"{seed}/{name}".encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "little")))
