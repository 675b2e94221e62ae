"""Rebuild and check a stored run from its folder alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from nashnet.analysis.audit import Audit
from nashnet.analysis.logfile import LogError, LogReader, WrongRecordError
from nashnet.analysis.records import Json
from nashnet.analysis.sampling import Sampler
from nashnet.analysis.summary import is_converged, summarise
from nashnet.folder import SCENARIO, SUMMARY, Place, find_log
from nashnet.games.callables import Game
from nashnet.network.errors import NetworkError
from nashnet.network.text import decode, read_bytes
from nashnet.plan import model_of
from nashnet.results import Result
from nashnet.scenarios.errors import InputError
from nashnet.scenarios.loader import load_stored

_COMPARED = (
    "seed",
    "events",
    "converged",
    "reason",
    "actions",
    "estimate_error",
    "messages",
    "network",
    "verdicts",
)


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except LogError as error:
        raise InputError(str(error)) from None


class StoredRun:
    def __init__(self, run: Place, allow_python: bool, game: Game | None) -> None:
        self._log = log = find_log(run)
        with _readable():
            LogReader(log).require_known_format()
        stored = load_stored(log.parent / SCENARIO, allow_python=allow_python, game=game)
        self.setting, self.model = stored[0], model_of(*stored)

    def require_updates(self) -> None:
        if self.model.summary_only:
            raise InputError(
                f"{self._log.parent}: only a summary was logged, so there is no history. Run it "
                "again with --set run.log=full --set run.engine=tasks."
            )

    def count_events(self) -> int:
        with _readable():
            return LogReader(self._log).count_events()

    def replay(self, sampler: Sampler | None, until: int | None = None) -> Audit:
        """Rebuild the run, up to its first wrong record or to the event `until`."""
        reader, audit = LogReader(self._log), Audit(self.model)
        with _readable():
            try:
                for record in reader:
                    audit.feed(record)
                    if sampler is not None:
                        sampler.see(record, audit)
                    if record.k == until and audit.state is not None:
                        break
                if reader.cut and audit.stop is not None:
                    raise WrongRecordError("it comes after the stop record")
            except WrongRecordError as error:
                audit.reject(reader.line, error)
        if sampler is not None:
            sampler.finish(audit)
        return audit

    def verify(self, sampler: Sampler | None = None) -> Result:
        self.audit = audit = self.replay(sampler)
        folder, errors = self._log.parent, audit.errors()
        if audit.wrong is None and (problem := _false_claim(audit, *errors)):
            audit.reject(audit.records, WrongRecordError(problem))
        summary = summarise(audit, *errors)
        if audit.finals and audit.stop:
            _take_totals(summary, audit.stop.totals or {})
        if audit.wrong is None and audit.stop and (problem := _mismatch(folder / SUMMARY, summary)):
            summary["checks"]["replay"].update(verdict="violated", reason=f"{SUMMARY} {problem}")
        return Result(summary, folder, audit, verified=True)


def _take_totals(summary: Json, totals: Json) -> None:
    """A summary log has nothing to count, so its own counts stand."""
    for home, key in ((summary, "messages"), (summary, "network"), (summary["checks"], "schedule")):
        if isinstance(totals.get(key), dict):
            home[key] = {**home[key], **totals[key]}
    summary["checks"]["replay"]["unchecked"].append(
        "all but the last state, as only a summary was logged"
    )


def _false_claim(audit: Audit, residual: float | None, estimate_error: float | None) -> str | None:
    """What the stop record says that the rebuilt state does not bear out."""
    stop = audit.stop
    if stop is None:
        return None
    if stop.estimate_error != estimate_error:
        return f"the estimate error is {estimate_error}, not {stop.estimate_error}"
    assert audit.state is not None
    # Another processor may round a best response differently.
    slack = 1e-9 * max(float(abs(row).max()) for row in audit.state.rows)
    if audit.model.game is None:
        agrees = True
    elif residual is None or stop.residual is None:
        agrees = residual == stop.residual
    else:
        agrees = abs(stop.residual - residual) <= 1e-6 * residual + slack
    if not agrees:
        return f"the residual is {residual}, not {stop.residual}"
    if stop.converged != is_converged(audit, stop.reason, stop.residual, estimate_error):
        return "whether the run converged does not follow from its state and the tolerance"
    return None


def _mismatch(path: Path, rebuilt: Json) -> str | None:
    """How the stored summary differs from the rebuilt one. It may be absent."""
    if not path.exists():
        return None
    try:
        stored = msgspec.json.decode(decode(read_bytes(path), None, "")[0], type=Json)
        stored["verdicts"] = {name: check["verdict"] for name, check in stored["checks"].items()}
    except (NetworkError, msgspec.DecodeError, KeyError, TypeError, AttributeError):
        return "is not a summary"
    verdicts = {name: check["verdict"] for name, check in rebuilt["checks"].items()}
    for key in _COMPARED:
        claimed, found = stored.get(key), {**rebuilt, "verdicts": verdicts}[key]
        if key != "actions" and isinstance(claimed, dict):  # an earlier release had fewer fields
            found = {name: found.get(name) for name in claimed}
        if claimed != found:
            return f"does not agree with the log on `{key}`"
    return None
