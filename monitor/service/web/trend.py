"""Any tags over any kept period, as they were stored, on the site's clock."""

from __future__ import annotations

import csv
import io
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints
from ...tables.formulas import escape
from .. import events
from ..site_time import Place, SiteTime
from ..storage.blocks import layout_of, read_rows, summary_of
from ..storage.rows import BAND, EXPECTED, RATIO
from ..storage.store import Reader, Record
from ..watches.watch import Series

POINTS = 1000  # of a period with many rows: about one for each pixel of a chart
# Beyond so many rows, blocks are drawn from their summaries. Unpacking these takes half a second.
_MOST_UNPACKED_ROWS = 100_000
_GAP_STEPS = 2.5  # usual time steps from which a line is broken: two rows or more are missing
_ZONE_MARGIN = 26 * 3600 * 10**6  # µs by which a block's times may differ from the site's
# A value is wild if it lies so many times their range beyond all but this share of the values.
_WILD_RANGES, _WILD_SHARE = 3, 0.01
_WILD_BAND_SHARE = 0.25  # the same for a band, which one wild reading can throw for many rows
_STEP_IF_UNKNOWN = 60.0  # seconds, as most historians keep
_MOST_EVENTS = 500  # that are shaded


class Pace(NamedTuple):
    """The usual seconds from one of an asset's rows to the next, and a `span` that shows them."""

    step: float
    span: float


def pace_of(store: Reader, asset: str, rows: int) -> Pace:
    """Return the pace of an asset's latest `rows`, which need not be that of its model."""
    (last,) = store.read("SELECT max(first) AS first FROM blocks WHERE asset = ?", asset)
    found = read_rows(store, asset, (last["first"] or 0) - rows, 2**62, columns=())
    places = np.concatenate([np.empty(0), *(each.places for each in found)])[-rows:]
    steps = np.diff(np.unique(places)) / 1e6
    step = float(np.median(steps)) if len(steps) else _STEP_IF_UNKNOWN
    # A young asset gets room for more rows, and a long outage must not squeeze the rest.
    return Pace(step, float(np.clip(steps.sum(), rows * step / 20, rows * step * 2)))


class _Points(NamedTuple):
    """Rows, or runs of them, in the order in which they came.

    Attributes:
        values: the least, the mean and the most, each as points × columns.
    """

    start: Ints
    end: Ints
    rows: Ints
    values: Floats


