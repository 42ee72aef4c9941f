"""How wide each tag's band must be, given what the history shows and how little that may be.

A band is first made to span the history with a margin. It is then widened where the history holds
few independent rows. docs/methods.md says how the constants were chosen.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats
from ..contract.history import History
from ..maths.autocorrelation import independent_rows
from ..maths.bands import BAND_SMOOTHING, DRAWN_FOR_ALPHA, Bands, normal_span
from ..maths.smoothing import ewma

# The rows from which bands are drawn, and the length of the runs in which a longer history is
# sampled. That bounds the time, and leaves 100 rows beyond the highest quantile that is taken.
SAMPLED_ROWS = 20_000
RUN_ROWS = 250
# A level's band is this many times as wide as what the history showed. The next period of a real
# plant differs from the last: at 1.3 fewer plants stay quiet, and at 2.2 faults go unseen.
_LEVEL_MARGIN = 1.75
# A residual's band is no narrower than the three standard deviations of a control chart. One that
# ramps or switches has no tail in the history, but will not stop just where it did.
_LEAST_SDS = 3.0
# A level's band spans this share of the history. Every operating point counts, however brief, but
# a few wild rows do not.
_LEVEL_QUANTILE = 0.995
# A residual's band spans this share of the second worst of so many equal parts of the history. So
# one upset does not set it, but trouble that came back does.
_RESIDUAL_QUANTILE = 0.98
_PARTS = 10
# With this many independent rows, a level's band is doubled; with half as many, it is five times
# as wide. A tag that has crossed its range only a few times has not shown where that range ends.
_FEW_INDEPENDENT = 12
# A slow residual is widened in the same way in a history of this many rows, more in a shorter one,
# and hardly in a long one. A short history finds relations between trends that are mere chance.
_FEW_ROWS = 600
# This many standard deviations ÷ a residual's independent rows are added to its band. A relation
# that was fitted to few of them is off on later rows, however tight it looked.
_RELATION_ERROR = 5
# A coarse tag may be off by this share of one step of its readings, just by rounding.
_ROUNDING_STEPS = 0.5
# Readings from which that step is found. A coarse tag shows neighbouring values in far fewer.
_STEP_SAMPLE_ROWS = 1000
# The average remembers a row up to this many half widths. A lasting fault of that size then
# alarms within five rows, and no single spike does.
_CAP_WIDTHS = 2.5
# The share of an update's rows beyond each end of their range. It is under half of what the least
# weighty period gets, and more than spikes take.
_END_SHARE = 0.03
_LEAST_WIDTH = 1e-9  # so that one can divide by it


class _Shown(NamedTuple):
    """What a history shows of a signal. The fields are those of `Bands`."""

    centre: Floats
    span: Floats
    independent: Floats
    rows: float

    def after(self, before: Bands | None) -> _Shown:
        """Return this together with what an earlier history showed.

        An update simulates the old rows. They lack the old tails, and seem more independent.
        """
        if before is None:
            return self
        rows = max(before.rows, self.rows)
        most = before.independent * rows / before.rows
        # The least band that holds both. One about the new centre would grow with every update.
        low = np.minimum(self.centre - self.span[0], before.centre - before.span[0])
        high = np.maximum(self.centre + self.span[0], before.centre + before.span[0])
        centre = (low + high) / 2
        span = np.maximum(*(each.span + np.abs(centre - each.centre) for each in (self, before)))
        return _Shown(centre, span, self.independent.clip(before.independent, most), rows)

    def bands(self, signal: Floats, width: Floats) -> Bands:
        """Return the bands of this width. Their cap leaves the `signal`'s ordinary rows whole."""
        width = np.maximum(width, _LEAST_WIDTH)
        ordinary = np.quantile(_sizes(signal - self.centre), _LEVEL_QUANTILE, axis=1)
        return Bands(*self, width, np.maximum(ordinary, _CAP_WIDTHS * width[0]))


