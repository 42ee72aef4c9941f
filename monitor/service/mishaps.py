"""What an asset's rows show besides its events: gaps, and batches that ended early."""

from __future__ import annotations

import math

import numpy as np

from ..common.wording import count, duration
from ..events.notices import LiveEvent, json_place
from .site_time import SiteTime
from .storage.rows import RESULT, Rows
from .storage.store import Record

EARLY_END = "early end"  # the kind of such an event


def gaps_in_words(before: Record, rows: Rows, least_seconds: float, times: SiteTime) -> str:
    """Return a sentence on the gaps in rows that follow the result `before`, or none."""
    if not rows.layout.timed:
        return ""
    index = np.append(
        np.array([before["time"]] if before.get("time") else [], "M8[us]"), rows.index
    )
    seconds = np.diff(index) / np.timedelta64(1, "s")
    if not (gaps := int(np.count_nonzero(seconds > least_seconds))):
        return ""
    longest = int(seconds.argmax())
    start, end = (times.words(json_place(t), rows.layout.zone) for t in index[longest:][:2])
    text = f"No rows for {duration(round(seconds[longest]))}, between {start} and {end}."
    return f"{text} It is the longest of {gaps:,} gaps." if gaps > 1 else text


def early_ends(before: Record, rows: Rows) -> list[LiveEvent]:
    """Return an event at the last row of each batch that these rows show to have ended early."""
    if "after_early_end" not in rows.layout.results:
        return []
    if not len(starts := np.flatnonzero(rows.column(f"{RESULT}after_early_end") == 1).tolist()):
        return []
    results, found = [before, *rows.results()], []
    for start in (each for each in starts if results[each].get("batch_row")):
        last, row = results[start], rows.first + start - 1
        place, name = last.get("time", last.get("row", row)), f"batch {last['batch']}"
        finding = (
            f"Batch {last['batch']} ended early, after {count(int(last['batch_row']), 'row')}."
        )
        own: Record = {"finding": finding, "guard": EARLY_END, "kind": EARLY_END}
        found.append(LiveEvent(row, row + 1, place, place, math.nan, [name], **own))
    return found
