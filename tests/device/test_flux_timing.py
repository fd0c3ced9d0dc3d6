"""The one rule by which a flux gate grows, on natives as labs lay them out."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.pairs import CZ, calibration_of, edit, line

import tuneloop
from tuneloop import BadInput
from tuneloop.device.calibration import Calibration, Channels
from tuneloop.device.limits import Limits
from tuneloop.device.natives.flux_native import PairNative
from tuneloop.device.natives.flux_timing import FluxTiming
from tuneloop.tuning.spaces.space import bind_space
from tuneloop.tuning.spaces.space_file import load_space


def pulse(channel, duration, amplitude):
    fields = {"duration": duration, "amplitude": amplitude, "envelope": {"kind": "rectangular"}}
    return [channel, {"kind": "pulse", **fields}]


def delay(channel, duration):
    return [channel, {"kind": "delay", "duration": duration}]


def chip(native, **limits):
    return Calibration(
        document={
            "configs": {f"{q}/drive": {"frequency": 6e9 - 5e8 * q} for q in range(3)},
            "native_gates": {"two_qubit": {"0-1": {"CZ": native}}},
        },
        qubits={str(q): Channels(drive=f"{q}/drive", flux=f"{q}/flux") for q in range(3)},
        couplers={"c": Channels(flux="c/flux")},
        sampling_rate=1.0,
        limits=Limits(**limits),
    )


def lengthened(native, steps, **limits):
    calibration = chip(native, **limits)
    timing = FluxTiming.of(PairNative.of(calibration, ("0", "1")))
    changes = timing.changes(timing.length + steps * timing.step)
    return [(ch, each["duration"]) for ch, each in calibration.with_changes(changes).get(CZ)]


@given(
    half=st.integers(12, 30),
    padding=st.integers(1, 80),
    settling=st.integers(1, 80),
    steps=st.integers(-2, 3),
    grid=st.sampled_from([1, 4]),
)
def test_halves_stay_equal_padding_stays_and_lines_end_together(
    half, padding, settling, steps, grid
):
    whole = padding + 2 * half + 2 + settling
    native = [
        delay("0/flux", padding),
        pulse("0/flux", half, 0.3),
        delay("0/flux", 2),
        pulse("0/flux", half, -0.3),
        delay("0/flux", settling),
        pulse("2/flux", whole, 0.1),
        delay("0/drive", whole),
        delay("1/drive", whole - settling),
        delay("1/drive", settling),
    ]
    found, longer = lengthened(native, steps, duration_grid=grid), steps * grid
    assert [each for _, each in found[:5]] == [padding, half + longer, 2, half + longer, settling]
    assert found[-1][1] == settling
    ends = {sum(each for ch, each in found if ch == channel) for channel, _ in found}
    assert ends == {whole + 2 * longer}


def test_net_zero_parking_under_a_single_pulse_stays_net_zero():
    native = [pulse("0/flux", 40, 0.3), pulse("2/flux", 20, 0.1), pulse("2/flux", 20, -0.1)]
    assert [each for _, each in lengthened(native, 1)] == [42, 21, 21]


def test_net_zero_pulses_of_different_lengths_keep_their_duration():
    native = [pulse("0/flux", 20, 0.3), pulse("0/flux", 30, -0.2)]
    with pytest.raises(BadInput, match="areas would not stay equal"):
        lengthened(native, 1)
    assert "duration" not in bind_space(load_space("cz"), chip(native), ("0", "1")).describe()


def test_a_coupler_alone_gives_the_amplitude_and_the_duration():
    native = [pulse("c/flux", 60, 0.4), delay("0/drive", 60)]
    space = bind_space(load_space("cz"), chip(native), ("0", "1"))
    assert space.describe() == "amplitude on c/flux, duration, phase0, phase1"
    assert lengthened(native, 3) == [("c/flux", 63), ("0/drive", 63)]


def test_an_optional_knob_is_not_left_out_for_a_misspelling_or_as_the_only_one():
    calibration, there = (
        chip([pulse("0/flux", 40, 0.3)]),
        {"parameter": "cz.amplitude", "around": "1%"},
    )
    for knobs in ({"a": there, "b": "cz.coupelr"}, {"b": "cz.coupler"}):
        knobs["b"] = {"parameter": knobs["b"], "around": "1%", "optional": True}
        with pytest.raises(BadInput, match="coup"):
            bind_space(load_space({"knobs": knobs}), calibration, ("0", "1"))


def test_chevron_sweeps_and_moves_both_halves(lab):
    folder = line(lab, cz_tuned=True, truth={"qubits.0.crosstalk": {}, "qubits.1.crosstalk": {}})
    (channel, whole), *rest = calibration_of(folder).get(CZ)
    amplitude, half = 1.03 * whole["amplitude"], whole["duration"] // 2 + 4
    halves = [pulse(channel, half, amplitude), pulse(channel, half, -amplitude)]
    edit(folder, {CZ: [*halves, *(delay(ch, 2 * half) for ch, _ in rest[:2])]})
    tuneloop.run("chevron", (0, 1), platform=folder, seed=1)
    first, second, waiting, *_ = (each for _, each in calibration_of(folder).get(CZ))
    assert first["amplitude"] == -second["amplitude"] == pytest.approx(whole["amplitude"], 0.003)
    assert first["duration"] == second["duration"] == waiting["duration"] / 2
    assert waiting["duration"] == pytest.approx(whole["duration"], abs=2)
    edit(folder, {CZ: [halves[0], delay(channel, 4), halves[1]]})
    with pytest.raises(BadInput, match="pause between them"):
        tuneloop.run("chevron", (0, 1), platform=folder, seed=1)
