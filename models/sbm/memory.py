"""León's choice of the memory: modes, growth, swap rounds and a final adjustment."""

import warnings
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints
from ...maths.gaussian import whitening
from ...maths.sampling import evenly
from .kernels import KERNELS, Estimator, squared_distances

_SEEDED, _ADJUSTED = 0.4, 0.05  # of the memory: León's 4 % of the rows in 10 %, and the last few
_GROWTH_ROUNDS, _SWAP_ROUNDS = 2, 4
_CANDIDATES = 6  # per place
_CLUSTERED_ROWS, _CLUSTERED_AXES = 5000, 10
_OUTLIERS = 0.005  # of the rows: those beyond Hotelling's limit, which growth passes over
_TWINS = 1e-3  # of the usual squared distance between neighbouring states
_CHUNK = 4000


class Lesson(NamedTuple):
    """What is to be learned. The inputs that are `shown` may have been spoiled on purpose."""

    inputs: Floats
    shown: Floats
    outputs: Floats

    def part(self, rows: Ints | np.ndarray) -> "Lesson":
        return Lesson(*(each[rows] for each in self))


class Shape(NamedTuple):
    """The kernel, each input's factor in the distance, and the ridge penalty per row."""

    kernel: str
    reach: Floats
    ridge: float

    def features(self, inputs: Floats, states: Floats) -> Floats:
        return KERNELS[self.kernel](squared_distances(inputs * self.reach, states * self.reach))

    def penalties(self, states: int, rows: int) -> Floats:
        """Return the penalty on each weight. The straight part is all but free."""
        return rows * np.append(np.full(states, self.ridge), np.full(len(self.reach) + 1, 1e-6))


def design(shape: Shape, inputs: Floats, states: Floats) -> Floats:
    return np.hstack([shape.features(inputs, states), inputs, np.ones((len(inputs), 1))])


def fitted(shape: Shape, lesson: Lesson, states: Floats) -> Estimator:
    """Return the estimator whose weights fit every row by least squares."""
    gram = np.diag(shape.penalties(len(states), len(lesson.shown)))
    moments = np.zeros((len(gram), lesson.outputs.shape[1]))
    for first in range(0, len(lesson.shown), _CHUNK):
        features = design(shape, lesson.shown[first : first + _CHUNK], states)
        gram += features.T @ features
        moments += features.T @ lesson.outputs[first : first + _CHUNK]
    return Estimator(
        shape.kernel, shape.reach, states, np.asarray(np.linalg.solve(gram, moments), float)
    )


def interpolating(shape: Shape, states: Floats, outputs: Floats) -> Estimator:
    """Return León's estimator, which rests on the memory's own outputs alone."""
    gram = shape.features(states, states)
    gram[np.diag_indices(len(gram))] += shape.ridge
    weights = np.linalg.solve(gram, np.column_stack([outputs, np.ones(len(gram))]))
    return Estimator(shape.kernel, shape.reach, states, np.asarray(weights, float), True)


def modes(inputs: Floats, size: int, seed: int) -> Ints:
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
    return chosen[gaps >= max(1e-9, _TWINS * np.median(np.minimum(gaps, 1e6)))]


def choose_memory(shape: Shape, lesson: Lesson, size: int, seed: int) -> Ints:
    """Return at most `size` rows of the lesson."""
    seeds = modes(lesson.inputs * shape.reach, max(1, int(_SEEDED * size)), seed)
    memory = _Memory(shape, lesson, seeds)
    grown = size - int(_ADJUSTED * size)
    for left in range(_GROWTH_ROUNDS, 0, -1):
        memory = memory.with_rows(memory.candidates((grown - len(memory.rows)) // left, _OUTLIERS))
    for _ in range(_SWAP_ROUNDS):
        wider = memory.with_rows(memory.candidates(size // 10, _OUTLIERS))
        swapped = wider.without_least_useful(len(wider.rows) - len(memory.rows))
        if swapped.error >= memory.error:
            break
        memory = swapped
    return np.append(memory.rows, memory.candidates(size - len(memory.rows), 0))


class _Memory:
    """Some rows as a memory, and their least-squares fit. The straight part comes first."""

    def __init__(
        self,
        shape: Shape,
        lesson: Lesson,
        rows: Ints,
        known: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.shape, self.lesson, self.rows = shape, lesson, rows
        if known is None:
            features = np.roll(design(shape, lesson.shown, lesson.inputs[rows]), -len(rows), axis=1)
            known = np.ascontiguousarray(features.T), features.T @ features
        self.features, self.gram = known  # a feature per line
        penalties = np.roll(shape.penalties(len(rows), len(lesson.shown)), -len(rows))
        self.inverse = np.linalg.inv(self.gram + np.diag(penalties))
        self.weights = self.inverse @ (self.features @ lesson.outputs)
        self.residuals = lesson.outputs - self.features.T @ self.weights
        self.error = float(np.square(self.residuals).sum())

    def candidates(self, number: int, outliers: float) -> Ints:
        """Return the rows that Hotelling's test finds worst estimated, but for the `outliers`.

        None is nearer to another that is taken than to the memory.
        """
        if number < 1:
            return np.empty(0, dtype=np.int64)
        residuals, points = self.residuals, self.lesson.inputs * self.shape.reach
        spread = whitening(residuals.T @ residuals / len(residuals), 1e-6)
        order = np.argsort(-np.square(residuals @ spread).sum(axis=1), kind="stable")
        order = order[int(outliers * len(order)) :][: _CANDIDATES * number]
        gaps = squared_distances(points[order], points[self.rows]).min(axis=1)
        between = squared_distances(points[order], points[order])
        free = gaps > max(1e-9, _TWINS * np.median(gaps))
        taken: list[int] = []
        for row in range(len(order)):
            if free[row] and len(taken) < number:
                taken.append(row)
                free &= between[row] > gaps
        return order[taken]

    def with_rows(self, rows: Ints) -> "_Memory":
        new = self.shape.features(self.lesson.inputs[rows], self.lesson.shown)
        cross = self.features @ new.T
        gram = np.block([[self.gram, cross], [cross.T, new @ new.T]])
        known = np.vstack([self.features, new]), gram
        return _Memory(self.shape, self.lesson, np.append(self.rows, rows), known)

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
        return _Memory(self.shape, self.lesson, self.rows[kept[straight:]], known)
