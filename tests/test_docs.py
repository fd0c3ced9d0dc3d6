"""Every `python` and `sh` block in the docs runs, page by page, in an empty directory."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from support.processes import cli

import tuneloop
from docs.tools import gallery
from docs.tools.examples import WITHOUT_PICTURES
from tuneloop.cli import app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = {"README": ROOT / "README.md"} | {
    page.relative_to(DOCS).with_suffix("").as_posix(): page for page in sorted(DOCS.rglob("*.md"))
}
LIBRARIES = {"how-to/qibocal": "qibocal", "how-to/racks": "qblox_instruments"}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def statements(page):
    for language, code in BLOCK.findall(page.read_text()):
        if named := re.match(r"# file: (\S+)", code):
            yield f"_file = _Path({named[1]!r}); _file.parent.mkdir(parents=True, exist_ok=True)"
            yield f"_file.write_text({code!r})"
        elif language == "python":
            yield code
        elif language == "sh" and not code.startswith("python3 -m venv"):  # .ci/run has these
            yield f"_shell({code!r})"


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if any(statements(page))])
def test_examples_run(lab, name):
    if library := LIBRARIES.get(name):
        pytest.importorskip(library)
    header = (
        f"import sys as _sys; _sys.path.append({str(ROOT / 'tests')!r})\n"
        "from pathlib import Path as _Path; from support.doc_shell import run_block as _shell"
    )
    (lab / "_page.py").write_text("\n".join([header, *statements(PAGES[name])]))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg", "TUNELOOP_REPORTS": "1"}
    ran = subprocess.run(
        [sys.executable, "_page.py"], env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout[-2000:] + ran.stderr[-3000:]


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for link, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())
    ):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_index_lists_every_page():
    index = PAGES["index"].read_text()
    assert [name for name in PAGES if f"({name}.md" not in index] == ["README", "index"]


@pytest.mark.slow
def test_the_gallery_is_as_the_code_says(lab):
    for path, text in gallery.render_pages().items():
        assert path.read_text() == text, "Run: python -m docs.tools.gallery"


@pytest.mark.parametrize("kind", ["protocol", "objective"])
def test_the_gallery_pictures_every_built_in(kind):
    names = [name for name in gallery.list_built_ins(kind) if (kind, name) not in WITHOUT_PICTURES]
    missing = [name for name in names if not gallery.image_path(kind, name, "plot").exists()]
    assert names and missing == [], "Run: python -m docs.tools.pictures NAME"


def test_reference_has_every_command_flag_and_public_name():
    reference = PAGES["reference"].read_text()
    commands = typer.main.get_command(app).commands
    flags = {flag for c in commands.values() for p in c.params for flag in p.opts if flag[0] == "-"}
    wanted = [*(f"`{name}" for name in [*commands, *tuneloop.__all__]), *flags]
    assert [name for name in wanted if name not in reference] == []
    for name in commands:
        assert "Usage" in cli(f"{name} --help").stdout
