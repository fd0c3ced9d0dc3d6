"""The assignment fidelity that the platform's classifier loses against a new one."""

import math

import numpy as np
from pydantic import PositiveInt

from tuneloop import Estimate, Experiment, Measurement, NoEstimate, Trial, objective
from tuneloop.sequences import rotate


@objective(label="fidelity lost to the classifier", qubits=1)
def classifier_loss(trial: Trial, *, shots: PositiveInt = 500) -> Measurement:
    """Both classifiers read the same IQ shots, so few shots show a small loss."""
    stored = f"configs.{trial.gates.calibration.qubits[trial.target[0]].acquisition}"
    threshold, angle = trial.get(f"{stored}.threshold"), trial.get(f"{stored}.iq_angle")
    readings = yield Experiment([[], [rotate(math.pi)]], shots, iq=True)
    points = readings[:, :, 0, 0] + 1j * readings[:, :, 0, 1]
    # Medians, since decay during the measurement pulls the excited state's mean away.
    ground, excited = np.median(points.real, axis=1) + 1j * np.median(points.imag, axis=1)
    prepared = np.array([[False], [True]])
    renewed = (np.abs(points - excited) < np.abs(points - ground)) == prepared
    rotated = np.real(points * np.exp(1j * (angle or 0)))
    reads_excited = rotated > (threshold or 0)
    present = reads_excited == prepared
    if renewed.mean() < 0.5 + 2 / math.sqrt(renewed.size):
        raise NoEstimate("The two states give the same signal. Check the pi pulse and the probe.")
    details = {"assignment_fidelity": Estimate(*_mean(present.astype(float)))}
    return Estimate(*_mean(renewed.astype(float) - present), details=details)


def _mean(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), math.sqrt((values.var() + 1 / values.size) / values.size)
