"""Gate-level programs, Clifford groups and pulse trains. Pure and seeded."""

from tuneloop.sequences.circuits import from_circuit
from tuneloop.sequences.program import (
    Entangler,
    Op,
    Program,
    cnot,
    cz,
    disturb,
    iswap,
    rotate,
    virtual_z,
    wait,
)
from tuneloop.sequences.randomized import random_cliffords
from tuneloop.sequences.trains import amplitude_train, detuning_train, tilt_train

__all__ = [
    "Entangler",
    "Op",
    "Program",
    "amplitude_train",
    "cnot",
    "cz",
    "detuning_train",
    "disturb",
    "from_circuit",
    "iswap",
    "random_cliffords",
    "rotate",
    "tilt_train",
    "virtual_z",
    "wait",
]
