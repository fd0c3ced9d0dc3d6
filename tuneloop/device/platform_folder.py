"""Finds a platform's folder, and loads it."""

import json
import logging
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tuneloop import signals
from tuneloop.errors import PLUGIN_FAULTS, BadInput, describe_choices
from tuneloop.plugins import describe_fault, import_file

if TYPE_CHECKING:
    from qibolab import Platform

    from tuneloop.device.device import Device

PARAMETERS_FILE = "parameters.json"
CALIBRATION_FILE = "calibration.json"
DEMO = "demo"
_SHIPPED = (DEMO, "demo-coupler", "demo-cold", "demo-fixed", "dummy")

_DUMMY = '''"""Qibolab's dummy instruments, with parameters of their own."""

from qibolab import Hardware, create_platform


def create() -> Hardware:
    dummy = create_platform("dummy")
    return Hardware(instruments=dummy.instruments, qubits=dummy.qubits, couplers=dummy.couplers)
'''

_log = logging.getLogger(__name__)


def data_home() -> Path:
    """Where runs, and the copies of the shipped platforms, live."""
    return Path(os.environ.get("TUNELOOP_HOME") or "tuneloop-data").expanduser().absolute()


@dataclass(frozen=True)
class PlatformFolder:
    """A platform's folder. That of a shipped platform is made when it is first used."""

    name: str
    path: Path
    shipped: bool = False

    def install(self, folder: Path) -> None:
        """Write a shipped platform's files to `folder`."""
        if self.name == "dummy":
            from qibolab import create_platform

            folder.mkdir(parents=True)
            (folder / "platform.py").write_text(_DUMMY)
            with signals.handling():
                create_platform("dummy").dump(folder)
        else:
            from tuneloop.twin import install_demo

            install_demo(self.name, folder)

    def ensure(self) -> None:
        """Make the folder of a shipped platform, whole or not at all."""
        if self.shipped and not self.path.exists():
            partial = self.path.with_name(f".{self.name}-{os.getpid()}")
            self.install(partial)
            try:
                partial.rename(self.path)
            except OSError:
                shutil.rmtree(partial)
                if not self.path.exists():
                    raise


def find_platform(platform: str | Path | None) -> PlatformFolder:
    """Resolve a name or a path; without one, `TUNELOOP_PLATFORM` and then the demo chip."""
    spec = str(platform or os.environ.get("TUNELOOP_PLATFORM") or "")
    if not spec:
        _log.info("No platform was given, so this is the simulated demo chip.")
        return PlatformFolder(DEMO, data_home() / "platforms" / DEMO, shipped=True)
    roots = [
        Path(root) for root in os.environ.get("QIBOLAB_PLATFORMS", "").split(os.pathsep) if root
    ]
    # `Path("./chip")` reads as "chip", and still means the folder here.
    is_name = not isinstance(platform, Path) and os.sep not in spec and spec.strip(".") != ""
    places = [*(root / spec for root in roots if is_name), Path(spec).expanduser()]
    if found := [place.resolve() for place in places if _holds_platform(place)]:
        if _holds_platform(places[-1]) and found[0] != found[-1]:
            _log.warning("%s means %s. For the folder here, write ./%s.", spec, found[0], spec)
        return PlatformFolder(found[0].name, found[0])
    if spec in _SHIPPED:
        return PlatformFolder(spec, data_home() / "platforms" / spec, shipped=True)
    known = [path.parent.name for root in roots for path in sorted(root.glob("*/platform.py"))]
    raise BadInput(
        f"Unknown platform {spec!r}. {describe_choices(spec, [*known, *_SHIPPED])} "
        "Or give the path of a folder with platform.py and parameters.json."
    )


def _holds_platform(folder: Path) -> bool:
    return any(os.path.isfile(folder / name) for name in (PARAMETERS_FILE, "platform.py"))  # noqa: PTH113 - never raises


def reopen_platform(folder: Path) -> PlatformFolder:
    """The platform folder that a run was started on."""
    if folder.parent.name == "platforms" and folder.name in _SHIPPED and not folder.exists():
        return PlatformFolder(folder.name, folder, shipped=True)
    if not folder.is_dir():
        raise BadInput(
            f"The run's platform, {folder}, is gone. Give its new place with --platform."
        )
    return PlatformFolder(folder.name, folder)


def open_device(folder: Path) -> "Device":
    """Load the platform in `folder`, without connecting."""
    from tuneloop.device.calibration import Calibration, Channels
    from tuneloop.device.device import Device
    from tuneloop.device.drivers import choose_driver
    from tuneloop.device.paths import CALIBRATION

    def channels_of(element: Any) -> Channels:
        # Qibolab keys a further drive by its transition, or by the qubit that it aims at.
        further = element.drive_extra.items()
        return Channels(
            **element.model_dump(exclude={"drive_extra"}),
            extra=tuple(line for key, line in further if isinstance(key, tuple)),
            cross={str(key): line for key, line in further if not isinstance(key, tuple)},
        )

    def channels(elements: Any) -> dict[str, Channels]:
        return {str(name): channels_of(element) for name, element in elements.items()}

    platform = run_platform_file(folder)
    document = json.loads(platform.parameters.model_dump_json())
    driver, limits = choose_driver(platform, folder, document["configs"])
    calibration = Calibration(
        document=document | {CALIBRATION: _read_characterization(folder / CALIBRATION_FILE)},
        qubits=channels(platform.qubits),
        couplers=channels(platform.couplers),
        sampling_rate=driver.samples_per_ns(platform.sampling_rate or 1.0),
        limits=limits,
        oscillators={
            name: oscillator
            for name, channel in platform.channels.items()
            if (oscillator := getattr(channel, "lo", None))
        },
    )
    return Device(platform, calibration)


def run_platform_file(folder: Path) -> "Platform":
    """Run a folder's platform.py, as Qibolab does, but keep this process's signal handlers."""
    from pydantic import ValidationError
    from qibolab import Platform

    script = folder / "platform.py"
    if not script.is_file():
        raise BadInput(f"{folder} has no platform.py. Add one, or rehearse with --simulate.")
    try:
        with signals.handling():
            created = import_file(script).create()
            return (
                created if isinstance(created, Platform) else Platform.load(folder, **vars(created))
            )
    except BadInput:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or PARAMETERS_FILE
        raise BadInput(
            f"Qibolab cannot load {folder}: {place}: {first['msg']}. Mend the platform, "
            "or use the Qibolab version that it was written for."
        ) from error
    except PLUGIN_FAULTS as error:
        raise BadInput(
            f"Cannot load {script}. {describe_fault(error)}. Mend the platform."
        ) from error


def _read_characterization(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes()) if path.exists() else {}
    except (OSError, ValueError) as error:
        raise BadInput(f"Cannot read {path}: {error}. Mend or remove the file.") from None
