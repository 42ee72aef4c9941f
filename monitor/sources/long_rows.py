"""Long rows as they arrive: they are aligned, and their cells read as those of a wide row are."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from ..common.errors import PlantwatchError
from ..common.messages import Message, option
from ..common.wording import listing
from ..tables.context import Undecided
from ..tables.options import ABOUT_READINGS, check_options, microseconds
from ..tables.pipeline import read_file
from ..tables.table import Table
from .aligner import Aligner, Reading, Row
from .expected import Expected
from .formats import NOT_LIVE, Format, Unreadable, malformed
from .line_sources import Report
from .long_lines import (
    EPOCH_TIME,
    Columns,
    Sent,
    columns_of_header,
    columns_of_row,
    parsed_json,
    readings_in,
)
from .objects import time_of

# Seconds for which a row waits for its last readings. A scan and a broker take far less.
LATE_SECONDS = 5.0
# Readings of other tags after which it is reported that none is of a tag that is watched.
_MANY_OTHERS = 1000
_ABOUT_TIMES = ("timezone", "date_order", "time_format")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class LongRows:
    """Takes over the lines of a watch once one of them shows that they are long.

    Attributes:
        is_long: whether one has.
    """

    def __init__(
        self, expected: Expected, given: Mapping[str, Any], step: float | None, late: float
    ) -> None:
        remembered = check_options(expected.remembered)
        self._expected, self._given, self._options = expected, given, {**remembered, **given}
        self._names = list(dict.fromkeys([*expected.tags, *expected.labels]))
        self._places = {name.casefold(): n for n, name in enumerate(self._names)}
        self._places |= {name: n for n, name in enumerate(self._names)}
        own, hold = self._options.get("time_step"), self._options.get("max_hold")
        self.aligner = Aligner(
            len(self._names),
            [self._places[tag] for tag in expected.needed],
            microseconds(own) if own else round((step or 0) * 1e6),
            bool(own),
            microseconds(hold) if hold else None,
            late,
        )
        self._columns: Columns | None = None
        self._format: Format | None = None
        self._flagged = self.is_long = self._matched = False
        self._others: list[str] = []
        self._last_time = "", 0

    def begins_at(self, line: bytes) -> bool:
        """Return whether this line, of a source that has given no row yet, is a long one."""
        if self._options.get("layout") == "wide" and "layout" in self._given:
            return False
        if (parsed := parsed_json(line)) is not None:
            keys = parsed if isinstance(parsed, dict) else ()
            has_readings = any(readings_in(parsed, self._options))
            self.is_long = has_readings and not any(map(self._is_tag, keys))
        else:
            self._columns = columns_of_header(line, self._options, self._is_tag)
            self._columns = self._columns or columns_of_row(line, self._options, self._is_tag)
            self.is_long = self._columns is not None
        return self.is_long

    def tables(self, lines: Sequence[bytes], report: Report, finish: bool) -> Iterator[Table]:
        for line in lines:
            try:
                for sent in self._sent(line):
                    self._add(sent, report)
            except PlantwatchError as error:
                if isinstance(error, Unreadable) and not self._matched:
                    raise
                report(malformed(line, error))
        if rows := list(self.aligner.rows(report, finish)):
            yield from self._wide().tables(list(map(self._line, rows)), report, strict=False)

    def require_tags(self) -> None:
        """Refuse readings that were all of other tags."""
        if self._others and not self._matched:
            raise Unreadable(self._no_match())

    def state(self) -> dict[str, Any]:
        sample = self._format and self._format.sample
        return {
            "columns": self._columns and list(self._columns),
            "flags": [self._flagged, self._matched],
            "sample": sample.hex() if sample else "",
            "aligner": self.aligner.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._columns = state["columns"] and Columns(*state["columns"])
        self._flagged, self._matched = state["flags"]
        self.is_long = True
        self.aligner.restore(state["aligner"])
        if state["sample"]:
            self._wide().settle(bytes.fromhex(state["sample"]))

    def _is_tag(self, name: str) -> bool:
        return name.casefold() in self._places

    def _sent(self, line: bytes) -> list[Sent]:
        if (parsed := parsed_json(line)) is not None:
            if not (found := list(readings_in(parsed, self._options))):
                raise PlantwatchError("it names no tag and value")
            return found
        if self._columns is None:
            raise PlantwatchError("it is not JSON")
        with suppress(IndexError):
            found = self._columns.read(line)
            if all(re.search(r"\d", each.time) for each in found):
                return found
        if header := columns_of_header(line, self._options, self._is_tag):
            self._columns = header
            return []
        raise PlantwatchError("it has no time, or too few cells")

    def _add(self, sent: Sent, report: Report) -> None:
        tag = self._places.get(sent.tag, self._places.get(sent.tag.casefold()))
        if tag is None:
            if not self._matched and len(self._others) < _MANY_OTHERS:
                self._others.append(sent.tag)
                if len(self._others) == _MANY_OTHERS:
                    report(Message("no_tag_matches", self._no_match()))
            return
        if sent.time != self._last_time[0] or not sent.time:
            self._last_time = sent.time, self._ticks(sent.time)
        if sent.flag and not self._flagged:
            self._flagged, self._format = True, None
        self._matched = True
        self.aligner.add(Reading(self._last_time[1], tag, sent.cell, sent.flag))

    def _no_match(self) -> str:
        return (
            f"The readings are of {listing(dict.fromkeys(self._others), 3)}, and none is of "
            f"{self._expected.owner}, such as {self._names[0]}. Check the source and "
            f"{option('tag_column')}."
        )

    def _ticks(self, text: str) -> int:
        """Return a time in µs. The reader of files takes all but the plainest."""
        options = {k: v for k, v in self._options.items() if k in _ABOUT_TIMES}
        if not text:
            raise Unreadable(
                f"A reading has no time. Send one, or name its key with {option('time_column')}."
            )
        if EPOCH_TIME.fullmatch(text) and "time_format" not in options:
            text = time_of(float(text)) + "Z"
        if _ISO_TIME.match(text):
            options.pop("time_format", None)
            with suppress(ValueError):
                time = datetime.fromisoformat(text)
                if time.tzinfo or "timezone" not in options:
                    return (
                        time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH
                    ) // timedelta.resolution
        data = f"time;x\n{_quoted(text)};1\n".encode(errors="replace")
        options |= {"separator": ";", "time_column": ["time"], "header_line": 1, "data_line": 2}
        try:
            times = read_file("the row", data, options, {}, frozenset("x"))[0].times
        except Undecided as error:
            raise Unreadable(*error.args) from None
        if times is None or not len(times):
            raise PlantwatchError("its time cannot be read")
        return int(times[0].astype(np.int64))

    def _wide(self) -> Format:
        """Return the format of the rows that `_line` writes."""
        if self._format is None:
            about = set(ABOUT_READINGS) - {*NOT_LIVE, *_ABOUT_TIMES}
            own = {k: v for k, v in self._options.items() if k in about}
            own |= {k: v for k, v in self._given.items() if k in ("decimal", "thousands")}
            if self._columns is None or self._columns.separator == ",":
                own = {"decimal": ".", **own} if own.get("thousands") != "." else own
            own |= {"separator": ";", "header_line": 1, "data_line": 2}
            flags = [f"{name} Quality" for name in self._names] * self._flagged
            self._format = Format(self._expected, own, {}, True)
            header = ";".join(map(_quoted, ["time", *self._names, *flags]))
            self._format.restart([header.encode(errors="replace")])
        return self._format

    def _line(self, row: Row) -> bytes:
        time, readings = row
        cells = [each.cell if each else "" for each in readings]
        cells += [each.flag if each else "" for each in readings] * self._flagged
        text = ";".join([str(np.datetime64(time, "us")), *map(_quoted, cells)])
        return text.encode(errors="replace")


def _quoted(cell: str) -> str:
    if not re.search(r'[;"\r\n]', cell):
        return cell
    return '"' + re.sub(r"[\r\n]", " ", cell).replace('"', '""') + '"'
