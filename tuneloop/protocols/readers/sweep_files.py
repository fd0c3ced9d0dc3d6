"""Opens a file or a folder in whichever format it has, and gives its sweeps."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tuneloop.errors import BadInput, unknown
from tuneloop.protocols.lookup import ProtocolSpec, find_protocol
from tuneloop.protocols.protocol import Protocol
from tuneloop.protocols.readers import touchstone
from tuneloop.protocols.readers.columns import Choices, check_size
from tuneloop.protocols.readers.csv_file import read_sweep
from tuneloop.protocols.readers.formats import identify_format
from tuneloop.protocols.readers.qibocal_output import QibocalAction, find_actions, read_action
from tuneloop.protocols.readers.xarray_file import read_dataset
from tuneloop.protocols.sweep import READINGS, Sweep

_WHERE = "where."
_QUANTIFY_FILE = "dataset.hdf5"

_log = logging.getLogger(__name__)


def split_choices(
    settings: Mapping[str, Any], spec: ProtocolSpec | None
) -> tuple[dict[str, Any], Choices]:
    """Separate the protocol's own settings from those that say how to read the file."""
    protocol = None if spec is None else find_protocol(spec)[2]
    columns = {**protocol.axes, **READINGS} if protocol else {}
    own, names, where = {}, {}, {}
    for key, value in settings.items():
        if key.startswith(_WHERE):
            members = value if isinstance(value, list | tuple) else [value]  # A pair is a list.
            where[key.removeprefix(_WHERE)] = ",".join(map(str, members))
        elif protocol and key in columns and not _is_setting(protocol, key, value):
            names[key] = str(value)
        else:
            own[key] = value
    return own, Choices(names, where)


def _is_setting(protocol: Protocol[Any], key: str, value: Any) -> bool:
    """Some names are both: `bias=0.1` is a setting, and `bias=x1` names a column."""
    try:
        protocol.settings.model_validate({key: value})
    except ValidationError as failure:
        is_refused = any(error["loc"][:1] == (key,) for error in failure.errors())
        return not is_refused or (key in protocol.settings.model_fields and type(value) is not str)
    return True


def read_sweeps(
    path: Path, protocol: str, axes: Mapping[str, str], choices: Choices
) -> dict[str, Sweep]:
    """The sweeps by their target, which is the file's name where the file names none."""
    if path.is_dir() and (path / _QUANTIFY_FILE).is_file():
        path = path / _QUANTIFY_FILE
    if path.is_dir() or (format := identify_format(path)) == "npz":
        sweeps = _read_qibocal(path, protocol, axes, choices)
    elif format != "text":
        check_size(path, path.stat().st_size, "has")
        with _naming(path):
            sweeps = read_dataset(path, format == "hdf5", axes, choices)
    elif touchstone.SUFFIX.fullmatch(path.suffix):
        with _naming(path):
            sweeps = {"": touchstone.read_touchstone(path, axes, choices)}
    else:
        sweeps = {"": read_sweep(path, axes, choices)}
    unnamed = choices.where.get("qubit", path.stem.replace(",", "_"))
    return {target or unnamed: sweep for target, sweep in sweeps.items()}


def choose_actions(path: Path, choices: Choices) -> list[QibocalAction]:
    """The actions of a Qibocal output, or the one that `where.action` names."""
    actions = find_actions(path)
    if not actions:
        raise BadInput(
            f"{path} is a folder with no data of Qibocal or Quantify in it. "
            "Give the file to fit, such as a CSV file."
        )
    if (name := choices.where.get("action")) is None:
        return actions
    if name not in (names := [action.name for action in actions]):
        raise unknown("action", name, names)
    return [actions[names.index(name)]]


def _read_qibocal(
    path: Path, protocol: str, axes: Mapping[str, str], choices: Choices
) -> dict[str, Sweep]:
    actions = choose_actions(path, choices)
    suitable = [action for action in actions if action.protocol == protocol or len(actions) == 1]
    if not suitable:
        raise BadInput(
            f"{path} has no action that is known to suit {protocol}. Name one with "
            f"--set where.action=NAME, from: {', '.join(action.name for action in actions)}."
        )
    where = {name: value for name, value in choices.where.items() if name != "action"}
    sweeps: dict[str, Sweep] = {}
    for action in reversed(suitable):
        with _naming(action.file):
            found = read_action(action, axes, replace(choices, where=where))
        if found.keys() & sweeps.keys():
            _log.warning(
                "A later action is fitted in place of %s. Choose it with --set where.action=NAME.",
                action.name,
            )
        sweeps = found | sweeps
    if not sweeps:
        which = f" for qubit {where['qubit']}" if "qubit" in where else ""
        raise BadInput(f"{path} holds no points{which}. Check that it was measured.")
    return sweeps


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
