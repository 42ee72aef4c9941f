"""Times that are written as numbers: spreadsheet serials and counts from an epoch."""

import numpy as np
import polars as pl

from ...common.arrays import Floats, Times
from ...common.messages import option
from ..context import Context
from ..grid import Column
from .kinds import ASCII_SIGNS
from .times import NOT_A_TIME, from_utc

# For each kind: the microseconds in one unit, and the number that stands for 1970-01-01.
_KINDS = {
    "excel": (86400e6, 25569.0),
    "ticks": (0.1, 621_355_968e9),  # before epoch-ns, in which they would all fall about 1990
    "epoch-s": (1e6, 0.0),
    "epoch-ms": (1e3, 0.0),
    "epoch-us": (1.0, 0.0),
    "epoch-ns": (1e-3, 0.0),
    "filetime": (0.1, 116_444_736e9),
    "labview": (1e6, 2_082_844_800.0),
    "matlab": (86400e6, 719_529.0),
    "julian": (86400e6, 2_440_587.5),
}
DAY_COUNTS = ("excel", "matlab", "julian")
_DAYS_TO_1904 = 1462  # from the usual day 0 of a spreadsheet
_YEAR = 365.25 * 86400e6
# The years in which a guessed kind must put the times. They cover historians' records, and a wider
# span would take more ordinary numbers for times.
_LIKELY_YEARS = (1985, 2060)
# Once the kind is known, a number outside these years is no time.
_POSSIBLE_YEARS = (1900, 2200)
# The share of the numbers that must lie in the likely years. It allows for a few zeros or totals.
_LIKELY_SHARE = 0.9


def as_numbers(column: Column) -> Floats:
    cells = column.cells
    if column.is_text:
        cells = cells.str.replace_all(r"^(\d{1,3})[.,\s](\d{3}[.,])", "${1}${2}")
        cells = cells.str.replace(",", ".", literal=True)
    numbers = cells.cast(pl.Float64, strict=False)
    if column.is_text and numbers.null_count() > cells.null_count():
        numbers = cells.str.replace_many(ASCII_SIGNS).str.replace(",", ".", literal=True)
        numbers = numbers.str.replace(r"\s?(ms|s|sec|min|h)$", "").cast(pl.Float64, strict=False)
    return (numbers if column.stored is None else column.stored.fill_null(numbers)).to_numpy()


def serial_kind(numbers: Floats) -> str | None:
    """Return the kind of time that puts nearly all the numbers in the likely years."""
    numbers = numbers[np.isfinite(numbers)]
    for kind in _KINDS:
        if len(numbers) and _within(numbers, kind, _LIKELY_YEARS).mean() > _LIKELY_SHARE:
            return kind
    return None


def from_serials(numbers: Floats, kind: str, context: Context) -> Times:
    """Return the times, with NaT where a number is missing or out of all reason."""
    unit, origin = _KINDS[kind]
    if kind == "excel" and context.counts_from_1904:
        numbers = numbers + _DAYS_TO_1904
        context.note("days_from_1904", "The workbook counts its days from 1904.")
    valid = _within(numbers, kind, _POSSIBLE_YEARS)
    if "time_format" in context.remembered and serial_kind(numbers) != kind:
        context.reject_remembered("time_format")
    if not valid.any():
        raise context.mismatch(
            "time_format", f"its times are not {kind} numbers. Correct {option('time_format')}."
        )
    micro = (numbers[valid] - origin) * unit
    resolution = _resolution(numbers[valid], micro) if kind in DAY_COUNTS else 1000 if origin else 1
    times = np.full(len(numbers), NOT_A_TIME)
    times[valid] = (np.round(micro / resolution).astype(np.int64) * resolution).astype(
        "datetime64[us]"
    )
    context.note("numeric_times", f"The times are numbers, read as {option('time_format', kind)}.")
    return times if kind in (*DAY_COUNTS, "ticks") else from_utc(times, context)


def _within(numbers: Floats, kind: str, years: tuple[int, int]) -> np.ndarray:
    unit, origin = _KINDS[kind]
    first, last = ((year - 1970) * _YEAR / unit + origin for year in years)
    return (numbers >= first) & (numbers <= last)


def _resolution(days: Floats, micro: Floats) -> int:
    """Return the microseconds to round day counts to: a minute, a second or a millisecond.

    A serial with few decimals only comes near the time that it stands for. This is the coarsest
    unit that all serials fit, within half of their last decimal.
    """
    digits = next((n for n in range(3, 9) if np.allclose(days.round(n), days, 0, 1e-10)), 9)
    slack = 0.51 * 86400e6 / 10**digits + 1000
    for resolution in (60_000_000, 1_000_000):
        if (np.abs(micro - np.round(micro / resolution) * resolution) <= slack).all():
            return resolution
    return 1000
