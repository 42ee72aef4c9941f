"""The curved surface that the decoder draws, and the point on it that fits some of the tags best.

A window is x = g(t) + e, where the scores t and the noise e are normal. Its distance is the
least of eᵀΛe + (t − t̄)ᵀP(t − t̄) over t, where only the cells that are trusted count in e.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...maths.gaussian import Gaussian, gap_groups
from ...maths.suspect_search import RefinedSearch, keep_better, nearest_state
from .network import Stage, affine, hidden, joined_decoder, run

_MOST_STEPS = 8  # of Gauss-Newton; the search starts close by, and this bounds a row's time
_LEAST_STEP_GAIN = 0.01  # in squared distance; it means a step of a tenth of the scores' error


class Fit(NamedTuple):
    """Per row: the scores, the residual, the distance, and the surface's tangents there."""

    scores: Floats
    residuals: Floats
    distance: Floats
    tangents: Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """The network, the distributions of its `scores` and `noise`, and normal scores: `anchors`."""

    stages: list[Stage]
    scores: Gaussian
    noise: Gaussian
    anchors: Floats

    def at(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the points, and the tangents as rows × components × cells."""
        demapping, output = joined_decoder(self.stages)
        units = hidden(scores, demapping)
        links = demapping[:-1].T[:, :, None] * output[:-1, None]
        tangents = (1 - units**2) @ links.reshape(len(links), -1)
        return affine(units, output), tangents.reshape(len(scores), *links.shape[1:])

    def settle(self, windows: Floats, aside: Bools) -> Fit:
        """Return the best fit to the cells that are not `aside`.

        There are local minima. So Gauss-Newton steps start from the nearest anchor, or from the
        encoder's scores if those fit better.
        """
        points = self.at(self.anchors)[0]
        nearest = nearest_state(points, windows, ~aside * np.diag(self.noise.precision))
        fit = self._fit(windows, aside, self.anchors[nearest])
        rows = np.arange(len(windows))
        encoded = run(self.stages, np.where(aside, points[nearest], windows))[0]
        keep_better(fit, rows, self._fit(windows, aside, encoded))
        step_size = np.ones(len(windows))
        for _ in range(_MOST_STEPS):
            tangents = fit.tangents[rows]
            pulls = self.noise.pull(tangents, aside[rows])
            slope = (pulls @ fit.residuals[rows, :, None])[..., 0] - self._prior(fit.scores[rows])
            step = np.linalg.solve(self._curvature(pulls, tangents), slope[..., None])[..., 0]
            going = (step * slope).sum(axis=1) > _LEAST_STEP_GAIN
            rows, step = rows[going], step[going]
            if not len(rows):
                break
            trial = fit.scores[rows] + step_size[rows, None] * step
            better = keep_better(fit, rows, self._fit(windows[rows], aside[rows], trial))
            step_size[rows[~better]] /= 4
        return fit

    def complete(self, windows: Floats, aside: Bools) -> tuple[Floats, Fit]:
        """Return the windows with the cells `aside` reconstructed from the others, and the fit."""
        fit = self.settle(windows, aside)
        return windows - fit.residuals + self.noise.fill(fit.residuals, aside), fit

    def leave_out(self, fit: Fit, aside: Bools, directions: Floats) -> tuple[Floats, Floats]:
        """Return the pull on each direction (cells × directions), and its stiffness, near the fit.

        A bias along it is estimated at pull ÷ stiffness, and explains pull² ÷ stiffness.
        """
        pulls = self.noise.pull(np.concatenate([fit.residuals[:, None], fit.tangents], 1), aside)
        along = pulls @ directions
        taken = np.linalg.solve(self._curvature(pulls[:, 1:], fit.tangents), along[:, 1:])
        slope = (pulls[:, 1:] @ fit.residuals[..., None])[..., 0] - self._prior(fit.scores)
        cross = self.noise.precision @ directions
        own = (cross * directions).sum(axis=0)
        stiffness = own - (taken * along[:, 1:]).sum(axis=1)
        for members, columns in gap_groups(aside, directions.shape[1]):
            part = cross[columns]
            stiffness[members] -= (self.noise.spread(columns) @ part * part).sum(axis=1)
        pull = along[:, 0] - (slope[..., None] * taken).sum(axis=1)
        return pull, np.maximum(stiffness, 1e-9 * own)

    def _fit(self, windows: Floats, aside: Bools, scores: Floats) -> Fit:
        points, tangents = self.at(scores)
        residuals = windows - points
        distance = (residuals * self.noise.pull(residuals[:, None], aside)[:, 0]).sum(axis=1)
        distance += (self._prior(scores) * (scores - self.scores.mean)).sum(axis=1)
        return Fit(scores, residuals, distance, tangents)

    def _prior(self, scores: Floats) -> Floats:
        return (scores - self.scores.mean) @ self.scores.precision

    def _curvature(self, pulls: Floats, tangents: Floats) -> Floats:
        return pulls @ tangents.transpose(0, 2, 1) + self.scores.precision


def learn_surface(
    stages: list[Stage], rows: Floats, anchors: Ints, floor: float, filled: Bools | None = None
) -> Surface:
    """Return the surface of a trained network. Of the rows, some cells may be `filled` in."""
    scores, residuals = run(stages, rows)
    columns, components = rows.shape[1], scores.shape[1]
    distribution = Gaussian.from_covariance(
        scores.mean(axis=0), np.atleast_2d(np.cov(scores.T)), 1e-9
    )
    products = residuals.T @ residuals / len(rows)
    # Noise along the surface goes into the scores, so the residuals show almost none there, and
    # whitening would magnify any misfit. So assume as much noise along the surface as across it.
    tangents = Surface(stages, distribution, distribution, scores).at(scores[anchors])[1]
    along = np.linalg.qr(tangents.transpose(0, 2, 1))[0].transpose(1, 0, 2).reshape(columns, -1)
    products += np.trace(products) / (columns - components) * along @ along.T / len(anchors)
    if filled is not None:  # a cell that was filled in has no noise of its own
        products[np.diag_indices(columns)] /= 1 - filled.mean(axis=0).clip(0, 0.5)
    noise = Gaussian.from_covariance(np.zeros(columns), products, floor)
    return Surface(stages, distribution, noise, scores[anchors])


def bias_directions(cells: int, tags: int) -> Floats:
    """Return cells × tags: the direction of a bias that lasts through the window."""
    return np.tile(np.eye(tags), (cells // tags, 1))


class CurvedSearch(RefinedSearch):
    """The search for suspects by nonlinear reconstruction."""

    def __init__(
        self, surface: Surface, tags: int, windows: Floats, missing: Bools, threshold: float
    ) -> None:
        self._surface, self._windows = surface, windows
        super().__init__(tags, missing, threshold)

    def exact(self, rows: Ints, cells: Bools) -> Floats:
        return self._surface.settle(self._windows[rows], cells).distance

    def rough(self, rows: Ints, cells: Bools) -> tuple[Floats, Floats]:
        fit = self._surface.settle(self._windows[rows], cells)
        pull, stiffness = self._surface.leave_out(
            fit, cells, bias_directions(cells.shape[1], self.tags)
        )
        return fit.distance, pull**2 / stiffness
