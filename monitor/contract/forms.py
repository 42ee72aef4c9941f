"""Statistics that are quadratic forms of one row, and so need no more than matrix products."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.pieces import slices
from .tags import Tags

# Cells that are worked on at a time: 216 kB. That is less than a block has, since the readings,
# their deviations and their scores must stay in the processor's cache together.
_PIECE_CELLS = 27_000
# With many tags, fewer rows than this would make the matrix products inefficient.
_LEAST_PIECE_ROWS = 256


class Forms:
    """Statistics of each row x by itself: ((x − centre) · matrix)² · weights, a column per name."""

    def __init__(
        self, names: Sequence[str], centre: Floats, matrix: Floats, weights: Floats
    ) -> None:
        self.names, self.centre, self.matrix = list(names), centre, matrix
        self.weights = np.ascontiguousarray(weights)
        self._size = max(_LEAST_PIECE_ROWS, _PIECE_CELLS // len(centre))

    def unscaled(self, tags: Tags) -> Forms:
        """Return the same for the modelled tags in their own units."""
        centre, matrix = tags.centre + tags.scale * self.centre, self.matrix / tags.scale[:, None]
        return Forms(self.names, centre, matrix, self.weights)

    @cached_property
    def _centres(self) -> Floats:
        return np.tile(self.centre, (self._size, 1))

    def __call__(self, values: Floats, used: Ints | slice) -> Floats:
        """Return names × rows, from the columns `used`."""
        result = np.empty((len(self.names), len(values)))
        by_column, size = values.strides[0] < values.strides[1], min(self._size, len(values))
        deviations = np.empty((size, len(self.centre)), order="F" if by_column else "C")
        scores = np.empty((self.matrix.shape[1], size))
        centres = self.centre if by_column or len(values) < self._size else self._centres
        with np.errstate(all="ignore"):
            for rows in slices(len(values), size):
                if (size := rows.stop - rows.start) < len(deviations):
                    deviations, scores, centres = deviations[:size], scores[:, :size], self.centre
                np.subtract(values[rows, used], centres, out=deviations)
                np.matmul(self.matrix.T, deviations.T, out=scores)
                np.matmul(self.weights.T, np.square(scores, out=scores), out=result[:, rows])
        return result
