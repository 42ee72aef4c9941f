"""Packing columns of numbers into few bytes, with no loss.

Readings are mostly decimals of a few digits that change little from row to row. So each column
becomes whole numbers, and only their steps are kept, in as few bytes as the largest step needs.
Bytes of like significance lie together, which suits the compression that follows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Floats, Ints

MOST_DECIMALS = 22  # higher powers of ten are not exact as floats
_AS_BITS = -1  # in place of the decimals, for a column whose floats are kept bit by bit
_EXACT = 2.0**53  # floats hold every whole number below this
_FACTS = 4  # of each column: its decimals, its first value, the unit of its steps, and their bytes


def packed(cells: Floats) -> bytes:
    """Return rows × columns as bytes that compress well. Minus zero becomes zero."""
    columns = np.ascontiguousarray(cells.T) + 0.0
    missing = np.isnan(columns)
    whole, decimals = _as_whole_numbers(_without_gaps(columns, missing))
    steps = np.diff(whole, axis=1, prepend=whole[:, :1])
    units = np.maximum(np.gcd.reduce(steps, axis=1), 1)
    steps //= units[:, None]
    folded = ((steps << 1) ^ (steps >> 63)).astype("<i8")  # 0, -1, 1, -2 become 0, 1, 2, 3
    planes = folded.view(np.uint8).reshape(*folded.shape, 8).transpose(0, 2, 1)
    largest = folded.view("<u8").max(axis=1)
    widths = (largest[:, None] >> np.arange(0, 64, 8, dtype=np.uint64) > 0).sum(axis=1)
    facts = np.array([decimals, whole[:, 0], units, widths], "<i8")
    used = planes[np.arange(8) < widths[:, None]]
    return facts.tobytes() + np.packbits(missing, axis=1).tobytes() + used.tobytes()


def unpacked(data: bytes, rows: int, columns: int, wanted: Sequence[int]) -> Floats:
    """Return rows × the `wanted` columns of what `packed` returned."""
    facts = np.frombuffer(data, "<i8", _FACTS * columns).reshape(_FACTS, columns)
    flags = np.frombuffer(data, np.uint8, columns * -(-rows // 8), facts.nbytes)
    used = np.frombuffer(data, np.uint8, offset=facts.nbytes + flags.nbytes).reshape(-1, rows)
    chosen = list(wanted)
    decimals, firsts, units, widths = facts[:, chosen]
    starts = (facts[3].cumsum() - facts[3])[chosen]
    which, byte = np.nonzero(np.arange(8) < widths[:, None])
    planes = np.zeros((len(chosen), rows, 8), np.uint8)
    planes[which, :, byte] = used[starts[which] + byte]
    folded = planes.view("<u8")[..., 0]
    steps = (folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)
    whole = firsts[:, None] + (steps * units[:, None]).cumsum(axis=1)
    values = np.where(
        decimals[:, None] == _AS_BITS, whole.view(np.float64), whole / 10.0 ** decimals[:, None]
    )
    missing = np.unpackbits(flags.reshape(columns, -1)[chosen], axis=1, count=rows)
    return np.where(missing, np.nan, values).T


def _without_gaps(columns: Floats, missing: np.ndarray) -> Floats:
    """Fill each gap with the reading before it, or else the first, so that it costs no step."""
    places = np.where(missing, missing.argmin(axis=1)[:, None], np.arange(columns.shape[1]))
    filled = np.take_along_axis(columns, np.maximum.accumulate(places, axis=1), axis=1)
    return np.where(np.isnan(filled), 0.0, filled)


def _as_whole_numbers(columns: Floats) -> tuple[Ints, Ints]:
    """Return each column times the least power of ten that makes it whole, and that power."""
    whole, decimals = columns.view(np.int64).copy(), np.full(len(columns), _AS_BITS)
    left = np.arange(len(columns))
    with np.errstate(over="ignore"):
        for power in range(MOST_DECIMALS + 1):
            scaled = np.rint(columns[left] * 10.0**power)
            is_small = (np.abs(scaled) < _EXACT).all(axis=1)
            fits = is_small & (scaled / 10.0**power == columns[left]).all(axis=1)
            whole[left[fits]], decimals[left[fits]] = scaled[fits], power
            if not len(left := left[is_small & ~fits]):
                break
    return whole, decimals
