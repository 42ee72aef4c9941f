"""Rows in the store: compressed blocks, each with a summary for long trends.

A row is first stored as it is, in a *loose* piece and in the same transaction as its events, so a
kill loses nothing. The row that fills a block has the pieces replaced by one *sealed* block.
"""

from __future__ import annotations

import hashlib
import json
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...common.arrays import Floats
from .packing import packed, unpacked
from .rows import PLACE, Layout, Rows, joined, positions
from .store import Readable, Reader, Record, Transaction

# Rows of a block. With fewer, its headers and its summary would outweigh the readings. With more,
# the loose rows of a large site would, and a long trend would be coarser than a screen.
BLOCK_ROWS = 256
_READ_AT_ONCE = 200  # blocks, which bounds the memory of a long export
_LEVEL = 3  # of zlib. Higher levels gain a hundredth on packed readings, for twice the time


def add_rows(store: Transaction, asset: str, parts: Sequence[Rows]) -> None:
    """Store an asset's next rows."""
    now, first, stop = time.time(), parts[0].first, parts[-1].stop
    # Assets that start together do not all seal their blocks at the same moment.
    edge = stop - (stop + zlib.crc32(asset.encode())) % BLOCK_ROWS
    if edge > first:
        loose = "FROM blocks WHERE asset = ? AND first > ? AND summary IS NULL"
        found = store.read(f"SELECT * {loose} ORDER BY first", asset, first - BLOCK_ROWS)
        parts = [*(_rows_in(store, each) for each in found), *parts]
        store.run(f"DELETE {loose}", asset, first - BLOCK_ROWS)
    for rows in joined(parts):
        if edge > rows.first:
            add_sealed(store, asset, rows.part(rows.first, edge), now)
        if len(rest := rows.part(edge, rows.stop)):
            data = _with_others(rest, rest.numbers.astype("<f8").tobytes())
            _insert(store, asset, rest, now, None, data)


def add_sealed(store: Transaction, asset: str, rows: Rows, at: float) -> None:
    """Store rows that were scored by the time `at` as sealed blocks.

    A block also ends at a gap that is longer than a block, which its summary could not show.
    """
    steps = np.diff(rows.places)
    gaps = np.flatnonzero(steps > BLOCK_ROWS * max(1, np.median(steps))) if len(steps) else steps
    cuts = {*range(rows.stop, rows.first, -BLOCK_ROWS), *(rows.first + 1 + gaps).tolist()}
    for first, stop in pairwise(sorted({rows.first, *cuts})):
        block = rows.part(first, stop)
        data = zlib.compress(_with_others(block, packed(block.numbers)), _LEVEL)
        _insert(store, asset, block, at, _summary(block.numbers), data)


def read_rows(
    store: Reader,
    asset: str,
    first: int,
    stop: int,
    columns: Sequence[str] | None = None,
    since: float = 0,
) -> Iterator[Rows]:
    """Yield those of the rows that are kept, and were stored `since`.

    Given `columns`, they have only those numbers and their places.
    """
    query = (
        "SELECT * FROM blocks WHERE asset = ? AND first > ? AND first < ? AND stop > ? "
        f"AND +at >= ? ORDER BY first LIMIT {_READ_AT_ONCE}"
    )
    # Each query goes by rows, since pieces may have been sealed after the one before.
    while found := store.read(query, asset, first - BLOCK_ROWS, stop, first, since):
        for block in found:
            try:
                yield _rows_in(store, block, columns).part(first, stop)
            except (zlib.error, ValueError, IndexError, TypeError):
                raise store.damaged(f"rows of {asset} cannot be unpacked") from None
        if (first := found[-1]["stop"]) >= stop:
            return


def summary_of(store: Readable, block: Record, columns: Sequence[str]) -> Floats:
    """Return the least, the mean and the most of a block's `columns`, as 3 × columns."""
    layout = layout_of(store, block["layout"])
    whole = np.frombuffer(block["summary"], "<f4").reshape(3, -1)
    own = _positions(layout, tuple(columns))
    return np.where(own < 0, np.nan, whole[:, own])


_layouts: dict[int, Layout] = {}  # an id is a digest, so it means the same in every store


def layout_of(store: Readable, number: int) -> Layout:
    if number not in _layouts:
        (found,) = store.read("SELECT layout FROM layouts WHERE id = ?", number)
        timed, zone, results, numbers = json.loads(found["layout"])
        _layouts[number] = Layout(timed, zone, tuple(results), tuple(numbers))
    return _layouts[number]


def _insert(
    store: Transaction, asset: str, rows: Rows, at: float, summary: bytes | None, data: bytes
) -> None:
    number, text = _described(rows.layout)
    store.run("INSERT OR IGNORE INTO layouts VALUES (?, ?)", number, text)
    start, end = int(rows.places.min()), int(rows.places.max())
    cells = asset, rows.first, rows.stop, start, end, at, number, summary, data
    store.run("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", *cells)


def _rows_in(store: Readable, block: Record, columns: Sequence[str] | None = None) -> Rows:
    layout, rows = layout_of(store, block["layout"]), block["stop"] - block["first"]
    is_sealed, known = block["summary"] is not None, positions(layout)
    others, _, data = (zlib.decompress(block["data"]) if is_sealed else block["data"]).partition(
        b"\n"
    )
    names = layout.numbers if columns is None else (PLACE, *(c for c in columns if c in known))
    wanted = [known[name] for name in names]
    if is_sealed:
        numbers = unpacked(data, rows, len(known), wanted)
    else:
        numbers = np.frombuffer(data, "<f8").reshape(rows, len(known))[:, wanted]
    found = Rows(block["first"], layout._replace(numbers=names), numbers, {})
    return replace(found, others=json.loads(others)) if columns is None else found


def _with_others(rows: Rows, numbers: bytes) -> bytes:
    return json.dumps(rows.others, separators=(",", ":")).encode() + b"\n" + numbers


def _summary(numbers: Floats) -> bytes:
    """Seven digits are enough for a view in which a whole block is a point."""
    with np.errstate(all="ignore"):
        known = np.isfinite(numbers)
        mean = np.where(known, numbers, 0).sum(axis=0) / known.sum(axis=0)
        return np.array([np.fmin.reduce(numbers), mean, np.fmax.reduce(numbers)], "<f4").tobytes()


@lru_cache(maxsize=4096)
def _described(layout: Layout) -> tuple[int, str]:
    text = json.dumps(layout)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7]), text


@lru_cache(maxsize=64)
def _positions(layout: Layout, columns: tuple[str, ...]) -> np.ndarray:
    return np.array([positions(layout).get(name, -1) for name in columns])
