"""Rows like those that a model was trained on, simulated from the model alone."""

import numpy as np

from ..common.arrays import Floats
from .gaussian import Gaussian

# The nearest points that a new one may lean towards. With one, the new points would lie on a few
# lines; with many, they would cut across the curve that the given ones follow.
_NEIGHBOURS = 3


def simulate(
    distribution: Gaussian, tags: int, rows: int, length: int, random: np.random.Generator
) -> list[Floats]:
    """Return about so many `rows`, in stretches of `length`, from the distribution of a window.

    Each row is drawn given those before it. A stretch starts from a window of the distribution.
    """
    count = -(-rows // length)
    shocks = Gaussian(np.zeros(tags), distribution.precision[:tags, :tags])
    slopes = -np.linalg.solve(shocks.precision, distribution.precision[:tags, tags:]).T
    past = (distribution.draw(count, random) - distribution.mean)[:, tags:]
    drawn = shocks.draw(count * length, random).reshape(length, count, tags)
    if past.size:
        for row in drawn:
            row += past @ slopes
            past = np.hstack([row, past[:, :-tags]])
    return list((drawn + distribution.mean[:tags]).transpose(1, 0, 2))


def as_stretches(windows: Floats, tags: int, length: int) -> list[Floats]:
    """Return independent windows as stretches of rows.

    A window with lags becomes a stretch of its own. Single rows are grouped by about `length`.
    """
    if windows.shape[1] > tags:
        return list(windows.reshape(len(windows), -1, tags)[:, ::-1])
    return np.array_split(windows, max(1, round(len(windows) / length)))


def between_neighbours(points: Floats, number: int, random: np.random.Generator) -> Floats:
    """Return so many points, each on the line from a given one to one of its nearest three."""
    squares = np.square(points).sum(axis=1) - 2 * points @ points.T
    nearest = np.argsort(squares, axis=1)[:, min(1, len(points) - 1) : _NEIGHBOURS + 1]
    first = random.integers(len(points), size=number)
    second = nearest[first, random.integers(nearest.shape[1], size=number)]
    return points[first] + random.uniform(-0.5, 0.5, (number, 1)) * (points[second] - points[first])
