"""What a backtest found."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Bools
from ...common.files import PathLike
from ...common.messages import Message, reworded
from ...common.pages import page_of, write_page
from ...common.snippets import snippet
from ...common.wording import count
from ...contract.record import place
from ...detector import Detector
from ...diagnosis.cases import Alert, Case
from ...diagnosis.events import Event
from ...diagnosis.verdict import Verdict
from ...tables.table import Table
from .clock import MONTH, Clock
from .credit import FaultResult, chance_of_as_many
from .judgement import Evidence, judge, set_side_by_side
from .smallest import Smallest


@dataclass(frozen=True)
class Setting:
    """What the model would have given with one margin.

    Attributes:
        margin: as in `Detector.with_margin`.
        alerts: the number of alerts.
        other_alerts: those of them that count for no known fault.
        faults_found: the known faults that were found.
        steps_caught: the added steps of 3 standard deviations that gave an alert on their tag.
        steps_tried: how many were added. They are the same for each margin.
        faults_misnamed: the known faults that were missed only because the alert named another tag.
    """

    margin: float
    alerts: int
    other_alerts: int
    faults_found: int
    steps_caught: int
    steps_tried: int
    faults_misnamed: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` found.

    Attributes:
        name: what the model is called, if anything.
        detector: the model.
        table: the data.
        alerts: what a watch would have sent, in order.
        events: the events, in order of their start.
        cases: those events, gathered by their cause.
        faults: what became of each known fault.
        smallest: for each tag that was tried, the smallest step and drift that were caught.
        untried: the tags that were not tried for lack of time.
        settings: what each margin would have given, the model's own among them.
        trained_share: the share of the rows that lie in the model's training period.
        unscored_share: the share of the time in rows that were neither scored nor muted.
        notes: what was wrong with the data itself.
        warnings: why the figures may flatter the model.
        clock: the time that each row stands for. Its own members are private.
        ahead: how long before a fault an alert could count: in seconds, or without times in rows.
        drift_rows: the length of the added drifts, or 0 if there was no trial.
        unwatched: the modelled tags that the data lacks.
        against: the backtest of the second model, if there was one.
    """

    name: str
    detector: Detector
    table: Table
    alerts: list[Alert]
    events: list[Event]
    cases: list[Case]
    faults: list[FaultResult]
    smallest: dict[str, Smallest]
    untried: list[str]
    settings: list[Setting]
    trained_share: float
    unscored_share: float
    notes: list[Message]
    warnings: list[Message]
    clock: Clock
    ahead: float
    drift_rows: int
    unwatched: list[str]
    against: Backtest | None = None

    def __repr__(self) -> str:
        return f"Backtest({count(len(self.table), 'row')}, {count(len(self.alerts), 'alert')})"

    @property
    def months(self) -> float | None:
        """The months that the data covers, without gaps of over three days. None without times."""
        return self.clock.length / MONTH if self.clock.timed and self.clock.length else None

    @property
    def alerts_per_month(self) -> float | None:
        """The alerts ÷ `months`. With less than a month of data, that is an extrapolation."""
        return len(self.alerts) / self.months if self.months else None

    @property
    def standing_share(self) -> float:
        """The share of the time that lies in events that lasted and stopped growing."""
        return self.clock.share(self._standing)

    @property
    def alerts_by_tag(self) -> dict[str, int]:
        """The number of alerts that named each tag, the most first."""
        return dict(Counter(alert.tag for alert in self.alerts).most_common())

    @property
    def chance(self) -> float | None:
        """How likely chance alone is to find as many of the known faults. None without any."""
        return chance_of_as_many(self.faults) if self.faults else None

    def periods(self) -> list[dict[str, Any]]:
        """Count the alerts month by month, or without times in blocks of rows.

        Returns:
            For each, its name as ``period``, and its ``rows``, ``days``, ``alerts`` and
                ``standing_share``.
        """
        clock, rows = self.clock, np.array([alert.row for alert in self.alerts])
        return [
            {
                "period": name,
                "rows": own.stop - own.start,
                "days": length / 86_400 if clock.timed else None,
                "alerts": int(((own.start <= rows) & (rows < own.stop)).sum()),
                "standing_share": clock.share(self._standing, own),
            }
            for name, own, length in clock.periods()
        ]

    def judgement(self) -> Verdict:
        """Judge the model in plain words.

        Returns:
            A `level` (``normal``, ``doubt`` or ``fault``), a `headline` and a `detail`.
        """
        return judge(self._evidence)

    def side_by_side(self) -> str:
        """Return how the two models differ, in a few sentences. With one model, that is empty."""
        return set_side_by_side(self._evidence, self.against._evidence) if self.against else ""

    def all_warnings(self) -> list[Message]:
        """Return the `warnings` of both models. If there are two, each names its model."""
        if not self.against:
            return self.warnings
        both = self, self.against
        return [reworded(w, f"For {each.name}: {w}") for each in both for w in each.warnings]

    def to_dict(self) -> dict[str, Any]:
        """Return what ``backtest --json`` prints."""
        clock, index = self.clock, self.table.index
        return {
            "model": self.name,
            "judgement": {key: str(text) for key, text in self.judgement()._asdict().items()},
            "start": place(index.min()),
            "end": place(index.max()),
            "rows": len(index),
            "months": self.months,
            "alerts": len(self.alerts),
            "alerts_per_month": self.alerts_per_month,
            "extrapolated": bool(self.months and self.months < 1),
            "alerts_per_1000_rows": 1000 * len(self.alerts) / len(index),
            "periods": self.periods(),
            "standing_share": self.standing_share,
            "unscored_share": self.unscored_share,
            "trained_share": self.trained_share,
            "alerts_by_tag": self.alerts_by_tag,
            "alert_list": [{**asdict(a), "time": _label(a.time)} for a in self.alerts],
            "cases": list(map(_case, self.cases)),
            "faults": list(map(self._fault, self.faults)),
            "ahead": {"hours": self.ahead / 3600} if clock.timed else {"rows": int(self.ahead)},
            "chance": self.chance,
            "smallest": {tag: _finite(asdict(each)) for tag, each in self.smallest.items()},
            "untried": self.untried,
            "settings": list(map(asdict, self.settings)),
            "notes": list(map(str, self.notes)),
            "warnings": list(map(str, self.warnings)),
            "against": self.against and self.against.to_dict(),
            "side_by_side": self.side_by_side() or None,
        }

    def html(self) -> str:
        """Return the page that `report` writes, as text."""
        return page_of(self)

    def report(self, path: PathLike) -> None:
        """Write a page that opens with the judgement, and needs no network.

        Args:
            path: the HTML file to write.
        """
        write_page(path, self.html())

    def _repr_html_(self) -> str:
        found = self.judgement()
        return snippet(found.headline, [(found.detail,)])

    @cached_property
    def _standing(self) -> Bools:
        return self.clock.covered([event.span for event in self.events if event.standing])

    @cached_property
    def _evidence(self) -> Evidence:
        own = next(each for each in self.settings if each.margin == self.detector.margin_)
        return Evidence(
            name=self.name,
            clock=self.clock,
            alerts=self.alerts,
            other_alerts=own.other_alerts,
            faults=self.faults,
            chance=self.chance,
            smallest=self.smallest,
            standing_share=self.standing_share,
            unscored_share=self.unscored_share,
            trained_share=self.trained_share,
            unwatched=self.unwatched,
        )

    def _fault(self, fault: FaultResult) -> dict[str, Any]:
        labels, first = self.table.index[fault.rows], next(iter(fault.alerts), None)
        return {
            "name": fault.name,
            "start": place(labels[0]) if len(labels) else None,
            "end": place(labels[-1]) if len(labels) else None,
            "tags": list(fault.tags),
            "found": fault.found,
            "tag": fault.tag,
            "time": first and _label(first.time),
            "case": first and first.case,
            "hours_ahead": fault.hours_ahead,
            "rows_ahead": fault.rows_ahead,
            "chance": fault.chance,
            "remark": fault.remark,
        }


def _label(label: np.datetime64 | int) -> str | int:
    return place(label if isinstance(label, np.datetime64) else np.int64(label))


def _case(case: Case) -> dict[str, Any]:
    return {
        "case": case.number,
        "tags": case.tags,
        "start": _label(case.start),
        "end": _label(case.end),
        "status": case.status,
        "events": len(case.events),
        "alerts": len(case.alerts),
    }


def _finite(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity and no NaN."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in values.items()
    }
