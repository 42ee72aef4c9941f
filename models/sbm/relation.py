"""How badly a window fits the estimator, once some of its cells are set aside."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...maths.gaussian import Gaussian, corners, gap_groups
from ...maths.reconstruction import leave_out
from ...maths.suspect_search import RefinedSearch, keep_better, nearest_state
from .kernels import Estimator

_MOST_STEPS = 6  # of Gauss-Newton; each runs the estimator once for every cell that is set aside
# The finite-difference step, in standard deviations. It is not tiny, since some kernels have kinks.
_NUDGE = 0.02
_LEAST_STEP_GAIN = 0.05  # in squared distance; far too little to change who is a suspect


class Fit(NamedTuple):
    """Per row: the window with its cells aside replaced, its residuals, and its distance."""

    windows: Floats
    residuals: Floats
    distance: Floats


@dataclass(frozen=True, eq=False)
class Relation:
    """The distance is that of the residuals under `noise`, plus that of the window under `prior`.

    Attributes:
        inputs: the cells that the estimator takes.
        outputs: those that it gives.
        memory: whole windows, one for each of its states.
        response: cells × outputs, the residuals' mean slopes.
        linear: the normal distribution that has those slopes everywhere.
    """

    estimator: Estimator
    inputs: Ints
    outputs: Ints
    memory: Floats
    noise: Gaussian
    prior: Gaussian
    response: Floats
    linear: Gaussian

    def settle(self, windows: Floats, aside: Bools) -> Fit:
        """Return the best values for the cells that are `aside`.

        The search starts from the better of two guesses: the linear one, and the state in memory
        that is nearest in the other cells.
        """
        fit = self._fit(self.linear.fill(windows, aside))
        for members, columns in gap_groups(aside, len(self.outputs) * 10):
            kept = ~aside[members]
            nearest = self.memory[nearest_state(self.memory, windows[members], kept)]
            nearest = np.where(kept, windows[members], nearest)
            keep_better(fit, members, self._fit(nearest))
            self._descend(fit, members, np.broadcast_to(columns, (len(members), columns.shape[1])))
        return fit

    def deviations(self, windows: Floats, residuals: Floats) -> Floats:
        """Return the deviations that would pull as these do under the `linear` distribution."""
        pull = (residuals - self.noise.mean) @ self.noise.precision @ self.response.T
        pull += (windows - self.prior.mean) @ self.prior.precision
        return np.asarray(np.linalg.solve(self.linear.precision, pull.T).T, float)

    def leave_out(self, fit: Fit, aside: Bools, tags: int) -> tuple[Floats, Floats]:
        """Return each tag's gain from being left out too, and its move, by the mean slopes."""
        views = self.deviations(fit.windows, fit.residuals)[:, None]
        gains, moves = leave_out(self.linear, tags, views, aside)
        return gains[:, 0], moves

    def _descend(self, fit: Fit, rows: Ints, columns: Ints) -> None:
        step_size = np.ones(len(rows))
        for _ in range(_MOST_STEPS):
            windows, residuals = fit.windows[rows], fit.residuals[rows]
            nudges = _NUDGE * (columns[..., None] == np.arange(windows.shape[1]))
            nudged = self._residuals((windows[:, None] + nudges).reshape(-1, windows.shape[1]))
            slopes = (nudged.reshape(*columns.shape, -1) - residuals[:, None]) / _NUDGE
            pulls = slopes @ self.noise.precision
            slope = (pulls @ (residuals - self.noise.mean)[..., None])[..., 0]
            slope += np.take_along_axis(
                (windows - self.prior.mean) @ self.prior.precision, columns, 1
            )
            curvature = pulls @ slopes.transpose(0, 2, 1) + corners(self.prior.precision, columns)
            curvature = curvature + 1e-6 * np.eye(columns.shape[1])
            step = np.linalg.solve(curvature, slope[..., None])[..., 0]
            windows[np.arange(len(rows))[:, None], columns] -= step_size[:, None] * step
            step_size[~keep_better(fit, rows, self._fit(windows))] /= 4
            going = (step * slope).sum(axis=1) > _LEAST_STEP_GAIN
            rows, columns, step_size = rows[going], columns[going], step_size[going]
            if not len(rows):
                return

    def _residuals(self, windows: Floats) -> Floats:
        return windows[:, self.outputs] - self.estimator(windows[:, self.inputs])[0]

    def _fit(self, windows: Floats) -> Fit:
        residuals = self._residuals(windows)
        return Fit(
            windows, residuals, self.noise.distances(residuals) + self.prior.distances(windows)
        )


class MemorySearch(RefinedSearch):
    """The search for suspects under a `Relation`."""

    def __init__(
        self, relation: Relation, tags: int, windows: Floats, missing: Bools, threshold: float
    ) -> None:
        self._relation, self._windows = relation, windows
        super().__init__(tags, missing, threshold)

    def rough(self, rows: Ints, cells: Bools) -> tuple[Floats, Floats]:
        fit = self._relation.settle(self._windows[rows], cells)
        return fit.distance, self._relation.leave_out(fit, cells, self.tags)[0]

    def exact(self, rows: Ints, cells: Bools) -> Floats:
        return self._relation.settle(self._windows[rows], cells).distance
