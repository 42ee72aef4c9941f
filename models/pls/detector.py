"""A soft sensor as a detector: it estimates quality values, and watches its inputs and the lab."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.messages import Message, setting
from ...common.settings import require_choice, require_whole
from ...common.wording import listing
from ...contract.blocks import Block
from ...contract.charts import Regression
from ...contract.following import Followed
from ...contract.hooks import Charts, RequiredSettings, Shortcuts, TrainingNotes
from ...contract.statistic import Statistic
from ...contract.tags import Tags
from ...maths.suspect_search import Blame
from ...scoring.prepared import PreparedRows
from ...scoring.scores import Scores
from ...tables.conditions import as_list
from ...tables.out_of_range import stated_bounds
from ...tables.stretches import sampling, stretch_starts
from ...tables.table import Table
from ...training.trainer import Progress, Trainer, set_limits
from .choosing import Samples, as_sensor, coefficients_from, train_sensor
from .corrections import WAYS
from .gaps import fading_rates, unseen_spreads
from .inputs import InputWatch
from .lab import back_test_remarks, held_lab, lab_limit, require_samples
from .sensor import Sensor, bounds_beyond, fresh_values

_AUTO = "auto"
# Half widths of the interval beyond the limit of ``lab`` at which nine lab values in ten alarm.
_FOUND_WIDTHS = 0.65


@dataclass(kw_only=True, eq=False)
class PLS(InputWatch, RequiredSettings, TrainingNotes, Charts, Shortcuts):
    """Estimates quality values from the other tags, by partial least squares with lags.

    For each target ``A``, the scores gain ``A_estimate``, and ``A_low`` and ``A_high`` for its 95 %
    interval. ``A_lab`` has the new lab values, and ``A_wild`` marks those that were set aside.
    ``A_bound`` marks those among them that are only a bound, such as ``>5``.
    ``t2`` and ``spe`` judge the inputs, and so say when an estimate is an extrapolation. ``lab``
    is above 1 where a lab value lies outside its interval, and its limit follows `alpha`.

    Args:
        targets: the quality values. Each stands in the row of its sample. It may be sparse, held
            until the next sample, or absent from the data that is scored.
        lab_delay: the rows after its sample from which a lab value is known.
        lags: how many earlier rows the estimate rests on. By default it is chosen.
        components: the number of PLS components. By default it is chosen.
        follows: how new lab values correct the estimate: ``none``, ``bias``, ``recursive``, or
            ``auto`` for the best in a back-test.

    Examples:
        >>> import plantwatch as pw
        >>> inputs = np.random.default_rng(0).normal(size=(400, 2))
        >>> table = pw.Table(np.column_stack([inputs, inputs @ [2, 1]]), ("A", "B", "Y"))
        >>> sensor = PLS(targets=["Y"]).fit(table)
        >>> round(sensor.score({"A": [1.0], "B": [1.0]}).indicators["Y_estimate"].item(), 2)
        3.0
    """

    lab_delay: int = 0
    lags: int | None = None
    components: int | None = None
    follows: str = _AUTO

    REQUIRED: ClassVar[tuple[str, ...]] = ("targets",)
    STATISTICS: ClassVar[Mapping[str, Statistic]] = {
        **InputWatch.STATISTICS,
        "lab": Statistic("distance of a lab value from its estimate", banded=True),
    }

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.sensors_: dict[str, dict[str, Any]]

    @property
    def context_names(self) -> list[str]:
        """Each target's estimate and the half width of its interval, both scaled."""
        return [f"{name}_{kind}" for name in self.sensors_ for kind in ("estimate", "half_width")]

    def check_settings(self) -> None:
        super().check_settings()
        require_whole("lab_delay", self.lab_delay, 0)
        if self.lags is not None:
            require_whole("lags", self.lags, 0)
        if self.components is not None:
            require_whole("components", self.components, 1)
        require_choice("follows", self.follows, (_AUTO, *WAYS))

    def train_parts(self, trainer: Trainer, drop_upsets: bool, progress: Progress) -> Self:
        """Learn the sensors. The engine then learns the inputs, with the targets held."""
        names, table = list(dict.fromkeys(as_list(self.targets))), trainer.table
        self.sensors_ = {}
        if not names:
            return trainer.train(self, drop_upsets, progress)
        columns, values = table.positions(names), np.array(table.values)
        labs = [np.where(trainer.rows, fresh_values(values[:, n]), np.nan) for n in columns]
        for name, column, lab in zip(names, columns, labs, strict=True):
            require_samples(name, lab)
            values[:, column] = held_lab(lab)
        trainer.table = replace(table, values=values)
        trained = trainer.train(self, drop_upsets, lambda share: progress(share / 2))
        tags = trained.tags_ = replace(trained.tags_, optional=tuple(names))
        inputs = [n for n, tag in enumerate(tags.modelled) if tag not in names]
        given = values[trainer.rows][:, tags.input_columns]  # the asset's inputs estimate too
        own = {
            "inputs": np.append(tags.used[inputs], tags.input_columns),
            "centre": np.append(tags.centre[inputs], np.nanmean(given, axis=0)),
            "scale": np.append(tags.scale[inputs], np.nanstd(given, axis=0)),
        }
        scaled = (values[:, own["inputs"]] - own["centre"]) / own["scale"]
        starts, ways = (
            stretch_starts(table, sampling(table)[1]),
            WAYS if self.follows == _AUTO else (self.follows,),
        )
        learned = np.where(trainer.rows[:, None], scaled, np.nan)
        own |= {"fading": fading_rates(learned), "unseen": unseen_spreads(learned)}
        for number, (name, lab) in enumerate(zip(names, labs, strict=True), 1):
            rows = np.flatnonzero(np.isfinite(lab) & trainer.rows)
            require_samples(name, lab[rows])
            samples = Samples(scaled, starts, rows, lab[rows])
            found = train_sensor(samples, self._delay, self.lags, self.components, ways)
            trained.sensors_[name] = own | found
            progress(0.5 + number / len(names) / 2)
        alarm, warning = trained.limits_, trained.warning_limits_
        set_limits(
            trained, lambda a: trained.settle_limits(alarm if a == self.alpha else warning, a)
        )
        trained._record()
        return trained

    def updated(self, batch: PreparedRows, progress: Progress) -> Self:
        """Add the new lab values to each regression. Its lags, components and interval stay."""
        new, sensors = super().updated(replace(batch, context=None), progress), self._sensors
        for name, sensor in sensors.items():
            lab = np.where(
                batch.indicators[f"{name}_wild"] > 0, np.nan, batch.indicators[f"{name}_lab"]
            )
            if len(rows := np.flatnonzero(np.isfinite(lab))):
                scaled = (batch.values[:, sensor.inputs] - sensor.centre) / sensor.scale
                design = Samples(scaled, batch.starts, rows, lab[rows]).design(sensor.edges)
                gram = sensor.gram + design.T @ design
                new.sensors_[name] |= coefficients_from(
                    gram, len(sensor.slopes), len(sensor.inputs)
                )
        new._record()
        return new

    def retag(self, before: Tags) -> None:
        names = dict(zip(before.names, self.tags_.names, strict=True))
        moves = np.zeros(len(names))
        moves[before.used] = self.tags_.centre - before.centre
        self.sensors_ = {
            names[name]: own | {"centre": own["centre"] + moves[own["inputs"]]}
            for name, own in self.sensors_.items()
        }

    def tags_as_read(self) -> list[str]:
        return as_list(self.targets)

    def measure(self, block: Block) -> dict[str, Floats]:
        statistics = super().measure(block)
        if self.targets:
            statistics["lab"] = self._misses(block).max(axis=1)
        return statistics

    def follow(
        self, table: Table, values: Floats, starts: list[int], state: dict[str, Any]
    ) -> Followed | None:
        """Estimate each target. Without a new lab value, the estimate is scored in its place."""
        if not (sensors := self._sensors):
            return None
        values, context, indicators = np.array(values), {}, dict[str, np.ndarray]()
        running = np.isfinite(values[:, self.tags_.used[self.inputs_]]).any(axis=1)
        given = values[:, self.tags_.input_columns]
        headers = dict(zip(self.tags_.column_names(table), table.tags, strict=True))
        for name, sensor in sensors.items():
            column, tag = self.tags_.names.index(name), self.tags_.modelled.index(name)
            own = state.setdefault(name, {})
            found = sensor.run(values, values[:, column], starts, self._delay, own)
            if curves := self.tags_.curves:  # the interval widens in new conditions, as bands do
                found = found._replace(half_width=found.half_width * curves.novelty(given))
            bounds, sides = stated_bounds(table, headers.get(name, name), sensor.mean)
            bounds = np.where(running, bounds, np.nan)
            standing, is_bound = bounds_beyond(found, bounds, sides, sensor.interval, own)
            between = np.where(np.isnan(standing), found.estimate, standing)
            values[:, column] = np.where(np.isnan(found.lab) & running, between, found.lab)
            centre, scale = self.tags_.centre[tag], self.tags_.scale[tag]
            context[f"{name}_estimate"] = (found.estimate - centre) / scale
            context[f"{name}_half_width"] = found.half_width / scale
            indicators |= {
                f"{name}_estimate": found.estimate,
                f"{name}_low": found.estimate - found.half_width,
                f"{name}_high": found.estimate + found.half_width,
                f"{name}_lab": np.where(is_bound, standing, found.lab),
                f"{name}_wild": (found.wild | is_bound).astype(float),
                f"{name}_bound": is_bound.astype(float),
            }
        return Followed(values, starts, self.as_context(context), indicators)

    def counted_rows(self) -> Mapping[str, str]:
        text = "Lab values of {} that are too far off to be followed"
        return {f"{name}_wild": text.format(name) for name in self._sensors}

    def settle_limits(self, limits: dict[str, float], alpha: float) -> dict[str, float]:
        """``lab`` is the largest of the targets' misses, so they share `alpha`."""
        own = [lab_limit(each, alpha / len(self.sensors_)) for each in self._sensors.values()]
        return limits | ({"lab": max(own, default=1.0)} if "lab" in limits else {})

    def isolate(self, block: Block, rows: Bools) -> Blame:
        """A target is judged by its lab value alone."""
        blame = super().isolate(block, rows)
        if self._sensors:
            misses = self._misses(block)[rows] / self.limits_["lab"]
            blame.contributions[:, self._targets], blame.suspects[:, self._targets] = (
                misses,
                misses > 1,
            )
        return blame

    def blame_reach(self) -> int:
        """Keep the default, which is ignored where only `isolate` is overridden."""
        return super().blame_reach()

    def estimate(self, block: Block, aside: Bools) -> Floats:
        expected = super().estimate(block, aside)
        if block.context is not None:
            expected[:, self._targets] = self._of_targets(block, "estimate")
        return expected

    def departure_covariance(self) -> Floats:
        covariance = super().departure_covariance()
        covariance[self._targets, self._targets] = 1
        return covariance

    def decompose(self, block: Block, statistic: str) -> Floats:
        if statistic != "lab":
            return super().decompose(block, statistic)
        parts = np.zeros(block.values.shape)
        parts[:, self._targets] = self._misses(block)
        return parts

    def sensitivity(self) -> dict[str, float]:
        """Find the smallest biases that are detected. For a target, that is in its lab values.

        Returns:
            A bias for each modelled tag, in its own unit.
        """
        biases = super().sensitivity()
        for name, sensor in self._sensors.items():
            biases[name] = (self.limits_["lab"] ** 0.5 + _FOUND_WIDTHS) * float(
                sensor.half_widths[-1]
            )
        return biases

    def interpret(self, scores: Scores, rows: Ints) -> str:
        inputs = (
            scores.statistics[name][rows] > scores.limits[name] for name, _ in self._subspaces()
        )
        if self._sensors and np.logical_or.reduce(list(inputs)).mean() > 0.5:
            return Message(
                "extrapolation",
                "The inputs are unlike those learned, so the estimates are extrapolations.",
            )
        return self._doubt_of_lab_alarms(scores, rows) if self._sensors else ""

    def _doubt_of_lab_alarms(self, scores: Scores, rows: Ints) -> str:
        """Say so if the lab gave only a bound, or the estimates that it missed lack an input."""
        if names := [n for n in self.sensors_ if scores.indicators[f"{n}_bound"][rows].any()]:
            text = f"The lab gave only a bound for {listing(names)}, so it may be further off."
            return Message("only_a_bound", text, tags=names)
        rows = rows[scores.statistics["lab"][rows] > scores.limits["lab"]]
        unread = ~np.isfinite(scores.batch.values[rows][:, self.tags_.used[self.inputs_]])
        if not len(rows) or not len(dead := self.inputs_[unread.all(axis=0)]):
            return ""
        names = [self.tags_.modelled[tag] for tag in dead]
        text = f"The estimate lacked {listing(names)}, so it may be what is off, and not the lab."
        return Message("input_missing", text, tags=names)

    def regressions(self) -> list[Regression]:
        return [
            Regression(
                name,
                [self.tags_.names[n] for n in s.inputs],
                s.edges,
                s.coefficients(),
                s.importance,
                self._delay,
            )
            for name, s in self._sensors.items()
        ]

    def warnings(self) -> list[str]:
        text = f"No target is named, so nothing is estimated. Give {setting('targets')}."
        return [] if self.targets else [Message("no_target", text)]

    @property
    def _sensors(self) -> dict[str, Sensor]:
        """The sensors by target. There are none yet while the engine learns the inputs."""
        return {name: as_sensor(fields) for name, fields in self.sensors_.items()}

    @property
    def _targets(self) -> list[int]:
        return [self.tags_.modelled.index(name) for name in self._sensors]

    @property
    def _delay(self) -> int:
        """A row's own lab value is never used for its estimate."""
        return max(1, int(self.lab_delay))

    def _of_targets(self, block: Block, kind: str) -> Floats:
        return self.from_context(block.context, *(f"{name}_{kind}" for name in self.sensors_))

    def _misses(self, block: Block) -> Floats:
        """Return rows × targets: each lab value's error in half widths, squared."""
        if block.context is None:
            return np.zeros((len(block), max(1, len(self._sensors))))
        errors = block.values[:, self._targets] - self._of_targets(block, "estimate")
        errors /= self._of_targets(block, "half_width")
        return np.where(block.absent[:, self._targets], 0, errors**2).round(12)

    def _record(self) -> None:
        """Put what the back-tests found on the record, and give each target its usual error."""
        record, spread = self.training_, self.isolation_.spread.copy()
        notes, warnings = [], []
        for tag, (name, sensor) in zip(self._targets, self._sensors.items(), strict=True):
            note, *doubts = back_test_remarks(name, sensor, self.tags_.units.get(name, ""))
            notes.append(note)
            warnings += doubts
            spread[tag] = sensor.half_widths[0] / 2 / self.tags_.scale[tag]
        self.isolation_ = replace(self.isolation_, spread=spread)
        self.training_ = replace(
            record, notes=[*notes, *record.notes], warnings=[*warnings, *record.warnings]
        )
