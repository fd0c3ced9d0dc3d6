import json
import math
import signal

import numpy as np
import pytest
from qibolab import Delay, Parameter, Parameters, PulseSequence, Sweeper

from tuneloop.device.gates import Gates
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.platform_folder import open_device
from tuneloop.device.playback import batching
from tuneloop.device.playback.cost import Cost
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.errors import NoEstimate
from tuneloop.sequences import rotate, virtual_z, wait
from tuneloop.sequences.experiment import Experiment
from tuneloop.twin.chips import random_chip

HALF, FLIP = rotate(math.pi / 2), rotate(math.pi)
AMPLITUDE = "native_gates.single_qubit.0.RX.0.1.amplitude"


def metered(folder):
    device, costs = open_device(folder), []
    device.meter = lambda cost, shots: costs.append(cost)
    device.reseed([1])
    return device, costs


def order(device, qubit, programs, changes=None, shots=200):
    return Gates(device.calibration.with_changes(changes or {}), (qubit,)), Experiment(
        programs, shots
    )


@pytest.mark.parametrize("natives", ["RX", "RX90", "both"])
def test_any_natives_and_names(lab, natives):
    folder = random_chip(
        lab / "p", 1, qubits=["D1"], natives=natives, tuned=True, readout_error=0.01
    )
    device, costs = metered(folder)
    programs = [[], [FLIP], [HALF], [HALF, virtual_z(math.pi), HALF], [HALF, wait(40), HALF]]
    (counts,) = batching.play_experiments(device, [order(device, "D1", programs, shots=1000)])
    assert counts[:, 1] / 1000 == pytest.approx([0, 1, 0.5, 0, 1], abs=0.06)
    assert costs[0].pulses == 6


def test_rotations_are_those_of_qibolab(chip):
    device = open_device(chip)
    ours = Gates(device.calibration, ("0",)).rotation(1.0, 2.0).elements
    ((channel, theirs),) = device.platform.natives.single_qubit[0].R(1.0, 2.0)
    assert ours[0][0] == channel
    assert (ours[0][1].amplitude, ours[0][1].relative_phase) == pytest.approx(
        (theirs.amplitude, 2.0)
    )


def test_candidates_and_qubits_share_a_call_and_leave_the_platform_alone(chip):
    device, costs = metered(chip)
    before = device.platform.parameters.model_dump_json()
    orders = [order(device, "0", [[FLIP]], {AMPLITUDE: 0.0}), order(device, "0", [[FLIP]])]
    silent, flipped, other = batching.play_experiments(
        device, [*orders, order(device, "1", [[FLIP], []])]
    )
    assert silent[0, 1] < 25 < 175 < flipped[0, 1]
    assert other[1, 1] < 25 < 175 < other[0, 1]
    assert [(cost.calls, cost.shots) for cost in costs] == [(1, 400)]
    assert device.platform.parameters.model_dump_json() == before


def test_frequencies_share_a_call_as_a_sweep(chip):
    device, costs = metered(chip)
    orders = [
        order(device, qubit, [[FLIP]], {path: device.calibration.get(path) + shift})
        for qubit, shifts in (("0", (0, 1e8)), ("1", (1e8, 0)))
        for path in [f"configs.{qubit}/drive.frequency"]
        for shift in shifts
    ]
    assert [c[0, 1] > 100 for c in batching.play_experiments(device, orders)] == [
        True,
        False,
        False,
        True,
    ]
    assert len(costs) == 1


@pytest.mark.parametrize(("factors", "compiled"), [((0.5, 0.0, 1.0), 2), ((0.5, 0.0, 0.6), 6)])
def test_a_grid_of_candidates_compiles_once_and_each_gets_its_own_counts(chip, factors, compiled):
    device, costs = metered(chip)
    frequency = "configs.0/drive.frequency"
    amplitude, resonant = (device.calibration.get(p) for p in (AMPLITUDE, frequency))
    shifts = (0, 1e8) if compiled == 2 else (0,)
    points = [(factor, shift) for factor in factors for shift in shifts]
    orders = [
        order(device, "0", [[FLIP], [HALF]], {AMPLITUDE: f * amplitude, frequency: resonant + s})
        for f, s in points
    ]
    for (factor, shift), counts in zip(
        points, batching.play_experiments(device, orders), strict=True
    ):
        ideal = np.sin(1.05 * factor * np.array([np.pi, np.pi / 2]) / 2) ** 2 * (shift == 0)
        assert counts[:, 1] / 200 == pytest.approx(ideal, abs=0.16)
    assert len(costs) == 1
    assert costs[0].shots == 400 * len(points)
    assert costs[0].pulses <= compiled


@pytest.mark.parametrize("stored", [0.2, 0.7])
@pytest.mark.parametrize("gate", ["RX", "RX90"])
@pytest.mark.parametrize("angle", [0.4, math.pi / 2, 2.5, math.pi])
def test_a_rotation_leaves_out_what_qibolab_leaves_out(chip, stored, gate, angle):
    calibration = open_device(chip).calibration
    root = "native_gates.single_qubit.0"
    ((channel, pulse),) = calibration.get(f"{root}.RX")
    native = [
        [channel, pulse | {"amplitude": stored, "relative_phase": 0.3}],
        [channel, {"kind": "virtualz", "phase": 0.2}],
    ]
    calibration = calibration.with_changes({f"{root}.{gate}": native})
    natives = Parameters.model_validate_json(json.dumps(calibration.parameters())).native_gates
    theirs = natives.single_qubit[0].R(angle, 2.0)
    ours = Gates(calibration, ("0",)).rotation(angle, 2.0).elements
    assert len(ours) == len(theirs)
    for (_, one), (_, other) in zip(ours, theirs, strict=True):
        assert (one.amplitude, one.relative_phase) == pytest.approx((other.amplitude, 2.0))


