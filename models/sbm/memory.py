"""Choosing the memory as in León 2012: clusters, growth, swap rounds and a final adjustment."""

import warnings
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints
from ...maths.gaussian import whitening
from ...maths.sampling import evenly
from .kernels import KERNELS, Estimator, squared_distances

# The share of the memory that clustering finds. León clusters 4 % of the rows for a memory of 10 %.
_CLUSTERED_SHARE = 0.4
# The share that is kept for the worst rows at the end. It is small, since they may be outliers.
_ADJUSTED_SHARE = 0.05
# Each round refits the memory, so that the next sees which rows are still badly estimated. More
# rounds cost a refit each.
_GROWTH_ROUNDS = 2
_SWAP_ROUNDS = 4
# Badly estimated rows that are looked at for each state to add. Several are needed, because such
# rows lie close together and only one of each group is taken.
_CANDIDATES_PER_STATE = 6
# The rows and the principal axes that k-means works on. They bound its time.
_CLUSTERED_ROWS = 5000
_CLUSTERED_AXES = 10
# Growth passes over this share of the worst rows. Otherwise spikes would fill the memory.
_OUTLIER_SHARE = 0.005
# States are duplicates below this share of the usual squared distance between neighbours: 3 % of
# the distance. Duplicates add nothing, and make the fit nearly singular.
_DUPLICATE_DISTANCE = 1e-3
_PIECE_ROWS = 4000  # rows fitted at a time: 32 MB of similarities for 1,000 states


class TrainingSet(NamedTuple):
    """The rows to learn from.

    Attributes:
        inputs: the true inputs, from which states are taken.
        shown: the inputs that the estimator is given. They may have been biased on purpose.
        outputs: what it should estimate.
    """

    inputs: Floats
    shown: Floats
    outputs: Floats

    def part(self, rows: Ints | np.ndarray) -> "TrainingSet":
        return TrainingSet(*(each[rows] for each in self))


class KernelSettings(NamedTuple):
    """The kernel, each input's factor in the distance, and the ridge penalty per row."""

    kernel: str
    reach: Floats
    ridge: float

    def features(self, inputs: Floats, states: Floats) -> Floats:
        return KERNELS[self.kernel](squared_distances(inputs * self.reach, states * self.reach))

    def penalties(self, states: int, rows: int) -> Floats:
        """Return the penalty on each weight. The straight part is all but free."""
        return rows * np.append(np.full(states, self.ridge), np.full(len(self.reach) + 1, 1e-6))


def design(settings: KernelSettings, inputs: Floats, states: Floats) -> Floats:
    """Return the regression's features: the similarities, the inputs themselves, and a 1."""
    return np.hstack([settings.features(inputs, states), inputs, np.ones((len(inputs), 1))])


def fitted(settings: KernelSettings, examples: TrainingSet, states: Floats) -> Estimator:
    """Return the estimator whose weights fit every row by least squares."""
    gram = np.diag(settings.penalties(len(states), len(examples.shown)))
    moments = np.zeros((len(gram), examples.outputs.shape[1]))
    for first in range(0, len(examples.shown), _PIECE_ROWS):
        features = design(settings, examples.shown[first : first + _PIECE_ROWS], states)
        gram += features.T @ features
        moments += features.T @ examples.outputs[first : first + _PIECE_ROWS]
    return Estimator(
        settings.kernel, settings.reach, states, np.asarray(np.linalg.solve(gram, moments), float)
    )


def interpolating_estimator(settings: KernelSettings, states: Floats, outputs: Floats) -> Estimator:
    """Return León's estimator, which rests on the memory's own outputs alone."""
    gram = settings.features(states, states)
    gram[np.diag_indices(len(gram))] += settings.ridge
    weights = np.linalg.solve(gram, np.column_stack([outputs, np.ones(len(gram))]))
    return Estimator(settings.kernel, settings.reach, states, np.asarray(weights, float), True)


