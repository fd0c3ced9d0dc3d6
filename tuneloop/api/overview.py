"""`status` and `list_runs`."""

from pathlib import Path

from tuneloop.device.platform_folder import find_platform
from tuneloop.device.targets import Targets
from tuneloop.overview.chip import read_chip
from tuneloop.overview.index.filters import Moment, make_filter
from tuneloop.overview.index.queries import select_runs
from tuneloop.overview.status import Status, read_chip_status
from tuneloop.runs import listing
from tuneloop.runs.listing import RunSummary


def status(targets: Targets | None = None, *, platform: str | Path | None = None) -> Status:
    """Say how a chip is. Nothing is played, and the platform's `platform.py` is not run.

    Each value is the latest that a run in the data folder measured, or else the platform's own.

    Args:
        targets: Only these qubits and pairs; by default all.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.

    Returns:
        For each qubit `frequency` (Hz), `t1`, `t2_star` and `t2_echo` (ns), `readout_error` and
        `gate_error` (per Clifford), and for each pair `gate_error` and `two_qubit_gate_error`.
        Each has a `value`, a `stderr` and an `age` (s), or is None. It also lists `proposals`
        that wait and `unfinished` runs.

    Raises:
        BadInput: The platform or a target is unknown, or the platform's files cannot be read.

    Examples:
        >>> t1 = tuneloop.run("t1", 0)[0].results["t1"]
        >>> tuneloop.status()[0]["t1"].value == t1.value
        True
    """
    return read_chip_status(read_chip(find_platform(platform)), targets)


def list_runs(
    targets: Targets | None = None,
    *,
    kind: str | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
) -> list[RunSummary]:
    """List the runs in the data folder, the most recently active first.

    Args:
        targets: Only runs on any of these.
        kind: `study`, `protocol`, `graph`, `objective` or `monitor`, or a name such as `t1`.
        since: A date, `today`, `yesterday`, or a time ago such as `12h` or `7d`.
        until: The end of the period, written like `since`.

    Returns:
        For each run its name (`run`), `status`, `created`, `subject` and `outcomes` by target.

    Raises:
        BadInput: A date cannot be read.

    Examples:
        >>> result = tuneloop.run("t1", 0, name="morning")
        >>> [summary.run for summary in tuneloop.list_runs(0, kind="t1", since="7d")]
        ['morning']
    """
    wanted = make_filter(targets, kind=kind, since=since, until=until)
    return select_runs(listing.summarize_runs(), wanted)
