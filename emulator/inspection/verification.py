"""Rebuild and check a stored run from its folder alone.

On the arithmetic that the run had, every record must be repeated bit for bit. Elsewhere the replay
follows the log to rounding, and a replay that drifts is inconclusive. An edit is then caught by
the checksum of the whole log, which is the same on every machine.
"""

import contextlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from nashnet.algorithms.interface import Algorithm
from nashnet.analysis.certificate import tolerances
from nashnet.analysis.checks import rebuilt_words
from nashnet.analysis.log.file import LogError, LogReader, WrongRecordError
from nashnet.analysis.log.fingerprint import fingerprint
from nashnet.analysis.log.records import Json, Record, Restart, Start, Stop
from nashnet.analysis.progress.course import LATER_PART, Watch
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.replay.rerun import Follower
from nashnet.analysis.replay.rows import same_units
from nashnet.analysis.replay.seed import Chance
from nashnet.analysis.summary import is_converged, summarise, whole_checksum
from nashnet.games.actions import TOLERANCE
from nashnet.games.callables import Game
from nashnet.games.constrained.priced_game import PricedGame
from nashnet.inspection import claims
from nashnet.inspection.refutation import is_distance_confirmed, refutations
from nashnet.inspection.sampling import Sampler
from nashnet.inspection.stored_summary import StoredSummary
from nashnet.outcomes.diagnosis import diagnose
from nashnet.outcomes.folder import SCENARIO, SUMMARY, Place, find_log
from nashnet.outcomes.results import Result
from nashnet.planning.plan import loose_tolerance, model_of
from nashnet.spec.errors import InputError
from nashnet.spec.loader import Stored, load_stored
from nashnet.spec.schema import PythonSpec


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except LogError as error:
        raise InputError(str(error)) from None


def _with_next(reader: LogReader) -> Iterator[tuple[int, Record, Record | None]]:
    """Each record, after its line's number and before the next record, if that can be read."""
    records, line, present = iter(reader), 0, None
    while True:
        try:
            upcoming = next(records, None)
        except WrongRecordError:
            if present is not None:
                yield line, present, None
            raise
        if present is not None:
            yield line, present, upcoming
        if upcoming is None:
            return
        line, present = reader.line, upcoming


def _why_it_may_differ(stored: Stored, start: Start, runs_stored_code: bool) -> str | None:
    if start.arithmetic is None:
        return "it was stored with no fingerprint of its arithmetic, and this machine's may differ"
    if stored.game is not None and start.arithmetic != fingerprint(int(stored.game.sizes.sum())):
        return "it was made with another processor, library or version of nashnet"
    if runs_stored_code:
        return "its Python may use modules, data or settings that the folder does not hold"
    return None


