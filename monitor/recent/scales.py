"""The recent past of a stream, at all time scales, in memory that does not grow with its rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from .blocks import WIDENING, Past, block_means, medians
from .judging import Judge, outside_at_once
from .usual import LASTING_BLOCKS, Usual

# The rows in a block of each time scale. The first shows a step within 32 rows, and the last a
# drift that takes ten thousand. Blocks of 4 rows gave a third more alerts on real plants.
BLOCK_ROWS = tuple(8 * WIDENING**scale for scale in range(4))
# The tags that are judged together. Wider plants are cut into groups of neighbouring columns, since
# the work and the memory grow with the square of a group.
_MOST_GROUP_TAGS = 128
# Standard deviations at which a block's mean is clipped, so that squares of it stay finite.
_FARTHEST_SDS = 1e6
# A change is a return if it brings a tag nearer to the history than this share of its own size.
_RETURN_SHARE = 0.4
# A tag whose recent past is this far from the history's mean has crept away, however wide the
# model's limits for it are. That is reported anew only after it has come halfway back.
_FAR_SDS = 5.0
# A tag's ordinary range, in standard deviations. A move outwards that ends beyond it is no return.
_RANGE_SDS = 2.5
# To name a fault at once, its rows are compared with those just before it, for a jump, and then
# with two earlier pasts. Each entry is the time scale whose bands apply, and how many rows before
# the fault the past begins and ends.
_ROWS_BEFORE = (0, 5, 0), (0, 160, 80), (1, 640, 320)
MOST_ROWS_BEFORE = _ROWS_BEFORE[-1][1]
# Another tag takes the blame if it has moved so many times as far. Less may be a joint move.
_FURTHER = 2.0


class Scaling(NamedTuple):
    """Each tag's mean and standard deviation in the history, and the least bias that matters.

    The `margin` widens that bias and the bands alike.
    """

    centre: Floats
    scale: Floats
    least: Floats
    margin: float = 1.0

    def scaled(self, readings: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = ((readings - self.centre) / self.scale).clip(-_FARTHEST_SDS, _FARTHEST_SDS)
        return np.where(np.isinf(readings), np.nan, scaled)


@dataclass(frozen=True, eq=False)
class Gauge:
    """Measures how far one tag is from a recent past that stays as it was.

    Attributes:
        tag: its place among all tags.
        first: the place of the first of the tags that it is compared with.
        levels: where each of those was, in standard deviations from the history's mean.
        weights: what turns their changes into residuals. None if the tag is measured alone.
        is_history: whether those levels are the history's means, and no recent past.
        aside: the tags that have a fault of their own, and so are not trusted.
    """

    tag: int
    first: int
    levels: Floats
    weights: Floats | None
    is_history: bool = False
    aside: tuple[int, ...] = ()

    def shifted(self, bias: float) -> Gauge:
        """Return the gauge with its own tag's level moved by so much."""
        own = np.arange(len(self.levels)) == self.tag - self.first
        return replace(self, levels=self.levels + bias * own)

    def errors(self, scaled: Floats) -> Floats:
        """Return the tag's bias in each row. Missing tags are not trusted."""
        changes = scaled[:, self.first : self.first + len(self.levels)] - self.levels
        own, missing = self.tag - self.first, ~np.isfinite(changes)
        if self.weights is None or not len(changes):
            return changes[:, own]
        doubted = missing.mean(axis=0) > 0.5
        doubted[
            [t - self.first for t in (self.tag, *self.aside) if 0 <= t - self.first < len(doubted)]
        ] = True
        # The biases of the doubted tags that leave their own residuals at 0. Only one is wanted.
        wanted = np.flatnonzero(doubted) == own
        mix = self.weights[:, doubted] @ np.linalg.solve(self.weights[doubted][:, doubted], wanted)
        is_known = ~(missing & ~doubted).any(axis=1) & ~missing[:, own]
        # Other tags that run wild must not have this one expected where it has never been.
        level, errors = self.levels[own], np.where(missing, 0, changes) @ mix
        lowest, highest = min(level, 0) - _RANGE_SDS, max(level, 0) + _RANGE_SDS
        expected = (changes[:, own] + level - errors).clip(lowest, highest)
        return np.where(is_known, changes[:, own] + level - expected, np.nan)


