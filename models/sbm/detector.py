"""The detector that estimates tags from the most similar states in its memory."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import PlantwatchError
from ...common.settings import (
    is_whole,
    require_choice,
    require_names,
    require_positive,
    require_whole,
)
from ...common.wording import count, listing
from ...contract.bands import Bands, farthest
from ...contract.blocks import Block, iter_blocks
from ...contract.history import History, require_lags
from ...contract.reconstruction import LEAST_GAIN, leave_out, seldom_exceeded
from ...contract.suspect_search import Blame, nearest_state
from ...detector import Detector
from ...maths.gaussian import Gaussian
from ...maths.sampling import evenly
from ...maths.simulation import as_stretches, between_neighbours
from ...maths.smoothing import moving_median
from ...scoring.scores import Scores
from ...training.band_widths import RUN_ROWS, SAMPLED_ROWS, reading_steps, worth
from ...training.sensitivity import searched_biases
from ..pca import PCA
from .drift import Drift, learn_drift
from .kernels import KERNELS, Estimator
from .memory import TrainingSet, choose_memory, fitted, interpolating_estimator
from .relation import MemorySearch, Relation
from .roles import roles
from .tuning import tune, with_random_biases

# The rows that are sampled for each job, to bound its time and memory. Tuning fits many times,
# choosing keeps rows × states in memory, and the final fit needs only one pass.
_TUNING_ROWS = 5000
_CHOOSING_ROWS = 8000
_FITTING_ROWS = 40_000
# The most states when `memory` is a share, and when it is a count. Scoring time grows with the
# states, and training time with their cube. The second is half of the rows they are chosen from.
_USUAL_STATES = 1000
_MOST_STATES = 4000
# The share of the residuals' variance that goes to ``t2``: a customary one. ``swe`` takes the rest.
_KEPT_VARIANCE = 0.95
# The weight of the linear model in an autoassociative search. It should only steady the search: at
# full weight it would pull the result off the curve.
_PRIOR_WEIGHT = 0.05
# The least limit of ``novelty``: a tenth of a standard deviation, squared. Inputs that take few
# values match a state exactly, and would otherwise get a limit of 0.
_LEAST_NOVELTY_LIMIT = 0.01
# The operating points that `sensitivity` tries, and the rows that the mean slopes are taken over.
# Both are enough for a rough figure, and keep training quick.
_SENSITIVITY_STATES = 64
_SLOPE_ROWS = 100
_JOINT = ("t2", "swe")  # the statistics of all residuals together


@dataclass(kw_only=True, eq=False)
class SBM(Detector):
    """Estimates outputs from the similarity of the inputs to a memory of normal states.

    The residuals go through a moving median and PCA. ``t2`` is Hotelling's T² of their main
    components, and ``swe`` that of the others. ``novelty`` is the inputs' mean squared distance
    from the nearest state: it tells a new operating point from a fault. ``drift`` holds each
    output's averaged residual to a band of its own, and so finds slow degradation.

    Args:
        inputs: the tags to estimate from, or ``pls`` to have them chosen for the `outputs`.
            Without any, every tag is estimated from all of them.
        outputs: the tags to estimate; by default, all that are not inputs.
        memory: the most states, as a share of the rows (up to 1,000 states) or as a count.
        kernel: ``triangular``, ``gaussian``, ``exponential``, ``cauchy``,
            ``inverse-multiquadric`` or ``inverse-distance``.
        width: the kernel's, in standard deviations, or ``auto``.
        lags: earlier rows of the inputs to use as well.
        median: the rows of the moving median; 1 for none.
        refit: fit the estimates to all rows, with a straight part. If false, they interpolate the
            memory's own outputs, as in León 2012.
        seed: the same seed gives the same model.

    Attributes:
        inputs_: the positions of the inputs among a window's cells.
        outputs_: those of the outputs.
        memory_: the states, as scaled windows.

    Examples:
        >>> load = np.random.default_rng(0).uniform(0, 3, 1000)
        >>> rows = np.column_stack([load, np.sin(load) + 0.01 * np.cos(1000 * load)])
        >>> round(float(SBM(inputs=["x1"]).fit(rows).expect([[1.57, np.nan]])["x2"][0]), 1)
        1.0

    References:
        León 2012, for similarity-based modelling and the choice of the memory.
    """

    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    memory: float = 0.1
    kernel: str = "triangular"
    width: float | str = "auto"
    lags: int = 0
    median: int = 5
    refit: bool = True
    seed: int = 0

    MOST_ROWS: ClassVar[int | None] = _FITTING_ROWS
    MEANINGS: ClassVar[dict[str, str]] = {
        "t2": "how far the tags are from their estimates",
        "swe": "the same, in the ways that they seldom differ",
        "novelty": "distance from the nearest operating point in memory",
        "drift": "how far one output has drifted from its estimate",
    }

    NO_UPSETS: ClassVar[tuple[str, ...]] = ("novelty",)

    @property
    def banded(self) -> tuple[str, ...]:
        return ("drift",)

    @property
    def settling_rows(self) -> int:
        return max(super().settling_rows, self.median)

    @property
    def estimator(self) -> Estimator:
        """The function from scaled inputs to estimated outputs."""
        states = self.memory_[:, self.inputs_]
        return Estimator(self.kernel, self.reach_, states, self.weights_, not self.refit)

    @property
    def relation(self) -> Relation:
        """The estimator with its noise, by which missing and suspect tags are reconstructed."""
        laws = self.noise_, self.prior_, self.response_, self.linear_
        return Relation(self.estimator, self.inputs_, self.outputs_, self.memory_, *laws)

    def check_settings(self) -> None:
        super().check_settings()
        require_choice("kernel", self.kernel, KERNELS)
        require_choice("refit", self.refit, (True, False))
        require_whole("lags", self.lags, 0)
        require_names("inputs", self.inputs)
        require_names("outputs", self.outputs)
        require_whole("median", self.median, 1, 1000)
        require_whole("seed", self.seed, 0)
        if self.width != "auto":
            require_positive("width", self.width)
        share = isinstance(self.memory, Real) and 0 < self.memory < 1
        if not (share or (is_whole(self.memory) and 2 <= self.memory <= _MOST_STATES)):
            raise PlantwatchError(
                f"memory is {self.memory!r}. Give a share of the rows, such as 0.1, or a number of "
                f"states from 2 to {_MOST_STATES:,}."
            )

    def plan(self, history: History) -> None:
        self._choose_estimator(history)
        self._draw_bands(history, None)

    def replan(self, history: History) -> None:
        """A model of file format 1 or 2 has no bands, and simulated rows alone cannot give any."""
        self._choose_estimator(history)
        if hasattr(self, "drift_"):
            self._draw_bands(history, self.drift_[0])

    def learn(self, history: History) -> None:
        self._learn_estimator(history, quickly=False)
        self._learn_residual_pca(history)

    def measure(self, block: Block) -> dict[str, Floats]:
        windows, residuals, nearest = self._residuals(block)
        statistics = self.pca_.measure(self._filtered(block, residuals))
        statistics.pop("spe", None)
        gaps = (windows - self.memory_[nearest])[:, self.inputs_] * self.reach_
        squares = gaps**2
        block.indicators["similarity"] = KERNELS[self.kernel](squares.sum(axis=1))
        if self.auto_ and len(self.outputs_) > 2:  # one sensor that is off makes no new point
            squares = self._without_worst(windows, residuals) * self.reach_**2
        statistics["novelty"] = squares.sum(axis=1) / np.square(self.reach_).sum()
        limit = self.limits_["novelty"] if hasattr(self, "limits_") else np.inf
        block.indicators["new_point"] = 1.0 * (statistics["novelty"] > limit)
        if hasattr(self, "drift_"):
            statistics["drift"] = farthest([self._drifts(block, residuals)])
        return statistics

    def isolate(self, block: Block, rows: Bools) -> Blame:
        tags, relation = block.values.shape[1], self.relation
        usual = sum(self.training_.usual[name][0] for name in self.limits_ if name in _JOINT)
        optimism = max(1.0, usual / len(self.outputs_))
        threshold = max(self.gain_, LEAST_GAIN) * optimism
        blame = MemorySearch(relation, tags, block.windows[rows], block.gaps[rows], threshold).run()
        # A fault that is too small for single rows shows in the medians.
        windows, residuals, _ = self._residuals(block)
        medians = moving_median(residuals, self.median, block.state)[0]
        views = relation.deviations(windows[rows], medians[rows])[:, None]
        gains = leave_out(self.linear_, tags, views, block.gaps[rows])[0][:, 0]
        gains /= threshold * self.narrowing_[-1] ** 2
        faint = ~blame.suspects.any(axis=1)
        blame.contributions[faint] = gains[faint]
        blame.suspects[faint] = ((gains == gains.max(axis=1, keepdims=True)) & (gains > 1))[faint]
        if hasattr(self, "drift_"):  # and one that is too small for those, in the bands
            drifts = self._drifts(block, residuals)[rows] / self.limits_["drift"] ** 0.5
            faint = ~blame.suspects.any(axis=1) & (farthest([drifts]) > 1)
            response = self.response_.reshape(-1, tags, len(self.outputs_)).sum(axis=0)
            found = Drift(*self.drift_).blame(drifts[faint], response, block.absent[rows][faint])
            blame.contributions[faint], blame.suspects[faint] = found
        return blame

    def estimate(self, block: Block, aside: Bools) -> Floats:
        """An output is expected at its estimate; any other tag, where it would fit the rest."""
        tags, relation = aside.shape[1], self.relation
        cells = block.gaps | np.tile(aside, self.lags_ + 1)
        fit = relation.settle(block.windows, cells)
        expected = fit.windows[:, :tags] - relation.leave_out(fit, cells, tags)[1]
        if not self.auto_:
            expected[:, self.outputs_] = fit.windows[:, self.outputs_] - fit.residuals
        return expected

    def decompose(self, block: Block, statistic: str) -> Floats:
        windows, residuals, nearest = self._residuals(block)
        parts = np.zeros(windows.shape)
        if statistic == "novelty":
            gaps = (windows - self.memory_[nearest])[:, self.inputs_] * self.reach_
            parts[:, self.inputs_] = gaps**2
        elif statistic == "drift":
            parts[:, self.outputs_] = self._drifts(block, residuals) ** 2
        else:
            parts[:, self.outputs_] = self.pca_.decompose(
                self._filtered(block, residuals), statistic
            )
        return parts.reshape(len(block), self.lags_ + 1, -1).sum(axis=1)

    def settle_limits(self, limits: dict[str, float], alpha: float) -> dict[str, float]:
        """Round-off, as with exact relations or inputs of few values, must not set a limit."""
        least = {"novelty": _LEAST_NOVELTY_LIMIT, **dict.fromkeys(_JOINT, 1.0)}
        return {name: max(limit, least.get(name, 0)) for name, limit in limits.items()}

    def sensitivity(self) -> dict[str, float]:
        """Return the smallest bias in each tag that alarms at nine operating points in ten."""
        self.require_fitted()
        states = self.memory_[evenly(len(self.memory_), _SENSITIVITY_STATES)]
        rows = np.repeat(states, self.median, axis=0)
        rows = rows if self.auto_ else self._with_simulated_outputs(rows, np.random.default_rng(0))
        return searched_biases(self, rows, self.median)

    def recall(self, rows: int, length: int, random: np.random.Generator) -> list[Floats]:
        """Return points between the memory's states; any outputs at their estimates, with noise."""
        windows = between_neighbours(self.memory_, -(-rows // (self.lags_ + 1)), random)
        windows = windows if self.auto_ else self._with_simulated_outputs(windows, random)
        return as_stretches(windows, len(self.tags_.used), length)

    def trusts_estimates(self, scores: Scores, rows: Ints) -> bool:
        return bool(scores.indicators["new_point"][rows].mean() < 0.5)

    def interpret(self, scores: Scores, rows: Ints) -> str:
        if self.trusts_estimates(scores, rows):
            return "The operating point is a known one, so this is a fault."
        if self.auto_:
            return "No state in memory is near: a new operating point, or a fault in several tags."
        return (
            "The operating point is new, or an input is wrong, so the estimates cannot be trusted. "
            "If it is normal, teach it with plantwatch update."
        )

    def remarks(self) -> list[str]:
        names = np.array(self.tags_.modelled)
        inputs = names[self.inputs_[self.inputs_ < len(names)]]
        what = "every tag from all of them"
        if not self.auto_:
            what = f"{listing(names[self.outputs_], 12)} from {listing(inputs, 20)}"
        remarks = [
            f"Estimates {what}, with a memory of {count(len(self.memory_), 'state')}. "
            "The model file holds those rows of the history."
        ]
        if idle := [tag for tag in names if tag not in (*inputs, *names[self.outputs_])]:
            remarks.append(f"Neither input nor output, and so not watched: {listing(idle, 12)}.")
        if self.rows_[1] > _FITTING_ROWS:
            remarks.append(
                f"The estimates were fitted to {self.rows_[0]:,} rows, spread evenly over the "
                "history. The limits rest on all rows."
            )
        return remarks

    def _choose_estimator(self, history: History) -> None:
        require_lags(history, self.lags)
        self.lags_, tags = int(self.lags), len(history.tags)
        rows = history.fullest(self.lags_, _TUNING_ROWS)
        inputs, self.outputs_ = roles(self.inputs, self.outputs, self.tags_, rows[:, :tags])
        self.inputs_ = (inputs + tags * np.arange(self.lags_ + 1)[:, None]).ravel()
        self.auto_ = bool(np.isin(self.outputs_, inputs).any())
        width = None if self.width == "auto" else float(self.width)
        examples, size = self._training_set(rows), self._memory_size(history)
        self._kernel_settings = tune(examples, self.kernel, width, size, self.refit, self.seed)

    def _learn_estimator(self, history: History, quickly: bool) -> None:
        """Choosing the memory takes most of the time. `quickly` spreads it evenly over the rows."""
        rows, settings = history.fullest(self.lags_, _FITTING_ROWS), self._kernel_settings
        examples, choice = self._training_set(rows), evenly(len(rows), _CHOOSING_ROWS)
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
        self._learn_laws(rows[choice], history)

    def _draw_bands(self, history: History, before: Bands | None) -> None:
        """Set `drift_` from the residuals of estimators that have not seen the rows."""
        residuals, gaps = [], []
        for rest, held_out in history.folds():
            fold = copy.copy(self)
            fold._learn_estimator(rest, quickly=True)
            stretches = held_out.stretches(SAMPLED_ROWS, RUN_ROWS)
            blocks = (block for rows in stretches for _, block in iter_blocks(fold, rows))
            residuals.append(np.vstack([fold._residuals(block)[1] for block in blocks]))
            gaps += [np.isnan(rows[:, self.outputs_]) for rows in stretches]
        steps = reading_steps(history)[self.outputs_]
        self.drift_ = learn_drift(residuals, np.vstack(gaps), steps, worth(history), before)

    def _drifts(self, block: Block, residuals: Floats) -> Floats:
        absent = block.absent[:, self.outputs_]
        return Drift(*self.drift_).departures(residuals, absent, block.state)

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

    def _learn_laws(self, rows: Floats, history: History) -> None:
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

    def _learn_residual_pca(self, history: History) -> None:
        stretches = [
            np.vstack([self._residuals(block)[1] for _, block in iter_blocks(self, rows)])
            for rows in history.stretches(_CHOOSING_ROWS, 200)
        ]
        plain = np.vstack(stretches)
        medians = moving_median(plain, self.median, {})[0]
        self.spread_ = np.sqrt(plain.var(axis=0) + history.floor)
        full = min(1, np.mean((medians.var(axis=0) + history.floor) / self.spread_**2))
        # A median of fewer rows, as at the start of a stretch, scatters more.
        rows = np.arange(1, self.median + 1)
        self.narrowing_ = np.sqrt(np.interp(1 / rows, [1 / self.median, 1], [full, 1]))
        filtered = medians / self.spread_
        covariance = np.atleast_2d(np.cov(filtered.T))
        self.pca_ = PCA()
        variances = np.linalg.eigvalsh(covariance)[::-1]
        kept = 1 + int((variances.cumsum() < _KEPT_VARIANCE * variances.sum()).sum())
        self.pca_.components_ = max(1, min(kept, len(variances) - 1))
        self.pca_.adopt(filtered.mean(axis=0), covariance, len(filtered), history.floor + 1e-3)

    def _residuals(self, block: Block) -> tuple[Floats, Floats, Ints]:
        """Return the windows with their gaps filled, their residuals, and their nearest states."""
        windows = block.windows
        if block.missing is not None:
            windows, gappy = windows.copy(), block.missing.any(axis=1)
            windows[gappy] = self.relation.settle(windows[gappy], block.missing[gappy]).windows
        estimates, nearest = self.estimator(windows[:, self.inputs_])
        return windows, windows[:, self.outputs_] - estimates, nearest

    def _without_worst(self, windows: Floats, residuals: Floats) -> Floats:
        """Return each cell's squared gap to the state that is nearest in all tags but one."""
        pull = np.square((residuals - self.noise_.mean) @ self.noise_.precision)
        worst = (pull / np.diag(self.noise_.precision)).argmax(axis=1)
        kept = np.arange(windows.shape[1]) % len(self.outputs_) != worst[:, None]
        return np.square(windows - self.memory_[nearest_state(self.memory_, windows, kept)]) * kept

    def _filtered(self, block: Block, residuals: Floats) -> Block:
        """Return the residuals' scaled moving medians, as a block for `pca_`."""
        medians, rows = moving_median(residuals, self.median, block.state)
        values = medians / self.spread_ * (self.narrowing_[-1] / self.narrowing_[rows - 1])[:, None]
        return Block(values, values, None, self.noise_, {})
