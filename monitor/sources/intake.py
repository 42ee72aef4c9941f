"""From lines to the rows that a watch works on: read, within the period, and in order."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import PlantwatchError
from ..common.messages import Message, option
from ..common.wording import count, listing
from ..tables.options import check_options
from ..tables.period import in_period, split_period
from ..tables.table import Table
from .expected import Expected
from .formats import ONLY_LONG, Unreadable
from .line_sources import Report
from .lines import Decoder, single_lines
from .long_rows import LATE_SECONDS, LongRows
from .order import Order

# Without a model to say so, the time step is the median of the first so many intervals.
_MEASURED_STEPS = 20


class Intake:
    """Reads lines, and passes on the rows that are neither malformed, late nor repeated.

    Args:
        expected: the columns to look for.
        reading: the options of `read_table`.
        allow_missing_tags: go on if the rows lack some of the tags.
        report: is called with a sentence on each row that is skipped.
        sampling: the usual seconds between rows, and the longest gap that is no break. Each is
            None for rows without times. Without it, they are measured on the first rows.
        late: the seconds for which a row waits for the last of its readings, if they come singly.

    Attributes:
        started: whether any row has been taken.
        wanted: what a source is to look for: the columns, and the seconds between rows if known.
    """

    def __init__(
        self,
        expected: Expected,
        reading: Mapping[str, Any],
        allow_missing_tags: bool,
        report: Report,
        sampling: tuple[float | None, float | None] | None = None,
        late: float = LATE_SECONDS,
    ) -> None:
        self._period, options = split_period(reading)
        given = check_options(options)
        self._only_long = [name for name in ONLY_LONG if name in given]
        self._only_long += ["layout"] * (given.get("layout") == "long")
        wide = {name: value for name, value in given.items() if name not in self._only_long}
        self.wanted = expected, sampling[0] if sampling else None
        self.decoder = Decoder(expected, wide, allow_missing_tags)
        self.long = LongRows(expected, given, self.wanted[1], late)
        self._fed = time.monotonic()
        self._named, self._report, self._sampling = expected.named, report, sampling
        self._order, self._rows_read, self.started = Order(), 0, False
        self._first_times: list[int] = []

    def feed(
        self,
        lines: Sequence[bytes],
        take: Callable[[Table], None],
        waited: float | None = None,
        finish: bool = False,
    ) -> None:
        """Call `take` with the rows. Once some were taken, its errors only skip the rows.

        `waited` is the seconds since the last call, if they are not to be measured. With `finish`,
        long rows wait no longer for further readings.
        """
        before, self._fed = self._fed, time.monotonic()
        self.long.aligner.pass_time(self._fed - before if waited is None else waited)
        for table in self._tables(lines, finish):
            try:
                if len(admitted := self._admitted(table)):
                    take(admitted)
                    self.started = True
            except PlantwatchError as error:
                if not self.started:
                    raise
                text = f"Skipped {count(len(table), 'row')} that cannot be used. {error}"
                self._report(Message("unusable_rows", text, rows=len(table)))

    def go_on_after(self, last: str | None) -> None:
        """Skip the rows up to this ISO time, which were scored before."""
        if last:
            self._order.last = int(np.datetime64(last, "us").astype(np.int64))

    def pause(self) -> None:
        """Do not count the time since the last `feed` toward `late`."""
        self._fed = time.monotonic()

    def state(self) -> dict[str, Any]:
        formats = self.decoder.text, self.decoder.objects
        return {
            "order": self._order,
            "rows_read": self._rows_read,
            "first_times": self._first_times,
            "formats": [[line.hex() for line in (f.sample or b"", *f.header)] for f in formats],
            **({"long": self.long.state()} if self.long.is_long else {}),
        }

    def restore(self, state: Mapping[str, Any], started: bool) -> None:
        self._order, self._rows_read = state["order"], state["rows_read"]
        self._first_times = list(state.get("first_times", ()))
        self.started, self.decoder.strict = started, not started
        for own, lines in zip(
            (self.decoder.text, self.decoder.objects), state["formats"], strict=True
        ):
            sample, *header = map(bytes.fromhex, lines)
            own.restart(header)
            if sample:
                own.settle(sample)
        if "long" in state:
            self.long.restore(state["long"])

    def _tables(self, lines: Sequence[bytes], finish: bool) -> Iterator[Table]:
        """Yield the rows. The first line that is a row settles whether they are wide or long."""
        rest = lines
        if self.decoder.strict or self.long.is_long:
            rest = list(single_lines(lines))
            for number, line in enumerate(rest):
                if self.long.is_long or not self.decoder.strict or self.long.begins_at(line):
                    rest = rest[number:]
                    break
                for table in self.decoder.tables([line], self._report):
                    self._refuse_long_options()
                    yield table
            else:
                rest = []
        if self.long.is_long:
            self.decoder.text.restart()  # what came before was a preamble
            yield from self.long.tables(rest, self._report, finish)
        else:
            yield from self.decoder.tables(rest, self._report)

    def _refuse_long_options(self) -> None:
        if self._only_long:
            raise Unreadable(
                f"{listing(map(option, self._only_long))} cannot be used on rows as they arrive "
                "with a column per tag. Leave it out, or use plantwatch score on the file."
            )

    def _admitted(self, table: Table) -> Table:
        if not self._rows_read:
            if self._named and not table.named:
                text = "The rows have no header, so tags are matched by position."
                self._report(Message("matched_by_position", text))
            if (self._sampling is None or self._sampling[0]) and table.times is None:
                text = (
                    "No times were found, so late or repeated rows cannot be told. If the rows "
                    f"have times, give {option('time_column')}."
                )
                self._report(Message("no_times", text))
        if table.times is None and table.row_numbers is None:
            table = replace(table, row_numbers=self._rows_read + np.arange(len(table)))
        self._rows_read += len(table)
        if (
            any(end is not None for end in self._period)
            and not (inside := in_period(table, *self._period)).all()
        ):
            table = table.take(inside)
        admitted, row = np.zeros(len(table), dtype=bool), 0
        # Row by row while the step is measured, so that it is the same however the rows come.
        while self._measures(table) and row < len(table):
            if self._order.admit(table[row : row + 1], *self._step_and_gap(), self._report)[0]:
                admitted[row] = True
                self._first_times.append(int(table.index[row].astype(np.int64)))
            row += 1
        rest = table[row:] if row else table
        admitted[row:] = self._order.admit(rest, *self._step_and_gap(), self._report)
        return (
            table
            if admitted.all() and not table.starts
            else replace(table.take(admitted), starts=())
        )

    def _measures(self, table: Table) -> bool:
        unknown = self._sampling is None and len(self._first_times) <= _MEASURED_STEPS
        return unknown and table.times is not None

    def _step_and_gap(self) -> tuple[float | None, float | None]:
        if self._sampling is not None:
            return self._sampling
        steps = np.abs(np.diff(self._first_times))
        return (float(np.median(steps)) / 1e6 if len(steps) else None), None
