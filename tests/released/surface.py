"""Describes what programs can rely on. `python surface.py > surface-vN.json` records a release."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import typer
import yaml

MODULES = ["", ".sequences", ".toolkit", ".protocols", ".units", ".optimizers", ".twin"]


def parameters(function):
    """Each as [name, kind, whether it is required]."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, p.default is p.empty] for p in found if p.name[0] != "_"]


def signatures():
    described = {}
    for suffix in MODULES:
        module = importlib.import_module(f"tuneloop{suffix}")
        for name in getattr(module, "__all__", ()):
            public, path = getattr(module, name), f"tuneloop{suffix}.{name}"
            described[path] = parameters(public) if callable(public) else []
            if inspect.isclass(public) and public.__module__.startswith("tuneloop"):
                described |= {f"{path}.{key}": value for key, value in members(public).items()}
    return described


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("tuneloop")]
    names = {name for base in ours for name in vars(base)} | set(getattr(cls, "model_fields", ()))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        name: parameters(each) if inspect.isfunction(each) else [] for name, each in found.items()
    }


def options():
    """The flags of each command, and the options or steps of each built-in."""
    from tuneloop import plugins
    from tuneloop.cli import app
    from tuneloop.protocols.lookup import load_protocol
    from tuneloop.tuning.objective import Objective

    described = {
        f"command {name}": [flag for p in command.params for flag in p.opts if flag[0] == "-"]
        for name, command in typer.main.get_command(app).commands.items()
    }
    root = Path(importlib.import_module("tuneloop").__file__).parents[1]
    for path in sorted((root / "objectives").glob("*.py")):
        name = path.stem.replace("_", "-")
        function = plugins.find(plugins.OBJECTIVES, name).member(Objective).function
        described[f"objective {name}"] = [each[0] for each in parameters(function)[1:]]
    for path in sorted((root / "search_spaces").glob("*.yaml")):
        described[f"space {path.stem}"] = list(yaml.safe_load(path.read_text())["knobs"])
    for path in sorted((root / "studies").glob("*.yaml")):
        described[f"study {path.stem}"] = step_names(yaml.safe_load(path.read_text()))
    for path in sorted((root / "tuneloop/protocols/builtin").rglob("[a-z]*.py")):
        name = path.stem.replace("_", "-")
        described[f"protocol {name}"] = list(load_protocol(name).protocol.settings.model_fields)
    return described


def step_names(content):
    keys = ("name", "protocol", "study", "graph")
    steps = content.get("steps", ())
    return [s if isinstance(s, str) else next(s[key] for key in keys if key in s) for s in steps]


if __name__ == "__main__":
    lines = [
        f" {json.dumps(group)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        + "\n }"
        for group, found in {"signatures": signatures(), "options": options()}.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
