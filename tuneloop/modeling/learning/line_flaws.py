"""Tells a flawed drive line from a wrong anharmonicity, as far as the counts can.

An echo adds a late copy of a pulse, which tilts a gate as the third level does. A model without
one takes that for an anharmonicity tens of MHz off.
"""

import math

from tuneloop.modeling.learning.learn import LearnedModel
from tuneloop.twin.model import Model

_SUSPECT_HZ = 15e6
"""A fitted anharmonicity this far from the platform's is held against a flawed line."""
_DECISIVE = 14.0
"""A gain in deviance that three more parameters reach by chance 3 times in 1,000."""
_STAGES = [
    {"kind": "compression", "saturation": 2.0},
    {"kind": "echo", "amplitude": 0.0, "phase": math.pi / 2, "delay": 10.0},
]
_BOUNDS = {"0.saturation": (0.3, 30.0), "1.phase": (0.0, math.pi), "1.delay": (2.0, 30.0)}

ADDED = (
    "A compression and an echo of the drive line were added to the model, and the anharmonicity "
    "was left as it was: the counts ask for one or the other."
)
DOUBT = (
    "An echo on the drive line would look like this anharmonicity; `tuneloop run "
    "qubit-spectroscopy` measures it apart from that."
)


def is_suspect(start: Model, learned: LearnedModel) -> bool:
    """Whether one qubit's anharmonicity has moved far, in a model with a flawless drive line."""
    if len(start.qubits) > 1:
        return False
    (before,), (after,) = start.qubits.values(), learned.best.model.qubits.values()
    return not before.drive_chain and abs(after.anharmonicity - before.anharmonicity) > _SUSPECT_HZ


def with_flawed_line(model: Model, qubit: str) -> Model:
    """The model with a compression and an echo to fit, and their bounds."""
    chain = f"qubits.{qubit}.drive_chain"
    bounds = {f"{chain}.{name}": ends for name, ends in _BOUNDS.items()}
    return model.replace({chain: _STAGES, "bounds": model.bounds | bounds})


def explains_better(flawed: LearnedModel, flawless: LearnedModel) -> bool:
    """Whether the counts prefer the flawed line, or pushed the anharmonicity onto its bound."""
    best = flawless.best
    is_pinned = any(
        unknown.field == "anharmonicity" and abs(position) == 1
        for unknown, position in zip(best.likelihood.unknowns, best.fit.positions, strict=True)
    )
    return flawed.best.fit.cost < best.fit.cost + (_DECISIVE if is_pinned else -_DECISIVE)
