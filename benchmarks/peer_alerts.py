"""Alerts from the alarms of any other detector, by plantwatch's own code for events and cases."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from life_measures import Outcome

from plantwatch.diagnosis.sightings import Sighting, sighted
from plantwatch.diagnosis.spans import EventRule
from plantwatch.events.cases import Cases, CaseState
from plantwatch.events.looks import Looks
from plantwatch.events.persistence import Marks, Persistence
from plantwatch.events.symptoms import SymptomState
from plantwatch.events.tracks import Run

RULE = EventRule(severe=None)  # a peer has no warning level, from which severity is measured
SIGHTED_ROWS = 40  # the latest rows of a run that tell what it shows, as for our own detectors
ALARM_RATIO = 2.0  # stands for any score beyond the limit; the rule asks no more of it
STRIDE_ROWS = 1000  # that the rule takes at a time; only affects the speed


@dataclass(frozen=True)
class Verdicts:
    """What a peer makes of each row.

    Attributes:
        scored: whether the row had enough readings.
        alarm: whether it is in alarm.
        errors: rows × tags, how far each reading is from what the peer expects, in standard
            deviations of the history. Only rows in alarm are read.
        blame: rows × tags, each tag's part in the alarm.
    """

    scored: np.ndarray
    alarm: np.ndarray
    errors: np.ndarray
    blame: np.ndarray


class NoChanges:
    """Stands in for the comparison with the recent past, whose job a peer does by refitting."""

    def __getattr__(self, name: str) -> Callable[..., None]:
        return lambda *arguments: None


class Alerter:
    """Turns a peer's verdicts into alerts.

    Args:
        tags: the names of the tags.
        usual_errors: the size of each one's errors in the history, in its standard deviations.
        history_rows: the length of the history.
    """

    def __init__(self, tags: list[str], usual_errors: np.ndarray, history_rows: int) -> None:
        self.tags = tags
        self.detector = SimpleNamespace(  # all that `Cases` asks of a detector
            tags_=SimpleNamespace(modelled=tags, scale=np.ones(len(tags)), units={}),
            isolation_=SimpleNamespace(spread=usual_errors),
            training_=SimpleNamespace(rows=history_rows),
        )

    def outcome(self, verdicts: Verdicts) -> Outcome:
        """Go through the rows in order, as a watch would."""
        rows: Any = SimpleNamespace(
            detector=self.detector,
            first=0,
            column=lambda name, first, stop: getattr(verdicts, name)[first:stop],
            place=lambda row: row,
        )
        describer: Any = SimpleNamespace(sightings=lambda run, _: self._sightings(verdicts, run))
        changes: Any = NoChanges()
        runs: list[Any] = []  # the open run, if there is one
        state, rule, now = CaseState(SymptomState()), Persistence(), 0
        cases = Cases(rows, state, runs.copy)
        looks = Looks(describer, changes, cases, runs.copy)
        in_event = np.zeros(len(verdicts.alarm), dtype=bool)
        while now < len(in_event):
            stop = max(now + 1, min(len(in_event), now + STRIDE_ROWS, *looks.dues()))
            rule, now = rule.advanced(_marks(verdicts, now, stop), RULE)
            if rule.is_open and not runs:
                firsts = dict.fromkeys(("first", "start", "earliest", "part_first"), rule.first)
                runs.append(Run(**firsts, stop=rule.stop, opened_at=now - 1))
            for run in runs:
                run.stop = rule.stop
                in_event[run.first : run.stop] = True
            looks.take(now)
            if not rule.is_open:
                cases.symptoms.refresh()
                runs.clear()
        return Outcome([(alert.row, alert.tag) for alert in state.alerts], in_event)

    def _sightings(self, verdicts: Verdicts, run: Run) -> list[Sighting]:
        """Return the tag that is most blamed in a run's latest alarms.

        The peers find fewer faults if lesser suspects are named too, as those then join the case.
        """
        first = max(run.first, run.stop - SIGHTED_ROWS)
        alarms = first + np.flatnonzero(verdicts.alarm[first : run.stop])
        tag = verdicts.blame[alarms].sum(axis=0).argmax()
        return sighted(self.tags[tag], verdicts.errors[alarms, tag])


def _marks(verdicts: Verdicts, first: int, stop: int) -> Marks:
    counted = first + np.flatnonzero(verdicts.scored[first:stop])
    alarms = np.flatnonzero(verdicts.alarm[counted]).tolist()
    return Marks(counted, stop, [(position, ALARM_RATIO, True, False) for position in alarms])
