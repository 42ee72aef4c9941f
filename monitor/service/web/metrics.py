"""The health check, and the metrics for Prometheus."""

from __future__ import annotations

from collections.abc import Iterator

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from .. import events, status
from ..engine import Engine


class Metrics:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.store = engine, engine.store
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def routes(self) -> list[Route]:
        return [Route("/healthz", self.health), Route("/metrics", self.metrics)]

    async def health(self, request: Request) -> Response:
        """It needs no token, so it tells nothing of the plant."""
        is_well = not (self.engine.trouble or self.store.damage)
        return JSONResponse({"status": "ok" if is_well else "failing"}, 200 if is_well else 503)

    def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._registry), media_type=CONTENT_TYPE_LATEST)

    def collect(self) -> Iterator[Metric]:
        standings = status.of_site(self.engine)
        gauges = {
            "ratio": "The last row's largest statistic over its limit",
            "seconds_since_row": "Seconds since a row was scored",
            "open_events": "Events that are open",
            "unacknowledged": "Events that nobody has acknowledged",
            "version": "The model version in use",
        }
        for key, meaning in gauges.items():
            gauge = GaugeMetricFamily(f"plantwatch_{key}", meaning, labels=["asset"])
            for each in (each for each in standings if each[key] is not None):
                gauge.add_metric(
                    [each["name"]], len(each[key]) if key == "open_events" else each[key]
                )
            yield gauge
        rows = CounterMetricFamily("plantwatch_rows", "Rows scored", labels=["asset"])
        states = GaugeMetricFamily(
            "plantwatch_status", "1 for its status", labels=["asset", "status"]
        )
        for each in standings:
            rows.add_metric([each["name"]], each["rows"])
            for name in status.STATUSES:
                states.add_metric([each["name"], name], name == each["status"])
        yield from (rows, states)
        yield GaugeMetricFamily(
            "plantwatch_scoring", "0 if it has stopped", not self.engine.trouble
        )
        waiting = self.store.read("SELECT count(*) AS n FROM outbox WHERE NOT sent")[0]["n"]
        yield GaugeMetricFamily("plantwatch_messages_waiting", "Messages not yet sent", waiting)
        query = f"SELECT count(*) AS n FROM cases WHERE {events.LIST_OF_CASE} = 'needs_person'"
        needy = self.store.read(query)[0]["n"]
        yield GaugeMetricFamily("plantwatch_cases_waiting", "Cases that need a person", needy)
