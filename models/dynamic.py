"""The default detector, for autocorrelated plant data."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError
from ..common.messages import Message, as_given, either
from ..common.settings import require_positive, require_whole
from ..common.wording import count, listing
from ..contract.blocks import Block
from ..contract.history import History, most_lags
from ..contract.hooks import Estimate, Shortcuts, Updates, Widening
from ..contract.statistic import Statistic
from ..detector import Detector
from ..maths.bands import BAND_REACH, BAND_SMOOTHING, Bands, farthest, squared_departures
from ..maths.gaussian import Gaussian, whitening
from ..maths.smoothing import ewma, follow
from ..maths.suspect_search import Blame
from ..maths.tuning import TUNING
from .dynamic_long import LongMeasure
from .dynamic_shortcuts import Parts, RowStep
from .slow_bands import SLOW_REACH, SLOW_SMOOTHING, SlowBands, draw_slow_bands
from .tag_bands import TagBands, draw_bands, movements
from .tag_regression import best_penalties, regression
from .wander import wandering_axes

# Rows that are sampled to learn the spread of the errors. It bounds the time on a long history.
_SAMPLED_ROWS = 20_000
# The newest row's weight in a wandering tag's recent level, which so averages some 20 rows. A
# higher weight would pass noise into the expected value, and a lower one would lag the wander.
_LEVEL_SMOOTHING = 0.1
# A contribution, in times normal, from which reconstruction's suspects stand. Under a large fault
# the bands' averages are at their caps, and no longer tell the tags apart.
_CLEAR_BLAME = 10
# A row is inside all bands if its statistics are below this share of their limit, even when the
# averages are started only 60 rows before it. That moves those statistics by under 1 %.
_WELL_INSIDE = 0.98
# Long work goes back by this share of the blame's reach. The averages keep a billionth of a row's
# weight after the whole reach, and so four millionths after this: well within the promised 1e-4.
_LONG_REACH_SHARE = 0.6
_FORGOTTEN_WEIGHT = 1e-20  # a row that weighs this little in an average is lost in round-off


@dataclass(kw_only=True, eq=False)
class Dynamic(Detector, Widening, Updates, Shortcuts):
    """Predicts each row from those before it, and watches the prediction errors.

    The prediction is a ridge regression, and r is its error, whitened. ``spe`` is the moving
    average of |r|², ``local`` is the same along the one tag where it is largest, ``shift`` is the
    squared length of the moving average of r, and ``t2`` is Hotelling's T² of the row itself.
    Where most of the plant wanders, ``range`` is the tags' mean squared distance from their means.

    Those statistics judge all tags together, so one upset in the history can blunt them for all.
    Two more give each tag a band of its own: ``level`` for its moving average, and ``residual`` for
    its difference from what the other tags imply. They find slow drifts. With inputs, ``drift``
    holds a slow average of each tag's distance from its curve to a band.

    Args:
        lags: the rows that a prediction rests on; fewer if the history is too short for them.
        penalty: the ridge penalty per row. Without it, a tag's own past would explain its bias.
        smoothing: the weight of the newest row in the moving averages.
        wander: leave tags that wander through the history room to go on doing so.

    Attributes:
        wandering_: the axes along which the history wanders, modelled tags × axes.

    Examples:
        >>> rows = np.random.default_rng(0).normal(size=(600, 4))
        >>> rows[550:, 2] += 3
        >>> bool(Dynamic().fit(rows[:500]).score(rows[500:]).alarm[55:].all())
        True
    """

    lags: int = 2
    penalty: float = 0.1
    smoothing: float = 0.2
    wander: bool = True

    STATISTICS: ClassVar[Mapping[str, Statistic]] = {
        "t2": Statistic("distance of the readings from their usual pattern"),
        "spe": Statistic("how much harder than usual the readings are to predict"),
        "local": Statistic("the same, for the one tag that is hardest to predict", maximum=True),
        "shift": Statistic("a small but lasting departure in one direction"),
        "range": Statistic("distance of the whole plant from its range in training"),
        "level": Statistic("distance of one tag from its usual range", maximum=True, banded=True),
        "residual": Statistic(
            "distance of one tag from what the others imply", maximum=True, banded=True
        ),
        "drift": Statistic(
            "lasting distance of one tag from what the inputs imply", maximum=True, banded=True
        ),
    }
    slow_bands_ = cast(tuple[Floats, ...], ())  # with an annotation, this would become a setting

    @property
    def _bands(self) -> TagBands | None:
        """The bands of single tags, if it has any."""
        return None if self.bands_ is None else TagBands(*self.bands_, *self.regression_)

    @property
    def _sds(self) -> Floats:
        """Each tag's standard deviation in the history, as a scaled value."""
        return self.tags_.scale / self.tags_.unexplained_sd

    def check_settings(self) -> None:
        super().check_settings()
        require_whole("lags", self.lags, 0)
        require_positive("penalty", self.penalty)
        require_positive("smoothing", self.smoothing, 1)
        if self.wander not in (True, False):
            raise PlantwatchError(f"{as_given('wander')} is {self.wander!r}. Give true or false.")

    def plan(self, history: History) -> None:
        tags, most = len(history.tags), most_lags(history)
        axes = wandering_axes(history) if self.wander and most else np.empty((tags, 0))
        self.wandering_ = axes
        self.lags_ = min(int(self.lags) + bool(axes.size), most)
        wandering_share = np.trace(axes.T @ history.moments()[1] @ axes) / tags
        self.ranged_ = bool(wandering_share > TUNING.range_share)
        self.bands_: tuple[Bands, Bands] | None = None
        self.slow_bands_ = ()
        self.replan(history)
        self.bands_ = draw_bands(history, self._penalties, self.wander, None, self._sds)

    def replan(self, history: History) -> None:
        """Keep the wandering axes: the step from the old period to the new is no wandering."""
        self.cap_ = TUNING.error_cap * self._high_squared_error(history)
        self._penalties = best_penalties(movements(history))
        if before := self._bands:  # simulated rows alone would give bands that are too narrow
            self.bands_ = draw_bands(history, self._penalties, self.wander, before, self._sds)
        if self.tags_.curves or self.tags_.explained.any():
            slow = SlowBands(*self.slow_bands_) if self.slow_bands_ else None
            self.slow_bands_ = tuple(draw_slow_bands(history, self.tags_.explained, slow))

    def learn(self, history: History) -> None:
        tags = len(history.tags)
        self.mean_, covariance = history.moments(self.lags_)
        self.distribution_ = history.reference(self.lags_)
        self.regression_ = regression(movements(history), self._penalties)
        self.errors_ = self._prediction_errors(covariance, tags, history.floor)
        self.directions_ = (
            self.errors_[:tags] / np.sqrt(_squared_lengths(self.errors_[:tags]))[:, None]
        ).T

        widened = history.regularised(covariance) + self._wander_covariance(covariance, tags)
        self.levels_ = whitening(widened[:tags, :tags], history.floor)
        precision = self.errors_ @ self.errors_.T
        past = Gaussian.from_covariance(self.mean_[tags:], widened[tags:, tags:], history.floor)
        precision[tags:, tags:] += past.precision
        self.reference_ = Gaussian(self.mean_, precision)

        residuals = (history.windows(self.lags_, _SAMPLED_ROWS) - self.mean_) @ self.errors_
        rows = len(residuals)
        averaged = ewma(residuals, self.smoothing) * np.sqrt(2 / self.smoothing - 1)
        # Shrink towards the identity, the more so the fewer independent averages there are.
        shrinkage = min(1, TUNING.shift_shrinkage * tags / (rows * self.smoothing))
        spread = (1 - shrinkage) * averaged.T @ averaged / rows + shrinkage * np.eye(tags)
        self.shifts_ = whitening(spread, 0) * np.sqrt(2 / self.smoothing - 1)

    def measure(self, block: Block) -> dict[str, Floats]:
        statistics = self._quick_statistics(block)
        if self.slow_bands_:
            statistics["drift"] = SlowBands(*self.slow_bands_).squares(block).max(axis=1)
        return statistics

    def _quick_statistics(self, block: Block) -> dict[str, Floats]:
        if block.long and (long := self._long_measure()):
            return long.measure(block)
        residuals = block.windows @ self.errors_
        residuals -= self.mean_ @ self.errors_
        # A reading that was filled in has no error of its own; on average it would have had 1.
        unseen = 0 if block.missing is None else block.absent.sum(axis=1)
        squares = _squared_lengths(residuals) + unseen
        kept = np.minimum(1, self.cap_ / np.maximum(squares, 1e-300))
        tags = residuals.shape[1]
        statistics = {
            "t2": _squared_lengths((block.values - self.mean_[:tags]) @ self.levels_) + unseen,
            "spe": self._average(block, "spe", squares, kept, tags),
            "local": np.ascontiguousarray(self._local(block, residuals, kept).T).max(axis=0),
            "shift": _squared_lengths(self._shift(block, residuals, kept)) + unseen,
        }
        if self.ranged_:
            statistics["range"] = _squared_lengths(block.values) / tags
        if bands := self._bands:
            statistics |= {name: farthest(views) for name, views in bands.departures(block).items()}
        return statistics

    def isolate(self, block: Block, rows: Bools) -> Blame:
        """A tag that is outside its slow band is a suspect where nothing quicker names one."""
        blame = self._quick_blame(block, rows)
        if self.slow_bands_:
            drifts = SlowBands(*self.slow_bands_).squares(block)[rows] / self.limits_["drift"]
            faint = ~blame.suspects.any(axis=1) & (drifts.max(axis=1, initial=0) > 1)
            blame.contributions[faint], blame.suspects[faint] = drifts[faint], drifts[faint] > 1
        return blame

    def _quick_blame(self, block: Block, rows: Bools) -> Blame:
        """Reconstruction names the suspects. Where it is unsure, the bands may be clearer."""
        blame = super().isolate(block, rows)
        if not (bands := self._bands):
            return blame
        departures = bands.chosen_departures(block, rows) / self.limits_["level"] ** 0.5
        leading = blame.contributions.max(axis=1)
        faint = np.flatnonzero((farthest([departures]) > 1) & (leading < _CLEAR_BLAME))
        if not len(faint):
            return blame
        found = bands.blame(departures[faint], block.absent[rows][faint])
        clearer = found.contributions.max(axis=1) > leading[faint]
        for ours, theirs in zip(blame, found, strict=True):
            ours[faint[clearer]] = theirs[clearer]
        return blame

    def blame_reach(self) -> int:
        if self.slow_bands_:
            return SLOW_REACH
        return BAND_REACH if self._bands else super().blame_reach()

    def blame_reaches(self, statistics: dict[str, Floats]) -> Ints:
        """The bands' long averages bear only on the rows in which a band is left, or nearly."""
        if not self._bands or self.slow_bands_:
            return super().blame_reaches(statistics)
        farthest = np.maximum(statistics["level"], statistics["residual"]) / self.limits_["level"]
        reaches = np.where(farthest < _WELL_INSIDE, super().blame_reach(), BAND_REACH)
        return (_LONG_REACH_SHARE * reaches).astype(np.int64)

    def reach(self) -> int:
        slowest = SLOW_SMOOTHING if self.slow_bands_ else BAND_SMOOTHING
        decay = np.clip(1 - min(self.smoothing, slowest), _FORGOTTEN_WEIGHT, 1 - 1e-9)
        return self.lags_ + int(np.log(_FORGOTTEN_WEIGHT) / np.log(decay) + 1)

    def quick_estimate(self) -> Callable[[Floats, Floats, Floats], Estimate] | None:
        long = None if self.slow_bands_ else self._long_measure()
        return long.estimate if long else None

    def row_step(self) -> RowStep | None:
        return RowStep(parts) if (parts := self._parts()) else None

    def decompose(self, block: Block, statistic: str) -> Floats:
        if statistic == "drift":
            return SlowBands(*self.slow_bands_).squares(block)
        if statistic in ("level", "residual") and (bands := self._bands):
            return squared_departures(bands.departures(block)[statistic])
        deviations = block.windows - self.mean_
        residuals = deviations @ self.errors_
        kept = np.minimum(1, self.cap_ / np.maximum(_squared_lengths(residuals), 1e-300))
        if statistic == "spe":
            return self._average(block, "parts", residuals**2, kept[:, None], 1.0)
        if statistic == "local":
            return self._local(block, residuals, kept)
        if statistic == "shift":
            return self._shift(block, residuals, kept) ** 2
        if statistic == "t2":
            return (deviations[:, : residuals.shape[1]] @ self.levels_) ** 2
        return block.values**2

    def estimate(self, block: Block, aside: Bools) -> Floats:
        """A wandering tag is expected where it has lately been, while it could be trusted."""
        expected = super().estimate(block, aside)
        if (tags := np.flatnonzero(self.wandering_.any(axis=1))).size:
            offsets = (block.values - expected)[:, tags]
            trusted = ~(aside | block.absent)[:, tags]
            before = block.state.get("offsets", np.full(len(tags), np.nan))
            followed, block.state["offsets"] = follow(offsets, trusted, _LEVEL_SMOOTHING, before)
            expected[:, tags] += np.where(np.isnan(followed), offsets * trusted, followed)
        return expected

    def usual_values(self, block: Block) -> Floats:
        return super().estimate(block, np.zeros(block.values.shape, dtype=bool))

    def widening(self, statistic: str, own: float, typical: float) -> float:
        """Prediction errors can be well known though the levels are slow."""
        if statistic in ("spe", "local"):
            return TUNING.enough_for_errors / own
        return TUNING.enough_for_levels / (own * typical) ** 0.5

    def normal_distribution(self) -> Gaussian:
        """Return the distribution of a window, without the room for wandering."""
        return self.distribution_

    def remarks(self) -> list[str]:
        remarks: list[str] = []
        if (lags := self.lags_ - bool(self.wandering_.size)) < self.lags:
            text = (
                f"Predicts from {count(lags, 'earlier row')}, not {self.lags}: the history's "
                "stretches are too short, or its tags too many, for more."
            )
            remarks.append(Message("fewer_lags", text, lags=lags))
        if self.wandering_.size:
            tags = [self.tags_.modelled[tag] for tag in np.flatnonzero(self.wandering_.any(axis=1))]
            text = (
                "Wandering through the history, and so watched mainly for sudden changes: "
                f"{listing(tags, 12)}. A slow drift there shows late, unless it breaks a "
                "relation with other tags. To hold them to their level, use "
                f"{either('--set wander=false', 'wander=False')}."
            )
            remarks.append(Message("wandering", text, tags=tags))
        return remarks

    def _long_measure(self) -> LongMeasure | None:
        """It is kept until the model learns anew."""
        learned = self.levels_, self.mean_, self.bands_, self.regression_, self.cap_
        made_of, kept = vars(self).get("_kept_long_measure", ((), None))
        if not (made_of and all(map(operator.is_, made_of, learned))):
            kept = LongMeasure(parts) if (parts := self._parts()) else None
            vars(self)["_kept_long_measure"] = learned, kept
        return cast(LongMeasure | None, kept)

    def _parts(self) -> Parts | None:
        if not (bands := self._bands):
            return None
        matrices = self.errors_, self.levels_, self.directions_, self.shifts_
        return Parts(self.mean_, *matrices, bands, self.cap_, float(self.smoothing), self.ranged_)

    def _high_squared_error(self, history: History) -> float:
        """Return a high value of |r|² on held-out rows, which upsets do not blow up."""
        tags, squares = len(history.tags), []
        for rest, block in history.folds():
            mean, covariance = rest.moments(self.lags_)
            windows = block.windows(self.lags_, _SAMPLED_ROWS // 10) - mean
            squares.append(
                _squared_lengths(windows @ self._prediction_errors(covariance, tags, rest.floor))
            )
        median, high = np.quantile(np.concatenate(squares), [0.5, 0.99])
        return float(max(min(high, TUNING.most_times_median * median), tags))

    def _prediction_errors(self, covariance: Floats, tags: int, floor: float) -> Floats:
        """Return the matrix that turns a window into its newest row's whitened prediction error."""
        watched = self._differencing(covariance, tags, floor)
        joint = watched.T @ covariance @ watched
        past = joint[tags:, tags:] + self.penalty * np.eye(len(joint) - tags)
        errors = watched[:, :tags] - watched[:, tags:] @ np.linalg.solve(past, joint[tags:, :tags])
        return errors @ whitening(errors.T @ covariance @ errors, floor)

    def _differencing(self, covariance: Floats, tags: int, floor: float) -> Floats:
        """Return the matrix that puts changes in place of levels along the wandering axes."""
        axes = self.wandering_
        if not axes.size:
            return np.eye(len(covariance))
        step = np.vstack([axes, -axes])
        variances = np.diag(step.T @ covariance[: 2 * tags, : 2 * tags] @ step)
        change = (axes / np.sqrt(variances + floor)) @ axes.T
        level = np.eye(tags) - axes @ axes.T
        shape = self.lags_ + 1, self.lags_
        return np.kron(np.eye(*shape), level + change) - np.kron(np.eye(*shape, -1), change)

    def _wander_covariance(self, covariance: Floats, tags: int) -> Floats:
        """Return the extra covariance of a window whose level may have wandered on."""
        axes = self.wandering_
        variances = np.diag(axes.T @ covariance[:tags, :tags] @ axes)
        variances = variances.clip(TUNING.least_wander_variance)
        return np.tile((axes * TUNING.wander_variance * variances) @ axes.T, (self.lags_ + 1,) * 2)

    def _local(self, block: Block, residuals: Floats, kept: Floats) -> Floats:
        along = residuals @ self.directions_
        return self._average(block, "local", np.square(along, out=along), kept[:, None], 1.0)

    def _shift(self, block: Block, residuals: Floats, kept: Floats) -> Floats:
        return self._average(block, "shift", residuals, np.sqrt(kept)[:, None], 0.0) @ self.shifts_

    def _average(
        self, block: Block, name: str, values: Floats, kept: Floats, start: float
    ) -> Floats:
        """Return a moving average that counts a row in full once, and then by its share `kept`.

        So one wild reading alarms at once, and not for dozens of rows. `values` may be overwritten.
        """
        remembered = values if kept.min() == 1 else values * kept
        forgotten = None if remembered is values else self.smoothing * (values - remembered)
        average = ewma(remembered, self.smoothing, block.state.get(name, start), overwrite=True)
        block.state[name] = average[-1].copy()
        return average if forgotten is None else average + forgotten


def _squared_lengths(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)
