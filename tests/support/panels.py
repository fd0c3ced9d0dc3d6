"""A protocol that shows one of everything."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from tuneloop import Estimate, Experiment
from tuneloop.protocols import Fit, Html, Protocol, Settings, Sweep, Table

MARKUP = """<b id="own">"bold"</b><script>
try { parent.document.title = "changed" } catch { own.textContent = "shut out" }
</script>"""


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
