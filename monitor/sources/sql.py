"""The new rows of a query, as lines of CSV."""

from __future__ import annotations

import csv
import io
import re
import time
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from ..common.errors import PlantwatchError
from ..common.messages import Message, option
from ..common.wording import count, listing
from ..tables.cells.words import is_time_name
from ..tables.servers.sql_connection import Database
from ..tables.servers.sql_reading import checked_names
from ..tables.servers.transfer import as_text
from .line_sources import POLL, Outage, Report

if TYPE_CHECKING:
    from sqlalchemy import Connection

# How the lines are written, whatever the exports were like that the model was trained on.
DIALECT = {"separator": ",", "decimal": ".", "thousands": "none"}
# The latest times that are looked at again in each poll, to find rows that came out of turn.
_TIMES_LOOKED_BACK = 100
# New times that are asked for at once, and rows that are fetched. They bound a poll's memory.
_MOST_TIMES = 2000
_MOST_ROWS = 20_000
_KINDS: dict[str, Any] = {"datetime": datetime.fromisoformat, "date": date.fromisoformat}
_KINDS |= {"Decimal": Decimal, "int": int, "float": float, "str": str}


class Poll:
    """A source of lines. A row is handed on once it has been there for `late` seconds.

    Until then, rows of earlier times may still come and take their place before it.
    """

    def __init__(
        self,
        address: str,
        query: str | None,
        time_column: Sequence[str],
        report: Report,
        *,
        every: float,
        late: float,
        patient: bool,
    ) -> None:
        self._database, self._query, self._given = Database(address), query, time_column
        self._report, self._every, self._late = report, every, late
        self.outage = Outage(self._database.name, report, patient)
        self._names: list[str] = []
        self._header: list[bytes] = []
        self._handed: dict[Any, int] = {}  # the rows of the latest times, in the database's order
        self._first_seen: dict[Any, float] = {}
        self._due = 0.0

    @property
    def position(self) -> dict[str, Any]:
        return {"times": [[type(t).__name__, as_text(t), n] for t, n in self._handed.items()]}

    @property
    def holds_rows(self) -> bool:
        """Whether rows wait out `late`, so that the source is not idle."""
        return bool(self._first_seen) and not self.outage.cause

    def resume(self, position: Any) -> None:
        if isinstance(position, dict) and "times" in position:
            self._handed = {_KINDS[kind](text): rows for kind, text, rows in position["times"]}

    def read(self) -> list[bytes]:
        if (wait := self._due - time.monotonic()) > 0:
            time.sleep(min(wait, POLL))
        else:
            self._due = time.monotonic() + max(self._every, POLL)
            with self.outage.tolerated(), self._database.connected() as connection:
                return self._poll(connection)
            self._due = time.monotonic() + max(self._every, self.outage.pause)
        return []

    def done(self) -> None:
        """The position is all there is to keep."""

    def close(self) -> None:
        self._database.close()

    def _poll(self, connection: Connection) -> list[bytes]:
        import sqlalchemy as sa

        query = sa.text(f"({self._database.statement(connection, self._query).text}) q")
        everything = sa.select(sa.text("*")).select_from(query)
        if not self._names:
            self._look_at(connection, everything)
        moment: Any = sa.column(self._time)
        counting = sa.select(moment, sa.func.count()).select_from(query).where(moment.is_not(None))
        if len(self._handed) >= _TIMES_LOOKED_BACK:
            counting = counting.where(moment >= _bound(next(iter(self._handed))))
        most = _MOST_TIMES + len(self._handed)
        found = connection.execute(counting.group_by(moment).order_by(moment).limit(most))
        counts = {self._checked(each): rows for each, rows in found}
        added = sum(max(0, rows - self._handed.get(each, rows)) for each, rows in counts.items())
        rows, ripe = [], self._ripe(counts, is_cut=len(counts) == most)
        if ripe:
            between = moment.between(_bound(next(iter(ripe))), _bound(next(reversed(ripe))))
            result = connection.execute(everything.where(between).order_by(moment))
            names, place = list(result.keys()), list(result.keys()).index(self._time)
            rows = [row for row in result if row[place] in ripe]
            for row in rows:
                ripe[row[place]] += 1
            if names != self._names:
                self._names, self._header = checked_names(names), _lines([names])
            self._due = 0.0
        if added:
            text = (
                f"Skipped {count(added, 'row')} that came after others of their time were scored. "
                f"Give a longer {option('late')}."
            )
            self._report(Message("late_rows", text, rows=added))
        handed = [(t, ripe.get(t, n)) for t, n in counts.items() if t in ripe or t in self._handed]
        self._handed = dict(handed[-_TIMES_LOOKED_BACK:]) if handed else self._handed
        self._first_seen = {t: at for t, at in self._first_seen.items() if t not in ripe}
        if not rows:
            return []
        header, self._header = self._header, []
        return header + _lines(rows)

    def _ripe(self, counts: dict[Any, int], is_cut: bool) -> dict[Any, int]:
        """Return the new times to hand on, in order. Far behind the newest, none needs to wait."""
        now = time.monotonic()
        new = [each for each in counts if each not in self._handed]
        self._first_seen = {each: self._first_seen.get(each, now) for each in new}
        waited = [n for n, each in enumerate(new, 1) if self._first_seen[each] + self._late <= now]
        ripe, rows = {}, 0
        for each in new[: max([len(new) // 2 * is_cut, *waited])]:
            ripe[each] = 0
            if (rows := rows + counts[each]) >= _MOST_ROWS:
                break
        return ripe

    def _look_at(self, connection: Connection, everything: Any) -> None:
        """Find the column of times."""
        import sqlalchemy as sa

        result = connection.execute(everything.limit(1))
        names, first = checked_names(list(result.keys())), result.first() or ()
        typed = [name for name, cell in zip(names, first, strict=False) if isinstance(cell, date)]
        given = [name for name in names if name.casefold() in map(str.casefold, self._given)]
        found = given if self._given else typed[:1] or list(filter(is_time_name, names))[:1]
        if len(found) != 1:
            raise PlantwatchError(
                f"To poll {self._database.name}, one column must hold the rows' times. Give "
                f"{option('time_column')}, from {listing(names)}."
            )
        self._time = found[0]
        if connection.execute(everything.where(sa.column(self._time).is_(None)).limit(1)).first():
            text = f"Rows that have no {self._time} are left out."
            self._report(Message("rows_without_time", text))
        self._names, self._header = names, _lines([names])

    def _checked(self, moment: Any) -> Any:
        sorts = not isinstance(moment, str) or re.match(r"\d{4}[-/.]?\d\d[-/.]?\d\d", moment)
        if not sorts or type(moment).__name__ not in _KINDS:
            raise PlantwatchError(
                f"{self._time} holds {moment!r}, by which rows cannot be put in order of time. In "
                "the query, turn it into a timestamp, or into text such as 2025-03-17 10:50:00."
            )
        return moment


def _bound(value: Any) -> Any:
    """Return a parameter that reaches the driver as it came from it."""
    import sqlalchemy as sa

    return sa.bindparam(None, value, type_=sa.types.NullType())


def _lines(rows: Sequence[Sequence[Any]]) -> list[bytes]:
    text = io.StringIO()
    cells = ([re.sub(r"[\r\n]", " ", as_text(cell) or "") for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue().encode(errors="replace").split(b"\n")[:-1]
