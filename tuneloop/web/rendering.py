"""Fills the server's templates, which escape all that they are given."""

import functools
import time
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from tuneloop.report import wording
from tuneloop.report.pages import create_environment
from tuneloop.web.chip_map import COLOURS, name_metric


def render(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(content)


def render_fragment(macro: str, *arguments: Any) -> Markup:
    """One macro of `chip_parts.html`."""
    drawn: Markup = getattr(_environment().get_template("chip_parts.html").module, macro)(
        *arguments
    )
    return drawn


def name_target(target: str) -> str:
    return {0: "qubit", 1: "pair"}.get(target.count(","), "qubits") + f" {target}"


@functools.cache
def _environment() -> jinja2.Environment:
    environment = create_environment(Path(__file__).with_name("templates"))
    environment.auto_reload = False
    environment.globals |= {
        "name_metric": name_metric,
        "name_target": name_target,
        "map_colours": COLOURS,
        "link_target": lambda target: f"/target?name={quote(target, safe=',')}",
        "link_run": lambda key: f"/{quote(key)}",
        "ago": _say_ago,
        "say_rolled_back": _say_rolled_back,
    }
    return environment


def _say_ago(unix_s: float) -> str:
    age = wording.age(time.time() - unix_s)
    return "just now" if age == "now" else f"{age} ago"


def _say_rolled_back(commits: list[int], rolled_back: dict[int, bool]) -> str:
    if not any(number in rolled_back for number in commits):
        return ""
    return "rolled back" if all(map(rolled_back.get, commits)) else "partly rolled back"
