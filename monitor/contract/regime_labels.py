"""Which regime each row of a batch is in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Ints

UNKNOWN = "unknown"  # the name of a regime that training never saw
CHANGING = "changing"  # the name for rows between two regimes
STATE = "state"  # the statistic of the tags that are constant within a regime
NOT_JUDGED = -1  # the key of a row that no model judges


class RegimeLabels(NamedTuple):
    """The regimes of some rows.

    Attributes:
        keys: the number of the model that judges each row, or `NOT_JUDGED`.
        names: the regime's name, `UNKNOWN` or `CHANGING`.
        regimes: the regime that the row is in or nearest to; −1 for a value never seen.
        ages: the rows for which a change of regime has been going on.
    """

    keys: Ints
    names: np.ndarray
    regimes: Ints
    ages: Ints

    def part(self, rows: slice) -> RegimeLabels:
        return RegimeLabels(*(each[rows].copy() for each in self))
