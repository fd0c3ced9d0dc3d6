"""Writes a simulated platform that plays through a real driver."""

import shutil
import tempfile
from pathlib import Path

from tuneloop.device.limits import limits_file
from tuneloop.device.platform_folder import find_platform
from tuneloop.errors import BadInput
from tuneloop.twin import write_rehearsal
from tuneloop.twin.racks import install_rack


def write_rack(folder: Path, platform: str | Path | None, driver: str) -> list[str]:
    """Write a twin of `platform` behind a rack into a new `folder`; return what it assumes."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise BadInput(f"{folder} exists already. Name a new folder for the rack.")
    platform_folder = find_platform(platform)
    with tempfile.TemporaryDirectory() as scratch:
        source, rack = platform_folder.path, Path(scratch, "rack")
        if platform_folder.shipped and not source.exists():
            platform_folder.install(source := Path(scratch, platform_folder.name))
        assumptions = write_rehearsal(source, rack)
        if (limits := limits_file(source)).exists():
            shutil.copyfile(limits, rack / limits.name)
        install_rack(rack, driver)
        try:
            shutil.copytree(rack, folder, dirs_exist_ok=True)
        except OSError as error:
            raise BadInput(f"Cannot write {folder} ({error}). Name another folder.") from None
    return assumptions
