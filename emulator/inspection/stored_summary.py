"""Compare a folder's summary.json with the summary that is rebuilt from the log beside it.

The stop record has a *seal*, which is a digest of the summary as the run wrote it. A summary that
matches its seal was not edited. The first release wrote no seal, and fewer fields.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import Json, Stop
from nashnet.analysis.summary import digest, seal
from nashnet.games.constrained.unpriced_game import UnpricedGame
from nashnet.network.errors import NetworkError
from nashnet.readers.text import decode, read_bytes

_SEARCHED = {"certificate", "reference", "network.lies"}
"""What a solver found. It is never compared with today's search: the seal shows an edit, and
`refutation` tests what it claims."""

_MEASURED = {"checks", "consensus_sums"}
"""What was measured on the run. Another machine or release may measure it otherwise, so there a
summary that its seal vouches for is not held to it."""

_SUMS_ROUNDING = 1e-7
"""The share by which a sum over a run, or an eigenvalue, may differ between two processors."""

_SINCE_FIRST_RELEASE = {
    "certificate",
    "diagnosis",
    "algorithm",
    "prices",
    "messages.numbers",
    "messages.bits",
    "messages.against_edges",
    "network.lies",
    "checks.perturbed_contraction",
    "checks.weighted_contraction",
}
"""The fields that the first release did not write, and that its summaries may lack."""

_ADDED_ROUNDING = 1e-12
"""The absolute difference allowed in what each cause `added` to a contraction ratio. That may be
next to 0, where no relative tolerance would let rounding pass."""

_SMALLEST = 1e-300
"""Any other two figures this close are alike, as floats lose their digits near there."""

_LARGEST = 1e308
"""A stored number must be below this, as JSON can hold an integer that no float can."""


class StoredSummary:
    """A summary as it stands in a run folder, which may have been edited or saved again."""

    def __init__(self, path: Path, model: Model) -> None:
        self._may_differ = model.may_differ is not None
        # Fitted prices differ in their last digits, and wholly where several fit equally well.
        self._measured = _MEASURED | ({"prices"} if isinstance(model.game, UnpricedGame) else set())
        self._skipped = _SEARCHED | ({"checks.replay.verdict"} if model.is_blind else set())
        self.lacking: list[str] = []
        """The fields that the log gives and the summary lacks, once `mismatch` has looked."""
        try:
            self._stored: Any = msgspec.json.decode(
                decode(read_bytes(path), None, "")[0], type=Json
            )
        except (NetworkError, msgspec.DecodeError, RecursionError):
            self._stored = None

    def claim(self, key: str) -> Json:
        """The stored `certificate` or `reference`, or nothing if there is none."""
        found = self._stored and self._stored.get(key)
        return found if isinstance(found, dict) else {}

    @property
    def has_bare_reference(self) -> bool:
        """Whether there is a reference without a digest, so that nothing vouches for it."""
        reference = self._stored and self._stored.get("reference")
        return bool(reference) and not (isinstance(reference, dict) and "digest" in reference)

    def mismatch(self, rebuilt: Json, stop: Stop) -> str | None:
        """How the summary differs from what the log gives, in words, or None if it does not.

        `rebuilt` is the summary of the replay, with the stop record's claims in it.
        """
        stored = self._stored
        if stored is None or not isinstance(stored.get("checks"), dict):
            return "is not a summary"
        sealed = stop.seal is not None and seal(stored) == stop.seal
        if place := next(self._differences(stored, rebuilt, "", sealed), None):
            return f"does not agree with the log on `{place.partition('.')[0]}`, at {place}"
        if stop.seal is None:
            self.lacking = [place for place in self.lacking if place not in _SINCE_FIRST_RELEASE]
            if claimed := _SINCE_FIRST_RELEASE & stored.keys():
                return f"has a {min(claimed)}, and the log has none"
            return None
        if not sealed and seal(stored) != stop.seal:
            return "was changed after the run, in its certificate or in a remark"
        reference = stored.get("reference")
        if reference is not None and (
            self.has_bare_reference
            or reference["digest"] != digest({k: v for k, v in reference.items() if k != "digest"})
        ):
            return "was changed after the run, in `reference`"
        return None

    def _differences(self, stored: Any, found: Any, place: str, sealed: bool) -> Iterator[str]:
        """Yield the dotted names of the fields that differ, at `place` and below it.

        Unless the summary is `sealed` as it stands, a field that it lacks is noted and filled in,
        so that the seal can be tried again.
        """
        if place in self._skipped or (sealed and place.endswith(".reason")):
            return
        if sealed and self._may_differ and place in self._measured:
            return
        if place == "checks.replay.unchecked":  # the run itself had its game, and so had fewer
            if not isinstance(stored, list) or len(stored) > len(found):
                yield place
            return
        if not (isinstance(stored, dict) and isinstance(found, dict)):
            if not _alike(stored, found, place):
                yield place
            return
        is_vital = place.partition(".")[0] in ("checks", "actions")
        for key in {**stored, **found}:
            inner = f"{place}.{key}" if place else key
            if key in stored and key in found:
                yield from self._differences(stored[key], found[key], inner, sealed)
            elif sealed:
                continue
            elif key in stored or (is_vital and inner not in _SINCE_FIRST_RELEASE):
                yield inner
            else:
                self.lacking.append(inner)
                is_later_release = "diagnosis" in stored or "certificate" in stored
                if inner not in _SINCE_FIRST_RELEASE or is_later_release:
                    stored[key] = found[key]


def _alike(stored: Any, found: Any, place: str) -> bool:
    """Whether two values agree. Actions and prices must do so exactly, other floats to rounding."""
    exact = place.startswith(("actions", "prices"))
    least = _ADDED_ROUNDING if ".added." in place else _SMALLEST
    if isinstance(found, float) and type(stored) in (int, float) and not exact:
        return abs(stored) < _LARGEST and math.isclose(
            stored, found, rel_tol=_SUMS_ROUNDING, abs_tol=least
        )
    return bool(stored == found) and isinstance(stored, bool) == isinstance(found, bool)
