"""Judging the changes of one time scale, and learning from them what is usual."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from .usual import LASTING_BLOCKS, Usual, lasting

# Tags that may be blamed in one block. Where more change at once, it is the process that has moved.
_MOST_SUSPECTS = 3
# Rounds in which missing changes are estimated from the others. More are needed only for twins.
_FILLING_ROUNDS = 3


class Outside(NamedTuple):
    """A tag that is blamed for a lasting change beyond the bands.

    Attributes:
        block: the last of the blocks, by its place among those that were judged.
        tag: its column.
        size: the bias in it that explains the change best.
        ratio: how far its own views were outside, in half widths.
        weights: what turned changes into residuals.
        is_level: whether its residual stayed usual, so that only its change shows it.
    """

    block: int
    tag: int
    size: float
    ratio: float
    weights: Floats
    is_level: bool = False


@dataclass(eq=False)
class Judge:
    """The bands of some tags at one time scale. They hold for a period, and then learn from it.

    Attributes:
        latest: the changes of the last blocks, which the next ones must agree with.
        blocks: how many the present period has had.
        scatter: what those blocks will add to `Usual.scatter`.
        peaks: the line that they will add to `Usual.peaks`.
    """

    usual: Usual
    latest: Floats
    blocks: int
    scatter: Floats
    peaks: Floats

    @classmethod
    def starting_from(cls, usual: Usual) -> Judge:
        tags = len(usual.scatter)
        latest = np.zeros((LASTING_BLOCKS - 1, tags))
        return cls(usual, latest, 0, np.zeros((tags, tags)), np.zeros(2 * tags))

    def push(self, changes: Floats, least: Floats, margin: float = 1) -> list[Outside]:
        """Judge the next blocks × tags. A bias below a tag's `least` is too small to matter.

        That and the bands are widened by the `margin`.
        """
        joined, first, found = np.vstack([self.latest, changes]), 0, list[Outside]()
        self.latest = joined[len(changes) :].copy()
        while first < len(changes):
            stop = min(len(changes), first + self.usual.period - self.blocks)
            judged = self._judged(joined[first : stop + LASTING_BLOCKS - 1], least, margin)
            found += [each._replace(block=first + each.block) for each in judged]
            self.blocks, first = self.blocks + stop - first, stop
            if self.blocks == self.usual.period:
                self.usual = self.usual.after_period(self.scatter, self.peaks)
                self.blocks, self.scatter, self.peaks = 0, 0 * self.scatter, 0 * self.peaks
        return found

    def _judged(self, changes: Floats, least: Floats, margin: float) -> list[Outside]:
        usual, tags = self.usual, len(least)
        bands = margin * np.maximum(usual.bands, np.append(least, least))
        views = _views(changes, usual.weights)
        held = lasting(views)
        sizes, views, found = np.abs(held), views[LASTING_BLOCKS - 1 :], list[Outside]()
        peaks = sizes.max(axis=0)
        if usual.is_known and (peaks > bands).any():
            outside = np.flatnonzero((sizes > bands).any(axis=1))
            left = held[outside] / bands
            for each in _blame(left, usual.weights, bands):
                own = [each.tag, tags + each.tag]
                left[each.block, own] = held[outside[each.block], own] / bands[own]
                if each.ratio > 1 and abs(each.size) > margin * least[each.tag]:
                    block = int(outside[each.block])
                    is_level = sizes[block, own[1]] < bands[own[1]] / 2
                    found.append(each._replace(block=block, is_level=bool(is_level)))
            # A fault in one tag is no reason to widen the bands of the tags that it leaks into.
            sizes[outside] = np.minimum(sizes[outside], np.abs(left) * bands)
            # Nor may one large upset make them much wider. A lasting unrest does, step by step.
            peaks = np.minimum(sizes.max(axis=0), bands)
        # Blocks outside the bands weigh less, so that a fault does not become a relation.
        tamed = views[:, :tags].copy()
        if (far := (np.abs(views) > bands).any(axis=1)).any():
            tamed[far] /= np.square((np.abs(views[far]) / bands).max(axis=1))[:, None]
        self.scatter, self.peaks = self.scatter + tamed.T @ tamed, np.maximum(self.peaks, peaks)
        return found


def outside_at_once(change: Floats, usual: Usual) -> list[Outside]:
    """Return the tag to blame for a single change, which need not have lasted; or none."""
    if not usual.is_known:
        return []
    bands = usual.bands + 1e-9
    found = _blame(_views(change[None], usual.weights) / bands, usual.weights, bands)
    return [each for each in found[:1] if each.ratio > 1]


def _views(changes: Floats, weights: Floats) -> Floats:
    """Return the changes and their residuals. Both are 0 for a tag that is missing."""
    if not (missing := np.isnan(changes)).any():
        return np.hstack([changes, changes @ weights])
    filled = np.where(missing, 0, changes)
    for _ in range(_FILLING_ROUNDS):
        filled -= missing * (filled @ weights) / np.maximum(1, missing @ np.abs(weights))
    return np.where(np.hstack([missing, missing]), 0, np.hstack([filled, filled @ weights]))


def _blame(departures: Floats, weights: Floats, bands: Floats) -> list[Outside]:
    """Return the tags whose biases explain blocks × views, which are in half widths.

    The best is taken first, and its effect is taken off the `departures`, in place.
    """
    tags, blocks = len(weights), np.arange(len(departures))
    effects = np.hstack([np.eye(tags), weights]) / bands
    norms, at_first = np.square(effects).sum(axis=1), np.abs(departures)
    taken, found = np.zeros((len(blocks), tags), dtype=bool), list[Outside]()
    for _ in range(_MOST_SUSPECTS):
        if not len(blocks := blocks[np.abs(departures[blocks]).max(axis=1) > 1]):
            break
        fits = departures[blocks] @ effects.T
        best = np.where(taken[blocks], -1, np.square(fits) / norms).argmax(axis=1)
        sizes = fits[np.arange(len(blocks)), best] / norms[best]
        own = blocks[:, None], np.column_stack([best, tags + best])
        ratios = np.minimum(at_first[own], np.abs(departures[own])).max(axis=1)
        lines = zip(blocks.tolist(), best.tolist(), sizes.tolist(), ratios.tolist(), strict=True)
        found += [Outside(*line, weights) for line in lines]
        departures[blocks] -= sizes[:, None] * effects[best]
        taken[blocks, best] = True
    return found
