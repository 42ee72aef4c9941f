"""What comes before the memory: the inputs' weights, the width and the ridge."""

import numpy as np

from ...common.arrays import Floats
from .kernels import squared_distances
from .memory import (
    KernelSettings,
    TrainingSet,
    cluster_centres,
    design,
    fitted,
    interpolating_estimator,
)

# The widths that are tried, in times the usual distance between states: from local to nearly flat.
_WIDTHS = (0.5, 1.0, 2.0, 4.0, 8.0)
# The penalties per row that are tried. The last leaves little but the straight part.
_RIDGES = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1.0)
# The same for interpolation, where the penalty is added to each state's own similarity of 1.
_INTERPOLATION_RIDGES = (1e-4, 1e-3, 1e-2, 0.1, 1.0)
# The rows are cut into this many blocks, and every fifth is held out. Single held-out rows would be
# near copies of their neighbours, and so favour too narrow a kernel.
_BLOCKS = 100
_TUNED_STATES = 300  # tuning solves up to 80 fits, so it uses a small memory
# The largest spread of the random biases, in standard deviations. Much smaller biases would not
# teach the model to resist a fault. Much larger ones would cost accuracy on sound rows.
_MOST_BIAS_SD = 3.0
# Weighted inputs are used if their held-out error is under this share of that of equal weights. A
# smaller gain may be chance.
_MOST_WEIGHTED_ERROR = 0.98
# An input's slopes are measured on this many rows, with steps of this many standard deviations.
# The step is wide, so that it spans the kinks of the triangular kernel.
_SLOPE_ROWS = 300
_SLOPE_STEP = 0.3


def with_random_biases(rows: Floats, tags: int, seed: int) -> TrainingSet:
    """Return the autoassociative training set, where each row has a bias in one random tag.

    Most biases are small. A model that only ever saw sound rows would learn to copy them, and so
    copy a fault as well.
    """
    random = np.random.default_rng(seed)
    biases = np.zeros((len(rows), tags))
    biases[np.arange(len(rows)), random.integers(tags, size=len(rows))] = random.normal(
        0, _MOST_BIAS_SD * random.random(len(rows)) ** 2
    )
    return TrainingSet(rows, rows + np.tile(biases, rows.shape[1] // tags), rows[:, :tags])


def tune(
    examples: TrainingSet, kernel: str, width: float | None, size: int, refit: bool, seed: int
) -> KernelSettings:
    """Return the settings with the least error on held-out blocks."""
    held = (
        np.arange(len(examples.inputs)) * min(_BLOCKS, len(examples.inputs)) // len(examples.inputs)
    )
    training, held_out = examples.part(held % 5 != 2), examples.part(held % 5 == 2)
    even = np.ones(examples.inputs.shape[1])
    rows = cluster_centres(
        training.inputs, max(1, min(size, _TUNED_STATES, len(training.inputs) // 2)), seed
    )
    states = training.inputs[rows]

    def best(weights: Floats) -> tuple[float, KernelSettings]:
        usual = np.sqrt(np.mean(squared_distances(states * weights, states * weights)))
        trials = []
        for each in [width] if width else [max(usual, 1e-3) * times for times in _WIDTHS]:
            settings = KernelSettings(kernel, weights / each, 0.0)
            errors = (
                _refit_errors(settings, training, held_out, states)
                if refit
                else _interpolation_errors(settings, training.part(rows), held_out)
            )
            trials += [(error, settings._replace(ridge=ridge)) for ridge, error in errors.items()]
        return min(trials, key=lambda trial: trial[0])

    error, settings = best(even)
    if refit and not width and np.array_equal(examples.shown, examples.inputs):
        weighted = best(_input_weights(settings, training, states))
        settings = weighted[1] if weighted[0] < _MOST_WEIGHTED_ERROR * error else settings
    return settings


def _refit_errors(
    settings: KernelSettings, training: TrainingSet, held_out: TrainingSet, states: Floats
) -> dict[float, float]:
    features, new = (
        design(settings, training.shown, states),
        design(settings, held_out.shown, states),
    )
    gram, moments = features.T @ features, features.T @ training.outputs
    errors = {}
    for ridge in _RIDGES:
        penalties = settings._replace(ridge=ridge).penalties(len(states), len(features))
        weights = np.linalg.solve(gram + np.diag(penalties), moments)
        errors[ridge] = float(np.square(held_out.outputs - new @ weights).sum())
    return errors


def _interpolation_errors(
    settings: KernelSettings, memory: TrainingSet, held_out: TrainingSet
) -> dict[float, float]:
    errors = {}
    for ridge in _INTERPOLATION_RIDGES:
        estimator = interpolating_estimator(
            settings._replace(ridge=ridge), memory.inputs, memory.outputs
        )
        errors[ridge] = float(np.square(held_out.outputs - estimator(held_out.shown)[0]).sum())
    return errors


def _input_weights(settings: KernelSettings, examples: TrainingSet, states: Floats) -> Floats:
    """Return each input's weight in the distance, by how much its slopes vary from row to row."""
    estimator = fitted(settings, examples, states)
    stride = -(-len(examples.inputs) // _SLOPE_ROWS)
    rows = examples.inputs[::stride]
    steps = _SLOPE_STEP * np.eye(rows.shape[1])
    bends = np.array(
        [(estimator(rows + h)[0] - estimator(rows - h)[0]).var(0).sum() for h in steps]
    )
    return np.sqrt(bends / max(bends.max(), 1e-300) + 1e-4)
