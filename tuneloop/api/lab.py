"""`connect`: one connection and one run, for logic that no graph expresses."""

import contextlib
import inspect
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tuneloop import plugins
from tuneloop.api.result import Result
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.playback.cost import Cost
from tuneloop.device.targets import Targets, TargetSpec, as_labels, resolve
from tuneloop.errors import BadInput, describe_choices, explain_write_errors
from tuneloop.graphs.actions import load_action
from tuneloop.graphs.files.graph_file import load_graph
from tuneloop.graphs.files.sources import GraphSource, is_graph, is_graph_file
from tuneloop.graphs.run import Orchestrator, check_graph, run_graph
from tuneloop.graphs.values import check_values, run_values
from tuneloop.protocols.lookup import ProtocolSpec, load_protocol
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Run
from tuneloop.runs.invocation import make_invocation
from tuneloop.runs.prepare import open_session, prepare_run
from tuneloop.runs.records.results import summarize
from tuneloop.runs.session import Session
from tuneloop.tuning.objective import ObjectiveSpec
from tuneloop.tuning.study_file import StudySource
from tuneloop.units import parse_quantity
from tuneloop.userfiles import Document


class _CallResult(Result):
    """The part of a run that one call made."""

    def __init__(self, run: Run, first: int, last: int) -> None:
        super().__init__(run)
        steps = [run.step(number) for number in range(first, last + 1)]
        self.targets = summarize([(step.spec.name, step.results()) for step in steps])
        self.cost = sum((step.cost for step in steps), Cost())

    @property
    def ok(self) -> bool:
        return not any(target.outcome == "failed" or target.refused for target in self.targets)


class _Catalog:
    """Plugins as methods, with `_` for `-`. Each takes targets and then its settings."""

    def __init__(self, kind: plugins.Kind, call: Callable[..., Result]) -> None:
        self._kind, self._call = kind, call

    def __dir__(self) -> list[str]:
        return [name.replace("-", "_") for name in plugins.available(self._kind)]

    def __getattr__(self, name: str) -> Callable[..., Result]:
        if name.startswith("_") or name not in dir(self):
            hint = "" if name.startswith("_") else describe_choices(name, dir(self))
            raise AttributeError(f"There is no {self._kind.noun} {name!r}. {hint}")

        def call(targets: Targets, **settings: Any) -> Result:
            return self._call(name, targets, **settings)

        call.__name__, call.__doc__ = name, plugins.find(self._kind, name).summary()
        if self._kind is plugins.PROTOCOLS:
            typed = inspect.signature(load_protocol(name).protocol.settings).parameters
            first = inspect.signature(call).parameters["targets"]
            signature = inspect.Signature([first, *typed.values()], return_annotation=Result)
            vars(call)["__signature__"] = signature
        return call


