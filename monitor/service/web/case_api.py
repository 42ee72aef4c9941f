"""The JSON routes of cases, alerts and events."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from ...common.errors import PlantwatchError
from .. import attending, events
from ..engine import Engine
from ..site_time import written_time
from ..storage.store import Record, Transaction
from . import asking
from .asking import LONGEST_TEXT, MOST_LISTED, person, text_in

_HAS_TAG = "EXISTS (SELECT 1 FROM json_each({}) WHERE instr(lower(value), lower(?)))"
_OF_BOTH = {"asset": "asset = ?", "state": "state = ?", "acknowledged": "acknowledged = ?"}
EVENT_FILTERS = _OF_BOTH | {"case": "case_id = ?", "tag": _HAS_TAG.format("suspects")}
CASE_FILTERS = _OF_BOTH | {"outcome": "outcome = ?", "tag": _HAS_TAG.format("tags")}
CASE_FILTERS["list"] = f"{events.LIST_OF_CASE} = ?"
_ALERT_FILTERS = {"asset": "asset = ?", "case": "case_id = ?", "reason": "reason = ?"}


class CaseApi:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._store = engine, engine.store

    def routes(self) -> list[Route]:
        case, event, post = "/api/cases/{id:int}", "/api/events/{id:int}", ["POST"]
        on_case = {"acknowledge": self._acknowledge, "comment": self._comment, "close": self._close}
        on_case |= {"shelve": self._shelve, "unshelve": self._unshelve}
        return [
            Route("/api/cases", partial(self._list, events.find_cases, CASE_FILTERS)),
            Route("/api/events", partial(self._list, events.find, EVENT_FILTERS)),
            Route("/api/alerts", partial(self._list, events.find_alerts, _ALERT_FILTERS)),
            Route("/api/outcomes", lambda request: JSONResponse(self.outcomes())),
            Route(case, lambda request: JSONResponse(self.case(request.path_params["id"]))),
            Route(event, lambda request: JSONResponse(self.event(request.path_params["id"]))),
            *(
                Route(f"{case}/{key}", partial(self._on_case, do), methods=post)
                for key, do in on_case.items()
            ),
            Route(f"{event}/acknowledge", self._acknowledge_event, methods=post),
            Route(f"{event}/comment", self._comment_on_event, methods=post),
            Route("/api/cases/acknowledge", self._acknowledge_cases, methods=post),
            Route("/api/events/acknowledge", self._acknowledge_events, methods=post),
        ]

    def case(self, number: int) -> Record:
        case = asking.case_with(self._store, number)
        alerts = events.find_alerts(self._store, "case_id = ?", number)[::-1]
        return case | {"alerts": alerts, "actions": self._actions("case_id", number)}

    def event(self, number: int) -> Record:
        return asking.event_with(self._store, number) | {"actions": self._actions("event", number)}

    def outcomes(self) -> list[Record]:
        """Count the closed cases by their asset and the month in which they began."""
        times, counts = self._engine.site.times, defaultdict[tuple[str, str], Counter[str]](Counter)
        query = "SELECT asset, start, zone, opened_at, outcome FROM cases WHERE outcome != ''"
        for case in self._store.read(query):
            began = times.place(case["start"], case["zone"])
            month = (began if isinstance(began, str) else times.clock(case["opened_at"]))[:7]
            counts[case["asset"], month][case["outcome"]] += 1
        return [
            {"asset": asset, "month": month}
            | {key: own[key] for key in (*events.OUTCOMES, "normal")}
            for (asset, month), own in sorted(counts.items())
        ]

    def _actions(self, column: str, number: int) -> list[Record]:
        query = f"SELECT at, kind, by, text FROM actions WHERE {column} = ? ORDER BY rowid"
        return self._store.read(query, number)

    def _list(
        self, find: Callable[..., list[Record]], tests: dict[str, str], request: Request
    ) -> Response:
        where, values = asking.filters(request, tests)
        most = asking.whole(request, "limit", MOST_LISTED)
        return JSONResponse(find(self._store, where, *values, most=most))

    def _on_case(
        self, do: Callable[[Transaction, Record, Request], None], request: Request
    ) -> Response:
        with self._store.transaction() as store:
            do(store, case := asking.case_with(store, request.path_params["id"]), request)
        return JSONResponse(self.case(case["id"]))

    def _acknowledge(self, store: Transaction, case: Record, request: Request) -> None:
        attending.acknowledge_case(store, case, person(request))

    def _comment(self, store: Transaction, case: Record, request: Request) -> None:
        events.note(store, case["asset"], "comment", _comment(request), person(request), case["id"])

    def _shelve(self, store: Transaction, case: Record, request: Request) -> None:
        until, times = self._until(request), self._engine.site.times
        if not (reason := text_in(request, "reason", LONGEST_TEXT)):
            raise PlantwatchError('Give a reason, as in {"reason": "The gauge is on order"}.')
        attending.shelve(store, case, until, reason, person(request), times)

    def _unshelve(self, store: Transaction, case: Record, request: Request) -> None:
        attending.unshelve(store, case, person(request))

    def _close(self, store: Transaction, case: Record, request: Request) -> None:
        outcome = asking.one_of("outcome", text_in(request, "outcome"), events.OUTCOMES)
        attending.close(
            store, case, outcome, text_in(request, "text", LONGEST_TEXT), person(request)
        )

    def _until(self, request: Request) -> float:
        """It is a time, a span from now, or the seconds since 1970 that answers have."""
        until, now, times = (
            asking.body_of(request).get("until"),
            time.time(),
            self._engine.site.times,
        )
        if not (isinstance(until, int | float) and 0 < until < 2**34):
            text = until.strip() if isinstance(until, str) else ""
            if text[:1].isdigit() and "-" not in text:
                until = now + asking.span("until", text) / 1e6
            else:
                until = times.instant(written_time("until", text))
        if until <= now:
            raise PlantwatchError(
                f"That time has passed: it is now {times.clock(now)} {times.name}."
            )
        return until

    def _acknowledge_cases(self, request: Request) -> Response:
        with self._store.transaction() as store:
            for number in (ids := asking.ids_in(request)):
                attending.acknowledge_case(store, asking.case_with(store, number), person(request))
        return JSONResponse({"acknowledged": ids})

    def _acknowledge_events(self, request: Request) -> Response:
        self._acknowledge_each(ids := asking.ids_in(request), request)
        return JSONResponse({"acknowledged": ids})

    def _acknowledge_event(self, request: Request) -> Response:
        self._acknowledge_each([number := request.path_params["id"]], request)
        return JSONResponse(self.event(number))

    def _acknowledge_each(self, numbers: list[int], request: Request) -> None:
        with self._store.transaction() as store:
            for number in numbers:
                attending.acknowledge_event(
                    store, asking.event_with(store, number), person(request)
                )

    def _comment_on_event(self, request: Request) -> Response:
        with self._store.transaction() as store:
            event = asking.event_with(store, request.path_params["id"])
            said = _comment(request), person(request)
            events.note(store, event["asset"], "comment", *said, event["case"], event["id"])
        return JSONResponse(self.event(event["id"]))


def _comment(request: Request) -> str:
    if not (text := text_in(request, "text", LONGEST_TEXT)):
        raise PlantwatchError('The comment is empty. Write one, as in {"text": "Valve checked"}.')
    return text
