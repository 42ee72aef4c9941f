"""The latest rows of a stream with their scores, kept so that they can be diagnosed as a batch."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..contract.method import Method
from ..contract.regime_labels import RegimeLabels
from ..scoring.prepared import PreparedRows
from ..scoring.scores import Scores
from ..tables.table import Table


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


class Tail:
    """Scores that grow at one end and are forgotten at the other.

    Attributes:
        first: the first row that is kept, counted from the start of the stream.
        stop: the row after the last.
        words: the texts among the indicators and regimes. A column holds their positions here.
    """

    def __init__(self, detector: Method, rows: SavedRows, words: list[str | None]) -> None:
        self._detector, self.words = detector, list(words)
        self.first, self.stop = rows.first, rows.stop
        # The buffers begin at the row `_base`, and have room to spare after `stop`.
        self._buffers, self._base = dict(rows.columns), rows.first
        if any(len(column) != rows.stop - rows.first for column in rows.columns.values()):
            raise ValueError("the saved rows differ in length")

    def rows(self) -> SavedRows:
        """Return the rows that are kept, without copying them."""
        return SavedRows(self.first, self.stop, self._columns(self.stop))

    def fits(self, scores: Scores) -> bool:
        """Return whether these scores can follow on. Rows with times cannot follow rows without."""
        return not self._buffers or ("time" in self._buffers) == (scores.index.dtype.kind == "M")

    def append(self, scores: Scores) -> None:
        new, stop = self._as_columns(scores), self.stop + len(scores)
        if not self._buffers or stop - self._base > len(self._buffers["values"]):
            kept, room = self._columns(self.stop), 2 * (stop - self.first)
            self._buffers = {name: _blank(each, room) for name, each in (kept or new).items()}
            self._base = self.first
            for name, column in kept.items():
                self._buffers[name][: len(column)] = column
        for name, column in new.items():
            if name not in self._buffers:
                self._buffers[name] = _blank(column, len(self._buffers["values"]))
            self._buffers[name][self.stop - self._base : stop - self._base] = column
        self.stop = stop

    def forget_before(self, row: int) -> None:
        self.first = max(self.first, row)

    def scores(self, stop: int) -> Scores:
        """Return the scores as they were when the row before `stop` was the latest."""
        columns, tags = self._columns(stop), self._detector.tags_
        values, words = columns["values"], np.array(self.words, dtype=object)
        times = columns["time"].view("M8[us]") if "time" in columns else None
        table = Table(values, tuple(tags.names), times, row_numbers=columns.get("row"))
        starts = np.flatnonzero(columns["start"]).tolist()
        labels = None
        if "regimes" in columns:
            keys, names, regimes, ages = columns["regimes"].T
            labels = RegimeLabels(keys, words[names], regimes, ages)
        batch = PreparedRows(
            self._detector,
            table,
            values,
            starts,
            columns["muted"],
            [],
            labels,
            context=columns.get("context"),
        )
        statistics = dict(zip(self._detector.limits_, columns["statistics"].T, strict=True))
        flags = columns["frozen"]
        frozen = {tags.modelled[tag]: flags[:, tag] for tag in np.flatnonzero(flags.any(axis=0))}
        indicators = {}
        for key, column in columns.items():
            kind, _, name = key.partition(":")
            if name:
                indicators[name] = words[column] if kind == "text" else column
        return Scores(batch, statistics, columns["scored"], frozen, indicators=indicators)

    def _columns(self, stop: int) -> dict[str, np.ndarray]:
        rows = slice(self.first - self._base, stop - self._base)
        return {name: buffer[rows] for name, buffer in self._buffers.items()}

    def _as_columns(self, scores: Scores) -> dict[str, np.ndarray]:
        batch, modelled = scores.batch, self._detector.tags_.modelled
        start = np.zeros(len(scores), dtype=bool)
        start[batch.starts] = True
        frozen = np.zeros((len(scores), len(modelled)), dtype=bool)
        for tag, flags in scores.frozen.items():
            frozen[:, modelled.index(tag)] = flags
        statistics = [scores.statistics[name] for name in self._detector.limits_]
        columns = {
            "time" if scores.index.dtype.kind == "M" else "row": scores.index.astype(np.int64),
            "values": batch.values,
            "statistics": np.column_stack(statistics),
            "scored": scores.scored,
            "muted": batch.muted,
            "start": start,
            "frozen": frozen,
        }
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
        self.words = list(dict.fromkeys([None, *self.words, *texts]))
        positions = {word: position for position, word in enumerate(self.words)}
        return np.array([positions[text] for text in texts], dtype=np.int64)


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


def _blank(like: np.ndarray, rows: int) -> np.ndarray:
    return np.full((rows, *like.shape[1:]), np.nan if like.dtype.kind == "f" else 0, like.dtype)
