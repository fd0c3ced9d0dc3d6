"""Designed pulses against the best DRAG, and the time to design beside qutip-qtrl's GRAPE.

python -m benchmarks.design error --chips 9
python -m benchmarks.design speed --chips 10
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from qibolab import Gaussian, Parameters

import tuneloop
from tuneloop.device.platform_folder import open_device
from tuneloop.modeling.design.controls import DriveCost
from tuneloop.modeling.design.shaping import ShapeBasis, optimize_coefficients
from tuneloop.twin import Model, load_platform, truth
from tuneloop.twin.chips import random_chip
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.hamiltonian import RAD_PER_NS

GOAL = 1e-6
"""The average gate infidelity that both optimizers have to reach."""
_FREQUENCY, _RABI, _DURATION = 5e9, 200e6, 8


def true_error(chip: Path, designed: tuneloop.Result) -> float:
    """The error that a design's proposal would have on the chip."""
    changes = {path: change.new for path, change in designed[0].changes.items()}
    parameters = open_device(chip).calibration.with_changes(changes).parameters()
    platform = load_platform(chip)
    platform.parameters = Parameters.model_validate_json(json.dumps(parameters))
    return truth.gate_error(platform, 0)


def errors(chips: int) -> None:
    """Tune each chip's usual 24 ns gate, learn from that, and design a short one."""
    rows = {6: [], 7: [], 8: []}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["TUNELOOP_HOME"] = scratch
        for seed in range(2000, 2000 + chips):
            chip = random_chip(Path(scratch, f"chip-{seed}"), seed, detuning=None)
            tuned = tuneloop.optimize("drag-frequency", 0, platform=chip, seed=seed)
            learned = tuneloop.learn(tuned.run)
            for duration, table in rows.items():
                settings = {"duration": duration}
                designed = tuneloop.design(
                    "pulse-shape", 0, platform=chip, model=learned.run, settings=settings
                )
                # The same chip with a DRAG pulse that short, and its drive on resonance.
                qubit = load_platform(chip).instruments["twin"].model.qubits["0"]
                short = random_chip(
                    Path(scratch, f"short-{seed}-{duration}"),
                    seed,
                    duration=duration,
                    truth={"qubits.0.rabi_frequency": qubit.rabi_frequency},
                )
                drag = [truth.best_gate_error(load_platform(short), 0, free) for free in (0, 1)]
                decoherence = duration / 6 * (1 / qubit.t1 + 2 / qubit.t2)
                table.append([true_error(chip, designed), *drag, decoherence])
    print(
        "duration  designed  best DRAG  gain (least, median)  DRAG off resonance  gain"
        "  least gain that decoherence allows"
    )
    for duration, table in rows.items():
        designed, drag, detuned, decoherence = np.array(table).T
        print(
            f"{duration:5} ns {np.median(designed):9.1e} {np.median(drag):10.1e}"
            f" {min(drag / designed):12.1f} {np.median(drag / designed):8.1f}"
            f" {np.median(detuned):19.1e} {np.median(detuned / designed):5.1f}"
            f" {min(drag / decoherence):35.1f}"
        )


def _ours(bias: Bias, start: np.ndarray) -> tuple[float, np.ndarray]:
    began = time.process_time()
    steps = 0.1 * start.max() * np.eye(len(start))
    shape = ShapeBasis(start, np.concatenate([steps, 1j * steps]), limit=1.0)
    found = optimize_coefficients(DriveCost([bias], "0", _FREQUENCY, len(start)), shape, GOAL)
    return time.process_time() - began, shape.samples(found)


def _theirs(bias: Bias, start: np.ndarray) -> tuple[float, np.ndarray]:
    import qutip
    from qutip_qtrl import pulseoptim

    a, strength = qutip.destroy(3), RAD_PER_NS * _RABI
    target = np.zeros((3, 3), complex)
    target[:2, :2] = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
    optimizer = pulseoptim.create_pulse_optimizer(
        RAD_PER_NS * bias.resting["0"].anharmonicity / 2 * a.dag() ** 2 * a**2,
        [strength * (a.dag() + a) / 2, strength * 0.5j * (a.dag() - a)],
        qutip.qeye(3),
        qutip.Qobj(target),
        num_tslots=len(start),
        evo_time=_DURATION,
        amp_lbound=-1,
        amp_ubound=1,
        # Its error, 1 - |trace| / 2, is at least half the average infidelity.
        fid_err_targ=GOAL / 2,
        dyn_type="UNIT",
        fid_params={"phase_option": "PSU"},
    )
    optimizer.dynamics.initialize_controls(np.stack([start, 0 * start], axis=1))
    began = time.process_time()
    amplitudes = optimizer.run_optimization().final_amps
    return time.process_time() - began, amplitudes @ [1, 1j]


def speed(chips: int) -> None:
    """An 8 ns pi/2 pulse on three levels, every sample free, from the same Gaussian."""
    print("samples  tuneloop ms  qutip-qtrl ms  ratio  worst infidelity (ours, theirs)")
    for rate in (1, 2, 4):
        table = []
        for anharmonicity in np.linspace(-240e6, -200e6, chips):
            qubit = {"frequency": _FREQUENCY, "anharmonicity": anharmonicity}
            model = Model(sampling_rate=rate, qubits={"0": qubit | {"rabi_frequency": _RABI}})
            bias, gaussian = Bias(model, {}), Gaussian(rel_sigma=0.2).i(_DURATION * rate)
            start = gaussian * np.pi / 2 * rate / (RAD_PER_NS * _RABI * gaussian.sum())
            judge = DriveCost([bias], "0", _FREQUENCY, len(start))
            (ours, pulse), (theirs, other) = _ours(bias, start), _theirs(bias, start)
            table.append([ours, theirs, judge(pulse)[0], judge(other)[0]])
        (ours, theirs, _, _), worst = np.median(table, axis=0), np.max(table, axis=0)
        print(
            f"{_DURATION * rate:7} {1e3 * ours:12.1f} {1e3 * theirs:14.1f} {theirs / ours:6.1f}"
            f" {worst[2]:17.1e} {worst[3]:8.1e}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["error", "speed"])
    parser.add_argument("--chips", type=int, default=9)
    arguments = parser.parse_args()
    {"error": errors, "speed": speed}[arguments.what](arguments.chips)
