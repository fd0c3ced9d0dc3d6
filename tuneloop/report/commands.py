"""The command line that makes a run."""

import shlex
from collections.abc import Mapping
from typing import Any

from tuneloop.device.targets import ALL_PAIRS
from tuneloop.runs.folder import Request

_VERBS = {"protocol": "run", "graph": "run"}
_PLAYING = ("optimize", "measure", "protocol", "graph", "monitor", "circuit")
_FLAGS = (
    *("objective", "space", "optimizer", "trials", "max_shots", "timeout", "orchestrator"),
    *("every", "count", "recalibrate", "metrics", "shots", "model"),
)
"""The arguments that have a flag of the same name."""
_IN_MEMORY = "<python> "


def command_line(request: Request) -> str | None:
    """What to paste into a shell to repeat a run, or None where only Python can."""
    words = command_words(request)
    if words is None:
        return None
    seeded = request.command in (*_PLAYING, "learn")
    return shlex.join(["tuneloop", *words, *(["--seed", str(request.seed)] if seeded else [])])


def command_words(request: Request) -> list[str] | None:
    """The arguments of `tuneloop` for a request, without its seed."""
    command, arguments = request.command, request.arguments
    if command not in (*_PLAYING, "fit", "learn", "design") or _holds_objects(arguments):
        return None
    words = [_VERBS.get(command, command), *_subject(request)]
    if command not in ("fit", "learn"):
        words += target_flags(request.targets)
        words += _flag("platform", request.platform)
    for key in _FLAGS:
        if (command, key) != ("measure", "objective"):
            words += _flag(key.replace("_", "-"), arguments.get(key))
    for key, flag in (("spec", "spec"), ("parameters", "parameter")):
        words += [word for value in arguments.get(key, ()) for word in _flag(flag, value)]
    for key, flag in (("start", "start-from"), ("proposal", "proposal")):
        words += _flag(flag, arguments.get(key, {}).get("run"))
    for key, value in _settings(arguments).items():
        words += _flag("set", f"{key}={show_setting(value)}")
    switches = {
        "--no-fit": arguments.get("fit") is False,
        "--no-recalibrate": command == "monitor" and not arguments.get("recalibrate"),
        "--no-commit": not request.commit and command in ("optimize", "protocol", "graph"),
        "--no-verify": not request.verify,
        "--simulate": request.simulate or arguments.get("simulate"),
    }
    return words + [switch for switch, is_on in switches.items() if is_on]


def target_flags(targets: list[str]) -> list[str]:
    """`--qubit 0 --pair 1,2` for those targets."""
    words = []
    for target in targets:
        flag = {0: "qubit", 1: "pair"}.get(target.count(","), "qubits")
        words += _flag(flag, "all" if target == ALL_PAIRS else target)
    return words


def show_setting(value: Any) -> str:
    """A value as `--set` takes it."""
    if isinstance(value, list | tuple):
        items = ",".join(map(show_setting, value))
        return items if len(value) > 1 else f"[{items}]"
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _subject(request: Request) -> list[str]:
    arguments = request.arguments
    match request.command:
        case "monitor":
            return []
        case "learn":
            return list(arguments.get("runs", ()))
        case "fit":
            return (
                [request.subject, arguments["file"]] if "file" in arguments else [arguments["run"]]
            )
        case "circuit":
            return [arguments["circuit"]]
        case "measure":
            return [arguments.get("objective", request.subject)]
    return [request.subject]


def _settings(arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    return arguments.get("settings") or arguments.get("options") or {}


def _holds_objects(arguments: Mapping[str, Any]) -> bool:
    """Whether the run was given a function, or a dict in place of a file."""
    named = [arguments.get(key) for key in ("study", "graph", "circuit", *_FLAGS)]
    return (
        bool(arguments.get("in_memory"))
        or any(isinstance(value, dict | list) for value in named)
        or any(isinstance(value, str) and value.startswith(_IN_MEMORY) for value in named)
        or any(isinstance(value, dict) for value in _settings(arguments).values())
    )


def _flag(name: str, value: object) -> list[str]:
    if value is None:
        return []
    text = str(value)
    return [f"--{name}={text}"] if text.startswith("-") else [f"--{name}", text]