class Departure(NamedTuple):
    """A tag that has left the recent past.

    Attributes:
        row: the row in which that became known.
        first: roughly, the first row of the blocks that show it.
        past: roughly, the middle row of the past that they were compared with.
        block: the rows in a block.
        size: its bias, in standard deviations of the history.
        ratio: how far it is outside its band, in half widths.
        gauge: what measures it against that past from now on.
        is_alone: whether no other tag departs in the same blocks.
    """

    row: int
    first: int
    past: int
    block: int
    size: float
    ratio: float
    gauge: Gauge
    is_alone: bool = True


@dataclass(eq=False)
class RecentPast:
    """All that is remembered. Blocks have a column for each tag, and a last one for the row number.

    Attributes:
        waiting: the rows that do not yet fill a block, and `numbers` their numbers.
        pasts: the blocks of each scale.
        judges: for each scale, those of each group of tags.
        far: the tags that are far from the history.
    """

    waiting: Floats
    numbers: Ints
    pasts: list[Past]
    judges: list[list[Judge]]
    far: Bools

    @classmethod
    def starting_from(cls, usual: Sequence[Sequence[Usual]], tags: int) -> RecentPast:
        """Start with what a history showed. A model that lacks that learns it from the stream."""
        if not _fits(usual, tags):
            unknown = [Usual.unknown(group.stop - group.start) for group in _groups(tags)]
            usual = [unknown] * len(BLOCK_ROWS)
        judges = [list(map(Judge.starting_from, groups)) for groups in usual]
        pasts = [Past.empty(tags + 1) for _ in BLOCK_ROWS]
        return cls(np.empty((0, tags)), np.empty(0, np.int64), pasts, judges, np.zeros(tags, bool))

    @property
    def rows_lacking(self) -> int:
        """The rows that must come before anything new can be known."""
        return BLOCK_ROWS[0] - len(self.waiting)

    def push(self, readings: Floats, numbers: Ints, scaling: Scaling) -> list[Departure]:
        """Take in rows × tags with these row numbers. Return the departures, in order of row."""
        # Only the rows that fill the waiting block are joined to it, since the rest may be many.
        lacking, numbers = self.rows_lacking, np.append(self.numbers, numbers)
        parts = np.vstack([self.waiting, readings[:lacking]]), readings[lacking:]
        blocks, found = _first_blocks(parts, numbers, scaling), list[Departure]()
        last, left = parts[1] if len(blocks) else parts[0], len(numbers) % BLOCK_ROWS[0]
        self.waiting = last[len(last) - left :].copy()
        self.numbers = numbers[len(numbers) - left :].copy()
        ends = numbers[BLOCK_ROWS[0] - 1 :: BLOCK_ROWS[0]]
        for size, past, judges in zip(BLOCK_ROWS, self.pasts, self.judges, strict=True):
            if not len(blocks):
                break
            lacking = WIDENING - len(past.waiting)
            levels, wider = past.push(blocks)
            found += _departures(judges, blocks, levels, ends, size, scaling)
            if size == BLOCK_ROWS[0]:
                found += self._far_out(levels[:, :-1], ends, scaling.margin)
            blocks, ends = wider, ends[lacking - 1 :: WIDENING]
        return sorted(found, key=lambda each: (each.row, each.block, -each.ratio, each.gauge.tag))

    def _far_out(self, levels: Floats, ends: Ints, margin: float) -> Iterator[Departure]:
        """Yield a departure from the history wherever a tag's recent past comes to be far out."""
        sizes, self.far = np.abs(levels) / margin, self.far.copy()
        for tag in np.flatnonzero(self.far | (sizes > _FAR_SDS).any(axis=0)).tolist():
            plain = np.flatnonzero((sizes[:, tag] > _FAR_SDS) | (sizes[:, tag] < _FAR_SDS / 2))
            is_far = np.append(self.far[tag], sizes[plain, tag] > _FAR_SDS)
            self.far[tag], gauge = is_far[-1], Gauge(tag, tag, np.zeros(1), None, is_history=True)
            for block in plain[is_far[1:] & ~is_far[:-1]].tolist():
                row, size = int(ends[block]), float(levels[block, tag])
                ratio = float(sizes[block, tag]) / _FAR_SDS
                yield Departure(row, row, 0, BLOCK_ROWS[1], size, ratio, gauge)


