"""Hold a folder's summary.json to the log beside it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from nashnet.analysis.log.model import Model
from nashnet.analysis.log.records import Json, Stop
from nashnet.analysis.summary import digest, seal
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
    "messages.against_edges",
    "network.lies",
    "checks.perturbed_contraction",
}


class StoredSummary:
    """A summary as it stands in a run folder, which may have been edited or saved again."""

    def __init__(self, path: Path, model: Model) -> None:
        self._may_differ = model.may_differ is not None
        self._skipped = _SEARCHED | ({"checks.replay.verdict"} if model.is_blind else set())
        self.lacking: list[str] = []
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
        """One that nothing vouches for."""
        reference = self._stored and self._stored.get("reference")
        return bool(reference) and not (isinstance(reference, dict) and "digest" in reference)

    def mismatch(self, rebuilt: Json, stop: Stop) -> str | None:
        """How it differs from what the log gives. `rebuilt` has the stop record's claims."""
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
        """What it lacks is filled in, unless it is `sealed` as it stands."""
        if place in self._skipped or (sealed and place.endswith(".reason")):
            return
        if sealed and self._may_differ and place in _MEASURED:
            return
        if place == "checks.replay.unchecked":  # the run itself had its game, and so had fewer
            yield from [place] * (not isinstance(stored, list) or len(stored) > len(found))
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
            elif key in stored or (is_vital and inner not in _SINCE_FIRST_RELEASE and not sealed):
                yield from [inner] * (not sealed)
            elif not sealed:
                self.lacking.append(inner)
                if (
                    inner not in _SINCE_FIRST_RELEASE
                    or "diagnosis" in stored
                    or "certificate" in stored
                ):
                    stored[key] = found[key]


def _alike(stored: Any, found: Any, place: str) -> bool:
    """Sums and eigenvalues may be rounded differently on another processor."""
    exact, least = place.startswith(("actions", "prices")), 1e-12 if ".added." in place else 1e-300
    if isinstance(found, float) and type(stored) in (int, float) and not exact:
        return abs(stored) < 1e308 and math.isclose(
            stored, found, rel_tol=_SUMS_ROUNDING, abs_tol=least
        )
    return bool(stored == found) and isinstance(stored, bool) == isinstance(found, bool)
