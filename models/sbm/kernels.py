"""How alike two rows are, and the estimate that is built on that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats

_PIECE_CELLS = 60_000  # similarities at a time: 480 kB, which stay in the processor's cache
_LEAST_PIECE_ROWS = 128  # with fewer, the overhead of each call would outweigh the cache

# Each takes the squared distance in widths, and gives 1 at 0.
KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "triangular": lambda squares: np.maximum(1 - np.sqrt(squares), 0),
    "gaussian": lambda squares: np.exp(-np.minimum(squares, 100)),
    "exponential": lambda squares: np.exp(-np.minimum(np.sqrt(squares), 100)),
    "cauchy": lambda squares: 1 / (1 + squares),
    "inverse-multiquadric": lambda squares: 1 / np.sqrt(1 + squares),
    "inverse-distance": lambda squares: 1 / (1 + np.sqrt(squares)),
}


def squared_distances(rows: Floats, states: Floats) -> Floats:
    """Return rows × states. The least is a little above 0, where a root would magnify round-off."""
    left = np.column_stack([rows, np.square(rows).sum(axis=1), np.ones(len(rows))])
    right = np.column_stack([-2 * states, np.ones(len(states)), np.square(states).sum(axis=1)])
    squares = left @ right.T
    return np.maximum(squares, 1e-10, out=squares)


class Estimator(NamedTuple):
    """Outputs from inputs: ŷ = [k(x), x, 1] C, with k the similarities to the memory's `states`.

    Distances are taken after multiplying each input by its `reach`, which holds the width. If
    `normalised`, ŷ = k(x) C instead, divided by its last column, which sums León's weights.
    """

    kernel: str
    reach: Floats
    states: Floats
    weights: Floats
    normalised: bool = False

    def similarities(self, inputs: Floats) -> Floats:
        squares = squared_distances(inputs * self.reach, self.states * self.reach)
        return KERNELS[self.kernel](squares)

    def __call__(self, inputs: Floats) -> tuple[Floats, np.ndarray]:
        """Return the estimates, and each row's nearest state."""
        size, states = len(self.states), self.states * self.reach
        estimates = np.empty((len(inputs), self.weights.shape[1]))
        nearest = np.empty(len(inputs), dtype=np.int64)
        step = max(_LEAST_PIECE_ROWS, _PIECE_CELLS // size)
        for first in range(0, len(inputs), step):
            part = slice(first, first + step)
            squares = squared_distances(inputs[part] * self.reach, states)
            nearest[part] = squares.argmin(axis=1)
            estimates[part] = KERNELS[self.kernel](squares) @ self.weights[:size]
        if self.normalised:
            total = estimates[:, -1:]
            return estimates[:, :-1] / np.where(np.abs(total) > 1e-6, total, np.inf), nearest
        return estimates + inputs @ self.weights[size:-1] + self.weights[-1], nearest
