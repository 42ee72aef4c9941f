"""Weighted least squares for a network's rows, by the quickest way that suits them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from . import kernel
from .fits import Fit
from .linear import Projection
from .network import Network
from .structure import Classification

# Rows that lack the same readings share one projection. That is quicker than solving each row if
# there are about `_ROWS_PER_PATTERN` rows to each pattern of gaps, or if the network has
# `_MANY_VARIABLES`, which makes a solve slow. Both set the speed, and not the result.
_ROWS_PER_PATTERN = 50
_MANY_VARIABLES = 60
_CACHED_PATTERNS = 1024  # whose unobservable variables are remembered; it bounds a stream's memory


class Solver:
    """Solves a network's balances for many rows of readings."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nonlinear = network.terms.factors.shape[1] > 1
        self._start = np.random.default_rng(2).uniform(1, 2, len(network.variables))
        self._projection: Projection | None = None
        self._unobservable = lru_cache(_CACHED_PATTERNS)(self._find_unobservable)

    def solve(self, readings: Floats, sds: Floats, tested: bool = True) -> Fit:
        """Return the reconciled rows.

        Args:
            readings: rows × variables, with NaN for what is unmeasured.
            sds: their standard deviations, or one row of them that serves for all.
            tested: whether the biases are needed. If not, they may be left at 0.
        """
        absent = np.isnan(readings)
        if not self.nonlinear and len(sds) == 1:
            patterns = _gap_patterns(absent)
            few = (
                len(patterns) <= 1 + len(readings) // _ROWS_PER_PATTERN
                or absent.shape[1] >= _MANY_VARIABLES
            )
            if few and (projection := self._projected(sds[0])).usable:
                return _by_pattern(projection, readings, patterns, tested)
        fit = self._iterated(readings, np.where(absent, np.nan, sds), self._start)
        if self.nonlinear and absent.any():
            for pattern, rows in _gap_patterns(absent):
                if len(unknown := self._unobservable(pattern.tobytes())):
                    fit.values[np.ix_(rows, unknown)] = fit.sds[np.ix_(rows, unknown)] = np.nan
        return fit

    def classify(self, measured: Bools) -> Classification:
        """Return what these meters can tell at a usual operating point."""
        network = self.network
        sd, (rows, solved, basis, checks, _) = self._factorise_at_random_point(measured)
        free = measured & (sd != 0)
        redundant = kernel.redundant_variables(sd, rows, solved) & free
        known = ~np.isnan(kernel.responses(sd, network.root, rows, solved)[:, 0])
        names = np.array(network.variables, dtype=object)
        signatures = checks[:, :-1][:, redundant]
        signatures = signatures / np.linalg.norm(signatures, axis=0).clip(1e-300)
        twins = np.abs(signatures.T @ signatures) > 1 - 1e-11
        groups = dict.fromkeys(tuple(names[redundant][row]) for row in twins if row.sum() > 1)
        kinds = (redundant, free & ~redundant, ~measured & known, ~measured & ~known)
        first, second, third, fourth = (tuple(names[kind]) for kind in kinds)
        return Classification(first, second, third, fourth, len(basis), tuple(groups))

    def _iterated(self, readings: Floats, sds: Floats, start: Floats) -> Fit:
        terms, root = self.network.terms, self.network.root
        readings, sds = np.ascontiguousarray(readings), np.ascontiguousarray(sds)
        fit = Fit(*kernel.solve_rows(terms, readings, sds, root, start))
        if self.nonlinear and not fit.converged.all() and np.isnan(sds).any():
            for other in (100 * start[::-1], self.network.point, start / 100):
                rows = np.flatnonzero(~fit.converged)
                again = Fit(*kernel.solve_rows(terms, readings[rows], sds[rows], root, other))
                fit.put(rows[again.converged], again.take(again.converged))
        return fit

    def _projected(self, sd: Floats) -> Projection:
        if self._projection is None or not np.array_equal(sd, self._projection.sd, equal_nan=True):
            self._projection = Projection(self.network.terms, sd.copy(), self.network.root)
        return self._projection

    def _factorise_at_random_point(
        self, measured: Bools
    ) -> tuple[Floats, tuple[Floats, Ints, Floats, Floats, float]]:
        network, point = self.network, self.network.point
        exact = [
            bool((meter := network.source(name)) and meter.exact) for name in network.variables
        ]
        sd = np.where(measured, np.where(exact, 0, np.where(point == 0, 1, abs(point))), np.nan)
        return sd, kernel.factorise(network.terms, point, point, sd, network.root)

    def _find_unobservable(self, absent: bytes) -> Ints:
        """Return the variables that are unobservable without the `absent` readings.

        This is judged at a random point. A solve may end at flows of 0, which close any balance and
        so would make a mere guess look like a result.
        """
        sd, (rows, solved, *_) = self._factorise_at_random_point(~np.frombuffer(absent, dtype=bool))
        return np.flatnonzero(np.isnan(kernel.responses(sd, self.network.root, rows, solved)[:, 0]))


def _gap_patterns(absent: Bools) -> list[tuple[Bools, Ints]]:
    """Return each distinct row, and where it stands."""
    if len(absent) == 1 or (len(absent) and (absent == absent[0]).all()):
        return [(absent[0], np.arange(len(absent)))]
    packed = np.ascontiguousarray(np.packbits(absent, axis=1))
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(counts))[:-1]
    return [(absent[rows[0]], rows) for rows in groups]


def _by_pattern(
    projection: Projection, readings: Floats, patterns: list[tuple[Bools, Ints]], tested: bool
) -> Fit:
    measured = ~np.isnan(projection.sd)
    if len(patterns) == 1:
        return projection.fit(readings, patterns[0][0] & measured, tested)
    fit = Fit.blank(*readings.shape)
    for pattern, rows in patterns:
        fit.put(rows, projection.fit(readings[rows], pattern & measured, tested))
    return fit
