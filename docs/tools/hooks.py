"""MkDocs hooks: a page of docstrings for each module in the table of reference/api.md."""

import importlib
import inspect
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

INDEX = "reference/api.md"
MODULE_ROW = re.compile(r"^\| `(tuneloop[\w.]*)` \|", re.MULTILINE)
MODULES = MODULE_ROW.findall((Path(__file__).parents[1] / INDEX).read_text(encoding="utf-8"))


def on_config(config: MkDocsConfig) -> None:
    pages = [{module: f"reference/{module}.md"} for module in MODULES]
    reference = next(section["Reference"] for section in config.nav if "Reference" in section)
    reference[reference.index(INDEX)] = {"Python API": [INDEX, *pages]}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for module in MODULES:
        files.append(File.generated(config, f"reference/{module}.md", content=render(module)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """The index links its pages only here, since plain Markdown has none to link to."""
    if page.file.src_uri != INDEX:
        return markdown
    return MODULE_ROW.sub(r"| [`\1`](\1.md) |", markdown)


def render(name: str) -> str:
    module = importlib.import_module(name)
    blocks = [f"# `{name}`", (inspect.getdoc(module) or "").split("\n\n")[0]]
    # Functions first, since they are what most readers came for.
    for public in sorted(module.__all__, key=lambda each: (each[0].isupper(), each)):
        # `tuneloop` imports lazily, so mkdocstrings has to be told where a name is defined.
        member = getattr(module, public)
        is_defined = inspect.isclass(member) or inspect.isfunction(member)
        if is_defined and member.__module__.startswith("tuneloop"):
            blocks.append(f"::: {member.__module__}.{member.__name__}")
        else:
            blocks.append(f"::: {name}.{public}")
    return "\n\n".join(blocks)
