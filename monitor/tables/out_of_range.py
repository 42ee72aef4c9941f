"""Cells such as ``>5`` and ``<0.1``. They are missing readings, but each tells of a bound."""

import re

import numpy as np

from ..common.arrays import Floats
from .table import Table

BOUND = r"^\s*([<>≤≥])=?\s?(-?[.,]?[0-9][0-9.,]*)\s*$"


def stated_bounds(table: Table, tag: str, usual: float) -> tuple[Floats, Floats]:
    """Return each row's bound, or NaN, and its side: 1 if the value is above it, and −1 if below.

    ``>1,500`` may have a decimal mark or a thousands mark. The reading nearer to `usual` is taken.

    Examples:
        >>> words = {"lab": np.array([">5", "", "< 0,25"], object)}
        >>> table = Table([[np.nan], [2], [np.nan]], ("lab",), words=words)
        >>> [each.tolist() for each in stated_bounds(table, "lab", 2)]
        [[5.0, nan, 0.25], [1.0, 0.0, -1.0]]
    """
    bounds, sides = np.full(len(table), np.nan), np.zeros(len(table))
    cells = table.words.get(tag, table.text.get(tag, np.empty(0, object)))
    for row in np.flatnonzero(cells != ""):
        if (match := re.match(BOUND, str(cells[row]))) and (readings := _readings(match[2])):
            bounds[row] = min(readings, key=lambda each: abs(each - usual))
            sides[row] = 1 if match[1] in ">≥" else -1
    return bounds, sides


def _readings(number: str) -> list[float]:
    """Return what a number is with a decimal point and with a decimal comma, if it fits those."""
    return [
        float(number.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if re.fullmatch(rf"-?(\d*|[1-9]\d?\d?([{group}]\d{{3}})+)([{mark}]\d*)?", number)
    ]
