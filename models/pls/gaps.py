"""Inputs without a reading: what stands in for them, and how far off that may be.

The last reading is held. After a dropout, it fades to the input's mean as fast as the input could
have moved.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...common.arrays import Floats
from ...maths.autocorrelation import independent_rows
from .lags import held

# A gap of so many rows adds no error. An input may be read in every second row, and the interval
# from the back-test covers that already.
_USUAL_GAP_ROWS = 1
# A dropout of so many rows is held, as in training. An input that has left the history's range
# would jump to the mean and back, sooner than lab values can correct for that.
_HELD_ROWS = 10
# The slowest fading, so that even an input that hardly moved is forgotten within 1,000 rows.
_LEAST_RATE = 1e-6
_LEAST_INDEPENDENT = 4  # values that an input is credited with, which about doubles its spread


def fading_rates(scaled: Floats) -> Floats:
    """Return 1 less each input's correlation with its last reading. Gaps are left out."""
    steps = (np.diff(column[np.isfinite(column)]) for column in scaled.T)
    return np.array([np.mean(each**2) / 2 for each in steps]).clip(_LEAST_RATE, 1)


def unseen_spreads(scaled: Floats) -> Floats:
    """Return by what factor each input may range further than it did in the history.

    A slow input has had few independent values, so its mean and spread are only roughly known.
    """
    from scipy.special import ndtri, stdtrit

    rows = independent_rows(scaled).clip(_LEAST_INDEPENDENT)
    return stdtrit(rows - 1, 0.975) / ndtri(0.975) * np.sqrt((rows + 1) / (rows - 1))


def bridged(scaled: Floats, rates: Floats, state: dict[str, Any]) -> tuple[Floats, Floats]:
    """Return the rows without gaps, and the standard deviation of each cell's error.

    `state` carries each input's last reading, and the rows since, to the next call.
    """
    rows, present = held(scaled, state.get("held")), np.isfinite(scaled)
    state["held"] = rows[-1:].copy()
    if present.all():
        state["unread"] = np.zeros(len(rates))
        return rows, np.zeros(rows.shape)
    row = np.arange(1.0, len(rows) + 1)[:, None]
    ages = row - np.maximum.accumulate(np.where(present, row, -state.get("unread", np.inf)))
    state["unread"] = ages[-1].copy()
    # The least correlation over so many rows: that of an input whose steps all go the same way.
    alike = np.where(ages > _USUAL_GAP_ROWS, (1 - ages**2 * rates).clip(0), 1)
    kept = np.where(ages > _HELD_ROWS, alike, 1)
    return rows * kept, np.sqrt(1 - alike**2 + (kept - alike) ** 2)
