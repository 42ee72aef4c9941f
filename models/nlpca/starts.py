"""Starting weights. A network seldom unfolds a curve whose scores begin out of order."""

from functools import cached_property

import numpy as np

from ...common.arrays import Floats
from ...maths.sampling import evenly
from ..components import principal_axes
from .network import Stage, hidden, two_layers

# Gains into tanh, for scores of unit variance. At the first it is straight within 0.4 % at 1 sd,
# but training can still bend it. At the second it is straight to a millionth, and stands for PCA.
_GENTLE_GAIN = 0.1
_LINEAR_GAIN = 1e-3
_LANDMARKS = 400  # the rows that Isomap places; its time grows with their cube
# Isomap links each landmark to this many others. Many more would cut across the folds of a curve,
# and far fewer would make the paths zigzag.
_NEIGHBOURS = 7
_MOST_ISOMAP_COMPONENTS = 4  # the landmarks are too sparse to trace a surface of more dimensions


def linear_stage(rows: Floats, components: int, units: int) -> Stage:
    """Return the stage that does what PCA does. Units beyond the components lie idle."""
    mean = rows.mean(axis=0)
    variances, axes = principal_axes(np.atleast_2d(np.cov(rows.T)))
    sd, axes = np.sqrt(variances[:components] + 1e-6), axes[:, :components]
    straight = np.eye(components, units) * _LINEAR_GAIN
    mapping = axes / sd @ straight
    return [
        np.vstack([mapping, -mean @ mapping]),
        np.vstack([straight.T / _LINEAR_GAIN**2, np.zeros(components)]),
        np.vstack([straight, np.zeros(units)]),
        np.vstack([straight.T / _LINEAR_GAIN**2 @ (axes * sd).T, mean]),
    ]


class Starts:
    """Makes starting stages for some rows, whose scores are those of PCA or of Isomap."""

    def __init__(self, rows: Floats, seed: int) -> None:
        self._rows, self._seed = rows, seed
        self._landmarks = rows[evenly(len(rows), _LANDMARKS)]

    def stage(self, number: int, components: int, units: int) -> Stage:
        """Return the start of this number. Odd numbers use Isomap, if the components are few."""
        random = np.random.default_rng([self._seed, number, components])
        rows = self._rows
        straight = linear_stage(rows, components, units)
        scores = two_layers(rows, *straight[:2])
        mapping = _random_units(rows, units, random)
        mapping[:, :components] = straight[0][:, :components] * _GENTLE_GAIN / _LINEAR_GAIN
        if number % 2 and components <= self._isomap_scores.shape[1]:
            bottleneck = _regress(
                hidden(self._landmarks, mapping), self._isomap_scores[:, :components]
            )
        else:
            bottleneck = _regress(hidden(rows, mapping), scores)
        demapping = _random_units(two_layers(rows, mapping, bottleneck), units, random)
        demapping[:, :components] = np.eye(components + 1, components) * _GENTLE_GAIN
        return [mapping, bottleneck, demapping]

    @cached_property
    def _isomap_scores(self) -> Floats:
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
        return principal_axes(-squares)[1][:, :_MOST_ISOMAP_COMPONENTS] * np.sqrt(len(squares))


def _random_units(rows: Floats, units: int, random: np.random.Generator) -> Floats:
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
