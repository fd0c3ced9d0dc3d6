"""Reads a network analyser's Touchstone file, through scikit-rf."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from tuneloop.errors import BadInput, missing_extra
from tuneloop.protocols.readers.columns import Choices
from tuneloop.protocols.readers.csv_file import MAX_CSV_BYTES
from tuneloop.protocols.readers.variables import Variable, build_sweep
from tuneloop.protocols.sweep import READINGS, Sweep

MAX_PORTS = 9
SUFFIX = re.compile(r"\.(s(\d+)p|ts)", re.IGNORECASE)
_PORTS = re.compile(r"\[number of ports\]\s*(\d+)", re.IGNORECASE)


def read_touchstone(path: Path, axes: Mapping[str, str], choices: Choices) -> Sweep:
    """S21 against frequency, or S11 of a single port, unless `choices` names another signal."""
    try:
        # Not `skrf.Network`, which first tries to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise missing_extra("A Touchstone file", "files") from None

    if path.stat().st_size > MAX_CSV_BYTES:
        raise BadInput(f"It is larger than the limit of {MAX_CSV_BYTES:,} bytes. Shorten it.")
    # Analysers write their comments in any code page; the numbers are ASCII.
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    declared = [*re.findall(r"\d+", path.suffix), *_PORTS.findall(text)]
    if any(len(ports) > 3 or int(ports) > MAX_PORTS for ports in declared):
        raise BadInput(f"It has more than {MAX_PORTS} ports. Save only those of the resonator.")
    stream = io.StringIO(text)
    stream.name = f"network{path.suffix.casefold()}"
    try:
        frequency, matrices = Touchstone(stream).get_sparameter_arrays()
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise BadInput(
            f"It is not valid Touchstone ({error}). Save it again, or export it as CSV."
        ) from None
    if not len(frequency):
        raise BadInput("It holds no points. Save it again after a sweep.")
    variables = [Variable("frequency", frequency, "Hz", swept=True)]
    for row, column in np.ndindex(matrices.shape[1:]):
        variables.append(Variable(f"S{row + 1}{column + 1}", matrices[:, row, column], swept=False))
    if not choices.names.keys() & READINGS.keys():
        # An analyser fills the parameters that it did not measure with a constant.
        transmits = matrices.shape[1] > 1 and (matrices[:, 1, 0] != matrices[0, 1, 0]).any()
        choices = replace(choices, names={**choices.names, "signal": "S21" if transmits else "S11"})
    return build_sweep(variables, axes, choices)
