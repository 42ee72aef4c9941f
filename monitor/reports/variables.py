"""The loading plot by which a detector chose its outputs."""

from __future__ import annotations

import numpy as np
import plotly.graph_objects as go

from ..contract.charts import VariableMap
from . import style

_MOST_NAMED = 40  # dots with a name beside them; more names would cover each other
_ROLES = {
    "input": (style.PALE, "square"),
    "output": (style.BLUE, "circle"),
    "eliminated": (style.VERMILION, "x"),
}


def variable_charts(found: VariableMap) -> dict[str, go.Figure]:
    """Return the loading plot, and each output's distance from its origin, by their ids."""
    names, roles = np.array([style.label(tag) for tag in found.tags]), np.array(found.roles)
    plane = np.pad(found.loadings, ((0, 0), (0, 1)))[:, :2]
    dots = [
        {
            "x": plane[roles == role, 0],
            "y": plane[roles == role, 1],
            "text": names[roles == role],
            "name": role,
            "mode": "markers+text" if len(names) <= _MOST_NAMED else "markers",
            "textposition": "top center",
            "textfont": {"size": 10},
            "marker": {"color": colour, "symbol": symbol, "size": 8},
            "hovertemplate": "%{text}<extra></extra>",
        }
        for role, (colour, symbol) in _ROLES.items()
    ]
    dashed = {"color": style.AMBER, "dash": "dash", "width": 1}
    least = found.least
    circle = {"type": "circle", "x0": -least, "y0": -least, "x1": least, "y1": least}
    square = {
        "range": [-1.15, 1.15],
        "zeroline": True,
        "zerolinecolor": style.PALE,
        "constrain": "domain",
    }
    distances = np.linalg.norm(found.loadings, axis=1)
    outputs = [tag for tag in np.argsort(-distances).tolist() if roles[tag] != "input"]
    bars = {"type": "bar", "x": names[outputs], "y": distances[outputs], "name": ""}
    bars["marker"] = {"color": [_ROLES[role][0] for role in roles[outputs]]}
    margin = {"l": 60, "r": 16, "t": 30, "b": 70}
    return {
        "variables-plane": style.figure(
            dots,
            420,
            xaxis=style.value_axis(title="Component 1", **square),
            yaxis=style.value_axis(title="Component 2", scaleanchor="x", **square),
            shapes=[{**circle, "line": dashed}],
            hovermode="closest",
            showlegend=True,
            legend=style.LEGEND,
            margin=margin,
        ),
        "variables-distances": style.figure(
            [bars],
            420,
            xaxis={"type": "category"},
            yaxis=style.value_axis(title="Distance from the origin", range=[0, 1.05]),
            shapes=[style.level(least, style.AMBER)],
            margin=margin,
        ),
    }
