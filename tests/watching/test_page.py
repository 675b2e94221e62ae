"""The page of `nashnet watch` in a real browser, live and in playback, against the log."""

import contextlib
import re
import signal

import pytest
from selenium.webdriver import ActionChains, Keys
from support import launch, records, ring, wait_until

import nashnet

pytestmark = pytest.mark.slow

NAMES = ["<img src=x onerror=window.ran=1>", "b & c", "名"]


@contextlib.contextmanager
def watching(browser, place):
    """Open the page, and yield a function that gives the texts of the elements of a selector."""
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    with launch("watch", place, "--port=0") as process:
        try:
            browser.set_window_size(1366, 768)
            browser.get(process.stdout.readline().split()[-1])
            yield lambda selector: browser.execute_script(script, selector)
            assert browser.get_log("browser") == []
        finally:
            process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.returncode) == ("", 130)


def event(texts):
    found = re.match(r"event ([\d,]+)", texts("#position")[0])
    return int(found[1].replace(",", "")) if found else -1


def numbers(texts):
    return [float(text.replace("−", "-")) for text in texts]


def test_playback_shows_the_log_and_obeys_the_keyboard(browser):
    faults = [
        {"kind": "cut", "edges": [NAMES[:2]], "at": 10, "until": 30},
        {"kind": "crash", "players": [NAMES[2]], "at": 40, "until": 60},
        {"kind": "lie", "players": [NAMES[1]], "bias": 1, "at": 70, "until": 90},
    ]
    scenario = {**ring(NAMES, kind="cournot"), "name": "<b>mine</b>", "faults": faults}
    result = nashnet.run(scenario, out="run")
    history = nashnet.open_run("run", every=1)

    def press(*keys):
        ActionChains(browser).send_keys(*keys).perform()

    with watching(browser, "run") as texts:
        wait_until(lambda: event(texts) > 3 and texts(".message"))  # It plays by itself.
        wait_until(lambda: texts("#status") == [f"Converged after {result.events:,} events."])
        assert (texts("h1"), texts(".player title")) == (["<b>mine</b>"], NAMES)
        press(Keys.HOME)
        wait_until(lambda: event(texts) == 0)
        for k, key in ((1, Keys.RIGHT), (2, Keys.RIGHT), (3, Keys.RIGHT), (2, Keys.LEFT)):
            press(key)
            wait_until(lambda k=k: event(texts) == k)
            assert numbers(texts(".player .value")) == pytest.approx(history.actions[k], rel=1e-3)
        update = records("run", "update")[1]
        assert texts("#traffic") == [f"{update['sender']} → {update['player']} heard"]
        browser.find_elements("css selector", ".player circle")[1].click()
        wait_until(lambda: texts("#holder") == [NAMES[1]])
        believed = pytest.approx(history.estimates[2, 1], rel=1e-4)
        wait_until(lambda: numbers(texts("#estimates td:nth-child(2)")) == believed)
        for number, selector in enumerate((".link.cut", ".player.down", ".player.lying")):
            assert not texts(selector)
            browser.find_elements("css selector", "#faults button")[number].click()
            wait_until(lambda selector=selector: len(texts(selector)) == 1)
        press(Keys.END)
        wait_until(lambda: event(texts) == result.events)
        assert texts("#verdicts dt")[0] == "replay holds"
        browser.find_element("id", "slider").click()  # in the middle
        wait_until(lambda: event(texts) < result.events)
        assert history.t[event(texts)] == pytest.approx(history.t[-1] / 2, rel=0.05)
        press("+++++", Keys.SPACE)
        wait_until(lambda: event(texts) == result.events and texts("#play") == ["Play"])
        assert browser.execute_script("return window.ran") is None


def test_a_live_run_is_followed_from_before_it_begins_until_it_is_killed(browser):
    real = "--set=clock.mode=poisson", "--set=clock.time=real", "--set=run.horizon=1000"
    with watching(browser, "run") as texts:
        wait_until(lambda: "There is no run in run yet" in texts("#status")[0])
        with launch("run", "cournot", *real, "--out=run") as run:
            try:
                wait_until(lambda: event(texts) > 0)
                seen = event(texts)
                wait_until(lambda: event(texts) > seen + 5 and texts(".message"))
                wait_until(lambda: texts("#status") == ["The run is going on."])
            finally:
                run.kill()
        wait_until(lambda: "killed" in texts("#status")[0])
        history = nashnet.open_run("run", every=1)
        wait_until(lambda: event(texts) == history.k[-1])
        assert numbers(texts(".player .value")) == pytest.approx(history.actions[-1], rel=1e-3)
