"""What a run has to show for each target, step by step."""

from dataclasses import dataclass, field

from tuneloop.device.targets import label
from tuneloop.report.figures.convergence import (
    draw_convergence,
    draw_verification,
    stored_comparison,
)
from tuneloop.report.figures.counts import raw_figures
from tuneloop.report.figures.landscape import draw_landscapes
from tuneloop.report.figures.plots import Plot, draw_figure
from tuneloop.report.figures.pulses import changed_pulses
from tuneloop.report.figures.sequences import Drawing, draw_sequence
from tuneloop.report.tables import Values, tabulate
from tuneloop.runs.folder import Run
from tuneloop.runs.records.diagrams import load_diagrams
from tuneloop.runs.records.figures import Figure, load_figures
from tuneloop.runs.records.panels import Html, Panel, PlotlyFigure, Table, load_own_panels
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.records.trials import StoredSearch, read_searches
from tuneloop.runs.step import Step

WHOLE_RUN = ""
"""Stands for the target of a figure that is about no single one."""
_COMPARISONS = {"verification": "Verification", "guard": "Guard"}


@dataclass
class TargetSection:
    """One target in one step."""

    number: int
    name: str
    result: TargetResult | None = None
    """None while the step is unfinished."""
    searches: list[StoredSearch] = field(default_factory=list)
    panels: list[Panel | Plot] = field(default_factory=list)
    sigmas: float | None = None
    """What its verification made of the gain."""
    values: Values = field(default_factory=Values)
    sequences: list[Drawing] = field(default_factory=list)
    """Only for one of the step's targets, since the others play alike."""

    def plots(self) -> list[Plot | Table | Html]:
        return [_shown(panel) for panel in self.panels]

    def failures(self) -> dict[str, int]:
        """Why trials failed, and how many of them."""
        reasons = [t.failure for search in self.searches for t in search.trials if t.failure]
        return {reason: reasons.count(reason) for reason in list(dict.fromkeys(reasons))[:5]}


def _shown(panel: Panel | Plot) -> Plot | Table | Html:
    if isinstance(panel, PlotlyFigure):
        return Plot(panel.title, panel.data, panel.layout)
    return draw_figure(panel) if isinstance(panel, Figure) else panel


def sections_by_target(run: Run) -> dict[str, list[TargetSection]]:
    searches = read_searches(run)
    sections: dict[str, list[TargetSection]] = {}
    for step in run.steps():
        if step.spec.kind != "verdict":
            own = [search for search in searches if search.step == step.number]
            for target, section in _sections_of_step(step, own).items():
                sections.setdefault(target, []).append(section)
    return sections


def _sections_of_step(step: Step, searches: list[StoredSearch]) -> dict[str, TargetSection]:
    spec, results = step.spec, {result.target: result for result in step.results()}
    sections = {
        target: TargetSection(step.number, spec.name, results.get(target))
        for target in [*map(label, spec.targets), *results]
    }
    stored, own = load_figures(step), load_own_panels(step)
    records = list(step.raw())
    raw = {} if stored else raw_figures(step, records)
    drawn_for, diagrams = load_diagrams(step, records)
    for target, section in sections.items():
        if section.result:
            section.values = tabulate(section.result, step)
        if target == drawn_for:
            section.sequences = [draw_sequence(diagram) for diagram in diagrams]
        section.searches = [search for search in searches if search.target == target]
        for search in section.searches:
            suffix = f" of stage {search.stage}" if len(section.searches) > 1 else ""
            section.panels += filter(None, [draw_convergence(search, f"Convergence{suffix}")])
            section.panels += draw_landscapes(
                search, section.result.knobs if section.result else {}, suffix
            )
        section.panels += [*stored.pop(target, []), *own.get(target, [])]
        if section.result and any(
            path.startswith("native_gates.") for path in section.result.changes
        ):
            section.panels += changed_pulses(step.calibration, section.result)
        for record, title in _COMPARISONS.items():
            if comparison := stored_comparison(step, target, record):
                section.panels.append(draw_verification(comparison, title))
                section.sigmas = comparison.sigmas() if section.sigmas is None else section.sigmas
        section.panels += raw.get(target, [])
    if shared := [figure for figures in stored.values() for figure in figures]:
        sections[WHOLE_RUN] = TargetSection(step.number, spec.name, panels=[*shared])
    return sections
