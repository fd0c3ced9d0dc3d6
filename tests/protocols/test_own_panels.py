"""A protocol's own Plotly figures, tables and HTML, from its file to the report."""

import html
import re

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

import tuneloop
from tuneloop import Estimate, Experiment
from tuneloop.protocols import Fit, Html, Protocol, Settings, Sweep, Table

MARKUP = '<b id="own">"bold"</b><script>try { parent.document.title = "changed" } catch {}</script>'


def protocol_showing(figures):
    def acquire(qubit, settings):
        counts = yield Experiment([[], []], 10)
        return Sweep.on_grid(counts[:, 1] / 10, turn=np.arange(2.0))

    return Protocol(
        settings=Settings,
        axes={"turn": ""},
        acquire=acquire,
        fit=lambda sweep, settings: Fit({"mean": Estimate(0.5, 0.1)}),
        figures=figures,
    )


def everything(sweep, fit):
    plot = go.Figure(go.Scattergl(x=sweep["turn"], y=[3, 4], name="own trace"))
    plot.update_layout(title="Own plot", yaxis_title="own axis")
    return [
        plot,
        Table(
            title="Own table", columns=["<i>name</i>", "t"], rows=[["a", Estimate(2e3, 30, "ns")]]
        ),
        pd.DataFrame({"share": [0.125]}, index=["row one"]),
        Html(title="Own page", markup=MARKUP),
    ]


def test_the_report_shows_each_and_keeps_markup_out_of_the_page(chip):
    result = tuneloop.run(protocol_showing(everything), 0, platform=chip)
    page = result.report().read_text()
    assert "<h4>Own plot</h4>" in page and "own axis" in page and '"type":"scatter"' in page
    assert "&lt;i&gt;name&lt;/i&gt;" in page and "<td>2.000 ± 0.030 us</td>" in page
    assert "<td>row one</td><td>0.125</td>" in page
    assert MARKUP not in page
    (frame,) = re.findall(r'<iframe sandbox="allow-scripts" [^>]*srcdoc="([^"]*)"', page)
    assert html.unescape(frame).endswith(MARKUP)


def test_one_figure_needs_no_list(chip):
    showing = protocol_showing(lambda sweep, fit: go.Figure(go.Bar(x=["only bar"], y=[1])))
    assert "only bar" in tuneloop.run(showing, 0, platform=chip).report().read_text()


def test_anything_else_is_refused_with_the_choices(chip):
    with pytest.raises(tuneloop.TuneloopError, match=r"returned '<p>'; return Plotly.*Html"):
        tuneloop.run(protocol_showing(lambda sweep, fit: "<p>"), 0, platform=chip)
