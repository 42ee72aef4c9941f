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

# The share of the history that is trained on. More leaves few rows to count false alarms in.
_TRAINED_SHARE = 0.7
# The rows of an injected fault: enough for a drift to grow, and for a smoothed statistic to follow.
_FAULT_ROWS = 60
# The normal rows scored before each fault, so that lags and filters have warmed up.
_LEAD_IN = 40
# The fewest rows to test on. They hold a lead-in and a fault of 20 rows each.
_LEAST_TEST_ROWS = 40
# The faults injected of each kind. More give steadier figures, and each costs a scoring.
_CASES_PER_KIND = 24
# The consecutive alarms that count as a detection. One or two often come by chance.
_DETECTION_RUN = 3
# The rows after a labelled fault that are neither normal nor faulty, while plant and filters
# settle.
_RECOVERY_ROWS = 15
# A detector is quiet if its false alarms are within this many times alpha, or this much above it.
# The rate on a short test scatters widely, so a tight bound would reject sound detectors.
_QUIET_FACTOR = 3
_QUIET_MARGIN = 0.02


class Label(NamedTuple):
    """A period that is known to be faulty.

    Attributes:
        start: its first time, or its first row where the data has no times.
        end: its last time or row, which is included.
        tags: the tags to blame, if they are known.
    """

    start: Any
    end: Any
    tags: Sequence[str] = ()


class Result(NamedTuple):
    """How one detector did on one kind of fault.

    Attributes:
        detection: the share of faulty rows that were in alarm, or reported as frozen.
        delay: the median rows until three alarms in a row; infinite if most cases were missed.
        isolation: the share of cases in which a right tag led; NaN if none is known.
    """

    detection: float
    delay: float
    isolation: float


@dataclass(frozen=True)
class Trial:
    """How one detector did.

    Attributes:
        detector: the trained detector.
        false_alarms: the share of the normal rows that were in alarm; NaN if there were none.
        false_events: the number of events that lay wholly in normal rows.
        results: the result for each kind of injected fault, or for each labelled period.
    """

    detector: Detector
    false_alarms: float
    false_events: int
    results: dict[str, Result]

    @property
    def overall(self) -> Result:
        """The mean detection, the median delay and the mean isolation over all faults."""
        detection, delay, isolation = np.array(list(self.results.values())).T
        known = isolation[np.isfinite(isolation)]
        return Result(detection.mean(), np.median(delay), known.mean() if len(known) else np.nan)

    @property
    def quiet(self) -> bool:
        """Whether its false alarms are near enough to what was asked for."""
        alpha = self.detector.alpha
        return not self.false_alarms > max(_QUIET_FACTOR * alpha, alpha + _QUIET_MARGIN)


