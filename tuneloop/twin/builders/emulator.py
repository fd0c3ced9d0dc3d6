"""Reads the `hamiltonian` config of a platform for Qibolab's emulator as a model."""

from collections.abc import Mapping
from typing import Any

from tuneloop.errors import BadInput
from tuneloop.twin.model import Model
from tuneloop.userfiles import Document

_FEW_TRANSMONS = 3


def emulator_model(configs: Mapping[str, Any], hamiltonian: Mapping[str, Any]) -> Model:
    """The same chip as the emulator's, given the configs as JSON."""
    names = {
        name: f"coupler_{name}" if f"coupler_{name}/flux" in configs else name
        for name in hamiltonian.get("qubits", {})
    }
    transmons = {}
    for number, name in names.items():
        given = hamiltonian["qubits"][number]
        per_volt = configs.get(f"{name}/flux", {}).get("voltage_to_flux", 1)
        transmons[name] = {
            "frequency": given.get("frequency", 0),
            "anharmonicity": given.get("anharmonicity", 0),
            "levels": hamiltonian.get("transmon_levels", 2),
            "rabi_frequency": configs.get(f"{name}/drive", {}).get("rabi_frequency", 1e9),
            "t1": given.get("t1", {}).get("0-1"),
            "t1_12": given.get("t1", {}).get("1-2"),
            "t2": given.get("t2", {}).get("0-1"),
            "sweetspot": given.get("sweetspot", 0) / (per_volt or 1),
            "flux_per_volt": per_volt,
            "asymmetry": given.get("asymmetry", 0),
        }
    couplers = {name: transmons.pop(name) for number, name in names.items() if name != number}
    strengths = {
        tuple(names.get(end, end) for end in pair.split("-")): given.get("coupling")
        for pair, given in hamiltonian.get("pairs", {}).items()
    }
    couplings = {
        "-".join(ends): {"strength": strength}
        for ends, strength in strengths.items()
        if not couplers.keys() & set(ends)
    }
    for coupler in couplers:
        arms = {end: g for ends, g in strengths.items() if coupler in ends for end in ends}
        ends = [end for end in arms if end != coupler]
        if len(ends) != 2:
            raise BadInput(f"The twin needs {coupler} coupled to two qubits; it has {len(ends)}.")
        ends = ends[::-1] if "-".join(ends[::-1]) in couplings else ends
        through = {"coupler": coupler, "to_first": arms[ends[0]], "to_second": arms[ends[1]]}
        couplings.setdefault("-".join(ends), {}).update(through)
    data = {
        # Reading bare levels joins all neighbours, which only a small chip can afford.
        "bare_readout": len(names) <= _FEW_TRANSMONS,
        "qubits": transmons,
        "couplers": couplers,
        "couplings": couplings,
    }
    return Document(data, "The emulator's hamiltonian config").validate(Model)
