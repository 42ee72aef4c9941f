"""What falls due with time: silences, shelves, the handover, and the retention."""

from __future__ import annotations

import threading
import time
from contextlib import suppress

from ..common.wording import duration
from . import attending, events, handover
from .engine import Engine
from .pump import Pump
from .storage import old_rows
from .storage.store import Store, StoreError
from .upkeep.looking_back import KEPT_ROWS

_TICK_SECONDS = 1.0
_CLEARING_SECONDS = 60.0  # between looks for what is past its retention
_DELETED_AT_ONCE = 200  # blocks, in one transaction, so that new rows never wait long
# The rows around an event's start and its end stay for as long as it can be taught.
_OLD_BLOCKS = """
SELECT rowid FROM blocks WHERE at < ?1 AND NOT EXISTS (
    SELECT 1 FROM events WHERE asset = blocks.asset AND state IN ('open', 'closed') AND verdict = ''
    AND (abs(blocks.first - first) < ?2 OR abs(blocks.first - stop) < ?2))
LIMIT ?3"""


class Chores(threading.Thread):
    def __init__(self, engine: Engine) -> None:
        super().__init__(daemon=True)
        self._engine, self._cleared = engine, 0.0

    def run(self) -> None:
        engine, has_more = self._engine, True
        while not engine.stopping.wait(_TICK_SECONDS / 20 if has_more else _TICK_SECONDS):
            has_more = False
            with suppress(StoreError):  # the engine tells of that, and all is due again soon
                for pump in engine.pumps.values():
                    self._tell_of_silence(pump)
                if engine.store.read("SELECT 1 FROM cases WHERE shelved_until <= ?", time.time()):
                    with engine.store.transaction() as store:
                        attending.end_shelves(store, engine.outbox)
                handover.send_if_due(engine)
                has_more = old_rows.move_some(engine.store) or self._clear()

    def _tell_of_silence(self, pump: Pump) -> None:
        """Tell, once, that an asset has fallen silent or is back."""
        asset, now, heard = pump.asset, time.time(), pump.asset.heard or 0
        quiet = now - max(heard, asset.started)
        if asset.told_silent and now - heard < asset.silent_seconds:
            kind, subject, text = "back", "data again", "Rows come again."
        elif not asset.told_silent and (quiet := now - asset.silent_since) > asset.silent_seconds:
            kind, subject = "silent", "no data"
            text = f"No row has come for {duration(quiet)}. {pump.trouble}".strip()
        else:
            return
        with self._engine.store.transaction() as store:
            store.run(
                "UPDATE assets SET told_silent = ? WHERE name = ?", kind == "silent", asset.name
            )
            store.apply(self._engine.outbox.posted(kind, asset.name, subject, text))
            events.note(store, asset.name, kind, text)
        asset.told_silent = kind == "silent"
        asset.report(text)

    def _clear(self) -> bool:
        """Return whether more may be left to delete."""
        retention = self._engine.site.retention
        if time.monotonic() - self._cleared < min(_CLEARING_SECONDS, retention):
            return False
        if not (has_more := forget_before(self._engine.store, time.time() - retention)):
            self._cleared = time.monotonic()
        return has_more


def forget_before(store: Store, at: float) -> bool:
    """Delete some of what is older. Return whether more may be left.

    Models stay, and so do open events, events that taught a model, and closed or shelved cases.
    """
    if old := [each["rowid"] for each in store.read(_OLD_BLOCKS, at, KEPT_ROWS, _DELETED_AT_ONCE)]:
        store.write(("DELETE FROM blocks WHERE rowid = ?", (each,)) for each in old)
        return True
    lone = "NOT EXISTS (SELECT 1 FROM events WHERE case_id = cases.id)"
    no_case = "NOT EXISTS (SELECT 1 FROM cases WHERE id = case_id)"
    statements = (
        "DELETE FROM events WHERE at < ? AND state != 'open' AND verdict = ''",
        f"DELETE FROM cases WHERE at < ? AND outcome = '' AND shelved_until IS NULL AND {lone}",
        f"DELETE FROM alerts WHERE at < ? AND {no_case}",
        f"DELETE FROM actions WHERE at < ? AND {no_case}",
        "DELETE FROM outbox WHERE at < ?",
    )
    store.write((each, (at,)) for each in statements)
    return False
