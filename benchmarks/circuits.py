"""Reading OpenQASM against the reference parser, and routing against Qibo's Sabre."""

import random
import tempfile
import time
from pathlib import Path

import networkx
import openqasm3
from qibo import Circuit, gates
from qibo.transpiler.router import Sabre

from tuneloop.modeling.circuits.qasm import read_qasm
from tuneloop.modeling.circuits.routing import plan_swaps

LINES = 2000
QUBITS = 5


def cpu_time(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def compare_reading(rng):
    lines = [f"qubit[{QUBITS}] q;"]
    for _ in range(LINES // 2):
        first, second = rng.sample(range(QUBITS), 2)
        lines += [f"rz(-{rng.random()}*pi/4) q[{first}];", f"cx q[{first}], q[{second}];"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "circuit.qasm")
        path.write_text("\n".join(lines))
        ours, reference = cpu_time(read_qasm, path), cpu_time(openqasm3.parse, path.read_text())
    print(f"Reading: {1e3 * ours / LINES:.3f} ms a line, {reference / ours:.0f} times as fast")


def compare_routing(rng):
    line, ours, sabres = networkx.path_graph(QUBITS), 0, 0
    for _ in range(20):
        meetings = [tuple(rng.sample(range(QUBITS), 2)) for _ in range(30)]
        circuit = Circuit(QUBITS)
        circuit.add(gates.CZ(*meeting) for meeting in meetings)
        routed, _ = Sabre(line, seed=0)(circuit)
        sabres += sum(isinstance(gate, gates.SWAP) for gate in routed.queue)
        ours += sum(map(len, plan_swaps(QUBITS, list(line.edges), meetings)))
    print(f"Routing: {ours} SWAPs, against Sabre's {sabres}")


if __name__ == "__main__":
    compare_reading(random.Random(1))
    compare_routing(random.Random(1))