@dataclass(frozen=True)
class Trend:
    """The `series` of an asset from `start` to `end`, which are µs on the site's clock, or rows.

    Attributes:
        zone: that of the asset's times, for the rows whose own was not recorded.
    """

    store: Reader
    asset: str
    zone: str
    times: SiteTime
    series: Mapping[str, Series]
    timed: bool
    start: int | None
    end: int | None

    def as_json(self) -> Record:
        points = self.points()
        breaks, rows = _breaks(points, self._span(points)), int(points.rows.sum())
        if is_coarse := len(points.start) > 2 * POINTS:
            points, breaks = _gathered(points, breaks, self._span(points))
        is_coarse |= len(points.start) < rows
        places = points.start + (points.end - points.start) // 2
        gaps = np.flatnonzero(breaks)

        def line(values: Floats) -> list[float | None]:
            cells = np.insert(values, gaps, np.nan).tolist()
            return [cell if math.isfinite(cell) else None for cell in cells]

        found: dict[str, Record] = {}
        for number, (name, own) in enumerate(self.series.items()):
            (least, mean, most), expected, band = (
                points.values[..., 3 * number + n] for n in (1, 2, 3)
            )
            low, high = (
                _trimmed(each, True, 12) for each in (expected[0] - band[1], expected[2] + band[1])
            )
            lines = {"measured": mean, "expected": expected[1], "low": low, "high": high}
            lines |= {"least": least, "most": most} if is_coarse else {}
            about = {"unit": own.unit, "description": own.description, "sampled": own.is_sampled}
            found[name] = about | {"range": _usual_range(least, most, low, high)}
            found[name] |= {key: line(_trimmed(each, is_coarse)) for key, each in lines.items()}
        middles = (points.end[gaps - 1] + points.start[gaps]) // 2
        ends = (points.start.min(), points.end.max()) if rows else (None, None)
        start, end = (
            own if own is not None else other
            for own, other in zip((self.start, self.end), ends, strict=True)
        )
        return {
            "asset": self.asset,
            "zone": self.times.name if self.timed else None,
            "from": self._place(start),
            "to": self._place(end),
            "rows": rows,
            "summarised": is_coarse,
            "times": self._places(np.insert(places, gaps, middles)),
            "ratio": line(_trimmed(points.values[2, :, 0], is_coarse)),
            "tags": found,
            "events": self._events(),
        }

    def as_csv(self) -> Iterator[str]:
        """Yield every row of the period, however long it is."""
        kinds = "", "_expected", "_low", "_high"
        names = [name + kind for name in self.series for kind in kinds]
        yield _as_lines([["time" if self.timed else "row", "ratio", *map(escape, names)]])
        for places, values in self._rows(self._blocks):
            measured, expected, band = (values[:, first::3] for first in (1, 2, 3))
            edges = (_trimmed(each, True, digits=12) for each in (expected - band, expected + band))
            cells = np.stack([measured, expected, *edges], axis=2).reshape(len(places), -1)
            numbers = np.column_stack([values[:, 0], cells]).tolist()
            yield _as_lines(
                [place, *("" if math.isnan(cell) else cell for cell in row)]
                for place, row in zip(self._places(places), numbers, strict=True)
            )

    def latest_place(self) -> int:
        """Return where the asset's latest row lies."""
        query = "SELECT end, layout FROM blocks WHERE asset = ? ORDER BY first DESC LIMIT 1"
        for block in self.store.read(query, self.asset):
            zone = layout_of(self.store, block["layout"]).zone
            return int(self._on_the_wall(np.array([block["end"]]), zone)[0])
        return self.times.ticks(self.times.local(time.time())) * self.timed

    @property
    def _columns(self) -> list[str]:
        own = ((each.column, EXPECTED + name, BAND + name) for name, each in self.series.items())
        return [RATIO, *(column for three in own for column in three)]

    @cached_property
    def _blocks(self) -> list[Record]:
        """The blocks that have rows in the period, with their `start` and `end` as it counts."""
        margin = _ZONE_MARGIN * self.timed
        low = -(2**62) if self.start is None else self.start - margin
        high = 2**62 if self.end is None else self.end + margin
        columns = "rowid, first, stop, start, end, layout"
        query = f"SELECT {columns} FROM blocks WHERE asset = ? AND end >= ? AND start <= ?"
        found = self.store.read(f"{query} ORDER BY first", self.asset, low, high)
        for number in {each["layout"] for each in found}:
            layout, own = layout_of(self.store, number), [b for b in found if b["layout"] == number]
            ticks = np.array([[each["start"], each["end"]] for each in own])
            ticks = self._on_the_wall(ticks.ravel(), layout.zone).reshape(-1, 2)
            is_inside = self._is_inside(ticks.min(axis=1), ticks.max(axis=1))
            for each, (start, end), inside in zip(own, ticks.tolist(), is_inside, strict=True):
                each.update(start=start, end=end, is_wanted=inside and layout.timed == self.timed)
        return [each for each in found if each["is_wanted"]]

    def points(self) -> _Points:
        blocks, parts = self._blocks, list[_Points]()
        if sum(each["stop"] - each["first"] for each in blocks) > _MOST_UNPACKED_ROWS:
            parts, blocks = self._summaries(blocks)
        for places, values in self._rows(blocks):
            parts.append(_Points(places, places, np.ones_like(places), np.array([values] * 3)))
        none = np.zeros(0, np.int64)
        parts.append(_Points(none, none, none, np.zeros((3, 0, len(self._columns)))))
        start, end, rows, each = zip(*parts, strict=True)
        return _Points(np.hstack(start), np.hstack(end), np.hstack(rows), np.hstack(each))

    def _summaries(self, blocks: list[Record]) -> tuple[list[_Points], list[Record]]:
        """Return a point for each sealed block, and the loose ones at the end."""
        query = "SELECT rowid, summary FROM blocks WHERE asset = ? AND first >= ? AND first < ?"
        found = self.store.read(query, self.asset, blocks[0]["first"], blocks[-1]["stop"])
        summaries, columns = {each["rowid"]: each["summary"] for each in found}, self._columns
        sealed = [
            b | {"summary": summaries[b["rowid"]]} for b in blocks if summaries.get(b["rowid"])
        ]
        if not sealed:
            return [], blocks
        values = np.stack([summary_of(self.store, each, columns) for each in sealed], axis=1)
        start, end, first, stop = (
            np.array([b[key] for b in sealed]) for key in ("start", "end", "first", "stop")
        )
        loose = [each for each in blocks if each["first"] >= stop[-1]]
        return [_Points(start, end, stop - first, values.astype(float))], loose

    def _rows(self, blocks: list[Record]) -> Iterator[tuple[Ints, Floats]]:
        """Yield the places and the values of those rows of the blocks that are in the period."""
        ranges, columns = list[list[int]](), self._columns
        for each in blocks:
            if ranges and ranges[-1][1] == each["first"]:
                ranges[-1][1] = each["stop"]
            else:
                ranges.append([each["first"], each["stop"]])
        for first, stop in ranges:
            for rows in read_rows(self.store, self.asset, first, stop, columns):
                places = self._on_the_wall(rows.places, rows.layout.zone)
                if (inside := self._is_inside(places, places)).any():
                    yield places[inside], np.column_stack([*map(rows.column, columns)])[inside]

    def _events(self) -> list[Record]:
        if not (blocks := self._blocks):
            return []
        where = "asset = ? AND state != 'withdrawn' AND first < ? AND (stop > ? OR state = 'open')"
        rows = blocks[-1]["stop"], blocks[0]["first"]
        found = events.find(self.store, where, self.asset, *rows, most=_MOST_EVENTS)[::-1]
        return [
            {key: each[key] for key in ("id", "case", "state", "suspects")}
            | {
                key: self.times.place(each[key], self._zone(each["zone"]))
                for key in ("start", "end")
            }
            for each in found
            if isinstance(each["start"], str) == self.timed
        ]

    def _zone(self, recorded: str | None) -> str:
        return self.zone if recorded is None else recorded

    def _on_the_wall(self, ticks: Ints, zone: str | None) -> Ints:
        return self.times.on_the_wall(ticks, self._zone(zone)) if self.timed else ticks

    def _is_inside(self, start: Ints, end: Ints) -> np.ndarray:
        inside = np.ones(len(start), dtype=bool)
        inside &= True if self.start is None else end >= self.start
        return inside & (True if self.end is None else start <= self.end)

    def _span(self, points: _Points) -> int:
        return int(points.end.max() - points.start.min()) if len(points.start) else 0

    def _place(self, ticks: int | None) -> Place | None:
        return None if ticks is None else self._places(np.array([ticks]))[0]

    def _places(self, ticks: Ints) -> list[Any]:
        if not self.timed:
            return ticks.tolist()
        return [each.isoformat() for each in ticks.astype("M8[us]").tolist()]


