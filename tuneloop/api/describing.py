"""`describe`."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tuneloop.device.platform_folder import find_platform
from tuneloop.device.targets import Targets, as_labels
from tuneloop.errors import BadInput, unknown
from tuneloop.overview.chip import read_chip
from tuneloop.overview.descriptions import KINDS, Description, find_kinds, read_description
from tuneloop.overview.quotes import rehearse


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
    kinds = find_kinds(str(name))
    if kind is not None:
        if kind not in KINDS:
            raise unknown("kind", kind, KINDS)
        if kind not in kinds:
            raise BadInput(f"{name} is no {kind}. Give the kind {' or '.join(kinds)}, or none.")
        kinds = [kind]
    given = dict(settings or {})
    described = [read_description(each, str(name), given) for each in kinds]
    if not rehearsal:
        return described
    chip = read_chip(find_platform(platform))
    quoted = []
    for description in described:
        labels = as_labels(targets) if targets is not None else chip.suggest(description.sizes)
        request = description.make_request(str(name), labels, given)
        quoted.append(
            dataclasses.replace(description, quote=rehearse(request, chip.platform_folder))
        )
    return quoted
