"""The charts of a diagnosis that span the whole batch."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.runs import runs
from ..common.wording import listing
from ..contract.charts import Panel
from ..contract.hooks import Charts
from ..diagnosis.events import Event
from ..diagnosis.verdict import ranked
from ..events.diagnosis import Diagnosis
from ..events.digest import Digest
from . import style
from .suspects import event_chart as event_chart  # earlier releases offered it here
from .timeline import Timeline, labels

# The tags in the contribution map: about a screen's height of strips.
MOST_MAPPED = 30
# The buckets to which a series is thinned. A line gets more than a chart has pixels across, for
# zooming. A map has a cell per bucket and tag, so it gets fewer.
_LINE_BUCKETS = 2500
_MAP_BUCKETS = 1000
# The gravest events that are shaded, and numbered. More would slow the browser and hide the line.
_MOST_BANDS = 100
_MOST_NUMBERED = 25
# The share of the time axis that an event's number takes. Numbers closer than this would overlap.
_LABEL_SHARE = 0.025
# The ends of a map's log colour scale, in multiples of the normal level. A lower faint end would
# show ordinary noise, and a higher dark end would make modest faults pale.
_FAINTEST = 0.3
_DARKEST = 100.0
# A line with at most this many points gets markers, so that a lone row can be seen.
_MOST_MARKED = 30
# Times the limit at which the overview's axis ends. Higher peaks are marked at its edge, or one
# wild reading would press a modest fault flat against the limit.
_HIGHEST_RATIO = 100
# The share of a chart's height that the strip of freezes takes along its foot.
_FREEZE_STRIP = 0.035


def overview_chart(diagnosis: Diagnosis | Digest) -> go.Figure:
    """Draw the ratio over time, with the alarm limit at 1 and the events marked.

    The line leaves frozen readings out. A grey line gives the ratio with them, and a grey strip
    marks when they froze.

    Args:
        diagnosis: what ``diagnose`` returned.

    Returns:
        A Plotly figure.

    Examples:
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> diagnosis = pw.detector_class("pca")().fit(history).diagnose(batch)
        >>> overview_chart(diagnosis).layout.yaxis.title.text
        '× the limit'
    """
    scores, rest = diagnosis.scores, diagnosis.ratio_without_freezes()
    chart = _limit_chart(diagnosis, rest, 1.0, None, "× the limit", 300, _HIGHEST_RATIO)
    floor, ceiling = 10 ** np.array(chart.layout.yaxis.range)
    x, y = np.array(chart.data[0].x), chart.data[0].y
    if len(over := [first + y[first:stop].argmax() for first, stop in runs(y > ceiling)]):
        marker = {"symbol": "triangle-up", "size": 9, "color": style.BLUE}
        peaks = {"x": x[over], "y": np.full(len(over), ceiling / 1.15), "customdata": y[over]}
        hover = {"hovertemplate": "peak %{customdata:,.0f}<extra></extra>"}
        chart.add_scatter(mode="markers", marker=marker, name="off the scale", **peaks, **hover)
    if any(event.is_freeze for event in diagnosis.events):
        places, whole = Timeline(scores.index, _LINE_BUCKETS).line(scores.ratio)
        chart.add_scatter(
            x=places,
            y=whole.clip(floor, 1e38).astype(np.float32),
            mode="lines",
            line={"color": style.PALE, "width": 1},
            zorder=-1,
            name="with the frozen readings",
            hovertemplate="%{y:.3g} with the frozen readings<extra></extra>",
        )
    return chart.update_layout(annotations=[*chart.layout.annotations, *_numbers(diagnosis)])


def control_chart(diagnosis: Diagnosis | Digest, statistic: str) -> go.Figure:
    """Draw one statistic over time, with its warning level and alarm limit.

    Args:
        diagnosis: what ``diagnose`` returned.
        statistic: its name, as in ``diagnosis.scores.statistics``.

    Returns:
        A Plotly figure.

    Examples:
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> diagnosis = pw.detector_class("pca")().fit(history).diagnose(batch)
        >>> [note.text for note in control_chart(diagnosis, "spe").layout.annotations]
        ['alarm', 'warning']
    """
    scores = diagnosis.scores
    if statistic not in scores.statistics:
        raise PlantwatchError(
            f"No statistic is named {statistic}. Choose {listing(scores.limits)}."
        )
    limit, warning = scores.limits[statistic], scores.warning_limits[statistic]
    return _limit_chart(diagnosis, scores.statistics[statistic], limit, warning, statistic, 175)


def contribution_map(diagnosis: Diagnosis | Digest, most: int = MOST_MAPPED) -> go.Figure:
    """Draw a strip over time for each tag, darker where the tag is more to blame.

    Args:
        diagnosis: what ``diagnose`` returned.
        most: how many tags to show, from the most blamed on.

    Returns:
        A Plotly figure.

    Examples:
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> diagnosis = pw.detector_class("pca")().fit(history).diagnose(batch)
        >>> len(contribution_map(diagnosis, most=5).data[0].y)
        5
    """
    scores, tags = diagnosis.scores, diagnosis.scores.batch.detector.tags_
    blame = diagnosis.relative_blame()
    edges, peaks = Timeline(scores.index, _MAP_BUCKETS).peaks(blame)
    depth = np.log10(peaks.clip(_FAINTEST, _DARKEST))
    leaders = [event.suspects[0] for event in diagnosis.events if not event.is_freeze]
    # Each event's leading suspect comes first. Blame below the normal level only breaks ties.
    rank = np.nansum(depth.clip(0), axis=0) + 1e-3 * np.nansum(depth, axis=0)
    rank += 1e9 * np.isin(tags.modelled, leaders)
    shown = np.argsort(-rank, kind="stable")[:most]
    return _blame_map(diagnosis, [tags.modelled[tag] for tag in shown], edges, depth[:, shown])


def panel_chart(diagnosis: Diagnosis | Digest, panel: Panel) -> go.Figure:
    """Return a detector's own indicators by time, darker where one is further beyond normal."""
    scores = diagnosis.scores
    columns = {label: scores.indicators[name] for label, name in panel.strips.items()}
    text = all(values.dtype.kind == "O" for values in columns.values())
    ratios = [10.0 * (values == label) if text else values for label, values in columns.items()]
    edges, peaks = Timeline(scores.index, _MAP_BUCKETS).peaks(np.column_stack(ratios))
    chart = _blame_map(diagnosis, list(columns), edges, np.log10(peaks.clip(_FAINTEST, _DARKEST)))
    return chart.update_traces(showscale=not text)


