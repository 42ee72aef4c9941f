"""An event's stored rows, judged again, as a lesson and its preview need them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...common.arrays import Ints
from ...detector import Detector
from ...diagnosis.events import Event
from ...events.diagnosis import Diagnosis
from ...events.reach import lead_rows
from ...events.tracks import event_at
from ...tables.table import Table
from ..site import AssetSettings
from ..storage.blocks import read_rows
from ..storage.rows import as_table
from ..storage.store import Readable, Reader, Record

# The rows at either end of an event that a lesson looks at, and that outlive the retention for it.
# A fault's signature needs a quarter of them, and a new way of running gains little from more.
KEPT_ROWS = 2500
_ROWS_AFTER = 60  # in which an event that has ended is seen to end


class Scene(NamedTuple):
    """An event's rows, which are the `span` of a `table`, and what a model finds there, if any.

    `numbers` are those that the table's rows have among the asset's.
    """

    table: Table
    numbers: Ints
    span: slice
    diagnosis: Diagnosis
    event: Event | None


def first_kept(store: Readable, event: Record, stop: int) -> int | None:
    """Return the first of an event's rows that is still kept, if any before `stop` is."""
    query = "SELECT min(first) AS first FROM blocks WHERE asset = ? AND first < ? AND stop > ?"
    first = store.read(query, event["asset"], stop, event["first"])[0]["first"]
    return None if first is None else max(first, event["first"])


def stop_of(event: Record, rows: int) -> int:
    """Return the row after an event's last. An open one lasts to the latest of the asset's."""
    return rows if event["state"] == "open" else int(event["stop"])


def scene_of(
    store: Reader, settings: AssetSettings, event: Record, rows: int, detector: Detector
) -> Scene | None:
    """Return the earliest of an event's rows that are kept, if any are. The asset has `rows`."""
    if (first := first_kept(store, event, stop := stop_of(event, rows))) is None:
        return None
    stop = min(stop, first + KEPT_ROWS)
    around = first - lead_rows(detector), min(rows, stop + _ROWS_AFTER)
    table, numbers = as_table(list(read_rows(store, settings.name, *around)))
    begin, end = np.searchsorted(numbers, [first, stop]).tolist()
    if begin == end:
        return None
    scores = detector.score(table, allow_missing_tags=True, mute=settings.mute)
    diagnosis = Diagnosis(scores, rule=settings.rule)
    found = event_at(diagnosis.events, slice(begin, end), event["lane"])
    return Scene(table, numbers, slice(begin, end), diagnosis, found)
