"""A connection to a database, whose errors name the remedy and never the password."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ...common.addresses import database_file, scheme_of, shown, split_login, without_secrets
from ...common.errors import PlantwatchError
from ...common.messages import option
from ...common.wording import listing

if TYPE_CHECKING:
    from sqlalchemy import Connection, Engine, TextClause

PREFIX = "PLANTWATCH_SQL_"
# Seconds to wait for a database that does not answer, or is locked. More would look like a hang.
_TIMEOUT_SECONDS = 10
# A PostgreSQL connection whose other end has vanished is given up after about a minute. Without
# these settings a poll would wait for hours.
_POSTGRESQL = {"connect_timeout": _TIMEOUT_SECONDS, "keepalives_idle": 30}
_POSTGRESQL |= {"keepalives_interval": 10, "keepalives_count": 3, "tcp_user_timeout": 60_000}


class Database:
    """The database at a SQLAlchemy URL. Unless `writing`, nothing that it is asked is committed.

    Attributes:
        name: the URL without its login.
    """

    def __init__(self, address: str, writing: bool = False) -> None:
        self.name, self._address, self._writing = shown(address), address, writing
        self._file = database_file(address)
        bare, login = split_login(address)
        self._login = login.or_environment(PREFIX)
        self._engine = self._new_engine(bare)

    @contextmanager
    def connected(self, doing: str = "read") -> Iterator[Connection]:
        """Yield a connection in a transaction, which is committed if this database is `writing`."""
        from sqlalchemy.exc import SQLAlchemyError

        if self._file and not self._writing and not self._file.is_file():  # SQLite would make one
            raise PlantwatchError(
                f"Cannot read {self.name}: there is no file {self._file}. Three slashes come "
                "before the path, so an absolute one on Linux has four."
            )
        remedy = f"Check the address and that the server runs. A login may go in {PREFIX}USERNAME "
        remedy += f"and {PREFIX}PASSWORD."
        try:
            with self._engine.connect() as connection:
                remedy = (
                    "Check the table's columns." if self._writing else f"Check {option('query')}."
                )
                if not self._writing and self._file:
                    connection.exec_driver_sql("PRAGMA query_only = ON")
                elif not self._writing and connection.dialect.name == "postgresql":
                    connection.exec_driver_sql("SET TRANSACTION READ ONLY")
                yield connection
                if self._writing:
                    connection.commit()
        except SQLAlchemyError as error:
            said = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            cause = without_secrets(said, self._address, self._login).rstrip(".")
            raise PlantwatchError(f"Cannot {doing} {self.name}: {cause}. {remedy}") from None

    def statement(self, connection: Connection, query: str | None) -> TextClause:
        """Return the user's query. The name of a table alone stands for all its rows."""
        from sqlalchemy import inspect, text

        if not (query := (query or "").strip().rstrip("; \r\n")):
            found = inspect(connection)
            tables = listing([*found.get_table_names(), *found.get_view_names()]) or "no tables"
            example = option("query", "SELECT * FROM readings", quote='"')
            raise PlantwatchError(
                f"Say what to read from {self.name}, as in {example}. It has {tables}."
            )
        if re.fullmatch(r"[\w.]+", query):
            query = f"SELECT * FROM {query}"
        # A colon would start a parameter, and a comment at the end would swallow what follows.
        return text(query.replace(":", r"\:") + "\n")

    def close(self) -> None:
        self._engine.dispose()

    def _new_engine(self, bare: str) -> Engine:
        try:
            import sqlalchemy
        except ImportError:
            raise PlantwatchError(
                "Databases need the extra sql. Run: pip install sqlalchemy 'psycopg[binary]'"
            ) from None
        try:
            url = sqlalchemy.make_url(re.sub(r"^postgres(ql)?:", "postgresql+psycopg:", bare))
            settings: dict[str, Any] = {}
            if scheme_of(bare) == "sqlite":
                settings = {"timeout": _TIMEOUT_SECONDS}
            else:
                url = url.set(username=self._login.user, password=self._login.password)
            if "psycopg" in url.drivername:
                settings = {k: v for k, v in _POSTGRESQL.items() if k not in url.query}
            return sqlalchemy.create_engine(url, connect_args=settings, hide_parameters=True)
        except ImportError as error:
            raise PlantwatchError(
                f"{self.name} needs the driver {error.name or 'of its database'}. Install it with "
                "pip, or name another in the address, as in mysql+pymysql://."
            ) from None
        except (sqlalchemy.exc.SQLAlchemyError, ValueError):
            raise PlantwatchError(
                f"The address {self.name} is not understood. Write opc.tcp://HOST:PORT, or a "
                "database's URL such as sqlite:///plant.db or postgresql://HOST/DATABASE."
            ) from None
