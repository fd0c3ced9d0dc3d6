import json

import pytest
from support.processes import cli, cli_json

import tuneloop
from tuneloop.device.platform_folder import run_platform_file
from tuneloop.protocols.qibocal.bridge import load_qibocal, run_qibocal
from tuneloop.runs.folder import Run
from tuneloop.runs.invocation import make_invocation
from tuneloop.runs.prepare import open_session, prepare_run
from tuneloop.runs.records.figures import load_figures
from tuneloop.twin import truth
from tuneloop.twin.builders.flawed import flawed_chip
from tuneloop.twin.chips import random_chip

protocols = pytest.importorskip("qibocal.protocols")

RABI = {"min_amp": 0, "max_amp": 0.9, "step_amp": 0.02, "nshots": 400}
DELAYS = {"start": 16, "end": 2000, "step": 40}
RAMSEY = {f"delay_between_pulses_{key}": value for key, value in DELAYS.items()}
RAMSEY |= {"detuning": 3e6, "nshots": 200}


def as_step(chip, name, parameters, targets=("0",), **options):
    invocation = make_invocation(
        "script", name, list(targets), {}, platform=chip, simulate=False, seed=1, name=None
    )
    with prepare_run(invocation) as prepared:
        loaded = load_qibocal(name, parameters)
        with open_session(prepared) as session:
            run_qibocal(session, loaded, [(t,) for t in targets], **options)
    return tuneloop.load(session.run.folder)


def test_a_step_commits_qibocals_update_from_both_sides_and_rolls_back(chip):
    original = (chip / "parameters.json").read_bytes()
    before = [truth.gate_error(run_platform_file(chip), qubit) for qubit in "01"]
    result = as_step(chip, "rabi_amplitude", RABI, targets="01")
    assert [target.outcome for target in result.targets] == ["committed", "committed"]
    for qubit, error in zip("01", before, strict=True):
        assert truth.gate_error(run_platform_file(chip), qubit) < error - 5e-4
        assert list(result[qubit].changes) == [
            f"native_gates.single_qubit.{qubit}.RX.0.1.amplitude"
        ]
    assert "Checked, and no worse" in result["0"].reason

    step = Run(result.folder).step(1)
    stored = protocols.rabi_amplitude.data_type.load(step.folder / "raw" / "qibocal-001")
    (figure,) = load_figures(step)["1"]
    assert figure.series[0].y == pytest.approx(stored[1].prob)
    assert "Fitted by Qibocal" in result.report().read_text()
    tuneloop.rollback(platform=chip)
    assert (chip / "parameters.json").read_bytes() == original


def test_an_update_that_plays_worse_is_held_back(lab):
    # Qibocal's fit sets the pi pulse, and under compression the pi/2 pulse then turns too far.
    chip = flawed_chip(lab / "tuned", seed=7, family="good", start="tuned")
    original = (chip / "parameters.json").read_bytes()
    assert as_step(chip, "rabi_amplitude", RABI)[0].held_back
    assert (chip / "parameters.json").read_bytes() == original


def test_characterization_goes_where_qibocal_reads_it(chip):
    (chip / "calibration.json").unlink()
    delays = {"start": 16, "end": 150_000, "step": 5000}
    parameters = {f"delay_before_readout_{key}": value for key, value in delays.items()}
    t1 = as_step(chip, "t1", parameters | {"nshots": 500})[0].results["t1"]
    stored = pytest.importorskip("qibocal.calibration.calibration").Calibration.model_validate_json(
        (chip / "calibration.json").read_text()
    )
    assert stored.single_qubits[0].t1 == (t1.value, t1.stderr)


def test_without_propose_a_step_only_measures(chip):
    result = as_step(chip, "rabi_amplitude", RABI, propose=False)[0]
    assert (result.outcome, result.changes) == ("measured", {})


def test_limits_hold_for_qibocal_too(chip):
    (chip / "tuneloop-limits.yaml").write_text("max_amplitude: 0.7\n")
    result = as_step(chip, "rabi_amplitude", RABI)
    assert (result[0].outcome, result.shots) == ("failed", 0)
    assert "max_amplitude" in result[0].reason


def test_a_fit_to_noise_changes_nothing(chip):
    original = (chip / "parameters.json").read_bytes()
    result = as_step(chip, "rabi_amplitude", RABI | {"max_amp": 0.004, "step_amp": 0.0002})
    assert result[0].outcome == "failed"
    assert (chip / "parameters.json").read_bytes() == original


@pytest.mark.parametrize("offset", [-400e3, 400e3])
def test_a_result_field_as_an_objective_brings_the_drive_to_the_qubit(chip, offset):
    content = json.loads((chip / "parameters.json").read_text())
    true = content["configs"]["0/drive"]["frequency"]
    content["configs"]["0/drive"]["frequency"] += offset
    (chip / "parameters.json").write_text(json.dumps(content))
    knob = {"parameter": "drive.frequency", "around": "1 MHz", "unit": "Hz"}
    study = {
        "objective": "qibocal",
        "options": {"protocol": "ramsey", "result": "delta_phys", "goal": 0, "parameters": RAMSEY},
        "space": {"knobs": {"frequency": knob}},
        "trials": 14,
    }
    result = tuneloop.optimize(study, 0, platform=chip, seed=1)[0]
    assert result.outcome == "committed"
    assert result.knobs["frequency"].new == pytest.approx(true, abs=80e3)


def rb(lab, **parameters):
    chip = lab / "short-lived"
    if not chip.exists():
        random_chip(chip, seed=1, t1=500, tuned=True)
    options = {"protocol": "standard_rb", "result": "fidelity", "goal": 1, "parameters": parameters}
    return tuneloop.measure("qibocal", 0, platform=chip, options=options, seed=2)


def test_rb_as_an_objective_has_an_error_bar_and_repeats_with_its_seed(lab):
    first, second = (rb(lab, depths=[1, 5, 15, 40], niter=3, nshots=500) for _ in range(2))
    assert first.shots == 4 * 3 * 500
    assert first[0].results["qibocal"] == second[0].results["qibocal"]
    assert 0 < first[0].results["qibocal"].value < 0.1


def test_the_zeros_of_a_failed_rb_fit_are_no_result(lab):
    # One sequence at each depth has no scatter, which Qibocal divides by.
    result = rb(lab, depths=[1, 5, 15, 40], niter=1, nshots=500)[0]
    assert (result.outcome, result.results) == ("failed", {})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "ramsy"}, "Did you mean 'ramsey'"),
        ({"result": "frequncy"}, "Did you mean 'frequency'"),
        ({"parameters": RAMSEY | {"detunning": 1}}, "Did you mean 'detuning'"),
        ({"protocol": "rabi_amplitude", "parameters": {}}, "min_amp"),
    ],
)
def test_mistakes_are_refused_before_anything_plays(chip, options, message):
    good = {"protocol": "ramsey", "result": "frequency", "parameters": RAMSEY}
    with pytest.raises(tuneloop.BadInput, match=message):
        tuneloop.measure("qibocal", 0, platform=chip, options=good | options)
    assert cli_json("runs") == {"runs": []}


def test_a_graph_mixes_qibocals_protocols_with_ours(chip, lab):
    (lab / "mixed.yaml").write_text(
        f"- qibocal: rabi_amplitude\n  set: {json.dumps(RABI)}\n- protocol: flipping\n"
    )
    cli("run mixed.yaml --qubit 0 --platform chip --seed 1 --name mixed")
    first = Run(tuneloop.load("mixed").folder).step(1)
    assert (first.spec.kind, first.results()[0].outcome) == ("qibocal", "committed")
