"""Qibolab's Qblox driver on Qblox's own dummy cluster, with the twin behind its outputs.

The driver compiles as it does in a lab, and the dummy cluster checks every setting and assembles
every program. Each program then runs for one shot on a simulated sequencer, the twin plays what
came out, and its answers fill the bins that the driver reads.
"""

import contextlib
import itertools
import tempfile
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np
import qblox_instruments
from qibolab import (
    AcquisitionChannel,
    AcquisitionType,
    Channel,
    DcChannel,
    ExecutionParameters,
    IqChannel,
    Parameter,
    Platform,
)

from tuneloop.qibolab_internals import neutral_mixer, qblox_cluster
from tuneloop.twin.controller import Twin, twin_of
from tuneloop.twin.model import CannotSimulate
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.racks.oscillators import missing_oscillators, oscillator_of
from tuneloop.twin.racks.replay import Shot, replay
from tuneloop.twin.racks.sequencer import Pass, SequencerFault, run_program
from tuneloop.twin.racks.usage import add_usage, host_work, simulated_work

_MIXER = "rack/mixer"
_SLOTS = 20
_SCOPE_SAMPLES = 16_384
_SEQUENCERS_PER_MODULE = 6


@cache
def _dummy_cluster(modules: tuple[tuple[int, str], ...]) -> Any:
    """Building one takes a second, so racks share it. The driver resets it in each call."""
    types = {slot: qblox_instruments.ClusterType[kind] for slot, kind in modules}
    return qblox_instruments.Cluster(f"rack_{uuid.uuid4().hex}", dummy_cfg=types)


class QbloxRack(qblox_cluster()):  # type: ignore[misc]
    """The controller of a platform whose cluster and chip are simulated."""

    strict: ClassVar[bool] = True
    """Whether reading a register right after writing it is a fault, as Qblox documents.

    Qibolab's phase sweeps do that. Turn this off to price a tool that uses them.
    """
    twin: Twin
    modules: dict[int, str]
    """The type of the module in each slot."""
    _configs: dict[str, Any]
    _options: ExecutionParameters
    _uploads: dict[str, Any]

    def connect(self) -> None:
        self._cluster = _dummy_cluster(tuple(self.modules.items()))

    def disconnect(self) -> None:
        self._cluster = None

    def reset(self) -> None:
        with simulated_work():
            super().reset()

    def play(
        self, configs: dict[str, Any], sequences: Any, options: ExecutionParameters, sweepers: Any
    ) -> Any:
        self._configs, self._options = configs, options
        add_usage(calls=1)
        with host_work():
            return super().play(configs | {_MIXER: neutral_mixer()}, sequences, options, sweepers)

    def _configure_sequencers(self, *arguments: Any, **keywords: Any) -> Any:
        # The dummy cluster's assembler leaves its files in the working directory.
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            sequencers, settings = super()._configure_sequencers(*arguments, **keywords)
        self._uploads = {
            channel: settings[slot][index]
            for slot, channels in sequencers.items()
            for channel, index in channels.items()
        }
        return sequencers, settings

    def _execute(
        self, sequencers: Any, sequences: Any, duration: float, acquisition: AcquisitionType
    ) -> dict[str, Any]:
        with simulated_work():
            passes = {
                channel: run_program(channel, upload.sequence, strict=self.strict)
                for channel, upload in self._uploads.items()
            }
            shots = self._shots_of(sequences)
            # The driver leaves the scope's averaging off, so it keeps only the last shot.
            raw = acquisition is AcquisitionType.RAW
            options = self._options.model_copy(update={"nshots": 1 if raw else shots})
            points = [
                dict(zip(passes, each, strict=True)) for each in zip(*passes.values(), strict=True)
            ]
            results = replay(
                self.twin, self._played_configs(), [self._shot(point) for point in points], options
            )
            lines = sum(len(sequences[channel].program.lines) for channel in self._uploads)
            one_shot = sum(max(each.duration for each in point.values()) for point in points)
            add_usage(programs=1, lines=lines, device_time=shots * one_shot)
            fetch = self._scope if raw else self._bins
            return {
                channel: fetch(channel, passes[channel], [each[channel] for each in results])
                for channel, upload in self._uploads.items()
                if upload.sequence["acquisitions"]
            }

    def _shots_of(self, sequences: Mapping[str, Any]) -> int:
        """The driver may have split the call's shots over several uploads."""
        lines = next(iter(sequences.values())).program.lines
        shots = next(n.instruction.source for n in lines if n.comment == "init shots counter")
        if shots < 1:
            raise SequencerFault("A program loops over no shots, so it would run 2**32 times.")
        return int(shots)

    def _carrier(self, channel: str, intermediate: float) -> tuple[str, float]:
        """The channel whose tone a sequencer makes, and its frequency in Hz."""
        output = self.channels[channel].iqout(channel)
        return output, int(self._configs[self.channels[output].lo].frequency) + intermediate

    def _played_configs(self) -> dict[str, Any]:
        configs = dict(self._configs)
        for channel, upload in self._uploads.items():
            if upload.nco_freq is not None:
                output, frequency = self._carrier(channel, upload.nco_freq)
                configs[output] = configs[output].model_copy(update={"frequency": frequency})
        return configs

    def _shot(self, point: Mapping[str, Pass]) -> Shot:
        shot = Shot()
        for channel, played in point.items():
            shot.outputs += played.outputs
            if played.frequency is not None:
                output, frequency = self._carrier(channel, played.frequency)
                shot.swept[output, Parameter.frequency] = frequency
            if played.offset is not None:
                shot.swept[channel, Parameter.offset] = (
                    self._configs[channel].offset + played.offset
                )
        return shot

    def _scope(self, channel: str, _: list[Pass], results: list[list[Array]]) -> dict[str, Any]:
        """The last trace, under every acquisition's name, and still on its carrier.

        After the window the real scope goes on recording; here it is silent.
        """
        upload = self._uploads[channel]
        trace = results[-1][-1][:_SCOPE_SAMPLES] @ np.array([1, 1j])
        trace = trace * np.exp(2j * np.pi * upload.nco_freq * 1e-9 * np.arange(len(trace)))
        trace = np.pad(trace, (0, _SCOPE_SAMPLES - len(trace)))
        scope = {"path0": {"data": trace.real}, "path1": {"data": trace.imag}}
        return {
            name: {"index": each["index"], "acquisition": {"scope": scope}}
            for name, each in upload.sequence["acquisitions"].items()
        }

    def _bins(self, channel: str, passes: list[Pass], results: list[list[Array]]) -> dict[str, Any]:
        """A sequencer's acquisitions, as `get_acquisitions` returns them."""
        upload = self._uploads[channel]
        acquisitions = upload.sequence["acquisitions"]
        integrated = self._options.acquisition_type is AcquisitionType.INTEGRATION
        filled = {
            each["index"]: np.full((each["num_bins"], 1 + integrated), np.nan)
            for each in acquisitions.values()
        }
        for played, answers in zip(passes, results, strict=True):
            for (index, first_bin), answer in zip(played.bins, answers, strict=True):
                # Each later shot fills the next bins, one for each point of the sweeps.
                filled[index][first_bin :: len(passes)] = np.reshape(answer, (-1, 1 + integrated))
        fetched = {}
        for name, each in acquisitions.items():
            values = filled[each["index"]].T
            if integrated:
                sums = values * upload.integration_length_acq
                bins: dict[str, Any] = {"integration": {"path0": sums[0], "path1": sums[1]}}
            else:
                bins = {"threshold": values[0]}
            fetched[name] = {"index": each["index"], "acquisition": {"bins": bins}}
        return fetched


