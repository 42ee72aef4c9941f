"""A band for each output of the estimator, in which slow degradation shows.

The outputs' residuals share much of their error, such as that of an unmeasured load. So each is
judged after what the other residuals imply for it has been taken off.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Bools, Floats
from ...maths.bands import Bands, blame_departures, residual_weights
from ...maths.suspect_search import Blame
from ...maths.tuning import TUNING
from ...training.band_widths import residual_bands

# The ridge penalty when a residual is estimated from the others, as a share of a tag's variance.
# Residuals are small, so it must be too: relations are believed down to 3 % of a tag's spread.
_PENALTY = 0.001
# The margin on what the history showed. It is wider than a linear model's, since an estimator
# strays further at operating points that it has seldom seen.
_MARGIN = 2.0
# An estimator cannot follow a plant that wanders on, so a slow residual gets a slow level's room.
# No band watches its single rows, so the average must follow a large fault sooner.
_TUNING = replace(TUNING, few_for_residuals=12, few_rows=600, cap_widths=2.5)


@dataclass(frozen=True, eq=False)
class Drift:
    """The `bands` of the moving averages of ``residuals @ weights``."""

    bands: Bands
    weights: Floats

    def departures(self, residuals: Floats, absent: Bools, state: dict[str, Floats]) -> Floats:
        """Return rows × outputs, in half widths from the centre of each band."""
        signal = np.where(absent, self.bands.centre, residuals @ self.weights)
        return self.bands.departures(signal, absent, state, "drift")[0]

    def blame(self, departures: Floats, response: Floats, absent: Bools) -> Blame:
        """Return the tags that explain them. `response` has the residuals' slopes in each tag."""
        return blame_departures(response @ self.weights / self.bands.width[0], departures, absent)


def learn_drift(
    blocks: list[Floats], absent: Bools, steps: Floats, rows: float, before: Bands | None
) -> tuple[Bands, Floats]:
    """Return the fields of a `Drift`, from each held-out block's residuals.

    The weights for a block come from the other blocks too. See `residual_bands` for the rest.
    """
    unseen = np.vstack(
        [block @ _weights(blocks[:own] + blocks[own + 1 :]) for own, block in enumerate(blocks)]
    )
    bands = residual_bands(unseen, absent, steps, rows, [_MARGIN], before, _TUNING)
    return bands, _weights(blocks)


def _weights(blocks: list[Floats]) -> Floats:
    """Return the matrix that takes from each residual what the others imply for it."""
    return residual_weights(np.atleast_2d(np.cov(np.vstack(blocks).T)), _PENALTY)
