"""Two runs' figures, paired up and laid over each other."""

from dataclasses import dataclass

from tuneloop.report.figures.plots import BLUE, ORANGE, Plot, draw_figure, overlay
from tuneloop.report.sections import WHOLE_RUN, TargetSection, sections_by_target
from tuneloop.runs.folder import Run
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.runs.records.results import TargetResult

COLOURS = {"A": BLUE, "B": ORANGE}


@dataclass(frozen=True)
class ComparedTarget:
    """One target in both runs, or in the one that has it. The keys are those of `COLOURS`."""

    targets: dict[str, str]
    results: dict[str, TargetResult]
    plots: list[Plot]


def compare_targets(runs: dict[str, Run]) -> list[ComparedTarget]:
    sections = {side: sections_by_target(run) for side, run in runs.items()}
    results = {side: {r.target: r for r in run.results()} for side, run in runs.items()}
    targets = {side: [t for t in found if t != WHOLE_RUN] for side, found in sections.items()}
    if all(len(names) == 1 for names in targets.values()):
        # Two qubits can be compared as well as two days.
        pairings = [{side: names[0] for side, names in targets.items()}]
    else:
        pairings = []
        for target in dict.fromkeys(name for names in targets.values() for name in names):
            pairings.append({side: target for side in runs if target in targets[side]})
    compared = []
    for pairing in pairings:
        found = {side: results[side][t] for side, t in pairing.items() if t in results[side]}
        plots = _plots({side: sections[side][target] for side, target in pairing.items()})
        compared.append(ComparedTarget(pairing, found, plots))
    return compared


def _plots(sides: dict[str, list[TargetSection]]) -> list[Plot]:
    several = all(len(sections) > 1 for sections in sides.values())
    paired: dict[tuple[str, str, str], dict[str, Figure]] = {}
    for side, sections in sides.items():
        for section in sections:
            for figure in [*section.panels, *_paths(section)]:
                if isinstance(figure, Figure):
                    title = f"{section.name}: {figure.title}" if several else figure.title
                    # Of a step that was repeated, the last time counts.
                    paired.setdefault((title, figure.x_label, figure.x_unit), {})[side] = figure
    plots: list[Plot] = []
    for (title, _, _), figures in paired.items():
        if any(figure.heatmap for figure in figures.values()):
            apart = (f.model_copy(update={"title": f"{s}: {title}"}) for s, f in figures.items())
            plots += map(draw_figure, apart)
        else:
            plots.append(overlay(figures, COLOURS, title))
    return plots


def _paths(section: TargetSection) -> list[Figure]:
    """Where the last search went, for each of its first knobs."""
    if not section.searches:
        return []
    search = section.searches[-1]
    numbers: list[float] = [trial.number for trial in search.trials]
    figures = []
    for knob in search.knobs[:4]:
        values = [trial.params[knob["name"]] for trial in search.trials]
        figure = Figure(
            title=f"Trials of {knob['name']}",
            x_label="Trial",
            y_label=knob["name"],
            y_unit=knob["unit"],
            series=[Series(name="trials", x=numbers, y=values)],
        )
        figures.append(figure)
    return figures
