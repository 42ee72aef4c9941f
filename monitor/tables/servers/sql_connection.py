"""A connection to a database, whose errors name the remedy and never the password."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from importlib import import_module
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl, unquote

from ...common.addresses import database_file, scheme_of, shown, split_login, without_secrets
from ...common.errors import PlantwatchError
from ...common.messages import option

if TYPE_CHECKING:
    from sqlalchemy import Connection, Engine

PREFIX = "PLANTWATCH_SQL_"
PLAIN_SCHEMES = ("odbc", "dbapi")
# Seconds to wait for a database that does not answer. More would look like a hang.
_CONNECT_SECONDS = 10
# Seconds that a statement may take: in a watch, and to read or write a history.
_POLLING_SECONDS, _HISTORY_SECONDS = 20, 600
# A PostgreSQL connection whose other end has vanished is given up after about a minute. Without
# these settings a poll would wait for hours.
_POSTGRESQL = {"connect_timeout": _CONNECT_SECONDS, "keepalives_idle": 30}
_POSTGRESQL |= {"keepalives_interval": 10, "keepalives_count": 3, "tcp_user_timeout": 60_000}
_CONNECTING = f"Check the address and that the server runs. A login may go in {PREFIX}USERNAME "
_CONNECTING += f"and {PREFIX}PASSWORD."


def open_database(address: str, polling: bool = False) -> Database | PlainDatabase:
    kind = PlainDatabase if scheme_of(address) in PLAIN_SCHEMES else Database
    return kind(address, polling=polling)


class _Base:
    """The database at an address.

    Attributes:
        name: the address without its login.
        seconds: the longest that a statement may take.
    """

    def __init__(self, address: str, polling: bool) -> None:
        self.name, self._address = shown(address), address
        self._bare, login = split_login(address)
        self._login = login.or_environment(PREFIX)
        given = os.environ.get(PREFIX + "TIMEOUT", "")
        if given and not (re.fullmatch(r"\d{1,6}(\.\d+)?", given) and float(given)):
            raise PlantwatchError(f"{PREFIX}TIMEOUT cannot be {given}. Give seconds, such as 60.")
        self.seconds = float(given or (_POLLING_SECONDS if polling else _HISTORY_SECONDS))

    def failure(self, doing: str, error: object, remedy: str) -> PlantwatchError:
        said = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
        cause = without_secrets(said, self._address, self._login).rstrip(".")
        if remedy != _CONNECTING and re.search(
            r"time ?out|timed out|locked|no answer", cause, re.I
        ):
            remedy = f"A table may be locked, or lack an index. {PREFIX}TIMEOUT sets the seconds."
        return PlantwatchError(f"Cannot {doing} {self.name}: {cause}. {remedy}")


class Database(_Base):
    """The database at a SQLAlchemy URL. Unless `writing`, nothing that it is asked is committed."""

    def __init__(self, address: str, writing: bool = False, polling: bool = False) -> None:
        super().__init__(address, polling)
        if scheme_of(address) in PLAIN_SCHEMES:
            raise PlantwatchError(f"{self.name} can only be read. Write to a SQLAlchemy URL.")
        self._writing, self._file = writing, database_file(address)
        self._engine = self._new_engine()
        self.dialect = self._engine.dialect

    @contextmanager
    def connected(self, doing: str = "read") -> Iterator[Connection]:
        """Yield a connection in a transaction, which is committed if this database is `writing`."""
        from sqlalchemy.exc import SQLAlchemyError

        if self._file and not self._writing and not self._file.is_file():  # SQLite would make one
            raise PlantwatchError(
                f"Cannot read {self.name}: there is no file {self._file}. Three slashes come "
                "before the path, so an absolute one on Linux has four."
            )
        remedy = _CONNECTING
        try:
            with self._engine.connect() as connection:
                remedy = (
                    "Check the table's columns." if self._writing else f"Check {option('query')}."
                )
                self._prepare(connection)
                yield connection
                if self._writing:
                    connection.commit()
        except SQLAlchemyError as error:
            raise self.failure(doing, error, remedy) from None

    @contextmanager
    def result(self, sql: str, values: dict[str, Any]) -> Iterator[tuple[list[str], Any]]:
        """Yield the columns of a statement with such parameters as ``:since``, and its cursor."""
        from sqlalchemy import bindparam, text, types

        # Any other colon would start a parameter. The values reach the driver as they came from it.
        parts, values = split_parameters(sql, values), _for_driver(values, self.dialect.name)
        escaped = "".join(
            f" :{p} " if n % 2 else p.replace(":", r"\:") for n, p in enumerate(parts)
        )
        bound = (bindparam(name, values[name], types.NullType()) for name in set(parts[1::2]))
        streamed = {"stream_results": True}
        with (
            self.connected() as connection,
            connection.execute(
                text(escaped).bindparams(*bound), None, execution_options=streamed
            ) as result,
        ):
            yield list(result.keys()), result

    def quoted(self, name: str) -> str:
        return str(self.dialect.identifier_preparer.quote(name)).replace("%%", "%")

    def one_row(self, offset: int) -> str | None:
        """Return what follows ORDER BY to get a single row, if that is known of this database."""
        if self.dialect.name in ("mssql", "oracle"):
            return f"OFFSET {offset} ROWS FETCH NEXT 1 ROWS ONLY"
        is_known = self.dialect.name in ("sqlite", "postgresql", "mysql", "mariadb", "duckdb")
        return f"LIMIT 1 OFFSET {offset}" if is_known else None

    def tables(self) -> list[str]:
        from sqlalchemy import inspect

        with self.connected() as connection:
            return [*inspect(connection).get_table_names(), *inspect(connection).get_view_names()]

    def close(self) -> None:
        self._engine.dispose()

    def _prepare(self, connection: Connection) -> None:
        """Keep a query from writing, and have the server end a statement that takes too long."""
        kind, own = self.dialect.name, connection.connection.driver_connection
        if self._file and not self._writing:
            connection.exec_driver_sql("PRAGMA query_only = ON")
        if kind in ("postgresql", "mysql", "mariadb") and not self._writing:
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        if kind == "postgresql":
            connection.exec_driver_sql(f"SET LOCAL statement_timeout = {self.seconds * 1000:.0f}")
            if self.dialect.driver == "psycopg":
                _tolerate_infinity(own)
        elif kind in ("mysql", "mariadb"):
            connection.exec_driver_sql(f"SET lock_wait_timeout = {max(1, self.seconds):.0f}")
        _limit_time(own, self.seconds)

    def _new_engine(self) -> Engine:
        try:
            import sqlalchemy
        except ImportError:
            raise PlantwatchError(
                'Databases need the extra sql. Run: pip install sqlalchemy "psycopg[binary]"'
            ) from None
        try:
            bare = re.sub(r"^postgres(ql)?:", "postgresql+psycopg:", self._bare)
            url = sqlalchemy.make_url(re.sub(r"^(mysql|mariadb):", r"\1+pymysql:", bare))
            settings: dict[str, Any] = {}
            if scheme_of(bare) == "sqlite":
                settings = {"timeout": min(self.seconds, _CONNECT_SECONDS)}
            else:
                url = url.set(username=self._login.user, password=self._login.password)
            if "psycopg" in url.drivername:
                settings = _POSTGRESQL
            elif "pymysql" in url.drivername:
                settings = dict.fromkeys(["read_timeout", "write_timeout"], self.seconds + 1)
            settings = {key: value for key, value in settings.items() if key not in url.query}
            return sqlalchemy.create_engine(url, connect_args=settings, hide_parameters=True)
        except ImportError as error:
            raise PlantwatchError(
                f"{self.name} needs the driver {error.name or 'of its database'}. Install it with "
                "pip, or name another in the address, as in mysql+pymysql://."
            ) from None
        except (sqlalchemy.exc.SQLAlchemyError, ValueError):
            raise PlantwatchError(
                f"The address {self.name} is not understood. Write opc.tcp://HOST:PORT, "
                "odbc://DSN, or a URL such as sqlite:///plant.db or postgresql://HOST/DATABASE. "
                "Any other kind needs its package to be installed."
            ) from None


class PlainDatabase(_Base):
    """``odbc://DSN`` or ``dbapi+MODULE://TARGET``, asked with no SQL that is a dialect's own."""

    def __init__(self, address: str, polling: bool = False) -> None:
        super().__init__(address, polling)
        scheme, _, rest = self._bare.partition("://")
        name, self._connection = scheme.partition("+")[2] or "pyodbc", None
        try:
            self._driver = import_module(name)
            self._mark = _MARKS[self._driver.paramstyle]
        except (ImportError, AttributeError, KeyError) as error:
            raise PlantwatchError(
                f"{self.name} needs the DB-API driver {name}, which does not load: {error}. "
                "Install it with pip. On Linux, pyodbc needs unixODBC too."
            ) from None
        target, _, settings = (rest, "", "") if re.match(r"\w+=", rest) else rest.partition("?")
        self._target, self._settings = unquote(target), dict(parse_qsl(settings))
        keys = ("UID", "PWD") if name == "pyodbc" else ("user", "password")
        self._settings |= {k: value for k, value in zip(keys, self._login, strict=True) if value}
        if name == "pyodbc":
            first = target if "=" in target else self._target and f"DSN={self._target}"
            pairs = (f"{key}={_braced(value)}" for key, value in self._settings.items())
            self._target = ";".join(filter(None, [first, *pairs]))
            self._settings = {"timeout": _CONNECT_SECONDS, "autocommit": False}  # type: ignore[dict-item]

    @contextmanager
    def result(self, sql: str, values: dict[str, Any]) -> Iterator[tuple[list[str], Any]]:
        parts, remedy = split_parameters(sql, values), _CONNECTING
        names, values = parts[1::2], _for_driver(values, self._driver.__name__)
        if names and self._mark == "%s":
            parts = [part.replace("%", "%%") for part in parts]
        parts[1::2] = [self._mark.format(n) for n in range(1, len(names) + 1)]
        given: Any = [values[name] for name in names]
        given = {f"p{n}": v for n, v in enumerate(given, 1)} if self._mark == ":p{}" else given
        try:
            if self._connection is None:
                self._connection = self._driver.connect(self._target, **self._settings)
                _limit_time(self._connection, self.seconds)
            remedy, cursor = f"Check {option('query')}.", self._connection.cursor()
            cursor.execute("".join(parts), *[given] * bool(names))
            yield [each[0] for each in cursor.description or ()], cursor
            cursor.close()
        except (self._driver.Error, TypeError) as error:
            raise self.failure("read", error, remedy) from None
        finally:
            if self._connection is not None:
                with suppress(Exception):  # a historian may have no transactions
                    self._connection.rollback()

    def quoted(self, name: str) -> str:
        is_plain = re.fullmatch(r"[a-z_][a-z_\d]*|[A-Z_][A-Z_\d]*", name)
        return name if is_plain else '"' + name.replace('"', '""') + '"'

    def one_row(self, offset: int) -> None:
        return None

    def tables(self) -> list[str]:
        return []

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(self._driver.Error):
                connection.close()