class Lab:
    """A connected platform, which `connect` gives you.

    Each call is a step of one run, and sees what earlier ones changed. Settings are checked against
    their types before anything plays.

    Attributes:
        protocols: Every protocol as a method, with `_` for `-`: short for `run`.
        studies: Every study and graph as a method: short for `optimize`.

    Examples:
        >>> with tuneloop.connect() as lab:
        ...     lab.protocols.t1(0, shots=300).ok
        ...     lab.studies.amplitude(0).ok
        True
        True
    """

    def __init__(self, session: Session) -> None:
        self._run = session.run
        self._open: Session | None = session
        self.protocols = _Catalog(plugins.PROTOCOLS, self._protocol)
        self.studies = _Catalog(plugins.STUDIES, self._study_or_graph)

    @property
    def result(self) -> Result:
        """The whole run so far."""
        return Result(self._run)

    def run(
        self,
        protocol: ProtocolSpec | GraphSource,
        targets: Targets,
        *,
        settings: Mapping[str, Any] | None = None,
        orchestrator: str | Orchestrator | None = None,
    ) -> Result:
        """Run a protocol or a graph.

        Args:
            protocol: A name, a path, a `Protocol`, or a graph's content as a list or a dict.
            targets: `0`, `"D1"`, `"all"`, a pair such as `(0, 1)`, or a list of those.
            settings: In place of the defaults; for a graph, as `{"ramsey.shots": 50}`.
            orchestrator: In place of a graph's own.

        Returns:
            The result of this call alone.

        Raises:
            BadInput: A name, a setting or a target is wrong, or the `with` block has ended.

        Examples:
            >>> with tuneloop.connect() as lab:
            ...     lab.run("t1", 0, settings={"shots": 300})[0].results["t1"].unit
            'ns'
        """
        if not is_graph(protocol):
            return self._run_action("protocol", protocol, targets, settings or {})
        graph = load_graph(protocol, settings)
        plan = check_graph(graph, self._calibration, self._resolve(targets), orchestrator)
        first = self._begin_call()
        with explain_write_errors():
            run_graph(self._session, plan)
        return self._result_since(first)

    def optimize(self, study: StudySource, targets: Targets, **settings: Any) -> Result:
        """Run a study: search, verify, and commit the result if it is better.

        Args:
            study: A name, a path, or a study file's content as a dict.
            targets: `0`, `"D1"`, `"all"`, a pair such as `(0, 1)`, or a list of those.
            **settings: `trials`, `max_shots`, `timeout`, `objective`, `space` and `optimizer`, as
                for `tuneloop.optimize`. Any other is an option of the objective.

        Returns:
            The result of this call alone.

        Raises:
            BadInput: A name, a setting or a target is wrong, or the `with` block has ended.

        Examples:
            >>> with tuneloop.connect() as lab:
            ...     list(lab.optimize("amplitude", 0)[0].knobs)
            ['amplitude']
        """
        return self._run_action("study", study, targets, settings)

    def measure(self, objective: ObjectiveSpec, targets: Targets, **options: Any) -> Result:
        """Make one estimate on each target, and change nothing.

        Args:
            objective: A name, a path or a function.
            targets: `0`, `"D1"`, `"all"`, a pair such as `(0, 1)`, or a list of those.
            **options: For the objective.

        Returns:
            The result of this call alone. A target's `results` have the objective's name.

        Raises:
            BadInput: A name, an option or a target is wrong, or the `with` block has ended.

        Examples:
            >>> with tuneloop.connect() as lab:
            ...     lab.measure("assignment", 0, shots=500)[0].results["assignment"].value > 0.8
            True
        """
        return self._run_action("measure", objective, targets, options)

    def qibocal(self, protocol: str, targets: Targets, **parameters: Any) -> Result:
        """Run one of Qibocal's protocols, and commit its update. It needs the extra `qibocal`.

        Args:
            protocol: Its name in `qibocal.protocols`.
            targets: `0`, `"D1"`, `"all"`, a pair such as `(0, 1)`, or a list of those.
            **parameters: As in a Qibocal runcard: plain numbers in ns and Hz.

        Returns:
            The result of this call alone, with Qibocal's names in each target's `results`.

        Raises:
            BadInput: Qibocal is not installed, or the protocol or a parameter is unknown.

        Examples:
            >>> with tuneloop.connect() as lab:
            ...     result = lab.qibocal("single_shot_classification", 0, nshots=500)
            >>> result[0].results["assignment_fidelity"].value > 0.8
            True
        """
        return self._run_action("qibocal", protocol, targets, parameters)

    def get(self, path: str) -> Any:
        """Read a platform value, as earlier calls have left it.

        Args:
            path: Dotted, as in parameters.json. One that starts with `calibration.` is in
                calibration.json.

        Returns:
            The value in Qibolab's units (ns, Hz, rad), or None where there is none.

        Raises:
            BadInput: The `with` block has ended.

        Examples:
            >>> with tuneloop.connect() as lab:
            ...     round(lab.get("configs.0/drive.frequency") / 1e9, 1)
            6.3
        """
        return self._calibration.get(path)

    def set(self, target: TargetSpec, values: Mapping[str, Any]) -> Result:
        """Change platform values by hand, as a commit that `rollback` can undo.

        Args:
            target: The qubit or pair under which the history lists the commit.
            values: By dotted path, in Qibolab's units (ns, Hz, rad).

        Returns:
            The result of this call alone, with the `changes`.

        Raises:
            BadInput: A path is unknown, a value breaks the limits, or several targets are given.

        Examples:
            >>> with tuneloop.connect() as lab:
            ...     path = "configs.0/drive.frequency"
            ...     lab.set(0, {path: lab.get(path) + 50e3})[0].outcome
            'committed'
        """
        chosen, *others = self._resolve(target)
        if others:
            raise BadInput("Values are set in the name of one target. Give one.")
        check_values(self._calibration, values)
        first = self._begin_call()
        with explain_write_errors():
            run_values(self._session, chosen, values)
        return self._result_since(first)

    def wait(self, duration: float | str) -> None:
        """Let time pass. On a twin only its own clock moves, so the chip drifts at once.

        Args:
            duration: In seconds, or as `"30m"`.

        Raises:
            BadInput: The duration is negative, or cannot be read.

        Examples:
            >>> with tuneloop.connect("demo") as lab:
            ...     lab.wait("2h")
        """
        seconds = parse_quantity(duration, "ns", bare="s") / 1e9
        if seconds < 0:
            raise BadInput(f"Cannot wait for {duration}. Give zero or more.")
        if (twin := self._session.device.twin) is not None:
            twin.advance(seconds)
        elif not self._session.next_step.has("step"):  # A resumed script has waited here before.
            time.sleep(seconds)

    @property
    def _session(self) -> Session:
        if self._open is None:
            raise BadInput("This lab's `with` block has ended. Call tuneloop.connect again.")
        return self._open

    @property
    def _calibration(self) -> Calibration:
        # A script that is being resumed must see what it saw the first time.
        upcoming = self._session.next_step
        return upcoming.calibration if upcoming.has("step") else self._session.calibration

    def _resolve(self, targets: Targets) -> Sequence[Target]:
        return resolve(self._calibration, as_labels(targets))

    def _protocol(self, name: str, targets: Targets, /, **settings: Any) -> Result:
        return self._run_action("protocol", name, targets, settings)

    def _study_or_graph(self, name: str, targets: Targets, /, **settings: Any) -> Result:
        if is_graph_file(plugins.find(plugins.STUDIES, name)):
            return self.run(name, targets, **settings)
        return self._run_action("study", name, targets, settings)

    def _run_action(
        self, kind: str, source: Any, targets: Targets, settings: Mapping[str, Any]
    ) -> Result:
        action = load_action(kind, source, Document(dict(settings), "The settings"))
        chosen = self._resolve(targets)
        action.inspect(self._calibration, chosen)
        first = self._begin_call()
        with explain_write_errors():
            action.run(self._session, chosen)
        return self._result_since(first)

    def _begin_call(self) -> int:
        """Start the forecast of lab time afresh, and give the number of the call's first step."""
        self._session.device.forecast.forget()
        return self._session.next_step.number

    def _result_since(self, first: int) -> Result:
        return _CallResult(self._run, first, self._session.steps_begun)


