"""The simulated plants on which detectors are checked: one for each way that a plant can run."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..batches.detector import Batches
from ..common.arrays import Floats
from ..detector import Detector
from ..maths.smoothing import ewma
from ..regimes.detector import Regimes
from ..tables.table import Table

# The plant's rows: enough for sound limits on six tags, and few enough to train on often.
HISTORY_ROWS = 1500
NEW_ROWS = 500
_GOOD_BATCHES = 30  # each as long as the new rows, which are one batch
# How each of the six tags follows the two sources. No two tags follow them alike.
_MIXING = np.array([[1, 0.8, 0.1, -0.6, 0.5, 0.9], [0.1, 0.6, 1, 0.8, -0.9, -0.4]])
# The second regime's distance from the first, in the sources' standard deviations, and the rows
# after which the regime changes. So the new rows hold a change too.
_REGIME_STEP = np.array([8.0, 4.0])
_VISIT_ROWS = 375


class Plant:
    """Six tags, ``x1`` to ``x6``, that follow two slow sources. It runs as the detector expects.

    Attributes:
        history: the rows to train on.
        new: the normal rows that follow.
    """

    def __init__(self, make: Callable[[], Detector]) -> None:
        self._make, blank = make, make()
        self.in_batches = isinstance(blank, Batches)
        random = np.random.default_rng(7)
        row = np.arange(NEW_ROWS + (_GOOD_BATCHES * NEW_ROWS if self.in_batches else HISTORY_ROWS))
        sources = 3 * ewma(random.normal(size=(len(row), 2)), 0.2)
        if self.in_batches:  # one source rises through a batch, and the other rises and falls
            progress = row % NEW_ROWS / NEW_ROWS
            sources = sources / 3 + 3 * np.column_stack([progress, np.sin(np.pi * progress)])
        elif isinstance(blank, Regimes):
            sources += (row // _VISIT_ROWS % 2)[:, None] * _REGIME_STEP
        rows = 50 + sources @ _MIXING + 0.1 * random.normal(size=(len(row), 6))
        self.history, self.new = rows[:-NEW_ROWS], rows[-NEW_ROWS:]

    def with_fault_and_gaps(self) -> Plant:
        """Give the new rows a bias and missing readings."""
        self.new[200:260, 1] += 3
        self.new[40, 2] = self.new[300:330, 4] = self.new[400] = np.nan
        return self

    def with_tags(self, more: Callable[[Floats], list[Floats]]) -> Plant:
        """Add the columns that `more` makes of the six."""
        self.history, self.new = (np.column_stack([x, *more(x)]) for x in (self.history, self.new))
        return self

    def trained(self, rows: Floats | None = None, detector: Detector | None = None) -> Detector:
        """Return a fresh detector, or the one given, trained on the history or on these rows."""
        table = self.table(self.history if rows is None else rows)
        return (detector or self._make()).fit(table)

    def table(self, rows: Floats) -> Table:
        """Return rows with their tags' names, and cut into batches if the plant runs so."""
        starts = range(NEW_ROWS, len(rows), NEW_ROWS) if self.in_batches else ()
        names = tuple(f"x{tag + 1}" for tag in range(rows.shape[1]))
        return Table(rows, names, starts=tuple(starts))
