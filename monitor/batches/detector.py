"""The detector for batch processes."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError, PlantwatchWarning
from ..common.messages import Message, option, with_code
from ..common.settings import refusal, require_whole
from ..common.wording import count, listing
from ..composite import Composite
from ..contract.blocks import Block
from ..contract.following import Followed
from ..contract.statistic import Statistic
from ..detector import Detector
from ..diagnosis.batch_table import odd_length
from ..maths.smoothing import ewma
from ..maths.suspect_search import Blame
from ..registry import register_wrapper
from ..scoring.prepared import PreparedRows
from ..scoring.scores import Scores
from ..tables.conditions import as_list
from ..tables.inputs import Data, as_given
from ..tables.names import meaning
from ..tables.table import Table
from ..training.kept_trials import tried_on_kept_rows
from ..training.trainer import Progress, Trainer
from .alignment import AUTO, Course
from .cutting import BY_FILE, column_named, cut, phase_cells, phase_numbers, require_unmixed
from .lengths import Lengths
from .multiway import SMOOTHING, Model, Views, statistics
from .quality import Quality, final_values
from .training import Good, described, good_batches, learned, named_rows, without_batches
from .updating import with_further, without_blank_batches

_FOUND_SDS = 1.28  # beyond the limit, at which nine rows in ten alarm
_BAND_SDS = 3  # within which a tag is back among the good batches, whatever its average says
_MOST_UNKNOWN = 100  # phases that a stream remembers having warned of
_COUNTS = ("rows_due", "after_early_end")
_of_batch = partial(Statistic, limits=("calibrated",), per_batch=True)


@dataclass(kw_only=True, eq=False)
class Batches(Composite):
    """Learns the course of good batches, and judges a batch row by row while it runs.

    `alpha` is the share of good batches that ever alarm. The scores gain the columns ``batch``,
    ``batch_row`` (from 1), ``rows_due``, ``after_early_end``, ``phase`` and ``unknown_phase`` if
    there are phases, and ``A_estimate`` for each final quality value ``A``.
    `Diagnosis.batches_table` gives a line for each batch.

    Args:
        by: the column that names each row's batch, or ``file`` if each file or frame is one.
        phase: the column that names each row's phase, if there is one.
        align: how a row's place in its batch or phase is found: ``rows`` by counting, ``warp`` by
            dynamic time warping, or the name of a tag that shows progress. ``auto`` warps batches
            of unequal length, if that brings them closer together.
        components: the number of principal components.

    Examples:
        >>> from plantwatch.simulations.fermenter import simulate
        >>> history, new, _ = simulate()
        >>> detector = Batches(by="batch", phase="phase").fit(history)
        >>> detector.diagnose(new).batches_table()["alarm"].to_list()
        [0, 1, 0, 1]
    """

    by: str = BY_FILE
    phase: str | None = None
    align: str = AUTO
    components: int = 2
    alpha: float = 0.02

    STATISTICS: ClassVar[Mapping[str, Statistic]] = {
        "t2": _of_batch("how far the batch has gone in a way that good ones also vary"),
        "spe": _of_batch("how unlike any good batch it is now"),
        "local": _of_batch("distance of one tag from the good batches"),
        "whole": _of_batch("how unlike any good batch it has been so far"),
        "duration": _of_batch("how much longer or shorter than usual it or its phase has been"),
    }

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.course_: dict[str, Any]
            self.model_: dict[str, Floats]
            self.scales_: dict[str, Floats]
            self.quality_: dict[str, Any] | None
            self.phases_: list[str]
            self.longest_: Floats
            self.shortest_: Floats
            self.kept_batches_: dict[str, Any] | None
            self.good_: list[str]
            self.good_scores_: Floats

    @property
    def label_columns(self) -> list[str]:
        return [self.by, *filter(None, [self.phase])]

    @property
    def context_names(self) -> list[str]:
        """A row's place on the usual course, its number in its batch, and how overdue it is."""
        return ["place", "row", "overdue"]

    @property
    def settling_rows(self) -> int:
        """A row's statistics rest on all of its batch before it."""
        return int(self.longest_.sum())

    @property
    def model(self) -> Model:
        """The good batches' mean and spread at each place of their course, in scaled units."""
        return Model(**self.model_)

    def check_settings(self) -> None:
        super().check_settings()
        require_whole("components", self.components, 1)
        for name in ("by", "align"):
            if not isinstance(getattr(self, name), str):
                raise refusal(name, getattr(self, name), "Give a name.")

    def fit(
        self,
        data: Data,
        *,
        quality: Data | None = None,
        exclude_batches: Sequence[str | int] = (),
        **options: Any,
    ) -> Self:
        """Learn from good batches.

        Args:
            data: a table with the rows of one batch after those of another, or a list of batches.
            quality: a line for each batch, with its name and its final quality values.
            exclude_batches: the names of batches to leave out.
            **options: the keywords of `Detector.fit`.

        Returns:
            This detector, trained. `training_.warnings` names the odd batches.
        """
        table = self._good_rows(data, exclude_batches)
        columns = (column_named(table, name) for name in self.label_columns)
        own = [name for name in columns if name in table.tags]
        options["ignore"] = [*as_list(options.get("ignore", ())), *own]
        options.setdefault("angles", "none")
        # `train_parts` is called on a fresh copy, and gets the quality values with the history.
        rated = None if quality is None else as_given(quality)
        excluded = as_list([str(name) for name in exclude_batches])
        return super().fit(_History(**vars(table), quality=rated, excluded=excluded), **options)

    def train_parts(self, trainer: Trainer, drop_upsets: bool, progress: Progress) -> Self:
        if drop_upsets:
            raise PlantwatchError(
                f"{option('drop_upsets', True)} is for continuous plants. Leave an odd batch out "
                f"with {option('exclude_batches', flag='--exclude-batch')}."
            )
        if excluded := getattr(trainer.source, "excluded", ()):
            trainer.leave_out(named_rows(trainer.source, self.by, excluded), "in excluded batches")
        self.learn(history := trainer.history(self))
        if self.by != BY_FILE:
            self.by = column_named(trainer.source, self.by)
        self.phase = self.phase and column_named(trainer.source, self.phase)
        good, left_out = good_batches(trainer, self.tags_, self.by, self.phase).whole()
        if (quality := getattr(trainer.source, "quality", None)) is not None:
            good = good._replace(final=final_values(quality, self.by, good.names, {}))
        self.training_ = record = trainer.record(self, history, 0.0, {}, [], False)
        self._learn_batches(good, [*record.warnings, *left_out])
        # New data is then read so that its names stay as they are written.
        proven = record.proven | {"text": [n for n in self.label_columns if n != BY_FILE]}
        self.training_ = replace(self.training_, stretches=1, proven=proven)
        return self

    def update(
        self,
        data: Data | None = None,
        *,
        quality: Data | None = None,
        exclude_batches: Sequence[str | int] = (),
        **options: Any,
    ) -> Detector:
        """Return a new detector that also knows these good batches. This one stays as it is.

        Args:
            data: the further batches, as for `fit`.
            quality: final quality values, of those batches or of earlier ones.
            exclude_batches: the names of batches in `data` to leave out.
            **options: the keywords of `Detector.update`, but for `drop_tags` and `add_tags`.

        Returns:
            The new detector, which is as if it had been trained on all the batches.
        """
        self.require_fitted()
        if options.get("drop_tags") or options.get("add_tags"):
            raise PlantwatchError("A batch model cannot drop or add tags. Train it again.")
        if data is None and (quality is not None or exclude_batches):
            raise PlantwatchError("Give the further good batches too.")
        if data is not None and not (self.kept_batches_ or options.get("forget")):
            raise PlantwatchError(
                "This model keeps no rows of its good batches, so it cannot be given more. Train "
                "it again on them all. That model can be updated."
            )
        table = None if data is None else self._good_rows(data, exclude_batches)
        if table is not None and exclude_batches:
            table = without_blank_batches(table, self.by)
        new = cast(Batches, super().update(table, **options))
        if quality is not None and new.kept_batches_:
            good = Good(**new.kept_batches_)
            final = final_values(as_given(quality), new.by, good.names, good.final)
            found = learned(good := good._replace(final=final), new.tags_, new.settings())
            new.quality_, new.kept_batches_ = found["quality_"], found["kept_batches_"]
            new.training_ = replace(new.training_, notes=described(good, found)[0])
        if not options.get("keep_rows", True):
            new.kept_batches_ = None
        findings = new.training_.updates[-1]["findings"]
        findings[:] = [each for each in findings if not with_code([each], "no_normal_rows")]
        return new

    def updated(self, batch: PreparedRows, progress: Progress) -> Self:
        assert self.kept_batches_
        kept = Good(**self.kept_batches_)
        good, left_out = with_further(kept, batch, self.tags_)
        self._learn_batches(good, left_out)
        # A later export may well use a name again.
        flaws = [each for each in self.training_.warnings if each.code != "batch_named_twice"]
        self.training_ = replace(self.training_, rows=sum(map(len, good.rows)), warnings=flaws)
        return self

    def _learn_batches(self, good: Good, flaws: list[Message]) -> None:
        vars(self).update(found := learned(good, self.tags_, self.settings()))
        notes, odd = described(good, found)
        rate = float((found["good_ratios_"] > 1).mean())
        self.training_ = replace(
            self.training_, held_out_rate=rate, notes=notes, warnings=[*flaws, *odd]
        )

    def _good_rows(self, data: Data, excluded: Sequence[str | int]) -> Table:
        table = as_given(data)
        table = replace(table, starts=table.starts or (0,))  # so that it is not sorted by time
        names = as_list([str(name) for name in excluded])
        return without_batches(table, column_named(table, self.by), names) if names else table

    def follow(
        self, table: Table, values: Floats, starts: list[int], state: dict[str, Any]
    ) -> Followed:
        """Find each row's batch, phase and place. A gap in time does not end a batch."""
        runs, course = cut(table, self.by, state.get("name", "")), Course(**self.course_)
        self._require_columns(table)
        require_unmixed(runs, self.by)
        cells, scaled = phase_cells(table, self.phase), self.tags_.scaled(values)
        quality = self.quality_ and Quality(**self.quality_)
        found = {name: np.zeros(len(table)) for name in (*self.context_names, *_COUNTS)}
        names, firsts = np.empty(len(table), object), []
        phases, unknown = np.empty(len(table), np.int64), dict[str, str]()
        predicted = np.empty((len(table), len(quality.names) if quality else 0))
        is_named = _has_column(table, self.by)
        for name, rows in runs:
            is_new = rows.start in table.starts and not is_named
            if "rows" not in state or is_new or (is_named and not _goes_on(name, state)):
                number = state.get("number", 0) + 1
                state.update(number=number, name=name or str(number), rows=0, course={}, quality={})
                found["after_early_end"][rows.start] = state.get("due", 0) > 0
                firsts.append(rows.start)
            before = state["course"].get("phase", 0), state["course"].get("age", 0)
            phases[rows], odd = phase_numbers(cells[rows], self.phases_, before[0])
            unknown |= dict.fromkeys(odd, state["name"])
            places, ages = course.places(scaled[rows], phases[rows], state["course"])
            turns = state["rows"] + np.arange(1, len(places) + 1)
            lengths = Lengths(np.diff(course.edges), self.shortest_, self.longest_)
            found["overdue"][rows] = lengths.oddness(phases[rows], ages, before)
            found["rows_due"][rows] = due = lengths.rows_due(phases[rows], ages)
            found["place"][rows], found["row"][rows] = places, turns
            names[rows], state["rows"], state["due"] = state["name"], int(turns[-1]), int(due[-1])
            if quality:
                predicted[rows] = quality.predict(
                    self.model, scaled[rows], places, state["quality"]
                )
        indicators = {"batch": names, "batch_row": found["row"]}
        if self.phase:
            indicators["phase"] = np.array(self.phases_, dtype=object)[phases]
        estimates = (f"{name}_estimate" for name in (quality.names if quality else ()))
        indicators |= dict(zip(estimates, predicted.T, strict=True))
        indicators |= {name: found[name] for name in _COUNTS}
        if self.phase:
            indicators["unknown_phase"] = np.isin(cells, list(unknown)).astype(float)
            self._warn_of_phases(unknown, state)
        return Followed(values, firsts, self.as_context(found), indicators)

    def counted_rows(self) -> Mapping[str, str]:
        counted = {"after_early_end": "Batches that follow one which ended early"}
        return counted | ({"unknown_phase": "Rows in an unknown phase"} if self.phase else {})

    def measure(self, block: Block) -> dict[str, Floats]:
        found = statistics(self._squares(block), len(self.model.mean), block.state)
        return found | {"duration": self.from_context(block.context, "overdue")[:, 0]}

    def isolate(self, block: Block, rows: Bools) -> Blame:
        """A tag's blame grows with the larger of its parts in ``local`` and in ``spe``."""
        squares = self._squares(block)
        residuals = np.nan_to_num(squares.residuals) / block.values.shape[1]
        parts = ewma(residuals, SMOOTHING, block.state.get("parts", 0.0))
        block.state["parts"] = parts[-1].copy()
        local = np.nan_to_num(squares.departures) / self.limits_["local"]
        blame = np.maximum(local, parts / self.limits_["spe"])
        # The logarithms keep a tag that hardly varies in good batches from hiding all others.
        off = (blame > 1) & (np.abs(self.departures(block)) > _BAND_SDS) & ~block.absent
        blame = np.where(off, 1 + np.log1p(np.log(blame.clip(1))), blame * (blame <= 1))
        # The alarm outlasts a departure. It is then on the tags that departed, the first ones most.
        turns = block.state.get("turns", 0) + off.any(axis=1).cumsum()
        past = block.state.get("past", 0.0) + (blame * off / turns.clip(1)[:, None]).cumsum(axis=0)
        block.state.update(turns=np.array(turns[-1]), past=past[-1].copy())
        most = past.max(axis=1, keepdims=True)
        is_over = ~off.any(axis=1, keepdims=True) & (most > 0)
        blame = np.where(is_over, past / most.clip(1), blame)[rows]
        return Blame(blame, (blame >= blame.max(axis=1, keepdims=True) / 2) & (blame > 0))

    def estimate(self, block: Block, aside: Bools) -> Floats:
        """A tag is expected where the good batches were, on average."""
        return self.model.mean[self._places(block.context)]

    def tags_as_read(self) -> list[str]:
        """A tag is expected by the course of its batch, and not by the inputs."""
        return self.tags_.modelled

    def departures(self, block: Block) -> Floats:
        return self.model.standardised(block.values, self._places(block.context))

    def decompose(self, block: Block, statistic: str) -> Floats:
        squares = self._squares(block)
        return np.nan_to_num(
            squares.residuals if statistic in ("spe", "whole") else squares.departures
        )

    def trusts_estimates(self, scores: Scores, rows: Ints) -> bool:
        """A batch that is merely overdue shows no fault in any tag."""
        return not _is_only_late(scores, rows)

    def interpret(self, scores: Scores, rows: Ints) -> str:
        first, said = rows[0], scores.indicators
        phase = f", in the phase {said['phase'][first]}" if self.phase else ""
        text = (
            f"Its first alarm is at sample {said['batch_row'][first]:.0f} of batch "
            f"{said['batch'][first]}{phase}."
        )
        if (late := rows[scores.statistics["duration"][rows] > 1]).size:
            text += f" {odd_length(said, late[0])}"
        return Message(
            "batch_overdue" if late.size else "in_batch", text, batch=said["batch"][first]
        )

    @tried_on_kept_rows
    def sensitivity(self) -> dict[str, float]:
        """Find the smallest lasting bias that is detected in each tag, in 90 % of a batch.

        Returns:
            A bias for each modelled tag, in its own unit.
        """
        self.require_fitted()
        spread = np.quantile(self.scales_["departures"] * self.model.sd, 0.9, axis=0)
        return self.tags_.in_units((self.limits_["local"] ** 0.5 + _FOUND_SDS) * spread)

    def final_scores(self, batch: PreparedRows) -> Floats:
        """Find where some batches lie on the principal components.

        Args:
            batch: the scored rows, as in `Scores.batch`.

        Returns:
            Rows × components: the scores of each row's batch, as of that row.
        """
        parts = (
            self.model.views(_readings(b), self._places(b.context), b.state).scores
            for _, b in batch.blocks()
        )
        return np.vstack(list(parts))

    def _places(self, context: Floats | None) -> Ints:
        return self.from_context(context, "place")[:, 0].astype(np.int64)

    def _squares(self, block: Block) -> Views:
        places = self._places(block.context)
        return self.model.views(_readings(block), places, block.state).over(
            Views(**self.scales_), places
        )

    def _require_columns(self, table: Table) -> None:
        """One batch may come without its name. A table that is as long as several may not."""
        is_several = len(table) > 2 * self.settling_rows and not table.starts
        needed = [self.by] * (self.by != BY_FILE and is_several)
        needed += [self.phase] if self.phase and len(table) > 1 else []
        if lacking := [name for name in needed if not _has_column(table, name)]:
            raise PlantwatchError(
                f"The data lacks {count(len(lacking), 'column')} by which the model tells batches "
                f"and phases apart: {listing(lacking)}. Export it as for training."
            )

    def _warn_of_phases(self, unknown: dict[str, str], state: dict[str, Any]) -> None:
        """Warn once of each phase that is not known. `unknown` gives a batch that has it."""
        if new := [name for name in unknown if name not in state.get("unknown", ())]:
            state["unknown"] = [*state.get("unknown", ()), *new][-_MOST_UNKNOWN:]
            text = (
                f"The good batches had no phase {listing(new)}, as batch {unknown[new[0]]} has. "
                f"Its rows are judged as part of the phase before. The model knows "
                f"{listing(self.phases_, 10)}."
            )
            warnings.warn(Message("unknown_phase", text, phases=new), PlantwatchWarning, 2)


@dataclass(frozen=True, eq=False, repr=False)
class _History(Table):
    quality: Table | None = None
    excluded: Sequence[str] = ()


def _has_column(table: Table, name: str) -> bool:
    return column_named(table, name) in (*table.tags, *table.text)


def _goes_on(name: str, state: dict[str, Any]) -> bool:
    """Return whether rows of this name belong to the batch in the state.

    Earlier releases read a name such as ``007`` as a number, and their states have no ``due``.
    """
    return name == state["name"] or ("due" not in state and meaning(name) == meaning(state["name"]))


def _readings(block: Block) -> Floats:
    return np.where(block.absent, np.nan, block.values)


def _is_only_late(scores: Scores, rows: Ints) -> bool:
    others = (
        values[rows] > scores.limits[n]
        for n, values in scores.statistics.items()
        if n != "duration"
    )
    return not np.any(list(others))


register_wrapper("batches", Batches)
