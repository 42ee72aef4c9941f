"""The score plot and the loadings of a detector with principal components."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..common.errors import PlantwatchError
from ..common.messages import either
from ..common.settings import is_whole
from ..common.wording import count, percent
from ..contract.charts import Components
from ..contract.hooks import Charts
from ..contract.method import Method
from ..diagnosis.projection import MOST_COMPONENTS, Points, Projection
from ..diagnosis.verdict import ranked
from ..events.diagnosis import Diagnosis
from ..events.digest import Digest
from . import style
from .timeline import labels

# The colour and marker of each of the gravest events. More could not be told apart.
_EVENT_MARKS = ((style.VERMILION, "diamond"), ("#009e73", "square"), ("#cc79a7", "triangle-up"))
# The tags whose loadings are drawn: as many as fit beside the score plot.
MOST_LOADINGS = 15
# Half axes of the ellipse out to which the plot reaches. Rows beyond are drawn at its edge, or one
# wild reading would shrink the ellipse to a dot.
_REACH = 6
_HEIGHT = 440


def score_plot(diagnosis: Diagnosis | Digest, first: int = 0, second: int = 1) -> go.Figure:
    """Draw the rows on two principal components, with the T² ellipse of those two.

    The rows in alarm during the three gravest events have colours of their own.

    Args:
        diagnosis: what ``diagnose`` returned, for a detector with components such as PCA.
        first: the component on the horizontal axis, counted from 0. One of the first six.
        second: the component on the vertical axis.

    Returns:
        A Plotly figure.

    Examples:
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> diagnosis = pw.detector_class("pca")().fit(history).diagnose(batch)
        >>> score_plot(diagnosis).data[-1].name
        'T² ellipse'
    """
    pair = [first, second]
    components = _components(diagnosis.scores.batch.detector, pair)
    projection = diagnosis.projection
    assert projection is not None
    half_axes = components.half_axes[pair]
    traces = []
    for name, (places, scores), colour, symbol in _groups(diagnosis, projection):
        if not len(places):
            continue
        true = scores[:, pair]
        beyond = np.abs(true / half_axes).max(axis=1) / _REACH
        x, y = (true / np.maximum(beyond, 1)[:, None]).T.astype(np.float32)
        symbols = np.where(beyond > 1, "x-thin", symbol) if beyond.max() > 1 else symbol
        outline = {"color": colour, "width": 1.0 * (beyond.max() > 1)}
        marker = {"color": colour, "symbol": symbols, "size": 5, "opacity": 0.75, "line": outline}
        when = "%{text}" if places.dtype.kind == "M" else "row %{text}"
        hover = when + "<br>%{customdata[0]:.3g}, %{customdata[1]:.3g}<extra></extra>"
        traces.append(
            {"x": x, "y": y, "name": name, "mode": "markers", "marker": marker}
            | {"text": labels(places), "customdata": true.astype("f4"), "hovertemplate": hover}
        )
    angles = np.linspace(0, 2 * np.pi, 91)
    traces.append(
        {"x": half_axes[0] * np.cos(angles), "y": half_axes[1] * np.sin(angles), "mode": "lines"}
        | {"name": "T² ellipse", "hoverinfo": "skip"}
        | {"line": {"color": style.INK, "width": 1.4, "dash": "dash"}}
    )
    across, up = (
        style.value_axis(
            title=f"Component {each + 1} ({percent(components.shares[each])} of the variance)",
            zeroline=True,
            zerolinecolor=style.PALE,
        )
        for each in pair
    )
    return _figure(traces, 60, xaxis=across, yaxis=up)


def loadings_chart(diagnosis: Diagnosis | Digest, first: int = 0, second: int = 1) -> go.Figure:
    """Draw the weight of each tag in two principal components, for the 15 tags that weigh most.

    Args:
        diagnosis: what ``diagnose`` returned, for a detector with components such as PCA.
        first: a component, counted from 0. One of the first six.
        second: another.

    Returns:
        A Plotly figure.

    Examples:
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> diagnosis = pw.detector_class("pca")().fit(history).diagnose(batch)
        >>> [bars.name for bars in loadings_chart(diagnosis).data]
        ['Component 1', 'Component 2']
    """
    detector, pair = diagnosis.scores.batch.detector, [first, second]
    loadings, tags = _components(detector, pair).loadings[:, pair], detector.tags_.modelled
    shown = np.argsort(-np.abs(loadings).max(axis=1), kind="stable")[:MOST_LOADINGS]
    names = [
        tags[tag] + (f", {count(lag, 'row')} back" if lag else "")
        for lag, tag in (divmod(cell, len(tags)) for cell in shown.tolist())
    ]
    full = [style.label(name, 10_000) for name in names]
    traces = [
        {"type": "bar", "orientation": "h", "x": weights, "y": full, "marker": {"color": colour}}
        | {"name": f"Component {each + 1}", "hovertemplate": "%{y}: %{x:.2f}"}
        for each, weights, colour in zip(
            pair, loadings[shown].T, (style.BLUE, "#e69f00"), strict=True
        )
    ]
    side = {"type": "category", "autorange": "reversed", "automargin": True, "tickvals": full}
    side |= {"ticktext": style.distinct_labels(names, 24), "tickfont": {"size": 11}}
    across = style.value_axis(title="Loading", zeroline=True, zerolinecolor=style.MUTED)
    return _figure(traces, 70, xaxis=across, yaxis=side)


def component_pairs(detector: Method) -> list[tuple[int, int]]:
    """Return the pairs to plot, so that each of the leading components is in one."""
    components = Charts.of(detector).principal_components()
    number = 0 if components is None else min(len(components.shares), MOST_COMPONENTS)
    return [(first, first + 1) for first in np.arange(0, number, 2).clip(max=number - 2).tolist()]


def _components(detector: Method, pair: list[int]) -> Components:
    components = Charts.of(detector).principal_components()
    if components is None:
        raise PlantwatchError(
            f"This {type(detector).__name__} model has no principal components to plot. "
            f"Train {either('PCA (-d pca)', 'PCA')} on two tags or more."
        )
    number = min(len(components.shares), MOST_COMPONENTS)
    if pair[0] == pair[1] or not all(is_whole(each) and 0 <= each < number for each in pair):
        raise PlantwatchError(f"Name two components from 0 to {number - 1}.")
    return components


def _groups(
    diagnosis: Diagnosis | Digest, projection: Projection
) -> list[tuple[str, Points, str, str]]:
    """Return each kind of row with its name, colour and marker, the last to be drawn on top."""
    places, scores = projection.points(alarm=True)
    left, groups = np.ones(len(places), dtype=bool), []
    for (number, event), mark in zip(ranked(diagnosis.events), _EVENT_MARKS, strict=False):
        own = left & (event.start <= places) & (places <= event.end)
        groups.append((f"event {number}", Points(places[own], scores[own]), *mark))
        left &= ~own
    others = Points(places[left], scores[left])
    return [
        ("no alarm", projection.points(alarm=False), style.PALE, "circle"),
        ("other alarms" if groups else "alarm", others, style.BLUE, "circle"),
        *groups,
    ]


def _figure(traces: list[dict[str, Any]], left: int, **axes: Any) -> go.Figure:
    margin = {"l": left, "r": 10, "t": 40, "b": 50}
    legend = {**style.LEGEND, "itemsizing": "constant", "font": {"size": 11}}
    return style.figure(
        traces, _HEIGHT, showlegend=True, legend=legend, hovermode="closest", margin=margin, **axes
    )
