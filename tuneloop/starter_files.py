"""The objective, search space and study that `tuneloop init` gives a lab to start from."""

from pathlib import Path

from tuneloop.errors import BadInput

STARTER = "starter"
_ORIGINALS = Path(__file__).parent / "starter"
_FILES = {
    "objective.py": f"objectives/{STARTER}.py",
    "space.yaml": f"search_spaces/{STARTER}.yaml",
    "study.yaml": f"studies/{STARTER}.yaml",
}


def write_starter(folder: Path) -> dict[Path, bool]:
    """Each file, and whether it was written. One that exists is left as it is."""
    written = {}
    for original, name in _FILES.items():
        path = folder / name
        written[path] = not (path.exists() or path.is_symlink())
        try:
            if written[path]:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes((_ORIGINALS / original).read_bytes())
        except OSError as error:
            raise BadInput(f"Cannot write {path}: {error.strerror}. Give another folder.") from None
    return written
