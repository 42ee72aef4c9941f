"""Passes over long arrays, piece by piece: in cache, on several threads, and in bounded memory.

An array may be a file on disk that is mapped into memory. Its pages are let go after each piece.
"""

import mmap
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from .arrays import Floats, Ints
from .disk_arrays import spooled
from .threads import in_parallel

Result = TypeVar("Result")

_PIECE_CELLS = 800_000
_COLUMN_CELLS = 4_000_000
_SCATTERED_ROWS = 256

# Having freed an array this large, glibc keeps smaller ones for reuse. It would otherwise hand each
# block's memory back and fault it in again, which takes longer than the arithmetic.
np.empty(2_000_000)


def piece_rows(width: int) -> int:
    return max(1024, _PIECE_CELLS // max(1, width))


def slices(rows: int, size: int) -> list[slice]:
    return [slice(first, min(rows, first + size)) for first in range(0, rows, size)]


def by_piece(work: Callable[[slice], Result], values: np.ndarray) -> list[Result]:
    """Return what `work` gives for each piece of the rows of `values`."""

    def released(rows: slice) -> Result:
        result = work(rows)
        release(values)
        return result

    return in_parallel(released, slices(len(values), piece_rows(values.shape[1])))


def release(values: np.ndarray) -> None:
    """Let go of a mapped array's pages. They are read again when next needed."""
    if (mapping := _mapping(values)) and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def gather(values: Floats, rows: Ints) -> Floats:
    """Return ``values[rows]``. A row that is touched in a mapped array brings in others."""
    if not _mapping(values):
        return values[rows]
    flat, gathered = rows.ravel(), np.empty((rows.size, values.shape[1]))
    first = 0
    for stop in [*np.flatnonzero(np.abs(np.diff(flat)) > 64)[::_SCATTERED_ROWS] + 1, len(flat)]:
        gathered[first:stop], first = values[flat[first:stop]], stop
        release(values)
    return gathered.reshape(*rows.shape, values.shape[1])


def each_column(values: Floats, wanted: Sequence[int]) -> Iterator[tuple[int, Floats]]:
    """Yield each wanted column's number and a copy of it, fetching a few at a time."""
    for part in slices(len(wanted), max(1, _COLUMN_CELLS // max(1, len(values)))):
        own = list(wanted[part])
        fetched = np.empty((len(own), len(values)))

        def fetch(rows: slice, own: list[int] = own, fetched: Floats = fetched) -> None:
            fetched[:, rows] = values[rows, own].T

        by_piece(fetch, values)
        yield from zip(own, fetched, strict=True)


def pick_columns(values: Floats, wanted: Sequence[int] | int) -> Floats:
    """Return ``values[:, wanted]``. Several columns of a mapped array are mapped too."""
    if not _mapping(values):
        return values[:, wanted]
    if isinstance(wanted, int):
        return next(each_column(values, [wanted]))[1]

    def parts() -> Iterator[Floats]:
        for rows in slices(len(values), piece_rows(values.shape[1])):
            yield values[rows, wanted]
            release(values)

    return spooled(parts())


def _mapping(values: np.ndarray) -> mmap.mmap | None:
    """Only a mapping that cannot be written to is sure to lose nothing with its pages."""
    base: object = values
    while isinstance(base, np.ndarray):
        if base.flags.writeable:
            return None
        base = base.base
    base = base.obj if isinstance(base, memoryview) and base.readonly else base
    return base if isinstance(base, mmap.mmap) and memoryview(base).readonly else None
