"""`nashnet report`: one HTML page that needs nothing else, and its figures as files.

Each run is verified, and a `Trace` gathers what is shown during that same pass over its log. The
figures are embedded as SVG in the template report.html, which is beside this file.
"""

import base64
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from nashnet.analysis.log.records import Json
from nashnet.analysis.moments import distances
from nashnet.analysis.summary import AS_ASKED
from nashnet.inspection import run_figures, style
from nashnet.inspection.diagrams import graphs_figure
from nashnet.inspection.plotting import Figure
from nashnet.inspection.recorded_figure import PANELS, recorded_figure, recorded_names
from nashnet.inspection.run_figures import Plotted, contraction_figure, prices_figure
from nashnet.inspection.sweep_figures import comparison_figure
from nashnet.inspection.trace import Trace, blocks
from nashnet.inspection.verification import Verifier
from nashnet.network.graph import Array
from nashnet.network.holdings import unreachable
from nashnet.network.phases import Phases
from nashnet.outcomes import prose
from nashnet.outcomes.folder import SCENARIO, stored_readings
from nashnet.outcomes.results import Result
from nashnet.outcomes.wording import check_rows, figure, listing, report_checks
from nashnet.planning.checking import compare_with_reference
from nashnet.readers.text import decode, read_bytes
from nashnet.spec.errors import InputError
from nashnet.spec.schema import AlgorithmSpec, PythonSpec, Spec

MAX_RUNS = 6
"""The most runs in one report. There are as many line styles to tell them apart."""

_LINKS = 60
"""The most rows in the table of links, and in that of phases."""

_SCENARIO_TEXT = 20_000
"""The most characters of the scenario that the page quotes."""

_SAMPLED_NUMBERS = 40_000
"""About how many numbers the sampled actions may have in all. A wider game gets fewer stretches,
since each sample adds to the page and needs a search for the best responses."""

_STRETCHES = 60, 400
"""The fewest and the most stretches into which a run is cut for its curves."""

_FRAMES = 60
"""The positions of the slider, shared among the runs. The page holds a table for each."""

_FRAMES_OF_FEW = 160
"""The same for a run of few players, whose tables are small."""

_FEW_PLAYERS = 20
"""A run of fewer players than this has few."""


def write_report(
    runs: Sequence[Path],
    out: Path | None,
    figure_folder: Path | None,
    kind: str,
    allow_python: bool,
) -> list[Path]:
    """Write the page of these runs, and return the files that were written, the page first.

    Without `out`, the page goes into the first run's folder. With a `figure_folder`, each figure is
    saved there too, as a file of that `kind`.
    """
    if len(runs) > MAX_RUNS:
        raise InputError(f"a report overlays {MAX_RUNS} runs at most. For more, use a sweep.")
    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: give a file name that ends in .html.")
    subjects = [_Subject(run, allow_python, len(runs)) for run in runs]
    labels = _labels(subjects)
    begun = {n: subject for n, subject in enumerate(subjects) if subject.audit.state is not None}
    plotted = [replace(s.plotted(), label=style.short(labels[n], 32)) for n, s in begun.items()]
    written, images = [], dict[str, Any]()
    with style.drawing():
        drawn = {f"graphs-{n + 1}" if n else "graphs": s.graphs() for n, s in begun.items()}
        if plotted:
            drawn["actions"] = run_figures.actions_figure(plotted)
            drawn["convergence"] = run_figures.convergence_figure(plotted)
        if priced := [run for run in plotted if run.audit.prices()]:
            drawn["prices"] = prices_figure(priced)
        if recorded := recorded_names(plotted):
            drawn["recorded"] = recorded_figure(plotted)
        courses = [subject.course() for subject in begun.values()]
        if any(courses):
            drawn["distance"] = comparison_figure([run.label for run in plotted], courses)
        if gossip := [run for run in plotted if run.audit.model.is_paper]:
            drawn["contraction"] = contraction_figure(gossip)
        for name, drawing in drawn.items():
            images[name] = base64.b64encode(style.render(drawing, "svg", dpi=170)).decode()
            if figure_folder is not None:
                written.append(
                    _store(figure_folder / f"{name}.{kind}", style.render(drawing, kind))
                )
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters["figure"] = figure
    template = pages.from_string(
        (resources.files("nashnet.inspection") / "report.html").read_text("utf-8")
    )
    contexts = [subject.context(label) for subject, label in zip(subjects, labels, strict=True)]
    undrawn = max(len(recorded) - PANELS, 0)
    page = template.render(runs=contexts, images=images, undrawn=undrawn).encode(errors="replace")
    return [_store(out or subjects[0].result.folder / "report.html", page), *written]


