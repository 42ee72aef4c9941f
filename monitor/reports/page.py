"""The report: one HTML file that holds its charts, scripts and styles."""

from __future__ import annotations

import json
from importlib.resources import files
from pathlib import PurePath
from typing import Any, cast

import numpy as np
import plotly.graph_objects as go
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from ..common import wording
from ..common.errors import PlantwatchError
from ..common.version import VERSION
from ..detector import Detector
from ..diagnosis.digest import Digest
from ..diagnosis.events import Event
from ..diagnosis.findings import Diagnosis
from ..diagnosis.verdict import gravest
from ..modelfile import summary
from ..tables.table import Table
from . import figures
from .timeline import labels

# The gravest events that get a line in the table, that get a chart, and whose chart is open at
# first. They bound the page's size and the time it takes to draw.
_MOST_LISTED = 200
_MOST_DETAILED = 25
_MOST_OPEN = 5


def render(diagnosis: Diagnosis | Digest, title: str | None = None) -> str:
    """Return the report of a diagnosis, as HTML."""
    scores = diagnosis.scores
    if not len(scores):
        raise PlantwatchError("There are no rows to report on. Give a batch with at least one.")
    detector, table = cast(Detector, scores.batch.detector), scores.batch.table
    charts = {"map": figures.contribution_map(diagnosis)}
    charts["overview"] = figures.overview_chart(diagnosis)
    for number, name in enumerate(scores.statistics):
        charts[f"statistic-{number}"] = figures.control_chart(diagnosis, name)
    for number, panel in enumerate(detector.panels()):
        charts[f"panel-{number}"] = figures.panel_chart(diagnosis, panel)
    detailed = gravest(diagnosis.events, _MOST_DETAILED)
    if isinstance(diagnosis, Digest):
        detailed = [(number, event) for number, event in detailed if diagnosis.has_trace(event)]
    for number, event in detailed:
        charts[f"trace-{number}"] = figures.event_chart(diagnosis, event)
    return fill_page(
        "page.html",
        table,
        charts,
        title=title or "Monitoring report",
        scores=scores,
        tally=diagnosis.tally,
        verdict=diagnosis.verdict(),
        events=diagnosis.events,
        listed=gravest(diagnosis.events, _MOST_LISTED),
        detailed={number: (event, _zoom_range(diagnosis, event)) for number, event in detailed},
        opened=dict(gravest(diagnosis.events, _MOST_OPEN)),
        descriptions=detector.tags_.descriptions,
        meanings=detector.meanings(),
        panels=detector.panels(),
        mapped=min(figures.MOST_MAPPED, len(detector.tags_.used)),
        notes=[*diagnosis.tally.notes(), *table.cautions],
        training=detector.training_,
        facts=summary.facts(detector),
        upsets=summary.upset_lines(detector),
        tags=summary.tag_lines(detector),
    )


def fill_page(template: str, table: Table, charts: dict[str, go.Figure], **values: Any) -> str:
    """Return a page about a table. Its first chart must be named ``overview``."""
    environment = Environment(
        loader=FunctionLoader(_packaged_file),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: wording.printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(
        **values,
        table=table,
        sources=wording.listing((PurePath(source).name for source in table.sources), 3),
        charts={name: _chart_json(chart) for name, chart in charts.items()},
        words=wording,
        version=VERSION,
        plotly=Markup(get_plotlyjs()),
        css=Markup(_packaged_file("page.css")),
        script=Markup(_packaged_file("page.js")),
    )


def _packaged_file(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _chart_json(chart: go.Figure) -> Any:
    return json.loads(chart.to_json())


def _zoom_range(diagnosis: Diagnosis | Digest, event: Event) -> str:
    """Return, as JSON, the range to which the charts zoom for an event."""
    near = diagnosis.traced(event)[1]
    return json.dumps(labels(np.array([near.min(), max(near.max(), event.end)])))
