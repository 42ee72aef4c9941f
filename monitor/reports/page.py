"""The report: one HTML file that holds its charts, scripts and styles."""

from __future__ import annotations

import json
from functools import partial
from importlib.resources import files
from pathlib import PurePath
from typing import Any, cast

import numpy as np
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from ..batches.detector import Batches
from ..common import wording
from ..common.errors import PlantwatchError
from ..common.messages import either, option
from ..common.templates import page_environment
from ..common.version import VERSION
from ..contract.hooks import Charts
from ..contract.method import records
from ..detector import Detector
from ..diagnosis.cases import cases_without_events
from ..diagnosis.events import Event, Place
from ..diagnosis.known_faults import alike_groups
from ..diagnosis.verdict import by_need, freeze_behind, ranked, telling_event
from ..events.diagnosis import Diagnosis
from ..events.digest import Digest
from ..modelfile import summary
from ..scoring.tally import Tally
from ..tables.table import Table
from . import components, figures, style
from .batches import batch_page
from .sensor_problems import sensor_problems
from .soft_sensors import soft_sensor_sections
from .suspects import adding_up, event_chart, in_turn
from .timeline import labels
from .variables import variable_charts

# The gravest events that get a line in the table, that get a chart, and whose chart is open at
# first. They bound the page's size and the time it takes to draw.
_MOST_LISTED = 200
_MOST_DETAILED = 25
_MOST_OPEN = 3
# The lines of a list that show before it is unfolded, so that the first chart is not far down.
_MOST_UNFOLDED = 8


def render(diagnosis: Diagnosis | Digest, title: str | None = None, **frame: str) -> str:
    """Return the report of a diagnosis, as HTML. The `frame` is as for `fill_page`."""
    scores = diagnosis.scores
    if not len(scores):
        raise PlantwatchError("There are no rows to report on. Give data with at least one.")
    detector, table = cast(Detector, scores.batch.detector), scores.batch.table
    events = ranked(diagnosis.events)
    cases, numbers = by_need(diagnosis.cases), {id(event): number for number, event in events}
    events = [pair for pair in events if not freeze_behind(pair[1], diagnosis.events)]
    faults = [(number, event) for number, event in events if not event.is_freeze]
    telling = {id(telling_event(case)): n for n, case in enumerate(cases[:_MOST_UNFOLDED])}
    detailed = sorted(
        events, key=lambda pair: (pair[1].reaches is None, telling.get(id(pair[1]), len(cases)))
    )
    detailed = detailed[:_MOST_DETAILED]
    if isinstance(diagnosis, Digest):
        detailed = [(number, event) for number, event in detailed if diagnosis.has_trace(event)]
    sections = soft_sensor_sections(scores)
    if isinstance(diagnosis, Diagnosis) and isinstance(detector, Batches):
        template, (charts, own) = "batches.html", batch_page(diagnosis)
        own["batch_script"] = Markup(packaged_file("batches.js"))
    else:
        template, charts, own = "page.html", _charts(diagnosis, detailed), {}
    for number, section in enumerate(sections):
        for place, chart in enumerate([*section.timed, *section.paired]):
            charts[f"section-{number}-{place}"] = chart
    return fill_page(
        template,
        table,
        charts,
        **own,
        **frame,
        sections=sections,
        title=title or "Monitoring report",
        tally=diagnosis.tally,
        verdict=diagnosis.verdict(),
        coverage=diagnosis.coverage(),
        events=diagnosis.events,
        cases=[(case, telling_event(case)) for case in cases[:_MOST_LISTED]],
        all_cases=len(cases),
        cases_gone=cases_without_events(cases, diagnosis.alerts),
        number_of=lambda event: numbers[id(event)],
        adding_up=adding_up,
        in_turn=in_turn,
        faults=len(faults),
        groups=_groups(diagnosis, faults[:_MOST_LISTED]),
        listed=faults[:_MOST_LISTED],
        unfolded=_MOST_UNFOLDED,
        problems=sensor_problems(diagnosis.tally, diagnosis.events),
        detailed={number: (event, _zoom_range(diagnosis, event)) for number, event in detailed},
        opened=dict(detailed[: max(_MOST_OPEN, sum(e.reaches is not None for _, e in detailed))]),
        forecasts=[(number, event) for number, event in detailed if event.reaches is not None],
        place=partial(_place, diagnosis.tally),
        peaks={
            name: np.fmax.reduce(values) / scores.limits[name]
            for name, values in scores.statistics.items()
        },
        pairs=components.component_pairs(detector),
        most_loadings=components.MOST_LOADINGS,
        alpha=detector.alpha,
        descriptions=detector.tags_.descriptions,
        meanings={name: each.meaning for name, each in records(detector).items() if each.meaning},
        panels=Charts.of(detector).panels(),
        mapped=min(figures.MOST_MAPPED, len(detector.tags_.used)),
        notes=[*diagnosis.tally.notes(), *table.cautions],
        training=detector.training_,
        facts=summary.facts(detector),
        upsets=summary.upset_lines(detector),
        tags=summary.tag_lines(detector),
        advice=summary.coverage_advice(detector),
    )