@contextlib.contextmanager
def connect(
    platform: str | Path | None = None,
    *,
    seed: int | None = None,
    name: str | None = None,
    storage: str | None = None,
    commit: bool = True,
    verify: bool = True,
    simulate: bool = False,
) -> Iterator[Lab]:
    """Hold a platform for a `with` block, and free its instruments however the block ends.

    All that the block does is one run.

    Args:
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        seed: Makes the random choices repeatable, and a twin's noise; by default it is drawn.
        name: The run's name. Repeating an interrupted script with the same name resumes it.
        storage: The URL of a database that gets a copy of the Optuna studies.
        commit: False keeps all changes in memory, as one proposal.
        verify: False commits what protocols propose without playing it against the present values.
        simulate: Rehearse on a twin of the platform, which needs none of its drivers.

    Yields:
        The `Lab`, whose methods run protocols and studies.

    Raises:
        BadInput: The platform is unknown, or the run of that name has finished.
        TuneloopError: The instruments or the disk failed. Nothing measured is lost.

    Examples:
        >>> with tuneloop.connect("demo") as lab:
        ...     if lab.protocols.t1(0)[0].results["t1"].value > 10_000:
        ...         echo = lab.protocols.t2_echo(0)
        >>> sorted(lab.result[0].results)
        ['t1', 't2_echo']
    """
    invocation = make_invocation(
        "script",
        "script",
        targets=[],
        arguments={},
        platform=platform,
        simulate=simulate,
        seed=seed,
        name=name,
        commit=commit,
        verify=verify,
        storage=storage,
    )
    with prepare_run(invocation) as prepared:
        if isinstance(prepared, Run):
            raise BadInput(f"The run {name} has finished. Choose another name.")
        with report_if_stopped(), open_session(prepared) as session:
            lab = Lab(session)
            try:
                yield lab
            finally:
                lab._open = None
        leave_report(session.run)
