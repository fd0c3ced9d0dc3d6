import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qibolab import PulseSequence

from tuneloop import BadInput
from tuneloop.device.calibration import Calibration, Channels
from tuneloop.device.limits import Limits
from tuneloop.tuning.spaces.parameters import bind_parameter
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.spaces.space_file import load_space


def stored(shared_data, name, **limits):
    """A platform as its file has it, which needs none of its lab's drivers."""
    (file,) = shared_data.glob(f"*/{name}/parameters.json")
    document = json.loads(file.read_text())
    lines = [line for line in document["configs"] if line.endswith("/flux")]
    return Calibration(
        document=document,
        qubits={
            q: Channels(drive=f"{q}/drive", flux=f"{q}/flux")
            for q in document["native_gates"]["single_qubit"]
        },
        couplers={line: Channels(flux=line) for line in lines if line.startswith("coupler")},
        sampling_rate=1.0,
        limits=Limits(**limits),
    )


def setting(calibration, pair, parameter, value):
    """What a value changes, keyed from the native on."""
    binding = bind_parameter(parameter, calibration, tuple(pair.split(",")))
    changes = binding.changes(value, calibration)
    return {path.removeprefix("native_gates.two_qubit."): new for path, new in changes.items()}


@pytest.mark.parametrize(("pair", "key"), [("0,2", "2-0"), ("2,0", "2-0"), ("2,4", "4-2")])
def test_a_sampled_pulse_is_scaled_and_its_parking_pulse_is_not(shared_data, pair, key):
    chip = stored(shared_data, "qw5q_platinum")
    assert setting(chip, pair, "cz.amplitude", 1.01) == {f"{key}.CZ.0.1.amplitude": 1.01}


def test_a_sampled_pulse_declines_a_duration_and_names_the_study_that_fits(shared_data):
    chip = stored(shared_data, "qw5q_platinum")
    with pytest.raises(BadInput, match=r"sampled envelope on 2/flux.*cz-amplitude"):
        setting(chip, "0,2", "cz.duration", 72)
    space = bind_space(load_space("cz"), chip, ("0", "2"))
    assert space.describe() == "amplitude on 2/flux, phase0, phase1"


def test_phases_follow_the_order_of_the_target_not_of_the_file(shared_data):
    chip = stored(shared_data, "qw5q_platinum")
    assert setting(chip, "2,0", "cz.phase0", 1.0) == {"2-0.CZ.3.1.phase": 1.0}
    assert setting(chip, "0,2", "cz.phase0", 1.0) == {"2-0.CZ.4.1.phase": 1.0}
    assert setting(chip, "0,2,3", "link1.phase1", 1.0) == {"3-2.CZ.3.1.phase": 1.0}


@given(st.floats(-20, 20))
def test_phases_wrap(shared_data, phase):
    chip = stored(shared_data, "qw5q_platinum")
    (kept,) = setting(chip, "0,2", "cz.phase0", phase).values()
    assert 0 <= kept <= math.tau
    assert math.remainder(kept - phase, math.tau) == pytest.approx(0, abs=1e-6)


def test_delays_keep_their_padding_and_a_duration_lands_on_the_grid(shared_data):
    chip = stored(shared_data, "tuna5")
    # The file has a pulse of 48.65 ns, which plays as 48, and delays of 80 ns.
    assert setting(chip, "2,0", "cz.duration", 48) == {}
    assert setting(chip, "2,0", "cz.duration", 51) == {
        "0-2.CZ.0.1.duration": 51,
        "0-2.CZ.1.1.duration": 83,
        "0-2.CZ.3.1.duration": 83,
    }
    on_4ns = bind_space(load_space("cz"), stored(shared_data, "tuna5", duration_grid=4), ("0", "2"))
    assert {on_4ns.knobs[1].from_unit(n / 20) for n in range(21)} == {40, 44, 48, 52, 56}


def test_parking_pulses_and_their_delays_follow_the_duration(shared_data):
    native = "native_gates.two_qubit.2-0.CZ"
    square = {f"{native}.0.1.envelope": {"kind": "rectangular"}, f"{native}.0.1.amplitude": 0.3}
    chip = stored(shared_data, "qw5q_platinum").with_changes(square)
    changes = bind_parameter("cz.duration", chip, ("0", "2")).changes(64, chip)
    played = PulseSequence.load(chip.with_changes(changes).get(native))
    assert {"1/flux", "1/drive"} < played.channels
    assert {played.channel_duration(channel) for channel in played.channels} == {64}


@pytest.mark.parametrize(("idling", "lasting"), [(4, 30), (3, 29)])
def test_both_halves_of_a_net_zero_pulse_grow_alike(shared_data, idling, lasting):
    pulse = "native_gates.two_qubit.0-1.CZ.0.1"
    shape = {f"{pulse}.envelope.t_idling": idling, f"{pulse}.duration": lasting}
    chip = stored(shared_data, "split-transmons").with_changes(shape)
    space = bind_space(load_space("cz-snz"), chip, ("0", "1"))
    starts, knob = {knob.name: knob.start for knob in space.knobs}, space.knobs[2]
    made = [space.changes(starts | {"duration": knob.from_unit(n / 20)}) for n in range(21)]
    durations = {changes.get(f"{pulse}.duration", lasting) for changes in made}
    assert durations == set(range(lasting - 8, lasting + 9, 2))


def test_an_iswap_moves_its_coupler_along_and_gains_the_virtual_zs_that_it_lacks(shared_data):
    chip = stored(shared_data, "split-transmon-coupler")
    space = bind_space(load_space("iswap"), chip, ("1", "0"))
    assert space.changes({knob.name: knob.start for knob in space.knobs}) == {}
    values = {"amplitude": 0.053, "coupler": -0.102, "duration": 42, "phase0": 1, "phase1": -1}
    native = chip.with_changes(space.changes(values)).get("native_gates.two_qubit.0-1.iSWAP")
    assert [(ch, e.get("amplitude", e.get("phase")), e.get("duration")) for ch, e in native] == [
        ("0/flux", 0.053, 42),
        ("coupler_2/flux", -0.102, 42),
        ("1/drive", 1, None),
        ("0/drive", pytest.approx(math.tau - 1), None),
    ]


@pytest.mark.parametrize(
    ("target", "parameter", "message"),
    [
        ("1,2", "cz.amplitude", "amplitude 0.*chevron"),
        ("2,3", "cz.amplitude", "no CZ native. Choose from: 0,2"),
        ("0,2", "cz.coupler", "no coupler pulse"),
        ("0,2", "cz.b_amplitude", "not a sudden net-zero one"),
        ("0", "cz.duration", "Use --pair"),
        ("0,2", "link1.phase0", "Give --qubits"),
        ("0,2", "cz.amplitud", "Did you mean 'cz.amplitude'"),
    ],
)
def test_a_knob_that_does_not_fit_says_why(shared_data, target, parameter, message):
    with pytest.raises(BadInput, match=message):
        setting(stored(shared_data, "tuna5"), target, parameter, 0.1)
