"""`check` and `describe`: what can be known before anything plays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tuneloop.device.platform_folder import find_platform
from tuneloop.device.targets import Targets
from tuneloop.overview.chip import read_chip
from tuneloop.overview.descriptions import Description, add_quote, read_descriptions
from tuneloop.overview.platform_check import PlatformCheck, check_platform


def check(
    targets: Targets = (), *, platform: str | Path | None = None, simulate: bool = False
) -> PlatformCheck:
    """Say what can be tuned on each qubit and pair, what is missing, and the next command.

    Nothing is played or written, and no instrument is connected.

    Args:
        targets: By default every qubit, and every pair that parameters.json lists.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        simulate: Read the JSON files alone, without importing platform.py. That is also what
            happens where platform.py is absent or does not load.

    Returns:
        For each target its `studies`, what is `missing`, and the next `command`.

    Raises:
        BadInput: There is no such platform or target, or parameters.json cannot be read.

    Examples:
        >>> tuneloop.check(0, platform="demo").targets["0"].command
        'tuneloop optimize drag --qubit 0 --platform demo'
    """
    return check_platform(targets, platform, simulate)


def describe(
    name: str | Path,
    targets: Targets | None = None,
    *,
    kind: str | None = None,
    platform: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    rehearsal: bool = True,
) -> list[Description]:
    """Explain a study, protocol, objective or graph. Nothing plays on the instruments.

    Args:
        name: A name from `tuneloop list`, or a file.
        targets: What the cost is for; by default the platform's first qubit or pair.
        kind: `study`, `protocol`, `objective` or `graph`, for a name that several have.
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        settings: In place of the defaults, as for `--set`.
        rehearsal: False skips the run on a twin that finds the pulse sequence and the cost.

    Returns:
        A description for each thing of that name. It prints as text, and has `plays`,
        `settings` (each with `name`, `unit` and `default`), `changes` and `quote.lab_time` (ns).

    Raises:
        BadInput: The name is unknown, or its file does not load.

    Examples:
        >>> (t1,) = tuneloop.describe("t1")
        >>> "shots" in [setting.name for setting in t1.settings], t1.quote.lab_time > 0
        (True, True)
    """
    given = dict(settings or {})
    descriptions = read_descriptions(str(name), kind, given)
    if not rehearsal:
        return descriptions
    chip = read_chip(find_platform(platform))
    return [add_quote(each, str(name), targets, chip, given) for each in descriptions]