def fill_page(template: str, table: Table, charts: dict[str, go.Figure], **values: Any) -> str:
    """Return a page about a table. Its first chart must be named ``overview``.

    Among the `values`, `fleet_page` is a link back to a fleet, and `script_file` one to Plotly's
    script, which the page then does not hold.
    """
    values = {"fleet_page": "", "script_file": "", **values}
    environment = page_environment(packaged_file)
    zone = table.zone_name
    return environment.get_template(template).render(
        **values,
        table=table,
        sources=wording.listing((PurePath(source).name for source in table.sources), 3),
        charts={name: _chart_json(style.with_zone(chart, zone)) for name, chart in charts.items()},
        words=wording,
        at=partial(wording.moment, zone=zone),
        option=option,
        either=either,
        version=VERSION,
        plotly=Markup("" if values["script_file"] else get_plotlyjs()),
        css=Markup(packaged_file("page.css")),
        script=Markup(packaged_file("page.js")),
    )


def _charts(
    diagnosis: Diagnosis | Digest, detailed: list[tuple[int, Event]]
) -> dict[str, go.Figure]:
    """Return the report's charts, each by the id of its place in the page."""
    detector = diagnosis.scores.batch.detector
    charts = {"map": figures.contribution_map(diagnosis)}
    charts["overview"] = figures.overview_chart(diagnosis)
    for number, name in enumerate(diagnosis.scores.statistics):
        charts[f"statistic-{number}"] = figures.control_chart(diagnosis, name)
    for number, panel in enumerate(Charts.of(detector).panels()):
        charts[f"panel-{number}"] = figures.panel_chart(diagnosis, panel)
    for number, pair in enumerate(components.component_pairs(detector)):
        charts[f"scores-{number}"] = components.score_plot(diagnosis, *pair)
        charts[f"loadings-{number}"] = components.loadings_chart(diagnosis, *pair)
    if chosen := Charts.of(detector).variable_map():
        charts |= variable_charts(chosen)
    for number, event in detailed:
        charts[f"trace-{number}"] = event_chart(diagnosis, event, band=True)
    return charts


def _groups(
    diagnosis: Diagnosis | Digest, events: list[tuple[int, Event]]
) -> list[list[tuple[int, Event]]]:
    """Return the events that resemble each other. Of a long file, only their names are left."""
    # Resemblance is judged against the history, which says nothing of a change or a hard limit.
    events = sorted((pair for pair in events if pair[1].kind == "alarms"), key=lambda pair: pair[0])
    if isinstance(diagnosis, Diagnosis):
        groups = alike_groups(diagnosis.scores.batch, [event for _, event in events])
        return [[events[position] for position in group] for group in groups]
    names = dict.fromkeys(event.resembles for _, event in events if event.resembles)
    named = ([pair for pair in events if pair[1].resembles == name] for name in names)
    return [group for group in named if len(group) > 1]


def _place(tally: Tally, moment: Place) -> float:
    """Return how far into the scored period a time or a row lies, in per cent."""
    if tally.end == tally.start:
        return 0.0
    return round(100 * float(np.clip((moment - tally.start) / (tally.end - tally.start), 0, 1)), 1)


def packaged_file(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _chart_json(chart: go.Figure) -> Any:
    return json.loads(chart.to_json())


def _zoom_range(diagnosis: Diagnosis | Digest, event: Event) -> str:
    """Return, as JSON, the range to which the charts zoom for an event."""
    near = diagnosis.traced(event)[1]
    return json.dumps(labels(np.array([near.min(), max(near.max(), event.end)])))
