"""Puts a rack in front of a twin's folder, and loads such a folder."""

import json
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from qibolab import Platform

from tuneloop.errors import BadInput, missing_extra, unknown
from tuneloop.twin.controller import load_platform, twin_of
from tuneloop.twin.model import MODEL_FILE
from tuneloop.twin.racks.usage import RackPlatform

_LIBRARIES = {
    "qblox": ("qblox_instruments", "q1simulator"),
    "quantum-machines": ("qm",),
    "rfsoc": ("qibosoq",),
}
RACKS = tuple(_LIBRARIES)
"""The drivers that there is a rack for. Each needs the extra of the same name."""

_PLATFORM_SOURCE = '''\
"""A simulated chip behind Qibolab's {driver} driver. Its physics is in model.yaml."""

from pathlib import Path

from tuneloop.twin.racks import load_rack


def create():
    return load_rack(Path(__file__).parent, "{driver}")
'''


def require_rack(driver: str) -> ModuleType:
    """The module of a driver's rack. Raises `BadInput` if there is none, or it lacks a library."""
    if driver not in RACKS:
        raise unknown("rack", driver, RACKS)
    if not all(find_spec(library) for library in _LIBRARIES[driver]):
        raise missing_extra(f"The {driver} rack", driver)
    return import_module(f"tuneloop.twin.racks.{driver.replace('-', '_')}")


def install_rack(folder: Path | str, driver: str = "qblox") -> Path:
    """Make a twin's folder play through one of Qibolab's real drivers, offline.

    The folder gets another platform.py, and its parameters.json the local oscillators that it
    lacks. The chip and its calibration stay as they are.

    Args:
        folder: A simulated platform: one with a model.yaml.
        driver: One of `RACKS`.

    Returns:
        The folder.

    Raises:
        BadInput: The folder is not a twin's, or the driver's extra is not installed.

    Examples:
        >>> from tuneloop.twin import install_demo
        >>> chip = install_rack(install_demo("demo", Path("chip")), "qblox")
        >>> tuneloop.run("t1", 0, platform=chip).ok
        True
    """
    folder, rack = Path(folder), require_rack(driver)
    script, stored = folder / "platform.py", folder / "parameters.json"
    # A lab may keep a model beside its own platform.py, which must never be overwritten.
    is_twin = script.is_file() and b"from tuneloop.twin" in script.read_bytes()
    if not (is_twin and stored.is_file() and (folder / MODEL_FILE).is_file()):
        raise BadInput(
            f"{folder} is not a simulated platform, so no rack can be put in front of it. "
            f"Write a twin of it into a new folder with: tuneloop rack NEW --platform {folder}"
        )
    parameters = json.loads(stored.read_bytes())
    parameters["configs"] |= rack.missing_configs(load_platform(folder))
    stored.write_text(json.dumps(parameters, indent=4) + "\n", encoding="utf-8")
    script.write_text(_PLATFORM_SOURCE.format(driver=driver), encoding="utf-8")
    return folder


def load_rack(folder: Path, driver: str) -> Platform:
    """The platform in a folder that `install_rack` has prepared."""
    bare = load_platform(folder)
    controller = require_rack(driver).build_controller(twin_of(bare), bare.parameters.configs)
    return RackPlatform(
        name=bare.name,
        parameters=bare.parameters,
        instruments={driver: controller},
        qubits=bare.qubits,
        couplers=bare.couplers,
    )
