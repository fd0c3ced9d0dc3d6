"""The QUA that the Quantum Machines driver writes for our calls, read line by line."""

import json
import re
from collections import defaultdict

import pytest
from qibolab import Pulse, Readout
from support import racks
from support.racks import play_and_compare
from support.requests import HALF, PAIR, circuit, ladder, train

import tuneloop
from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import open_device
from tuneloop.errors import BadInput
from tuneloop.protocols.scan import then_measure
from tuneloop.sequences import iswap, rotate
from tuneloop.twin import install_demo

pytestmark = racks.needs("quantum-machines")


def with_flux_duration(chip, duration):
    before, pairs = (chip / "parameters.json").read_text().split('"two_qubit"')
    pairs = re.sub(r'"duration": [\d.]+', f'"duration": {duration}', pairs)
    (chip / "parameters.json").write_text(f'{before}"two_qubit"{pairs}')
    return racks.racked(chip, "quantum-machines")


def script_of(device, sequences, lab):
    device.platform.instruments["quantum-machines"].script_file_name = str(lab / "script")
    options = {"nshots": 10, "relaxation_time": 100_000}
    play_and_compare(device, sequences, targets=[PAIR], **options)
    return (lab / "script").read_text()


def played_spans(script):
    """When each pulse and measurement of a QUA script starts and ends, in ns, by channel."""
    lengths = dict(re.findall(r'"(-?\d+)[^"]*": \{\s*"length": (\d+)', script))
    clocks, spans = defaultdict(int), defaultdict(list)
    for line in script.splitlines():
        if match := re.match(r'\s*(wait|play|measure)\("?(-?\d+)"?, "(.+?)"', line):
            command, what, channel = match.groups()
            end = clocks[channel] + (4 * int(what) if command == "wait" else int(lengths[what]))
            spans[channel] += [(clocks[channel], end)] * (command != "wait")
            clocks[channel] = end
        elif line.strip().startswith('align("'):
            channels = re.findall(r'"(.+?)"', line)
            clocks.update(dict.fromkeys(channels, max(clocks[name] for name in channels)))
    return spans


def meant_starts(sequence):
    clocks, starts = defaultdict(float), defaultdict(list)
    for channel, item in sequence:
        if isinstance(item, Pulse | Readout):
            starts[channel].append(clocks[channel])
        clocks[channel] += item.duration
    return starts


def test_every_pulse_of_a_batch_starts_on_time(pair, lab):
    device = racks.connected(with_flux_duration(pair, 40))
    sequences = [circuit(device, ladder(n), PAIR) for n in (40, 0, 3, 25)]
    played, ends = played_spans(script_of(device, sequences, lab)), []
    for sequence in sequences:
        meant = meant_starts(sequence)
        spans = [(played[ch].pop(0), start) for ch, starts in meant.items() for start in starts]
        (offset,) = {span[0] - start for span, start in spans}
        assert not ends or offset == ends[-1] + 100_000
        ends.append(max(span[1] for span, _ in spans))
    assert not any(played.values())


def test_a_flux_pulse_off_the_clock_is_padded_and_overlaps_nothing(pair, lab):
    device = racks.connected(with_flux_duration(pair, 38))
    played = played_spans(script_of(device, [circuit(device, ladder(12), PAIR)], lab))
    fluxes = [span for name, spans in played.items() if "flux" in name for span in spans]
    others = [span for name, spans in played.items() if "flux" not in name for span in spans]
    assert {end - start for start, end in fluxes} == {40}
    assert not [(a, b) for a in fluxes for b in others if a[0] < b[1] and b[0] < a[1]]
    assert played["0/acquisition"] == played["1/acquisition"]


def test_the_lab_s_own_pulse_off_the_clock_is_not_refused(pair):
    duration = json.loads((pair / "parameters.json").read_text())
    duration = duration["native_gates"]["two_qubit"]["0-1"]["CZ"][0][1]["duration"]
    chip = with_flux_duration(pair, duration + (duration % 4 == 0))
    assert tuneloop.run("virtual-z", PAIR, platform=chip, seed=1)[PAIR].outcome != "failed"
    assert tuneloop.measure("pair-phases", PAIR, platform=chip)[PAIR].outcome == "measured"


def test_each_length_of_readout_is_uploaded_with_its_own_weights(rack, monkeypatch):
    from tuneloop.twin.racks import quantum_machines

    device, configs = rack("quantum-machines"), []
    monkeypatch.setattr(quantum_machines, "load_config", configs.append)
    readout, sequences = "native_gates.single_qubit.0.MZ.0.1", []
    for length in (1200, 400, 1200):
        lengths = {f"{readout}.{part}.duration": length for part in ("probe", "acquisition")}
        sequences.append(then_measure(Gates(device.calibration.with_changes(lengths), ("0",)), []))
    play_and_compare(device, sequences)
    for config, length in zip(configs, (1200, 400), strict=True):
        assert {pulse["length"] for pulse in config["pulses"].values()} == {length}
        assert {w["cosine"][0][1] for w in config["integration_weights"].values()} == {length}


def test_a_program_holds_thirty_readouts_of_each_qubit(rack):
    device, both = rack("quantum-machines"), [("0",), ("1",)]
    sequences = [circuit(device, train(2, n), *both) for n in range(31)]
    assert play_and_compare(device, sequences, targets=both).programs == 2


def test_no_offset_past_the_output_s_range_is_sent(pair):
    chip, settings = racks.racked(pair, "quantum-machines"), {"bias_span": 1, "attempts": 1}
    result = tuneloop.run("resonator-flux", 0, platform=chip, settings=settings, commit=False)
    assert 0.49 < result.dataframe()["bias"].abs().max() <= 0.5
    with tuneloop.connect(chip) as lab, pytest.raises(BadInput, match=r"max_offset, 0\.5"):
        lab.set(0, {"configs.0/flux.offset": 0.6})


def test_a_qubit_near_the_end_of_the_if_range_narrows_only_its_own_sweep(pair):
    chip = racks.racked(pair, "quantum-machines")
    parameters = json.loads((chip / "parameters.json").read_text())
    drive = parameters["configs"]["1/drive"]["frequency"]
    parameters["configs"]["lo/1/drive"]["frequency"] = drive - 380e6
    (chip / "parameters.json").write_text(json.dumps(parameters))
    result = tuneloop.run("qubit-spectroscopy", "all", platform=chip, seed=1, commit=False)
    swept = result.dataframe().groupby("target")["frequency"]
    assert "failed" not in {each.outcome for each in result.targets}
    assert swept.max()["1"] <= drive + 20e6
    assert swept.max()["0"] > parameters["configs"]["0/drive"]["frequency"] + 20e6


def test_an_iswap_compiles_once_the_lab_says_that_phases_are_reset(lab):
    chip = racks.racked(racks.steady(install_demo("demo-coupler", lab / "c")), "quantum-machines")
    program = [rotate(HALF), iswap(), rotate(HALF, 0, 1)]
    with pytest.raises(BadInput, match="never resets them"):
        circuit(open_device(chip), program, PAIR)
    (chip / "tuneloop-limits.yaml").write_text("resets_phases: true")
    device = racks.connected(chip)
    play_and_compare(device, [circuit(device, program, PAIR)], targets=[PAIR], nshots=100)
