"""Qibolab's RFSoC driver, talking over loopback to a mock of the qibosoq server on the twin.

The mock keeps to the server's protocol: relative start times, one list of results for each ADC
in the order of first use, and sweeps that run from their start to their stop inclusive. It is
no model of the board: its clock is the twin's, shapes mean what they mean in Qibolab, and every
shot starts its carriers at phase zero.
"""

import json
import math
import socketserver
import threading
import traceback
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from qibolab import (
    AcquisitionChannel,
    AcquisitionType,
    AveragingMode,
    Drag,
    ExecutionParameters,
    Exponential,
    Gaussian,
    Parameter,
    Platform,
    Rectangular,
)
from qibolab.instruments.qibosoq import RFSoC  # type: ignore[attr-defined]

from tuneloop.errors import BadInput
from tuneloop.twin.controller import Twin
from tuneloop.twin.model import CannotSimulate
from tuneloop.twin.racks.replay import Output, Shot, Waveform, replay
from tuneloop.twin.racks.usage import add_usage, host_work, simulated_work

_EXECUTE_RAW = 2
"""qibosoq's `OperationCode.EXECUTE_PULSE_SEQUENCE_RAW`."""
_SWEPT_FIELDS = {"freq": "frequency", "gain": "amplitude", "phase": "relative_phase"}


class RfsocRack(RFSoC):  # type: ignore[misc]
    """The controller of a platform whose board and chip are simulated."""

    twin: Twin
    _server: socketserver.TCPServer | None = None
    _configs: dict[str, Any]
    _refusal: BadInput | None = None

    def connect(self) -> None:
        if self._server is None:
            self._server = _serve(self._answer)
            self.address = f"127.0.0.1:{self._server.server_address[1]}"

    def disconnect(self) -> None:
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def play(self, configs: dict[str, Any], *arguments: Any) -> Any:
        if self._server is None:
            raise BadInput("The rack is not connected. Call platform.connect() first.")
        self._configs, self._refusal = configs, None
        add_usage(calls=1)
        try:
            with host_work():
                return super().play(configs, *arguments)
        except RuntimeError as error:
            # What the twin cannot simulate reaches the driver as a line of text.
            raise self._refusal or error from None

    def _answer(self, command: dict[str, Any]) -> Any:
        with simulated_work():
            try:
                return self._execute_program(command)
            except Exception as error:  # noqa: BLE001 - the server's way to report any fault
                self._refusal = error if isinstance(error, BadInput) else None
                return traceback.format_exc()

    def _execute_program(self, command: dict[str, Any]) -> dict[str, Any]:
        if command["operation_code"] == _EXECUTE_RAW:
            raise CannotSimulate("The RFSoC rack has no raw traces. Use integration.")
        settings, points = command["cfg"], _points(command)
        options = ExecutionParameters(
            nshots=settings["reps"],
            relaxation_time=round(settings["relaxation_time"] * 1e3),
            acquisition_type=AcquisitionType.INTEGRATION,
            averaging_mode=AveragingMode.CYCLIC
            if settings["average"]
            else AveragingMode.SINGLESHOT,
        )
        shots = [self._shot(*point) for point in points]
        configs = dict(self._configs)
        if len(shots) == 1:
            for (channel, parameter), value in shots[0].swept.items():
                configs[channel] = configs[channel].model_copy(update={parameter.name: value})
            shots[0].swept = {}
        results = replay(self.twin, configs, shots, options)
        outputs = shots[0].outputs
        length = max(out.start + out.waveform.duration for out in outputs)
        period = length + (options.relaxation_time or 0)
        add_usage(
            programs=1, lines=len(outputs), device_time=settings["reps"] * len(shots) * period
        )
        by_adc = []
        for channel in dict.fromkeys(out.channel for out in outputs if out.window):
            by_readout = np.swapaxes([result[channel] for result in results], 0, 1)
            by_adc.append(by_readout if command.get("sweepers") else by_readout[:, 0])
        return {name: [each[..., n].tolist() for each in by_adc] for n, name in enumerate("iq")}

    def _shot(self, sequence: list[dict[str, Any]], qubits: list[dict[str, Any]]) -> Shot:
        wiring = {
            (isinstance(channel, AcquisitionChannel), int(channel.path)): name
            for name, channel in self.channels.items()
        }
        shot, clock, rate = Shot(), 0.0, self.twin.sampling_rate
        for qubit in qubits:
            shot.swept[wiring[False, qubit["dac"]], Parameter.offset] = qubit["bias"]
        for element in sequence:
            clock += element["start_delay"] * 1e3
            is_read = element["type"] == "readout"
            channel = wiring[is_read, element["adc" if is_read else "dac"]]
            if element["type"] != "flux":
                tone = self.channels[channel].probe if is_read else channel
                shot.swept[tone, Parameter.frequency] = element["frequency"] * 1e6
            waveform = _waveform(_shape_of(element), round(element["duration"] * 1e3 * rate), rate)
            output = Output(
                start=round(clock * rate) / rate,
                channel=channel,
                waveform=waveform,
                gain=element["amplitude"],
                phase=math.radians(element["relative_phase"]),
                window=waveform.duration * is_read,
            )
            shot.outputs.append(output)
        return shot


