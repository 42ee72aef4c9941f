"""Principal component analysis with T², SPE and SWE; with lags, dynamic PCA."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.messages import Message
from ..common.settings import require_whole
from ..common.wording import count, percent
from ..contract.blocks import Block
from ..contract.charts import Components
from ..contract.forms import Forms
from ..contract.history import History, require_lags
from ..contract.hooks import Charts, Shortcuts
from ..contract.statistic import CALIBRATED, Statistic
from ..detector import Detector
from ..maths import limits as formulas
from ..scoring.prepared import PreparedRows
from ..tables.inputs import Data, as_given
from .components import check_rule, choose_components, principal_axes

_NAMES = ("t2", "spe", "swe")  # of the statistics, in the order of the columns of `weights_`
_LIMITS = (*CALIBRATED, "textbook", "box")


@dataclass(kw_only=True, eq=False)
class PCA(Detector, Charts, Shortcuts):
    """Splits each row into the part that the main components explain, and a residual.

    With tᵢ the score on axis i and λᵢ its variance: ``t2`` is Σ tᵢ²/λᵢ over the components kept,
    ``spe`` is Σ tᵢ² over the others, and ``swe`` is Σ tᵢ²/λᵢ over the others.

    Args:
        components: a count; a share of the variance, such as 0.9; ``mean`` for those above the
            mean eigenvalue; ``press`` for the least cross-validated error; or ``vre`` for the
            least unreconstructed variance.
        lags: earlier rows to model along with each row.
        limits: besides ``calibrated`` and ``kde``: ``textbook`` for F, Jackson-Mudholkar and χ²,
            or ``box`` for the same with Box's limit for SPE.

    Attributes:
        components_: the number of components kept.
        eigenvalues_: the variance along every axis, largest first.
        axes_: every principal axis, as a column.

    Examples:
        >>> rows = np.random.default_rng(0).normal(size=(500, 2)) @ [[1, 0, 1], [0, 1, 1]]
        >>> PCA(components=2).fit(rows).score([[1, 1, 2], [1, 1, 0]]).alarm.tolist()
        [False, True]

    References:
        Hotelling 1931, for T². Jackson and Mudholkar 1979 and Box 1954, for the limits of SPE.
    """

    components: int | float | str = "press"
    lags: int = 0

    STATISTICS: ClassVar[Mapping[str, Statistic]] = {
        "t2": Statistic("distance from the usual operating point", limits=_LIMITS),
        "spe": Statistic("how far the tags depart from their usual relations", limits=_LIMITS),
        "swe": Statistic("the same, with more weight on the tightest relations", limits=_LIMITS),
    }

    def check_settings(self) -> None:
        super().check_settings()
        check_rule(self.components)
        require_whole("lags", self.lags, 0)

    def plan(self, history: History) -> None:
        require_lags(history, self.lags)
        self.lags_ = int(self.lags)
        self.components_ = choose_components(self.components, history, self.lags_)

    def learn(self, history: History) -> None:
        self.adopt(*history.moments(self.lags_), history.count(self.lags_), history.floor)

    def adopt(self, mean: Floats, covariance: Floats, rows: int, floor: float) -> None:
        """Learn from the moments of so many rows, once `components_` is settled."""
        self.mean_, self.rows_, self.floor_ = mean, rows, floor
        variances, self.axes_ = principal_axes(covariance)
        self.eigenvalues_ = np.maximum(variances, self.floor_)
        kept = np.arange(len(variances)) < self.components_
        weights = np.column_stack([kept / self.eigenvalues_, ~kept, ~kept / self.eigenvalues_])
        self.weights_ = weights[:, : 1 if kept.all() else 3]

    def measure(self, block: Block) -> dict[str, Floats]:
        scores = (block.windows - self.mean_) @ self.axes_
        statistics = (np.square(scores, out=scores) @ self.weights_).T
        if block.missing is not None:
            statistics += [block.unseen((self.axes_ * w) @ self.axes_.T) for w in self.weights_.T]
        return dict(zip(_NAMES, statistics, strict=False))

    def reach(self) -> int:
        return self.lags_

    def forms(self) -> Forms | None:
        names = _NAMES[: self.weights_.shape[1]]
        return None if self.lags_ else Forms(names, self.mean_, self.axes_, self.weights_)

    def decompose(self, block: Block, statistic: str) -> Floats:
        """For a statistic xᵀMx, tag j contributes (M^½ x)ⱼ²: for SPE, its squared residual."""
        weights = self.weights_[:, _NAMES.index(statistic)]
        parts = (block.windows - self.mean_) @ (self.axes_ * np.sqrt(weights)) @ self.axes_.T
        return (parts**2).reshape(len(block), self.lags_ + 1, -1).sum(axis=1)

    def settle_limits(self, limits: dict[str, float], alpha: float) -> dict[str, float]:
        share, left_out = alpha / len(limits), self.eigenvalues_[self.components_ :]
        if self.limits in CALIBRATED:
            # Exact relations leave residuals of pure round-off, which must not set a limit.
            least = {"t2": 0.0, "spe": self.floor_, "swe": 1.0}
            return {name: max(limit, least[name]) for name, limit in limits.items()}
        textbook = {"t2": self.t2_limit(share)}
        if len(left_out):
            spe = formulas.box_limit if self.limits == "box" else formulas.jackson_mudholkar_limit
            textbook |= {
                "spe": spe(left_out, share),
                "swe": formulas.chi2_limit(len(left_out), share),
            }
        return textbook

    def remarks(self) -> list[str]:
        share = self.eigenvalues_[: self.components_].sum() / self.eigenvalues_.sum()
        kept = count(self.components_, "component")
        return [
            Message(
                "components",
                f"Kept {kept} of {len(self.axes_)}, with {percent(share)} of the variance.",
                components=self.components_,
            )
        ]

    def principal_components(self) -> Components | None:
        """A plot needs two axes, so the second is given even if only one was kept."""
        if len(self.axes_) < 2:
            return None
        shown = slice(max(2, self.components_))
        variances = self.eigenvalues_[shown]
        half_axes = np.sqrt(formulas.t2_limit(2, self.rows_, self.alpha) * variances)
        shares = variances / self.eigenvalues_.sum()
        return Components(self.mean_, self.axes_[:, shown], shares, half_axes)

    @property
    def loadings_(self) -> Floats:
        """The axes that were kept: modelled tags (at each lag) × components."""
        return self.axes_[:, : self.components_]

    def project(self, data: Data) -> Floats:
        """Project rows on the components that were kept, as for a score plot.

        Args:
            data: the rows, in any form that `score` takes.

        Returns:
            The scores, rows × components. A row that cannot be judged is NaN.

        Examples:
            >>> rows = np.random.default_rng(0).normal(size=(200, 3))
            >>> PCA(components=2).fit(rows).project(rows[:5]).shape
            (5, 2)
        """
        batch = PreparedRows.prepare(self, as_given(data))
        scores = np.empty((len(batch), self.components_))
        for rows, block in batch.blocks():
            projected = (block.windows - self.mean_) @ self.loadings_
            scores[rows] = np.where(block.judged[:, None], projected, np.nan)
        return scores

    def t2_limit(self, alpha: float | None = None, *, training: bool = False) -> float:
        """Compute the textbook limit of T² alone.

        Args:
            alpha: the share of normal rows beyond the limit. By default, the detector's.
            training: give the limit for the history's own rows (Beta), not for new rows (F).

        Returns:
            The limit.

        Examples:
            >>> rows = np.random.default_rng(0).normal(size=(200, 3))
            >>> round(PCA(components=2).fit(rows).t2_limit(0.05))
            6
        """
        alpha = self.alpha if alpha is None else alpha
        return formulas.t2_limit(self.components_, self.rows_, alpha, training=training)

    def ellipse(self, first: int = 0, second: int = 1, alpha: float | None = None) -> Floats:
        """Compute the control ellipse on a plot of two components.

        It has two degrees of freedom, however many components the model keeps.

        Args:
            first: the component on the horizontal axis, counted from 0.
            second: the component on the vertical axis.
            alpha: the share of normal rows outside the ellipse. By default, the detector's.

        Returns:
            The two half axes, in the units of the scores.

        Examples:
            >>> rows = np.random.default_rng(0).normal(size=(200, 3))
            >>> PCA(components=2).fit(rows).ellipse().round().tolist()
            [3.0, 3.0]
        """
        self.require_fitted()
        if first == second or not {first, second} <= set(range(self.components_)):
            raise PlantwatchError(f"Name two components from 0 to {self.components_ - 1}.")
        limit = formulas.t2_limit(2, self.rows_, self.alpha if alpha is None else alpha)
        return np.sqrt(limit * self.eigenvalues_[[first, second]])
