"""The twin as a Qibolab controller, and the platform around it."""

import math
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from uuid import UUID

import numpy as np
from pydantic import PrivateAttr
from qibolab import (
    AcquisitionChannel,
    AcquisitionType,
    Channel,
    DcChannel,
    ExecutionParameters,
    IqChannel,
    Parameters,
    Platform,
    PulseSequence,
    Qubit,
    Sweeper,
)

from tuneloop.errors import BadInput
from tuneloop.qibolab_internals import Controller
from tuneloop.twin.model import MODEL_FILE, CannotSimulate, Model, read_model
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.drift import apply_drift
from tuneloop.twin.playback.simulation import Simulation

MAX_SINGLE_SHOTS = 50_000_000


class Twin(Controller):
    """A simulated chip with its control electronics, as one of Qibolab's controllers.

    Attributes:
        address: Qibolab asks for one. Nothing connects to it.
        model: The chip at time zero.

    Examples:
        >>> from tuneloop.twin import Model
        >>> twin = Twin(model=Model(qubits={"0": {"frequency": "5 GHz"}}))
        >>> twin.advance(seconds=3600)
        >>> twin.now
        3600.0
    """

    address: str = "twin"
    model: Model
    now: float = 0.0
    """The simulated clock in seconds. Playing advances it by the time that a device would take."""
    _rng: np.random.Generator = PrivateAttr(default_factory=np.random.default_rng)

    @property
    def sampling_rate(self) -> float:
        return self.model.sampling_rate

    @property
    def present(self) -> Model:
        """The chip as it has drifted by now."""
        return apply_drift(self.model, self.now)

    def connect(self) -> None:
        """There is nothing to connect to."""

    def disconnect(self) -> None:
        """There is nothing to release."""

    def reseed(self, seed: int | Sequence[int]) -> None:
        """Make the shot noise repeatable from here on. Drift does not depend on it."""
        self._rng = np.random.default_rng(seed)

    def advance(self, seconds: float) -> None:
        """Let simulated time pass."""
        if not 0 <= seconds < math.inf:
            raise BadInput(f"The clock cannot advance by {seconds} s. Give zero or more.")
        self.now += seconds

    def play(
        self,
        configs: dict[str, Any],
        sequences: list[PulseSequence],
        options: ExecutionParameters,
        sweepers: list[list[Sweeper]],
    ) -> dict[UUID, Array]:
        raw = options.acquisition_type is AcquisitionType.RAW
        if raw and not options.averaging_mode.average:
            raise CannotSimulate("The twin's raw traces are averaged. Use the CYCLIC mode.")
        if options.fast_reset:
            raise CannotSimulate("The twin does not model fast reset. Turn it off.")
        shots, averaged = options.nshots or 0, options.averaging_mode.average
        if shots < 1:
            raise CannotSimulate(f"Cannot take {options.nshots} shots. Ask for one or more.")
        simulation = Simulation(self.present, configs, sequences, sweepers, rng=self._rng)
        if not averaged and shots * len(simulation.schedule.reads) > MAX_SINGLE_SHOTS:
            raise CannotSimulate(
                f"The twin returns at most {MAX_SINGLE_SHOTS:,} single shots from one call. "
                "Average them, or split the call."
            )
        durations = simulation.schedule.durations + (options.relaxation_time or 0)
        self.advance(float(shots * durations.sum()) * 1e-9)
        if raw:
            return simulation.traces(shots, self._rng)
        classified = options.acquisition_type is AcquisitionType.DISCRIMINATION
        return simulation.sample(shots, self._rng, classified=classified, averaged=averaged)


class _ThreadPlatform(Platform):  # type: ignore[misc]
    """Qibolab's own installs signal handlers, which only the main thread may do."""

    def __post_init__(self) -> None:
        pass


def _identifier(name: str) -> int | str:
    """Qibolab reads a name made of digits as a number."""
    return int(name) if name.isdecimal() else name


def build_platform(model: Model, parameters: Parameters, name: str = "twin") -> Platform:
    """A platform on a twin of `model`, with a channel for each config that reaches a transmon."""
    lines: dict[str, dict[str, Any]] = {each: {} for each in model.qubits}
    channels: dict[str, Channel] = {}
    for channel in parameters.configs:
        owner, role = model.line(channel)
        if role == "flux" and owner not in model.qubits:
            lines[owner] = {}
        if owner not in lines or role not in ("drive", "flux", "probe", "acquisition"):
            continue
        channels[channel] = DcChannel() if role == "flux" else IqChannel()
        usual = model.channels.get(channel, channel)
        if role == "drive" and usual != f"{owner}/drive":
            extra = lines[owner].setdefault("drive_extra", {})
            if (neighbour := usual.removeprefix(f"{owner}/drive_to_")) in model.qubits:
                extra[_identifier(neighbour)] = channel
            else:
                level = 1 + sum(isinstance(key, tuple) for key in extra)
                extra[level, level + 1] = channel
        else:
            lines[owner][role] = channel
    for line in lines.values():
        if "acquisition" in line:
            channels[line["acquisition"]] = AcquisitionChannel(probe=line.get("probe"))
    on_main_thread = threading.current_thread() is threading.main_thread()
    return (Platform if on_main_thread else _ThreadPlatform)(
        name=name,
        parameters=parameters,
        instruments={"twin": Twin(model=model, channels=channels)},
        qubits={_identifier(each): Qubit(**lines.pop(each)) for each in model.qubits},
        couplers={
            _identifier(each.removeprefix("coupler_")): Qubit(**line)
            for each, line in lines.items()
        },
    )


def load_platform(folder: Path | str) -> Platform:
    """Build a Qibolab platform that plays on a twin. A simulated chip's `platform.py` calls this.

    Args:
        folder: Holds `parameters.json` and `model.yaml`.

    Returns:
        The platform, whose only instrument is a `Twin`.

    Raises:
        BadInput: The model file is missing or not valid.

    Examples:
        >>> from tuneloop.twin import install_demo
        >>> load_platform(install_demo("demo", Path("chip"))).nqubits
        5
    """
    folder = Path(folder)
    model = read_model(folder / MODEL_FILE)
    parameters = Parameters.model_validate_json((folder / "parameters.json").read_bytes())
    return build_platform(model, parameters, folder.name)


def find_twin(platform: Platform) -> Twin | None:
    """The twin that is a platform's controller, or that stands behind its rack."""
    for instrument in platform.instruments.values():
        if isinstance(twin := getattr(instrument, "twin", instrument), Twin):
            return twin
    return None


def twin_of(platform: Platform) -> Twin:
    """The twin behind a platform."""
    if (twin := find_twin(platform)) is not None:
        return twin
    raise BadInput(f"Platform {platform.name} does not run on the twin, so its truth is unknown.")
