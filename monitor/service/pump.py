"""A thread for each source, so that one that hangs or fails holds up no other."""

from __future__ import annotations

import hashlib
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from ..common.addresses import shown, without_secrets
from ..common.errors import PlantwatchError
from ..sources.contract import POLL
from ..sources.feed import Feed
from .asset import Asset
from .resting import Rest

# Seconds before a source that failed is opened again: soon, but without filling the log.
RETRY_SECONDS = 5
# Seconds between looks at readings that wait for the rest of their row.
TICK_SECONDS = 1.0


@dataclass(eq=False)
class Delivery:
    """Lines on their way to the store. Once it is `settled`, they are there unless `refused`.

    Attributes:
        taken: how many of the lines have been scored.
    """

    asset: Asset
    lines: list[bytes]
    waited: float
    position: Any
    taken: int = 0
    settled: threading.Event = field(default_factory=threading.Event)
    refused: str = ""


class Pump(threading.Thread):
    """Reads no further, and tells its source nothing, until the last lines are in the store.

    Args:
        rest: is taken when the source has nothing more.
    """

    def __init__(
        self,
        asset: Asset,
        site: str,
        deliver: Callable[[Delivery], None],
        rest: Rest,
    ) -> None:
        super().__init__(daemon=True)
        self.asset, self._site, self._deliver, self._rest = asset, site, deliver, rest
        self.stopping = threading.Event()
        self._source: Feed | None = None

    @property
    def trouble(self) -> str:
        """Why no rows can come now, if that is known."""
        source = self._source
        return self.asset.failure or (source.trouble if source else "")

    def run(self) -> None:
        asset = self.asset
        while not self.stopping.is_set():
            try:
                with closing(self._open()) as self._source:
                    if self._pump(self._source):
                        asset.failure = "The source has ended."
                        return
            except Exception as error:
                said = str(error) if isinstance(error, PlantwatchError | OSError) else repr(error)
                text = without_secrets(said, asset.settings.origin.address)
                if text != asset.failure and not self.stopping.is_set():
                    asset.report(f"{text} Trying again.")
                asset.failure = text
            self._source = None
            self.stopping.wait(RETRY_SECONDS)

    def _open(self) -> Feed:
        asset, origin = self.asset, self.asset.settings.origin
        identity = ascii([self._site, asset.name, shown(origin.address)]).encode()
        session = hashlib.sha256(identity).hexdigest()[:12]
        return origin.open(asset.watch.intake, asset.report, asset.position, session, True)

    def _pump(self, source: Feed) -> bool:
        """Return whether the source has ended."""
        asset, fed = self.asset, time.monotonic()
        while not self.stopping.is_set():
            began = time.monotonic()
            if (lines := source.read(rests=False)) is None:
                return True
            if lines or (asset.watch.intake.waits and time.monotonic() - fed >= TICK_SECONDS):
                self._deliver(delivery := Delivery(asset, lines, source.waited(), source.position))
                delivery.settled.wait()
                if delivery.refused:
                    raise PlantwatchError(delivery.refused)
                source.done()
                fed = time.monotonic()
            else:
                asset.failure = ""
            if not lines or source.is_idle:
                self._rest.take(self.stopping, 0 if lines else began + POLL - time.monotonic())
        return False
