"""The rules of docs/architecture.md, checked on the source."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import tuneloop

ROOT = Path(__file__).parents[1]
# The packages in the order of the architecture page's table.
LAYERS = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
PUBLIC = {
    "tuneloop",
    "tuneloop.protocols",
    "tuneloop.sequences",
    "tuneloop.toolkit",
    "tuneloop.units",
}


def imported_names(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (f"{alias.name}." for alias in node.names)


def imports(folder):
    for file in (ROOT / folder).rglob("*.py"):
        yield from ((file.name, name) for name in imported_names(file))


def offending(folder, *prefixes):
    return [(file, name) for file, name in imports(folder) if name.startswith(prefixes)]


def test_the_page_names_every_package():
    assert set(LAYERS) == {file.parent.name for file in ROOT.glob("tuneloop/*/__init__.py")}


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_down(layer):
    above = (f"tuneloop.{name}." for name in LAYERS[: LAYERS.index(layer)])
    assert offending(f"tuneloop/{layer}", *above) == []


@pytest.mark.parametrize("layer", ["tuning", "protocols", "optimizers", "analysis", "graphs"])
def test_tuning_code_cannot_see_the_twin(layer):
    assert offending(f"tuneloop/{layer}", "tuneloop.twin") == []


def test_one_line_of_output_alone_reads_the_truth():
    readers = {file for file, _ in offending("tuneloop", "tuneloop.twin.truth")}
    assert readers == {"truth.py"}


def test_built_in_objectives_use_the_public_api():
    modules = {name.rpartition(".")[0] for _, name in offending("objectives", "tuneloop")}
    assert modules <= PUBLIC


def test_qibolabs_internals_are_imported_in_one_file():
    assert {file for file, _ in offending("tuneloop", "qibolab._core")} == {"qibolab_internals.py"}


def test_every_public_name_resolves():
    assert all(callable(getattr(tuneloop, name)) for name in tuneloop.__all__)


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions and under `TYPE_CHECKING` count too."""
    files = {}
    for file in ROOT.glob("tuneloop/**/*.py"):
        module = ".".join(file.relative_to(ROOT).with_suffix("").parts)
        files[module.removesuffix(".__init__")] = file
    needs = {module: set() for module in files}
    for module, file in files.items():
        for name in imported_names(file):
            # `from a import b` imports the module a.b if there is one, and else the module a.
            needs[module].add(name if name in files else name.rpartition(".")[0])
    assert "tuneloop.runs.session" in needs["tuneloop.tuning.study"]
    graphlib.TopologicalSorter(needs).prepare()  # Its `CycleError` names the modules.
