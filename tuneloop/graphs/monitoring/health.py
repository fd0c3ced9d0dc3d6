"""What a round of monitoring measures, and the bounds within which a qubit is left alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tuneloop.analysis.estimate import Estimate
from tuneloop.errors import BadInput
from tuneloop.graphs.files.conditions import Condition


@dataclass(frozen=True)
class MonitoredMetric:
    label: str
    unit: str
    result: str
    """Its name among the results of `PROBES`."""
    mendable: bool = False
    """Whether it measures the calibration alone, rather than the qubit."""


METRICS = {
    "t1": MonitoredMetric("T1", "ns", "t1"),
    "t2_star": MonitoredMetric("T2*", "ns", "t2_star"),
    "readout_fidelity": MonitoredMetric("Readout fidelity", "", "assignment_fidelity"),
    "rb_error": MonitoredMetric("Error per Clifford", "", "error_per_clifford"),
    "detuning": MonitoredMetric("Detuning", "Hz", "detuning", True),
    "coherent_error": MonitoredMetric("Coherent error per pulse", "", "equator", True),
    "classifier_loss": MonitoredMetric(
        "Fidelity lost to the classifier", "", "classifier-loss", True
    ),
}

# Measurements that only look, so that the platform changes when a bound is crossed and not before.
PROBES: dict[str, Any] = {
    "skip_failed": False,
    "steps": [
        {"protocol": "t1", "propose": False},
        {"protocol": "ramsey", "propose": False},
        {"name": "readout", "measure": "classifier-loss", "set": {"shots": 2000}},
        {"name": "gates", "measure": "equator", "set": {"detuning": True}},
        {"protocol": "rb", "propose": False},
    ],
}

# They bound only what a recalibration can mend, so they suit any chip's coherence.
DEFAULT_SPEC = ("abs(detuning) < 100 kHz", "coherent_error < 2e-5", "classifier_loss < 1%")


def parse_spec(given: Sequence[str]) -> list[Condition]:
    """The default bounds, with `given` added or, for the same metric, in their place."""
    own = [Condition.parse(text) for text in given]
    samples = {name: Estimate(0.0, 0.0, metric.unit) for name, metric in METRICS.items()}
    for condition in own:
        try:
            condition.breach(samples)
        except BadInput as error:
            raise BadInput(f"--spec: {error}") from None
    replaced = {condition.name for condition in own}
    return [c for c in map(Condition.parse, DEFAULT_SPEC) if c.name not in replaced] + own
