"""The experiments and fits that the built-in objectives are made of, for yours to use too."""

from tuneloop.analysis.drive.equator import sum_of_squares
from tuneloop.analysis.drive.phase_estimation import squared
from tuneloop.analysis.survival import error_at_depth, fit_decay
from tuneloop.tuning.experiments.circuit_scores import circuit_score, correlation
from tuneloop.tuning.experiments.cliffords import deepest, random_programs
from tuneloop.tuning.experiments.cnot.duration import choose_cnot_duration
from tuneloop.tuning.experiments.cnot.errors import (
    measure_cnot_error,
    measure_cnot_strays,
    stray_residuals,
)
from tuneloop.tuning.experiments.decays import decay_depth, polarizations, sensitive_depth
from tuneloop.tuning.experiments.equator import equator_errors, played_beta
from tuneloop.tuning.experiments.pairs.faults import gate_faults
from tuneloop.tuning.experiments.pairs.flux_errors import flux_errors
from tuneloop.tuning.experiments.pairs.links import links, on_link
from tuneloop.tuning.experiments.pairs.pair_errors import circuit_phases, pair_errors
from tuneloop.tuning.experiments.pairs.phases import local_phases
from tuneloop.tuning.experiments.short_decay import short_decay
from tuneloop.tuning.experiments.trains import train_angles

__all__ = [
    "choose_cnot_duration",
    "circuit_phases",
    "circuit_score",
    "correlation",
    "decay_depth",
    "deepest",
    "equator_errors",
    "error_at_depth",
    "fit_decay",
    "flux_errors",
    "gate_faults",
    "links",
    "local_phases",
    "measure_cnot_error",
    "measure_cnot_strays",
    "on_link",
    "pair_errors",
    "played_beta",
    "polarizations",
    "random_programs",
    "sensitive_depth",
    "short_decay",
    "squared",
    "stray_residuals",
    "sum_of_squares",
    "train_angles",
]
