"""A batch process's charts: each tag against the band of good batches, and the batches' scores."""

from __future__ import annotations

import numpy as np
import plotly.graph_objects as go

from ..batches.detector import Batches
from ..diagnosis.batch_table import batch_rows
from ..events.diagnosis import Diagnosis
from ..scoring.scores import Scores
from . import style
from .sections import Section

_MOST_TAGS = 16  # those that are most to blame
_MOST_IN_ALARM, _MOST_QUIET = 5, 20  # batches that are drawn: the worst, and the latest
_BAND_SDS = 3
_COLOURS = (style.VERMILION, style.AMBER, "#a2468f", "#00875f", style.INK)


def batch_sections(diagnosis: Diagnosis) -> list[Section]:
    scores, detector = diagnosis.scores, diagnosis.scores.batch.detector
    if not isinstance(detector, Batches):
        return []
    parts = batch_rows(scores)
    peaks = np.array([np.fmax.reduce(scores.ratio[rows]) for rows in parts])
    odd = [parts[n] for n in np.argsort(-peaks) if peaks[n] > 1]
    quiet = [rows for rows in parts if rows not in odd][-_MOST_QUIET:]
    blame = np.nan_to_num(diagnosis.relative_blame()).max(axis=0)
    tags = np.argsort(-blame, kind="stable")[:_MOST_TAGS]
    text = (
        f"The band is the good batches' mean, with {_BAND_SDS} standard deviations on each side. "
        f"Batches without an alarm are grey. Up to {_MOST_IN_ALARM} in alarm are drawn, and up to "
        f"{_MOST_TAGS} tags, the most blamed first."
    )
    courses = [_course(scores, detector, tag, odd[:_MOST_IN_ALARM], quiet) for tag in tags]
    plot = (
        "Each mark is a batch, on the two main ways in which good ones differ. A batch can be in "
        "alarm and still lie among them."
    )
    return [
        Section("Each tag against the good batches", text, paired=courses),
        Section(
            "The batches' scores", plot, paired=[_score_plot(scores, detector, parts, peaks > 1)]
        ),
    ]


def _course(
    scores: Scores, detector: Batches, tag: int, odd: list[slice], quiet: list[slice]
) -> go.Figure:
    batch, tags, model = scores.batch, detector.tags_, detector.model
    places = detector.from_context(batch.context, "place")[:, 0]
    mean = tags.centre[tag] + tags.scale[tag] * model.mean[:, tag]
    half, x = _BAND_SDS * tags.scale[tag] * model.sd[:, tag], np.arange(1, len(mean) + 1)
    outline = {"x": np.append(x, x[::-1]), "y": np.append(mean + half, (mean - half)[::-1])}
    traces = [
        {
            **outline,
            "fill": "toself",
            "fillcolor": style.NORMAL,
            "mode": "none",
            "name": "good",
            "hoverinfo": "skip",
        }
    ]
    for rows, colour in (
        *((rows, style.PALE) for rows in quiet),
        *zip(odd, _COLOURS, strict=False),
    ):
        line = {
            "x": places[rows] + 1,
            "y": batch.values[rows, tags.used[tag]],
            "mode": "lines",
        }
        name = style.label(batch.indicators["batch"][rows.start], 16)
        traces.append(
            {
                **line,
                "name": name,
                "showlegend": rows in odd,
                "line": {"color": colour, "width": 1.5 if rows in odd else 0.7},
            }
        )
    name, dotted = tags.modelled[tag], {"color": style.MUTED, "width": 1, "dash": "dot"}
    edges = [
        {
            "type": "line",
            "x0": e + 0.5,
            "x1": e + 0.5,
            "yref": "paper",
            "y0": 0,
            "y1": 1,
            "line": dotted,
        }
        for e in detector.course_["edges"][1:-1]
    ]
    title = style.label(name, 28) + (
        f", {style.label(unit, 10)}" if (unit := tags.units.get(name)) else ""
    )
    axes = {
        "xaxis": style.value_axis(title="row of a usual batch"),
        "yaxis": style.value_axis(title=title, automargin=True),
    }
    return style.figure(
        traces,
        280,
        shapes=edges,
        showlegend=True,
        legend=style.LEGEND,
        hovermode="closest",
        margin={"l": 60, "r": 16, "t": 34, "b": 44},
        **axes,
    )


def _score_plot(
    scores: Scores, detector: Batches, parts: list[slice], alarms: np.ndarray
) -> go.Figure:
    new = detector.final_scores(scores.batch)[[rows.stop - 1 for rows in parts]]
    names = scores.batch.indicators["batch"][[rows.start for rows in parts]]
    traces = []
    for name, points, own, colour in (
        ("history", detector.good_scores_, detector.good_, style.PALE),
        ("no alarm", new[~alarms], names[~alarms], style.BLUE),
        ("in alarm", new[alarms], names[alarms], style.VERMILION),
    ):
        x, y = np.pad(points, ((0, 0), (0, 1)))[:, :2].T
        dots = {
            "x": x,
            "y": y,
            "name": name,
            "text": [style.label(each, 16) for each in own],
            "marker": {"color": colour, "size": 8},
        }
        mode = "markers+text" if name == "in alarm" else "markers"
        traces.append(
            {
                **dots,
                "mode": mode,
                "textposition": "top center",
                "cliponaxis": False,
                "hovertemplate": "%{text}<extra></extra>",
            }
        )
    axes = {
        "xaxis": style.value_axis(title="Component 1"),
        "yaxis": style.value_axis(title="Component 2"),
    }
    return style.figure(
        traces,
        400,
        showlegend=True,
        legend=style.LEGEND,
        hovermode="closest",
        margin={"l": 60, "r": 24, "t": 44, "b": 50},
        **axes,
    )
