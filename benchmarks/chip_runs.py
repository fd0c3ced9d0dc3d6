"""Tunes a random simulated chip in a scratch folder, and asks the twin how it really went."""

import argparse
import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

from tuneloop.device.playback.cost import Cost
from tuneloop.twin import load_platform
from tuneloop.twin.chips import random_chip
from tuneloop.twin.truth import best_gate_error, gate_error

FIRST_SEED = 8000
"""Nothing was developed on seeds from here on."""


@dataclass(frozen=True)
class Outcome:
    """Where a method stands after spending `cost`."""

    excess: float
    """The true error of the pi/2 pulse, as a fraction above the best that its shape can reach."""
    cost: Cost


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder, in which runs keep their data under `data`."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.dict(os.environ, TUNELOOP_HOME=str(Path(scratch, "data")), TUNELOOP_REPORTS="0"),
    ):
        os.environ.pop("TUNELOOP_STORAGE", None)
        yield Path(scratch)


@contextlib.contextmanager
def scratch_chip(
    seed: int, builder: Callable[..., Path] = random_chip, **planted
) -> Iterator[Path]:
    """A platform folder, with the runs' data folder beside it."""
    with scratch_folder() as scratch:
        yield builder(scratch / "chip", seed, **planted)


def excess_error(chip: Path, qubit: int = 0, frequency: bool = False) -> float:
    platform = load_platform(chip)
    return gate_error(platform, qubit) / best_gate_error(platform, qubit, frequency) - 1


def excess_error_at(chip: Path, amplitude: float, beta: float) -> float:
    """What `excess_error` would be with these values in qubit 0's RX."""
    platform = load_platform(chip)
    pulse = "native_gates.single_qubit.0.RX.0.1"
    platform.update({f"{pulse}.amplitude": amplitude, f"{pulse}.envelope.beta": beta})
    return gate_error(platform, 0) / best_gate_error(platform, 0) - 1


def add_executor_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="local processes")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler to use instead")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)


@contextlib.contextmanager
def executor_for(flags: argparse.Namespace) -> Iterator[Executor]:
    """A Dask cluster's workers need this checkout, and one thread each."""
    if flags.dask:
        from distributed import Client

        with Client(flags.dask) as client:
            yield client.get_executor(pure=False)
    else:
        with ProcessPoolExecutor(flags.workers) as pool:
            yield pool


def median_and_worst(values, digits: int = 0) -> str:
    return f"{np.median(values):,.{digits}f} ({max(values):,.{digits}f})"


def print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print()
    print_row(cells)
    print("|" + "---|" * len(cells))
