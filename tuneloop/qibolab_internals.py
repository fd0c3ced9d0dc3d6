"""The names that Qibolab does not export. No other file imports from `qibolab._core`."""

from typing import Any

from qibolab._core.components import configs
from qibolab._core.instruments.abstract import Controller

__all__ = ["Controller", "neutral_mixer", "qblox_cluster", "quantum_machines_batches"]


def neutral_mixer() -> Any:
    """The config of a mixer that needs no correction. Qibolab 0.2.17 renamed its class."""
    kinds = vars(configs)
    return kinds.get("MixerOffsetConfig", kinds.get("IqMixerConfig"))()  # type: ignore[misc]


def qblox_cluster() -> Any:
    """The class of Qibolab's Qblox controller, which needs Qblox's libraries."""
    from qibolab._core.instruments.qblox.cluster import Cluster

    return Cluster


def quantum_machines_batches(sequences: list[Any]) -> list[list[Any]]:
    """The sequences of each program that Qibolab's Quantum Machines driver makes of a call."""
    from qibolab._core.instruments.qm.controller import _batch

    return list(_batch(sequences))
