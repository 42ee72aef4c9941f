"""Telling when each line of a file is a tag, and each column a time."""

from collections.abc import Callable

import numpy as np

from ...common.messages import option
from ..cells.kinds import PLAIN, Kind, kind
from ..context import Context

# Times in a line that make it a time axis. Two may be the start and the end of a period.
_LEAST_TIMES = 3
# Cells in a line without names before its spread is trusted to show that it is one tag.
_LEAST_COLUMNS = 20
# Rows, and cells in each, whose spreads are compared. More would cost time and tell no more.
JUDGED_ROWS = 100
_JUDGED_CELLS = 500
# Lines searched for the time axis, and for names below it: more than a usual header has.
_HEADER_LINES = 20
# Labelled lines are tags if each has so many times more cells than there are lines. Nearer to 1, a
# short batch with a label on each row would be turned.
_LONG_LINES = 10
# Lines are tags if the spread along them is below this share of that across them. Tags differ far
# more from each other than over time. Scaled data gives about 1, and is left as it is.
_SPREAD_RATIO = 0.3


def transposed_from(
    rows: list[list[str]], count_lines: Callable[[], int], context: Context
) -> int | None:
    """Return the index of the row at which a transposed table starts, or None if it is upright.

    `rows` are the first rows of a file, and `count_lines` counts all that are not empty.
    """
    given = context.options.transpose
    filled = [cells for cells in rows if any(cells)]
    if not filled or (given is False and "transpose" not in context.remembered):
        return None
    start = _line_of_times(rows)
    if start is not None:
        context.note("transposed", "Each line is a tag, and each column a time.")
        return start
    width = len(filled[0])
    if given and "transpose" not in context.remembered:
        widest = max(map(len, filled))
        return next(n for n, cells in enumerate(rows) if 2 * sum(map(bool, cells)) > widest - 1)
    labelled = all(kind(cells[0]) is Kind.WORD for cells in filled)
    first_number = 1 if labelled else 0
    if width < 2 or not all(
        PLAIN.fullmatch(cell) for cells in filled[:3] for cell in cells[first_number:]
    ):
        return None
    expected, lines = len(context.expect), count_lines()
    if labelled:
        turned = context.expect.issuperset(cells[0] for cells in filled) or (
            lines > 1 and width > _LONG_LINES * lines
        )
    elif expected in (width, lines) and (width != lines):
        turned = expected == lines and (bool(given) or _lines_are_alike(filled))
    else:
        turned = (
            given is None and width >= max(_LEAST_COLUMNS, 2 * lines) and _lines_are_alike(filled)
        )
    if not turned:
        return None
    context.caution(
        "transpose_guessed",
        f"The file has {lines:,} lines of {width:,} cells, and each line looks like one tag, so it "
        f"was transposed. If each line is a time, give {option('transpose', False)}.",
    )
    return 0


def _line_of_times(rows: list[list[str]]) -> int | None:
    """Return the row that is a run of times above lines of a name and numbers."""
    for index, cells in enumerate(rows[:_HEADER_LINES]):
        stamps = [cell for cell in cells[1:50] if cell]
        if len(stamps) >= _LEAST_TIMES and all(kind(cell) is Kind.TIME for cell in stamps):
            below = [cells for cells in rows[index + 1 : index + _HEADER_LINES] if any(cells)]
            named = all(kind(cells[0]) in (Kind.WORD, Kind.STATUS) for cells in below)
            if below and named and len(set(stamps)) > 2:
                return index
    return None


def _lines_are_alike(rows: list[list[str]]) -> bool:
    """Return whether the numbers vary far less along a line than from one line to the next."""
    width = min(map(len, rows))
    try:
        numbers = np.array(
            [cells[: min(width, _JUDGED_CELLS)] for cells in rows[:JUDGED_ROWS]], dtype=float
        )
    except ValueError:
        return False
    with np.errstate(all="ignore"):
        along, across = np.median(numbers.std(axis=1)), np.median(numbers.std(axis=0))
    return len(numbers) > 1 and bool(along < _SPREAD_RATIO * across)
