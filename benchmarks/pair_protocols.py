"""Plant an error for each protocol of a pair, and find it through the Qblox rack.

python -m benchmarks.pair_protocols [--bare]
"""

import argparse
import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import tuneloop
from benchmarks.chip_runs import FIRST_SEED, print_header, print_row, scratch_folder
from tuneloop.device.natives.cnot import CrossPair
from tuneloop.device.platform_folder import open_device
from tuneloop.twin import load_platform
from tuneloop.twin.builders.fixed_frequency import fixed_frequency_chip
from tuneloop.twin.racks import install_rack
from tuneloop.twin.truth import pair_error

PAIR = (0, 1)
PHASE = 0.3
"""In rad: how far the CNOT turns its control about z."""
EXCESS = 0.02
"""The share by which qubit 0's pulses are too strong."""
REPEAT = 16
"""How many of those pulses process tomography plays."""
RX = "native_gates.single_qubit.0.RX.0.1.amplitude"


def copy_with(chip: Path, name: str, changes: dict) -> Path:
    copy = Path(shutil.copytree(chip, chip.with_name(name)))
    changed = open_device(copy).calibration.with_changes(changes)
    (copy / "parameters.json").write_text(json.dumps(changed.parameters()))
    return copy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bare", action="store_true", help="play on the twin, without the rack")
    flags = parser.parse_args()
    print_header("Protocol", "Planted", "Found", "Calls", "Programs", "Lab time")
    with scratch_folder() as scratch:
        tuned = fixed_frequency_chip(scratch / "tuned", FIRST_SEED, start="tuned")
        calibration = open_device(tuned).calibration
        pair = CrossPair.of(calibration, ("0", "1"))
        gate = pair.tunable()
        # Qibolab plays RZ(angle) as a virtual Z of -angle.
        turned = pair.changes(replace(gate, control_z=gate.control_z - PHASE))
        too_strong = {RX: calibration.get(RX) * (1 + EXCESS)}
        added_up = (
            f"{REPEAT} pulses {EXCESS:.0%} too strong: {REPEAT * EXCESS * math.pi / 2:.2f} rad"
        )
        cases = [
            ("hamiltonian-tomography", PAIR, {pair.path: None}, "no gate", None),
            ("process-tomography", 0, too_strong, added_up, "angle_X"),
            ("process-tomography", PAIR, turned, f"ZI of {PHASE} rad", "angle_ZI"),
            ("chsh-angles", PAIR, turned, f"ZI of {PHASE} rad", "angle"),
        ]
        for number, (name, target, changes, planted, key) in enumerate(cases):
            chip = copy_with(tuned, f"chip-{number}", changes)
            if not flags.bare:
                install_rack(chip)
            settings = {} if target == PAIR else {"repeat": REPEAT}
            run = tuneloop.run(name, target, platform=chip, settings=settings, seed=1)
            if key is None:
                found = f"a CNOT whose true error is {pair_error(load_platform(chip), PAIR):.4f}"
            else:
                # Under compression, even the best pi/2 pulse turns a little too far.
                plain = tuneloop.run(name, target, platform=tuned, settings=settings, seed=2)
                old, new = plain[target].results[key], run[target].results[key]
                stderr = math.hypot(old.stderr, new.stderr)
                found = f"`{key}` moves by {new.value - old.value:.2f} ± {stderr:.2f} rad"
            cost = run.cost.calls, run.cost.programs, f"{run.cost.lab_time / 1e9:.0f} s"
            print_row([f"`{name}`", planted, found, *cost])


if __name__ == "__main__":
    main()
