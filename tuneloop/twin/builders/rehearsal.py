"""A twin of a lab's platform, made from its JSON files alone."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from qibolab import Custom, Parameters, Pulse, PulseSequence

from tuneloop.errors import BadInput
from tuneloop.twin.builders.couplings import meeting_frequency
from tuneloop.twin.builders.emulator import emulator_model
from tuneloop.twin.builders.folder import write_platform
from tuneloop.twin.builders.inference import Inference
from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.gate_errors.pair import PairGate
from tuneloop.twin.gate_errors.pulse import bias_at, wave_of
from tuneloop.twin.model import MODEL_FILE, Model, read_model
from tuneloop.userfiles import Document, read_text
from tuneloop.waveforms import waveform_fault

UNLOADABLE = "Qibolab cannot load"
"""How the note on such a pulse begins."""
_MAX_JSON_BYTES = 64_000_000
# A driver's own config is read as the first public kind whose telling key it has.
_PUBLIC_KINDS = {
    "acquisition": ("smearing", "delay", "threshold", "iq_angle", "kernel"),
    "oscillator": ("power", "frequency"),
    "dc": ("offset",),
    "iq": ("frequency",),
}
_EMPTY_PULSE = Pulse(
    duration=4, amplitude=1, envelope=Custom(i_=np.zeros(0), q_=np.zeros(0))
).model_dump(mode="json", exclude_none=True)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path, _MAX_JSON_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise BadInput(f"{path} is not valid JSON ({error}). Repair it.") from None
    if not isinstance(content, dict):
        raise BadInput(f"{path} does not hold a JSON object. Repair it.")
    return content


def public_parameters(stored: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """`parameters.json` with only the config kinds that every Qibolab knows, and what that cost."""
    configs, dropped, filtered = {}, set(), []
    for name, config in stored.get("configs", {}).items():
        kind = next((kind for kind, keys in _PUBLIC_KINDS.items() if keys[0] in config), None)
        if kind is None or (kind == "oscillator" and "frequency" not in config):
            dropped.add(str(config.get("kind")))
            continue
        configs[name] = {"kind": kind} | {
            k: v for k, v in config.items() if k in _PUBLIC_KINDS[kind]
        }
        if config.get("filters"):
            filtered.append(name)
    notes = []
    if dropped := dropped - {"hamiltonian"}:
        notes.append(f"Configs of kind {', '.join(sorted(dropped))} are left out.")
    if filtered:
        notes.append(
            f"The filters on {', '.join(filtered)} exactly cancel their lines' distortion."
        )
    return {**stored, "configs": configs}, notes


def infer_model(
    parameters: Mapping[str, Any], calibration: Mapping[str, Any]
) -> tuple[Model, list[str]]:
    """A model from the contents of parameters.json and calibration.json, and its assumptions."""
    configs = parameters.get("configs", {})
    if not (isinstance(configs, dict) and all(isinstance(c, dict) for c in configs.values())):
        raise BadInput("The configs in parameters.json must be JSON objects. Repair the file.")
    public, notes = public_parameters(parameters)
    loaded = Document(public, "parameters.json").validate(Parameters)
    for config in configs.values():
        if config.get("kind") == "hamiltonian":
            said = (
                "The chip is the emulator's Hamiltonian, with perfect readout and 1 sample per ns."
            )
            return emulator_model(configs, config), [said, *notes]
    qubits = calibration.get("single_qubits")
    inference = Inference(loaded, qubits if isinstance(qubits, dict) else {})
    return _on_resonance(inference.model, loaded, inference.resting), inference.assumptions + notes


def _on_resonance(model: Model, parameters: Parameters, wanted: Mapping[str, float]) -> Model:
    """Measured frequencies include the neighbours' shifts, so take those out of the bare ones."""
    for _ in range(2 if model.couplings else 0):
        resting = bias_at(model, parameters.configs).resting
        model = model.replace(
            {
                f"qubits.{name}.frequency": round(
                    qubit.frequency + wanted[name] - resting[name].frequency
                )
                for name, qubit in model.qubits.items()
            }
        )
    return model


def _plays(native: Any, model: Model, stored: Mapping[str, Any]) -> bool:
    """Whether a native is there, undamaged, and on channels that the model has."""
    return bool(native) and all(
        not waveform_fault(each, model.sampling_rate)
        and channel in stored["configs"]
        and model.line(channel)[0] in model.transmons
        for channel, each in native
    )


