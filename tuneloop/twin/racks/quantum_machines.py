"""Qibolab's Quantum Machines driver, which compiles each call; the twin gives the answers.

No simulator of QUA runs offline. So the driver builds each program, the vendor's library checks
its configuration, and both are then dropped. The twin plays the sequences themselves, timed as
the driver times them. That is enough to price a job and to see that it compiles, and it says
nothing of what an instrument would do with the program.
"""

import warnings
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from qibolab import (
    AcquisitionChannel,
    AcquisitionConfig,
    Align,
    Channel,
    DcChannel,
    DcConfig,
    Delay,
    ExecutionParameters,
    IqChannel,
    Parameter,
    Platform,
    Pulse,
    PulseSequence,
    Sweeper,
)
from qibolab.instruments.qm import (  # type: ignore[attr-defined]
    Octave,
    OpxOutputConfig,
    QmAcquisitionConfig,
    QmController,
)
from qm.containers.capabilities_container import create_capabilities_container
from qm.program._qua_config_schema import load_config

from tuneloop.qibolab_internals import quantum_machines_batches
from tuneloop.twin.controller import Twin
from tuneloop.twin.racks.oscillators import missing_oscillators, oscillator_of, require_one_sample
from tuneloop.twin.racks.usage import add_usage, host_work, simulated_work

_OUTPUTS_PER_CONTROLLER = 10
_LARGEST_OFFSET_V = 0.5
"""Qibolab's driver clips swept offsets here without a word (`qm/program/sweepers.py`)."""


class QuantumMachinesRack(QmController):  # type: ignore[misc]
    """The controller of a platform whose programs are compiled, and whose chip is simulated."""

    twin: Twin

    def connect(self) -> None:
        """Unconnected, the driver returns a program instead of running it."""
        # The vendor's check of a configuration asks what the server can do: here, the least.
        create_capabilities_container(None)

    def play(
        self,
        configs: dict[str, Any],
        sequences: list[PulseSequence],
        options: ExecutionParameters,
        sweepers: list[list[Sweeper]],
    ) -> Any:
        add_usage(calls=1)
        with host_work(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Not connected to Quantum Machines")
            own = {name: _as_vendor_config(config) for name, config in configs.items()}
            for batch in quantum_machines_batches(sequences):
                load_config(super().play(own, batch, options, sweepers)["config"])
                add_usage(programs=1, lines=sum(map(len, batch)))
        with simulated_work():
            swept = {
                item.id
                for parallel in sweepers
                for sweeper in parallel
                for item in sweeper.pulses or ()
                if sweeper.parameter is Parameter.duration
            }
            parts = [part for whole in sequences for part in _cut(whole, options.relaxation_time)]
            clipped = [[_clipped(sweeper) for sweeper in parallel] for parallel in sweepers]
            began = self.twin.now
            results = self.twin.play(configs, [_timed(p, swept) for p in parts], options, clipped)
            add_usage(device_time=(self.twin.now - began) * 1e9)
        return results


def _as_vendor_config(config: Any) -> Any:
    kinds = {DcConfig: OpxOutputConfig, AcquisitionConfig: QmAcquisitionConfig}
    if type(config) not in kinds:
        return config
    return kinds[type(config)](**{name: value for name, value in config if name != "kind"})


def _cut(sequence: PulseSequence, relaxation: int | None) -> list[list[Any]]:
    """Split a sequence wherever an `Align` is followed by a relaxation on all its channels."""
    parts: list[list[Any]] = [[]]
    runs = [
        list(run) for _, run in groupby(sequence, key=lambda element: type(element[1]) is Align)
    ]
    while runs:
        run = runs.pop(0)
        waits = (
            [item for _, item in runs[0][: len(run)]] if runs and type(run[0][1]) is Align else []
        )
        if waits and all(type(w) is Delay and w.duration >= (relaxation or 0) - 4 for w in waits):
            parts.append(runs.pop(0)[len(run) :])
        else:
            parts[-1] += run
    return parts


def _timed(elements: Sequence[Any], swept: set[Any]) -> PulseSequence:
    """Delays last until the tick after their end, and pulses are padded to whole ticks."""
    timed: list[Any] = []
    made: dict[float, Delay] = {}

    def wait(duration: float) -> Delay:
        return made.get(duration) or made.setdefault(duration, Delay(duration=duration))

    for channel, item in elements:
        fixed = item.id not in swept
        if type(item) is Delay and fixed:
            item = wait(4 * max(item.duration // 4 + 1, 4))
        timed.append((channel, item))
        if (
            type(item) is Pulse
            and fixed
            and (padding := max(-item.duration % 4, 16 - item.duration))
        ):
            timed.append((channel, wait(padding)))
    return PulseSequence(timed)


def _clipped(sweeper: Sweeper) -> Sweeper:
    if sweeper.parameter is not Parameter.offset:
        return sweeper
    values = np.clip(np.asarray(sweeper.values), -_LARGEST_OFFSET_V, _LARGEST_OFFSET_V)
    return sweeper.model_copy(update={"values": values})


def missing_configs(platform: Platform) -> dict[str, Any]:
    """What a twin's parameters need before this rack can play them."""
    require_one_sample(platform)
    return missing_oscillators(platform)


def build_controller(twin: Twin, configs: Mapping[str, Any]) -> QuantumMachinesRack:
    """Give each qubit an Octave and an OPX+, and put the flux lines on further ones."""
    octaves = {
        name: Octave(f"octave{number}", port=0, connectivity=f"con{number}")
        for number, name in enumerate(twin.model.qubits, start=1)
    }
    channels: dict[str, Channel] = {}
    flux_lines = 0
    for name, channel in twin.channels.items():
        transmon, role = twin.model.line(name)
        if isinstance(channel, DcChannel):
            controller, port = divmod(flux_lines, _OUTPUTS_PER_CONTROLLER)
            device = f"con{len(octaves) + 1 + controller}"
            channels[name] = DcChannel(device=device, path=str(port + 1))
            flux_lines += 1
        elif isinstance(channel, AcquisitionChannel):
            device = octaves[transmon].name
            channels[name] = AcquisitionChannel(device=device, path="1", probe=channel.probe)
        else:
            port_name, oscillator = "1" if role == "probe" else "2", oscillator_of(twin, name)
            channels[name] = IqChannel(device=octaves[transmon].name, path=port_name, lo=oscillator)
    by_name = {octave.name: octave for octave in octaves.values()}
    return QuantumMachinesRack(address="rack", channels=channels, octaves=by_name, twin=twin)
