"""An asset's scored rows as the service holds them: results, readings, and what was expected."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints
from ...events.notices import json_place
from ...tables.table import Table
from .store import Record

# The kinds of column. A column's name is its kind followed by a tag, or by a column of the results.
RESULT, READING, EXPECTED, BAND, LABEL = "result:", "reading:", "expected:", "band:", "label:"
PLACE = "place"  # the first column: each row's time in µs, or its number in the data
RATIO = f"{RESULT}ratio"


class Layout(NamedTuple):
    """The columns of some rows.

    Attributes:
        zone: that of the times, as in `schema.py`.
        results: the columns of the results, in their order.
        numbers: the columns that hold measured numbers.
    """

    timed: bool
    zone: str | None
    results: tuple[str, ...]
    numbers: tuple[str, ...]


@dataclass(frozen=True)
class Rows:
    """Rows that follow each other, from the asset's row `first` on.

    Attributes:
        numbers: rows × the layout's `numbers`, with NaN where a cell is empty.
        others: the remaining results and the labels, such as a suspect or a batch's name.
    """

    first: int
    layout: Layout
    numbers: Floats
    others: dict[str, list[Any]]

    @classmethod
    def of(
        cls,
        first: int,
        index: np.ndarray,
        zone: str | None,
        results: Sequence[Record],
        measured: Collection[str],
        tables: Mapping[str, tuple[Sequence[str], Floats]],
        labels: Mapping[str, list[Any]],
    ) -> Rows:
        """Return the rows that have these `results`, of which the `measured` columns are floats.

        `tables` has, for each further kind of column, the tags and rows × those tags.
        """
        names, timed = tuple(results[0]), index.dtype.kind == "M"
        floats = tuple(name for name in names if name in measured)
        own = np.array([[result[name] for name in floats] for result in results], dtype=float)
        places = (index.astype("M8[us]") if timed else index).astype(np.int64)
        kinds = (RESULT, floats), *((kind, tuple(tags)) for kind, (tags, _) in tables.items())
        rest = [name for name in names[_is_place(names[0]) :] if name not in measured]
        others = {RESULT + name: [result[name] for result in results] for name in rest}
        return cls(
            first,
            _layout(timed, zone, names, kinds),
            np.column_stack([places, own, *(values for _, values in tables.values())]),
            others | {LABEL + name: cells for name, cells in labels.items()},
        )

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def stop(self) -> int:
        return self.first + len(self)

    @property
    def places(self) -> Ints:
        return self.numbers[:, 0].astype(np.int64)

    @property
    def index(self) -> np.ndarray:
        return self.places.view("M8[us]") if self.layout.timed else self.places

    def part(self, first: int, stop: int) -> Rows:
        """Return those of the asset's rows `first` to `stop` that are here."""
        own = slice(max(0, first - self.first), max(0, stop - self.first))
        others = {name: cells[own] for name, cells in self.others.items()}
        return Rows(self.first + own.start, self.layout, self.numbers[own], others)

    def column(self, name: str) -> Floats:
        """Return a column of numbers, which is empty if these rows lack it."""
        place = positions(self.layout).get(name)
        return np.full(len(self), np.nan) if place is None else self.numbers[:, place]

    def results(self) -> list[Record]:
        """Return each row's line of the results, as a watch prints it."""
        names = self.layout.results
        columns = [self._cells(RESULT + name) for name in names]
        if _is_place(names[0]):
            columns[0] = list(map(json_place, self.index))
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    def _cells(self, name: str) -> list[Any]:
        if name in self.others:
            return self.others[name]
        return [None if math.isnan(cell) else cell for cell in self.column(name).tolist()]


@lru_cache(maxsize=1024)
def positions(layout: Layout) -> dict[str, int]:
    return {name: place for place, name in enumerate(layout.numbers)}


def joined(parts: Sequence[Rows]) -> Iterator[Rows]:
    """Yield the same rows in as few parts as their layouts, and any holes between them, allow."""
    lengths = np.cumsum([0, *map(len, parts)]).tolist()
    keys = [
        (each.layout, each.first - before) for each, before in zip(parts, lengths, strict=False)
    ]
    for _, pairs in groupby(zip(keys, parts, strict=True), key=lambda pair: pair[0]):
        own = [each for _, each in pairs]
        numbers = np.concatenate([each.numbers for each in own])
        yield replace(own[0], numbers=numbers, others=_others_of(own))


def as_table(parts: Sequence[Rows]) -> tuple[Table, Ints]:
    """Return the readings and labels as they came, and the rows' numbers.

    The table has the tags of the last part. Rows with times and rows without cannot share one, so
    it has only the latter kind.
    """
    last = parts[-1].layout
    parts = [each for each in parts if each.layout.timed == last.timed]
    names = [name for name in last.numbers if name.startswith(READING)]
    columns = {
        name.removeprefix(READING): np.concatenate([each.column(name) for each in parts])
        for name in names
    }
    texts = {}
    for key, cells in _others_of(parts).items():
        if (name := key.removeprefix(LABEL)) == key:
            continue
        if any(isinstance(cell, str) for cell in cells):
            texts[name] = np.array(["" if cell is None else str(cell) for cell in cells], object)
        else:
            columns[name] = np.array(cells, dtype=float)
    index = np.concatenate([each.index for each in parts])
    table = Table(
        np.column_stack(list(columns.values())),
        tuple(columns),
        index if last.timed else None,
        row_numbers=None if last.timed else index,
        text={name: cells for name, cells in texts.items() if name not in columns},
        words={name: cells for name, cells in texts.items() if name in columns},
    )
    return table, np.concatenate([np.arange(each.first, each.stop) for each in parts])


def _others_of(parts: Sequence[Rows]) -> dict[str, list[Any]]:
    return {
        name: [cell for each in parts for cell in each.others.get(name) or [None] * len(each)]
        for name in dict.fromkeys(name for each in parts for name in each.others)
    }


def _is_place(result: str) -> bool:
    """Return whether the first column of the results is the `PLACE`, and need not be kept twice."""
    return result in ("time", "row")


@lru_cache(maxsize=4096)  # more than a site has assets, as each asks with every row
def _layout(
    timed: bool,
    zone: str | None,
    results: tuple[str, ...],
    kinds: tuple[tuple[str, tuple[str, ...]], ...],
) -> Layout:
    numbers = (kind + name for kind, names in kinds for name in names)
    return Layout(timed, zone, results, (PLACE, *numbers))
