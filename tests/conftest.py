import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already use every core

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Tests that a script starts with & would hand an ignored Ctrl-C down to what they interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pytest_collection_modifyitems(items):
    """Start with the longest tests, so that no core is left idle while one of them ends the run."""
    items.sort(key=lambda item: item.path.name not in ("test_installs.py", "test_docs.py"))