def _points(command: Mapping[str, Any]) -> list[tuple[list[Any], list[Any]]]:
    """The sequence and the biases at each point of the sweeps that the board makes itself."""
    points = [(command["sequence"], command["qubits"])]
    for sweep in command.get("sweepers", ()):
        values = np.linspace(sweep["starts"], sweep["stops"], sweep["expts"]).tolist()
        outer, points = points, []
        for sequence, qubits in outer:
            for row in values:
                points.append((list(sequence), list(qubits)))
                for name, index, value in zip(
                    sweep["parameters"], sweep["indexes"], row, strict=True
                ):
                    listed = points[-1][name == "bias"]
                    listed[index] = listed[index] | {_SWEPT_FIELDS.get(name, name): value}
    return points


def _shape_of(element: Mapping[str, Any]) -> tuple[Any, ...]:
    if element["shape"] == "arbitrary":
        return "arbitrary", tuple(element["i_values"]), tuple(element["q_values"])
    numbers = ("rel_sigma", "beta", "tau", "upsilon", "weight")
    return element["shape"], *(element[name] for name in numbers if name in element)


@lru_cache(maxsize=256)
def _waveform(shape: tuple[Any, ...], samples: int, rate: float) -> Waveform:
    match shape:
        case ("arbitrary", i, q):
            return Waveform(np.array(i), np.array(q), len(i) / rate)
        case ("gaussian", sigmas):
            envelope: Any = Gaussian(rel_sigma=1 / sigmas)
        case ("drag", sigmas, beta):
            envelope = Drag(rel_sigma=1 / sigmas, beta=beta)
        case ("fluxexponential", tau, upsilon, weight):
            envelope = Exponential(tau=tau, upsilon=upsilon, g=weight)
        case _:
            envelope = Rectangular()
    return Waveform(envelope.i(samples), envelope.q(samples), samples / rate)


def _serve(answer: Any) -> socketserver.TCPServer:
    """Answer each command, a length and then JSON, on a free port of this computer alone."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            length = int.from_bytes(self.rfile.read(4), "big")
            self.wfile.write(json.dumps(answer(json.loads(self.rfile.read(length)))).encode())

    server = socketserver.TCPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    return server


def missing_configs(platform: Platform) -> dict[str, Any]:
    """None: the board makes its tones directly, with no oscillator."""
    return {}


def build_controller(twin: Twin, configs: Mapping[str, Any]) -> RfsocRack:
    """Give each of a twin's channels a converter of its own."""
    channels = {
        name: channel.model_copy(update={"path": str(number)})
        for number, (name, channel) in enumerate(twin.channels.items())
    }
    rack = RfsocRack(address="127.0.0.1:0", channels=channels, twin=twin)
    # In Hz, as the driver has it.
    rack._sampling_rate = twin.sampling_rate * 1e9
    return rack
