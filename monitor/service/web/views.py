"""The pages. They are filled here, where all text is escaped, and a browser swaps them in."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache, partial
from importlib.metadata import version
from importlib.resources import files
from typing import Any
from urllib.parse import quote, urlencode

from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from ...common import wording
from ...common.templates import page_environment
from ...detector import Detector
from .. import events, handover, status, versions
from ..asset import Asset
from ..engine import Engine
from ..reloading import Reloader
from ..site_time import Place
from ..storage.store import Record
from ..upkeep import learning
from ..upkeep.looking_back import first_kept, stop_of
from . import asking, panels
from .asset_api import USUAL_TAGS, AssetApi
from .case_api import CASE_FILTERS, EVENT_FILTERS, CaseApi
from .trend import Pace, pace_of

_LISTED = 50  # lines of one page of a list
_LISTED_IN_BRIEF = 10  # of a list that shares its page, and links to the whole
_SHOWN_ROWS = 500  # that an asset's trend opens with: about two to a pixel
_ROWS_AROUND = 100  # that an event's trend shows before and after it, at the least
URGENT_FIRST = "state = 'ended', state = 'standing', id DESC"
_STATIC = {
    "service.css": "text/css",
    "service.js": "text/javascript",
    "trend.js": "text/javascript",
    "fleet.js": "text/javascript",
}
# Plotly styles its charts inline. No script may be inline.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'self'"
)


class Views:
    def __init__(
        self, engine: Engine, assets: AssetApi, cases: CaseApi, reloader: Reloader
    ) -> None:
        self._engine, self._store, self._reloader = engine, engine.store, reloader
        self._assets, self._cases = assets, cases
        self._pages = page_environment(_packaged)
        self._pages.globals.update(words=wording, statuses=status.STATUSES, records=events)
        self._pages.globals["plotly"] = version("plotly")
        self._pages.filters["in_path"] = lambda name: quote(name, safe="")

    def routes(self) -> list[Route]:
        return [
            Route("/", self.overview),
            Route("/assets", self.assets),
            Route("/assets/{name:path}", self.asset),
            Route("/cases", self.cases),
            Route("/cases/{id:int}", self.case),
            Route("/events", self.events),
            Route("/events/{id:int}", self.event),
            Route("/handover", self.handover),
            Route("/outcomes", self.outcomes),
            Route("/static/plotly.js", _plotly),
            *(Route(f"/static/{name}", partial(_static, name)) for name in _STATIC),
        ]

    def overview(self, request: Request) -> Response:
        lists, assets = {}, status.of_site(self._engine)
        query = f"SELECT {events.LIST_OF_CASE} AS list, count(*) AS n FROM cases GROUP BY 1"
        sizes = Counter({each["list"]: each["n"] for each in self._store.read(query)})
        for name in ("needs_person", "standing", "shelved"):
            most = _LISTED if name == "needs_person" else _LISTED_IN_BRIEF
            where = CASE_FILTERS["list"], name
            lists[name] = events.find_cases(self._store, *where, most=most, order=URGENT_FIRST)
        counts = Counter(each["status"] for each in assets)
        unseen = sum(counts[name] for name in status.UNSEEN)
        shown: Record = {"assets": assets[:_LISTED], "counts": counts, "unseen": unseen}
        return self.page(request, "overview", lists=lists, sizes=sizes, **shown)

    def assets(self, request: Request) -> Response:
        name, wanted = (request.query_params.get(key, "") for key in ("name", "status"))
        found = [
            each
            for each in status.of_site(self._engine)
            if name.casefold() in each["name"].casefold() and wanted in ("", each["status"])
        ]
        paged = _paged(request, len(found), lambda skipped: found[skipped:][:_LISTED])
        return self.page(request, "assets", **paged)

    def cases(self, request: Request) -> Response:
        return self._list(request, "cases", CASE_FILTERS, events.find_cases)

    def events(self, request: Request) -> Response:
        return self._list(request, "events", EVENT_FILTERS, events.find)

    def asset(self, request: Request) -> Response:
        asset, store = self._assets.named(request.path_params["name"]), self._store
        order = f"outcome != '', {URGENT_FIRST}"
        cases = events.find_cases(
            store, "asset = ?", asset.name, most=_LISTED_IN_BRIEF, order=order
        )
        series, timed = self._assets.series_of(asset.name)
        suspects = (tag for case in cases if case["state"] != "ended" for tag in case["tags"])
        tags = [*dict.fromkeys([*(tag for tag in suspects if tag in series), *series])]
        last = f"{self._pace(asset.name).span:.3f}s" if timed else str(_SHOWN_ROWS)
        view = {"tags": tags[:USUAL_TAGS], "last": last}
        return self.page(
            request,
            "asset",
            asset=self._standing(asset),
            trend=self._trend(asset.name, view),
            cases=cases,
            fleet=asset.settings.fleet,
            batch=panels.batch_of(asset),
            sensors=panels.soft_sensors_of(store, asset),
            versions=versions.of_asset(store, asset.name),
            coverage=asset.watch.coverage()[1:],
            remarks=list(asset.remarks)[::-1],
        )

    def case(self, request: Request) -> Response:
        case = self._cases.case(request.path_params["id"])
        lead = events.find(self._store, "id = ?", case["event"])
        return self._case_page(request, case, lead[0] if lead else None, is_of_event=False)

    def event(self, request: Request) -> Response:
        event = asking.event_with(self._store, request.path_params["id"])
        return self._case_page(request, self._cases.case(event["case"]), event, is_of_event=True)

    def handover(self, request: Request) -> Response:
        hours = asking.whole(request, "hours", 24 * 366, handover.usual_hours(self._engine.site))
        found = handover.since(self._engine, time.time() - 3600 * hours)
        return self.page(request, "handover", handover=found, hours=hours)

    def outcomes(self, request: Request) -> Response:
        return self.page(request, "outcomes", counts=self._cases.outcomes())

    def page(self, request: Request, name: str, code: int = 200, **values: Any) -> Response:
        engine, own = self._engine, (self._store.damage, self._reloader.trouble)
        troubles = [engine.trouble, *own, *(each.trouble for each in engine.outbox.senders)]
        values |= {"site": engine.site.name, "times": engine.site.times, "user": request.state}
        values |= {
            "troubles": list(dict.fromkeys(filter(None, troubles))),
            "asked": request.query_params,
            "fleets": list(engine.hubs),
        }
        text = self._pages.get_template(f"{name}.html").render(values)
        return HTMLResponse(text, code, {"Content-Security-Policy": _POLICY})

    def _list(
        self, request: Request, table: str, tests: dict[str, str], find: Callable[..., list[Record]]
    ) -> Response:
        where, values = asking.filters(request, tests)
        (size,) = self._store.read(f"SELECT count(*) AS n FROM {table} WHERE {where}", *values)
        some = partial(find, self._store, where, *values, most=_LISTED)
        paged = _paged(request, size["n"], lambda skipped: some(skipped=skipped))
        return self.page(request, table, names=sorted(self._engine.pumps), **paged)

    def _case_page(
        self, request: Request, case: Record, event: Record | None, is_of_event: bool
    ) -> Response:
        store, pump = self._store, self._engine.pumps.get(case["asset"])
        asset = pump and pump.asset
        in_use = asset and next(
            v for v in versions.of_asset(store, asset.name) if v["number"] == asset.version
        )
        own = events.find(store, "case_id = ?", case["id"], most=_LISTED_IN_BRIEF)
        lessons, kept, faults = {}, None, []
        if asset and event:
            lessons = {
                kind: learning.refusal(store, asset, event, kind) for kind in ("fault", "normal")
            }
            faults = (
                [e.name for e in asset.model.known_faults]
                if isinstance(asset.model, Detector)
                else []
            )
        if event:
            kept = first_kept(store, event, stop_of(event, asking.LARGEST_ID))
        tags = [*dict.fromkeys([*(event["suspects"] if event else ()), *case["tags"]])]
        views = self._views_of(event if is_of_event and event else case)
        return self.page(
            request,
            "case",
            case=case,
            event=event,
            is_of_event=is_of_event,
            events=own,
            asset=asset and self._standing(asset),
            has_start=bool(event and kept == event["first"]),
            trend=None
            if kept is None
            else self._trend(case["asset"], views.pop("") | {"tags": tags}, views),
            lessons=lessons,
            faults=faults,
            can_undo=bool(in_use and event and in_use["event"] == event["id"]),
            history=sorted([*case["actions"], *case["alerts"]], key=lambda each: each["at"]),
        )

    def _pace(self, asset: str) -> Pace:
        return pace_of(self._store, asset, _SHOWN_ROWS)

    def _views_of(self, record: Record) -> dict[str, Record]:
        """Return the whole period of an event or a case under the name "", and its two ends."""
        step, span = self._pace(record["asset"])
        start, end = (
            self._engine.site.times.place(record[key], record["zone"]) for key in ("start", "end")
        )
        is_over = record["state"] in ("closed", "withdrawn", "ended")

        def moved(place: Place, rows: float) -> Place:
            if isinstance(place, int):
                return max(0, place + round(rows))
            return (datetime.fromisoformat(place) + timedelta(seconds=rows * step)).isoformat()

        def around(first: Place, last: Place, rows: float = _ROWS_AROUND) -> Record:
            return {"from": moved(first, -rows), "to": moved(last, rows)}

        whole = around(start, end, max(_ROWS_AROUND, record.get("rows", 0) / 4))
        last = f"{span:.3f}s" if isinstance(start, str) else str(_SHOWN_ROWS)
        ending = {"Its end": around(end, end)} if is_over else {"Its present": {"last": last}}
        whole = whole if is_over else {"from": whole["from"]}
        return {"": whole, "All of it": whole, "Its start": around(start, start)} | ending

    def _trend(self, asset: str, view: Record, named: dict[str, Record] | None = None) -> Record:
        """Return what `trend.js` starts from: the `view` to open with, and `named` ones."""
        series, timed = self._assets.series_of(asset)
        tags = [tag for tag in view["tags"] if tag in series][:USUAL_TAGS] or [*series][:USUAL_TAGS]
        route = f"/api/assets/{quote(asset, safe='')}/trend"
        views = {"view": view | {"tags": tags}, "named": [*(named or {}).items()]}
        return {"route": route, "timed": timed, "known": [*series]} | views

    def _standing(self, asset: Asset) -> Record:
        return status.of_site(self._engine, asset.name)[0]


def _paged(request: Request, size: int, some: Callable[[int], list[Record]]) -> Record:
    pages = max(1, -(-size // _LISTED))
    page = max(1, asking.whole(request, "page", pages, 1))

    def link(number: int) -> str:
        return f"?{urlencode({**request.query_params, 'page': number})}" * (1 <= number <= pages)

    links = {"previous": link(page - 1), "next": link(page + 1)}
    return {
        "found": some((page - 1) * _LISTED),
        "paging": {"size": size, "page": page, "pages": pages} | links,
    }


def _static(name: str, request: Request) -> Response:
    return Response(_packaged(name), media_type=_STATIC[name])


def _plotly(request: Request) -> Response:
    """Its address has its version, so a browser may keep it."""
    script = files("plotly").joinpath("package_data", "plotly.min.js").read_bytes()
    return Response(script, 200, {"Cache-Control": "private, max-age=31536000"}, "text/javascript")


@cache
def _packaged(name: str) -> str:
    return files(__package__).joinpath("pages", name).read_text(encoding="utf-8")
