"""Letting idle sources rest, and waking them a few at a time.

A thread that waits for Python's interpreter wakes every 5 ms to ask for it. If a thousand sources
came due during one stall, their asking could take both cores, and the service would not recover.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable

# Seconds that an idle source rests for each asset of the site. Looks at idle sources then take the
# same small share of a core however many there are, and a thousand get one every 1.5 s.
_PAUSE_PER_ASSET = 0.0015
_FEW_ASSETS = 50  # whose sources cannot crowd each other, and wake by themselves
# So many are woken after each sleep of so many seconds: three times as fast as they come due.
_WOKEN_AT_ONCE, _TICK_SECONDS = 20, 0.01


class Rest(threading.Thread):
    """`assets` gives the site's number of them."""

    def __init__(self, assets: Callable[[], int], stopping: threading.Event) -> None:
        super().__init__(daemon=True)
        self._assets, self._stopping = assets, stopping
        self._resting = deque[tuple[float, threading.Event]]()

    def take(self, stopping: threading.Event, least: float = 0.0) -> None:
        """Rest for at `least` so many seconds, unless the source is `stopping`."""
        pause = max(least, _PAUSE_PER_ASSET * self._assets())
        if self._assets() <= _FEW_ASSETS:
            stopping.wait(pause)
            return
        self._resting.append((time.monotonic() + pause, woken := threading.Event()))
        if not (stopping.is_set() or self._stopping.is_set()):
            woken.wait()

    def run(self) -> None:
        while not self._stopping.wait(_TICK_SECONDS if self._resting else 10 * _TICK_SECONDS):
            for _ in range(_WOKEN_AT_ONCE):
                if self._resting and self._resting[0][0] <= time.monotonic():
                    self._resting.popleft()[1].set()
        while self._resting:
            self._resting.popleft()[1].set()
