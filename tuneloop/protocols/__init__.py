"""Protocols: a sweep, a fit with a verdict, figures and a proposal. What a lab's own one needs."""

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.curves.oscillation import fit_oscillation
from tuneloop.analysis.curves.relaxation import fit_exponential
from tuneloop.analysis.curves.resonance import fit_lorentzian
from tuneloop.analysis.refusals import Unresolved
from tuneloop.protocols.as_objective import protocol_results
from tuneloop.protocols.figures import lines
from tuneloop.protocols.protocol import Acquisition, Protocol, QubitSettings, Settings
from tuneloop.protocols.qibocal.bridge import qibocal_result
from tuneloop.protocols.ranges import Plan, RangeSettings, Window, find_range
from tuneloop.protocols.scan import Scan, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.panels import Html, Table

__all__ = [
    "Acquisition",
    "Fit",
    "Html",
    "Plan",
    "Protocol",
    "QubitSettings",
    "RangeSettings",
    "Scan",
    "Settings",
    "Sweep",
    "Table",
    "Unresolved",
    "Window",
    "find_range",
    "fit_exponential",
    "fit_lorentzian",
    "fit_oscillation",
    "lines",
    "protocol_results",
    "qibocal_result",
    "then_measure",
]
