"""The digital twin: a pulse-level simulator behind Qibolab's controller interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tuneloop.twin.demo import DEMOS, install_demo

if TYPE_CHECKING:
    from tuneloop.twin.builders.rehearsal import write_rehearsal
    from tuneloop.twin.controller import Twin, load_platform
    from tuneloop.twin.model import CannotSimulate, Model, read_model, write_model
    from tuneloop.twin.playback.simulation import Simulation

__all__ = [
    "DEMOS",
    "CannotSimulate",
    "Model",
    "Simulation",
    "Twin",
    "install_demo",
    "load_platform",
    "read_model",
    "write_model",
    "write_rehearsal",
]

_MODULES = {
    "CannotSimulate": "model",
    "Model": "model",
    "Simulation": "playback.simulation",
    "Twin": "controller",
    "load_platform": "controller",
    "read_model": "model",
    "write_model": "model",
    "write_rehearsal": "builders.rehearsal",
}


def __getattr__(name: str) -> Any:
    # Qibolab takes seconds to import, and listing the demos must not.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
