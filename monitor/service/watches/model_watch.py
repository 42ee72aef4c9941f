"""The watch of an asset that has a model. It also works out what each tag should have read."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import filterfalse
from typing import Any

import numpy as np

from ...batches.detector import Batches
from ...common.arrays import Bools, Floats
from ...contract.blocks import Memory
from ...contract.tags import is_of_sisters
from ...detector import Detector
from ...events.notices import LiveEvent, Notice
from ...fleet.solitude import rows_alone, solitude_now
from ...live.moved_constants import moved_in_words
from ...live.watcher import Output, Watcher
from ...scoring.asset_rows import tags_read
from ...scoring.scores import Scores
from ...sources.contract import Report
from ...tables.table import Table
from ..site import AssetSettings
from ..storage.rows import BAND, EXPECTED, READING, RESULT, Rows
from .watch import BAND_SDS, Lot, Series, rounded


class ModelWatch:
    """A `Watch`."""

    def __init__(self, detector: Detector, settings: AssetSettings, report: Report) -> None:
        self.detector, self.step = detector, detector.training_.step
        self._watcher = Watcher(
            detector,
            reading=settings.origin.line_options(),
            rule=settings.rule,
            allow_missing_tags=settings.allow_missing_tags,
            mute=settings.mute,
            report=report,
            late=settings.origin.late,
            listener=self._listen,
        )
        self.intake, tags = self._watcher.intake, detector.tags_
        self._read = list(dict.fromkeys([*tags.names, *tags_read(detector)]))
        self._labels = [*self.intake.expected.labels]
        self._memory = Memory()
        self._rows_alone = 0  # on end, without a word from its sisters
        self._suspected = np.zeros((detector.lags_, len(tags.used)), dtype=bool)  # the latest rows
        self._scored: list[tuple[Scores, str, tuple[Floats, Floats], list[Notice]]] = []
        self.qualities = _qualities(detector)
        self._expected = [*tags.modelled, *self.qualities]
        self.series = {name: Series(RESULT + name, "", "predicted") for name in self.qualities}
        drawn = dict.fromkeys([*tags.optional, *tags.modelled, *tags.names])
        for tag in filterfalse(is_of_sisters, drawn):
            is_lab = tag in tags.optional
            column = f"{RESULT}{tag}_lab" if is_lab else READING + tag
            about = tags.units.get(tag, ""), tags.descriptions.get(tag, "")
            self.series[tag] = Series(column, *about, is_sampled=is_lab)

    @property
    def rows(self) -> int:
        return self._watcher.rows

    @property
    def rows_taken(self) -> int:
        return self._watcher.rows

    @property
    def open_events(self) -> list[LiveEvent]:
        return self._watcher.open_events

    @property
    def alarms_go_on(self) -> bool:
        return self._watcher.alarms_go_on

    @property
    def lost_tags(self) -> list[str]:
        return self._watcher.lost_tags

    @property
    def handicap(self) -> str:
        return solitude_now(self.detector.tags_, self._rows_alone)

    @property
    def moved_constants(self) -> str:
        return moved_in_words(self.detector.tags_, self._watcher.moved_tags)

    def coverage(self) -> list[str]:
        return self._coverage

    def start_at(self, row: int) -> None:
        self._watcher.start_at(row)

    def feed(self, lines: Sequence[bytes], waited: float) -> list[Lot]:
        return self._lots(lambda: self._watcher.feed(lines, waited))

    def _lots(self, score: Callable[[], Output]) -> list[Lot]:
        first, lots, self._scored = self.rows, list[Lot](), []
        results = map(json.loads, score().results)
        for scores, zone, (expected, bands), notices in self._scored:
            own = [next(results) for _ in range(len(scores))]
            texts = {name for name, each in scores.indicators.items() if each.dtype.kind == "O"}
            measured = {*own[0]} - {"time", "row", "alarm", "warning", "suspect", *texts}
            table = scores.batch.table
            tables = {READING: (self._read, self._readings(table))}
            tables |= {EXPECTED: (self._expected, expected), BAND: (self._expected, bands)}
            rows = Rows.of(first, scores.index, zone, own, measured, tables, self._labels_in(table))
            lots.append(Lot(rows, own[-1], bool(scores.muted[-1]), notices))
            first = rows.stop
        self._scored = []
        return lots

    def warm_up(self, table: Table) -> None:
        """Take in rows that are stored already."""
        self._watcher.push(table)
        self._watcher.take_as_told()
        self._scored = []

    def state(self) -> dict[str, Any]:
        return self._watcher.state() | {"expecting": [self._memory, self._suspected]}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._watcher.restore(state)
        self._memory, self._suspected = state.get("expecting") or (Memory(), self._suspected)

    @cached_property
    def _coverage(self) -> list[str]:
        coverage = self.detector.coverage()
        return [str(coverage), *coverage.lines()]

    def _listen(self, scores: Scores, notices: list[Notice]) -> None:
        # A wild reading stays in the windows of the next rows, though those may not alarm.
        lags, modelled = self.detector.lags_, self.detector.tags_.modelled
        suspected = np.vstack([self._suspected, self._watcher.suspected])
        self._suspected = suspected[len(scores) :]
        aside = np.any([suspected[lag:][: len(scores)] for lag in range(lags + 1)], axis=0)
        for tag, rows in scores.frozen.items():
            if tag in modelled:
                aside[:, modelled.index(tag)] |= rows
        if self.detector.tags_.sisters:
            for is_alone in rows_alone(self.detector.tags_, scores.batch.values).tolist():
                self._rows_alone = self._rows_alone + 1 if is_alone else 0
        zone = self.intake.clock.shown_zone
        self._scored.append((scores, zone, self._expectations(scores, aside), notices))

    def _expectations(self, scores: Scores, aside: Bools) -> tuple[Floats, Floats]:
        """Return what each tag should read, as `Diagnosis.expected` does, and its band."""
        batch, detector, tags = scores.batch, self.detector, self.detector.tags_
        scaled, spread = np.empty((2, *aside.shape))
        for rows, block in batch.blocks(self._memory):
            scaled[rows], spread[rows] = (
                detector.estimate(block, aside[rows]),
                detector.isolation_.spread,
            )
            if isinstance(detector, Batches):
                places = detector.from_context(block.context, "place")[:, 0].astype(np.int64)
                spread[rows] = detector.model.sd[places]
        centre, scale = tags.scaling_in(batch.values)
        expected, bands = scaled * scale + centre, BAND_SDS * spread * scale
        for tag in tags.optional:  # a soft sensor's estimate comes with an interval of its own
            if tag in tags.modelled and (high := scores.indicators.get(f"{tag}_high")) is not None:
                bands[:, tags.modelled.index(tag)] = high - scores.indicators[f"{tag}_estimate"]
        if self.qualities:
            good = np.tile([*self.qualities.values()], (len(scores), 1, 1))
            expected, bands = np.hstack([expected, good[..., 0]]), np.hstack([bands, good[..., 1]])
        both = np.array([expected, bands])
        both[:, ~scores.scored] = np.nan
        return tuple(rounded(both, bands))

    def _readings(self, table: Table) -> Floats:
        if (names := self.detector.tags_.column_names(table)) == self._read:
            return table.values
        columns = dict(zip(names, table.values.T, strict=True))
        absent = np.full(len(table), np.nan)
        return np.column_stack([columns.get(tag, absent) for tag in self._read])

    def _labels_in(self, table: Table) -> dict[str, list[Any]]:
        """Return the columns that tell batches, regimes and stops, and lab values such as >5."""
        texts = {**table.text, **table.words}
        cells = {name: table[name] for name in self._labels if name in table.tags}
        cells |= {n: texts[n] for n in (*self._labels, *self.detector.tags_.optional) if n in texts}
        return {name: each.tolist() for name, each in cells.items()}


def _qualities(detector: Detector) -> dict[str, tuple[float, float]]:
    """Return a batch model's predictions, each with the good batches' mean and their band."""
    if not (isinstance(detector, Batches) and (quality := detector.quality_)):
        return {}
    final = (detector.kept_batches_ or {}).get("final", {})
    return {
        f"{name}_estimate": (
            (np.nanmean(final[name]), BAND_SDS * np.nanstd(final[name], ddof=1))
            if name in final
            else (mean, np.nan)  # a model that keeps no batches knows only their mean
        )
        for name, mean in zip(quality["names"], quality["mean"], strict=True)
    }