_MARKS = {"qmark": "?", "format": "%s", "pyformat": "%s", "numeric": ":{}", "named": ":p{}"}
_NOT_CODE = r"""'(?:[^']|'')*'|"[^"]*"|--[^\n]*|/\*.*?\*/"""


def split_parameters(sql: str, names: Any) -> list[str]:
    """Return the text between parameters such as ``:since``, and their names, in turn."""
    parts, end = [], 0
    for match in re.finditer(rf"{_NOT_CODE}|(?<![:\w]):(\w+)", sql, re.DOTALL):
        if match[1] in names:
            parts += [sql[end : match.start()], match[1]]
            end = match.end()
    return [*parts, sql[end:]]


def _for_driver(values: dict[str, Any], driver: str) -> dict[str, Any]:
    """Return a statement's values. SQLite keeps times as text, and Python will stop converting."""
    if not driver.startswith("sqlite"):
        return values
    return {k: v.isoformat(" ") if isinstance(v, datetime) else v for k, v in values.items()}


def _braced(value: str) -> str:
    """Return a value as it must stand in an ODBC connection string."""
    return "{" + value.replace("}", "}}") + "}" if re.search(r"[;{}]|^ | $", value) else value


def _limit_time(connection: Any, seconds: float) -> None:
    """Set the limit that pyodbc, or Oracle's driver, has on a connection."""
    if type(connection).__module__ == "pyodbc":
        with suppress(Exception):  # not every ODBC driver has one
            connection.timeout = max(1, round(seconds))
    elif hasattr(connection, "call_timeout"):
        connection.call_timeout = round(seconds * 1000)


def _tolerate_infinity(connection: Any) -> None:
    """Have psycopg give a time that Python cannot hold as text, and not refuse the whole answer."""
    from psycopg import DataError
    from psycopg.types import datetime as loaders

    def tolerant(base: Any) -> type:
        def load(self: Any, data: Any) -> Any:
            try:
                return base.load(self, data)
            except DataError:
                return "infinity"

        return type(base.__name__, (base,), {"load": load})

    if not getattr(connection, "tolerates_infinity", False):
        connection.tolerates_infinity = True
        for name in ("Timestamp", "Timestamptz", "Date"):
            loader = tolerant(getattr(loaders, f"{name}Loader"))
            connection.adapters.register_loader(name.lower(), loader)
