"""The columns of a file below its header, before anything is known of what they mean."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..common.arrays import Bools, Ints, Times
from ..common.messages import option
from ..common.wording import listing
from .context import Context, quoted

# Cells by which a column is judged. A few odd ones cannot sway so many, and Python is quick with
# them.
_SAMPLE_CELLS = 60


@dataclass(frozen=True, eq=False)
class Column:
    """One column.

    Attributes:
        name: the name in the header, which may be empty or repeated.
        cells: trimmed text, numbers or times, with null where a cell is empty.
        position: its place in the file, from 0.
        stored: where a workbook mixes text and numbers, the cells that it stores as numbers.
    """

    name: str
    cells: pl.Series
    position: int = 0
    unit: str = ""
    description: str = ""
    stored: pl.Series | None = None

    @property
    def label(self) -> str:
        return self.name or f"column {self.position + 1}"

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == pl.String

    @property
    def is_empty(self) -> bool:
        return self.cells.null_count() == len(self.cells)

    def take(self, rows: Ints | slice) -> Column:
        stored = None if self.stored is None else self.stored[rows]
        return replace(self, cells=self.cells[rows], stored=stored)

    def as_text(self) -> pl.Series:
        """Return the cells as text, and whole numbers without a decimal point."""
        text = self.cells.cast(pl.String)
        is_number = self.cells.dtype.is_float() or self.stored is not None
        return text.str.strip_suffix(".0") if is_number else text

    def sample(self, size: int = _SAMPLE_CELLS) -> list[str]:
        """Return cells that are not empty, from the whole length of the column."""
        filled = self.cells.drop_nulls() if self.cells.has_nulls() else self.cells
        some = filled.gather(np.arange(0, len(filled), max(1, len(filled) // size)))
        return Column("", some).as_text().to_list()


@dataclass(frozen=True, eq=False)
class Grid:
    """Columns of equal length.

    Attributes:
        lines: each row's line in the file, from 1.
        separator: what stood between the cells, or None where the file is not text.
        above: the lines above the readings, as cells.
        decimal: the decimal mark that was proved by the columns already read as numbers.
        verbatim: the file is written as plantwatch writes one, so every column of numbers is a tag.
    """

    columns: list[Column]
    lines: Ints
    named: bool = True
    separator: str | None = None
    above: tuple[list[str], ...] = ()
    decimal: str = ""
    verbatim: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints | slice) -> Grid:
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def keep(self, columns: list[Column]) -> Grid:
        return replace(self, columns=columns)

    def without(self, rows: Bools) -> Grid:
        if not rows.any():
            return self
        kept = np.flatnonzero(~rows)
        return self.take(slice(len(kept)) if not rows[: len(kept)].any() else kept)

    def rows(self, rows: Ints) -> Iterator[list[str]]:
        """Yield the cells of these rows as text."""
        cells = {str(n): column.take(rows).as_text() for n, column in enumerate(self.columns)}
        return map(list, pl.DataFrame(cells).fill_null("").iter_rows())

    def find(self, name: str, keyword: str, context: Context) -> Column:
        """Return the column that an option names, by name or by number from 1."""
        for matches in (
            lambda column: column.label == name,
            lambda column: column.label.casefold() == name.casefold(),
            lambda column: str(column.position + 1) == name,
        ):
            if found := list(filter(matches, self.columns)):
                return found[0]
        raise context.mismatch(
            keyword,
            f"it has no column {quoted(name)}, which {option(keyword)} names. Choose from "
            f"{listing(column.label for column in self.columns)}, or give a number from 1.",
        )


@dataclass(frozen=True, eq=False)
class Track:
    """A column that may be a tag, with what belongs to each of its cells.

    Attributes:
        lines: each cell's line in the file.
        times: each cell's time. The tracks of a wide table share one array.
        flags: the quality flag of each cell that is not good, and null for the others.
    """

    column: Column
    lines: Ints
    times: Times | None = None
    flags: pl.Series | None = None

    def take(self, rows: Ints) -> Track:
        times = None if self.times is None else self.times[rows]
        flags = None if self.flags is None else self.flags.gather(rows)
        return Track(self.column.take(rows), self.lines[rows], times, flags)


def trimmed(frame: pl.DataFrame) -> pl.DataFrame:
    """Return the frame with spaces stripped from its text, and null where nothing is left."""
    bare = pl.col(pl.String).str.strip_chars()
    return frame.with_columns(pl.when(bare != "").then(bare).name.keep())


def distinct_values(values: NDArray[Any]) -> NDArray[Any]:
    """Like `np.unique`, but quick for times, which are mostly in order already."""
    ordered = np.sort(values, kind="stable")
    return ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])[: len(ordered)]]


def mask(flags: pl.Series) -> Bools:
    """Return a series of flags as an array, with null as False."""
    return flags.fill_null(False).to_numpy(writable=True)
