"""Rebuild and check a stored run from its folder alone."""

import contextlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from nashnet.algorithms.interface import Algorithm
from nashnet.analysis.audit import Audit
from nashnet.analysis.certificate import tolerances
from nashnet.analysis.chance import Chance
from nashnet.analysis.logfile import LogError, LogReader, WrongRecordError
from nashnet.analysis.records import Json, Record, Restart, Start, Stop
from nashnet.analysis.summary import is_converged, summarise
from nashnet.analysis.watch import Watch
from nashnet.games.actions import TOLERANCE
from nashnet.games.callables import Game
from nashnet.inspection import claims
from nashnet.inspection.sampling import Sampler
from nashnet.outcomes.diagnosis import diagnose
from nashnet.outcomes.folder import SCENARIO, SUMMARY, Place, find_log
from nashnet.outcomes.results import Result
from nashnet.planning.plan import loose_tolerance, model_of
from nashnet.spec.errors import InputError
from nashnet.spec.loader import load_stored


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except LogError as error:
        raise InputError(str(error)) from None


class StoredRun:
    def __init__(
        self,
        run: Place,
        allow_python: bool,
        game: Game | None,
        algorithm: type[Algorithm] | None = None,
    ) -> None:
        self._log = log = find_log(run)
        with _readable():
            LogReader(log).require_known_format()
        self.setting = stored = load_stored(
            log.parent / SCENARIO, allow_python=allow_python, game=game, algorithm=algorithm
        )
        self.model = model_of(stored, stored.game)
        self._is_first_release = False
        with _readable(), contextlib.suppress(WrongRecordError):
            start = next(iter(LogReader(log)), None)
            self._is_first_release = type(start) is Start and start.digests is None
        # That release wrote its default tolerance into the folder, whatever the ranges were.
        by_default = self._is_first_release and stored.spec.run.tolerance == TOLERANCE
        if by_default and stored.game is not None and loose_tolerance(stored.game, TOLERANCE):
            each = tolerances(stored.game, None)
            self.model = replace(self.model, tolerance=float(each.max()), tolerances=each)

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
        self._watch, self._unchecked = Watch(len(self.model.graph)), list[str]()
        self._chance: Chance | None = None
        with _readable():
            try:
                for record in reader:
                    is_opening = audit.state is None
                    if self._chance is not None and record.n == audit.records + 1:
                        self._hold_to_seed(self._chance, record)
                    audit.feed(record)
                    if sampler is not None:
                        sampler.see(record, audit)
                    if audit.state is None:
                        continue
                    if is_opening and not self._open(audit):
                        break
                    if self._is_first_release and audit.events >= self._watch.due:
                        self._watch.look(audit, settled=audit.timeline.over)
                    if record.k == until:
                        break
                if reader.cut and audit.stop is not None:
                    raise WrongRecordError("it comes after the stop record")
            except WrongRecordError as error:
                audit.reject(reader.line, error)
        if sampler is not None:
            sampler.finish(audit)
        return audit

    def _open(self, audit: Audit) -> bool:
        assert audit.start is not None
        if (player := claims.wrong_first_row(self.setting, audit)) is not None:
            problem = "the first row is not what the seed, the bounds and [initial] give"
            audit.reject(player + 2, WrongRecordError(problem))
            return False
        if self.model.conditions.real_time:
            self._unchecked.append("the exact wakes, delays and losses, as time was real")
        elif not self.model.summary_only:
            self._chance = Chance(self.model, audit.start.traced)
        return True

    def _hold_to_seed(self, chance: Chance, record: Record) -> None:
        try:
            chance.see(record)
        except WrongRecordError:
            if not self._lost_a_process():
                raise
            self._chance = None
            self._unchecked.append(
                f"the exact wakes, delays and losses from line {record.n:,} on, as a process died"
            )

    def _lost_a_process(self) -> bool:
        with contextlib.suppress(WrongRecordError):
            return any(type(r) is Restart and r.cause == "process" for r in LogReader(self._log))
        return False

    def verify(self, sampler: Sampler | None = None) -> Result:
        self.audit = audit = self.replay(sampler)
        stop = audit.stop if audit.wrong is None else None
        if stop and (problem := claims.false_claim(audit, stop, self.setting.spec.run)):
            audit.reject(audit.records, WrongRecordError(problem))
        summary = summarise(audit)
        if audit.finals and audit.stop:
            _take_totals(summary, audit.stop.totals or {})
        if audit.model.game is None and stop and stop.tolerance is not None:
            summary["tolerance"] = stop.tolerance
        if audit.wrong is None and (problem := self._edit(audit, summary)):
            summary["checks"]["replay"].update(verdict="violated", reason=problem)
        summary["checks"]["replay"]["unchecked"] += self._unchecked
        refuted = False
        if stop and audit.wrong is None and not claims.is_own_release(audit):
            refuted = self._judge_again(audit, stop, summary)
        if not summary["converged"] and (summary["diagnosis"] is None or audit.wrong):
            reason = "check-failed" if audit.wrong else summary["reason"]
            samples = self._watch.since(0.25)
            summary["diagnosis"] = diagnose(
                self.setting.spec, audit, samples, reason, summary["detail"]
            )
        return Result(summary, self._log.parent, audit, verified=True, refuted=refuted)

    def _edit(self, audit: Audit, summary: Json) -> str | None:
        """What was changed in the files beside the log."""
        folder, start, stop = self._log.parent, audit.start, audit.stop
        if start is not None and start.digests is None:
            self._unchecked.append(
                "scenario keys that leave no trace in the log, such as a limit that was not "
                "reached, as the first release kept no digest of them"
            )
        elif start and (part := claims.changed_part(self.setting, folder, start.digests or {})):
            return f"{part} was changed after the run"
        if not (folder / SUMMARY).exists():
            return None
        if stop is None:
            self._unchecked.append(f"{SUMMARY}, as the log is incomplete")
            return None
        stated = self.setting.spec.run.tolerance if stop.tolerance is None else stop.tolerance
        said = {"converged": stop.converged, "residual": stop.residual, "tolerance": stated}
        said["estimate_error"] = stop.estimate_error
        stored = claims.StoredSummary(folder / SUMMARY, is_blind=audit.model.is_blind)
        if problem := stored.mismatch({**summary, **said}, stop):
            return f"{SUMMARY} {problem}"
        if stored.lacking:
            self._unchecked.append(f"{', '.join(stored.lacking)}, which {SUMMARY} lacks")
        if stored.has_bare_reference:
            self._unchecked.append(f"the reference in {SUMMARY}, which has no digest")
        return None

    def _judge_again(self, audit: Audit, stop: Stop, summary: Json) -> bool:
        """Hold another release's run to today's certificate. True if that refutes its verdict."""
        if audit.model.game is None:
            return False
        if not claims.same_residual(audit, stop) and not audit.model.is_blind:
            stored = f"the stored residual, {stop.residual}, which an earlier search gave"
            summary["checks"]["replay"]["unchecked"].append(stored)
        if not stop.converged or is_converged(audit, stop.reason):
            return False
        deviation = summary["certificate"]["deviation"]
        why = "it is no equilibrium" if deviation else "it is too far from an equilibrium"
        summary.update(converged=False, detail=f"it was stored as converged, but {why}")
        return deviation is not None


def _take_totals(summary: Json, totals: Json) -> None:
    """A summary log has nothing to count, so its own counts stand."""
    for home, key in ((summary, "messages"), (summary, "network"), (summary["checks"], "schedule")):
        if isinstance(totals.get(key), dict):
            home[key] = {**home[key], **totals[key]}
    summary["checks"]["replay"]["unchecked"].append(
        "all but the last state, as only a summary was logged"
    )
