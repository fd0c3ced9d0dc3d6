"""Tells what an upgrade of tuneloop has changed in an unfinished step from what its user has."""

from functools import cache
from pathlib import Path
from typing import Any

from tuneloop import editions, plugins
from tuneloop.options import file_hash


def overlook_upgrade(stored: dict[str, Any], now: dict[str, Any]) -> None:
    """Bring a stored step up to date where a built-in plugin has only been upgraded.

    That is the plugin's code and, for an objective, its options, whose defaults may have changed.
    """
    for plugin, old_hash in list(stored["code"].items()):
        new_hash = now["code"].get(plugin)
        if new_hash == old_hash or not editions.was_built_in(old_hash):
            continue
        if new_hash not in _built_in_hashes():
            continue
        stored["code"][plugin] = new_hash
        for part, was in stored["definition"].items():
            today = now["definition"].get(part)
            if not (isinstance(was, dict) and isinstance(today, dict)):
                continue
            described = {f"the objective {each.get('name')}" for each in (was, today)}
            if described == {plugin} or part == "the options":
                stored["definition"][part] = today


@cache
def _built_in_hashes() -> set[str]:
    folders = [
        plugins.OBJECTIVES.builtin,
        plugins.PROTOCOLS.builtin,
        Path(editions.__file__).parent,
    ]
    files = [file for folder in folders for file in folder.rglob("*.py")]
    return {file_hash(file.read_bytes()) for file in files}
