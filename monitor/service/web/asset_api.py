"""The JSON routes of assets: how they stand, their rows and trends, and their models."""

from __future__ import annotations

import time

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Route

from ...common.errors import PlantwatchError
from ...common.wording import listing
from ...detector import Detector
from .. import status, versions
from ..asset import Asset
from ..engine import Engine
from ..site_time import written_time
from ..storage.blocks import layout_of, read_rows
from ..storage.rows import READING
from ..upkeep.learning import Teacher
from ..upkeep.lessons import Proposal
from ..watches.watch import Series
from . import asking
from .asking import LARGEST_ID, LONGEST_TEXT, MOST_LISTED, body_of, person, text_in
from .trend import Trend

USUAL_TAGS = 8  # of a trend that names none: about two screens


class AssetApi:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._store, self._teacher = engine, engine.store, Teacher(engine)

    def routes(self) -> list[Route]:
        event, asset = "/api/events/{id:int}", "/api/assets/{name:path}"
        return [
            Route("/api/assets", lambda request: JSONResponse(status.of_site(self._engine))),
            Route(f"{event}/normal", self._teach, methods=["POST"]),
            Route(f"{event}/fault", self._teach, methods=["POST"]),
            Route(f"{asset}/undo", self._undo, methods=["POST"]),
            Route(f"{asset}/scores", self._scores),
            Route(f"{asset}/trend", self._trend),
            Route(f"{asset}/versions", self._versions),
            Route(f"{asset}/versions/{{number:int}}", self._model_file),
        ]

    def named(self, name: str) -> Asset:
        if not (pump := self._engine.pumps.get(name)):
            raise HTTPException(404, "The site file has no such asset.")
        return pump.asset

    def series_of(self, name: str) -> tuple[dict[str, Series], bool]:
        """Return what can be drawn of an asset, even one that has left the site file.

        Return too whether its latest rows have times.
        """
        query = "SELECT layout FROM blocks WHERE asset = ? ORDER BY first DESC LIMIT 1"
        latest = [layout_of(self._store, each["layout"]) for each in self._store.read(query, name)]
        if name in self._engine.pumps or not latest:
            return self.named(name).watch.series, not latest or latest[0].timed
        columns = (each for each in latest[0].numbers if each.startswith(READING))
        return {each.removeprefix(READING): Series(each) for each in columns}, latest[0].timed

    def _trend(self, request: Request) -> Response:
        name, asked, times = (
            request.path_params["name"],
            request.query_params,
            self._engine.site.times,
        )
        known, timed = self.series_of(name)
        series = {
            tag: known.get(tag) or self._former(name, tag, known) for tag in _tags(request, known)
        }
        zone = pump.asset.zone if (pump := self._engine.pumps.get(name)) else ""

        def bound(key: str) -> int | None:
            if not asked.get(key):
                return None
            return (
                times.ticks(written_time(key, asked[key]))
                if timed
                else asking.whole(request, key, 2**53)
            )

        start, end = bound("from"), bound("to")
        if asked.get("last"):
            length = (
                asking.span("last", asked["last"])
                if timed
                else asking.whole(request, "last", 2**53)
            )
            latest = Trend(self._store, name, zone, times, {}, timed, None, None).latest_place()
            start = (latest if end is None else end) - length
            start = start if timed else max(0, start)
        if start is not None and end is not None and end < start:
            raise PlantwatchError("The period ends before it begins. Swap from and to.")
        trend = Trend(self._store, name, zone, times, series, timed, start, end)
        if asking.one_of("format", asked.get("format", "json"), ("json", "csv")) == "json":
            return JSONResponse(trend.as_json())
        headers = {"Content-Disposition": 'attachment; filename="trend.csv"'}
        return StreamingResponse(trend.as_csv(), 200, headers, "text/csv")

    def _former(self, asset: str, tag: str, known: dict[str, Series]) -> Series:
        """Return a tag that the model in use lacks, if an earlier one had it."""
        for each in self._store.read("SELECT DISTINCT layout FROM blocks WHERE asset = ?", asset):
            if READING + tag in layout_of(self._store, each["layout"]).numbers:
                return Series(READING + tag)
        raise PlantwatchError(f"{asset} has no tag {tag}. It has {listing(known, 20)}.")

    def _scores(self, request: Request) -> Response:
        asset = self.named(request.path_params["name"])
        (stored,) = self._store.read("SELECT rows FROM assets WHERE name = ?", asset.name)
        stop = min(stored["rows"], asking.whole(request, "before", LARGEST_ID))
        first, since = (
            stop - asking.whole(request, "limit", MOST_LISTED),
            time.time() - self._engine.site.retention,
        )
        return JSONResponse(
            [
                {"number": number, **result}
                for rows in read_rows(self._store, asset.name, first, stop, since=since)
                for number, result in enumerate(rows.results(), rows.first)
            ]
        )

    def _versions(self, request: Request) -> Response:
        return JSONResponse(
            versions.of_asset(self._store, self.named(request.path_params["name"]).name)
        )

    def _model_file(self, request: Request) -> Response:
        asset, number = (
            self.named(request.path_params["name"]),
            min(request.path_params["number"], LARGEST_ID),
        )
        query = "SELECT model FROM versions WHERE asset = ? AND number = ?"
        if not (found := self._store.read(query, asset.name, number)):
            raise HTTPException(404, "There is no such version.")
        name = f"version-{number}.{'pw' if isinstance(asset.model, Detector) else 'toml'}"
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(found[0]["model"], 200, headers, "application/octet-stream")

    def _teach(self, request: Request) -> Response:
        """With ``preview``, say what would change. Then ``version`` puts just that model to use."""
        event, body = asking.event_with(self._store, request.path_params["id"]), body_of(request)
        asset, kind, by = (
            self.named(event["asset"]),
            request.scope["path"].rpartition("/")[2],
            person(request),
        )
        fault = text_in(request, "name"), text_in(request, "note", LONGEST_TEXT)
        lesson = self._teacher.lesson(asset, kind, event, body.get("version"), *fault)
        proposal = self._teacher.preview(lesson, as_before="version" in body)
        if not body.get("preview"):
            self._teacher.adopt(asset, lesson, proposal, by)
        return _answer(asset, proposal)

    def _undo(self, request: Request) -> Response:
        asset, body = self.named(request.path_params["name"]), body_of(request)
        lesson = self._teacher.undoing(asset, body.get("version"))
        if body.get("preview"):
            return _answer(asset, self._teacher.preview(lesson))
        self._teacher.undo(asset, lesson, person(request))
        return JSONResponse({"version": asset.version})


def _answer(asset: Asset, proposal: Proposal) -> Response:
    return JSONResponse(
        {"version": asset.version, "changes": proposal.changes, "warnings": proposal.warnings}
    )


def _tags(request: Request, known: dict[str, Series]) -> list[str]:
    """Commas part the names, unless the whole is one. The key may also come several times."""
    given = request.query_params.getlist("tags")
    names = (part for each in given for part in ([each] if each in known else each.split(",")))
    return [name if name in known else name.strip() for name in names if name] or [*known][
        :USUAL_TAGS
    ]
