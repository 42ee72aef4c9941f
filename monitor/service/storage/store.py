"""The one SQLite file that holds a site's rows, cases, events, actions, models and states."""

from __future__ import annotations

import queue
import re
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

from filelock import FileLock, Timeout

from ...common.errors import PlantwatchError
from .schema import APPLICATION, FORMAT, STEPS

Record = dict[str, Any]
# A statement with its parameters, or a function for a change that depends on what is stored.
Change = tuple[str, Sequence[Any]] | Callable[["Transaction"], object]

_BUSY_SECONDS = 10  # for which a connection waits for another
# Seconds for which the file is searched for damage at the start. That covers some gigabytes.
# Damage beyond is told of when it is met.
_CHECKING_SECONDS = 5
_KEPT_LOG_BYTES = 4_000_000  # of the -wal file, after a large transaction has made it grow
_RESTORE = 'Restore a backup, or name another store with store = "FILE".'
_DAMAGE = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB


class StoreError(PlantwatchError):
    """The store cannot be used, as when its disk is full. Nothing of a change was made."""


class Readable(Protocol):
    def read(self, query: str, *parameters: Any) -> list[Record]: ...


class Transaction:
    """What a change reads through this includes the changes before it."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def read(self, query: str, *parameters: Any) -> list[Record]:
        return _records(self._connection.execute(query, parameters))

    def run(self, statement: str, *parameters: Any) -> int:
        """Return the number of lines that were changed."""
        return self._connection.execute(statement, parameters).rowcount

    def insert(self, table: str, **cells: Any) -> int:
        """Return the id of the new line."""
        statement = f"INSERT INTO {table} ({', '.join(cells)}) VALUES (?{', ?' * (len(cells) - 1)})"
        return self._connection.execute(statement, [*cells.values()]).lastrowid or 0

    def update(self, table: str, line: int, /, **cells: Any) -> None:
        settings = ", ".join(f"{name} = ?" for name in cells)
        self.run(f"UPDATE {table} SET {settings} WHERE id = ?", *cells.values(), line)

    def apply(self, changes: Iterable[Change]) -> None:
        for change in changes:
            if callable(change):
                change(self)
            else:
                self._connection.execute(*change)


class Reader:
    """Reads a store, from any thread and beside the process that writes it.

    Attributes:
        damage: what was found to be damaged, if anything was.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.damage = path, ""
        self._idle = queue.SimpleQueue[sqlite3.Connection]()

    def read(self, query: str, *parameters: Any) -> list[Record]:
        try:
            try:
                connection = self._idle.get_nowait()
            except queue.Empty:
                connection = _connect(self.path)
            try:
                return _records(connection.execute(query, parameters))
            finally:
                self._idle.put(connection)
        except sqlite3.DatabaseError as error:
            raise self._failure(error, "read", "Check its disk.") from None

    def damaged(self, cause: object) -> StoreError:
        """Take note of damage, and return the error to raise."""
        self.damage = f"The store {self.path.name} is damaged: {cause}. {_RESTORE}"
        return StoreError(self.damage)

    def close(self) -> None:
        with suppress(queue.Empty):
            while True:
                self._idle.get_nowait().close()

    def _failure(self, error: sqlite3.DatabaseError, verb: str, remedy: str) -> StoreError:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
            return self.damaged(error)
        return StoreError(f"Cannot {verb} {self.path.name}: {error}. {remedy}")


