"""Tags that fall silent, and come back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..common.wording import listing, moment
from ..events.notices import Notice, json_place
from ..scoring.scores import Scores

# Rows without a reading before a tag is reported as lost. With far fewer, each brief drop-out
# would be reported; with far more, a fault could go unseen for long.
SILENT_ROWS = 10


def lost_in_words(notice: Notice) -> str:
    """Return a ``lost`` notice as people are told it."""
    tags, since = listing(notice["suspects"]), moment(notice["start"])
    return f"No readings of {tags} since {since}. A fault there cannot be seen."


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
        gaps = ~np.isfinite(batch.values)
        if tags.inputs:  # a frozen one counts as missing, but has an event of its own
            gaps[:, tags.input_columns] = ~np.isfinite(batch.as_read[:, tags.input_columns])
        if not (self.since or gaps.any()):
            return
        # A formula is silent when a term is, and the term is the one to look at.
        watched = {*tags.modelled, *tags.inputs, *tags.formulas}
        unnamed = {name for name, terms in tags.formulas.items() if watched.issuperset(terms)}
        named = {*tags.modelled, *tags.inputs}.difference(unnamed, batch.absent)
        gaps &= [tag in named for tag in tags.names]
        for row, gap_count in enumerate(np.count_nonzero(gaps, axis=1).tolist()):
            if (gap_count or self.since) and not scores.muted[row]:
                missing = [tags.names[tag] for tag in np.flatnonzero(gaps[row])]
                for notice in self._step(missing, json_place(scores.index[row]), first + row + 1):
                    yield first + row, notice

    def _step(self, missing: list[str], place: Any, row: int) -> Iterator[Notice]:
        back = [tag for tag in self.since if tag not in missing]
        began = {tag: self.since[tag][0] for tag in back}
        for tag in back:
            self.returned[tag] = [row, self.since.pop(tag)[1]]
        for tag in missing:
            self.since.setdefault(tag, [place, 0])[1] += 1
        if back := [tag for tag in back if tag in self.told]:
            yield {"event": "back", "start": place, "suspects": back, "since": began[back[0]]}
        lost = [t for t in missing if t not in self.told and self._is_long(t, row)]
        if lost:
            yield {"event": "lost", "start": self.since[lost[0]][0], "suspects": lost}
        self.told = [tag for tag in (*self.told, *lost) if tag not in back]

    def _is_long(self, tag: str, row: int) -> bool:
        rows, (came, before) = self.since[tag][1], self.returned.get(tag, (0, 0))
        sparse = row - rows - came < SILENT_ROWS
        return bool(rows >= max(SILENT_ROWS, 2 * before * sparse))