def _aim_at_crossing(gate: PairGate, native: list[Any]) -> None:
    """Rescale the moving qubit's pulses, in place. Its sensitivity suits only its first gate."""
    model, resting = gate.model, bias_at(gate.model, gate.configs).resting
    lines = {n: model.line(native[n][0])[0] for n in gate.flux_pulses(native)}
    low, high = sorted(gate.qubits, key=lambda name: resting[name].frequency)
    name, other = (high, low) if high in lines.values() else (low, high)
    own = [n for n, line in lines.items() if line == name]
    if not own or resting[name].volts:
        return
    transmon = model.qubits[name]
    meeting = meeting_frequency(transmon, model.qubits[other], gate.gate)
    peak = max(abs(wave_of(native[n][1], model.sampling_rate).samples).max() for n in own)
    if peak and (volts := volts_for(transmon, transmon.frequency - meeting)):
        for n in own:
            channel, pulse = native[n]
            amplitude = float(pulse.amplitude * volts / peak)
            native[n] = channel, pulse.model_copy(update={"amplitude": amplitude})


def _retune_pairs(model: Model, stored: dict[str, Any]) -> list[str]:
    """Fit each two-qubit gate to the model, in place: a guessed chip cannot match its phases."""
    parameters, retuned = Parameters.model_validate(stored), []
    for (first, second), natives in parameters.native_gates.two_qubit.items():
        label = f"{first}-{second}"
        kind = next(
            (k for k in ("CZ", "iSWAP") if _plays(getattr(natives, k), model, stored)), None
        )
        if label not in model.couplings or kind is None:
            continue
        gate = PairGate(model, parameters.configs, (str(first), str(second)), kind)
        native = list(getattr(natives, kind))
        if not (all(gate.drives) and gate.flux_pulses(native)):
            continue
        _aim_at_crossing(gate, native)
        entries = stored["native_gates"]["two_qubit"][label][kind]
        for (_, entry), (_, each) in zip(
            entries, gate.best(native, duration=False)[0], strict=True
        ):
            entry.update(
                {key: getattr(each, key) for key in ("amplitude", "phase") if key in entry}
            )
            if "b_amplitude" in entry.get("envelope", ()):
                entry["envelope"]["b_amplitude"] = each.envelope.b_amplitude
        retuned.append(label)
    said = f"The flux amplitudes and phases of {', '.join(retuned)} were refitted to this model."
    return [said] if retuned else []


def _mark_unloadable(stored: dict[str, Any]) -> list[str]:
    """Put an empty pulse in place of each that Qibolab cannot load, so that its target fails."""
    notes = []
    for section, owners in _objects_in(stored.get("native_gates")):
        for owner, natives in _objects_in(owners):
            for gate, native in natives.items():
                for index, entry in enumerate(native if isinstance(native, list) else ()):
                    try:
                        PulseSequence.load([entry])
                    except (ValidationError, EOFError, TypeError, OSError):
                        if isinstance(entry, list) and len(entry) == 2:
                            entry[1] = _EMPTY_PULSE
                        notes.append(
                            f"{UNLOADABLE} native_gates.{section}.{owner}.{gate}.{index}.1 "
                            "in parameters.json. Here only that gate fails, but the real platform "
                            "will not open until it is written again."
                        )
    return notes


def _objects_in(node: Any) -> list[tuple[str, dict[str, Any]]]:
    items = node.items() if isinstance(node, dict) else ()
    return [(key, value) for key, value in items if isinstance(value, dict)]


def write_rehearsal(source: Path, folder: Path, *, refit: bool = True) -> list[str]:
    """Write a twin of a platform, with a chip guessed from its JSON files.

    Natives and configs keep their paths. This is what `simulate=True` plays on.

    Args:
        source: The platform's folder. Nothing in it is imported or written.
        folder: Where the twin's platform goes.
        refit: Whether the twin's copy of each flux gate is tuned to the guessed chip.

    Returns:
        A sentence for each thing that was assumed.

    Raises:
        BadInput: The platform's files cannot be read, or `folder` lies within `source`.

    Examples:
        >>> from tuneloop.twin import install_demo
        >>> write_rehearsal(install_demo("demo", Path("chip")), Path("twin"))
        ['The chip is as in model.yaml.']
    """
    if folder.resolve().is_relative_to(source.resolve()):
        raise BadInput(f"A rehearsal must not be written into {source}. Choose another folder.")
    stored = _read_json(source / "parameters.json")
    measured = source / "calibration.json"
    calibration = _read_json(measured) if measured.exists() else {}
    unloadable = _mark_unloadable(stored)
    model, assumptions = infer_model(stored, calibration)
    parameters = public_parameters(stored)[0]
    if (source / MODEL_FILE).exists():
        model, assumptions = read_model(source / MODEL_FILE), [f"The chip is as in {MODEL_FILE}."]
    elif refit and all(c.get("kind") != "hamiltonian" for c in stored.get("configs", {}).values()):
        assumptions += _retune_pairs(model, parameters)
    write_platform(folder, model, parameters, calibration)
    return assumptions + unloadable
