"""Closed-loop tuning of superconducting qubits on Qibolab platforms.

The public API is what `__all__` lists here and in the modules that docs/reference.md names.
Each name is imported on first use, so that `tuneloop --help` answers at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tuneloop.analysis.estimate import Estimate as Estimate
    from tuneloop.api.ask_tell import AskTell as AskTell
    from tuneloop.api.circuits import run_circuit as run_circuit
    from tuneloop.api.commits import commit as commit
    from tuneloop.api.commits import history as history
    from tuneloop.api.commits import rollback as rollback
    from tuneloop.api.lab import Lab as Lab
    from tuneloop.api.lab import connect as connect
    from tuneloop.api.modeling import design as design
    from tuneloop.api.modeling import learn as learn
    from tuneloop.api.monitoring import monitor as monitor
    from tuneloop.api.overview import list_runs as list_runs
    from tuneloop.api.overview import status as status
    from tuneloop.api.preview import check as check
    from tuneloop.api.preview import describe as describe
    from tuneloop.api.protocols import fit as fit
    from tuneloop.api.protocols import run as run
    from tuneloop.api.reports import compare as compare
    from tuneloop.api.reports import upload as upload
    from tuneloop.api.result import Result as Result
    from tuneloop.api.result import load as load
    from tuneloop.api.resume import resume as resume
    from tuneloop.api.studies import measure as measure
    from tuneloop.api.studies import optimize as optimize
    from tuneloop.errors import BadInput as BadInput
    from tuneloop.errors import NoEstimate as NoEstimate
    from tuneloop.errors import TuneloopError as TuneloopError
    from tuneloop.graphs.walk import Walk as Walk
    from tuneloop.sequences.experiment import Experiment as Experiment
    from tuneloop.sequences.experiment import Measurement as Measurement
    from tuneloop.tuning.objective import objective as objective
    from tuneloop.tuning.trial import Trial as Trial
    from tuneloop.web.server import serve as serve

_MODULES = {
    "analysis.estimate": ["Estimate"],
    "api.ask_tell": ["AskTell"],
    "api.circuits": ["run_circuit"],
    "api.commits": ["commit", "history", "rollback"],
    "api.lab": ["Lab", "connect"],
    "api.modeling": ["design", "learn"],
    "api.monitoring": ["monitor"],
    "api.overview": ["list_runs", "status"],
    "api.preview": ["check", "describe"],
    "api.protocols": ["fit", "run"],
    "api.reports": ["compare", "upload"],
    "api.result": ["Result", "load"],
    "api.resume": ["resume"],
    "api.studies": ["measure", "optimize"],
    "errors": ["BadInput", "NoEstimate", "TuneloopError"],
    "graphs.walk": ["Walk"],
    "sequences.experiment": ["Experiment", "Measurement"],
    "tuning.objective": ["objective"],
    "tuning.trial": ["Trial"],
    "web.server": ["serve"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tuneloop' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tuneloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
