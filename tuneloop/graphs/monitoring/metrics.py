"""The table of monitored values, in SQLite or PostgreSQL."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import sqlalchemy as sql
from pydantic import BaseModel
from sqlalchemy.exc import SQLAlchemyError

from tuneloop.device.platform_folder import data_home
from tuneloop.errors import BadInput, TuneloopError
from tuneloop.runs.storage import database_url, describe_database_fault, without_password

METRICS_VERSION = 1
COMMIT = "commit"
"""The metric whose value is a commit's number."""
FAILED = "failed"

TABLE = sql.Table(
    "tuneloop_metrics",
    sql.MetaData(),
    sql.Column("time", sql.Double, nullable=False),
    sql.Column("platform", sql.Text, nullable=False),
    sql.Column("target", sql.Text, nullable=False),
    sql.Column("metric", sql.Text, nullable=False),
    sql.Column("value", sql.Double, nullable=False),
    sql.Column("stderr", sql.Double),
    sql.Column("unit", sql.Text, nullable=False),
    sql.Column("note", sql.Text, nullable=False),
    sql.Column("run", sql.Text, nullable=False),
    sql.Column("simulated", sql.Boolean, nullable=False),
    sql.Column("version", sql.Integer, nullable=False, default=METRICS_VERSION),
    sql.Index("tuneloop_metrics_series", "platform", "metric", "target", "time"),
)


class MetricRow(BaseModel, frozen=True):
    time: float
    """Unix time in s."""
    platform: str
    target: str
    metric: str
    value: float
    stderr: float | None = None
    unit: str = ""
    note: str = ""
    run: str
    simulated: bool


class Metrics:
    """A database that holds the table. No connection stays open between calls."""

    def __init__(self, url: str | None) -> None:
        self._url = url or f"sqlite:///{data_home() / 'metrics.db'}"
        parsed = database_url(self._url)
        self._file = None
        if parsed.get_backend_name() == "sqlite":
            if parsed.database in (None, "", ":memory:"):
                raise BadInput("The metrics need a file. Give it as sqlite:///metrics.db.")
            # The default path may hold characters that mean something in a URL.
            self._file = (
                Path(parsed.database or "").absolute() if url else data_home() / "metrics.db"
            )
            parsed = parsed.set(database=str(self._file), query={})
        self.address = str(self._file) if self._file else without_password(self._url)
        timeout = {"timeout": 30} if self._file else {"connect_timeout": 10}
        self._engine = sql.create_engine(parsed, poolclass=sql.NullPool, connect_args=timeout)

    def prepare(self) -> None:
        """Make the table if it is missing. Raises `BadInput` if the database is of no use."""
        if self._file is not None and self._file.parent == data_home():
            data_home().mkdir(parents=True, exist_ok=True)
        # Monitors that find an empty database race to create the table; the loser finds it.
        with contextlib.suppress(SQLAlchemyError), self._engine.begin() as connection:
            TABLE.create(connection, checkfirst=True)
        with self._connected(BadInput) as connection:
            TABLE.create(connection, checkfirst=True)
            newest = connection.scalar(sql.select(sql.func.max(TABLE.c.version)))
        if (newest or 0) > METRICS_VERSION:
            raise BadInput(f"{self.address} was written by a newer tuneloop. Upgrade to use it.")

    def add(self, rows: Sequence[MetricRow]) -> None:
        if rows:
            with self._connected() as connection:
                connection.execute(TABLE.insert(), [row.model_dump() for row in rows])

    def latest(
        self, platform: str, metric: str, target: str, count: int
    ) -> list[tuple[float, float, float | None]]:
        """The last `count` of (time, value, stderr), oldest first."""
        chosen = (TABLE.c.platform == platform, TABLE.c.metric == metric, TABLE.c.target == target)
        query = sql.select(TABLE.c.time, TABLE.c.value, TABLE.c.stderr).where(*chosen)
        with self._connected() as connection:
            found = connection.execute(query.order_by(TABLE.c.time.desc()).limit(count)).all()
        return [(time, value, stderr) for time, value, stderr in reversed(found)]

    def last_time(self, platform: str, targets: Sequence[str]) -> float | None:
        chosen = (TABLE.c.platform == platform, TABLE.c.target.in_(targets))
        query = sql.select(sql.func.max(TABLE.c.time)).where(*chosen)
        with self._connected() as connection:
            found: float | None = connection.scalar(query)
        return found

    @contextlib.contextmanager
    def _connected(self, kind: type[TuneloopError] = TuneloopError) -> Iterator[sql.Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except SQLAlchemyError as error:
            fault = describe_database_fault(self._url, error)
            raise kind(f"{fault}. Check the server, the URL and the password.") from None
