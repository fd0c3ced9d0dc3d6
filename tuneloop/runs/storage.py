"""Optuna storage: the run's own journal and, if asked for, a copy in a lab's database."""

import contextlib
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import optuna
from filelock import FileLock
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from sqlalchemy.engine import URL, make_url
from sqlalchemy.exc import ArgumentError, OperationalError, SQLAlchemyError

from tuneloop import durable
from tuneloop.errors import BadInput, TuneloopError, missing_extra
from tuneloop.runs.records.results import TargetResult

JOURNAL_FILE = "studies.journal"
RESULT_ATTRIBUTE = "result"
_SCHEMA_TRIES = 6

optuna.logging.set_verbosity(optuna.logging.WARNING)


class _JournalLock:
    """Unlike Optuna's own lock, this one cannot be left stale."""

    def __init__(self, journal: Path) -> None:
        self._journal = journal
        self._lock = FileLock(journal.with_name(f".{journal.name}.lock"))
        self._mended = False

    def acquire(self) -> bool:
        self._lock.acquire()
        if not self._mended:
            # Optuna reads past a torn line, but appending to it would ruin the file.
            durable.cut_torn_line(self._journal)
            self._mended = True
        return True

    def release(self) -> None:
        self._lock.release()


def open_journal(run_folder: Path) -> JournalStorage:
    """The storage that holds all of a run's studies."""
    journal = run_folder.absolute() / JOURNAL_FILE
    lock: Any = _JournalLock(journal)
    return JournalStorage(JournalFileBackend(str(journal), lock_obj=lock))


def database_url(text: str) -> URL:
    """Parse `postgresql://...` or `sqlite:///...`, without ever quoting a password."""
    try:
        url = make_url(text.replace("postgres://", "postgresql://", 1))
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "sqlite"):
        raise BadInput("Give the storage as postgresql://user@host/database or sqlite:///file.db.")
    if "@" in (url.host or "") + (url.database or ""):
        raise BadInput("The storage URL has an '@' in its password. Write that as %40.")
    if url.drivername != "postgresql":
        return url
    try:
        import psycopg  # noqa: F401
    except ImportError:
        raise missing_extra("PostgreSQL", "postgresql") from None
    return url.set(drivername="postgresql+psycopg")


def without_password(text: str) -> str:
    """A database's address, safe to store and to print."""
    url = database_url(text)
    query = {key: value for key, value in url.query.items() if "password" not in key.lower()}
    return URL.create(
        url.get_backend_name(), url.username, None, url.host, url.port, url.database, query
    ).render_as_string()


def describe_database_fault(text: str, error: BaseException) -> str:
    """One line on what a database answered, free of the password."""
    cause = error.__cause__ or error
    message = str(getattr(cause, "orig", None) or cause).strip().partition("\n")[0]
    url = database_url(text)
    for secret in filter(None, (url.password, url.query.get("password"))):
        message = message.replace(str(secret), "***")
    return f"The database {without_password(text)} failed: {message}"


class Database:
    """A lab's shared Optuna storage."""

    def __init__(self, url: str) -> None:
        self._url = url
        self.address = without_password(url)
        with self.guarded(BadInput):
            self.storage = self._connect()

    def _connect(self) -> RDBStorage:
        url = database_url(self._url)
        timeout = {"timeout": 30} if url.get_backend_name() == "sqlite" else {"connect_timeout": 10}
        engine = {"pool_pre_ping": True, "connect_args": timeout}
        tries = 0
        while True:
            tries += 1
            try:
                return RDBStorage(url.render_as_string(hide_password=False), engine_kwargs=engine)
            except (
                SQLAlchemyError,
                RuntimeError,
                AssertionError,
                optuna.exceptions.OptunaError,
            ) as error:
                # Processes that find an empty database race to create its tables.
                unreachable = isinstance(error, OperationalError) and error.statement is None
                if unreachable or tries == _SCHEMA_TRIES:
                    raise SQLAlchemyError(str(getattr(error, "orig", error))) from None
                time.sleep(0.3 * tries)

    @contextlib.contextmanager
    def guarded(self, kind: type[TuneloopError] = TuneloopError) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
            fault = describe_database_fault(self._url, error)
            raise kind(f"{fault}. Check the server, the URL and the password.") from None


