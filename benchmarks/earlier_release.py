"""Runs a graph of an earlier release on today's Qblox rack, which that release does not have.

Both are called `tuneloop`. So a new process imports the rack first, and then the other release.
"""

import json
import os
import subprocess
import sys
import types
from dataclasses import asdict
from pathlib import Path

from benchmarks.lab_time import whole_usage
from tuneloop.twin.racks import Usage, load_rack
from tuneloop.twin.racks.qblox import QbloxRack

_PLATFORM_SOURCE = """\
from todays_rack import create
"""


def run(
    checkout: Path, graph: str, chip: Path, seed: int, settings: dict[str, str]
) -> tuple[Usage, list[str]]:
    """What the graph asked of the rack on all qubits of `chip`, and each target's outcome."""
    script = chip / "platform.py"
    own = script.read_text()
    script.write_text(_PLATFORM_SOURCE)
    order = json.dumps([str(checkout.resolve()), graph, str(chip), seed, settings])
    try:
        command = [sys.executable, "-m", __name__, order]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    finally:
        script.write_text(own)
    usage, outcomes = json.loads(printed.splitlines()[-1])
    return Usage(**usage), outcomes


def main() -> None:
    checkout, graph, chip, seed, settings = json.loads(sys.argv[1])
    QbloxRack.strict = False  # Its phase sweeps have a register hazard, which is let pass.
    rack = load_rack(Path(chip), "qblox")  # Imports all that the rack needs.
    bridge = sys.modules["todays_rack"] = types.ModuleType("todays_rack")
    bridge.create = lambda: rack
    for name in [name for name in sys.modules if name.partition(".")[0] == "tuneloop"]:
        del sys.modules[name]
    sys.path.insert(0, checkout)
    os.chdir(Path(chip).parent)  # A studies folder in the working directory would come first.
    import tuneloop

    with whole_usage() as usage:
        result = tuneloop.run(graph, "all", platform=chip, seed=seed, settings=settings)
    print(json.dumps([asdict(usage), [target.outcome for target in result.targets]]))


if __name__ == "__main__":
    main()
