"""Plant an error for each protocol of drive, readout and flux, and find it through the Qblox rack.

python -m benchmarks.routine [--bare] [PROTOCOL ...]
"""

import argparse

import tuneloop
from benchmarks import chip_runs
from benchmarks.chip_runs import scratch_folder
from benchmarks.planted_errors import PLANTED, write_chip
from tuneloop.twin.racks import install_rack


def run_planted(name: str, side: int, *, rack: bool, verify: bool):
    """The planted values, the protocol's result, and what the run cost."""
    case = PLANTED[name]
    with scratch_folder() as scratch:
        chip = write_chip(case.chip, scratch / "chip")
        truth = case.plant(chip, side)
        if rack:
            install_rack(chip.folder)
        run = tuneloop.run(
            name, [case.target], platform=chip.folder, settings=case.settings, seed=1, verify=verify
        )
        return truth, run.targets[0], run.cost


def report(name: str, side: int, *, rack: bool) -> None:
    truth, result, checked = run_planted(name, side, rack=rack, verify=True)
    alone = run_planted(name, side, rack=rack, verify=False)[2] if result.changes else checked
    found = [
        f"`{key}` {value:.5g}, {result.results[key].value:.5g}"
        for key, value in truth.items()
        if key in result.results
    ]
    times = [f"{cost.lab_time / 1e9:.0f} s" for cost in (alone, checked)]
    row = [f"`{name}`", "; ".join(found) or result.reason, result.outcome, alone.calls, *times]
    chip_runs.print_row(row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("protocols", nargs="*", default=list(PLANTED))
    parser.add_argument("--bare", action="store_true", help="play on the twin, without the rack")
    parser.add_argument("--side", type=int, choices=(1, -1), default=1, help="of the errors")
    flags = parser.parse_args()
    chip_runs.print_header(
        "Protocol", "Planted, found", "Outcome", "Calls", "Lab time", "With the check"
    )
    for name in flags.protocols:
        report(name, flags.side, rack=not flags.bare)


if __name__ == "__main__":
    main()
