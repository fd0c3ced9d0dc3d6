"""Measure how each flux line moves the other qubits, and set offsets that allow for it."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.flux.crosstalk import Crossings, fit_crossings, solve_row
from tuneloop.analysis.flux.transmon import squid_factor
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput, NoEstimate, unknown
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.drive_pulse import weak_tone
from tuneloop.protocols.parts.stored_arrays import decode_array, encode_arrays
from tuneloop.protocols.protocol import Acquisition, Amplitude, Protocol, QubitSettings, Shots, Span
from tuneloop.protocols.scan import Scan, offsets, over_channel, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Heatmap
from tuneloop.units import Number
from tuneloop.userfiles import listed

_MATRIX = "calibration.flux_crosstalk_matrix"
_LARGEST_GROUP = 12
_TONES = np.array([-1.0, -0.5])
"""In units of `detuning`, one for each bias of the source. Their difference gives the curvature."""


def _by_qubit(given: Any) -> Any:
    """The command line has no mappings, so there it is `park=2:0.05,3:0.1`."""
    if isinstance(given, dict):
        return given
    entries = [str(entry).rpartition(":") for entry in listed(given)]
    if not all(qubit for qubit, _, _ in entries):
        raise ValueError("give each qubit with its bias, as in park=2:0.05,3:0.1")
    return {qubit: bias for qubit, _, bias in entries}


class CrosstalkSettings(QubitSettings):
    shots: Shots = 60
    """At each point."""
    source_span: Amplitude = 0.4
    """Between the two biases of the line whose crosstalk is measured."""
    bias_span: Amplitude = 0.2
    """Of each qubit's own bias, around its offset."""
    biases: Annotated[int, Field(ge=31, le=2001)] = 81
    """How many of those."""
    detuning: Span = 30e6
    """How far below the drive's frequency the tone is. The qubit must reach it within the span."""
    park: Annotated[dict[str | int, Number], BeforeValidator(_by_qubit)] = Field(
        default_factory=dict
    )
    """By qubit, how far from its sweet spot it is to be. All others go to their sweet spots."""


def _parking(gates: Gates, settings: CrosstalkSettings) -> Array:
    wanted = {str(name): bias for name, bias in settings.park.items()}
    for name in wanted.keys() - set(gates.target):
        raise unknown("qubit of the group", name, gates.target)
    return np.array([wanted.get(name, 0.0) for name in gates.target])


def _stored_matrix(gates: Gates) -> Array:
    size = len(values.recorded_qubits(gates))
    stored = gates.calibration.get(_MATRIX)
    matrix = np.zeros((size, size)) if stored is None else decode_array(stored, _MATRIX)
    if matrix.shape != (size, size):
        raise BadInput(f"{_MATRIX} does not have a row for each of {size} qubits. Set it to null.")
    return matrix.astype(float)


def acquire(gates: Gates, settings: CrosstalkSettings) -> Acquisition:
    _parking(gates, settings), _stored_matrix(gates)  # Bad input is refused before anything plays.
    qubits, parts = range(len(gates.target)), []
    own = offsets(0, settings.bias_span, settings.biases)
    ends, tones = offsets(0, settings.source_span, 2), np.rint(settings.detuning * _TONES)
    # The line is a few steps wide, if the tones meet the qubit at a third of the span.
    rate = 10 * settings.detuning / (settings.biases - 1)

    def from_config(role: values.Role, field: str, qubit: int, steps: Array) -> list[Any]:
        swept = values.config(gates, role, field, qubit) + steps
        return over_channel(field, values.channel(gates, role, qubit), swept)

    for source in qubits:
        others = [qubit for qubit in qubits if qubit != source]
        outer, inner, sequences = from_config("flux", "offset", source, ends), [], []
        for qubit in others:
            outer += from_config("drive", "frequency", qubit, tones)
            inner += from_config("flux", "offset", qubit, own)
            tone = values.channel(gates, "drive", qubit), weak_tone(gates, rate, qubit=qubit)
            sequences.append(then_measure(gates, [tone], qubit=qubit))
        readings = yield Scan(sequences, [outer, inner], settings.shots, settings.iq, alone=True)
        part = Sweep.on_grid(readings, source=[source], member=others, source_bias=ends, bias=own)
        parts.append(part.with_columns(detuning=np.where(part["source_bias"] < 0, *tones)))
    return Sweep.joined(*parts)


