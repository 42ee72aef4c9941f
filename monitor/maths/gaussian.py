"""A joint normal distribution for rows of readings: what the missing ones probably were."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.pieces import slices

# Rows with the same gaps share one solve from this many on. For fewer, a further pass of the Python
# loop would cost more than solving them all in one NumPy call.
_LEAST_ROWS_TO_SHARE = 8
# Cells in the matrices of one group of rows. It bounds each such array to 16 MB.
_GROUP_CELLS = 2_000_000
# Bands of columns in which a triangular matrix is multiplied. Three skip a third of the work.
_ROOT_PARTS = 3
# Below this many cells, inverting a matrix afresh is quicker than joining cells to a kept inverse.
_LEAST_CELLS_TO_JOIN = 50


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A mean μ and a precision Λ, the inverse of the covariance."""

    mean: Floats
    precision: Floats

    @classmethod
    def from_covariance(cls, mean: Floats, covariance: Floats, floor: float) -> Gaussian:
        """Return the distribution, with `floor` added to every variance to make it invertible."""
        precision = np.linalg.inv(covariance + floor * np.eye(len(mean)))
        return cls(mean, (precision + precision.T) / 2)

    @cached_property
    def variances(self) -> Floats:
        """Each cell's variance."""
        return np.diag(np.linalg.inv(self.precision))

    @cached_property
    def log_determinant(self) -> float:
        """The logarithm of the precision's determinant."""
        return float(np.linalg.slogdet(self.precision)[1])

    def distances(self, rows: Floats) -> Floats:
        """Return each row's squared Mahalanobis distance."""
        deviations = (rows - self.mean).T
        return np.einsum("ij,ij->j", self.precision @ deviations, deviations)

    def rough_distances(self, deviations: Floats) -> Floats:
        """Return the squared distances of deviations from the mean, in single precision."""
        single, root = deviations.astype(np.float32), self._single_root
        squares = np.zeros(len(single))
        for part in slices(len(root), -(-len(root) // _ROOT_PARTS)):
            scores = single[:, part.start :] @ root[part.start :, part]
            squares += np.einsum("ij,ij->i", scores, scores)
        return squares

    @cached_property
    def _single_root(self) -> np.ndarray:
        """A lower triangular root of the precision. It is NaN if round-off leaves none."""
        try:
            return np.linalg.cholesky(self.precision).astype(np.float32)
        except np.linalg.LinAlgError:
            return np.full(self.precision.shape, np.nan, np.float32)

    def draw(self, rows: int, random: np.random.Generator) -> Floats:
        """Return so many independent rows from this distribution."""
        return self.mean + random.normal(size=(rows, len(self.mean))) @ whitening(self.precision, 0)

    def spread(self, columns: Ints) -> Floats:
        """Return Λₘₘ⁻¹, the covariance of the missing cells given the others, per line of columns.

        Every stretch starts with its past missing, which is the last cells of a window. Those large
        inverses are kept, and the few other cells that such a row may lack are joined to them.
        """
        lines, size = columns.shape
        last = int(np.count_nonzero(columns[0] == np.arange(-size, 0) + len(self.mean)))
        if lines > 1 or last < min(size, _LEAST_CELLS_TO_JOIN) or not last:
            return _inverse(corners(self.precision, columns))
        kept = self._kept(("spread", last), lambda: _inverse(self.precision[-last:, -last:]))
        if last == size:
            return kept[None]
        others = columns[:, :-last]
        cross = self.precision[others[0], -last:]
        slopes = cross @ kept
        own = np.linalg.inv(corners(self.precision, others)[0] - slopes @ cross.T)
        shared = -own @ slopes
        return np.block([[own, shared], [shared.T, kept - slopes.T @ shared]])[None]

    def misfits(self, tags: int) -> Floats:
        """Return cells × tags: what turns a whole window's deviations into each tag's misfit.

        That is how far its newest cell is from what the other tags' cells predict.
        """

        def work_out() -> Floats:
            newest = self.own_spreads(tags)[0, 0].T
            return (self.precision[:, self._cells_by_tag(tags)] * newest).sum(axis=2)

        return self._kept(("misfits", tags), work_out)

    def own_spreads(self, tags: int) -> Floats:
        """Return 1 × lags × lags × tags: the `spread` of each tag's cells in a whole window."""

        def work_out() -> Floats:
            spreads = self.spread(self._cells_by_tag(tags))
            return np.ascontiguousarray(spreads.transpose(1, 2, 0)[None])

        return self._kept(("own spreads", tags), work_out)

    def _cells_by_tag(self, tags: int) -> Ints:
        return np.arange(len(self.mean)).reshape(-1, tags).T

    def _kept(self, key: tuple[str, int], work_out: Callable[[], Floats]) -> Floats:
        """Return an array that is worked out only the first time."""
        if key not in self._arrays:
            self._arrays[key] = work_out()
        return self._arrays[key]

    @cached_property
    def _arrays(self) -> dict[tuple[str, int], Floats]:
        return {}

    def fill(self, rows: Floats, missing: Bools) -> Floats:
        """Return `rows` with each missing cell (m) at its mean given the observed ones (o).

        That mean is μₘ − Λₘₘ⁻¹ Λₘₒ (xₒ − μₒ).
        """
        filled = rows.copy()
        for members, columns in gap_groups(missing):
            pull = np.where(missing[members], 0.0, rows[members] - self.mean)
            if len(columns) == 1:
                shift = (self.spread(columns)[0] @ (self.precision[columns[0]] @ pull.T)).T
            else:
                pull = np.take_along_axis(pull @ self.precision, columns, axis=1)
                shift = np.linalg.solve(corners(self.precision, columns), pull[..., None])[..., 0]
            filled[members[:, None], columns] = self.mean[columns] - shift
        return filled

    def pull(self, deviations: Floats, missing: Bools) -> Floats:
        """Return the deviations times the precision of each row's observed cells alone.

        Both they and the result are rows × vectors × cells. The result is 0 in missing cells.
        """
        kept = np.where(missing[:, None], 0.0, deviations)
        pull = (kept.reshape(-1, len(self.mean)) @ self.precision).reshape(kept.shape)
        for members, columns in gap_groups(missing, len(self.mean)):
            own = pull[members].reshape(len(columns), -1, len(self.mean))
            own -= cells_of(own, columns) @ self.spread(columns) @ self.precision[columns]
            pull[members] = own.reshape(len(members), *pull.shape[1:])
        return pull * ~missing[:, None]

    def unseen(self, missing: Bools, form: Floats) -> Floats:
        """Return, per row, how much filling the gaps lowers xᵀMx on average: tr(Mₘₘ Λₘₘ⁻¹)."""
        lost = np.zeros(len(missing))
        for members, columns in gap_groups(missing):
            lost[members] = (self.spread(columns) * corners(form, columns)).sum(axis=(1, 2))
        return lost

    def unseen_products(self, missing: Bools) -> Floats:
        """Return how much filling the gaps lowers XᵀX on average."""
        size = len(self.mean)
        lost = np.zeros(size * size)
        for members, columns in gap_groups(missing):
            spread = self.spread(columns)
            cells = columns[:, :, None] * size + columns[:, None, :]
            np.add.at(lost, cells.ravel(), spread.ravel() * (len(members) / len(columns)))
        return lost.reshape(size, size)


def pooled(first: Gaussian, second: Gaussian, apart: bool = True) -> Gaussian:
    """Return the distribution of an even mix of two distributions.

    If they are `apart`, the distance between their means adds to the covariance.
    """
    half = (first.mean - second.mean) / 2
    covariance = (np.linalg.inv(first.precision) + np.linalg.inv(second.precision)) / 2
    return Gaussian.from_covariance(
        second.mean + half, covariance + apart * np.outer(half, half), 0
    )


def whitening(covariance: Floats, floor: float) -> Floats:
    """Return the symmetric inverse root of a covariance whose eigenvalues are raised by `floor`."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(np.maximum(variances, 0) + floor)) @ axes.T


def same_gaps(missing: Bools, least: int = 1) -> list[Ints]:
    """Return the rows of `missing`, grouped by their pattern of gaps, in groups of `least` up."""
    packed = np.ascontiguousarray(np.packbits(missing, axis=1))
    order = packed.view(f"V{packed.shape[1]}").ravel().argsort(kind="stable")
    packed = packed[order]
    changes = (packed[1:] != packed[:-1]).any(axis=1).nonzero()[0] + 1
    edges = pairwise([0, *changes.tolist(), len(order)])
    return [order[first:stop] for first, stop in edges if stop - first >= least]


def gap_groups(missing: Bools, width: int = 0) -> Iterator[tuple[Ints, Ints]]:
    """Yield groups of rows that have gaps, each with its missing columns.

    If the rows of a group have the same gaps, there is one line of columns for all. Otherwise
    they have equally many gaps, and a line each. The groups are small enough for the caller to
    hold `width` numbers per missing cell.
    """
    gaps = missing.sum(axis=1)
    gappy = gaps.nonzero()[0]
    if len(gappy) >= _LEAST_ROWS_TO_SHARE:
        for group in same_gaps(missing[gappy], _LEAST_ROWS_TO_SHARE):
            members = gappy[group]
            gaps[members] = 0
            yield members, missing[members[0]].nonzero()[0][None]
    for size in sorted(set(gaps[gappy].tolist()) - {0}):
        alike = (gaps == size).nonzero()[0]
        group_rows = max(1, _GROUP_CELLS // (size * max(size, width)))
        for first in range(0, len(alike), group_rows):
            members = alike[first : first + group_rows]
            yield members, np.nonzero(missing[members])[1].reshape(-1, size)


def cells_of(vectors: Floats, columns: Ints) -> Floats:
    """Return lines × vectors × chosen cells, where each line has `columns` of its own."""
    return vectors[np.arange(len(columns))[:, None], :, columns].swapaxes(1, 2)


def corners(matrix: Floats, columns: Ints) -> Floats:
    """Return the square part of `matrix` for each line of `columns`."""
    return matrix[columns[:, :, None], columns[:, None, :]]


def _inverse(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), dtype=np.float64)
