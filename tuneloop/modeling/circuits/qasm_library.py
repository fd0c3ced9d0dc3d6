"""The gates of qelib1.inc and stdgates.inc: as Qibo's gates, or defined by those."""

import functools
from collections.abc import Sequence

from tuneloop.modeling.circuits.qasm_syntax import Definition, Parser

_SAME_NAME = "h x y z s sdg t tdg sx sxdg rx ry rz u1 u2 u3 cy cz csx swap crx cry crz cu1"
QIBO_NAMES = {name: name.upper() for name in f"{_SAME_NAME} rxx ryy rzz rzx".split()}
QIBO_NAMES |= {"id": "I", "p": "U1", "phase": "U1", "u": "U3", "U": "U3", "iswap": "iSWAP"}
QIBO_NAMES |= {"cx": "CNOT", "CX": "CNOT", "cp": "CU1", "cphase": "CU1", "ccx": "TOFFOLI"}


def _controlled_phase(angle: str, qubits: Sequence[str]) -> str:
    """Gates that give a phase to the state in which all `qubits` are 1.

    A product of bits is a signed sum of the parities of their subsets. In the order of a Gray
    code, one CNOT leads from each parity to the next.
    """
    share, lines = f"{angle} / {2 ** (len(qubits) - 1)}", []
    for place, holder in enumerate(qubits):
        for count in range(1, 2**place + 1):
            lines.append(f"p({'' if count % 2 else '-'}{share}) {holder};")
            if place:
                changing = min((count & -count).bit_length(), place) - 1
                lines.append(f"cx {qubits[changing]}, {holder};")
    return " ".join(lines)


# Qibo has none of these with the same phases.
_DEFINITIONS = f"""
gate u0(duration) a {{ }}
gate cu(theta, phi, lam, gamma) c, t {{
    p(gamma + (phi + lam) / 2) c; crz(lam) c, t; cry(theta) c, t; crz(phi) c, t;
}}
gate cu3(theta, phi, lam) c, t {{ cu(theta, phi, lam, 0) c, t; }}
gate ch c, t {{ cu3(pi / 2, 0, pi) c, t; }}
gate cswap c, a, b {{ cx a, b; ccx c, b, a; cx a, b; }}
gate rccx a, b, z {{ h z; t z; cx b, z; tdg z; cx a, z; t z; cx b, z; tdg z; h z; }}
gate rc3x a, b, c, z {{
    h z; t z; cx c, z; tdg z; h z;
    cx a, z; t z; cx b, z; tdg z; cx a, z; t z; cx b, z; tdg z;
    h z; t z; cx c, z; tdg z; h z;
}}
gate c3x a, b, c, t {{ h t; {_controlled_phase("pi", "abct")} h t; }}
gate c3sqrtx a, b, c, t {{ h t; {_controlled_phase("pi / 2", "abct")} h t; }}
gate c4x a, b, c, d, t {{ h t; {_controlled_phase("pi", "abcdt")} h t; }}
"""


@functools.cache
def library_definitions() -> dict[str, Definition]:
    """The standard gates that are made of others, by name."""
    statements = Parser(_DEFINITIONS).statements()
    return {gate.name: gate for gate in statements if isinstance(gate, Definition)}
