"""The latest rows of a stream with their scores, kept so that events can be explained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Floats
from ..contract.method import Method
from ..contract.regime_labels import RegimeLabels
from ..diagnosis.events import Place
from ..scoring.prepared import PreparedRows
from ..scoring.scores import Scores
from ..tables.table import Table

# Rows for which room is made ahead, so that the kept rows are seldom moved.
_SPARE_ROWS = 2000
# Rows are forgotten this many at a time at least, since each time costs a look at every tag.
FORGOTTEN_AT_ONCE = 100
_FIRST_LOOK_ROWS = 32  # for the start of a hold. It covers the shortest freeze when that is noticed
_AS_READ = "as read {}"  # the column of a tag with a hard limit, by the tag's position


@dataclass
class SavedRows:
    """The rows `first` to `stop` of a stream, as numeric columns.

    A row never changes, so a state file writes it once. The first `omitted` rows are not in the
    columns, because an earlier line of the file has them.
    """

    first: int = 0
    stop: int = 0
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    omitted: int = 0

    def without_rows_before(self, row: int) -> SavedRows:
        more = max(0, row - self.first - self.omitted)
        columns = {name: column[more:] for name, column in self.columns.items()}
        return SavedRows(self.first, self.stop, columns, self.omitted + more)


class KeptRows:
    """Scores that grow at one end and are forgotten at the other, by their row in the stream.

    Attributes:
        first: the first row that is kept.
        stop: the row after the last.
        words: the texts among the indicators and regimes. A column holds their positions here.
        holds: each modelled tag's last reading before `first`, and the row and the place since
            which it had kept that value. A freeze may have begun long before it is noticed.
    """

    def __init__(
        self,
        detector: Method,
        rows: SavedRows,
        words: Sequence[str | None] = (),
        holds: Sequence[np.ndarray] = (),
    ) -> None:
        self.detector, self.words, self._is_long = detector, list(words), False
        self.first, self.stop = rows.first, rows.stop
        limited = detector.asset_.limited
        self._limited = [place for place, tag in enumerate(detector.tags_.names) if tag in limited]
        tags = len(detector.tags_.used)
        self.holds = list(holds) or [np.full(tags, np.nan), *np.zeros((2, tags), dtype=np.int64)]
        # The buffers begin at the row `_base`, and have room to spare after `stop`.
        self._buffers, self._base = dict(rows.columns), rows.first
        if any(len(column) != rows.stop - rows.first for column in rows.columns.values()):
            raise ValueError("the saved rows differ in length")

    def saved(self) -> SavedRows:
        """Return the rows that are kept, without copying them."""
        return SavedRows(self.first, self.stop, self._columns(self.first, self.stop))

    @property
    def timed(self) -> bool:
        return self.has("time")

    def has(self, column: str) -> bool:
        return column in self._buffers

    def fits(self, scores: Scores) -> bool:
        """Return whether these scores can follow on. Rows with times cannot follow rows without."""
        return not self._buffers or self.timed == (scores.index.dtype.kind == "M")

    def append(self, scores: Scores, copy: bool = True) -> None:
        """Add the next rows. Without `copy`, the first scores are used as they are."""
        new, stop = self._as_columns(scores), self.stop + len(scores)
        self._is_long = scores.batch.long
        if not (self._buffers or copy):
            self._buffers, self._base, self.stop = new, self.first, stop
            return
        if not self._buffers or stop - self._base > len(self._buffers["values"]):
            kept = self._columns(self.first, self.stop)
            room = stop - self.first + min(stop - self.first, _SPARE_ROWS)
            self._buffers = {
                name: _blank(each, room, stop - self.first if name in new else 0)
                for name, each in (kept or new).items()
            }
            self._base = self.first
            for name, column in kept.items():
                self._buffers[name][: len(column)] = column
        for name, column in new.items():
            if name not in self._buffers:
                self._buffers[name] = _blank(column, len(self._buffers["values"]))
            self._buffers[name][self.stop - self._base : stop - self._base] = column
        self.stop = stop

    def forget_before(self, row: int) -> None:
        if row - self.first < FORGOTTEN_AT_ONCE:
            return
        before, last = self.readings(row - 2, row)
        holds = [last, np.full(len(last), row - 1), np.full(len(last), self._ticks(row - 1))]
        for tag in np.flatnonzero((last == before) | ~np.isfinite(last) | ~np.isfinite(before)):
            holds[0][tag], holds[1][tag], holds[2][tag] = self._hold(int(tag), row)
        self.holds, self.first = holds, row

    def column(self, name: str, first: int, stop: int) -> np.ndarray:
        return self._buffers[name][max(first, self.first) - self._base : stop - self._base]

    def readings(self, first: int, stop: int) -> Floats:
        """Return rows × modelled tags."""
        return self.column("values", first, stop)[:, self.detector.tags_.used]

    def as_read(self, tag: str, first: int, stop: int) -> Floats:
        """Return a tag's readings. If it has a hard limit, they are neither muted nor filtered."""
        position = self.detector.tags_.names.index(tag)
        if self.has(name := _AS_READ.format(position)):
            return self.column(name, first, stop)
        return self.column("values", first, stop)[:, position]

    def place(self, row: int) -> Place:
        """Return a row's time, or its number in the data."""
        return self._place(self._ticks(row))

    def hold(self, tag: int, stop: int) -> tuple[float, int, Place]:
        """Return a tag's last reading before `stop`, and the row and place since which it stood."""
        value, row, ticks = self._hold(tag, stop)
        return value, row, self._place(ticks)

    def scores(self, first: int, stop: int) -> Scores:
        """Return these rows as scores of their own."""
        columns, tags = self._columns(first, stop), self.detector.tags_
        values, words = columns["values"], np.array(self.words, dtype=object)
        times = columns["time"].view("M8[us]") if self.timed else None
        table = Table(values, tuple(tags.names), times, row_numbers=columns.get("row"))
        starts = np.flatnonzero(columns["start"]).tolist()
        labels = None
        if "regimes" in columns:
            keys, names, regimes, ages = columns["regimes"].T
            labels = RegimeLabels(keys, words[names], regimes, ages)
        batch = PreparedRows(
            self.detector,
            table,
            values,
            starts,
            columns["muted"],
            [],
            labels,
            long=self._is_long,
            context=columns.get("context"),
        )
        statistics = dict(zip(self.detector.limits_, columns["statistics"].T, strict=True))
        flags = columns["frozen"]
        watched = [*tags.modelled, *tags.inputs]
        frozen = {watched[tag]: flags[:, tag] for tag in np.flatnonzero(flags.any(axis=0))}
        indicators = {}
        for key, column in columns.items():
            kind, _, name = key.partition(":")
            if name:
                indicators[name] = words[column] if kind == "text" else column
        return Scores(batch, statistics, columns["scored"], frozen, indicators=indicators)

    def _ticks(self, row: int) -> int:
        return int(self._buffers["time" if self.timed else "row"][row - self._base])

    def _place(self, ticks: int) -> Place:
        return np.datetime64(ticks, "us") if self.timed else ticks

    def _hold(self, tag: int, stop: int) -> tuple[float, int, int]:
        value, since, ticks = (each[tag].item() for each in self.holds)
        column = self.column("values", self.first, stop)[:, self.detector.tags_.used[tag]]
        length = _FIRST_LOOK_ROWS
        while True:  # look further and further back, since most tags have just moved
            rows = np.flatnonzero(np.isfinite(column[-length:])) + max(0, len(column) - length)
            is_all = length >= len(column)
            before = [value] if is_all else column[rows[:1]]
            if len(moves := rows[column[rows] != np.append(before, column[rows[:-1]])]):
                since = self.first + int(moves[-1])
                return float(column[moves[-1]]), since, self._ticks(since)
            if is_all:
                return value, since, ticks
            length *= 8

    def _columns(self, first: int, stop: int) -> dict[str, np.ndarray]:
        return {name: self.column(name, first, stop) for name in self._buffers}

    def _as_columns(self, scores: Scores) -> dict[str, np.ndarray]:
        batch, watched = scores.batch, [*self.detector.tags_.modelled, *self.detector.tags_.inputs]
        start = np.zeros(len(scores), dtype=bool)
        start[batch.starts] = True
        frozen = np.zeros((len(scores), len(watched)), dtype=bool)
        for tag, flags in scores.frozen.items():
            frozen[:, watched.index(tag)] = flags
        statistics = [scores.statistics[name] for name in self.detector.limits_]
        columns = {
            "time" if scores.index.dtype.kind == "M" else "row": scores.index.astype(np.int64),
            "values": batch.values,
            "statistics": np.array(statistics).T,
            "scored": scores.scored,
            "muted": batch.muted,
            "start": start,
            "frozen": frozen,
        }
        for position in self._limited:
            columns[_AS_READ.format(position)] = batch.as_read[:, position]
        if batch.context is not None:
            columns["context"] = batch.context
        if labels := batch.regime_labels:
            names = self._coded(labels.names)
            columns["regimes"] = np.column_stack([labels.keys, names, labels.regimes, labels.ages])
        for name, column in scores.indicators.items():
            if column.dtype.kind == "O":
                columns[f"text:{name}"] = self._coded(column)
            else:
                columns[f"number:{name}"] = column.astype(float)
        return columns

    def _coded(self, texts: np.ndarray) -> np.ndarray:
        """Return each text's position in `words`. None comes first, so a blank cell is None."""
        firsts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))  # they come in runs
        self.words = list(dict.fromkeys([None, *self.words, *texts[firsts]]))
        positions = {word: position for position, word in enumerate(self.words)}
        codes = np.array([positions[text] for text in texts[firsts]], dtype=np.int64)
        return codes.repeat(np.diff(firsts, append=len(texts)))


def joined_rows(parts: list[SavedRows]) -> SavedRows:
    """Return the last part, with the rows that it omits taken from the parts before it."""
    last = parts[-1]
    columns = {name: _blank(each, last.stop - last.first) for name, each in last.columns.items()}
    filled = last.first
    for part in (each for each in parts if each.stop > last.first):
        if part.first + part.omitted > filled:
            raise ValueError("some of the saved rows are lost")
        for name, column in part.without_rows_before(filled).columns.items():
            columns[name][filled - last.first : part.stop - last.first] = column
        filled = part.stop
    return SavedRows(last.first, last.stop, columns)


def _blank(like: np.ndarray, rows: int, filled: int = 0) -> np.ndarray:
    """Return a column of blank rows. The caller is to write the first `filled` ones itself."""
    column = np.empty((rows, *like.shape[1:]), like.dtype, order="F")  # as files are read
    column[filled:] = np.nan if like.dtype.kind == "f" else 0
    return column
