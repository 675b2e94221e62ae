import os
import shutil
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


@pytest.fixture
def browser():
    """Chromium, which can reach nothing but this machine."""
    from selenium import webdriver
    from support import need

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    need(program and shutil.which("chromedriver"), "Chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def pytest_collection_modifyitems(items):
    """Start with the longest tests, so that no core is left idle while one of them ends the run."""
    items.sort(key=lambda item: item.path.name not in ("test_installs.py", "test_docs.py"))