class Store(Reader):
    """Any thread may read and write. Only one process may have it open.

    Attributes:
        identity: a random name that tells this store from others.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._writing = threading.Lock()
        self._lock = FileLock(f"{path.resolve()}.lock", thread_local=False)
        try:
            self._lock.acquire(timeout=2)  # a killed process takes a moment to let go
        except Timeout:
            raise PlantwatchError(
                f"Another service is using {path}. Stop it, or give this site a store of its own."
            ) from None
        try:
            if not path.exists():
                _create(path)
            check_store(path)
            self._writer = _connect(path)
            self._writer.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "
                f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}"
            )
            _bring_up_to_date(self._writer)
            (self.identity,) = self._writer.execute("SELECT identity FROM site").fetchone()
        except (sqlite3.Error, OSError) as error:
            self._lock.release()
            raise _cannot_open(path, error) from None
        except BaseException:
            self._lock.release()
            raise

    def write(self, changes: Iterable[Change]) -> None:
        """Make all the changes, or none. They are on the disk when this returns."""
        with self.transaction() as transaction:
            transaction.apply(changes)

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        with self._writing:
            try:
                with self._writer:
                    self._writer.execute("BEGIN IMMEDIATE")
                    yield Transaction(self._writer)
            except sqlite3.DatabaseError as error:
                remedy = "Free some space on its disk. New rows wait at their sources meanwhile."
                raise self._failure(error, "write to", remedy) from None

    def close(self) -> None:
        super().close()
        with self._writing:
            self._writer.close()
        self._lock.release()


def check_store(path: Path) -> None:
    """Refuse a file that is not a sound store. This changes nothing in it, and adds no file."""
    if not path.stat().st_size:
        raise _cannot_open(path, "it is empty, so all that it held is lost")
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    address = re.sub("^file://(?!/)", "file:////", path.resolve().as_uri())  # for a Windows share
    try:
        with closing(
            sqlite3.connect(f"{address}?{mode}", timeout=_BUSY_SECONDS, uri=True)
        ) as connection:
            (kind,), (version,) = (
                connection.execute(f"PRAGMA {name}").fetchone()
                for name in ("application_id", "user_version")
            )
            if version > FORMAT:
                raise _cannot_open(path, f"it has format {version}, which needs a later plantwatch")
            if kind != APPLICATION:
                raise _cannot_open(path, "it is some other database")
            deadline = time.monotonic() + _CHECKING_SECONDS
            connection.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)
            if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise _cannot_open(path, "it is damaged")
    except sqlite3.Error as error:
        if (code := error.sqlite_errorcode & 0xFF) != sqlite3.SQLITE_INTERRUPT:
            raise _cannot_open(
                path, f"it is damaged ({error})" if code in _DAMAGE else error
            ) from None


def back_up(store: Path, copy: Path) -> None:
    """Write a whole copy of a store, which a service may be using."""
    if not store.is_file():
        raise PlantwatchError(f"There is no store {store} yet. Start the service first.")
    check_store(store)  # or a good copy might be replaced by a bad one
    try:
        with TemporaryDirectory(".part", ".", copy.parent) as folder:
            with closing(_connect(store)) as source:
                source.execute("VACUUM INTO ?", (str(Path(folder, "copy")),))
            Path(folder, "copy").replace(copy)
    except sqlite3.Error as error:
        raise PlantwatchError(f"Cannot copy {store} to {copy}: {error}. Check the disk.") from None


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(
        path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
    )


def _records(cursor: sqlite3.Cursor) -> list[Record]:
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, line, strict=True)) for line in cursor.fetchall()]


def _create(path: Path) -> None:
    """Put a whole store in place, so that a kill never leaves an empty one."""
    with TemporaryDirectory(".part", ".", path.parent) as folder:
        with closing(_connect(new := Path(folder, "store"))) as connection:
            connection.execute(f"PRAGMA application_id = {APPLICATION}")
            _bring_up_to_date(connection)
        for end in ("-wal", "-shm"):  # those of a store that was deleted would damage this one
            Path(f"{path}{end}").unlink(missing_ok=True)
        new.replace(path)


def _bring_up_to_date(connection: sqlite3.Connection) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if steps := "".join(STEPS[version:]):
        connection.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT")


def _cannot_open(path: Path, cause: object) -> PlantwatchError:
    return PlantwatchError(
        f"Cannot open the store {path}: {cause}. Check the file and its disk. {_RESTORE}"
    )
