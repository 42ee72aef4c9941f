"""Sharing the scoring thread fairly, so that one asset's backlog holds up no other.

Lines are scored a slice at a time. The next slice is always of the asset that has had the least
of the thread's time. An asset that rests between its rows starts level again, so such assets are
scored in the order in which their rows came, whatever each row costs.
"""

from __future__ import annotations

import heapq
import itertools
import time
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from .asset import Asset
from .pump import Delivery

_SLICE_SECONDS = 0.05  # long enough to score many rows at once, and too short for a person to feel
# The most rows in a slice. Rows can suddenly cost many times as much, as when an event begins.
_SLICE_ROWS = 256
_FEWEST_LINES = 16  # of a slice, and those of an asset's first. Fewer would cost hardly less
_CROWD = 100  # waiting deliveries, which take some tenths of a second to work off
# An asset that takes less than this share of the thread holds up no other, and never has to yield.
_HARMLESS_SHARE = 0.05


@dataclass
class _Share:
    """How many seconds an asset has `used` and when it was `served`, and its `lines` a slice."""

    used: float = 0.0
    served: float = 0.0
    lines: float = _FEWEST_LINES


class Turns:
    """The deliveries that wait to be scored."""

    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, Delivery]] = []
        self._shares = WeakKeyDictionary[Asset, _Share]()
        self._order = itertools.count()
        self._level = 0.0  # the seconds that each would have had, were the thread shared evenly

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, delivery: Delivery) -> None:
        share = self._shares.setdefault(delivery.asset, _Share())
        forgiven = _HARMLESS_SHARE * (time.monotonic() - share.served)
        share.used = max(share.used - forgiven, self._level)  # unused time is not saved up
        heapq.heappush(self._waiting, (share.used, next(self._order), delivery))

    def next(self) -> Delivery:
        """Take out the delivery whose turn it is."""
        used, _, delivery = heapq.heappop(self._waiting)
        self._level = max(self._level, used)
        return delivery

    def score_slice(self, delivery: Delivery) -> bool:
        """Return whether that was the last slice. If not, the delivery waits for its next turn."""
        asset, share = delivery.asset, self._shares[delivery.asset]
        lines = delivery.lines[delivery.taken :][: round(share.lines)]
        delivery.taken += len(lines)
        is_last, began, rows = delivery.taken == len(delivery.lines), time.thread_time(), asset.rows
        asset.take(lines, delivery.waited * is_last, len(self._waiting) > _CROWD)
        share.used += (seconds := time.thread_time() - began)
        share.served = time.monotonic()
        self._level += seconds / (1 + len(self._waiting))
        if not is_last:
            room = min(_SLICE_SECONDS / max(seconds, 1e-6), _SLICE_ROWS / max(asset.rows - rows, 1))
            share.lines = max(_FEWEST_LINES, len(lines) * min(2, room))
            self.add(delivery)
        return is_last

    def under_way(self) -> set[Asset]:
        """Return the assets that have scored lines which cannot be stored yet."""
        return {delivery.asset for *_, delivery in self._waiting if delivery.taken}
