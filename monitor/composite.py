"""The base of the detectors that are made of parts: `Regimes`, `Batches` and `PLS`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .common.arrays import Floats
from .contract.history import History
from .contract.hooks import EventRemarks, Following, RegimeLabelling, Signatures
from .detector import Detector
from .maths.gaussian import Gaussian
from .training.trainer import Progress, Trainer


@dataclass(kw_only=True, eq=False)
class Composite(Detector, Following, RegimeLabelling, EventRemarks, Signatures):
    """A detector that needs more than scaled rows: their regime, their batch or their lab values.

    It trains its parts on the history as it was read, in `train_parts`, and sees new rows in that
    form too, in `follow` or `label_regimes`. What `follow` finds reaches `measure` as named
    columns: see `context_names`.
    """

    @abstractmethod
    def train_parts(self, trainer: Trainer, drop_upsets: bool, progress: Progress) -> Self:
        """Return this detector, or a copy, with its parts, limits and record of training."""

    def trained(self, trainer: Trainer, drop_upsets: bool, progress: Progress) -> Self:
        trained = self.train_parts(trainer, drop_upsets, progress)
        record, labels = trained.training_, (*trained.label_columns, trained.regime_column)
        left_out = {k: why for k, why in record.columns_left_out.items() if k not in labels}
        trained.training_ = replace(record, columns_left_out=left_out)
        progress(1.0)
        return trained

    def learn(self, history: History) -> None:
        """Learn what holds for all rows, whichever part judges them: each tag's mean and spread.

        The engine fills gaps by that. How the tags are related is for the parts to learn.
        """
        self.reference_ = Gaussian(np.zeros(len(history.tags)), np.eye(len(history.tags)))

    @property
    def context_names(self) -> list[str]:
        """The names of the columns of a `context`. Saved states rest on their order."""
        return []

    def as_context(self, columns: Mapping[str, Floats]) -> Floats:
        """Return the `context` for `follow` to give, from a column for each name."""
        return np.column_stack([columns[name] for name in self.context_names])

    def from_context(self, context: Floats | None, *names: str) -> Floats:
        """Return rows × names, from the `context` of a block or of prepared rows."""
        assert context is not None
        return context[:, [self.context_names.index(name) for name in names]]
