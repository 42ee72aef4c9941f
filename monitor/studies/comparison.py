"""Several detectors, trained on one history and tried on the same held-out rows and faults."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.arrays import Bools
from ..common.errors import PlantwatchError
from ..common.runs import runs
from ..common.settings import require_positive
from ..common.wording import count, percent
from ..detector import Detector
from ..diagnosis.findings import Diagnosis
from ..diagnosis.isolation import RECONSTRUCTION, blame
from ..registry import detector_class, detector_names
from ..scoring.scores import Scores
from ..simulations.faults import KINDS, inject
from ..tables.inputs import as_table
from ..tables.period import in_period
from ..tables.table import Table

if TYPE_CHECKING:
    import polars as pl

_TRAINED_SHARE = 0.7
_FAULT_ROWS = 60
_LEAD_IN = 40
_LEAST_TEST_ROWS = 40
_CASES = 24  # of each kind of fault
_RUN = 3  # alarms on end that count as a detection
_AFTERMATH = 15  # rows after a labelled fault that count as neither normal nor faulty


class Label(NamedTuple):
    """A period that is known to be faulty, and the tags to blame if they are known."""

    start: Any
    end: Any
    tags: Sequence[str] = ()


class Result(NamedTuple):
    """How one detector did on one kind of fault.

    Attributes:
        detection: the share of faulty rows that were in alarm, or reported as frozen.
        delay: the median rows until three alarms on end; infinite if most cases were missed.
        isolation: the share of cases in which a right tag led; NaN if none is known.
    """

    detection: float
    delay: float
    isolation: float


@dataclass(frozen=True)
class Trial:
    """One detector's false alarms and false events on normal rows, and its result by fault."""

    detector: Detector
    false_alarms: float
    false_events: int
    results: dict[str, Result]

    @property
    def overall(self) -> Result:
        detection, delay, isolation = np.array(list(self.results.values())).T
        known = isolation[np.isfinite(isolation)]
        return Result(detection.mean(), np.median(delay), known.mean() if len(known) else np.nan)

    @property
    def quiet(self) -> bool:
        """Whether its false alarms are near enough to what was asked for."""
        return not self.false_alarms > max(3 * self.detector.alpha, self.detector.alpha + 0.02)


@dataclass(frozen=True)
class Comparison:
    """The trials by name, why the other detectors failed, and the rows that were used."""

    trials: dict[str, Trial]
    failures: dict[str, str]
    trained_rows: int
    normal_rows: int

    @property
    def recommended(self) -> str:
        """Among the quiet detectors, the best at detecting and, with half the weight, isolating."""

        def merit(name: str) -> tuple[bool, float]:
            trial = self.trials[name]
            skill = trial.overall.detection + np.nan_to_num(trial.overall.isolation) / 2
            return trial.quiet, skill if trial.quiet else -trial.false_alarms

        return max(self.trials, key=merit)

    def reason(self) -> str:
        """Return why that detector is recommended."""
        trial = self.trials[self.recommended]
        found = f"It alarms in {percent(trial.overall.detection)} of faulty rows"
        if np.isnan(trial.false_alarms):
            return f"{found}. There were no normal rows on which to count false alarms."
        figures = f"{found}, and in {percent(trial.false_alarms)} of normal ones."
        if trial.quiet:
            return f"{figures} Of those with few false alarms, it finds and names faults best."
        return (
            f"{figures} That is too many, but the fewest here: the held-out rows differ from those "
            "trained on. A history that covers more ways of running would help."
        )

    def to_polars(self) -> pl.DataFrame:
        """Return one line per detector and fault, and one for ``all`` faults."""
        import polars as pl

        lines = [
            {
                "detector": name,
                "fault": fault,
                "false_alarms": float(trial.false_alarms),
                "false_events": trial.false_events,
                "detection": float(result.detection),
                "delay": float(result.delay if np.isfinite(result.delay) else np.nan),
                "isolation": float(result.isolation),
                "recommended": int(name == self.recommended),
            }
            for name, trial in self.trials.items()
            for fault, result in {**trial.results, "all": trial.overall}.items()
        ]
        return pl.DataFrame(lines).fill_nan(None)


