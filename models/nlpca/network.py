"""Kramer's five-layer network, run with NumPy alone.

A stage is four matrices, each with the biases as its last row: mapping (tanh), bottleneck (linear),
demapping (tanh) and output (linear). Parallel extraction has one stage. Sequential extraction has
one per component, and each models what those before it left.
"""

import numpy as np

from ...common.arrays import Floats

Stage = list[Floats]


def affine(rows: Floats, weights: Floats) -> Floats:
    """Apply a linear layer. The result is column-major, since NumPy is slow along short rows."""
    result = weights[:-1].T @ rows.T
    result += weights[-1:].T
    return result.T


def hidden(rows: Floats, weights: Floats) -> Floats:
    """Apply a tanh layer."""
    sums = affine(rows, weights)
    return np.tanh(sums, out=sums)


def two_layers(rows: Floats, first: Floats, second: Floats) -> Floats:
    """Return the output of an encoder or a decoder."""
    return affine(hidden(rows, first), second)


def run(stages: list[Stage], rows: Floats) -> tuple[Floats, Floats]:
    """Return the rows' scores, and their residuals."""
    scores, rows = [], np.asfortranarray(rows)
    for mapping, bottleneck, demapping, output in stages:
        scores.append(two_layers(rows, mapping, bottleneck))
        rows = rows - two_layers(scores[-1], demapping, output)
    return scores[0] if len(scores) == 1 else np.hstack(scores), rows


def joined_decoder(stages: list[Stage]) -> tuple[Floats, Floats]:
    """Return the one decoder that gives the sum of all stages' outputs from all their scores."""
    shapes = np.array([stage[2][:-1].shape for stage in stages])
    demapping = np.zeros(shapes.sum(axis=0))
    for stage, (row, column), (rows, columns) in zip(
        stages, shapes.cumsum(axis=0) - shapes, shapes, strict=True
    ):
        demapping[row : row + rows, column : column + columns] = stage[2][:-1]
    return (
        np.vstack([demapping, np.concatenate([stage[2][-1] for stage in stages])]),
        np.vstack([*(stage[3][:-1] for stage in stages), sum(stage[3][-1] for stage in stages)]),
    )
