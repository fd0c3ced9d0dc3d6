"""From a filled-in form to a request. Only listed names, targets and settings get through."""

import re

from werkzeug.datastructures import MultiDict

from tuneloop.device.targets import ALL_PAIRS, ALL_QUBITS
from tuneloop.errors import BadInput, unknown
from tuneloop.overview.chip import Chip
from tuneloop.overview.descriptions import Description
from tuneloop.overview.settings import Setting
from tuneloop.runs.folder import Request

SETTING_PREFIX = "set:"
MODES = {
    "commit": "Commit what passes the checks",
    "propose": "Only propose, for me to review",
    "rehearse": "Rehearse on a twin",
}
# Some settings name a plugin, which on the command line may be a file or `module:name`. Without
# a slash, a colon or a suffix, such a name can only mean one that is listed.
_PLAIN_VALUE = re.compile(r"([\w +%,\[\]-]|\.(?![^\W\d])){1,500}")


def list_choices(setting: Setting) -> list[str]:
    """What its menu offers; nothing for a setting that is typed."""
    return [choice for choice in setting.choices if _PLAIN_VALUE.fullmatch(choice)]


def read_request(description: Description, chip: Chip, form: "MultiDict[str, str]") -> Request:
    """What the form asks for. An empty field leaves its setting at the default."""
    mode = form.get("mode", "commit")
    if mode not in MODES:
        raise unknown("mode", mode, MODES)
    given = _read_settings(description, form)
    request = description.make_request(description.name, _read_targets(chip, form), given)
    return request.model_copy(update={"commit": mode != "propose", "simulate": mode == "rehearse"})


def _read_targets(chip: Chip, form: "MultiDict[str, str]") -> list[str]:
    groups = re.sub(r"\s*,\s*", ",", form.get("groups", "")).split()
    targets = list(dict.fromkeys([*form.getlist("target"), *groups]))
    if not targets:
        raise BadInput("No target is chosen. Tick a qubit or a pair.")
    for target in targets:
        if target in (ALL_QUBITS, ALL_PAIRS):
            continue
        for qubit in target.split(","):
            if qubit not in chip.qubits:
                raise unknown("qubit", qubit[:60], chip.qubits)
    return targets


def _read_settings(description: Description, form: "MultiDict[str, str]") -> dict[str, str]:
    settings = {setting.name: setting for setting in description.settings}
    given = {}
    for field, text in form.items():
        name, value = field.removeprefix(SETTING_PREFIX), text.strip()
        if not (field.startswith(SETTING_PREFIX) and value):
            continue
        if name not in settings:
            raise unknown("setting", name[:60], settings)
        choices = list_choices(settings[name])
        if choices and value not in choices:
            raise unknown(name, value[:60], choices)
        if not _PLAIN_VALUE.fullmatch(value):
            raise BadInput(
                f"{name} is {value!r:.60}. A form takes numbers with their units, and listed "
                "names. For a file or a module, use the command line."
            )
        given[name] = value
    return given
