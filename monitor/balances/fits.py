"""The result of weighted least squares on some rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints


class Fit(NamedTuple):
    """Each field has an entry per row, or rows × variables. They may be read-only views.

    Attributes:
        values: the reconciled values, with NaN where unobservable.
        sds: their standard deviations.
        chi2: the global test's statistic.
        degrees: its degrees of freedom.
        converged: whether the balances close.
        biases: each meter's reading, less the value that the other meters give for it.
        bias_sds: the standard deviation of that difference; infinite if nothing checks the meter.
        points: `values`, with the unobservable ones filled by numbers that close the balances.
    """

    values: Floats
    sds: Floats
    chi2: Floats
    degrees: Ints
    converged: Bools
    biases: Floats
    bias_sds: Floats
    points: Floats

    @property
    def tests(self) -> Floats:
        """The measurement test's statistics, in its most powerful form: standard normal."""
        return self.biases / self.bias_sds

    @classmethod
    def blank(cls, rows: int, variables: int) -> Fit:
        values, sds, biases, bias_sds, points = np.empty((5, rows, variables))
        flags = np.zeros(rows, dtype=np.int64), np.zeros(rows, dtype=bool)
        return cls(values, sds, np.zeros(rows), *flags, biases, bias_sds, points)

    def take(self, rows: Ints | Bools) -> Fit:
        return Fit(*(field[rows] for field in self))  # type: ignore[arg-type]

    def put(self, rows: Ints | Bools, fit: Fit) -> None:
        for field, new in zip(self, fit, strict=True):
            field[rows] = new