def _breaks(points: _Points, span: int) -> np.ndarray:
    """Return which points do not follow on from the one before: after a gap, or back in time."""
    if len(points.start) < 2:
        return np.zeros(len(points.start), dtype=bool)
    steps = points.start[1:] - points.end[:-1]
    # A gap that is narrower than a pixel would only make a line ragged.
    longest = max(_GAP_STEPS * np.median(steps), span / POINTS * (len(steps) > 2 * POINTS))
    return np.append(False, (steps > longest) | (steps < 0))


def _gathered(points: _Points, breaks: np.ndarray, span: int) -> tuple[_Points, np.ndarray]:
    """Return a point for each of `POINTS` equal parts of the period. None spans a break."""
    parts = (points.start - points.start.min()) // (span // POINTS + 1)
    firsts = np.flatnonzero(breaks | (np.diff(parts, prepend=-1) != 0))
    least, mean, most = points.values
    weights = np.isfinite(mean) * points.rows[:, None]
    with np.errstate(all="ignore"):
        sums = np.add.reduceat(np.where(weights > 0, mean, 0) * weights, firsts)
        mean = sums / np.add.reduceat(weights, firsts)
    values = np.array([np.fmin.reduceat(least, firsts), mean, np.fmax.reduceat(most, firsts)])
    end, rows = np.maximum.reduceat(points.end, firsts), np.add.reduceat(points.rows, firsts)
    return _Points(points.start[firsts], end, rows, values), breaks[firsts]


def _usual_range(least: Floats, most: Floats, low: Floats, high: Floats) -> list[float] | None:
    """Return the range of the readings and their band, without wild values that flatten it."""
    shares = _WILD_SHARE, _WILD_SHARE, _WILD_BAND_SHARE, _WILD_BAND_SHARE
    known, cores = list[Floats](), list[float]()
    for values, share in zip((least, most, low, high), shares, strict=True):
        if len(own := np.sort(values[np.isfinite(values)])):
            cut = math.ceil(share * len(own)) * (len(own) > 4)
            known.append(own)
            cores += [float(own[cut]), float(own[-1 - cut])]
    if not known:
        return None
    values, room = np.concatenate(known), _WILD_RANGES * (max(cores) - min(cores)) or math.inf
    usual = values[(values >= min(cores) - room) & (values <= max(cores) + room)]
    return [float(usual.min()), float(usual.max())]


def _trimmed(values: Floats, is_rounded: bool, digits: int = 8) -> Floats:
    """Return sums and means without the digits that only arithmetic has added."""
    if not is_rounded:
        return values
    with np.errstate(all="ignore"):
        scale = 10.0 ** (digits - np.ceil(np.log10(np.abs(values))))
        trimmed = np.rint(values * scale) / scale
    return np.where(np.isfinite(trimmed), trimmed, values)


def _as_lines(rows: Any) -> str:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()
