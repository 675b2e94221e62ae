"""Hold what a run folder says, in its stop record, summary and scenario, to the rebuilt run."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from nashnet.analysis.audit import Audit
from nashnet.analysis.records import Json, Stop
from nashnet.analysis.summary import digest, is_converged, may_converge, seal
from nashnet.network.errors import NetworkError
from nashnet.network.text import decode, read_bytes
from nashnet.spec import files
from nashnet.spec.initial import initial_rows
from nashnet.spec.loader import CODE_FILES, Stored
from nashnet.spec.schema import RunSpec
from nashnet.version import __version__

# Another release may search or word these otherwise. The seal covers them.
_OWN_WAY = {"certificate", "reference", "network.lies"}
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


def wrong_first_row(stored: Stored, audit: Audit) -> int | None:
    """The first player whose row is not the one that the seed and `[initial]` give."""
    if stored.game is None or stored.initial is None or audit.state is None:
        return None
    rows = initial_rows(stored.game, audit.state.holdings, stored.initial, stored.spec.run.seed)
    for player, (drawn, logged) in enumerate(zip(rows, audit.state.rows, strict=True)):
        if not np.array_equal(drawn, logged) and not np.allclose(drawn, logged, 1e-12, 0):
            return player
    return None


def changed_part(stored: Stored, folder: Path, digests: dict[str, str]) -> str | None:
    """Which part of the scenario is not as the run had it."""
    others = {}
    for name in CODE_FILES:
        if name in digests and (folder / name).is_file():
            others[name] = (folder / name).read_bytes()
    now = {**digests, **files.digests(stored.spec, others)}
    gone = digests.keys() - files.digests(stored.spec, {}).keys() - set(CODE_FILES)
    part = next((name for name in now if now[name] != digests.get(name) or name in gone), None)
    return part if part in (None, *CODE_FILES) else f"`{part}` in scenario.toml"


def is_own_release(audit: Audit) -> bool:
    """Whether the run was judged by the very rules that judge it now."""
    start = audit.start
    is_same = start is not None and start.digests is not None and start.nashnet == __version__
    return is_same and not audit.model.is_blind


def same_residual(audit: Audit, stop: Stop) -> bool:
    assert audit.state is not None
    residual = audit.errors()[0]
    if audit.model.game is None or residual is None or stop.residual is None:
        return audit.model.game is None or residual == stop.residual
    # Another processor may round a best response differently.
    slack = 1e-9 * max(float(abs(row).max()) for row in audit.state.rows)
    return abs(stop.residual - residual) <= 1e-6 * residual + slack


def false_claim(audit: Audit, stop: Stop, run: RunSpec) -> str | None:
    """What the stop record says that the rebuilt state and the scenario do not bear out."""
    assert audit.start is not None
    residual, error = audit.errors()
    if stop.estimate_error != error and not audit.model.is_blind:
        return f"the estimate error is {error}, not {stop.estimate_error}"
    if audit.events > run.max_events or (stop.reason == "max-events") > (stop.k == run.max_events):
        return f"the run made {audit.events:,} updates, and run.max_events is {run.max_events:,}"
    is_late = stop.t > (run.max_time or math.inf) and not audit.model.conditions.real_time
    if is_late or (stop.reason == "max-time" and stop.t < (run.max_time or math.inf)):
        return f"the run ended at t = {stop.t}, and run.max_time is {run.max_time}"
    if audit.start.engine != run.engine:
        return f"the engine was {audit.start.engine}, and run.engine is {run.engine}"
    if audit.start.digests is not None and stop.seal is None:
        return "its seal is missing"
    if is_own_release(audit) and not same_residual(audit, stop):
        return f"the residual is {residual}, not {stop.residual}"
    if is_own_release(audit) and audit.model.game is not None:
        follows = stop.converged == is_converged(audit, stop.reason)
    elif stop.seal is None:  # the first release's whole rule
        errors = (math.inf if each is None else each for each in (stop.residual, error))
        is_close = max(errors) <= (run.tolerance or 0)
        follows = stop.converged <= (is_close and may_converge(audit, stop.reason))
    else:
        follows = stop.converged <= may_converge(audit, stop.reason)
    if not follows:
        return "whether the run converged does not follow from its state and the tolerance"
    return None


class StoredSummary:
    def __init__(self, path: Path, *, is_blind: bool) -> None:
        self._skipped = _OWN_WAY | ({"checks.replay.verdict"} if is_blind else set())
        self.lacking: list[str] = []
        try:
            self._stored: Any = msgspec.json.decode(
                decode(read_bytes(path), None, "")[0], type=Json
            )
        except (NetworkError, msgspec.DecodeError, RecursionError):
            self._stored = None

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
        return abs(stored) < 1e308 and math.isclose(stored, found, rel_tol=1e-7, abs_tol=least)
    return bool(stored == found) and isinstance(stored, bool) == isinstance(found, bool)
