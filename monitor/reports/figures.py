"""The charts of a diagnosis."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.wording import listing
from ..contract.hooks import Panel
from ..diagnosis.digest import Digest
from ..diagnosis.events import Event
from ..diagnosis.findings import Diagnosis
from ..diagnosis.verdict import gravest
from . import style
from .timeline import Timeline, labels

# The tags in the contribution map: about a screen's height of strips.
MOST_MAPPED = 30
# The suspects drawn for an event. Later ones seldom hold much of the blame.
MOST_TRACED = 3
# The buckets to which a series is thinned. A line gets more than a chart has pixels across, for
# zooming. A map has a cell per bucket and tag, and a page has many event charts, so they get fewer.
_LINE_BUCKETS = 2500
_MAP_BUCKETS = 1000
_EVENT_BUCKETS = 160
# The gravest events that are shaded, and numbered. More would slow the browser and hide the line.
_MOST_BANDS = 100
_MOST_NUMBERED = 25
# The share of the time axis that an event's number takes. Numbers closer than this would overlap.
_LABEL_SHARE = 0.015
# The ends of a map's log colour scale, in multiples of the normal level. A lower faint end would
# show ordinary noise, and a higher dark end would make modest faults pale.
_FAINTEST = 0.3
_DARKEST = 100.0
# A line with at most this many points gets markers, so that a lone row can be seen.
_MOST_MARKED = 30


def overview_chart(diagnosis: Diagnosis | Digest) -> go.Figure:
    """Draw the ratio over time, with the alarm limit at 1 and the events marked.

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
    chart = _limit_chart(diagnosis, diagnosis.scores.ratio, 1.0, None, "× the limit", 270)
    index = diagnosis.scores.index
    last = -np.inf
    for number, event in gravest(diagnosis.events, _MOST_NUMBERED):
        start = np.array([event.start])
        place = float((start[0] - index.min()) / np.ptp(index)) if np.ptp(index) else 0.0
        if abs(place - last) > _LABEL_SHARE:
            last, where = place, {"y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False}
            chart.add_annotation(x=labels(start)[0], text=f"<b>{number}</b>", **where)
    return chart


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
    leaders = [event.suspects[0] for event in diagnosis.events if event.shape != "frozen"]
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


def event_chart(diagnosis: Diagnosis | Digest, event: Event, most: int = MOST_TRACED) -> go.Figure:
    """Draw the measured and the expected values of an event's leading suspects.

    Args:
        diagnosis: what ``diagnose`` returned.
        event: one of its events.
        most: how many suspects to show.

    Returns:
        A Plotly figure.

    Examples:
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> diagnosis = pw.detector_class("pca")().fit(history).diagnose(batch)
        >>> [line.name for line in event_chart(diagnosis, diagnosis.events[0], most=1).data]
        ['measured', 'expected']
    """
    values, index = diagnosis.traced(event)
    timeline = Timeline(index, _EVENT_BUCKETS)
    suspects = event.details[: min(most, values.measured.shape[1])]
    traces, axes, titles = [], {}, []
    lines = [
        ("measured", values.measured, {"color": style.VERMILION, "width": 1.6}),
        ("expected", values.expected, {"color": style.BLUE, "width": 1.6, "dash": "dot"}),
    ]
    for row, suspect in enumerate(suspects):
        axis = f"y{row + 1}"
        for name, series, line in lines:
            x, y = timeline.line(series[:, row])
            own = {"name": name, "legendgroup": name, "showlegend": not row, "yaxis": axis}
            traces.append({"x": x, "y": y, "mode": "lines", "line": line, **own})
        top, unit = 1 - row / len(suspects), style.label(suspect.unit, 20)
        domain = [max(0, top - 1 / len(suspects)), top - 0.17 / len(suspects)]
        axes[f"yaxis{row + 1}"] = style.value_axis(domain=domain, title=unit, hoverformat=".5g")
        place = {"x": 0, "y": domain[1], "xref": "paper", "yref": "paper", "showarrow": False}
        text = f"<b>{style.label(suspect.tag, 80)}</b>"
        titles.append({**place, "text": text, "xanchor": "left", "yanchor": "bottom"})
    return style.figure(
        traces,
        60 + 150 * len(suspects),
        xaxis=style.time_axis(index.dtype.kind == "M", anchor=f"y{len(suspects)}"),
        shapes=[_band(event.start, min(event.end, index.max()))],
        annotations=titles,
        showlegend=True,
        legend={"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        margin={"l": 70, "r": 20, "t": 28, "b": 40},
        **axes,
    )


def _limit_chart(
    diagnosis: Diagnosis | Digest,
    values: Floats,
    limit: float,
    warning: float | None,
    name: str,
    height: int,
) -> go.Figure:
    x, y = Timeline(diagnosis.scores.index, _LINE_BUCKETS).line(values)
    seen = y[y > 0]
    low = min(np.quantile(seen, 0.02) if len(seen) else limit, limit / 2) / 1.2
    ends = np.log10([max(low, limit / 100), 1.3 * max(seen.max(initial=0), 1.5 * limit)])
    line = {
        "x": x,
        "y": y.clip(10 ** ends[0], 1e38).astype(np.float32),
        "mode": "lines" if len(y) > _MOST_MARKED else "lines+markers",
        "line": {"color": style.BLUE, "width": 1.1},
        "name": style.label(name),
        "hovertemplate": "%{y:.3g}<extra></extra>",
    }
    marked: list[list[Event]] = []  # the first and last of events that run into each other
    for _, event in gravest(diagnosis.events, _MOST_BANDS):
        if marked and event.span.start <= marked[-1][1].span.stop:
            marked[-1][1] = max(marked[-1][1], event, key=lambda each: each.span.stop)
        else:
            marked.append([event, event])
    shapes = [_band(first.start, last.end) for first, last in marked]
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
    strips = (label for panel in detector.panels() for label in panel.strips)
    return int(np.clip(max(map(len, (*detector.tags_.modelled, *strips))), 12, 30))


def _band(start: Any, end: Any) -> dict[str, Any]:
    return style.band(*labels(np.array([start, end])))
