"""A fleet's page: its assets over time and against each other, as its report draws them."""

from __future__ import annotations

import json
from collections import Counter
from importlib.resources import files
from urllib.parse import quote

import numpy as np
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.routing import Route

from ...common.messages import with_code
from ...detector import Detector
from ...fleet.course import Course
from .. import events, status
from ..asset import Asset
from ..engine import Engine
from ..fleets.hub import Hub
from . import asking
from .trend import Trend
from .views import URGENT_FIRST, Views

_SHOWN_ROWS = 1000  # that the page opens with: a few to each cell of the map
_PERIODS = "1h", "12h", "1d", "7d", "30d"
_LISTED = 200  # assets. The list of all has a filter and pages
_LISTED_CASES = 20
_CURRENT = (
    "asset IN (SELECT value FROM json_each(?)) AND outcome = '' "
    "AND (state != 'ended' OR NOT acknowledged)"
)
_MOST_TAGS = 50  # of an asset that can be drawn, which bounds the time that reading them takes


class FleetViews:
    def __init__(self, engine: Engine, views: Views) -> None:
        self._engine, self._views = engine, views

    def routes(self) -> list[Route]:
        script = files("plantwatch.reports").joinpath("fleet.js").read_bytes()
        return [
            Route("/fleets", self._fleets),
            Route("/fleets/{name:path}", self._page),
            Route("/api/fleets/{name:path}", self._charts),
            Route("/static/sisters.js", lambda _: Response(script, media_type="text/javascript")),
        ]

    def _fleets(self, request: Request) -> Response:
        if len(hubs := self._engine.hubs) == 1:
            return RedirectResponse(f"/fleets/{quote(next(iter(hubs)), safe='')}")
        standing = {each["name"]: each["status"] for each in status.of_site(self._engine)}
        counts = {
            name: Counter(filter(None, map(standing.get, hub.settings.names.values())))
            for name, hub in hubs.items()
        }
        return self._views.page(request, "fleets", counts=counts)

    def _page(self, request: Request) -> Response:
        hub, store = self._hub(request), self._engine.store
        fleet, members = hub.settings, hub.members()
        names = {*fleet.names.values()}
        assets = [each for each in status.of_site(self._engine) if each["name"] in names]
        cases = events.find_cases(
            store, _CURRENT, json.dumps([*names]), most=_LISTED_CASES, order=URGENT_FIRST
        )
        notes = [
            (asset.name, note)
            for own, asset in members.items()
            if isinstance(asset.model, Detector)
            for note in (
                *fleet.record.notes(own),
                *with_code(asset.model.training_.notes, "new_asset"),
            )
        ]
        single = [each for each in assets if each["name"] != fleet.name]
        return self._views.page(
            request,
            "fleet",
            fleet=fleet.name,
            whole=next((each for each in assets if each["name"] == fleet.name), None),
            assets=single[:_LISTED],
            counts=Counter(each["status"] for each in single),
            cases=cases,
            notes=notes,
            periods=_PERIODS if any(each.watch.step for each in members.values()) else (),
            remarks=list(hub.remarks)[::-1],
        )

    def _charts(self, request: Request) -> Response:
        from ...reports.fleet import views_of

        hub, last = self._hub(request), request.query_params.get("last")
        members = {own: each for own, each in hub.members().items() if each.rows}
        if not members:
            return JSONResponse(None)
        step = max(each.watch.step or 0 for each in members.values())
        length = (
            asking.span("last", last) if last and step else round(_SHOWN_ROWS * (1e6 * step or 1))
        )
        # One asset's clock may be far ahead.
        ends = sorted(self._trend(each, None).latest_place() for each in members.values())
        start = ends[len(ends) // 2] - length
        courses = {own: c for own, each in members.items() if (c := self._course(each, start))}
        names = hub.settings.names
        own_names = {name: own for own, name in names.items()}
        ranked = filter(None, (own_names.get(e["name"]) for e in status.of_site(self._engine)))
        views = views_of(courses, list(ranked), lambda own: f"/assets/{quote(names[own], safe='')}")
        return JSONResponse(views._asdict() | {"map": json.loads(views.map.to_json())})

    def _course(self, asset: Asset, start: int) -> Course | None:
        trend = self._trend(asset, start)
        if not len((points := trend.points()).start):
            return None
        means = points.values[1]
        tags = dict(zip(trend.series, means[:, 1::3].T, strict=True))
        index = points.start.astype("M8[us]") if trend.timed else points.start
        step = asset.watch.step and asset.watch.step * float(np.median(points.rows))
        return Course.of(index, means[:, 0], tags, step)

    def _trend(self, asset: Asset, start: int | None) -> Trend:
        series = dict(list(asset.watch.series.items())[:_MOST_TAGS])
        about = asset.name, asset.zone, self._engine.site.times, series
        return Trend(self._engine.store, *about, isinstance(asset.last_place, str), start, None)

    def _hub(self, request: Request) -> Hub:
        if not (hub := self._engine.hubs.get(request.path_params["name"])):
            raise HTTPException(404, "The site file has no such fleet.")
        return hub
