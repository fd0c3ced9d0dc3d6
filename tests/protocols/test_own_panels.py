"""A protocol's own Plotly figures, tables and HTML, from its file to the report."""

import html
import re

import plotly.graph_objects as go
import pytest
from support.panels import MARKUP, everything, protocol_showing

import tuneloop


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
