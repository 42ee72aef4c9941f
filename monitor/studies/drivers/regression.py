"""Least squares with autocorrelated residuals.

Two slow signals correlate by chance, however many rows they have. What counts as evidence is
therefore the innovation: the part of a residual that the residuals before it do not foretell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...common.arrays import Bools, Floats, Ints

BLOCKS = 5
_BANDS = (1, 2, 3, 6, 12, 32)  # earlier residuals, up to each of these lags, share a weight
_SAMPLES_PER_BAND = 40
_RIDGE = 1e-7


class Fit(NamedTuple):
    """A regression: its `coefficients`, its residuals' `memory` by band, and its innovations."""

    coefficients: Floats
    memory: Floats
    innovations: Floats

    @property
    def squares(self) -> float:
        return float(self.innovations @ self.innovations)


class Part:
    """The samples `own`, and the filter that whitens their residuals.

    Attributes:
        judged: those that have one before them, and so an innovation.
    """

    def __init__(self, own: Ints, fresh: Bools) -> None:
        bands = np.array(_BANDS[: max(1, len(fresh) // _SAMPLES_PER_BAND)])
        starts = fresh[own] | (np.diff(own, prepend=-2) > 1)
        begun = np.maximum.accumulate(own * starts)
        self.own, self.judged, self._size = own, own[~starts], len(fresh)
        lags = np.arange(bands[-1] + 1)
        self._before = np.maximum(self.judged[:, None] - lags, begun[~starts, None])
        member = np.searchsorted(bands, lags[1:])[:, None] == np.arange(len(bands))
        self._bands = member / member.sum(axis=0)
        self.white = np.zeros(len(bands))

    def filter(self, memory: Floats) -> Filter:
        taps = np.trim_zeros(np.append(1, -self._bands @ memory), "b")
        rows, places = len(self.judged), self._before[:, : len(taps)].ravel()
        entries = np.tile(taps, rows), places, len(taps) * np.arange(rows + 1)
        return Filter(csr_array(entries, shape=(rows, self._size)))

    def fit(self, design: Floats, target: Floats, memory: Floats, rounds: int = 3) -> Fit:
        """Estimate the coefficients and the memory in turn, as Cochrane and Orcutt do."""
        for _ in range(rounds):
            whiten = self.filter(memory)
            coefficients = solve(whiten(design), whiten(target))
            residuals = (target - design @ coefficients)[self._before]
            earlier, latest = centred(residuals[:, 1:] @ self._bands), centred(residuals[:, 0])
            memory = solve(earlier, latest)
        return Fit(coefficients, memory, latest - earlier @ memory)


class Filter(NamedTuple):
    """Takes all samples to a part's innovations, about their mean."""

    matrix: csr_array

    def __call__(self, values: np.ndarray) -> Floats:
        return centred(self.matrix @ values)

    def weights(self, innovations: Floats) -> Floats:
        """Return the v for which v · x equals `innovations` · self(x)."""
        return self.matrix.T @ centred(innovations)


def centred(values: Floats) -> Floats:
    return values - values.mean(axis=0)


def steadied(products: Floats) -> Floats:
    """Return XᵀX with just enough added to invert it."""
    sizes = np.diagonal(products, axis1=-2, axis2=-1)
    ridge = _RIDGE * sizes + 1e-12 * sizes.max(axis=-1, keepdims=True, initial=1e-100)
    return products + ridge[..., None] * np.eye(products.shape[-1])


def solve(design: Floats, target: Floats) -> Floats:
    return np.asarray(np.linalg.solve(steadied(design.T @ design), design.T @ target), float)


def blocks(size: int) -> list[Ints]:
    return np.array_split(np.arange(size), BLOCKS)


class Blind:
    """Squared errors on each block of time, of regressions that learn from the other blocks."""

    def __init__(self, design: Floats, target: Floats) -> None:
        joined = np.column_stack([np.ones(len(target)), design, target])
        self._own = np.array([joined[block].T @ joined[block] for block in blocks(len(target))])

    def coefficients(self, without: slice = slice(0)) -> Floats:
        """Return blocks × columns, with 0 for the columns that it does `without`."""
        return self._solved(without)[:, 1:-1]

    def errors(self, without: slice = slice(0)) -> Floats:
        weights = self._solved(without)
        return np.einsum("bi,bij,bj->b", weights, self._own, weights)

    def _solved(self, without: slice) -> Floats:
        used = np.append(0, np.delete(np.arange(1, self._own.shape[1] - 1), without))
        others = (self._own.sum(axis=0) - self._own)[:, used]
        weights = np.zeros(self._own.shape[:2])
        weights[:, used] = np.linalg.solve(steadied(others[:, :, used]), others[:, :, -1:])[..., 0]
        weights[:, -1] = -1
        return weights