def _blame_map(
    diagnosis: Diagnosis | Digest, names: list[str], edges: list[Any], depth: Floats
) -> go.Figure:
    heat = {
        "x": edges,
        "z": depth.T.astype(np.float32),
        "zmin": np.log10(_FAINTEST),
        "zmax": np.log10(_DARKEST),
        "colorscale": style.BLAME,
        "hovertemplate": "%{y}<br>%{x}<extra></extra>",
    }
    ticks = {"tickvals": [np.log10(_FAINTEST), 1, 2], "ticktext": ["normal", "high", "extreme"]}
    heat, side = style.strips(heat, names, ticks, _label_width(diagnosis))
    layout = _shared_layout(diagnosis)
    return style.figure([heat], 90 + 20 * len(names), yaxis=side, hovermode="closest", **layout)


def _limit_chart(
    diagnosis: Diagnosis | Digest,
    values: Floats,
    limit: float,
    warning: float | None,
    name: str,
    height: int,
    highest: float = np.inf,
) -> go.Figure:
    x, y = Timeline(diagnosis.scores.index, _LINE_BUCKETS).line(values)
    seen = y[y > 0]
    low = min(np.quantile(seen, 0.02) if len(seen) else limit, limit / 2) / 1.2
    # Where most rows are above the `highest`, the axis must still show them.
    high = min(seen.max(), max(highest, 10 * np.median(seen))) if len(seen) else 0
    ends = np.log10([max(low, limit / 100), 1.3 * max(high, 1.5 * limit)])
    line = {
        "x": x,
        "y": y.clip(10 ** ends[0], 1e38).astype(np.float32),
        "mode": "lines" if len(y) > _MOST_MARKED else "lines+markers",
        "line": {"color": style.BLUE, "width": 1.1},
        "name": style.label(name),
        "hovertemplate": "%{y:.3g}<extra></extra>",
    }
    shapes = _event_marks(diagnosis.events)
    notes = []
    levels = [
        (limit, "alarm", style.VERMILION, "dash", "bottom" if warning else "middle"),
        (warning, "warning", style.AMBER, "dot", "top"),
    ]
    for level, text, colour, dash, anchor in levels:
        if level:
            across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
            shapes.append({**across, "line": {"color": colour, "width": 1.4, "dash": dash}})
            place = {"x": 1, "xref": "paper", "xanchor": "left", "y": np.log10(level)}
            font = {"color": colour, "size": 11}
            notes.append(
                {**place, "yanchor": anchor, "text": text, "font": font, "showarrow": False}
            )
    ticks = style.log_ticks(*ends)
    side = style.value_axis(
        type="log", range=ends, title=style.label(name), fixedrange=True, **ticks
    )
    layout = _shared_layout(diagnosis)
    return style.figure([line], height, yaxis=side, shapes=shapes, annotations=notes, **layout)


