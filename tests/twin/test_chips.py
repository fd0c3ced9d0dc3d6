import numpy as np
import pytest
from qibolab import PulseSequence, create_platform
from support.demo import flawless_demo

from tuneloop.errors import BadInput
from tuneloop.twin import DEMOS, Simulation, install_demo, load_platform, truth
from tuneloop.twin.builders.layout import native_as_json
from tuneloop.twin.chips import random_chip
from tuneloop.twin.controller import twin_of
from tuneloop.twin.gate_errors.pair import PairGate
from tuneloop.twin.gate_errors.pulse import best_pulse, bias_at


def excited(chip, qubit):
    natives = chip.natives.single_qubit[qubit]
    sequences = [natives.R(np.pi) | natives.MZ()]
    (found,) = (
        Simulation(twin_of(chip).model, chip.parameters.configs, sequences).populations().values()
    )
    return found[1]


def test_default_chips_start_several_times_above_their_best(tmp_path):
    chips = [load_platform(random_chip(tmp_path / str(seed), seed)) for seed in range(8)]
    assert all(2 < truth.gate_error(c, 0) / truth.best_gate_error(c, 0) < 10 for c in chips)
    assert {twin_of(chip).model.qubits["0"].q_sign for chip in chips} == {1, -1}


def test_a_seed_gives_the_same_physics_whatever_is_planted(tmp_path):
    plain = random_chip(tmp_path / "a", 7, qubits=2)
    planted = random_chip(tmp_path / "b", 7, qubits=2, detuning=None, natives="both", bringup=True)
    assert (plain / "model.yaml").read_text() == (planted / "model.yaml").read_text()


def test_names_natives_and_dead_qubits(tmp_path):
    options = {"qubits": ["D1", 3, "B"], "natives": ["RX90", "both", "RX"], "envelope": "gaussian"}
    chip = load_platform(random_chip(tmp_path, 0, dead=["B"], duration=40, **options))
    natives = chip.natives.single_qubit
    assert [(bool(n.RX), bool(n.RX90)) for n in natives.values()] == [(0, 1), (1, 1), (1, 0)]
    assert [excited(chip, q) for q in chip.qubits] == pytest.approx([1, 1, 0], abs=0.02)


def test_a_chip_to_bring_up_knows_only_its_design(tmp_path):
    chip = load_platform(random_chip(tmp_path, 0, qubits=2, cz="rectangular", bringup=True))
    resting = bias_at(twin_of(chip).model, {}).resting
    for qubit in chip.qubits:
        miss = chip.config(f"{qubit}/drive").frequency - resting[str(qubit)].frequency
        assert 9e6 < abs(miss) < 41e6
        assert chip.config(f"{qubit}/acquisition").threshold is None


@pytest.mark.parametrize("name", [name for name in DEMOS if name != "demo-cold"])
def test_qibolab_finds_an_installed_demo_by_name(tmp_path, monkeypatch, name):
    install_demo(name, tmp_path / "platforms" / "chip")
    monkeypatch.setenv("QIBOLAB_PLATFORMS", str(tmp_path / "platforms"))
    chip = create_platform("chip")
    for name, qubit in twin_of(chip).model.qubits.items():
        assert excited(chip, int(name)) > 0.98 - qubit.thermal_population
    assert all(truth.pair_error(chip, pair) > 0.007 for pair in chip.pairs)


def test_an_unknown_demo_is_refused(tmp_path):
    with pytest.raises(BadInput, match="demo, demo-coupler"):
        install_demo("../demo", tmp_path)


@pytest.fixture(scope="module")
def tuned_demo(tmp_path_factory):
    chip = load_platform(flawless_demo(tmp_path_factory.mktemp("demo")))
    model, configs, changes = twin_of(chip).model, chip.parameters.configs, {}
    assert truth.gate_error(chip, 0) > 4 * truth.best_gate_error(chip, 0)
    for qubit, natives in chip.natives.single_qubit.items():
        channel, pulse = natives.R(np.pi / 2)[0]
        best = best_pulse(bias_at(model, configs), str(qubit), pulse, configs[channel].frequency)[0]
        changes[f"native_gates.single_qubit.{qubit}.RX90"] = native_as_json([(channel, best)])
    for first, second in chip.pairs:
        gate = PairGate(model, configs, (str(first), str(second)), "CZ")
        best, error = gate.best(chip.natives.two_qubit[first, second].CZ)
        assert error < 0.003
        changes[f"native_gates.two_qubit.{first}-{second}.CZ"] = native_as_json(best)
    chip.update(changes)
    return chip


def ghz_circuit(chip, size, bases=()):
    """A GHZ state in Qibolab's native gates, measured along equatorial axes."""
    from qibo import Circuit, gates

    circuit = Circuit(size, wire_names=list(chip.qubits)[:size])
    circuit.add(gates.GPI2(q, np.pi / 2) for q in range(size))
    for q in range(1, size):
        circuit.add([gates.CZ(q - 1, q), gates.GPI2(q, -np.pi / 2)])
    for q, basis in enumerate(bases):
        circuit.add([gates.RZ(q, -basis), gates.GPI2(q, -np.pi / 2)])
    circuit.add(gates.M(*range(size)))
    return circuit


def test_qibolab_s_backend_makes_a_five_qubit_ghz_state(tuned_demo):
    from qibolab.backend import QibolabBackend

    twin_of(tuned_demo).reseed(0)
    result = QibolabBackend(tuned_demo).execute_circuit(ghz_circuit(tuned_demo, 5), nshots=2000)
    counts = result.frequencies()
    assert min(counts["00000"], counts["11111"]) > 700


@pytest.mark.parametrize(
    ("terms", "least"),
    [
        ({(0, 1): 1, (0, -1): 1, (2, -1): 1, (2, 1): -1}, 2.78),
        ({(0, 0, 0): 1, (0, 2, 2): -1, (2, 0, 2): -1, (2, 2, 0): -1}, 3.9),
    ],
    ids=["chsh", "mermin"],
)
def test_the_tuned_demo_violates_bell_inequalities_as_qibo_predicts(tuned_demo, terms, least):
    from qibo.backends import NumpyBackend
    from qibolab.backend import QibolabBackend

    total = 0
    for eighths, sign in terms.items():
        circuit = ghz_circuit(tuned_demo, len(eighths), np.pi / 4 * np.array(eighths))
        sequence, _ = QibolabBackend(tuned_demo).compiler.compile(circuit, tuned_demo)
        ids = [each.id for _, each in sorted(sequence.acquisitions, key=lambda item: item[0])]
        model, configs = twin_of(tuned_demo).model, tuned_demo.parameters.configs
        found = Simulation(model, configs, [PulseSequence(sequence)]).joint(ids, levels=True)
        found = found[(slice(2),) * len(ids)].ravel()
        ideal = abs(NumpyBackend().execute_circuit(circuit).state()) ** 2
        assert found == pytest.approx(ideal, abs=0.02)
        total += sign * sum(p * (-1) ** n.bit_count() for n, p in enumerate(found))
    assert abs(total) > least
