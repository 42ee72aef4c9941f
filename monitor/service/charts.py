"""Small charts as the coordinates of an SVG, so that the pages need no library to draw them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..common.wording import moment, quantity
from ..detector import Detector
from .asset import Asset
from .looking_back import Scene, diagnosed
from .store import Record, Store
from .stored_rows import stored_table

WIDTH, HEIGHT = 1000, 100
_LIVE_ROWS = 300  # about a point for each pixel of a phone
_SETTLING_ROWS = 100  # scored before those, since expected values rest on earlier rows


class Chart(NamedTuple):
    """`lines` are paths by their CSS class, and `shades` the start and the width of each event."""

    title: str
    about: str
    latest: str
    lines: dict[str, str]
    shades: list[tuple[float, float]]
    bounds: tuple[str, str]
    period: tuple[str, str]


def live_charts(
    store: Store, asset: Asset, tags: Sequence[str], events: list[Record]
) -> list[Chart]:
    """Return the ratio as it was scored, and each tag against what the model in use expects."""
    detector, stop = asset.detector, asset.rows
    first = stop - _LIVE_ROWS - _SETTLING_ROWS
    table, numbers, ratios = stored_table(store, asset.name, first, stop, detector.tags_.names)
    if not len(table):
        return []
    expected, shown = diagnosed(asset, table, detector).expected, slice(-_LIVE_ROWS, None)
    numbers, places = numbers[shown], table.index[shown]
    spans = [
        slice(*np.searchsorted(numbers, [e["first"], stop if e["state"] == "open" else e["stop"]]))
        for e in events
        if e["state"] != "withdrawn"
    ]
    return [
        _ratio_chart(ratios[shown], places, spans),
        *(
            _tag_chart(detector, tag, table[tag][shown], expected[tag][shown], places, spans)
            for tag in tags
        ),
    ]


def event_charts(scene: Scene) -> list[Chart]:
    """Return the ratio and the suspects, in and around an event."""
    if scene.event is None:
        return []
    (trace, places), scores = scene.diagnosis.traced(scene.event), scene.diagnosis.scores
    span, detector = scene.event.span, scores.batch.detector
    spans = [slice(span.start - trace.rows.start, span.stop - trace.rows.start)]
    columns = zip(scene.event.suspects, trace.measured.T, trace.expected.T, strict=False)
    charts = [_tag_chart(detector, *each, places, spans) for each in columns]  # type: ignore[arg-type]
    return [*charts, _ratio_chart(scores.ratio[trace.rows], places, spans)]


def _ratio_chart(ratios: Floats, places: np.ndarray, spans: list[slice]) -> Chart:
    series = {"limit": np.ones(len(ratios)), "ratio": ratios}
    return _chart(
        "How unusual", "in alarm above 1", _words(ratios[-1], "", 2), series, places, spans
    )


def _tag_chart(
    detector: Detector,
    tag: str,
    measured: Floats,
    expected: Floats,
    places: np.ndarray,
    spans: list[slice],
) -> Chart:
    unit, about = detector.tags_.units.get(tag, ""), detector.tags_.descriptions.get(tag, "")
    latest = f"{_words(measured[-1], unit)}, expected {_words(expected[-1], '')}"
    return _chart(tag, about, latest, {"expected": expected, "measured": measured}, places, spans)


def _chart(
    title: str,
    about: str,
    latest: str,
    series: dict[str, Floats],
    places: np.ndarray,
    spans: list[slice],
) -> Chart:
    values = np.concatenate(list(series.values())).clip(-1e150, 1e150)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    low = 0.0 if "ratio" in series else low
    row = WIDTH / max(1, len(places) - 1)
    lines = {
        name: _path(HEIGHT * (0.96 - 0.92 * (each.clip(low, high) - low) / (high - low or 1)), row)
        for name, each in series.items()
    }
    shades = [(round(row * (s.start - 0.5), 1), round(row * (s.stop - s.start), 1)) for s in spans]
    bounds, period = (_words(low, ""), _words(high, "")), (moment(places[0]), moment(places[-1]))
    return Chart(title, about, latest, lines, [each for each in shades if each[1]], bounds, period)


def _path(heights: Floats, row: float) -> str:
    """Return a line that is broken where readings are missing. A lone reading shows as a dot."""
    points, is_joined = [], False
    for number, height in enumerate(heights.tolist()):
        if is_known := height == height:
            point = f"{number * row:.1f} {height:.1f}"
            points.append(f"L{point}" if is_joined else f"M{point}h0")
        is_joined = is_known
    return "".join(points)


def _words(value: float, unit: str, digits: int = 4) -> str:
    return quantity(value, unit, digits=digits) if np.isfinite(value) else "none"