class StoredRun:
    """A run folder, opened so that its log can be replayed."""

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
        self.model = replace(model_of(stored, stored.game), is_stored=True)
        self._is_first_release = False
        start = None
        with _readable(), contextlib.suppress(WrongRecordError):
            start = next(iter(LogReader(log)), None)
        if type(start) is Start:
            self._is_first_release = start.digests is None
            runs_stored_code = allow_python and (
                (game is None and isinstance(stored.spec.game, PythonSpec))
                or (algorithm is None and stored.spec.algorithm.traits.is_users_own)
            )
            self.model = replace(
                self.model,
                may_differ=_why_it_may_differ(stored, start, runs_stored_code),
                checks_steps=start.arithmetic is None and not runs_stored_code,
            )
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
        """Rebuild the run, to its end or to the event `until`.

        It goes on past a record that the replay does not give, and stops at one that does not
        belong in the log at all.
        """
        reader, audit = LogReader(self._log), Audit(self.model)
        self._watch, self._unchecked = Watch(len(self.model.graph)), list[str]()
        self._chance: Chance | None = None
        line = None
        with _readable():
            try:
                for line, record, upcoming in _with_next(reader):
                    is_opening = audit.state is None
                    self._feed(audit, line, record, upcoming)
                    line = None
                    if sampler is not None:
                        sampler.see(record, audit)
                    if audit.state is None:
                        continue
                    if is_opening and not self._open(audit, record):
                        break
                    if self._is_first_release and audit.events >= self._watch.due:
                        self._watch.look(audit, settled=audit.timeline.over)
                    if record.k == until:
                        break
                if reader.cut and audit.stop is not None:
                    raise WrongRecordError("it comes after the stop record")
            except WrongRecordError as error:
                audit.reject(line or reader.line, error)
        if sampler is not None:
            sampler.finish(audit)
        return audit

    def _feed(self, audit: Audit, line: int, record: Record, upcoming: Record | None) -> None:
        if self._chance is not None and record.n == audit.records + 1:
            self._hold_to_seed(self._chance, record)
        if audit.state is None:
            audit.feed(record)
            return
        replay, due = audit.state.replay, audit.events + 1
        if type(replay) is Follower:
            replay.present, replay.upcoming = record, upcoming
        audit.feed(record)
        if replay.agreement.wrong is not None and audit.wrong is None:
            audit.reject(line, WrongRecordError(replay.agreement.wrong.problem), due)
        if replay.agreement.has_lost_estimates and not audit.model.has_drifted:
            audit.forget_estimates()

    def _open(self, audit: Audit, record: Record) -> bool:
        """Check the first rows, of which `record` is the last. False if they are wrong."""
        assert audit.start is not None
        assert audit.state is not None
        if (player := claims.wrong_first_row(self.setting, audit)) is not None:
            problem = "the first row is not what the seed, the bounds and [initial] give"
            audit.reject(player + 2, WrongRecordError(problem))
            return False
        if isinstance(game := self.model.game, PricedGame):
            due = [price for player in range(len(game.names)) for price in game.prices(player)]
            if not same_units(audit.kept, due):
                audit.state.replay.agreement.not_confirmed(record, "the prices have other units")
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
        if stop and (problem := self._false_stop(audit, stop)):
            audit.reject(audit.records, WrongRecordError(problem))
        summary = summarise(audit)
        replay = summary["checks"]["replay"]
        if audit.finals and audit.stop:
            _take_totals(summary, audit.stop.totals or {})
        if audit.model.game is None and stop and stop.tolerance is not None:
            summary["tolerance"] = stop.tolerance
        stored = None
        if (path := self._log.parent / SUMMARY).exists():
            stored = StoredSummary(path, audit.model)
        if audit.wrong is None and (problem := self._edit(audit, summary, stored)):
            replay.update(verdict="violated", reason=problem)
        if why := self.setting.unreplayable:
            replay["unchecked"] = [item for item in replay["unchecked"] if "Python" not in item]
            self._unchecked.insert(0, why.rstrip("."))
        refuted = False
        if stop and audit.wrong is None and not claims.is_judged_alike(audit):
            refuted = self._judge_again(audit, stop, summary, is_vouched=stored is not None)
        if stop and stored and replay["verdict"] != "violated":
            refuted |= self._test_claims(audit, stored, summary)
        replay["unchecked"] += self._unchecked
        if not summary["converged"] and (summary["diagnosis"] is None or audit.wrong):
            reason = "check-failed" if audit.wrong else summary["reason"]
            samples = self._watch.since(LATER_PART)
            summary["diagnosis"] = diagnose(
                self.setting.spec, audit, samples, reason, summary["detail"]
            )
        return Result(summary, self._log.parent, audit, verified=True, refuted=refuted)

    def _false_stop(self, audit: Audit, stop: Stop) -> str | None:
        """What is wrong with the stop record: one of its claims, or its checksum of the log."""
        assert audit.start is not None
        assert audit.state is not None
        if problem := claims.false_claim(audit, stop, self.setting.spec.run):
            return problem
        agreement = audit.state.replay.agreement
        if agreement.unconfirmed and not claims.same_estimate_error(audit, stop):
            agreement.drifted(stop, "the estimates end with another error")
        if audit.start.arithmetic is None and stop.checksum is None:
            return None
        with _readable():
            for rewritten in (False, True):
                above = LogReader(self._log).checksum(audit.records - 1, rewritten=rewritten)
                if whole_checksum(above, stop) == stop.checksum:
                    agreement.is_log_intact = True
                    return None
        problem = "its checksum is not that of the log, so a record was changed after the run"
        if first := agreement.drift or agreement.unconfirmed:
            problem += f". The replay first differs at line {first.line}: {first.problem}"
        return problem

    def _edit(self, audit: Audit, summary: Json, stored: StoredSummary | None) -> str | None:
        """What was changed in the files beside the log."""
        folder, start, stop = self._log.parent, audit.start, audit.stop
        if start is not None and start.digests is None:
            self._unchecked.append(
                "scenario keys that leave no trace in the log, such as a limit that was not "
                "reached, as the first release kept no digest of them"
            )
        elif start and (part := claims.changed_part(self.setting, folder, start.digests or {})):
            return f"{part} was changed after the run"
        if stored is None:
            return None
        if stop is None:
            self._unchecked.append(f"{SUMMARY}, as the log is incomplete")
            return None
        stated = self.setting.spec.run.tolerance if stop.tolerance is None else stop.tolerance
        said: Json = {"converged": stop.converged, "residual": stop.residual, "tolerance": stated}
        said["estimate_error"] = stop.estimate_error
        if (replay := summary["checks"]["replay"])["verdict"] in ("holds", "inconclusive"):
            on_its_machine = {**replay, "verdict": "holds", "reason": rebuilt_words(audit.events)}
            said["checks"] = {**summary["checks"], "replay": on_its_machine}
        if problem := stored.mismatch({**summary, **said}, stop):
            return f"{SUMMARY} {problem}"
        if stored.lacking:
            self._unchecked.append(f"{', '.join(stored.lacking)}, which {SUMMARY} lacks")
        if stored.has_bare_reference:
            self._unchecked.append(f"the reference in {SUMMARY}, which has no digest")
        return None

    def _judge_again(self, audit: Audit, stop: Stop, summary: Json, *, is_vouched: bool) -> bool:
        """Hold a run that was judged otherwise to today's certificate. True if that refutes it.

        `is_vouched` says that a summary bears out the stop record, so that it was not edited.
        """
        if audit.model.game is None:
            return False
        is_true = is_converged(audit, stop.reason)
        is_same = claims.same_residual(audit, stop) or audit.model.is_blind
        if not is_same:
            stored = f"the stored residual, {stop.residual}, which an earlier search gave"
            self._unchecked.append(stored)
        replay, is_vouched = summary["checks"]["replay"], is_vouched or stop.checksum is not None
        if replay["verdict"] == "holds" and not (
            is_vouched or (is_same and stop.converged <= is_true)
        ):
            reason = f"today's search does not bear out its stop record, and there is no {SUMMARY}"
            replay.update(verdict="inconclusive", reason=f"{reason} to show that it is the run's")
        if not stop.converged or is_true:
            return False
        deviation = summary["certificate"]["deviation"]
        why = "it is no equilibrium" if deviation else "it is too far from an equilibrium"
        summary.update(converged=False, detail=f"it was stored as converged, but {why}")
        return deviation is not None

    def _test_claims(self, audit: Audit, stored: StoredSummary, summary: Json) -> bool:
        """Test the stored certificate and reference. True if one of their claims is false."""
        if (today := audit.certificate()) is None:
            return False
        certificate, size = stored.claim("certificate"), float(np.abs(today.actions).max())
        if not is_distance_confirmed(summary["certificate"], certificate, size):
            bound = f"the stored bound on the distance to an equilibrium, {certificate['distance']}"
            self._unchecked.append(f"{bound}, which today's certificate does not confirm")
        if found := refutations(today, certificate, stored.claim("reference")):
            summary["checks"]["replay"]["refuted"] = found
        return bool(found)


def _take_totals(summary: Json, totals: Json) -> None:
    """A summary log has nothing to count, so its own counts stand."""
    for home, key in ((summary, "messages"), (summary, "network"), (summary["checks"], "schedule")):
        if isinstance(totals.get(key), dict):
            home[key] = {**home[key], **totals[key]}
    summary["checks"]["replay"]["unchecked"].append(
        "all but the last state, as only a summary was logged"
    )