def usual_changes(readings: Floats, scaling: Scaling) -> list[list[Usual]]:
    """Return what is usual in a history's rows × tags, for `RecentPast.starting_from`."""
    blocks, found = _first_blocks([readings], np.arange(len(readings)), scaling), []
    for _ in BLOCK_ROWS:
        levels, wider = Past.empty(blocks.shape[1]).push(blocks)
        changes = np.nan_to_num((blocks - levels)[WIDENING:])
        found.append([Usual.of_history(changes[:, group]) for group in _groups(readings.shape[1])])
        blocks = wider
    return found


def moved_tag(
    scaled: Floats, since: int, blamed: int, usual: Sequence[Sequence[Usual]], least: Floats
) -> tuple[int, float] | None:
    """Return the tag that left its band in the rows from `since` on, and its bias.

    This names a fault sooner than the blocks can. The answer is the tag that is `blamed` so far,
    or another that has moved much further and by more than its `least`. Otherwise it is None.
    The bands come from `usual`, which is what the history showed.
    """
    now, tags = block_means(scaled[since:], len(scaled) - since)[0], scaled.shape[1]
    for scale, first, stop in _ROWS_BEFORE if _fits(usual, tags) else ():
        if not len(before := scaled[max(0, since - first) : max(0, since - stop)]):
            break
        change = now - medians(before.T[None])[0]
        found = [
            (each.ratio, group.start + each.tag, each.size)
            for group, own in zip(_groups(tags), usual[scale], strict=True)
            for each in outside_at_once(change[group], own)
        ]
        if found:
            _, tag, bias = max(found)
            if tag == blamed or abs(change[tag]) > max(_FURTHER * abs(change[blamed]), least[tag]):
                return tag, bias
    return None


def _fits(usual: Sequence[Sequence[Usual]], tags: int) -> bool:
    sizes = [group.stop - group.start for group in _groups(tags)]
    return bool(usual) and [len(each.scatter) for each in usual[0]] == sizes


def _groups(tags: int) -> list[slice]:
    edges = np.linspace(0, tags, 1 - (-tags // _MOST_GROUP_TAGS)).astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def _first_blocks(parts: Sequence[Floats], numbers: Ints, scaling: Scaling) -> Floats:
    """Return the blocks of the first scale. Each part of the readings begins with a block."""
    means = scaling.scaled(np.vstack([block_means(part, BLOCK_ROWS[0]) for part in parts]))
    middles = block_means(numbers[:, None].astype(float), BLOCK_ROWS[0])
    return np.hstack([means, middles])


def _departures(
    judges: list[Judge], blocks: Floats, levels: Floats, ends: Ints, size: int, scaling: Scaling
) -> Iterator[Departure]:
    least, margin = scaling.least, scaling.margin
    skipped = int(np.isnan(levels[:, -1]).sum())  # a stream's first blocks have no past
    blocks, levels, ends = blocks[skipped:], levels[skipped:], ends[skipped:]
    for group, judge in zip(_groups(len(least)), judges, strict=True):
        outside = judge.push(blocks[:, group] - levels[:, group], least[group], margin)
        tags = Counter(each.block for each in outside)
        for block, tag, bias, ratio, weights, is_level in outside:
            row, places = int(ends[block]), np.array([levels[block, group], blocks[block, group]])
            if _is_return(np.nan_to_num(places), tag, bias, weights):
                continue
            gauge = Gauge(
                group.start + tag,
                group.start,
                levels[block, group].copy(),
                None if is_level else weights,
            )
            first = row + 1 - LASTING_BLOCKS * size
            yield Departure(
                row, first, int(levels[block, -1]), size, bias, ratio, gauge, tags[block] == 1
            )


def _is_return(places: Floats, tag: int, bias: float, weights: Floats) -> bool:
    """Return whether a move between these two places takes a tag back to the history.

    That may show in its level, or in its fit with the other tags.
    """
    if abs(places[1, tag]) > max(abs(places[0, tag]), _RANGE_SDS):
        return False
    before, now = np.abs(np.column_stack([places[:, tag], places @ weights[:, tag]]) / bias)
    return bool(((now < _RETURN_SHARE) & (before > 1 - _RETURN_SHARE)).any())
