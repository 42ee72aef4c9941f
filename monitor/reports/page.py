"""The report: one HTML file that holds its charts, scripts and styles."""

from __future__ import annotations

import json
from importlib.resources import files
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
import plotly.graph_objects as go
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from .. import summary, wording
from ..diagnosis.verdict import gravest
from ..errors import PlantwatchError
from ..version import VERSION
from . import figures
from .timeline import labels

if TYPE_CHECKING:
    from ..diagnosis.events import Event
    from ..diagnosis.findings import Diagnosis

_MOST_LISTED = 200
_MOST_DETAILED = 25
_MOST_OPEN = 5


def render(diagnosis: Diagnosis, title: str | None = None) -> str:
    scores = diagnosis.scores
    if not len(scores):
        raise PlantwatchError("There are no rows to report on. Give a batch with at least one.")
    detector, table = scores.batch.detector, scores.batch.table
    charts = {"map": figures.contribution_map(diagnosis)}
    charts["overview"] = figures.overview_chart(diagnosis)
    for number, name in enumerate(scores.statistics):
        charts[f"statistic-{number}"] = figures.control_chart(diagnosis, name)
    for number, panel in enumerate(detector.panels()):
        charts[f"panel-{number}"] = figures.panel_chart(diagnosis, panel)
    detailed = gravest(diagnosis.events, _MOST_DETAILED)
    for number, event in detailed:
        charts[f"trace-{number}"] = figures.event_chart(diagnosis, event)
    sources = wording.listing((PurePath(source).name for source in table.sources), 3)
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: wording.printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.from_string(_asset("page.html")).render(
        title=title or "Monitoring report",
        sources=sources,
        scores=scores,
        verdict=diagnosis.verdict(),
        events=diagnosis.events,
        listed=gravest(diagnosis.events, _MOST_LISTED),
        detailed={number: (event, _around(diagnosis, event)) for number, event in detailed},
        opened=dict(gravest(diagnosis.events, _MOST_OPEN)),
        descriptions=detector.tags_.descriptions,
        meanings=detector.meanings(),
        panels=detector.panels(),
        mapped=min(figures.MOST_MAPPED, len(detector.tags_.used)),
        notes=[*scores.notes, *table.cautions],
        table=table,
        training=detector.training_,
        facts=summary.facts(detector),
        upsets=summary.upset_lines(detector),
        tags=summary.tag_lines(detector),
        charts={name: _data(chart) for name, chart in charts.items()},
        words=wording,
        version=VERSION,
        plotly=Markup(get_plotlyjs()),
        css=Markup(_asset("page.css")),
        script=Markup(_asset("page.js")),
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _data(chart: go.Figure) -> Any:
    return json.loads(chart.to_json())


def _around(diagnosis: Diagnosis, event: Event) -> str:
    """Return, as JSON, the range to which the charts zoom for an event."""
    index, margin = diagnosis.scores.index, max(20, event.rows // 2)
    near = index[max(0, event.span.start - margin) : event.span.stop + margin]
    return json.dumps(labels(np.array([near.min(), near.max()])))
