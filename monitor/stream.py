"""Scoring. A whole file, a chunk and a single row all go through `Stream.push`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Bools
from .batch import Batch, LastRow
from .blocks import Memory
from .conditions import Conditions
from .scores import Scores
from .sensors import FreezeWatch
from .tables.inputs import as_rows

if TYPE_CHECKING:
    from .detector import Detector


class Stream:
    """Scores rows as they arrive, with the results that `Detector.score` gives for all of them.

    Its memory does not grow. Several streams can share one detector.
    """

    def __init__(
        self,
        detector: Detector,
        *,
        allow_missing_tags: bool = False,
        mute: Conditions | None = None,
    ) -> None:
        detector.require_fitted()
        self._detector = detector
        self._options = allow_missing_tags, mute
        self._memory = Memory()
        self._freezes = FreezeWatch(detector.tags_)
        self._before: LastRow | None = None
        self._rows = 0

    def push(
        self, rows: Any, *, time: Any = None, progress: Callable[[float], None] | None = None
    ) -> Scores:
        """Score one row (a flat array, a mapping of tags, a pandas series) or a table of rows.

        With a `time`, a gap since the last row starts a new stretch, as it does in a file.
        """
        detector = self._detector
        batch = Batch.prepare(detector, as_rows(rows, time), *self._options, self._before)
        statistics = {name: np.empty(len(batch)) for name in detector.limits_}
        scored = np.ones(len(batch), dtype=bool)
        frozen: dict[str, Bools] = {}
        indicators: dict[str, list[np.ndarray]] = {}
        for part, block in batch.blocks(self._memory):
            for name, values in detector.measure(block).items():
                statistics[name][part] = values
            for name, values in block.indicators.items():
                indicators.setdefault(name, []).append(values)
            gappy = block.missing is not None
            if gappy or block.key:
                scored[part] = block.judged
            for tag, flags in self._freezes.push(batch.values[part], gappy).items():
                if tag not in frozen:
                    frozen[tag] = np.zeros(len(batch), dtype=bool)
                frozen[tag][part] = flags
            if progress:
                progress(part.stop / len(batch))
        joined = {name: np.concatenate(parts) for name, parts in indicators.items()}
        scores = Scores(batch, statistics, scored, frozen, self._rows, joined)
        if len(batch):
            self._before = batch.last_row
            self._rows += len(batch)
        return scores
