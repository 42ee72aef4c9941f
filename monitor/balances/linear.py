"""Linear balances and uncertainties that all rows share: one factorisation, then matrix products.

The symbols are those of `kernel`. A row that lacks some readings needs no new factorisation: to
leave out a meter is to let it have any bias, which takes its signature out of ρ.
"""

import numpy as np

from ..common.arrays import Bools, Floats
from . import kernel
from .fits import Fit
from .terms import Terms

# On columns scaled to length 1, anything smaller counts as 0. It is well above round-off, and a
# check that weak would tell nothing.
_RANK_TOLERANCE = 1e-7


class Projection:
    """The solution as a linear map of the readings: x = E y + c − G ρ, with ρ = S y + ρ₀.

    It is not `usable` if some check rests on exact values alone, which might contradict each other.
    """

    def __init__(self, terms: Terms, sd: Floats, root: Floats) -> None:
        zeros = np.zeros(len(sd))
        rows, solved, basis, checks, clash = kernel.factorise(terms, zeros, zeros, sd, root)
        self.usable, self.sd = clash < 0, sd
        self._measured, self._solved = ~np.isnan(sd), solved[solved >= 0]
        given = rows[solved >= 0] / -rows[solved >= 0, self._solved][:, None]
        self._passed, self._constant = given[:, :-1] * self._measured, given[:, -1]
        self._signatures = checks[:, :-1] * kernel.redundant_variables(sd, rows, solved)
        self._offset = checks[:, -1]
        response = kernel.responses(sd, root, rows, solved)
        self._unobservable = np.isnan(response[:, 0])
        for row, variable in zip(self._passed, self._solved, strict=True):
            if self._unobservable[variable]:  # it still has a part in closing the balances
                weighed = row * np.nan_to_num(sd)
                response[variable] = weighed @ root if len(root) else weighed
        response = np.nan_to_num(response, copy=False)
        self._gain = basis @ response.T
        self._variances = np.square(response - self._gain.T @ basis).sum(axis=1)
        self._weights = np.square(self._signatures).sum(axis=0)

    def fit(self, readings: Floats, absent: Bools, tested: bool) -> Fit:
        """Reconcile rows that lack the same readings. Unless `tested`, the biases are left at 0."""
        if absent.any() or not self._measured.all():
            readings = np.where(self._measured & ~absent, readings, 0)
        residuals = readings @ self._signatures.T
        residuals += self._offset
        variances, weights, unknown = self._variances, self._weights, self._unobservable
        degrees = len(self._offset)
        if absent.any():
            norms = np.sqrt(np.where(weights > 0, weights, 1))[absent]
            left, sizes, right = np.linalg.svd(
                self._signatures[:, absent] / norms, len(norms) > degrees
            )
            rank = int((sizes > _RANK_TOLERANCE).sum())
            left, degrees = left[:, :rank], degrees - rank
            inverse = right[:rank] / sizes[:rank, None] / norms
            for _ in range(2):  # the second pass removes the round-off of starting from 0
                readings[:, absent] -= residuals @ left @ inverse
                residuals = readings @ self._signatures.T + self._offset
            direct = np.zeros((len(norms), len(weights)))
            direct[np.arange(len(norms)), np.flatnonzero(absent)] = 1
            direct[:, self._solved] = self._passed[:, absent].T
            effects = direct - self._signatures[:, absent].T @ self._gain
            variances = variances + np.square(inverse @ effects).sum(axis=0)
            loose = right[rank:] * (np.abs(right[rank:]) > _RANK_TOLERANCE) / norms
            round_off = _RANK_TOLERANCE * np.abs(loose) @ abs(direct)
            unknown = unknown | (np.abs(loose @ direct) > round_off).any(0)
            weights = np.square(self._signatures - left @ (left.T @ self._signatures)).sum(axis=0)
            weights[weights < _RANK_TOLERANCE**2 * self._weights] = 0
        points = residuals @ self._gain
        np.subtract(readings, points, out=points)
        if len(self._solved):
            points[:, self._solved] += readings @ self._passed.T + self._constant
        with np.errstate(divide="ignore"):
            bias_sds = weights**-0.5
        biases = np.zeros(len(weights))
        if tested:
            biases = residuals @ (self._signatures / np.where(weights > 0, weights, np.inf))
        return Fit(
            np.where(unknown, np.nan, points) if unknown.any() else points,
            np.broadcast_to(np.where(unknown, np.nan, np.sqrt(variances)), points.shape),
            np.einsum("ij,ij->i", residuals, residuals) * (degrees > 0),
            np.full(len(points), degrees),
            np.ones(len(points), dtype=bool),
            np.broadcast_to(biases, points.shape),
            np.broadcast_to(bias_sds, points.shape),
            points,
        )
