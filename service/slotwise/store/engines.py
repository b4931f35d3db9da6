"""From a URL to an engine that commits durably and never waits for long."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError
from sqlalchemy.pool import StaticPool

from slotwise.errors import InvalidInput

_DRIVERS = {
    "sqlite": "sqlite",
    "sqlite+pysqlite": "sqlite",
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "postgresql+psycopg": "postgresql+psycopg",
}
_EXPECTED = "store: expected a URL such as sqlite:///slotwise.db or postgresql://user:password@host/database"
_SQLITE_BUSY_S = 1.0
# A server that vanishes without closing its connections is given up after about five seconds.
_TCP = {"connect_timeout": 3, "tcp_user_timeout": 5000, "keepalives_idle": 3, "keepalives_interval": 1}


def parse_url(text: str) -> URL:
    """No refusal repeats the text, since a password may be anywhere in a malformed URL."""
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InvalidInput(_EXPECTED) from None
    if url.drivername not in _DRIVERS:
        raise InvalidInput(_EXPECTED)
    url = url.set(drivername=_DRIVERS[url.drivername])
    if is_postgres(url) and text.partition("?")[0].count("@") > 1:
        raise InvalidInput("store: write an @ in the user name or the password as %40")
    if not is_postgres(url) and (url.host or url.username or url.query):
        raise InvalidInput(
            "store: expected sqlite:///relative/path or sqlite:////absolute/path, with no options"
        )
    return url


def is_postgres(url: URL) -> bool:
    return url.drivername != "sqlite"


def is_in_memory(url: URL) -> bool:
    return not is_postgres(url) and url.database in (None, "", ":memory:")


def describe(url: URL) -> str:
    """The store's name in messages and logs: no user, password or option."""
    if not is_postgres(url):
        return url.database or "in memory"
    return URL.create("postgresql", host=url.host, port=url.port, database=url.database).render_as_string()


def memory_engine() -> Engine:
    return create_engine("sqlite://", poolclass=StaticPool, connect_args={"check_same_thread": False})


def sqlite_engine(url: URL) -> Engine:
    # With no isolation level the driver begins no transaction itself, as it would too late and not for DDL.
    options = {"timeout": _SQLITE_BUSY_S, "isolation_level": None}
    engine = create_engine(url, connect_args=options, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def make_durable(driver: sqlite3.Connection, _: object) -> None:
        driver.execute("PRAGMA journal_mode = WAL")
        driver.execute("PRAGMA synchronous = FULL")
        driver.execute("PRAGMA fullfsync = ON")  # On macOS a plain fsync stops at the drive's cache.

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        reads = connection.get_execution_options().get("only_reads")
        connection.exec_driver_sql("BEGIN" if reads else "BEGIN IMMEDIATE")

    return engine


def postgres_engine(url: URL, connections: int, timeout_s: float) -> Engine:
    # Under the encoding of a SQL_ASCII database, the driver would give bytes for text.
    defaults = {"application_name": "slotwise", "client_encoding": "utf8", **_TCP}
    try:
        engine = create_engine(
            url,
            connect_args={name: value for name, value in defaults.items() if name not in url.query},
            isolation_level="READ COMMITTED",
            pool_size=connections,
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError:
        raise InvalidInput("store: PostgreSQL needs the extra: pip install 'slotwise[postgres]'") from None

    @event.listens_for(engine, "connect")
    def bound_waits(driver: Any, _: object) -> None:
        """A replica that freezes inside a transaction must not keep its row locks."""
        for name in ("lock_timeout", "idle_in_transaction_session_timeout"):
            driver.execute("SELECT set_config(%s, %s, false)", (name, str(round(timeout_s * 1000))))
        driver.commit()

    return engine


def lock_file(url: URL) -> closing[sqlite3.Connection]:
    """Keep other services off a SQLite file until the lock is closed or this process ends, however it ends.

    The lock is an open transaction on an empty database beside the file, which works wherever SQLite does.
    """
    path = Path(url.database or "").resolve()
    if path.is_dir() or not path.parent.is_dir():
        raise InvalidInput(f"store: expected a file in a folder that exists, got {path}")
    lock = sqlite3.connect(f"{path}-lock", _SQLITE_BUSY_S, isolation_level=None, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise InvalidInput(
            f"store: another service is using {path}. Give each its own --store, or share PostgreSQL"
        ) from None
    return closing(lock)