def missing_configs(platform: Platform) -> dict[str, Any]:
    """What a twin's parameters need before this rack can play them."""
    rate = twin_of(platform).sampling_rate
    if rate != 1:
        raise CannotSimulate(
            f"A Qblox cluster plays 1 sample per ns, and this chip's model {rate:g}. "
            "Set `sampling_rate: 1` in its model.yaml."
        )
    return missing_oscillators(platform)


def build_controller(twin: Twin, configs: Mapping[str, Any]) -> QbloxRack:
    """Wire a twin's channels to as few modules as can serve them."""
    modules: dict[int, str] = {}

    def ports(kind: str, per_module: int) -> Iterator[tuple[int, int]]:
        while True:
            modules[slot := len(modules) + 1] = kind
            yield from itertools.product([slot], range(1, per_module + 1))

    drives, fluxes = ports("CLUSTER_QCM_RF", 2), ports("CLUSTER_QCM", 4)
    feedlines = ports("CLUSTER_QRM_RF", 1)
    drive_ports: dict[str, tuple[int, int]] = defaultdict(drives.__next__)
    # Probes whose oscillators agree share a module.
    readout_slots: dict[float, Iterator[int]] = defaultdict(
        lambda: (slot for slot, _ in feedlines for _ in range(_SEQUENCERS_PER_MODULE))
    )
    channels: dict[str, Channel] = {}
    for name, channel in twin.channels.items():
        if isinstance(channel, DcChannel):
            channels[name] = DcChannel(path="{}/o{}".format(*next(fluxes)))
        elif isinstance(channel, AcquisitionChannel) and channel.probe:
            oscillator = oscillator_of(twin, channel.probe)
            slot = next(readout_slots[configs[oscillator].frequency])
            channels[name] = AcquisitionChannel(path=f"{slot}/i1", probe=channel.probe)
            channels[channel.probe] = IqChannel(path=f"{slot}/o1", lo=oscillator, mixer=_MIXER)
        elif twin.model.line(name)[1] == "drive":
            oscillator = oscillator_of(twin, name)
            path = "{}/o{}".format(*drive_ports[oscillator])
            channels[name] = IqChannel(path=path, lo=oscillator, mixer=_MIXER)
    if len(modules) > _SLOTS:
        raise CannotSimulate(
            f"This chip needs {len(modules)} modules, and a cluster holds {_SLOTS}. "
            "Use a chip with fewer qubits."
        )
    return QbloxRack(name="rack", address="rack", channels=channels, twin=twin, modules=modules)
