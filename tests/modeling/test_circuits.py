"""Circuits on a platform and on a model, against Qibo's matrices."""

import numpy as np
import pytest
from qibo import Circuit, gates
from qibo.backends import NumpyBackend
from scipy.linalg import block_diag
from support.processes import cli, cli_json

import tuneloop
from tuneloop.modeling.circuits.qasm import read_qasm
from tuneloop.twin.chips import random_chip

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
QISKIT_2 = f"""{HEADER}gate twist(param0) q0,q1 {{ h q1; cx q0,q1; rz(-(param0 + pi/4)/2) q1; }}
qreg q[2];
creg meas[2];
u(0.7,-pi/2,2*(0.1+0.2)) q[0]; // a comment
twist(0.9) q[0],q[1];
sx q;
barrier q[0],q[1];
measure q[0] -> meas[0];
measure q[1] -> meas[1];
"""
QISKIT_3 = """OPENQASM 3.0;
include "stdgates.inc";
gate twist(p0) _gate_q_0, _gate_q_1 {
  h _gate_q_1;
  cx _gate_q_0, _gate_q_1;
  rz(-(p0 + pi/4)/2) _gate_q_1;
}
bit[2] meas;
qubit[2] q;
U(0.7, -pi/2, 0.6) q[0];
twist(0.9) q[0], q[1];
sx q[0];
sx q[1];
barrier q[0], q[1];
meas[0] = measure q[0];
meas[1] = measure q[1];
"""


def same_in_qibo():
    circuit = Circuit(2)
    circuit.add([gates.U3(0, 0.7, -np.pi / 2, 0.6), gates.H(1), gates.CNOT(0, 1)])
    circuit.add([gates.RZ(1, -(0.9 + np.pi / 4) / 2), gates.SX(0), gates.SX(1)])
    return circuit


def written(lab, text, encoding="utf-8"):
    (lab / "circuit.qasm").write_text(text, encoding=encoding)
    return lab / "circuit.qasm"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair") / "chip"
    options = {"cz": "rectangular", "tuned": True, "cz_tuned": True, "readout_error": 0.01}
    return random_chip(folder, 1, qubits=2, **options)


@pytest.mark.parametrize(("text", "encoding"), [(QISKIT_2, "utf-8"), (QISKIT_3, "utf-16")])
def test_qasm_files_mean_what_they_say(lab, text, encoding):
    read = read_qasm(written(lab, text, encoding))
    assert read.unitary(NumpyBackend()) == pytest.approx(same_in_qibo().unitary(NumpyBackend()))


def qiskits_u(theta, phi, lam):
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    return np.exp(1j * np.array([[0, lam], [phi, phi + lam]])) * [[cos, -sin], [sin, cos]]


@pytest.mark.parametrize(
    ("call", "controlled"),
    [
        ("cu(0.7,0.2,1.1,0.4) q[0],q[1]", np.exp(0.4j) * qiskits_u(0.7, 0.2, 1.1)),
        ("cu3(0.7,0.2,1.1) q[0],q[1]", qiskits_u(0.7, 0.2, 1.1)),
        ("ch q[0],q[1]", gates.H(0).matrix(NumpyBackend())),
        ("cswap q[0],q[1],q[2]", gates.SWAP(0, 1).matrix(NumpyBackend())),
    ],
)
def test_controlled_gates_that_qiskit_leaves_undefined(lab, call, controlled):
    read = read_qasm(written(lab, f"{HEADER}qreg q[{call.count('q[')}];\n{call};"))
    wanted = block_diag(np.eye(len(controlled)), controlled)
    assert read.unitary(NumpyBackend()) == pytest.approx(wanted)


def test_platform_and_model_agree_with_qibo(lab, pair):
    ideal = abs(same_in_qibo().unitary(NumpyBackend())[:, 0]) ** 2
    command = f"circuit {written(lab, QISKIT_2)} --pair 0,1 --platform {pair} --shots 4000 --seed 1"
    played, modelled = cli_json(command), cli_json(f"{command} --model {pair}/model.yaml")
    assert (played["shots"], modelled["shots"], played["populations"]) == (4000, 0, {})
    for counts in (played["counts"], modelled["counts"]):
        assert list(counts) == ["00", "01", "10", "11"]
        assert np.array(list(counts.values())) / 4000 == pytest.approx(ideal, abs=0.035)
    assert [modelled["populations"][s] for s in played["counts"]] == pytest.approx(ideal, abs=0.01)


def test_bits_follow_the_classical_register_and_qubits_the_target(lab, pair):
    body = f"{HEADER}qreg q[2]; creg c[2]; x q[0];"

    def commonest(measurements, qubits):
        counts = tuneloop.run_circuit(
            written(lab, body + measurements), qubits, platform=pair
        ).counts
        return max(counts, key=counts.get)

    assert commonest("", (1, 0)) == "10"
    assert commonest("measure q[0] -> c[1]; measure q[1] -> c[0];", (0, 1)) == "01"
    assert commonest("measure q[1] -> c[0];", (0, 1)) == "0"


def test_a_proposal_takes_the_leakage_away_and_is_not_written(lab):
    chip = random_chip(lab / "short", 1, duration=6, tuned=True)
    original, options = (chip / "parameters.json").read_bytes(), {"platform": chip}
    designed = tuneloop.design("pulse-shape", 0, model=chip / "model.yaml", **options).run
    circuit = Circuit(1)
    circuit.add(gates.X(0))
    drag, shaped = (
        tuneloop.run_circuit(circuit, 0, model=chip / "model.yaml", proposal=proposal, **options)
        for proposal in (None, designed)
    )
    assert drag[0].results["leakage"].value == pytest.approx(drag.populations["2"])
    assert drag.populations["2"] > 2e-3 > 1e-5 > shaped[0].results["leakage"].value
    assert tuneloop.run_circuit(circuit, 0, proposal=designed, **options).ok
    assert (chip / "parameters.json").read_bytes() == original


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("qreg q[2];\nh q[0]\nh q[1];", "not valid OpenQASM"),
        ("qreg q[2];\nhh q[0];", "line 4: Unknown gate 'hh'"),
        ("qreg q[2];\nh q[2];", "from 0 to 1"),
        ("qreg q[2];\ncx q[0];", "does not take"),
        ("qreg q[2];\nrx(theta) q[0];", "Bind the parameters"),
        ("qreg q[2];\nrx(1/0) q[0];", "line 4"),
        ("qreg q[2];\nx q[0];\nreset q[0];", "line 5: A reset follows a gate"),
        ("qreg q[2]; creg c[1];\nif (c==1) x q[0];", "Only plain gates"),
        ("qreg q[2];\nx $0;", "mixed with declared"),
        ("qreg q[2]; creg c[2];\nmeasure q -> c;\nx q[0];", "Measure only at the end"),
        ("qreg q[2]; gate loop a { loop a; }\nloop q[0];", "line 4"),
        ("opaque kick(t) a;\nqreg q[2];\nkick(1) q;", "kick is opaque"),
        ("qreg q[3];", "has 3 qubits and the target 2"),
        ("qreg q[2];\ncz q[0],q[1];", "no CZ native"),
        ("", "declares no qubits"),
    ],
)
def test_bad_circuits_are_explained_and_nothing_plays(lab, chip, body, said):
    command = f"circuit {written(lab, HEADER + body)} --pair 0,1 --platform {chip}"
    assert said in cli(command, 2).stderr
    assert not list(lab.glob("tuneloop-data/runs/*"))
