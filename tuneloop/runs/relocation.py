"""Which platform a run belongs to, once folders have been moved or copied."""

import shlex
from pathlib import Path

from tuneloop.device.platform_folder import find_platform
from tuneloop.errors import BadInput
from tuneloop.runs.folder import Run


def settle_platform(run: Run, given: str | Path | None) -> None:
    """Decide, and record, where a run's platform is now. Call it before playing or writing.

    Args:
        given: The user's word on it: a new place, or the choice between a copy and its original.

    Raises:
        BadInput: Two places hold the platform and none was given, or the one given is another's.
    """
    request = run.record.request
    folder = None if given is None else find_platform(given).path
    if request.simulate or request.platform is None:
        if folder is not None and str(folder) != request.platform:
            raise _belongs_elsewhere(run)
        return
    places = run.platform_places()
    if folder is None and len(places) > 1:
        beside, recorded = (shlex.quote(str(place)) for place in places)
        raise BadInput(
            f"The run {run.name} was made on {recorded}, but its data folder has since been "
            f"copied, along with a platform: {beside}. Say which one is meant, "
            f"for instance with --platform {beside}."
        )
    if folder is None:
        folder = places[0]
    elif folder.resolve() not in (place.resolve() for place in places):
        if places[0].exists():
            raise _belongs_elsewhere(run)
        if run.record.twin and not (folder / "model.yaml").exists():
            raise BadInput(
                f"The run {run.name} was simulated, and {folder} is not. Leave out --platform."
            )
    if str(folder) != request.platform or len(places) > 1:
        _record_place(run, folder)


def _record_place(run: Run, folder: Path) -> None:
    with run.lock():
        directory = Path(run.record.directory)
        # Plugins and the files that they read have moved with the project.
        if run.moved_along(directory).is_dir():
            directory = run.moved_along(directory)
        run.update(
            request=run.record.request.model_copy(update={"platform": str(folder)}),
            directory=str(directory),
            home=str(run.folder.resolve().parent.parent),
        )


def _belongs_elsewhere(run: Run) -> BadInput:
    return BadInput(f"The run {run.name} belongs to {run.platform_folder}. Leave out --platform.")
