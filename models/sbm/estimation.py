"""The part of SBM that estimates: its settings, its memory, and the distributions of its errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import PlantwatchError
from ...common.messages import setting
from ...common.settings import (
    is_whole,
    refusal,
    require_choice,
    require_names,
    require_positive,
    require_whole,
)
from ...contract.blocks import Block
from ...contract.history import History, require_lags
from ...contract.hooks import Updates
from ...detector import Detector
from ...maths.gaussian import Gaussian
from ...maths.reconstruction import leave_out, seldom_exceeded
from ...maths.sampling import evenly
from ...maths.simulation import as_stretches, between_neighbours
from .kernels import KERNELS, Estimator
from .memory import TrainingSet, choose_memory, fitted, interpolating_estimator
from .relation import Relation
from .roles import asks_for_pls, pls_loadings, roles
from .tuning import tune, with_random_biases

# The rows that are sampled for each job, to bound its time and memory. Tuning fits many times,
# choosing keeps rows × states in memory, and the final fit needs only one pass.
_TUNING_ROWS = 5000
CHOOSING_ROWS = 8000
FITTING_ROWS = 40_000
# The most states when `memory` is a share, and when it is a count. Scoring time grows with the
# states, and training time with their cube. The second is half of the rows they are chosen from.
_USUAL_STATES = 1000
_MOST_STATES = 4000
# The weight of the linear model in an autoassociative search. It should only steady the search: at
# full weight it would pull the result off the curve.
_PRIOR_WEIGHT = 0.05
# With ``outputs=pls``, an output must be this far from the origin of the loading plot: the inputs
# then explain a quarter of its variance. With less, its residual is little but the tag itself.
_USUAL_DISTANCE = 0.5
_SLOPE_ROWS = 100  # over which the mean slopes are taken: enough for a rough figure, and quick


@dataclass(kw_only=True, eq=False)
class MemoryModel(Detector, Updates):
    """Estimates outputs from a memory of states. `SBM` judges them, and explains the settings."""

    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    memory: float = 0.1
    kernel: str = "triangular"
    width: float | str = "auto"
    lags: int = 0
    median: int = 5
    refit: bool = True
    seed: int = 0
    eliminate: float | None = None

    @property
    def estimator(self) -> Estimator:
        """The function from scaled inputs to estimated outputs."""
        states = self.memory_[:, self.inputs_]
        return Estimator(self.kernel, self.reach_, states, self.weights_, not self.refit)

    @property
    def relation(self) -> Relation:
        """The estimator with its noise, by which missing and suspect tags are reconstructed."""
        distributions = self.noise_, self.prior_, self.response_, self.linear_
        return Relation(self.estimator, self.inputs_, self.outputs_, self.memory_, *distributions)

    def check_settings(self) -> None:
        super().check_settings()
        require_choice("kernel", self.kernel, KERNELS)
        require_choice("refit", self.refit, (True, False))
        require_whole("lags", self.lags, 0)
        require_names("inputs", self.inputs)
        require_names("outputs", self.outputs)
        require_whole("median", self.median, 1, 1000)
        require_whole("seed", self.seed, 0)
        if self.eliminate is not None:
            require_positive("eliminate", self.eliminate, 1)
            if not self.inputs:
                raise PlantwatchError(
                    f"{setting('eliminate')} chooses among the outputs. Name the inputs with "
                    f"{setting('inputs')}."
                )
        if self.width != "auto":
            require_positive("width", self.width)
        share = isinstance(self.memory, Real) and 0 < self.memory < 1
        if not (share or (is_whole(self.memory) and 2 <= self.memory <= _MOST_STATES)):
            raise refusal(
                "memory",
                self.memory,
                "Give a share of the rows, such as 0.1, or a number of "
                f"states from 2 to {_MOST_STATES:,}.",
            )

    def estimate(self, block: Block, aside: Bools) -> Floats:
        """An output is expected at its estimate; any other tag, where it would fit the rest."""
        tags, relation = aside.shape[1], self.relation
        cells = block.gaps | np.tile(aside, self.lags_ + 1)
        fit = relation.settle(block.windows, cells)
        expected = fit.windows[:, :tags] - relation.leave_out(fit, cells, tags)[1]
        if not self.auto_:
            expected[:, self.outputs_] = fit.windows[:, self.outputs_] - fit.residuals
        return expected

    def simulate(self, rows: int, length: int, random: np.random.Generator) -> list[Floats]:
        """Return points between the memory's states; any outputs at their estimates, with noise."""
        windows = between_neighbours(self.memory_, -(-rows // (self.lags_ + 1)), random)
        windows = windows if self.auto_ else self._with_simulated_outputs(windows, random)
        return as_stretches(windows, len(self.tags_.used), length)

    def _choose_estimator(self, history: History) -> None:
        require_lags(history, self.lags)
        self.lags_, tags = int(self.lags), len(history.tags)
        rows = history.fullest(self.lags_, _TUNING_ROWS)
        inputs, self.outputs_ = roles(self.inputs, self.outputs, self.tags_, rows[:, :tags])
        self.variables_: tuple[Any, ...] = ()
        if least := self.eliminate or _USUAL_DISTANCE * asks_for_pls(self.outputs, self.tags_):
            self._eliminate_outputs(rows, inputs, least)
        self.inputs_ = (inputs + tags * np.arange(self.lags_ + 1)[:, None]).ravel()
        self.auto_ = bool(np.isin(self.outputs_, inputs).any())
        width = None if self.width == "auto" else float(self.width)
        examples, size = self._training_set(rows), self._memory_size(history)
        self._kernel_settings = tune(examples, self.kernel, width, size, self.refit, self.seed)

    def _eliminate_outputs(self, rows: Floats, inputs: Ints, least: float) -> None:
        """Drop the outputs that the inputs explain too little of, and keep the loadings."""
        names, outputs = np.array(self.tags_.modelled), self.outputs_
        cells = inputs + len(names) * np.arange(self.lags_ + 1)[:, None]
        loadings = pls_loadings(rows[:, cells.ravel()], rows[:, outputs])
        loadings = np.vstack([loadings[: len(inputs)], loadings[cells.size :]])
        distances = np.linalg.norm(loadings[len(inputs) :], axis=1)
        if not (kept := distances >= least).any():
            raise PlantwatchError(
                f"The inputs explain too little of any output: the best is {distances.max():.2f} "
                f"from the origin, and {least:g} is needed. Name other inputs, or lower eliminate."
            )
        self.outputs_ = outputs[kept]
        roles = ["input"] * len(inputs) + np.where(kept, "output", "eliminated").tolist()
        self.variables_ = names[[*inputs, *outputs]].tolist(), roles, loadings, float(least)

    def _learn_estimator(self, history: History, quickly: bool) -> None:
        """Choosing the memory takes most of the time. `quickly` spreads it evenly over the rows."""
        rows, settings = history.fullest(self.lags_, FITTING_ROWS), self._kernel_settings
        examples, choice = self._training_set(rows), evenly(len(rows), CHOOSING_ROWS)
        size = min(self._memory_size(history), len(choice) // 2)
        if quickly:
            chosen = evenly(len(rows), size)
        else:
            chosen = choice[choose_memory(settings, examples.part(choice), size, self.seed)]
        self.memory_, states = rows[chosen], examples.inputs[chosen]
        if self.refit:
            estimator = fitted(settings, examples, states)
        else:
            estimator = interpolating_estimator(settings, states, examples.outputs[chosen])
        self.reach_, self.weights_ = settings.reach, estimator.weights
        self.reference_, self.rows_ = history.reference(self.lags_), (len(rows), len(history))
        self._learn_distributions(rows[choice], history)

    def _with_simulated_outputs(self, windows: Floats, random: np.random.Generator) -> Floats:
        """Return the windows with their outputs at their estimates, plus fresh noise."""
        noise = self.noise_.draw(len(windows), random)
        windows[:, self.outputs_] = self.estimator(windows[:, self.inputs_])[0] + noise
        return windows

    def _memory_size(self, history: History) -> int:
        if is_whole(self.memory):
            return int(self.memory)
        return int(np.clip(self.memory * history.count(self.lags_), 1, _USUAL_STATES))

    def _training_set(self, rows: Floats) -> TrainingSet:
        if self.auto_:
            return with_random_biases(rows, len(self.outputs_), self.seed)
        inputs = rows[:, self.inputs_]
        return TrainingSet(inputs, inputs, rows[:, self.outputs_])

    def _learn_distributions(self, rows: Floats, history: History) -> None:
        """Learn the residuals' noise, and the linear model that guides a search for suspects."""
        estimator, cells = self.estimator, rows.shape[1]
        residuals = rows[:, self.outputs_] - estimator(rows[:, self.inputs_])[0]
        covariance = np.atleast_2d(np.cov(residuals.T))
        self.noise_ = Gaussian.from_covariance(residuals.mean(axis=0), covariance, history.floor)
        mean, precision = self.reference_.mean, _PRIOR_WEIGHT * self.reference_.precision
        if not self.auto_:
            free = np.ix_(*[np.setdiff1d(np.arange(cells), self.outputs_)] * 2)
            precision = np.zeros((cells, cells))
            precision[free] = np.linalg.inv(np.linalg.inv(self.reference_.precision)[free])
        self.prior_ = Gaussian(mean, precision)
        self.response_ = np.eye(cells)[:, self.outputs_]
        sample = rows[evenly(len(rows), _SLOPE_ROWS)][:, self.inputs_]
        for cell, step in zip(self.inputs_, 0.5 * np.eye(len(self.inputs_)), strict=True):
            slopes = estimator(sample + step)[0] - estimator(sample - step)[0]
            self.response_[cell] -= slopes.mean(0)
        self.linear_ = Gaussian(
            mean, precision + self.response_ @ self.noise_.precision @ self.response_.T
        )
        none = np.zeros(rows.shape, dtype=bool)
        views = self.relation.deviations(rows, residuals)[:, None]
        gains = leave_out(self.linear_, len(history.tags), views, none)[0][:, 0]
        self.gain_ = seldom_exceeded(gains.max(axis=1))

    def _residuals(self, block: Block) -> tuple[Floats, Floats, Ints]:
        """Return the windows with their gaps filled, their residuals, and their nearest states."""
        windows = block.windows
        if block.missing is not None:
            windows, gappy = windows.copy(), block.missing.any(axis=1)
            windows[gappy] = self.relation.settle(windows[gappy], block.missing[gappy]).windows
        estimates, nearest = self.estimator(windows[:, self.inputs_])
        return windows, windows[:, self.outputs_] - estimates, nearest
