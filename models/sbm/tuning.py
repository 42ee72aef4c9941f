"""What comes before the memory: the inputs' weights, the width and the ridge."""

import numpy as np

from ...common.arrays import Floats
from .kernels import squared_distances
from .memory import Lesson, Shape, design, fitted, interpolating, modes

_WIDTHS = (0.5, 1.0, 2.0, 4.0, 8.0)  # times the usual distance between rows
_RIDGES = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1.0)
_LEON_RIDGES = (1e-4, 1e-3, 1e-2, 0.1, 1.0)
_BLOCKS = 100
_TUNED_STATES = 300
_SPOILING = 3.0  # standard deviations


def spoiled(rows: Floats, tags: int, seed: int) -> Lesson:
    """Return the autoassociative lesson: each row is shown with a bias, mostly small, in one tag.

    A model that only ever saw sound rows would learn to copy them, and so copy a fault as well.
    """
    random = np.random.default_rng(seed)
    biases = np.zeros((len(rows), tags))
    biases[np.arange(len(rows)), random.integers(tags, size=len(rows))] = random.normal(
        0, _SPOILING * random.random(len(rows)) ** 2
    )
    return Lesson(rows, rows + np.tile(biases, rows.shape[1] // tags), rows[:, :tags])


def tune(
    lesson: Lesson, kernel: str, width: float | None, size: int, refit: bool, seed: int
) -> Shape:
    """Return the shape with the least error on held-out blocks."""
    held = np.arange(len(lesson.inputs)) * min(_BLOCKS, len(lesson.inputs)) // len(lesson.inputs)
    taught, tried = lesson.part(held % 5 != 2), lesson.part(held % 5 == 2)
    even = np.ones(lesson.inputs.shape[1])
    rows = modes(taught.inputs, max(1, min(size, _TUNED_STATES, len(taught.inputs) // 2)), seed)
    states = taught.inputs[rows]

    def best(weights: Floats) -> tuple[float, Shape]:
        usual = np.sqrt(np.mean(squared_distances(states * weights, states * weights)))
        trials = []
        for each in [width] if width else [max(usual, 1e-3) * times for times in _WIDTHS]:
            shape = Shape(kernel, weights / each, 0.0)
            errors = (
                _errors(shape, taught, tried, states)
                if refit
                else _leons(shape, taught.part(rows), tried)
            )
            trials += [(error, shape._replace(ridge=ridge)) for ridge, error in errors.items()]
        return min(trials, key=lambda trial: trial[0])

    error, shape = best(even)
    if refit and not width and np.array_equal(lesson.shown, lesson.inputs):
        weighted = best(_relevance(shape, taught, states))
        shape = weighted[1] if weighted[0] < 0.98 * error else shape
    return shape


def _errors(shape: Shape, taught: Lesson, tried: Lesson, states: Floats) -> dict[float, float]:
    features, new = design(shape, taught.shown, states), design(shape, tried.shown, states)
    gram, moments = features.T @ features, features.T @ taught.outputs
    errors = {}
    for ridge in _RIDGES:
        penalties = shape._replace(ridge=ridge).penalties(len(states), len(features))
        weights = np.linalg.solve(gram + np.diag(penalties), moments)
        errors[ridge] = float(np.square(tried.outputs - new @ weights).sum())
    return errors


def _leons(shape: Shape, memory: Lesson, tried: Lesson) -> dict[float, float]:
    errors = {}
    for ridge in _LEON_RIDGES:
        estimator = interpolating(shape._replace(ridge=ridge), memory.inputs, memory.outputs)
        errors[ridge] = float(np.square(tried.outputs - estimator(tried.shown)[0]).sum())
    return errors


def _relevance(shape: Shape, lesson: Lesson, states: Floats) -> Floats:
    """Return each input's weight in the distance, by how much its slopes vary from row to row."""
    estimator, rows = fitted(shape, lesson, states), lesson.inputs[:: -(-len(lesson.inputs) // 300)]
    steps = 0.3 * np.eye(rows.shape[1])
    bends = np.array(
        [(estimator(rows + h)[0] - estimator(rows - h)[0]).var(0).sum() for h in steps]
    )
    return np.sqrt(bends / max(bends.max(), 1e-300) + 1e-4)
