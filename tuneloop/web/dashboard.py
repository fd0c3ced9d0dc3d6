"""Serves optuna-dashboard on loopback, over the recent runs or a lab's database."""

import contextlib
import itertools
import logging
import threading
import time
import warnings
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from socketserver import ThreadingMixIn
from typing import Any, Self
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

import optuna
from optuna.distributions import FloatDistribution
from optuna.storages import BaseStorage, InMemoryStorage
from optuna.trial import FrozenTrial

from tuneloop import signals
from tuneloop.errors import BadInput, TuneloopError, missing_extra
from tuneloop.report.figures.plots import Scale
from tuneloop.report.notes import note_on, with_note
from tuneloop.runs.folder import Run, all_runs, find_run
from tuneloop.runs.storage import (
    JOURNAL_FILE,
    RESULT_ATTRIBUTE,
    Database,
    database_url,
    open_journal,
    title_study,
)

HOST = "127.0.0.1"
"""The dashboard has no login, so it is never offered to a network."""
USUAL_PORT = 8080
RECENT_RUNS = 20
_REFRESH_S = 2.0
_VALUE_NAMES = "dashboard:objective_names"

_log = logging.getLogger(__name__)


class Mirror:
    """Several runs' studies in one storage. It is a copy, so no click can harm a run."""

    def __init__(self, chosen: Sequence[Run] = ()) -> None:
        self.storage = InMemoryStorage()
        self._chosen = chosen
        self._journals: dict[str, BaseStorage] = {}
        self._stamps: dict[str, tuple[int, int]] = {}

    def refresh(self) -> None:
        """Take up the new runs, trials and results."""
        studied = (run for run in all_runs() if (run.folder / JOURNAL_FILE).exists())
        for run in self._chosen or reversed(list(itertools.islice(studied, RECENT_RUNS))):
            # A run may be damaged, or be removed while it is read.
            with contextlib.suppress(BadInput, OSError, ValueError, KeyError):
                size, uid = (run.folder / JOURNAL_FILE).stat().st_size, run.record.uid
                saved = (path.stat().st_mtime_ns for path in run.folder.glob("steps/*/results.*"))
                if self._stamps.get(uid) != (stamp := (size, max(saved, default=0))):
                    self._stamps[uid] = stamp
                    self._copy(run, self._journals.setdefault(uid, open_journal(run.folder)))

    def _copy(self, run: Run, journal: BaseStorage) -> None:
        for study in journal.get_all_studies():
            if not study.user_attrs.keys() >= {"knobs", "metric", "step", "target"}:
                continue  # It is being created, and cannot be named yet.
            source = optuna.load_study(study_name=study.study_name, storage=journal)
            copy = optuna.create_study(
                storage=self.storage,
                study_name=f"{run.name}: {title_study(study.study_name, study.user_attrs)}",
                directions=study.directions,
                load_if_exists=True,
            )
            axes = {knob["name"]: _name_axis(knob) for knob in study.user_attrs["knobs"]}
            new = source.get_trials(deepcopy=False)[len(copy.get_trials(False)) :]
            copy.add_trials([_rescale(trial, axes) for trial in new])
            for key, value in study.user_attrs.items():
                copy.set_user_attr(key, value)
            _name_value(self.storage, copy)
            results = run.step(study.user_attrs["step"]).results()
            own = (r for r in results if r.target == study.user_attrs["target"])
            _annotate(copy, next((result.model_dump() for result in own), None))


def _name_axis(knob: dict[str, Any]) -> Scale:
    """Such as `frequency (GHz)`."""
    scale = Scale.fitting("", knob["unit"], [[knob["low"], knob["high"]]])
    return Scale(knob["name"] + scale.title, scale.factor)


def _rescale(trial: FrozenTrial, axes: dict[str, Scale]) -> FrozenTrial:
    """The dashboard labels an axis with its parameter's name, and knows no units."""
    shown = deepcopy(trial)
    shown.params, shown.distributions = {}, {}
    for name, reach in trial.distributions.items():
        assert isinstance(reach, FloatDistribution)
        title, factor = axes[name].title, axes[name].factor
        shown.params[title] = trial.params[name] / factor
        shown.distributions[title] = FloatDistribution(reach.low / factor, reach.high / factor)
    return shown


def _name_value(storage: BaseStorage, study: optuna.Study) -> None:
    """Optuna's own `set_metric_names` would also rename a column that labs' scripts read."""
    number = storage.get_study_id_from_name(study.study_name)
    names = [study.user_attrs.get("metric", "cost")]
    if storage.get_study_system_attrs(number).get(_VALUE_NAMES) != names:
        storage.set_study_system_attr(number, _VALUE_NAMES, names)


def annotate_database(storage: BaseStorage) -> None:
    """Turn the results that runs have left on their studies into notes."""
    for study in storage.get_all_studies():
        if {"run", "knobs"} <= study.user_attrs.keys():
            stored = optuna.load_study(study_name=study.study_name, storage=storage)
            _name_value(storage, stored)
            _annotate(stored, study.user_attrs.get(RESULT_ATTRIBUTE))


def _annotate(study: optuna.Study, result: dict[str, Any] | None) -> None:
    from optuna_dashboard import get_note, save_note

    old = get_note(study)
    if (new := with_note(old, note_on(result))) != old:
        save_note(study, new)


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, format: str, *args: Any) -> None:
        pass


class Dashboard:
    """Serves from entering its `with` block until leaving it."""

    def __init__(
        self, runs: Sequence[str] = (), storage: str | None = None, port: int | None = None
    ) -> None:
        try:
            from optuna_dashboard import wsgi
        except ImportError:
            raise missing_extra("The dashboard", "dashboard") from None
        if storage and runs:
            raise BadInput("--storage shows a whole database. Leave out the runs, or --storage.")
        self._source = _existing(storage) if storage else Mirror([find_run(run) for run in runs])
        self.refresh()
        self._server = _bind(port)
        self.storage = self._source.storage
        self._server.set_app(wsgi(self.storage))
        self.url = f"http://{HOST}:{self._server.server_port}/dashboard"

    def refresh(self) -> None:
        if isinstance(self._source, Mirror):
            self._source.refresh()
        else:
            with self._source.guarded():
                annotate_database(self._source.storage)

    def __enter__(self) -> Self:
        # About the parts of Optuna that the dashboard itself has chosen.
        warnings.filterwarnings("ignore", module="optuna_dashboard")
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def wait(self) -> None:
        """Keep up with running studies until SIGINT or SIGTERM."""
        pause_s = _REFRESH_S if isinstance(self._source, Mirror) else 10 * _REFRESH_S
        with contextlib.suppress(KeyboardInterrupt), signals.handling(signals.interrupt):
            while True:
                time.sleep(pause_s)
                try:
                    self.refresh()
                except TuneloopError as error:
                    _log.warning("%s", error)


def _existing(storage: str) -> Database:
    url = database_url(storage)
    # SQLite would make an empty database of a mistyped name.
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        raise BadInput(f"There is no database file {url.database}. Check the path.")
    return Database(storage)


def _bind(port: int | None) -> _Server:
    if port is None:
        with contextlib.suppress(OSError):
            return _Server((HOST, USUAL_PORT), _QuietHandler)
    try:
        return _Server((HOST, port or 0), _QuietHandler)
    except (OSError, OverflowError) as error:
        raise BadInput(f"Cannot listen on port {port} ({error}). Choose another --port.") from None
