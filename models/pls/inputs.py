"""Watching a soft sensor's inputs, which tells when its estimate is an extrapolation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...common.arrays import Bools, Floats
from ...common.errors import PlantwatchError
from ...composite import Composite
from ...contract.blocks import Block
from ...contract.history import History
from ...contract.statistic import Statistic
from ...maths.gaussian import Gaussian
from ...maths.suspect_search import Blame
from ...tables.conditions import as_list

_KEPT_VARIANCE = 0.9  # the share of the inputs' variance that T² covers, as is usual for PCA
# The precision of a target in the distribution of a row, so that no input is judged by it.
_NO_PRECISION = 1e-6
_RANGE_SDS = 3  # beyond which an input is outside the range that was learned


@dataclass(kw_only=True, eq=False)
class InputWatch(Composite):
    """The base of `PLS`: principal components of all tags but the `targets`."""

    targets: Sequence[str] = ()

    STATISTICS: ClassVar[Mapping[str, Statistic]] = {
        "t2": Statistic("distance of the inputs from those that were learned"),
        "spe": Statistic("how far the inputs have left their usual relations"),
    }

    def learn(self, history: History) -> None:
        self.inputs_ = np.flatnonzero(~np.isin(history.tags, as_list(self.targets)))
        if not len(self.inputs_):
            raise PlantwatchError(
                "No tag is left to estimate the targets from. Give fewer targets."
            )
        cells, tags = np.ix_(self.inputs_, self.inputs_), len(history.tags)
        mean, covariance = history.moments()
        precision = _NO_PRECISION * np.eye(tags)
        distribution = Gaussian.from_covariance(
            mean[self.inputs_], history.regularised(covariance)[cells], history.floor
        )
        precision[cells] = distribution.precision
        self.reference_ = Gaussian(mean, precision)
        variances, axes = (each[..., ::-1] for each in np.linalg.eigh(covariance[cells]))
        if "kept_" not in vars(self):  # the folds must agree on it
            self.kept_ = _components_for(variances)
        self.axes_ = np.zeros((tags, len(axes)))
        # The residual axes are scaled too, or a broken relation would hide behind a loose one.
        self.axes_[self.inputs_] = axes / np.sqrt(np.maximum(variances, 0) + history.floor)

    def plan(self, history: History) -> None:
        vars(self).pop("kept_", None)
        self.learn(history)

    def measure(self, block: Block) -> dict[str, Floats]:
        statistics = {}
        for name, axes in self._subspaces():
            scores = (block.values - self.reference_.mean) @ axes
            unseen = 0.0 if block.missing is None else block.unseen(axes @ axes.T)
            statistics[name] = np.einsum("ij,ij->i", scores, scores) + unseen
        return statistics

    def isolate(self, block: Block, rows: Bools) -> Blame:
        """The inputs are judged by each other and by their range."""
        blame = super().isolate(block, rows)
        # Inputs that leave their range together still agree, so none would be a suspect.
        departures = (block.values - self.reference_.mean)[rows]
        t2 = ((departures @ self.axes_[:, : self.kept_]) ** 2).sum(axis=1, keepdims=True)
        beyond = (t2 > self.limits_["t2"]) * ~block.absent[rows] * (departures / _RANGE_SDS) ** 2
        np.maximum(blame.contributions, beyond, out=blame.contributions)
        blame.suspects[beyond > 1] = True
        return blame

    def decompose(self, block: Block, statistic: str) -> Floats:
        axes = dict(self._subspaces())[statistic]
        lengths = np.linalg.norm(axes, axis=0)
        return ((block.values - self.reference_.mean) @ axes @ (axes / lengths).T) ** 2

    def _subspaces(self) -> Iterator[tuple[str, Floats]]:
        yield "t2", self.axes_[:, : self.kept_]
        if self.kept_ < self.axes_.shape[1]:
            yield "spe", self.axes_[:, self.kept_ :]


def _components_for(variances: Floats) -> int:
    """Return the components that T² covers. At least one is left for SPE, if there are two."""
    needed = int(np.searchsorted(variances.cumsum(), _KEPT_VARIANCE * variances.sum())) + 1
    return max(1, min(needed, len(variances) - 1))
