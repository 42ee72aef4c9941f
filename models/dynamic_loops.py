"""The default detector's moving averages for long work, compiled by numba.

They give what `Dynamic._average` does: a row counts in full once, and then by its share `kept`.
"""

from __future__ import annotations

import numpy as np

from ..common.arrays import Floats
from ..common.compiling import loop
from ..maths.loops import largest


@loop
def local_pass(along: Floats, kept: Floats, weight: float, average: Floats) -> Floats:
    """Carry on the `average` of each column's square, and return each row's largest."""
    found, now = np.empty(len(along)), np.empty(len(average))
    for row in range(len(along)):
        share = weight * kept[row]
        for column in range(len(average)):
            faded, square = (1 - weight) * average[column], along[row, column] ** 2
            now[column] = faded + weight * square
            average[column] = faded + share * square
        found[row] = largest(now)
    return found


@loop
def shift_pass(residuals: Floats, kept: Floats, weight: float, average: Floats) -> None:
    """Carry on the `average` of the residuals, and put it in their place."""
    for row in range(len(residuals)):
        share = weight * np.sqrt(kept[row])
        for column in range(len(average)):
            faded, residual = (1 - weight) * average[column], residuals[row, column]
            residuals[row, column] = faded + weight * residual
            average[column] = faded + share * residual


@loop
def centred_squares(rows: Floats, centre: Floats) -> Floats:
    """Take the centre off the rows, in place, and return their squared lengths."""
    squares = np.empty(len(rows))
    for row in range(len(rows)):
        total = 0.0
        for column in range(len(centre)):
            value = rows[row, column] = rows[row, column] - centre[column]
            total += value * value
        squares[row] = total
    return squares
