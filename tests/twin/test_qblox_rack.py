"""The rack by itself, through plain Qibolab: it must add nothing to the twin but the driver."""

import json
import shutil

import numpy as np
import pytest
from qibolab import AcquisitionType, AveragingMode, Delay, PulseSequence, VirtualZ
from support.twin import sweep
from typer.testing import CliRunner

pytest.importorskip("qblox_instruments")

from tuneloop.cli import app
from tuneloop.device.platform_folder import run_platform_file
from tuneloop.errors import BadInput
from tuneloop.twin.controller import twin_of
from tuneloop.twin.racks import count_usage, install_rack
from tuneloop.twin.racks.sequencer import SequencerFault

MANY = {"nshots": 10**8, "averaging_mode": AveragingMode.CYCLIC}
"""Leaves shot noise of 5e-5."""


@pytest.fixture
def platforms(chip, lab):
    rack = run_platform_file(install_rack(shutil.copytree(chip, lab / "rack")))
    rack.connect()
    yield run_platform_file(chip), rack
    rack.disconnect()


def ramsey(platform, qubit=0):
    natives = platform.natives.single_qubit[qubit]
    ((drive, first),), ((_, second),) = natives.R(np.pi / 2), natives.R(np.pi / 2, 0.7)
    ((acquisition, readout),) = natives.MZ()
    waits = Delay(duration=40), Delay(duration=40 + 2 * first.duration)
    sequence = [(drive, first), (drive, waits[0]), (drive, VirtualZ(phase=0.4)), (drive, second)]
    sequence += [(acquisition, waits[1]), (acquisition, readout)]
    return PulseSequence(sequence), first, readout


def test_every_kind_of_sweep_gives_what_the_bare_twin_gives(platforms):
    bare, _ = platforms
    sequence, pulse, readout = ramsey(bare)
    drive, offset = bare.config("0/drive").frequency, bare.config("0/flux").offset
    sweeps = [
        [[sweep("amplitude", np.arange(0, 5000, 1000.01) / 32767, pulse)]],
        [
            [sweep("frequency", drive + np.arange(-4e6, 5e6, 2e6), "0/drive")],
            [sweep("offset", offset + np.arange(3) * 300.01 / 32767, "0/flux")],
        ],
        [[sweep("duration", [4, 20, 36], sequence[1][1])]],
    ]
    for sweepers in sweeps:
        wanted, got = (each.execute([sequence], sweepers, **MANY) for each in platforms)
        assert np.ptp(wanted[readout.id]) > (0.02 if sweepers is not sweeps[2] else 0)
        np.testing.assert_allclose(got[readout.id], wanted[readout.id], atol=2e-3)


def test_a_swept_pulse_length_plays_right_only_alone_on_its_channel(platforms):
    """The driver counts the swept waveforms from 0, though it stores the fixed ones first."""
    sequence, pulse, readout = ramsey(platforms[0])
    sweepers = [[sweep("duration", [12, 16, 20], pulse)]]
    for played, right in ((sequence, False), (sequence[:1] + sequence[4:], True)):
        wanted, got = (each.execute([played], sweepers, **MANY)[readout.id] for each in platforms)
        assert np.allclose(got, wanted, atol=2e-3) == right


def test_the_driver_s_own_batches_are_cut_where_the_qubits_relax(platforms):
    sequences = [ramsey(platforms[0], n % 2)[0] for n in range(5)]
    wanted, got = (each.execute(sequences, **MANY) for each in platforms)
    assert got.keys() == wanted.keys()
    for acquisition, value in wanted.items():
        assert got[acquisition] == pytest.approx(value, abs=5e-4)


def test_single_shots_are_seeded_and_counted(platforms):
    bare, rack = platforms
    sequence, pulse, readout = ramsey(bare)
    sweepers = [[sweep("amplitude", [0.0, 0.1, 0.2], pulse)]]

    def shots():
        twin_of(rack).reseed(5)
        options = {"nshots": 400, "acquisition_type": AcquisitionType.INTEGRATION}
        return rack.execute([sequence], sweepers, **options)[readout.id]

    with count_usage() as usage:
        first = shots()
    assert first.shape == (400, 3, 2)
    np.testing.assert_array_equal(shots(), first)
    assert (usage.calls, usage.programs) == (1, 1)
    assert usage.lines > 20 and usage.host_cpu > 0
    each = sequence.duration + rack.settings.relaxation_time
    assert 1200 * each < usage.device_time < 1200 * (each + 1000)


def test_programs_that_a_sequencer_would_get_wrong_are_refused(platforms, monkeypatch):
    bare, rack = platforms
    sequence, _, readout = ramsey(bare)
    with pytest.raises(SequencerFault, match="70000 ns"):
        rack.execute([sequence], [[sweep("duration", [40, 70_000], sequence[1][1])]], **MANY)
    phases = [[sweep("phase", [0.0, 1.0, 2.0], sequence[2][1])]]
    with pytest.raises(SequencerFault, match="immediately after write"):
        rack.execute([sequence], phases, **MANY)
    monkeypatch.setattr(type(rack.instruments["qblox"]), "strict", False)
    wanted, got = (each.execute([sequence], phases, **MANY)[readout.id] for each in platforms)
    np.testing.assert_allclose(got, wanted, atol=5e-4)


def test_a_lab_s_platform_is_never_overwritten(chip):
    (chip / "platform.py").write_text("import the_lab\n")
    with pytest.raises(BadInput, match="not a simulated platform"):
        install_rack(chip)
    assert (chip / "platform.py").read_text() == "import the_lab\n"


def test_the_command_writes_a_platform_that_plays(lab):
    def command(line):
        return CliRunner().invoke(app, line.split())

    assert command("rack rack").exit_code == 0
    assert command("rack rack").exit_code == 2
    assert command("rack other --driver nonsense").exit_code == 2
    with count_usage() as usage:
        result = command("run classify --qubit all --platform rack --json")
    assert usage.calls == json.loads(result.stdout)["calls"] == 1
    assert sorted(path.name for path in lab.iterdir()) == ["rack", "tuneloop-data"]
