"""A batch's rows on a detector's principal components, thinned for a score plot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..contract.charts import Components
from ..scoring.scores import Scores

# The leading components that are kept: three plots of two. Later ones seldom have a meaning.
MOST_COMPONENTS = 6
# The most rows that are kept in alarm, and the most that are not. More would only cover each other.
_MOST_ROWS = 2000


class Points(NamedTuple):
    """Some rows' times or numbers, and their scores as rows × components."""

    places: np.ndarray
    scores: Floats


class _EvenSample:
    """Every n-th of the rows that it is given. The n doubles whenever they become too many."""

    def __init__(self) -> None:
        self._seen, self._stride = 0, 1
        self.points: Points | None = None

    def add(self, new: Points) -> None:
        chosen = slice(-self._seen % self._stride, None, self._stride)
        self._seen += len(new.places)
        kept = [each[chosen] for each in new]
        if self.points is not None:
            kept = [np.concatenate(pair) for pair in zip(self.points, kept, strict=True)]
        while len(kept[0]) > _MOST_ROWS:
            kept, self._stride = [each[::2] for each in kept], 2 * self._stride
        self.points = Points(kept[0].copy(), kept[1].copy())


class Projection:
    """Even samples of the quiet rows and of the rows in alarm, however the batch comes in parts."""

    def __init__(self, components: Components) -> None:
        self.components = components
        self._samples = {False: _EvenSample(), True: _EvenSample()}

    def add(self, scores: Scores, rows: slice = slice(None)) -> Projection:
        """Take in these rows of the scores."""
        mean, loadings = self.components.mean, self.components.loadings[:, :MOST_COMPONENTS]
        projected = np.empty((len(scores), loadings.shape[1]))
        for part, block in scores.batch.blocks():
            projected[part] = (block.windows - mean) @ loadings
        for alarm, sample in self._samples.items():
            chosen = scores.scored[rows] & (scores.alarm[rows] == alarm)
            sample.add(Points(scores.index[rows][chosen], projected[rows][chosen]))
        return self

    def points(self, alarm: bool) -> Points:
        """Return the sample of the rows that were in alarm, or of those that were not."""
        points = self._samples[alarm].points
        assert points is not None
        return points
