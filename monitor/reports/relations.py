"""The charts of an exploration that are not over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..common.wording import duration
from ..maths.sampling import evenly
from ..studies.exploration import Exploration
from ..studies.exploration.sections import period_text
from ..studies.exploration.shifts import Residuals
from ..studies.exploration.study import STOPPED, UPSET
from ..tables.stretches import sampling
from . import style
from .timeline import labels

_MODE_COLOURS = [
    colour for colour, _ in style.SERIES if colour not in (style.VERMILION, style.MUTED)
]
# The most that a chart shows before its marks cover each other.
_MOST_POINTS = 3000  # rows among the scores
_MOST_NAMED = 14  # tag names among the loadings
_MOST_BARS = 30  # components
_MOST_DISTRIBUTIONS = 60  # shifts of each kind
_MOST_MARKED = 3  # periods in the spectrum
# The width and height that a tag's name takes among the loadings, in the units of the axes.
_NAME_SIZE = (0.35, 0.09)
_MARGIN = {"l": 64, "r": 16, "t": 30, "b": 48}
# Round periods for the spectrum's axis, from a second to a year.
_TICK_SECONDS = (1, 10, 60, 600, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400, 365 * 86400)


def legend(found: Exploration) -> list[tuple[int, str, str]]:
    """Return the label, name and colour of each kind of row that there is."""
    kinds = [
        (
            m.number,
            f"{'Mode' if m.settled else 'Cluster'} {m.number}",
            _MODE_COLOURS[(m.number - 1) % len(_MODE_COLOURS)],
        )
        for m in found.modes
    ]
    kinds += [(UPSET, "Upset", style.VERMILION), (STOPPED, "Stopped", style.MUTED)]
    return [
        kind for kind in (*kinds, (0, "No mode", style.PALE)) if (found.labels == kind[0]).any()
    ]


def spread_out(found: Exploration, most: int) -> list[int]:
    """Return at most so many tags, from all groups, with related ones side by side."""
    order = found.structure.order
    return [order[place] for place in evenly(len(order), most)]


def correlation_map(found: Exploration, most: int) -> go.Figure:
    own = spread_out(found, most)
    heat = {
        "z": found.structure.correlations[np.ix_(own, own)].astype(np.float32),
        "zmin": -1,
        "zmax": 1,
        "xgap": 1,
        "colorscale": style.SIGNED,
        "hovertemplate": "%{y}<br>%{x}<br>%{z:+.2f}<extra></extra>",
    }
    heat, side = style.strips(heat, [found.structure.tags[tag] for tag in own], {}, 14)
    return style.figure(
        [{**heat, "x": heat["y"]}],
        140 + (22 if len(own) <= 30 else 13) * len(own),
        xaxis={**side, "autorange": True, "tickangle": -90, "showgrid": False},
        yaxis={**side, "showgrid": False},
        margin={"l": style.LEFT, "r": 70, "t": 10, "b": 100},
        hovermode="closest",
    )


def variance_chart(found: Exploration) -> go.Figure:
    shares = 100 * found.structure.explained[:_MOST_BARS]
    x = np.arange(1, len(shares) + 1)
    return style.figure(
        [
            {"type": "bar", "x": x, "y": shares, "name": "each", "marker": {"color": style.BLUE}},
            {"x": x, "y": shares.cumsum(), "name": "together", "line": {"color": style.INK}},
        ],
        240,
        xaxis={"title": "Component", "dtick": 1},
        yaxis=style.value_axis(title="% of the variance", range=[0, 104], hoverformat=".1f"),
        margin=_MARGIN,
        showlegend=True,
        legend=style.LEGEND,
    )


def _component_plane(found: Exploration, traces: list[dict[str, Any]], **axes: Any) -> go.Figure:
    shares = np.append(found.structure.explained, 0)
    x, y = (
        style.value_axis(title=f"Component {k + 1}, {100 * shares[k]:.0f} %", zeroline=True, **axes)
        for k in (0, 1)
    )
    layout = {"margin": _MARGIN, "hovermode": "closest", "legend": style.LEGEND}
    x["zerolinecolor"] = y["zerolinecolor"] = style.PALE
    return style.figure(traces, 440, xaxis=x, yaxis=y, showlegend=len(traces) > 1, **layout)


def score_chart(found: Exploration) -> go.Figure:
    shown, traces = evenly(len(found.sampled), _MOST_POINTS), []
    for label, name, colour in (each for each in legend(found) if each[0] != STOPPED):
        own = shown[found.labels[shown] == label]
        x, y = found.structure.scores[own].T.astype(np.float32)
        symbol = "x" if label < 0 else "circle"
        traces.append(
            {
                "x": x,
                "y": y,
                "name": name,
                "mode": "markers",
                "hoverinfo": "text+name",
                "text": list(map(str, labels(found.table.index[found.sampled[own]]))),
                "marker": {"color": colour, "size": 4, "opacity": 0.6, "symbol": symbol},
            }
        )
    return _component_plane(found, traces)


def loading_chart(found: Exploration) -> go.Figure:
    """Name the strongest tags, as far as their names do not cover each other."""
    loadings, tags = found.structure.loadings, found.structure.tags
    named: list[int] = []
    for tag in np.argsort(-np.hypot(*loadings.T)).tolist():
        crowded = (np.abs(loadings[named] - loadings[tag]) < _NAME_SIZE).all(axis=1).any()
        if not crowded and len(named) < _MOST_NAMED:
            named.append(tag)
    points = {
        "x": loadings[:, 0],
        "y": loadings[:, 1],
        "mode": "markers+text",
        "hoverinfo": "text",
        "text": [
            name if n in named else "" for n, name in enumerate(style.distinct_labels(tags, 14))
        ],
        "hovertext": [style.label(name) for name in tags],
        "textposition": "top center",
        "textfont": {"size": 11},
        "marker": {"color": style.BLUE, "size": 7},
    }
    circle = {"type": "circle", "x0": -1, "y0": -1, "x1": 1, "y1": 1, "line": {"color": style.GRID}}
    return _component_plane(found, [points], range=[-1.2, 1.2]).update_layout(
        shapes=[{**circle, "layer": "below"}]
    )


def spectrum_chart(found: Exploration) -> go.Figure:
    periods, shares, cycles = found.spectrum
    step, ends = sampling(found.table)[0], np.log10([periods.min(), periods.max()])
    ticks = style.log_ticks(*ends)
    if (
        step
        and len(spans := [s for s in _TICK_SECONDS if ends[0] <= np.log10(s / step) <= ends[1]]) > 1
    ):
        ticks = {"tickvals": [s / step for s in spans], "ticktext": list(map(duration, spans))}
    marks = [
        {
            "x": np.log10(cycle.period),
            "y": 100 * shares[np.abs(np.log(periods / cycle.period)) < 0.15].max(initial=0),
            "text": period_text(found, cycle.period, brief=True),
            "ax": 0,
            "ay": -16,
            "arrowcolor": style.MUTED,
            "arrowwidth": 1,
            "arrowhead": 0,
        }
        for cycle in cycles[:_MOST_MARKED]
    ]
    line = {"x": periods, "y": 100 * shares, "line": {"color": style.BLUE, "width": 1.4}}
    return style.figure(
        [
            {
                **line,
                "text": [duration(p * step) if step else f"{p:.3g} rows" for p in periods],
                "hoverinfo": "text",
            }
        ],
        260,
        xaxis=style.value_axis(type="log", title="Period" if step else "Period, rows", **ticks),
        yaxis=style.value_axis(title="% of the variance", rangemode="tozero"),
        annotations=marks,
        margin=_MARGIN,
        hovermode="closest",
    )


def shift_charts(found: Exploration, own: Residuals) -> tuple[go.Figure, go.Figure]:
    """Return each group's noise over time, and the distributions of their residuals."""
    groups = found.groups
    assert groups is not None
    noisy = np.isin(np.arange(len(groups.names)), own.noisy)
    dots, cdfs = [], []
    for name, kind, colour in (("usual", ~noisy, style.BLUE), ("noisy", noisy, style.VERMILION)):
        members = np.flatnonzero(kind & (own.clusters >= 0))
        hover_texts = [
            f"{style.label(groups.names[g])}<br>cluster {own.clusters[g] + 1}" for g in members
        ]
        dots.append(
            {
                "x": labels(found.table.index[groups.firsts[members]]),
                "y": own.ratios[members],
                "name": name,
                "mode": "markers",
                "text": hover_texts,
                "hoverinfo": "text+y",
                "marker": {"color": colour, "symbol": "diamond" if name == "noisy" else "circle"},
            }
        )
        shown = own.laws[members[evenly(len(members), _MOST_DISTRIBUTIONS)]]
        x = np.tile(np.append(own.levels, np.nan), len(shown)).astype(np.float32)
        line = {"mode": "lines", "line": {"color": colour, "width": 1}, "opacity": 0.5}
        cdfs.append({"x": x, "y": 100 * np.pad(shown, ((0, 0), (0, 1))).ravel(), **line})
    unit = style.label(found.table.units.get(own.tag, ""), 20)
    over_time = style.figure(
        dots,
        260,
        xaxis=style.time_axis(found.table.times is not None),
        yaxis=style.value_axis(title="× the usual noise", rangemode="tozero", hoverformat=".2f"),
        margin=_MARGIN,
        hovermode="closest",
        showlegend=True,
        legend=style.LEGEND,
    )
    return over_time, style.figure(
        cdfs,
        260,
        xaxis=style.value_axis(title=", ".join(filter(None, ["Size of the residual", unit]))),
        yaxis=style.value_axis(title="% of the rows below", range=[0, 101]),
        margin=_MARGIN,
        hovermode=False,
    )