def test_merged_timing_is_what_qibolab_computes(chip):
    calibration = open_device(chip).calibration
    gates = [Gates(calibration, (qubit,)) for qubit in "01"]
    merged, _ = merge([(g, g.schedule([HALF] * n)) for g, n in zip(gates, (3, 10), strict=True)])
    plain = PulseSequence(list(merged))
    assert (merged.duration, merged.channels) == (plain.duration, plain.channels)
    assert merged.acquisitions == plain.acquisitions
    assert plain.channel_duration("0/drive") == plain.channel_duration("1/drive") == 240


def test_opening_keeps_our_signal_handlers(chip):
    before = signal.getsignal(signal.SIGTERM)
    open_device(chip)
    assert signal.getsignal(signal.SIGTERM) is before


def test_cap_per_call_splits_and_cap_per_sequence_refuses(chip):
    (chip / "tuneloop-limits.yaml").write_text(
        "max_pulses_per_call: 50\nmax_pulses_per_sequence: 30"
    )
    device, costs = metered(chip)
    good, long = batching.play_experiments(
        device, [order(device, "0", [[HALF] * 20] * 5), order(device, "1", [[HALF] * 31])]
    )
    assert good.shape == (5, 2)
    assert isinstance(long, NoEstimate)
    assert [cost.pulses for cost in costs] == [40, 40, 20]


def test_grid_and_shortest_delay_are_met(chip):
    (chip / "tuneloop-limits.yaml").write_text("duration_grid: 4 ns\nmin_delay: 16 ns")
    calibration = open_device(chip).calibration
    gates = [Gates(calibration, (qubit,)) for qubit in "01"]
    programs = ([HALF, wait(5)], [HALF, wait(17)])
    merged, _ = merge([(g, g.schedule(p)) for g, p in zip(gates, programs, strict=True)])
    delays = [item.duration for _, item in merged if isinstance(item, Delay)]
    assert min(delays) >= 16
    assert all(delay % 4 == 0 for delay in delays)


@pytest.mark.parametrize(
    ("channel", "fields", "sweep", "message"),
    [
        ("0/drive", {"amplitude": -1.2}, None, "max_amplitude"),
        ("0/drive", {"amplitude": math.nan}, None, "max_amplitude"),
        (
            "0/drive",
            {"envelope": {"kind": "drag", "rel_sigma": 0.2, "beta": 40}},
            None,
            "max_amplitude",
        ),
        ("0/drive", {"duration": 24.5}, None, "off the grid"),
        ("0/drive", {}, (Parameter.duration, [24, 24.5]), "off the grid"),
        ("0/flux", {"amplitude": 0.6}, None, "max_flux"),
        ("0/flux", {}, (Parameter.amplitude, [0.1, 0.9]), "max_flux"),
    ],
)
def test_nothing_past_a_limit_plays(chip, channel, fields, sweep, message):
    device, costs = metered(chip)
    plain = {"kind": "pulse", "duration": 24, "amplitude": 0.4, "envelope": {"kind": "rectangular"}}
    sequence = PulseSequence.load([(channel, plain | fields)])
    pulse = sequence[0][1]
    sweepers = (
        [[Sweeper(parameter=sweep[0], values=np.array(sweep[1]), pulses=[pulse])]] if sweep else []
    )
    biased = device.calibration.with_changes({"configs.0/flux.offset": 0.5})
    with pytest.raises(LimitExceeded, match=message):
        device.execute(biased, [sequence], sweepers, targets=[("0",)], shots=1)
    assert sum(costs, Cost()).calls == 0


def test_a_platform_py_that_returns_hardware(chip):
    (chip / "platform.py").write_text(
        "from qibolab import Hardware, create_platform\n"
        "def create():\n"
        "    dummy = create_platform('dummy')\n"
        "    return Hardware(instruments=dummy.instruments, qubits=dummy.qubits)\n"
    )
    stored = json.loads((chip / "parameters.json").read_text())
    frequency = open_device(chip).calibration.get("configs.0/drive.frequency")
    assert frequency == stored["configs"]["0/drive"]["frequency"]
    assert not (chip / "__pycache__").exists()


def test_limits_hold_inside_a_whole_native_or_config(chip):
    calibration = open_device(chip).calibration
    for leaf, whole in (
        (AMPLITUDE, "native_gates.single_qubit.0"),
        ("configs.0/flux.offset", "configs.0/flux"),
    ):
        changed = calibration.with_changes({leaf: 3.0})
        with pytest.raises(LimitExceeded):
            Inspector(changed).check_changes({whole: changed.get(whole)})


def test_an_acquisitions_offset_makes_it_no_flux_line(chip):
    (chip / "tuneloop-limits.yaml").write_text("max_amplitude: 0.0001")
    calibration = open_device(chip).calibration.with_changes({"configs.0/acquisition.offset": 0.0})
    with pytest.raises(LimitExceeded, match="max_amplitude"):
        Inspector(calibration).check_sequence(PulseSequence(Gates(calibration, ("0",)).readout()))
