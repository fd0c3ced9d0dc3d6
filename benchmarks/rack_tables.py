"""What the tables that set tuneloop beside Qibocal on a rack have in common."""

import dataclasses
from pathlib import Path

import numpy as np
from qibolab import Platform

from benchmarks.chip_runs import median_and_worst, print_row
from benchmarks.lab_time import lab_seconds
from tuneloop.twin.racks import Usage

RACK_COLUMNS = ("Calls", "Programs", "Lines", "Host CPU (s)", "Lab time (s)", "Above the best (%)")


def load_for_qibocal(rack: Platform, chip: Path) -> Platform:
    """The same rack as Qibocal's own kind of platform, with the chip's calibration.json."""
    from qibocal.calibration.platform import Calibration, CalibrationPlatform

    parts = {field.name: getattr(rack, field.name) for field in dataclasses.fields(rack)}
    calibration = Calibration.model_validate_json((chip / "calibration.json").read_text())
    return CalibrationPlatform(**parts, calibration=calibration)


def summarize_usage(usage: Usage, driver: str = "qblox") -> list[float]:
    """The values of all `RACK_COLUMNS` but the last."""
    cpu = usage.host_cpu / 1e9
    return [usage.calls, usage.programs, usage.lines, cpu, lab_seconds(usage, driver)]


def print_rack_row(label: str, chips: list[list[float]]) -> None:
    """Each chip brings a value for each of the `RACK_COLUMNS`."""
    digits = (0, 0, 0, 1, 0, 1)
    print_row([label, *map(median_and_worst, np.array(chips).T, digits)])
