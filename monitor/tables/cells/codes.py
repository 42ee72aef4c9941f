"""Numbers that stand for a missing reading, such as -9999."""

from collections import Counter
from contextlib import suppress

import numpy as np

from ...common.arrays import Bools, Floats, Times
from ...common.messages import Message, option
from ..context import Context, Evidence
from ..options import NONE

# No instrument reads these by chance.
_SURE_CODES = {-999.0, -999.25, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0}
_SURE_CODES |= {
    -9999999.0,
    -6999.0,
    -7999.0,
    -8888.0,
    -32767.0,
    -32768.0,
    -2147483648.0,
    2147483647.0,
}
# These may be readings, so they must recur, far from all else in some column.
_POSSIBLE_CODES = {
    -99.0,
    -99.9,
    -99.99,
    -200.0,
    999.9,
    9999.0,
    9999.9,
    99999.0,
    999999.0,
    9999999.0,
}
_POSSIBLE_CODES |= {32767.0, 65535.0}
KNOWN_CODES = frozenset(_SURE_CODES | _POSSIBLE_CODES)
# No plant quantity is this large. Overflow markers, such as 9.9e37 and 3.4e38, lie above it.
OVERFLOW = 1e30
# A code lies further from the nearest reading than this share of its own size. So -999 is a code
# beside readings near 0, and a reading beside -990.
_APART_SHARE = 0.25
# A possible code counts as evidence only if its distance from the readings exceeds this many times
# their range, and this share of its own size. Lower values would blank real peaks.
_FAR_SPREADS = 2
_FAR_SHARE = 0.5
# Rows searched for more than two values. A tag that only switches has no range to judge by.
_VARIETY_ROWS = 1000
# Codes sought in one column. An export uses few, and each round is another pass over the column.
_MOST_CODES = 6


def blank_codes(columns: list[Floats], times: list[Times | None], context: Context) -> None:
    """Turn the codes that were given, and the unmistakable ones, into NaN in place."""

    def blank(code: float, number: int) -> int:
        found = _blank(columns[number], code)
        inside = context.counted(times[number], len(found))
        return int((found if inside is None else found & inside).sum())

    given = context.options.missing or []
    cells: Counter[float] = Counter()
    for word in given:
        with suppress(ValueError):
            code = float(word.replace(",", "."))
            cells[code] += sum(blank(code, number) for number in range(len(columns)))
    guessed = [] if NONE in map(str.lower, given) else _guess(columns, context.evidence)
    for code, number in guessed:
        cells[code] += blank(code, number)
    context.missing.update({reason_of(code): number for code, number in (+cells).items()})
    codes = sorted({code for code, _ in guessed})
    if codes:
        context.settled["missing"] = [*given, *map(str, codes)]
    for code in filter(cells.get, codes):
        context.cautions.append(code_guessed(code, cells[code]))


def reason_of(code: float) -> str:
    """Return the key under which `Table.missing` counts the cells that hold a code."""
    return f"code {code:.10g}"


def code_guessed(code: float, cells: int) -> Message:
    text = (
        f"{code:.10g} was taken as a code for a missing reading ({cells:,} in all). If it is a "
        f"reading, give {option('missing', 'none')}."
    )
    return Message("missing_code", text, value=float(code), reason=reason_of(code), cells=cells)


def _guess(columns: list[Floats], evidence: Evidence) -> list[tuple[float, int]]:
    """Return each code with the number of each column in which it is one."""
    found = []
    for number, column in enumerate(columns):
        codes, rest = _extreme_codes(column)
        for code in codes:
            gap = np.abs(rest - code).min(initial=np.inf)
            spread = np.ptp(rest) if len(rest) else 0.0
            found.append((code, number))
            if not (
                gap > _APART_SHARE * abs(code) or (code not in _POSSIBLE_CODES and gap > spread)
            ):
                evidence.readings.add((code, number))
            if (
                gap > max(_FAR_SPREADS * spread, _FAR_SHARE * abs(code))
                and len(np.unique(rest[:_VARIETY_ROWS])) > 2
            ):
                evidence.far_counts[code] += int((column == code).sum())

    def is_code(code: float, number: int) -> bool:
        recurs = code not in _POSSIBLE_CODES or evidence.far_counts[code] > 1
        return evidence.decide((code, number), recurs and (code, number) not in evidence.readings)

    return [(code, number) for code, number in found if is_code(code, number)]


def _extreme_codes(column: Floats) -> tuple[list[float], Floats]:
    """Peel possible codes off both ends of a column's range. Return them, and what is left."""
    codes: list[float] = []
    while len(column) and len(codes) < _MOST_CODES:
        ends = {float(np.fmin.reduce(column)), float(np.fmax.reduce(column))}
        new = [end for end in ends if end in KNOWN_CODES or abs(end) >= OVERFLOW]
        if not new:
            break
        codes += new
        column = column[~np.isin(column, new) & ~np.isnan(column)]
    return codes, column


def _blank(column: Floats, code: float) -> Bools:
    cells: Bools = column == code
    if abs(code) < OVERFLOW:  # as a single-precision store gives it back
        cells |= column == float(np.float32(code))
    column[cells] = np.nan
    return cells