def _shared_layout(diagnosis: Diagnosis | Digest) -> dict[str, Any]:
    """Return the time axis and margins that the charts of the whole batch share."""
    index = diagnosis.scores.index
    whole = {"range": labels(np.array([index.min(), index.max()]))} if np.ptp(index) else {}
    left = max(style.LEFT, 20 + 7 * _label_width(diagnosis))
    return {
        "xaxis": style.time_axis(index.dtype.kind == "M", **whole),
        "margin": {"l": left, "r": 70, "t": 22, "b": 40, "autoexpand": False},
    }


def _label_width(diagnosis: Diagnosis | Digest) -> int:
    detector = diagnosis.scores.batch.detector
    strips = (label for panel in Charts.of(detector).panels() for label in panel.strips)
    return int(np.clip(max(map(len, (*detector.tags_.modelled, *strips))), 12, 30))


def _event_marks(events: list[Event]) -> list[dict[str, Any]]:
    """Return a shaded band for each event. Freezes, which can last for days, get only a strip."""
    grey = {"y1": _FREEZE_STRIP, "fillcolor": style.MUTED, "line": {"color": style.MUTED}}
    marks = []
    for freezes, look in ((False, {}), (True, grey)):
        chosen = [event for _, event in ranked(events) if event.is_freeze == freezes][:_MOST_BANDS]
        joined: list[list[Event]] = []  # the first and last of events that run into each other
        for event in sorted(chosen, key=lambda each: each.span.start):
            if joined and event.span.start <= joined[-1][1].span.stop:
                joined[-1][1] = max(joined[-1][1], event, key=lambda each: each.span.stop)
            else:
                joined.append([event, event])
        marks += [_band(first.start, last.end) | look for first, last in joined]
    return marks


def _numbers(diagnosis: Diagnosis | Digest) -> list[dict[str, Any]]:
    """Return the numbers above the shaded events. Of two that would overlap, the graver stays."""
    index, numbers = diagnosis.scores.index, []
    taken: list[float] = []
    where = {"y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False}
    for number, event in ranked(diagnosis.events)[:_MOST_NUMBERED]:
        start = np.array([event.start]).clip(index.min())
        place = float((start[0] - index.min()) / np.ptp(index)) if np.ptp(index) else 0.0
        if not event.is_freeze and all(abs(place - other) > _LABEL_SHARE for other in taken):
            taken.append(place)
            numbers.append({"x": labels(start)[0], "text": f"<b>{number}</b>", **where})
    return numbers


def _band(start: Any, end: Any) -> dict[str, Any]:
    return style.band(*labels(np.array([start, end])))