def compare(
    history: Any,
    detectors: Mapping[str, Detector] | None = None,
    *,
    test: Any = None,
    faults: Sequence[Label | tuple[Any, ...]] = (),
    size: float = 2.0,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    **training: Any,
) -> Comparison:
    """Train each detector, by default every installed one, and try it on rows that it has not seen.

    Args:
        history: normal data. Without a `test`, the first 70 % of it is trained on (of what comes
            before the first labelled fault), and the rest is the test.
        detectors: untrained detectors by name.
        test: the data to try them on. It is taken as normal outside `faults`.
        faults: known ones, as (start, end) or (start, end, tags). Without any, some are injected.
        size: that of the injected faults, in standard deviations of their tag.
        training: keywords of `Detector.fit`.
    """
    require_positive("size", size)
    labels = [Label(*fault) for fault in faults]
    history, test = _split(as_table(history), None if test is None else as_table(test), labels)
    periods = {f"{label.start}..{label.end}": (_rows(test, label), label.tags) for label in labels}
    normal = np.ones(len(test), dtype=bool)
    for rows, tags in periods.values():
        normal[rows.start : rows.stop + _AFTERMATH] = False
        test.positions(tags)
    if detectors is None:
        detectors = {name: detector_class(name)() for name in detector_names()}
    trials, failures = {}, {}
    for number, (name, blank) in enumerate(detectors.items(), start=1):
        try:
            detector = type(blank)(**blank.settings()).fit(history, **training)
            scores = detector.score(test)
        except PlantwatchError as error:
            failures[name] = str(error)
            continue
        if periods:
            results = {key: _result([_case(scores, *period)]) for key, period in periods.items()}
        else:
            results = {kind: _injected(detector, test, kind, size, seed) for kind in KINDS}
        judged = scores.alarm[normal & scores.scored]
        events = sum(bool(normal[event.span].all()) for event in Diagnosis(scores).events)
        trials[name] = Trial(detector, judged.mean() if len(judged) else np.nan, events, results)
        if progress:
            progress(number / len(detectors))
    if not trials:
        raise PlantwatchError(" ".join(dict.fromkeys(failures.values())) or "Name a detector.")
    return Comparison(trials, failures, len(history), int(normal.sum()))


def detection_delay(alarm: Bools) -> float:
    """Return the rows until the first of three alarms on end; infinite if there are none."""
    least = min(_RUN, len(alarm))
    return next((float(first) for first, stop in runs(alarm) if stop - first >= least), np.inf)


def _split(history: Table, test: Table | None, labels: list[Label]) -> tuple[Table, Table]:
    if test is None:
        normal = min((_rows(history, label).start for label in labels), default=len(history))
        cut = int(_TRAINED_SHARE * normal)
        history, test = history[:cut], history[cut:]
    if len(test) < _LEAST_TEST_ROWS and not labels:
        raise PlantwatchError(
            f"{count(len(test), 'held-out row')} are too few to compare on. Give a longer history, "
            f"or at least {_LEAST_TEST_ROWS} further rows with --test."
        )
    return history, test


def _rows(table: Table, label: Label) -> slice:
    rows = np.flatnonzero(in_period(table, label.start, label.end))
    if not len(rows):
        raise PlantwatchError(
            f"The fault {label.start}..{label.end} holds no row of the data that is tested. "
            "Check its times, or give the file that holds it with --test."
        )
    return slice(int(rows[0]), int(rows[-1]) + 1)


def _injected(detector: Detector, test: Table, kind: str, size: float, seed: int) -> Result:
    """Every detector gets the same cases: the tags in a shuffled order, spread over the test."""
    tags = detector.tags_
    length = min(_FAULT_ROWS, len(test) // 2)
    lead = min(_LEAD_IN, len(test) - length)
    order = np.resize(np.random.default_rng(seed).permutation(len(tags.used)), _CASES)
    columns = dict(zip(tags.column_names(test), test.tags, strict=True))
    cases = []
    for number, first in enumerate(np.linspace(lead, len(test) - length, _CASES).astype(int)):
        tag, scale = tags.modelled[order[number]], tags.scale[order[number]]
        rows = slice(first, first + length)
        faulty = inject(
            test[first - lead : rows.stop],
            columns[tag],
            slice(lead, None),
            kind,
            (-1) ** number * size * scale,
            seed + number,
        )
        scores = detector.score(faulty)
        if scores.scored[lead:].mean() > 0.5 and np.isfinite(test[columns[tag]][rows]).any():
            cases.append(_case(scores, slice(lead, lead + length), [tag]))
    if not cases:
        raise PlantwatchError("The held-out rows have too few readings. Give others with --test.")
    return _result(cases)


def _case(scores: Scores, rows: slice, tags: Sequence[str]) -> Result:
    frozen: dict[str, Bools] = {
        tag: flags[rows] for tag, flags in scores.frozen.items() if flags[rows].any()
    }
    noticed = np.any([scores.alarm[rows], *(frozen[t] for t in frozen if t in tags or not tags)], 0)
    right = np.nan
    if tags:
        chosen = np.zeros(len(scores), dtype=bool)
        chosen[rows] = scores.alarm[rows]
        leader = blame(scores, RECONSTRUCTION, chosen).contributions.sum(axis=0).argmax()
        named = chosen.any() and scores.batch.detector.tags_.modelled[leader] in tags
        right = float(named or any(tag in frozen for tag in tags))
    return Result(float(noticed.mean()), detection_delay(noticed), right)


def _result(cases: list[Result]) -> Result:
    detection, delay, isolation = np.array(cases).T
    return Result(float(detection.mean()), float(np.median(delay)), float(isolation.mean()))