def _crossings(sweep: Sweep, member: int, source: int) -> tuple[Crossings, Crossings]:
    both = sweep.where(member=member, source=source)
    found = []
    for bias in np.unique(both["source_bias"]):
        line = both.where(source_bias=bias)
        try:
            middle, reach = fit_crossings(line["bias"], line.signal)
        except NoEstimate as error:
            raise NoEstimate(f"for member {member} of the group, {error}") from None
        found.append(Crossings(float(bias), float(line["detuning"][0]), middle, reach))
    if len(found) != 2 or found[0].detuning == found[1].detuning:
        raise NoEstimate("each line needs two values of source_bias, each with its own detuning")
    return found[0], found[1]


def _members(sweep: Sweep) -> range:
    return range(int(max(sweep["member"].max(), sweep["source"].max(), 1)) + 1)


def fit(sweep: Sweep, settings: CrosstalkSettings) -> Fit:
    members = _members(sweep)
    results: dict[str, Estimate] = {}
    rows = [
        solve_row({line: _crossings(sweep, member, line) for line in members if line != member})
        for member in members
    ]
    for member, row in enumerate(rows):
        results |= {f"crosstalk_{member}_from_{n}": found for n, found in row.crosstalk.items()}
    for name in ("distance", "curvature", "top"):
        results |= {f"{name}_{member}": getattr(row, name) for member, row in enumerate(rows)}
    return Fit(results)


def _shares(found: Fit, size: int) -> Array:
    """The matrix with ones on its diagonal: a row for each qubit, a column for each line."""
    shares = np.eye(size)
    for member, line in itertools.permutations(range(size), 2):
        shares[member, line] = found[f"crosstalk_{member}_from_{line}"].value
    return shares


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    members, drawn = _members(sweep), []
    if found:
        places = [float(member) for member in members]
        shares = _shares(found, len(members)) - np.eye(len(members))
        heatmap = Heatmap(name="Crosstalk", x=places, y=places, z=shares.tolist())
        drawn.append(Figure(title="Crosstalk", x_label="Line", y_label="Qubit", heatmap=heatmap))
    for member in members:
        own = sweep.where(member=member)
        own = own.with_columns(setting=2 * own["source"] + (own["source_bias"] > 0))
        names = {n: f"line {n // 2} {'high' if n % 2 else 'low'}" for n in range(2 * len(members))}
        drawn += lines("bias", by="setting", names=names, title=f"Member {member}")(own, None)
    return drawn


def propose(found: Fit, gates: Gates, settings: CrosstalkSettings) -> Changes:
    shares, wanted = _shares(found, len(gates.target)), _parking(gates, settings)
    distances = [found[f"distance_{member}"] for member in range(len(gates.target))]
    wrong = [values.differs(now, goal) for now, goal in zip(distances, wanted, strict=True)]
    moves = np.linalg.solve(shares, (wanted - [now.value for now in distances]) * wrong)
    chip, matrix = values.recorded_qubits(gates), _stored_matrix(gates)
    changes: dict[str, Any] = {}
    for member, name in enumerate(gates.target):
        alone, top = Gates(gates.calibration, (name,)), found[f"top_{member}"]
        drive, charging = values.config(alone, "drive", "frequency"), -values.anharmonicity(alone)
        plasma = drive + top.value + charging
        flux_per_volt = 2 / math.pi * math.sqrt(found[f"curvature_{member}"].value / plasma)
        # Qibocal keeps flux quanta per volt.
        columns = [chip.index(line) for line in gates.target]
        matrix[chip.index(name), columns] = flux_per_volt * shares[member]
        if any(wrong):
            offset = values.config(alone, "flux", "offset") + float(moves[member])
            changes[values.config_path(alone, "flux", "offset")] = offset
            spot = offset - float(wanted[member])
            changes[values.record_path(alone, "qubit.sweetspot")] = spot
        there = float(plasma * squid_factor(flux_per_volt * wanted[member]) - charging)
        if wrong[member] and values.differs(Estimate(there, top.stderr), drive):
            changes |= values.new_drive_frequency(alone, there)
    return changes | {_MATRIX: encode_arrays(matrix)}


flux_crosstalk = Protocol(
    settings=CrosstalkSettings,
    axes={"source": "", "member": "", "source_bias": "V", "detuning": "Hz", "bias": "V"},
    acquire=acquire,
    fit=fit,
    figures=figures,
    propose=propose,
    qubits=tuple(range(2, _LARGEST_GROUP + 1)),
)
