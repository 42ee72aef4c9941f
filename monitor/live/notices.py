"""Events as they open and close, row by row, by the rule that holds for a batch."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..diagnosis.spans import LONG_GAP, STRAY, EventRule, grades
from ..scoring.scores import Scores

Notice = dict[str, Any]

_OFTEN = 0.2  # of the blame, for a tag to be listed
_SILENT = 10  # rows


@dataclass
class Run:
    """Alarms close together. `first` and `last` count rows; `start` and `end` are their places."""

    first: int
    start: Any
    last: int = 0
    end: Any = None
    alarms: int = 0
    peak: float = 0.0
    opens: bool = False
    blame: dict[str, float] = field(default_factory=dict)

    def joined(self, later: Run) -> Run:
        blame = self.blame | {tag: self.blame.get(tag, 0) + own for tag, own in later.blame.items()}
        peak, alarms = max(self.peak, later.peak), self.alarms + later.alarms
        return Run(self.first, self.start, later.last, later.end, alarms, peak, True, blame)

    def notice(self, event: str) -> Notice:
        ranked = sorted(self.blame, key=lambda tag: -self.blame[tag])
        often = (tag for tag in ranked[1:] if self.blame[tag] >= _OFTEN * sum(self.blame.values()))
        return {
            **{"event": event, "start": self.start, "end": self.end},
            **{"rows": self.last - self.first + 1, "peak": self.peak},
            "suspects": [*ranked[:1], *often],
        }


@dataclass
class Silences:
    """Tags without readings. One that always comes now and then, as from a lab, is told of once.

    Attributes:
        since: for each tag that is missing now, the place at which that began, and its rows.
        returned: the row at which each tag last came back, and its rows of silence before that.
        told: the tags that have been reported as lost.
    """

    since: dict[str, list[Any]] = field(default_factory=dict)
    returned: dict[str, list[int]] = field(default_factory=dict)
    told: list[str] = field(default_factory=list)

    def push(self, missing: list[str], place: Any, row: int) -> Iterator[Notice]:
        back = [tag for tag in self.since if tag not in missing]
        for tag in back:
            self.returned[tag] = [row, self.since.pop(tag)[1]]
        for tag in missing:
            self.since.setdefault(tag, [place, 0])[1] += 1
        if back := [tag for tag in back if tag in self.told]:
            yield {"event": "back", "start": place, "suspects": back}
        lost = [t for t in missing if t not in self.told and self._is_long(t, row)]
        if lost:
            yield {"event": "lost", "start": self.since[lost[0]][0], "suspects": lost}
        self.told = [tag for tag in (*self.told, *lost) if tag not in back]

    def _is_long(self, tag: str, row: int) -> bool:
        rows, (came, before) = self.since[tag][1], self.returned.get(tag, (0, 0))
        sparse = row - rows - came < _SILENT
        return bool(rows >= max(_SILENT, 2 * before * sparse))


@dataclass
class Episodes:
    """The state of the rule.

    Attributes:
        recent: for the latest scored rows, whether each counts towards opening an event.
        event: the open event, up to its last run of alarms that counts; `run` is the latest run.
        calm: the scored rows since a warning, and `quiet` those since an alarm.
    """

    recent: list[bool] = field(default_factory=list)
    event: Run | None = None
    run: Run | None = None
    calm: int = 0
    quiet: int = 0
    rows: int = 0
    time: int | None = None
    frozen: list[str] = field(default_factory=list)
    silences: Silences = field(default_factory=Silences)

    def push(
        self, scores: Scores, lines: Sequence[dict[str, Any]], rule: EventRule
    ) -> Iterator[Notice]:
        """Yield what begins or ends in these rows, whose results are `lines`."""
        telling, severe = grades(scores, rule)
        batch, step = scores.batch, scores.batch.detector.training_.step
        times = None if batch.table.times is None else batch.table.times.astype(np.int64).tolist()
        names = batch.detector.tags_.modelled
        gaps = ~np.isfinite(batch.values[:, batch.detector.tags_.used])
        gaps[:, [tag in batch.absent for tag in names]] = False
        gappy = np.count_nonzero(gaps, axis=1)
        for row, line in enumerate(lines):
            place, self.rows = line.get("time", line.get("row")), self.rows + 1
            before, self.time = self.time, times and times[row]
            apart = (
                step and before and self.time and abs(self.time - before) > LONG_GAP * step * 1e6
            )
            if apart or scores.muted[row]:
                self.recent = []
                yield from self._close()
            if scores.frozen or self.frozen:
                yield from self._freezes(scores, row, place)
            if not scores.muted[row] and (gappy[row] or self.silences.since):
                missing = [tag for tag, gap in zip(names, gaps[row], strict=True) if gap]
                yield from self.silences.push(missing, place, self.rows)
            if line["alarm"] is None:
                continue
            self.recent = [*self.recent, bool(telling[row])][-rule.window :]
            self.calm = 0 if line["warning"] else self.calm + 1
            if line["alarm"]:
                opens = sum(self.recent) >= rule.alarms or bool(severe[row])
                yield from self._alarm(line, place, opens, rule)
            self.quiet = 0 if line["alarm"] else self.quiet + 1
            if self.calm >= rule.release:
                yield from self._close()

    def _alarm(self, line: Notice, place: Any, opens: bool, rule: EventRule) -> Iterator[Notice]:
        if self.run is None or self.quiet > rule.window - rule.alarms:
            self._end_run()
        run = self.run = self.run or Run(self.rows, place)
        run.last, run.end, run.alarms = self.rows, place, run.alarms + 1
        run.peak, run.opens = max(run.peak, line["ratio"]), run.opens or opens
        run.blame[line["suspect"]] = run.blame.get(line["suspect"], 0) + math.log(line["ratio"])
        if opens and self.event is None:
            self.event = Run(run.first, run.start)
            yield run.notice("opened")

    def _end_run(self) -> None:
        if self.event and self.run and (self.run.opens or self.run.alarms >= STRAY):
            self.event = self.event.joined(self.run)
        self.run = None

    def _close(self) -> Iterator[Notice]:
        self._end_run()
        if self.event:
            yield self.event.notice("closed")
        self.event = None

    def _freezes(self, scores: Scores, row: int, place: Any) -> Iterator[Notice]:
        names, values = scores.batch.detector.tags_.names, scores.batch.values[row]
        now = {tag for tag, flags in scores.frozen.items() if flags[row]}
        now |= {tag for tag in self.frozen if not np.isfinite(values[names.index(tag)])}
        for event, tags in (("frozen", now - set(self.frozen)), ("thawed", set(self.frozen) - now)):
            if tags:
                yield {"event": event, "start": place, "suspects": sorted(tags)}
        self.frozen = sorted(now)
