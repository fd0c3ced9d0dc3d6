"""Simulated copies of a platform: a plain twin, or one that plays through a real driver."""

import shutil
import tempfile
from pathlib import Path

from tuneloop.device.limits import limits_file
from tuneloop.device.platform_folder import PlatformFolder, find_platform
from tuneloop.errors import BadInput
from tuneloop.twin import write_rehearsal
from tuneloop.twin.racks import install_rack


def write_twin_copy(
    platform_folder: PlatformFolder, twin: Path, *, refit: bool = True
) -> list[str]:
    """Write a twin of a platform, under the platform's limits; return what it assumes."""
    with tempfile.TemporaryDirectory() as scratch:
        source = platform_folder.path
        if platform_folder.shipped and not source.exists():
            source = Path(scratch, platform_folder.name)
            platform_folder.install(source)
        assumptions = write_rehearsal(source, twin, refit=refit)
        if (limits := limits_file(source)).exists():
            shutil.copyfile(limits, twin / limits.name)
    return assumptions


def write_rack(folder: Path, platform: str | Path | None, driver: str) -> list[str]:
    """Write a twin of `platform` behind a rack into a new `folder`; return what it assumes."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise BadInput(f"{folder} exists already. Name a new folder for the rack.")
    platform_folder = find_platform(platform)
    with tempfile.TemporaryDirectory() as scratch:
        rack = Path(scratch, "rack")
        assumptions = write_twin_copy(platform_folder, rack)
        install_rack(rack, driver)
        try:
            shutil.copytree(rack, folder, dirs_exist_ok=True)
        except OSError as error:
            raise BadInput(f"Cannot write {folder} ({error}). Name another folder.") from None
    return assumptions
