"""Judge a stored run from its folder alone, for `nashnet verify`, `open_run` and the report.

`replaying` rebuilds the run from its log. This file then holds the rest of the folder to that: the
stop record and the scenario (`claims`), summary.json (`stored_summary`), and what the stored
certificate and reference say of the game (`refutation`).

On the arithmetic that the run had, every record must be repeated bit for bit. On another machine
the replay follows the log to rounding, and a replay that drifts is inconclusive. An edit is then
caught by the checksum of the whole log, which is the same on every machine.
"""

from typing import cast

import numpy as np

from nashnet.algorithms.interface import Algorithm
from nashnet.analysis.checks import rebuilt_words
from nashnet.analysis.log.file import WrongRecordError
from nashnet.analysis.log.records import Json, Record, Stop, Update
from nashnet.analysis.progress.course import LATER_PART, Watch
from nashnet.analysis.progress.lying import STAY
from nashnet.analysis.replay.audit import Audit
from nashnet.analysis.summary import WITHSTOOD, is_converged, summarise, whole_checksum
from nashnet.games.callables import Game
from nashnet.inspection import claims
from nashnet.inspection.refutation import is_distance_confirmed, refutations
from nashnet.inspection.replaying import OnIdle, OpenedRun
from nashnet.inspection.sampling import Sampler
from nashnet.inspection.stored_summary import StoredSummary
from nashnet.outcomes.diagnosis import diagnose
from nashnet.outcomes.folder import SUMMARY, Place
from nashnet.outcomes.results import Result


class _Witness:
    """Takes the samples that the logger took under a lie, and passes each record to a sampler."""

    def __init__(self, players: int, sampler: Sampler | None) -> None:
        self.watch = Watch(players)
        self._sampler = sampler

    def see(self, record: Record, audit: Audit) -> None:
        if type(record) is Update and audit.events >= self.watch.due:
            self.watch.look(audit, settled=audit.timeline.over)
        if self._sampler is not None:
            self._sampler.see(record, audit)

    def finish(self, audit: Audit) -> None:
        if self._sampler is not None:
            self._sampler.finish(audit)


class Verifier:
    """The judge of one run folder.

    `opened` is the folder, and takes the same arguments. After `verify`, `audit` has the rebuilt
    run.
    """

    def __init__(
        self,
        run: Place,
        allow_python: bool,
        game: Game | None,
        algorithm: type[Algorithm] | None = None,
    ) -> None:
        self.opened = OpenedRun(run, allow_python, game, algorithm)
        self._unchecked: list[str] = []

    def verify(self, sampler: Sampler | None = None, on_idle: OnIdle | None = None) -> Result:
        """Replay the whole log, showing `sampler` each record, and give the verdict.

        With `on_idle`, a log that is still being written is followed to its end.
        """
        model = self.opened.model
        witness = _Witness(len(model.graph), sampler)
        is_watched = bool(model.conditions.lasting_lies)
        shown = cast(Sampler, witness) if is_watched else sampler
        playback = self.opened.replay(shown, on_idle=on_idle)
        self.audit = audit = playback.audit
        self._unchecked = playback.unchecked
        stop = audit.stop if audit.wrong is None else None
        if stop and (
            problem := claims.false_resilience(audit, stop, witness.watch.since(STAY))
            or self._false_stop(audit, stop)
        ):
            audit.reject(audit.records, WrongRecordError(problem))
        elif stop and stop.reason == WITHSTOOD and model.game is None:
            self._unchecked.append("that the lie was withstood, as the game is not known")
        summary = summarise(audit)
        replay = summary["checks"]["replay"]
        if audit.finals and audit.stop:
            _take_totals(summary, audit.stop.totals or {})
        if audit.model.game is None and stop and stop.tolerance is not None:
            summary["tolerance"] = stop.tolerance
        stored = None
        path = self.opened.folder / SUMMARY
        if path.exists():
            stored = StoredSummary(path, audit.model)
        if audit.wrong is None and (problem := self._edit(audit, summary, stored)):
            replay.update(verdict="violated", reason=problem)
        if why := self.opened.setting.unreplayable:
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
            samples = playback.watch.since(LATER_PART)
            summary["diagnosis"] = diagnose(
                self.opened.setting.spec, audit, samples, reason, summary["detail"]
            )
        return Result(summary, self.opened.folder, audit, verified=True, refuted=refuted)

    def _false_stop(self, audit: Audit, stop: Stop) -> str | None:
        """What is wrong with the stop record: one of its claims, or its checksum of the log."""
        assert audit.start is not None
        assert audit.state is not None
        if problem := claims.false_claim(audit, stop, self.opened.setting.spec.run):
            return problem
        agreement = audit.state.replay.agreement
        if agreement.unconfirmed and not claims.same_estimate_error(audit, stop):
            agreement.drifted(stop, "the estimates end with another error")
        if audit.start.arithmetic is None and stop.checksum is None:
            return None
        for rewritten in (False, True):
            above = self.opened.checksum(audit.records - 1, rewritten=rewritten)
            if whole_checksum(above, stop) == stop.checksum:
                agreement.is_log_intact = True
                return None
        problem = "its checksum is not that of the log, so a record was changed after the run"
        if first := agreement.drift or agreement.unconfirmed:
            problem += f". The replay first differs at line {first.line}: {first.problem}"
        return problem

    def _edit(self, audit: Audit, summary: Json, stored: StoredSummary | None) -> str | None:
        """What was changed in the files beside the log, in words, or None if nothing was."""
        folder, start, stop = self.opened.folder, audit.start, audit.stop
        if start is not None and start.digests is None:
            self._unchecked.append(
                "scenario keys that leave no trace in the log, such as a limit that was not "
                "reached, as the first release kept no digest of them"
            )
        elif start and (
            part := claims.changed_part(self.opened.setting, folder, start.digests or {})
        ):
            return f"{part} was changed after the run"
        if stored is None:
            return None
        if stop is None:
            self._unchecked.append(f"{SUMMARY}, as the log is incomplete")
            return None
        stated = (
            self.opened.setting.spec.run.tolerance if stop.tolerance is None else stop.tolerance
        )
        said: Json = {"converged": stop.converged, "residual": stop.residual, "tolerance": stated}
        said["estimate_error"] = stop.estimate_error
        replay = summary["checks"]["replay"]
        if replay["verdict"] in ("holds", "inconclusive"):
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
        replay = summary["checks"]["replay"]
        is_vouched = is_vouched or stop.checksum is not None
        is_borne_out = is_same and (is_true or not stop.converged)
        if replay["verdict"] == "holds" and not (is_vouched or is_borne_out):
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
    """Copy the stop record's counts into the summary, as a summary log has nothing to count."""
    for home, key in ((summary, "messages"), (summary, "network"), (summary["checks"], "schedule")):
        if isinstance(totals.get(key), dict):
            home[key] = {**home[key], **totals[key]}
    summary["checks"]["replay"]["unchecked"].append(
        "all but the last state, as only a summary was logged"
    )
