"""A step's folder. A step is one study, protocol or measurement on some targets."""

import contextlib
import json
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tuneloop import durable
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.playback.cost import Cost
from tuneloop.device.targets import label
from tuneloop.runs.records.raw import RawRecord, read_batch, write_batch
from tuneloop.runs.records.results import TargetResult

STEP_VERSION = 1


class StepSpec(BaseModel, frozen=True):
    """What a step was asked to do."""

    kind: str
    """`study`, `measure`, `protocol`, ..."""
    name: str
    targets: list[Target]
    definition: dict[str, Any] = {}
    """The settings that it runs with. A resumed step refuses to go on if they have changed."""
    code: dict[str, str] = {}
    """A hash of each plugin's source, held to the same rule."""


class Step:
    """Reads and writes one step's files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.number = int(folder.name)
        self._timed_until: int | None = None
        """While the step is being timed, how far its ledger has got, by the monotonic clock."""

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.json").exists()

    def load(self, name: str) -> Any:
        return durable.read_record(self.folder / f"{name}.json", STEP_VERSION)["content"]

    def save(self, name: str, content: Any) -> None:
        """Store any JSON content under `name`."""
        durable.write_record(self.folder / f"{name}.json", {"content": content}, STEP_VERSION)

    def discard(self, name: str) -> None:
        (self.folder / f"{name}.json").unlink(missing_ok=True)

    def begin(self, spec: StepSpec, calibration: Calibration) -> None:
        (self.folder / "raw").mkdir(parents=True, exist_ok=True)
        self.save("platform", calibration.model_dump())
        self.save("step", spec.model_dump())
        self.calibration = calibration

    @property
    def spec(self) -> StepSpec:
        return StepSpec.model_validate(self.load("step"))

    @cached_property
    def calibration(self) -> Calibration:
        """The platform as it was when the step began."""
        return Calibration.model_validate(self.load("platform"))

    def results_by_extension(self, name: str = "results") -> dict[int, list[TargetResult]]:
        """Results under 0 and, for each time that a finished study was extended, the next number.

        Before their commit they are saved under the name `proposal`.
        """
        numbers = sorted(int(path.suffixes[0][1:]) for path in self.folder.glob(f"{name}.*.json"))
        return {
            n: [TargetResult.model_validate(r) for r in self.load(f"{name}.{n}")] for n in numbers
        }

    def results(self) -> list[TargetResult]:
        """The latest results; none while the step is unfinished.

        An extension that proves no gain leaves an earlier proposal standing.
        """
        latest: dict[str, TargetResult] = {}
        for results in self.results_by_extension().values():
            for result in results:
                earlier = latest.get(result.target)
                if result.changes or earlier is None or not earlier.unwritten:
                    latest[result.target] = result
        return list(latest.values())

    def save_results(
        self, results: Sequence[TargetResult], extension: int, name: str = "results"
    ) -> None:
        self.save(f"{name}.{extension}", [result.model_dump() for result in results])

    def add_raw(self, records: Sequence[RawRecord]) -> None:
        self._batches += 1
        (self.folder / "raw").mkdir(exist_ok=True)  # Git and some archives drop an empty folder.
        write_batch(self.folder / "raw" / f"batch-{self._batches:06d}.npz", records)

    @cached_property
    def _batches(self) -> int:
        return len(self._batch_files())

    def _batch_files(self) -> list[Path]:
        return sorted((self.folder / "raw").glob("batch-*.npz"))

    def raw(self) -> Iterator[RawRecord]:
        """Every experiment that the step's objectives played, in order."""
        for path in self._batch_files():
            yield from read_batch(path)

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Enter the time that a block takes in the ledger: with each call, and at the end."""
        self._timed_until = time.monotonic_ns()
        try:
            yield
            self.charge(Cost(), {})
        finally:
            self._timed_until = None

    def charge(self, cost: Cost, shots: Mapping[Target, int]) -> None:
        """Enter one call in the ledger, so that no shot goes uncounted after a kill."""
        if self._timed_until is not None:
            since, self._timed_until = self._timed_until, time.monotonic_ns()
            cost = cost.model_copy(update={"elapsed": float(self._timed_until - since)})
        shares = {label(target): count for target, count in shots.items()}
        total, by_target = self._ledger
        by_target.update(shares)
        self._ledger = (total + cost, by_target)
        with (self.folder / "ledger.jsonl").open("a") as ledger:
            entry = {"version": STEP_VERSION, "cost": cost.model_dump(), "targets": shares}
            ledger.write(json.dumps(entry) + "\n")

    @cached_property
    def _ledger(self) -> tuple[Cost, Counter[str]]:
        path = self.folder / "ledger.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        entries = [json.loads(line) for line in lines]
        by_target: Counter[str] = Counter()
        for entry in entries:
            by_target.update(entry["targets"])
        return sum((Cost(**entry["cost"]) for entry in entries), Cost()), by_target

    @property
    def cost(self) -> Cost:
        return self._ledger[0]

    def shots(self, target: Target | str) -> int:
        """The shots that one target has had so far."""
        return self._ledger[1][target if isinstance(target, str) else label(target)]
