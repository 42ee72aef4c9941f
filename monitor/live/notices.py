"""What a watch reports besides the scores: events, and tags that fall silent."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..common.wording import listing, moment
from ..diagnosis.events import REACHES
from ..scoring.scores import Scores

Notice = dict[str, Any]

# Rows without a reading before a tag is reported as lost. With far fewer, each brief drop-out
# would be reported; with far more, a fault could go unseen for long.
_SILENT_ROWS = 10


def json_place(place: Any) -> str | int:
    """Return a row's time as ISO text, or its number."""
    return place.item().isoformat() if isinstance(place, np.datetime64) else int(place)


def lost_in_words(notice: Notice) -> str:
    """Return a ``lost`` notice as people are told it."""
    tags, since = listing(notice["suspects"]), moment(notice["start"])
    return f"No readings of {tags} since {since}. A fault there cannot be seen."


@dataclass
class LiveEvent:
    """What is remembered of an event. Rows count from the first row of the stream.

    Attributes:
        first: its first row, whose time or number is `start`.
        stop: the row after its last. The last row's time or number is `end`.
        peak: the largest ratio of a statistic to its limit.
        suspects: the tags to blame, the leading one first.
        frozen: whether it is a freeze.
        sensor: the sensor that explains it alone, if one does.
        earlier_suspects: the suspects of its first rows, if those are no longer kept.
        resembles: the known fault that it resembles, if any.
        match: how well the nearest known fault fits, if the model knows any.
        reaches: the likeliest, earliest and latest time at which it will reach a bound, if any.
        finding: what its suspects did, in words.
    """

    first: int
    stop: int
    start: str | int
    end: str | int
    peak: float
    suspects: list[str]
    frozen: bool = False
    sensor: str | None = None
    earlier_suspects: list[str] = field(default_factory=list)
    resembles: str = ""
    match: float | None = None
    reaches: list[str | int] = field(default_factory=list)
    finding: str = ""

    @property
    def cut(self) -> bool:
        """Whether its first rows are no longer kept, so that this record stands in for them."""
        return bool(self.earlier_suspects)

    def overlaps(self, other: LiveEvent) -> bool:
        return self.first < other.stop and other.first < self.stop

    def notice(self, kind: str) -> Notice:
        told = {
            "event": kind,
            "start": self.start,
            "end": self.end,
            "rows": self.stop - self.first,
            "peak": self.peak if math.isfinite(self.peak) else None,
            "suspects": self.suspects,
            **({} if self.match is None else {"resembles": self.resembles, "match": self.match}),
            **dict(zip(REACHES, self.reaches, strict=False)),
        }
        return EventNotice(told, self)


class EventNotice(dict[str, Any]):
    """A notice that keeps the `event` it is about."""

    def __init__(self, told: Notice, event: LiveEvent) -> None:
        super().__init__(told)
        self.event = event


@dataclass
class Silences:
    """Tags without readings. One that only comes now and then, as from a lab, is reported once.

    Attributes:
        since: for each tag that is missing now, the place at which that began, and its rows.
        returned: the row at which each tag last came back, and its rows of silence before that.
        told: the tags that have been reported as lost.
    """

    since: dict[str, list[Any]] = field(default_factory=dict)
    returned: dict[str, list[int]] = field(default_factory=dict)
    told: list[str] = field(default_factory=list)

    def push(self, scores: Scores, first: int) -> Iterator[tuple[int, Notice]]:
        """Yield the ``lost`` and ``back`` notices with their rows. `first` rows came before."""
        batch, tags = scores.batch, scores.batch.detector.tags_
        gaps = ~np.isfinite(batch.values[:, tags.used])
        if not (self.since or gaps.any()):
            return
        gaps[:, [tag in batch.absent for tag in tags.modelled]] = False
        for row, gap_count in enumerate(np.count_nonzero(gaps, axis=1).tolist()):
            if (gap_count or self.since) and not scores.muted[row]:
                missing = [tags.modelled[tag] for tag in np.flatnonzero(gaps[row])]
                for notice in self._step(missing, json_place(scores.index[row]), first + row + 1):
                    yield first + row, notice

    def _step(self, missing: list[str], place: Any, row: int) -> Iterator[Notice]:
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
        sparse = row - rows - came < _SILENT_ROWS
        return bool(rows >= max(_SILENT_ROWS, 2 * before * sparse))