class _Subject:
    """One run of the report, verified and traced. `runs` is how many share the page."""

    def __init__(self, folder: Path, allow_python: bool, runs: int) -> None:
        judge = Verifier(folder, allow_python, None)
        self.stored = stored = judge.opened
        stored.require_updates()
        game, players = stored.model.game, len(stored.model.graph)
        width = players if game is None else int(game.sizes.sum())
        stretches = int(np.clip(_SAMPLED_NUMBERS // width, *_STRETCHES))
        frames = _FRAMES_OF_FEW if players < _FEW_PLAYERS else _FRAMES
        self.trace = Trace(stored.count_events(), stretches, frames // runs)
        self.result: Result = judge.verify(self.trace)
        self.audit = judge.audit
        if game is not None and self.audit.state is not None:
            self.result.summary["reference"] = compare_with_reference(self.audit)

    def plotted(self) -> Plotted:
        state, trace, reference = self.audit.state, self.trace, self.result.summary["reference"]
        assert state is not None
        residual = np.fmax(state.gauge.residuals(trace.actions), state.gauge.residuals(trace.jolts))
        point = None
        if reference and reference["status"] == "one":
            point = np.hstack(list(reference["equilibria"][0].values()))
        return Plotted("", self.stored.log, self.audit, trace, self.result.summary, residual, point)

    def course(self) -> list[Array]:
        """The run's distance to the equilibrium, as a group of one for `comparison_figure`.

        It is empty if no equilibrium is known.
        """
        reference, trace = self.result.summary["reference"], self.trace
        points = [np.hstack(list(e.values())) for e in reference["equilibria"]] if reference else []
        actions = [point[self.audit.is_action] for point in trace.actions]
        return [np.column_stack([trace.spent, distances(actions, points)])] if points else []

    def graphs(self) -> Figure:
        model, state = self.stored.model, self.audit.state
        assert state is not None
        relayed = self.stored.setting.spec.network.estimates == "relayed"
        return graphs_figure(
            model.graph,
            state.holdings,
            model.game if model.knows_estimates else None,
            relayed,
            model.conditions.phases,
            are_judged=model.judges_estimates,
        )

    def links(self) -> list[Json]:
        """The rows of the table of links. Of too many, the lossiest and busiest are kept."""
        graph, rows = self.stored.model.graph, []
        traced = self.audit.start is not None and self.audit.start.traced
        for tail, head in zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True):
            edge = graph.names[tail], graph.names[head]
            link = self.trace.links[edge]
            sent = link["wake"] + link["reply"] + link["send"] if traced else 2 * link["used"]
            means = {key: link[key] / max(link["used"], 1) for key in ("behind", "age")}
            counts = {key: link[key] for key in ("duplicate", "timeout", "most_behind")}
            counts |= {"sent": sent, "updates": link["used"], "loss": link["drop"] / max(sent, 1)}
            rows.append({"edge": edge, **counts, **means})
        if len(rows) > _LINKS:
            rows.sort(key=lambda row: (-row["loss"], -row["sent"]))
        return rows[:_LINKS]

    def command(self) -> str:
        """The command that repeats the run."""
        graph, state = self.stored.model.graph, self.audit.state
        forced = len(graph.components()) > 1 or (state and unreachable(graph, state.holdings))
        is_silent = not len(graph.senders) and not self.stored.model.judges_estimates
        path = os.path.join(self.result.folder, SCENARIO)
        return f"nashnet run {shlex.quote(path)}{' --force' if forced and not is_silent else ''}"

    def context(self, label: str) -> Json:
        """What report.html is given about this run."""
        summary, names = self.result.summary, self.result.players
        spec = self.stored.setting.spec
        text = decode(read_bytes(self.result.folder / SCENARIO), None, "encoding")[0]
        groups = np.split(np.array(names), np.flatnonzero(np.diff(blocks(len(names)))) + 1)
        violated = [name for name, c in summary["checks"].items() if c["verdict"] == "violated"]
        failed = " and ".join(violated)
        facts = prose.certificate_words(summary)
        facts += [prose.reference_words(summary["reference"])] if summary["reference"] else []
        return {
            "label": label,
            "summary": summary,
            "judges_estimates": self.stored.model.judges_estimates,
            "good": self.result.ok and (self.result.converged or summary["reason"] in AS_ASKED),
            "outcome": prose.outcome(summary),
            "judgement": f"The {failed} check failed." if failed else "No check failed.",
            "advice": " ".join(prose.advice(summary)),
            "facts": facts + prose.network_words(summary),
            "checks": check_rows(summary, report_checks(summary["checks"])),
            "beliefs": {
                "labels": [
                    g[0] if len(g) == 1 else f"{g[0]} … {g[-1]}"
                    for g in map(np.ndarray.tolist, groups)
                ],
                "grouped": len(groups) < len(names),
                "frames": self.trace.frames,
            },
            "readings": stored_readings(self.result.folder),
            "links": self.links(),
            "phases": _phase_rows(self.stored.model.conditions.phases),
            "edges": len(self.stored.model.graph.senders),
            "scenario": text[:_SCENARIO_TEXT],
            "scenario_cut": len(text) > _SCENARIO_TEXT,
            "command": self.command(),
            "needs_objects": _needs_objects(spec),
        }


def _needs_objects(spec: Spec) -> bool:
    """Whether the run used Python objects that its folder cannot give back."""
    algorithm, game = spec.algorithm, spec.game
    return (
        "custom" in (algorithm.step, algorithm.mixing)
        or (algorithm.traits.is_users_own and not (algorithm.file or algorithm.module))
        or (isinstance(game, PythonSpec) and not (game.file or game.module))
    )


def _phase_rows(phases: Phases | None) -> list[tuple[int, float, str]]:
    """The rows of the table of phases, as (number, seconds, edges in words)."""
    if phases is None:
        return []
    rows = []
    for number, phase in enumerate(phases.phases[:_LINKS], 1):
        words = f"{phases.edge_count(phase):,}, drawn anew each time"
        if (graph := phase.graph) is not None:
            ends = zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True)
            words = listing((f"{graph.names[j]} → {graph.names[i]}" for j, i in ends), 12) or "none"
        rows.append((number, phase.duration, words))
    return rows


def _rules(spec: AlgorithmSpec) -> dict[str, str]:
    """An algorithm's settings as text, with its name under the empty key."""
    if spec.traits.is_users_own:
        given = {key: str(value) for key, value in (spec.parameters or {}).items()}
        return {"": spec.object or Path(spec.file or spec.module or "").stem, **given}
    return {"": spec.name, **{key: str(getattr(spec, key)) for key in spec.traits.keys}}


def _differ(rules: Sequence[dict[str, str]], key: str) -> bool:
    return len({rule[key] for rule in rules if key in rule}) > 1


def _labels(subjects: Sequence[_Subject]) -> list[str]:
    """Name the runs by the first thing that tells them apart: rules, scenario, seed or folder."""
    specs = [subject.stored.setting.spec for subject in subjects]
    rules = [_rules(spec.algorithm) for spec in specs]
    keys = [key for key in dict.fromkeys(k for r in rules for k in r) if _differ(rules, key)]
    folders = [subject.result.folder.resolve().name for subject in subjects]
    for labels in (
        [", ".join(f"{key} {rule[key]}".strip() for key in keys if key in rule) for rule in rules],
        [spec.name for spec in specs],
        [f"seed {spec.run.seed}" for spec in specs],
        folders,
    ):
        if len(set(labels)) == len(labels) and all(labels):
            return labels
    return [f"{number}: {folder}" for number, folder in enumerate(folders, 1)]


def _store(path: Path, content: bytes) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another place.") from None
    return path