def level_bands(
    levels: Floats, absent: Bools, steps: Floats, rows: float, slow: bool, before: Bands | None
) -> Bands:
    """Return bands for the moving average of each tag.

    Args:
        levels: a sample of rows × tags in time order, with their gaps filled.
        absent: where those gaps were.
        steps: the tags' `reading_steps`.
        rows: the `distinct_rows` of the history that was sampled.
        slow: whether to leave a slow tag room to move on.
        before: in an update, the bands so far. The new ones span those too.
    """
    centre = _centre(levels, before)
    average = ewma(levels - centre, BAND_SMOOTHING) * ~absent
    span = _high(_sizes(average), _LEVEL_QUANTILE, _LEVEL_MARGIN)
    shown = _Shown(centre, span[None], independent_rows(average)[None], rows).after(before)
    widening = (_FEW_INDEPENDENT / shown.independent) ** 2 if slow else 0
    return shown.bands(levels, shown.span * (1 + widening) + _ROUNDING_STEPS * steps)


def residual_bands(
    residuals: Floats,
    absent: Bools,
    steps: Floats,
    rows: float,
    margins: Sequence[float],
    before: Bands | None,
    linear: bool = True,
) -> Bands:
    """Return bands for residuals, each from a model that had not seen its row.

    `margins` has the factor on what the history showed of the moving averages, and may have a
    second for the single rows. A model that is not `linear` cannot follow a plant that wanders on,
    so its slow residuals get at least the room of a slow level. The other arguments are those
    of `level_bands`.
    """
    centre = _centre(residuals, before)
    single = (residuals - centre) * ~absent
    views = [ewma(single, BAND_SMOOTHING) * ~absent, single][: len(margins)]
    spans = np.array([_recurring_span(*each) for each in zip(views, margins, strict=True)])
    independent = np.array([independent_rows(view) for view in views])
    shown = _Shown(centre, spans, independent, rows).after(before)
    shortness = max(_FEW_ROWS / shown.rows, 0 if linear else 1)
    widening = (_FEW_INDEPENDENT / shown.independent * shortness) ** 2
    span = shown.span + _RELATION_ERROR / shown.independent
    return shown.bands(residuals, span * (1 + widening) + _ROUNDING_STEPS * steps)


def distinct_rows(history: History) -> float:
    """Return the history's rows; in an update, those of all the periods that were learned."""
    return history.seen * len(history)


def reading_steps(history: History) -> Floats:
    """Return the smallest difference between two of each tag's scaled readings; 0 if unknown."""
    gaps = np.diff(np.sort(history.sample(0, _STEP_SAMPLE_ROWS).T), axis=1)
    steps = np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf)
    return np.where(np.isfinite(steps), steps, 0.0)


def _centre(signal: Floats, before: Bands | None) -> Floats:
    """Return the middle of a band. In an update, it lies between the old state and the new.

    The median stays with the larger of them, so a band about it would also grow on the far side.
    """
    if before is None:
        return np.median(signal, axis=0)
    return np.quantile(signal, [_END_SHARE, 1 - _END_SHARE], axis=0).mean(axis=0)


def _recurring_span(view: Floats, margin: float) -> Floats:
    """Return the span that a signal needs in all parts of the history but its worst."""
    sizes = _sizes(view)
    needs = [
        np.maximum(_high(part, _RESIDUAL_QUANTILE, margin), _LEAST_SDS * _spread(part))
        for part in np.array_split(sizes, min(_PARTS, len(view)), axis=1)
    ]
    # A tag that moves in one part only would otherwise get no room at all.
    return np.maximum(np.sort(needs, axis=0)[-2], margin * _spread(sizes))


def _high(sizes: Floats, quantile: float, margin: float) -> Floats:
    """Return a quantile with its margin. Among many tags, mere noise needs a wider one."""
    margin = max(margin, normal_span(DRAWN_FOR_ALPHA, len(sizes)) / normal_span(1 - quantile, 1))
    return margin * np.quantile(sizes, quantile, axis=1)


def _sizes(deviations: Floats) -> Floats:
    """Return absolute values as columns × rows, in which order quantiles are quick."""
    return np.abs(deviations.T, order="C")


def _spread(sizes: Floats) -> Floats:
    return np.sqrt(np.vecdot(sizes, sizes) / sizes.shape[1])
