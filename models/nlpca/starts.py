"""Where training starts from. A network seldom unfolds a curve whose scores begin out of order."""

from functools import cached_property

import numpy as np

from ...common.arrays import Floats
from ...maths.sampling import evenly
from ..components import principal_axes
from .network import Stage, half, hidden

_GENTLE = 0.1  # a gain at which tanh is nearly straight
_STRAIGHT = 1e-3  # and one at which it is
_LANDMARKS = 400
_NEIGHBOURS = 7
_MOST_UNFOLDED = 4  # components


def linear_stage(rows: Floats, components: int, units: int) -> Stage:
    """Return the stage that does what PCA does. Units beyond the components lie idle."""
    mean = rows.mean(axis=0)
    variances, axes = principal_axes(np.atleast_2d(np.cov(rows.T)))
    sd, axes = np.sqrt(variances[:components] + 1e-6), axes[:, :components]
    straight = np.eye(components, units) * _STRAIGHT
    mapping = axes / sd @ straight
    return [
        np.vstack([mapping, -mean @ mapping]),
        np.vstack([straight.T / _STRAIGHT**2, np.zeros(components)]),
        np.vstack([straight, np.zeros(units)]),
        np.vstack([straight.T / _STRAIGHT**2 @ (axes * sd).T, mean]),
    ]


class Starts:
    """Makes first stages for some rows, with the scores of PCA or those along the data's folds."""

    def __init__(self, rows: Floats, seed: int) -> None:
        self._rows, self._seed = rows, seed
        self._landmarks = rows[evenly(len(rows), _LANDMARKS)]

    def stage(self, number: int, components: int, units: int) -> Stage:
        """Return the start of this number. The odd ones are unfolded, where that can be done."""
        random = np.random.default_rng([self._seed, number, components])
        rows = self._rows
        straight = linear_stage(rows, components, units)
        scores = half(rows, *straight[:2])
        mapping = _bends(rows, units, random)
        mapping[:, :components] = straight[0][:, :components] * _GENTLE / _STRAIGHT
        if number % 2 and components <= self._unfolded.shape[1]:
            bottleneck = _regress(hidden(self._landmarks, mapping), self._unfolded[:, :components])
        else:
            bottleneck = _regress(hidden(rows, mapping), scores)
        demapping = _bends(half(rows, mapping, bottleneck), units, random)
        demapping[:, :components] = np.eye(components + 1, components) * _GENTLE
        return [mapping, bottleneck, demapping]

    @cached_property
    def _unfolded(self) -> Floats:
        """The landmarks' coordinates by Isomap, which measures distance along the data."""
        from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
        from scipy.spatial.distance import cdist

        lengths = cdist(self._landmarks, self._landmarks) + 1e-6
        near = lengths <= np.sort(lengths)[:, [min(_NEIGHBOURS, len(lengths) - 1)]]
        # The spanning tree bridges each gap in the data once. More bridges would be short cuts.
        linked = near | (minimum_spanning_tree(lengths).toarray() > 0)
        squares = shortest_path(lengths * linked, directed=False) ** 2
        squares -= squares.mean(axis=0)
        squares -= squares.mean(axis=1, keepdims=True)
        return principal_axes(-squares)[1][:, :_MOST_UNFOLDED] * np.sqrt(len(squares))


def _bends(rows: Floats, units: int, random: np.random.Generator) -> Floats:
    """Return units that face random ways, with their bends spread over the rows."""
    weights = random.normal(size=(rows.shape[1], units))
    weights /= (rows @ weights).std(axis=0) + 1e-9
    levels = (random.permutation(units) + 0.5) / units
    sums = np.sort(rows @ weights, axis=0)
    return np.vstack([weights, -sums[(levels * len(rows)).astype(int), np.arange(units)]])


def _regress(features: Floats, targets: Floats) -> Floats:
    features = np.column_stack([features, np.ones(len(features))])
    products = features.T @ features + 1e-6 * len(features) * np.eye(features.shape[1])
    return np.asarray(np.linalg.solve(products, features.T @ targets), float)