@dataclass(frozen=True)
class Comparison:
    """What `compare` found.

    Attributes:
        trials: how each detector did, by name.
        failures: why the other detectors could not be tried, by name.
        trained_rows: the number of rows trained on.
        normal_rows: the number of normal rows in the test.
    """

    trials: dict[str, Trial]
    failures: dict[str, str]
    trained_rows: int
    normal_rows: int

    @property
    def recommended(self) -> str:
        """The name of the best quiet detector, or if none is quiet, of the quietest.

        Detection counts twice as much as naming the right tag.
        """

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
    """Train several detectors on one history, and try them on rows that they have not seen.

    Args:
        history: normal data. Without a `test`, its first 70 % is trained on and the rest is the
            test. With labelled faults, that is 70 % of the rows before the first fault.
        detectors: untrained detectors by name; by default, every installed one.
        test: the data to try them on. It is taken as normal outside `faults`.
        faults: known faults, as (start, end) or (start, end, tags). Without any, some are injected.
        size: the size of the injected faults, in standard deviations of their tag.
        seed: another number gives other injected faults.
        progress: called with the share of the work that is done.
        **training: keywords of `Detector.fit`.

    Returns:
        Each detector's false alarms, detections and delays, and which one is recommended.

    Examples:
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> fault = batch.times[130], batch.times[201], ["TI-302"]
        >>> result = compare(history, {"pca": detector_class("pca")()}, test=batch, faults=[fault])
        >>> float(result.trials["pca"].overall.isolation)
        1.0
    """
    require_positive("size", size)
    labels = [Label(*fault) for fault in faults]
    history, test = _split(as_table(history), None if test is None else as_table(test), labels)
    periods = {
        f"{label.start}..{label.end}": (_fault_rows(test, label), label.tags) for label in labels
    }
    normal = np.ones(len(test), dtype=bool)
    for rows, tags in periods.values():
        normal[rows.start : rows.stop + _RECOVERY_ROWS] = False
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
            results = {
                key: _average_cases([_judge_case(scores, *period)])
                for key, period in periods.items()
            }
        else:
            results = {
                kind: _try_injected_faults(detector, test, kind, size, seed) for kind in KINDS
            }
        judged = scores.alarm[normal & scores.scored]
        events = sum(bool(normal[event.span].all()) for event in Diagnosis(scores).events)
        trials[name] = Trial(detector, judged.mean() if len(judged) else np.nan, events, results)
        if progress:
            progress(number / len(detectors))
    if not trials:
        raise PlantwatchError(" ".join(dict.fromkeys(failures.values())) or "Name a detector.")
    return Comparison(trials, failures, len(history), int(normal.sum()))


def detection_delay(alarm: Bools) -> float:
    """Return the number of rows before the first three alarms in a row.

    Args:
        alarm: whether each row was in alarm, from the start of a fault.

    Returns:
        The delay in rows, which is infinite if the fault was missed.

    Examples:
        >>> detection_delay(np.array([False, True, False, True, True, True]))
        3.0
    """
    least = min(_DETECTION_RUN, len(alarm))
    return next((float(first) for first, stop in runs(alarm) if stop - first >= least), np.inf)


def _split(history: Table, test: Table | None, labels: list[Label]) -> tuple[Table, Table]:
    if test is None:
        normal = min((_fault_rows(history, label).start for label in labels), default=len(history))
        cut = int(_TRAINED_SHARE * normal)
        history, test = history[:cut], history[cut:]
    if len(test) < _LEAST_TEST_ROWS and not labels:
        raise PlantwatchError(
            f"{count(len(test), 'held-out row')} are too few to compare on. Give a longer history, "
            f"or at least {_LEAST_TEST_ROWS} further rows with --test."
        )
    return history, test


def _fault_rows(table: Table, label: Label) -> slice:
    rows = np.flatnonzero(in_period(table, label.start, label.end))
    if not len(rows):
        raise PlantwatchError(
            f"The fault {label.start}..{label.end} holds no row of the data that is tested. "
            "Check its times, or give the file that holds it with --test."
        )
    return slice(int(rows[0]), int(rows[-1]) + 1)


def _try_injected_faults(
    detector: Detector, test: Table, kind: str, size: float, seed: int
) -> Result:
    """Every detector gets the same cases: the tags in a shuffled order, spread over the test."""
    tags = detector.tags_
    length = min(_FAULT_ROWS, len(test) // 2)
    lead = min(_LEAD_IN, len(test) - length)
    order = np.resize(np.random.default_rng(seed).permutation(len(tags.used)), _CASES_PER_KIND)
    columns = dict(zip(tags.column_names(test), test.tags, strict=True))
    cases = []
    for number, first in enumerate(
        np.linspace(lead, len(test) - length, _CASES_PER_KIND).astype(int)
    ):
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
            cases.append(_judge_case(scores, slice(lead, lead + length), [tag]))
    if not cases:
        raise PlantwatchError("The held-out rows have too few readings. Give others with --test.")
    return _average_cases(cases)


def _judge_case(scores: Scores, rows: slice, tags: Sequence[str]) -> Result:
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


def _average_cases(cases: list[Result]) -> Result:
    detection, delay, isolation = np.array(cases).T
    return Result(float(detection.mean()), float(np.median(delay)), float(isolation.mean()))
