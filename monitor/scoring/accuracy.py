"""How a soft sensor did on the scored rows, judged by their lab values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..common.arrays import Floats
from ..common.messages import Message
from ..common.wording import count, percent, quantity
from ..contract.charts import Regression

_MEANT_OUTSIDE = 0.05  # of the lab values, for an interval of 95 %
# An interval has failed if over twice that share is outside, and chance gives as many less often
# than this. The share guards a long period, in which errors come in runs.
_MOST_OUTSIDE_SHARE = 0.1
_LEAST_CHANCE = 0.05
_LEAST_LAB_VALUES = 8  # with fewer, an error is known to no better than a quarter of itself


class Accuracy:
    """The errors of one target's estimates, over rows that may come in parts.

    Attributes:
        samples: the lab values. One such as ``>5`` counts if it rules the interval out.
        outside: those that lie outside the interval.
        wild: those that were too far off to be followed.
        bounds: those among them that are only a bound. They have no part in the errors.
    """

    def __init__(self, regression: Regression, unit: str) -> None:
        self.target, self._delay, self._unit = regression.target, regression.delay, unit
        self.samples = self.outside = self.wild = self.bounds = self._rows = self._compared = 0
        self._squares = self._tame_squares = self._widths = 0.0
        self._paired = np.zeros(2)  # the squares of the estimate and of the last lab value
        self._earlier = np.empty((0, 2))  # the rows and values that may yet serve as the last

    def add(self, said: Mapping[str, Floats]) -> None:
        """Take in the indicators of the next rows."""
        lab, estimate, low, high, wild = (
            said[f"{self.target}_{part}"] for part in ("lab", "estimate", "low", "high", "wild")
        )
        own = np.flatnonzero(np.isfinite(lab) & np.isfinite(estimate))
        rows, self._rows = self._rows + own, self._rows + len(lab)
        self.samples, self.wild = self.samples + len(own), self.wild + int(wild[own].sum())
        self.outside += int(((lab < low) | (lab > high)).sum())
        self._widths += (high - low)[own].sum() / 2
        is_number = said.get(f"{self.target}_bound", 0 * wild)[own] == 0
        self.bounds += int((~is_number).sum())
        own, rows = own[is_number], rows[is_number]
        lab, tame = lab[own].clip(-1e100, 1e100), wild[own] == 0
        squares = (lab - estimate[own]) ** 2
        self._squares += squares.sum()
        self._tame_squares += squares[tame].sum()
        known = np.vstack([self._earlier, np.column_stack([rows, lab])])
        last = np.searchsorted(known[:, 0], rows - self._delay, side="right") - 1
        has_last = last >= 0
        self._compared += int(has_last.sum())
        self._paired += (
            squares[has_last].sum(),
            ((lab[has_last] - known[last[has_last], 1]) ** 2).sum(),
        )
        self._earlier = known[-self._delay - 1 :]

    @property
    def error(self) -> float:
        """The root mean square error of the estimates, or NaN without a lab value."""
        numbers = self.samples - self.bounds
        return float(np.sqrt(self._squares / numbers)) if numbers else np.nan

    @property
    def naive_error(self) -> float:
        """That of the last lab value that was known at each sample, or NaN."""
        return float(np.sqrt(self._paired[1] / self._compared)) if self._compared else np.nan

    def doubt(self) -> str:
        """Return why the estimate is not to be trusted on these rows, if there is a reason."""
        if self.outside > _MOST_OUTSIDE_SHARE * self.samples and self._chance() < _LEAST_CHANCE:
            return (
                f"{self.outside:,} of {count(self.samples, 'lab value')} "
                f"{'is' if self.outside == 1 else 'are'} outside its interval"
            )
        if self._compared >= _LEAST_LAB_VALUES and self._paired[0] >= self._paired[1]:
            return "it is no better than the last lab value"
        return ""

    def sentences(self) -> Message:
        """Return its error beside the last lab value's, its interval's share, and the upshot."""
        if not self.samples:
            text = f"The data has no lab value of {self.target}, so its estimate was not checked."
            return Message("estimate_unchecked", text, tag=self.target)
        inside, doubt = self.samples - self.outside, self.doubt()
        width = self._size(self._widths / self.samples)
        text = (
            f"{self._errors()} Its interval, ±{width} on average, held "
            f"{inside:,} of {count(self.samples, 'lab value')} "
            f"({percent(round(inside / self.samples, 2))}), and should hold 95 %. "
        )
        misses_many = self.outside - self.wild > _MOST_OUTSIDE_SHARE * (self.samples - self.wild)
        if doubt:
            text += "Do not trust it on this data."
        elif self._compared < _LEAST_LAB_VALUES or misses_many:
            text += "Those are too few to tell whether to trust it."
        else:
            text += "On this data it can be trusted, to within that interval."
        figures = {"error": self.error, "naive_error": self.naive_error, "inside": inside}
        return Message("accuracy", text, tag=self.target, samples=self.samples, **figures)

    def _errors(self) -> str:
        text = f"The estimate of {self.target} was off by"
        if self.bounds == self.samples:
            return f"{text} an unknown amount, since the lab gave only bounds."
        text += f" {self._size(self.error)} (root mean square)"
        if self._compared:
            text += f", and the last lab value by {self._size(self.naive_error)}"
        if self.bounds:
            text += f", not counting {count(self.bounds, 'lab value')} given only as a bound"
        if self.bounds < self.wild < self.samples:
            tame = self._size(np.sqrt(self._tame_squares / (self.samples - self.wild)))
            wild = count(self.wild - self.bounds, "wild lab value")
            text += f". Without {wild}, it was off by {tame}"
        return f"{text}."

    def _chance(self) -> float:
        """Return the chance that a sound interval misses so many lab values, or more."""
        from scipy.special import bdtrc

        return float(bdtrc(self.outside - 1, self.samples, _MEANT_OUTSIDE))

    def _size(self, value: float) -> str:
        return quantity(value, self._unit)
