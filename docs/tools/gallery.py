"""Write the gallery's pages from the built-in protocols and objectives. Nothing plays.

python -m docs.tools.gallery
"""

import json
from collections.abc import Iterator
from pathlib import Path

import tuneloop
from docs.tools.examples import EXAMPLES, Example
from tuneloop import plugins
from tuneloop.overview.descriptions import Description

DOCS = Path(__file__).parents[1]
CHANGES_FILE = DOCS / "tools" / "changes.json"
"""The platform paths that each example changed when its pictures were taken."""
_REGISTRIES = {"protocol": plugins.PROTOCOLS, "objective": plugins.OBJECTIVES}
_COMMANDS = {"protocol": "run", "objective": "measure"}
_TARGET_FLAGS = {1: "--qubit", 2: "--pair"}
_INTRODUCTIONS = {
    "protocol": """\
A protocol sweeps something, fits the data and proposes new values. `tuneloop run NAME` plays one,
and `--set KEY=VALUE` changes a setting. [Protocols](../reference/protocols.md) has their outcomes
and pitfalls.""",
    "objective": """\
An objective is an experiment that gives one number with its standard error. `tuneloop measure NAME`
plays one and changes nothing; a [study](../reference/studies.md) searches for its best value.
[Methods](../explanation/methods.md) has the equations.""",
}
_ABOUT_PICTURES = """\
The pictures are from the reports of runs on the simulated demo chips, which were tuned first or
given an error to find. In a pulse sequence, what is swept is orange and time is not to scale. A
setting that is "automatic" is chosen from the platform or the data. `tuneloop describe NAME` prints
an entry in the terminal, with its lab time on your platform."""


def list_built_ins(kind: str) -> list[str]:
    found = plugins.available(_REGISTRIES[kind])
    return sorted(name for name, plugin in found.items() if plugin.origin == "built-in")


def describe_built_ins() -> Iterator[Description]:
    for kind in _REGISTRIES:
        for name in list_built_ins(kind):
            yield from tuneloop.describe(name, kind=kind, rehearsal=False)


def image_path(kind: str, name: str, part: str) -> Path:
    return DOCS / "gallery" / "images" / f"{kind}-{name}-{part}.png"


def read_changes() -> dict[str, list[str]]:
    return json.loads(CHANGES_FILE.read_text()) if CHANGES_FILE.exists() else {}


def render_pages() -> dict[Path, str]:
    entries = list(describe_built_ins())
    return {
        DOCS / "gallery" / f"{kind}s.md": _render_page(kind, [e for e in entries if e.kind == kind])
        for kind in _REGISTRIES
    }


def write_pages() -> None:
    for path, text in render_pages().items():
        path.write_text(text, encoding="utf-8")


def _render_page(kind: str, entries: list[Description]) -> str:
    rows = [
        [f"[`{entry.name}`](#{entry.name})", entry.describe_targets(), entry.summary.split("\n")[0]]
        for entry in entries
    ]
    blocks = [
        "<!-- Written by `python -m docs.tools.gallery`. Edit the code, not this page. -->",
        f"# Gallery of {kind}s",
        _INTRODUCTIONS[kind],
        _ABOUT_PICTURES,
        _render_table([kind.capitalize(), "For", "What it does"], rows),
    ]
    for entry in entries:
        blocks += _render_entry(entry)
    return "\n\n".join(blocks) + "\n"


def _render_entry(entry: Description) -> list[str]:
    blocks = [f"## `{entry.name}`", entry.summary]
    if entry.kind == "objective":
        blocks += entry.plays  # A protocol's only names its columns, which its plot shows.
    blocks.append(f"```console\n{_spell_command(entry)}\n```")
    for part, words in (("sequence", "The pulse sequence"), ("plot", "Typical data")):
        image = image_path(entry.kind, entry.name, part)
        if image.exists():
            blocks.append(f"![{words} of {entry.name}](images/{image.name})")
    rows = []
    for setting in entry.settings:
        choices = ", ".join(f"`{choice}`" for choice in setting.choices)
        meaning = f"One of {choices}. {setting.help}" if len(setting.choices) > 1 else setting.help
        rows.append([f"`{setting.name}`", setting.unit, setting.show_default(), meaning])
    if rows:
        blocks.append(_render_table(["Setting", "Unit", "Default", "Meaning"], rows))
    if entry.kind == "objective":
        return [*blocks, f"**Value:** {entry.results[0]}."]
    if entry.results:
        blocks.append(f"**Results:** {_list_code(entry.results)}.")
    return [*blocks, f"**Changes:** {_describe_changes(entry)}"]


def _spell_command(entry: Description) -> str:
    example = EXAMPLES[entry.kind].get(entry.name, Example())
    target = example.target or range(min(entry.sizes, default=1))
    words = ["tuneloop", _COMMANDS[entry.kind], entry.name]
    words += [_TARGET_FLAGS.get(len(target), "--qubits"), ",".join(map(str, target))]
    if example.chip.startswith("demo-"):
        words += ["--platform", example.chip]
    words += [f"--set {key}={value}" for key, value in example.settings.items()]
    return " ".join(words)


def _describe_changes(entry: Description) -> str:
    if entry.only_measures:
        return "nothing."
    paths = read_changes().get(f"{entry.kind} {entry.name}", [])
    records = [p.removeprefix("calibration.") for p in paths if p.startswith("calibration.")]
    settings = [path for path in paths if not path.startswith("calibration.")]
    parts = [
        f"{_list_code(changed)} in {file}"
        for file, changed in (("parameters.json", settings), ("calibration.json", records))
        if changed
    ]
    if not parts:
        return "nothing in this example; see [what it can change](../reference/protocols.md)."
    return f"in this example, {'; '.join(parts)}."


def _list_code(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _render_table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


if __name__ == "__main__":
    write_pages()
