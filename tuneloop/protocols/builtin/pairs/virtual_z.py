"""Set the virtual Z phases that follow a CZ, and measure its conditional phase."""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from qibolab import VirtualZ

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.curves.oscillation import fit_phase, wrap_angle
from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.flux_gate import gate_path
from tuneloop.protocols.protocol import Acquisition, Points, Protocol, QubitSettings
from tuneloop.protocols.scan import Scan, over_pulses, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure
from tuneloop.sequences import cz, rotate

_BOTH = (0, 1)
_CASES = {0: "no gate", 1: "other qubit in 0", 2: "other qubit in 1"}


class VirtualZSettings(QubitSettings):
    points: Points = 12


def acquire(gates: Gates, settings: VirtualZSettings) -> Acquisition:
    # Sweeping the very phase that will be stored, against a fringe without the gate, leaves
    # no sign to be assumed.
    angles = np.linspace(0, 2 * math.pi, settings.points, endpoint=False)
    sequences, turns = [], []
    for member, count, control in itertools.product(_BOTH, repeat=3):
        program = [rotate(math.pi / 2, qubit=member), rotate(control * math.pi, qubit=1 - member)]
        turns.append(VirtualZ(phase=0.0))
        elements = [
            *gates.schedule([*program, *[cz()] * count]).elements,
            (values.channel(gates, "drive", member), turns[-1]),
            *gates.rotation(math.pi / 2, qubit=member).elements,
        ]
        sequences.append(then_measure(gates, elements, qubit=member))
    sweeper = over_pulses("phase", turns, angles)
    readings = yield Scan(sequences, [sweeper], settings.shots, settings.iq)
    return Sweep.on_grid(readings, member=_BOTH, gates=_BOTH, control=_BOTH, angle=angles)


def _fringes(sweep: Sweep) -> list[Fit]:
    """One qubit's fringe without the gate, then with it and the other qubit in 0 and in 1."""
    signal, played = sweep.signal, sweep["gates"] > 0
    groups = [~played, *(played & (sweep["control"] == control) for control in _BOTH)]
    return [fit_phase(sweep["angle"][rows], signal[rows]) for rows in groups]


def fit(sweep: Sweep, settings: VirtualZSettings) -> Fit:
    fringes = [_fringes(sweep.where(member=member)) for member in _BOTH]
    results, excesses, variance = {}, [], 0.0
    for member, own in enumerate(fringes):
        if min(fringe["contrast"].value for fringe in own) < own[0]["contrast"].value / 3:
            raise NoEstimate("the gate washes a fringe out, so it leaks; run chevron")
        bare, off, on = (fringe["phase"] for fringe in own)
        excesses.append(wrap_angle(off.value - on.value - math.pi))
        variance += (on.stderr**2 + off.stderr**2) / 4
        if abs(excesses[-1]) > math.pi / 2:
            raise NoEstimate("the conditional phase is nearer to 0 than to pi; run chevron")
        # Half of any excess conditional phase goes to each control state: that errs least.
        correction = wrap_angle(off.value - excesses[-1] / 2 - bare.value)
        stderr = math.sqrt(bare.stderr**2 + (on.stderr**2 + off.stderr**2) / 4)
        results[f"correction_{member}"] = Estimate(correction, stderr, "rad")
    conditional = Estimate(math.pi + sum(excesses) / 2, math.sqrt(variance), "rad")

    def curve(angle: Array, case: float, member: int) -> Array:
        own = fringes[member][int(case)].curve
        return own(angle) if own else angle

    return Fit({"conditional_phase": conditional, **results}, curve)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    drawn: list[Figure] = []
    for member, which in enumerate(("first", "second")):
        own = sweep.where(member=member)
        cases = Sweep({**own.columns, "case": np.where(own["gates"] > 0, 1 + own["control"], 0)})
        fitted = Fit({}, partial(found.curve, member=member)) if found and found.curve else None
        draw = lines("angle", "rad", by="case", names=_CASES, title=f"Fringes of the {which} qubit")
        drawn += draw(cases, fitted)
    return drawn


def propose(found: Fit, gates: Gates, settings: VirtualZSettings) -> Changes:
    path = gate_path(gates, "CZ")
    native, changes, added = gates.calibration.get(path), {}, []
    corrections = [found[f"correction_{member}"] for member in _BOTH]
    if not any(values.differs(correction, 0.0) for correction in corrections):
        return {}
    for member, correction in enumerate(corrections):
        drive = values.channel(gates, "drive", member)
        own = [
            n for n, (ch, item) in enumerate(native) if (ch, item["kind"]) == (drive, "virtualz")
        ]
        if own:
            phase = native[own[-1]][1]["phase"] + correction.value
            changes[f"{path}.{own[-1]}.1.phase"] = phase % math.tau
        else:
            added.append([drive, {"kind": "virtualz", "phase": correction.value % math.tau}])
    return {path: gates.calibration.with_changes(changes).get(path) + added} if added else changes


virtual_z = Protocol(
    settings=VirtualZSettings,
    axes={"member": "", "gates": "", "control": "", "angle": "rad"},
    acquire=acquire,
    fit=fit,
    results=("conditional_phase", "correction_0", "correction_1"),
    figures=figures,
    propose=propose,
    qubits=(2,),
)
