"""Reads report pages without a browser, and makes small runs to report on."""

import json
import re
from html.parser import HTMLParser

from tuneloop.device.calibration import Calibration
from tuneloop.device.limits import Limits
from tuneloop.runs.folder import Request
from tuneloop.runs.lifecycle import finish_run, start_run
from tuneloop.runs.records.figures import Figure, Heatmap, Series, save_figures
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.step import StepSpec

HOSTILE = '</script><img src=x onerror="window.injected=1"><a href="x">{{7*7}}</a>'
NO_PLATFORM = Calibration(document={}, qubits={}, couplers={}, sampling_rate=1, limits=Limits())


class Page(HTMLParser):
    """A page's visible `text`, its `tags`, and its `figures` as (title, plotly's input)."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.figures = "", [], []
        self._open = self._title = None
        # plotly.js is slow to parse, and not ours.
        self.feed(path.read_text().partition("</main>")[0])
        self.text = re.sub(r"\s+", " ", self.text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._open = tag

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        if self._open == "h4":
            self._title = data
        if self._open == "script":
            self.figures.append((self._title, json.loads(data)))
        elif self._open != "style":
            self.text += f" {data}"

    def traces(self, title):
        """The traces of the first figure whose title starts like this, by name."""
        figure = next(figure for name, figure in self.figures if name.startswith(title))
        return {trace["name"]: trace for trace in figure["data"]}


def stored_run(name, steps, command="protocol"):
    """A finished run of steps given as (name, results, figures by target)."""
    targets = list(dict.fromkeys(result.target for _, results, _ in steps for result in results))
    request = Request(command=command, subject=steps[0][0], targets=targets, platform="/lab/chip")
    run = start_run(name, request)
    finish_run(run)
    for number, (title, results, figures) in enumerate(steps, start=1):
        step, own = run.step(number), [tuple(result.target.split(",")) for result in results]
        step.begin(StepSpec(kind="custom", name=title, targets=own), NO_PLATFORM)
        save_figures(step, figures)
        step.save_results(results, 0)
    return run


def hostile_run(name="hostile"):
    """A run with markup in every place where users' text can get."""
    figure = Figure(
        title=HOSTILE,
        x_label=HOSTILE,
        y_label=HOSTILE,
        y_unit=HOSTILE,
        x_names=[HOSTILE, "b"],
        series=[Series(name=f"{HOSTILE}{n}", x=[0, 1], y=[n, float("nan")]) for n in range(2)],
        heatmap=Heatmap(name=HOSTILE, x=[0, 1], y=[0, 1], z=[[1, 2], [3, float("inf")]]),
    )
    failed = TargetResult(target=HOSTILE, outcome="failed", reason=HOSTILE)
    measured = TargetResult(
        target="1",
        outcome="proposed",
        reason=HOSTILE,
        results={HOSTILE: {"value": 1, "stderr": 0.1, "unit": HOSTILE}},
        changes={HOSTILE: {"old": None, "new": HOSTILE}},
    )
    return stored_run(name, [(HOSTILE, [failed, measured], {HOSTILE: [figure]})])