def cluster_centres(inputs: Floats, size: int, seed: int) -> Ints:
    """Return the rows nearest to the centres of so many clusters, without near-duplicates."""
    from sklearn.cluster import KMeans

    rows = evenly(len(inputs), _CLUSTERED_ROWS)
    points = inputs[rows] - inputs[rows].mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, -_CLUSTERED_AXES:]
    first = points[np.random.default_rng(seed).choice(len(rows), size, replace=False)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of fewer distinct rows than clusters
        centres = KMeans(size, init=first, n_init=1, max_iter=10).fit(points).cluster_centers_
    chosen = np.unique(rows[squared_distances(centres, points).argmin(axis=1)])
    squares = squared_distances(inputs[chosen], inputs[chosen])
    squares[np.triu_indices(len(chosen))] = np.inf
    gaps = squares.min(axis=1)
    return chosen[gaps >= max(1e-9, _DUPLICATE_DISTANCE * np.median(np.minimum(gaps, 1e6)))]


def choose_memory(settings: KernelSettings, examples: TrainingSet, size: int, seed: int) -> Ints:
    """Return the positions of at most `size` rows, which are to be the memory's states."""
    seeds = cluster_centres(
        examples.inputs * settings.reach, max(1, int(_CLUSTERED_SHARE * size)), seed
    )
    memory = _Memory(settings, examples, seeds)
    grown = size - int(_ADJUSTED_SHARE * size)
    for left in range(_GROWTH_ROUNDS, 0, -1):
        memory = memory.with_rows(
            memory.candidates((grown - len(memory.rows)) // left, _OUTLIER_SHARE)
        )
    for _ in range(_SWAP_ROUNDS):
        wider = memory.with_rows(memory.candidates(size // 10, _OUTLIER_SHARE))
        swapped = wider.without_least_useful(len(wider.rows) - len(memory.rows))
        if swapped.error >= memory.error:
            break
        memory = swapped
    return np.append(memory.rows, memory.candidates(size - len(memory.rows), 0))


class _Memory:
    """Some rows as a memory, and their least-squares fit. The straight part comes first."""

    def __init__(
        self,
        settings: KernelSettings,
        examples: TrainingSet,
        rows: Ints,
        known: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.settings, self.examples, self.rows = settings, examples, rows
        if known is None:
            features = np.roll(
                design(settings, examples.shown, examples.inputs[rows]), -len(rows), axis=1
            )
            known = np.ascontiguousarray(features.T), features.T @ features
        self.features, self.gram = known  # a feature per line
        penalties = np.roll(settings.penalties(len(rows), len(examples.shown)), -len(rows))
        self.inverse = np.linalg.inv(self.gram + np.diag(penalties))
        self.weights = self.inverse @ (self.features @ examples.outputs)
        self.residuals = examples.outputs - self.features.T @ self.weights
        self.error = float(np.square(self.residuals).sum())

    def candidates(self, number: int, outliers: float) -> Ints:
        """Return the rows that Hotelling's test finds worst estimated, but for the `outliers`.

        None is nearer to another that is taken than to the memory.
        """
        if number < 1:
            return np.empty(0, dtype=np.int64)
        residuals, points = self.residuals, self.examples.inputs * self.settings.reach
        spread = whitening(residuals.T @ residuals / len(residuals), 1e-6)
        order = np.argsort(-np.square(residuals @ spread).sum(axis=1), kind="stable")
        order = order[int(outliers * len(order)) :][: _CANDIDATES_PER_STATE * number]
        gaps = squared_distances(points[order], points[self.rows]).min(axis=1)
        between = squared_distances(points[order], points[order])
        free = gaps > max(1e-9, _DUPLICATE_DISTANCE * np.median(gaps))
        taken: list[int] = []
        for row in range(len(order)):
            if free[row] and len(taken) < number:
                taken.append(row)
                free &= between[row] > gaps
        return order[taken]

    def with_rows(self, rows: Ints) -> "_Memory":
        new = self.settings.features(self.examples.inputs[rows], self.examples.shown)
        cross = self.features @ new.T
        gram = np.block([[self.gram, cross], [cross.T, new @ new.T]])
        known = np.vstack([self.features, new]), gram
        return _Memory(self.settings, self.examples, np.append(self.rows, rows), known)

    def without_least_useful(self, number: int) -> "_Memory":
        """Drop, one by one, the state whose loss adds the least error."""
        straight = len(self.gram) - len(self.rows)
        inverse, weights = self.inverse.copy(), self.weights.copy()
        kept = np.ones(len(inverse), dtype=bool)
        for _ in range(number):
            cost = np.square(weights).sum(axis=1) / np.maximum(np.diag(inverse), 1e-300)
            least = straight + np.where(kept, cost, np.inf)[straight:].argmin()
            column = inverse[least] / inverse[least, least]
            weights -= np.outer(column, weights[least])
            inverse -= np.outer(column, inverse[least])
            kept[least] = False
        known = self.features[kept], self.gram[np.ix_(kept, kept)]
        return _Memory(self.settings, self.examples, self.rows[kept[straight:]], known)
