"""A fingerprint of the arithmetic: of everything that decides the last digits of a run.

Two machines can run the same code on the same numbers and differ in the last digit, because BLAS
and the mathematical library choose their routines by the processor. A log is therefore replayed
bit for bit only where this fingerprint is the one that was stored with it.
"""

import hashlib
import math
import os
import platform
import sys
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from nashnet import algorithms, analysis, games, thresholds
from nashnet.network.randomness import stream

_LIBRARIES = "numpy", "scipy", "sympy", "mpmath", "daqp"
"""The libraries that compute. sympy is one, as it decides the order of a derivative's terms."""

_PROBED_SIZES = 3, 7, 24, 45
"""BLAS kernels work in blocks of 4 to 32 numbers, and these leave remainders of several lengths."""

_SINGLE_THREADED_WIDTH = 64
"""With fewer components than this in the joint action, no matrix is large enough for BLAS to share
among threads. With more, the number of threads can change the order of a sum."""

_THREAD_SETTINGS = "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"
"""The environment variables that set how many threads BLAS uses."""

_DIGITS = 16
"""The hexadecimal digits that are kept. They need only tell two machines apart."""


def fingerprint(width: int) -> str:
    """The fingerprint here and now, for a game whose joint action has `width` components."""
    found = _fixed_part()
    if width >= _SINGLE_THREADED_WIDTH:
        cores = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
        found += repr([len(cores), *map(os.environ.get, _THREAD_SETTINGS)]).encode()
    return hashlib.sha256(found).hexdigest()[:_DIGITS]


@cache
def _fixed_part() -> bytes:
    """The part of the fingerprint that is the same for every game."""
    found = hashlib.sha256()
    for part in (*_versions(), *_own_source(), *_probes()):
        found.update(part)
    return found.digest()


def _versions() -> Iterator[bytes]:
    yield repr([sys.version_info[:2], platform.system(), platform.machine()]).encode()
    yield repr([version(name) for name in _LIBRARIES]).encode()


def _own_source() -> Iterator[bytes]:
    """The code that moves the players and judges them. A version number would miss an edit."""
    yield Path(thresholds.__file__).read_bytes()
    for package in (algorithms, analysis, games):
        for file in sorted(Path(str(package.__file__)).parent.rglob("*.py")):
            yield file.read_bytes()


def _probes() -> Iterator[bytes]:
    """Small calculations, whose last digits tell the routines of one processor from another's."""
    random = stream(0, "arithmetic")
    for size in _PROBED_SIZES:
        matrix, vector = random.random((size, size)) - 0.5, random.random(size) + 0.1
        square = matrix @ matrix.T + np.eye(size)
        results = [matrix @ vector, vector @ matrix, [row @ vector for row in matrix], square]
        results += [np.linalg.solve(square, vector), np.linalg.eigvalsh(square), matrix.sum(axis=1)]
        results += [ufunc(vector) for ufunc in (np.exp, np.log, np.sin, np.tanh)]
        results += [vector**1.7, [math.exp(x) * math.log(x) + x**1.7 for x in vector.tolist()]]
        for result in results:
            yield np.asarray(result).tobytes()