class TrialLog:
    """One Optuna study. Trials enter it finished, each in one write, so none is left running."""

    def __init__(
        self,
        journal: BaseStorage,
        name: str,
        attributes: Mapping[str, Any],
        *,
        maximize: bool,
        database: Database | None = None,
    ) -> None:
        self.study = _open_study(journal, name, attributes, maximize)
        self._database = database
        if database is not None:
            with database.guarded():
                # The stored attributes, since the run's folder may have been renamed since.
                shared_name = name_shared_copy(database.storage, name, self.study.user_attrs)
                self._copy = _open_study(database.storage, shared_name, attributes, maximize)
                copied = len(self._copy.get_trials(deepcopy=False))
                self._copy.add_trials(self.trials()[copied:])

    def trials(self) -> list[optuna.trial.FrozenTrial]:
        return self.study.get_trials(deepcopy=False)

    def add(self, trial: optuna.trial.FrozenTrial) -> None:
        self.study.add_trial(trial)
        if self._database is not None:
            with self._database.guarded():
                self._copy.add_trial(trial)


def title_study(name: str, attributes: Mapping[str, Any]) -> str:
    """A journal's `cz 0,1 (3.2, ID)` as people read it: `cz on pair 0,1, step 3, stage 2`."""
    subject, target = name.rpartition(" (")[0] or name, str(attributes.get("target", ""))
    if subject.endswith(f" {target}"):
        noun = {0: "qubit", 1: "pair"}.get(target.count(","), "qubits")
        subject = f"{subject.removesuffix(target)}on {noun} {target}"
    places = (f"{key} {attributes[key]}" for key in ("step", "stage") if attributes.get(key, 1) > 1)
    return ", ".join([subject, *places])


def name_shared_copy(storage: BaseStorage, name: str, attributes: Mapping[str, Any]) -> str:
    """A study's name in a lab's database, where the run's id keeps equally named runs apart."""
    with contextlib.suppress(KeyError):
        storage.get_study_id_from_name(name)
        return name  # The first release used the journal's name there too.
    run_id = name.rstrip(")").rpartition(" ")[2].lstrip("(")
    return f"{attributes.get('run', '')}: {title_study(name, attributes)} ({run_id})"


def _open_study(
    storage: BaseStorage, name: str, attributes: Mapping[str, Any], maximize: bool
) -> optuna.Study:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        study = optuna.create_study(
            storage=storage,
            study_name=name,
            direction="maximize" if maximize else "minimize",
            sampler=optuna.samplers.RandomSampler(),
            load_if_exists=True,
        )
    for key in sorted(attributes.keys() - study.user_attrs.keys()):
        study.set_user_attr(key, attributes[key])
    return study


def read_studies(run_folder: Path) -> list[optuna.Study]:
    """A run's studies, in the order of their creation."""
    if not (run_folder / JOURNAL_FILE).exists():
        return []
    journal = open_journal(run_folder)
    names = optuna.get_all_study_names(journal)
    return [optuna.load_study(study_name=name, storage=journal) for name in names]


def share_results(
    journal: JournalStorage, database: Database, results: Sequence[TargetResult], step: int
) -> None:
    """Leave a step's results on its studies in a lab's database, which has no run folders.

    Repeating it does no harm.
    """
    by_target = {result.target: result for result in results}
    shared = {"target", "outcome", "reason", "before", "after", "metric", "knobs"}
    for study in journal.get_all_studies():
        if study.user_attrs.get("step") == step and study.user_attrs["target"] in by_target:
            result = by_target[study.user_attrs["target"]].model_dump(mode="json", include=shared)
            with database.guarded():
                name = name_shared_copy(database.storage, study.study_name, study.user_attrs)
                copy = optuna.load_study(study_name=name, storage=database.storage)
                copy.set_user_attr(RESULT_ATTRIBUTE, result)
