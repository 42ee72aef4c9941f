"""Tags that were constant in training, and move. They are not modelled, so they give no event."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..common.messages import Message
from ..common.wording import listing, moment, quantity
from ..contract.tags import Tags
from ..scoring.scores import Scores

_DIGITS = 6  # of a reading. A constant may move in its last digits only


def moved_in_words(tags: Tags, readings: Mapping[str, float]) -> str:
    """Return what these constant tags read now, and what they read in training."""

    def both(tag: str) -> str:
        now, was = (
            quantity(each[tag], tags.units.get(tag, ""), digits=_DIGITS)
            for each in (readings, tags.constants)
        )
        return f"{tag} reads {now}, and was constant at {was} in training"

    return f"{listing(map(both, readings), 3)}." if readings else ""


@dataclass
class MovedConstants:
    """What a watch remembers of them.

    Attributes:
        latest: the last reading of each one that differs from its constant now.
        told: those that have been reported. One that flickers is reported only once.
    """

    latest: dict[str, float] = field(default_factory=dict)
    told: list[str] = field(default_factory=list)

    def push(self, scores: Scores) -> list[Message]:
        """Take in the next rows. Return a warning on each tag that moves for the first time."""
        tags, moved, said = scores.batch.detector.tags_, scores.moved, []
        for tag in dict.fromkeys([*self.latest, *moved]):
            readings = scores.batch.values[:, tags.names.index(tag)]
            if not len(read := np.flatnonzero(np.isfinite(readings))):
                continue
            self.latest.pop(tag, None)
            if tag in moved and moved[tag][read[-1]]:
                self.latest[tag] = float(readings[read[-1]])
            if tag in moved and tag not in self.told:
                self.told.append(tag)
                first = moved[tag].argmax()
                place = moment(scores.index[first], scores.batch.table.zone_name)
                text = f"At {place}, {moved_in_words(tags, {tag: readings[first]})}"
                said.append(Message("constant_moved", text, tags=[tag]))
        return said
