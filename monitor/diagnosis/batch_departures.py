"""Which tags of a batch left the band of the good ones: which way, when, and whether together."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..common.runs import runs
from ..common.wording import listing
from .shapes import Shape

BAND_SDS = 3  # the half width of the band of good batches, as is customary
# Good batches leave the band briefly too. A departure lasts so many samples, or goes twice as far.
_LEAST_SAMPLES = 3
# A tag may dip back into the band for this share of the batch, and still make one departure.
_PAUSE_SHARE = 0.04
# Tags depart together if their stretches share this much of the time that the two span, and begin
# and end within so many samples of each other, or within this share of the leading one's length.
_LEAST_OVERLAP = 1 / 3
_MOST_APART = 4
_MOST_APART_SHARE = 0.15
_LEAST_TURNS = 3  # from one side of the band to the other, that make a tag swing
# The departures that are told: a few, and none with under this share of the largest one's weight.
_MOST_TOLD = 4
_LEAST_WEIGHT_SHARE = 0.05


class Departure(NamedTuple):
    """Tags that were on one `side` of the band, 1 or −1, from the sample `first` up to `stop`.

    The side is 0 if they swung from one to the other.

    Attributes:
        moved: whether their readings went that way, and it was not just the band that left them.
        weight: grows with their number, their time outside and the logarithm of their distance.
        ragged: whether some of them were outside for only a part of those samples.
    """

    tags: list[str]
    side: int
    first: int
    stop: int
    moved: bool
    weight: float
    ragged: bool = False

    def sentence(self, samples: int) -> str:
        """Return it in words, for a batch of so many samples. Those are counted from 1."""
        is_one, side = len(self.tags) == 1, "above" if self.side > 0 else "below"
        verb = ("rose" if self.side > 0 else "fell") if self.moved else "was" if is_one else "were"
        when = f"{'within' if self.ragged else 'at'} samples {self.first + 1:,} to {self.stop:,}"
        if self.stop - self.first == 1:
            when = f"at sample {self.stop:,}"
        elif self.stop == samples:
            when = f"from sample {self.first + 1:,} on" if self.first else "throughout"
        if not self.side:
            return f"{listing(self.tags)} swung above and below the good batches {when}."
        together = " together" * (self.moved and not is_one)
        return f"{listing(self.tags)} {verb}{together} {side} the good batches {when}."


def departures(tags: Sequence[str], readings: Floats, sds: Floats, alarm: int) -> list[Departure]:
    """Return a batch's main departures and that at its first `alarm`, in order of time.

    `sds` is samples × tags: how many standard deviations the `readings` are from the good batches.
    """
    single = [
        found
        for tag, own, distances in zip(tags, readings.T, sds.T, strict=True)
        for found in _with_swings(
            [each for side in (1, -1) for each in _of_tag(tag, side, side * own, side * distances)]
        )
    ]
    groups: list[list[Departure]] = []
    for each in sorted(single, key=lambda each: -each.weight):
        if group := next((own for own in groups if _goes_with(each, own[0])), None):
            group.append(each)
        else:
            groups.append([each])
    joined = sorted(map(_joined, groups), key=lambda each: -each.weight)
    told = [e for e in joined[:_MOST_TOLD] if e.weight >= _LEAST_WEIGHT_SHARE * joined[0].weight]
    at_alarm = [each for each in joined if each.first <= alarm < each.stop][:1]
    told += [each for each in at_alarm if each not in told]
    return sorted(told, key=lambda each: each.first)


def _of_tag(tag: str, side: int, readings: Floats, sds: Floats) -> list[Departure]:
    """The `readings` and `sds` are turned so that the `side` in question is up."""
    found, seen = [], np.flatnonzero(np.isfinite(sds))
    readings, sds = readings[seen], sds[seen]
    for first, stop in runs(sds > BAND_SDS, int(_PAUSE_SHARE * len(sds))):
        beyond = sds[first:stop][sds[first:stop] > BAND_SDS]
        if len(beyond) >= _LEAST_SAMPLES or beyond.max() > 2 * BAND_SDS:
            moved = first > 0 and readings[first] > readings[first - 1]
            weight = float(np.log(beyond / (BAND_SDS - 1)).sum())
            rows = int(seen[first]), int(seen[stop - 1]) + 1
            found.append(Departure([tag], side, *rows, bool(moved), weight))
    return found


def _with_swings(own: list[Departure]) -> list[Departure]:
    """Return one tag's departures, with those that alternate in quick succession as one."""
    chains: list[list[Departure]] = []
    for each in sorted(own, key=lambda each: each.first):
        if chains and each.first - max(e.stop for e in chains[-1]) <= _MOST_APART:
            chains[-1].append(each)
        else:
            chains.append([each])
    found = []
    for chain in chains:
        swings = sum(a.side != b.side for a, b in pairwise(chain)) >= _LEAST_TURNS
        found += [_joined(chain)._replace(side=0)] if swings else chain
    return found


def _goes_with(one: Departure, other: Departure) -> bool:
    shared = min(one.stop, other.stop) - max(one.first, other.first)
    spanned = max(one.stop, other.stop) - min(one.first, other.first)
    apart = max(abs(one.first - other.first), abs(one.stop - other.stop))
    is_near = apart <= max(_MOST_APART, _MOST_APART_SHARE * (other.stop - other.first))
    return one.side == other.side and is_near and shared >= _LEAST_OVERLAP * spanned


def _joined(group: list[Departure]) -> Departure:
    return Departure(
        list(dict.fromkeys(each.tags[0] for each in group)),
        group[0].side,
        min(each.first for each in group),
        max(each.stop for each in group),
        all(each.moved for each in group),
        sum(each.weight for each in group),
        len({(each.first, each.stop) for each in group}) > 1,
    )


def as_departure(shape: Shape, errors: Floats, first: int) -> Shape:
    """Return a step in place of ``noise``, if a tag left the band on one side and came back.

    A batch stays in alarm after that, so over all of its event the tag would seem to swing.
    """
    during = errors[first:]
    parts = [slice(*run) for side in (1, -1) for run in runs(side * during > BAND_SDS, 1)]
    if shape.name != "noise" or not parts:
        return shape
    main = max(parts, key=lambda part: np.abs(during[part]).sum())
    if np.abs(during[main]).sum() < sum(np.abs(during[part]).sum() for part in parts) / 3:
        return shape
    rows = slice(first + main.start, first + main.stop)
    return Shape("step", float(errors[rows].mean()), rows.start, rows.stop, rows)
