"""Small helpers for text that people read."""

import math
from collections.abc import Iterable
from typing import Any


def listing(items: Iterable[str], most: int = 10) -> str:
    """The first few items, and a count of the rest."""
    found = list(items)
    rest = f" and {len(found) - most:,} more" if len(found) > most else ""
    return ", ".join(found[:most]) + rest


def figure(value: Any, digits: int = 6) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, list):
        return "[" + listing((figure(item, 4) for item in value), 8) + "]"
    return f"{value + 0.0:.{digits}g}"


def point_words(actions: dict[str, Any]) -> str:
    return "(" + listing((f"{name}: {figure(value)}" for name, value in actions.items()), 8) + ")"


def deviation_words(deviation: dict[str, Any]) -> str:
    return (
        f"Player {deviation['player']} would gain {figure(deviation['gain'], 3)} by playing "
        f"{figure(deviation['action'], 7)}."
    )


def random_words(player: str) -> str:
    return (
        f"Player {player}'s cost is random: it gave two values at one point. So a run cannot be "
        "replayed, and no equilibrium can be certified. Return the expected cost, or the mean over "
        "samples that are drawn once, outside the function."
    )


def round_up(value: float) -> float:
    """To two digits, for a figure that is only a guide."""
    if not 0 < value < math.inf:
        return value
    digits, _, power = f"{value:.15e}".partition("e")
    return float(f"{math.ceil(float(digits) * 10 - 1e-12)}e{int(power) - 1}")


def near_one(value: float) -> str:
    """A constant, with enough digits to tell it from 1."""
    for digits in range(4, 15):
        if abs(value - 1) >= 10.0 ** (1 - digits):
            return f"{value:.{digits}f}"
    return "1.0000"


def cut_off_words(groups: list[dict[str, list[str]]]) -> str:
    parts = [
        f"{listing(group['players'], 6)} {'is' if len(group['players']) == 1 else 'are'} "
        f"cut off from {listing(group['from'], 6)}"
        for group in groups[:6]
    ]
    return "; ".join(parts + ["and so on"] * (len(groups) > 6))
