"""A quick look at an event that goes on: which tags are off in its latest rows, and how far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats

HIGH, LOW, FROZEN = "high", "low", "frozen"
# Errors whose mean is below this share of their size swing both ways, and so have both sides.
_ONE_SIDED_SHARE = 0.5


class Sighting(NamedTuple):
    """A tag that is off.

    Attributes:
        side: `HIGH`, `LOW` or `FROZEN`.
        size: how far, in standard deviations of the history.
        swings: whether it is off to the other side too.
        has_moved: whether that is measured from its recent past, and not from its expected value.
    """

    tag: str
    side: str
    size: float = 0.0
    swings: bool = False
    has_moved: bool = False

    @property
    def key(self) -> str:
        """What is the same whenever this tag is off to this side."""
        return f"{self.side} {self.tag}"

    def opposite(self) -> Sighting:
        return self._replace(side=LOW if self.side == HIGH else HIGH)


def sighted(tag: str, errors: Floats) -> list[Sighting]:
    """Return what a tag's errors show, which are in standard deviations of the history."""
    errors = errors[np.isfinite(errors)]
    mean, size = (errors.mean(), np.sqrt(np.mean(errors**2))) if len(errors) else (0.0, 0.0)
    swings = bool(abs(mean) < _ONE_SIDED_SHARE * size)
    first = Sighting(tag, LOW if mean < 0 else HIGH, float(size), swings)
    return [first, first.opposite()] if swings else [first]
