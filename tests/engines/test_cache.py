"""The compiled engine's cache, after a crash or a full disk has damaged it."""

import errno
import random
from pathlib import Path

import pytest

numba = pytest.importorskip("numba")


@pytest.fixture(autouse=True)
def _private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def times_seven(factor):
    """The product, by a function that is made anew, and whether its code came from the cache."""
    from nashnet.engines.compiled import jit

    function = jit.entry(lambda number: factor * number)
    return function(7), bool(function.stats.cache_hits)


DAMAGE = {
    "truncated": lambda data: data[: len(data) // 2],
    "empty": lambda data: b"",
    "garbage": lambda data: random.Random(0).randbytes(len(data)),
    "a block of zeros": lambda data: data[:200] + bytes(100) + data[300:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_the_cache_then_works(suffix, damage):
    assert times_seven(3) == (21, False)
    (file,) = Path().rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [times_seven(3), times_seven(3)] == [(21, False), (21, True)]


def test_a_full_disk_stops_no_run_and_leaves_no_other_functions_code_in_use(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    times_seven(3)
    next(Path().rglob("*.nbi")).unlink()
    with monkeypatch.context() as patch:  # the new index is written, and points to the old code
        patch.setattr("numba.core.caching.IndexDataCacheFile._save_data", full)
        assert times_seven(5) == (35, False)
    assert times_seven(5) == (35, False)
