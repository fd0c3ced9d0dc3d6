"""The demo chips that ship with the package."""

from pathlib import Path

from tuneloop.errors import unknown

DEMOS = ("demo", "demo-coupler", "demo-cold", "demo-fixed")

PLATFORM_SOURCE = '''\
"""A simulated chip. Its physics is in model.yaml."""

from pathlib import Path

from tuneloop.twin import load_platform


def create():
    return load_platform(Path(__file__).parent)
'''


def install_demo(name: str, folder: Path) -> Path:
    """Copy a demo chip into a folder, as a platform in its first, miscalibrated state.

    Args:
        name: One of `DEMOS`.
        folder: It is made if need be. A platform's files in it are overwritten.

    Returns:
        The folder, to give as `platform=`.

    Raises:
        BadInput: There is no demo chip of that name.

    Examples:
        >>> chip = install_demo("demo", Path("chip"))
        >>> tuneloop.run("t1", 0, platform=chip).ok
        True
    """
    if name not in DEMOS:
        raise unknown("demo chip", name, DEMOS)
    folder.mkdir(parents=True, exist_ok=True)
    for file in ("model.yaml", "parameters.json", "calibration.json"):
        (folder / file).write_bytes((Path(__file__).parent / "demos" / name / file).read_bytes())
    # Last, since this file is what makes a folder a platform.
    (folder / "platform.py").write_text(PLATFORM_SOURCE, encoding="utf-8")
    return folder
