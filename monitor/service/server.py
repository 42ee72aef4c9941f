"""Putting the service together, and running it until it is told to stop."""

from __future__ import annotations

import asyncio
import gc
import math
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp
from threadpoolctl import threadpool_limits
from uvicorn.protocols.http.h11_impl import H11Protocol

from ..common.errors import PlantwatchError
from ..common.messages import option
from .attending import Conflict
from .chores import Chores
from .engine import Engine
from .reloading import Reloader
from .site import Site
from .storage.store import StoreError
from .web.access import Access, wants_page
from .web.asset_api import AssetApi
from .web.case_api import CaseApi
from .web.fleet_views import FleetViews
from .web.guard import Guard
from .web.metrics import Metrics
from .web.views import Views

# Windows can wait for at most 512 sockets at once, and a loop that is given more ends.
_MOST_CONNECTIONS = 500 if os.name == "nt" else math.inf
# With Python's 700, a large site's objects are all looked through every few seconds, and nothing is
# scored meanwhile.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


@contextmanager
def running(site: Site, host: str, access: Access, log: Callable[[str], None]) -> Iterator[ASGIApp]:
    """Watch a site, and yield what answers the requests about it."""
    reloader, engine = Reloader(site), Engine(site, log)
    chores = Chores(engine)
    engine.start()
    try:
        reloader.follow(engine)
        chores.start()
        yield _application(engine, host, access, reloader)
    finally:
        engine.stopping.set()
        chores.join()
        engine.stop()


def _application(engine: Engine, host: str, access: Access, reloader: Reloader) -> ASGIApp:
    assets, cases = AssetApi(engine), CaseApi(engine)
    views = Views(engine, assets, cases, reloader)

    def refused(request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            status, text = error.status_code, error.detail
        else:
            status = 409 if type(error) is Conflict else 507 if type(error) is StoreError else 400
            text = str(error)
            status = 503 if text == engine.store.damage else status
        if request.method == "GET" and wants_page(request):
            return views.page(request, "error", status, error=text)
        return JSONResponse({"error": text}, status)

    handlers = dict.fromkeys([HTTPException, PlantwatchError], refused)
    parts = access, Metrics(engine), assets, cases, views, FleetViews(engine, views)
    routes = [route for part in parts for route in part.routes()]
    app = GZipMiddleware(Starlette(routes=routes, exception_handlers=handlers), compresslevel=1)
    return Guard(app, host, lambda: engine.site, access)


def serve(
    site: Site, host: str, port: int, log: Callable[[str], None], ready: Callable[[str], None]
) -> None:
    """Run until Ctrl-C. `ready` is called with the address of the page."""
    access = Access.from_environment(host)
    family, name = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise PlantwatchError(
            f"Cannot listen on {name}:{port}: {error.strerror}. "
            f"Check {option('host')} and {option('port')}."
        ) from None
    _allow_many_files()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Rows come a few at a time, so further threads of the linear algebra would only wait.
    with (
        listener,
        threadpool_limits(1),
        running(site, host, access, log) as app,
        suppress(KeyboardInterrupt),
    ):
        ready(f"http://{name}:{listener.getsockname()[1]}/")
        _answer(app, listener)


def _answer(app: ASGIApp, listener: socket.socket) -> None:
    """Answer requests until a signal comes.

    The loop that uvicorn would take on Windows closes the listener for good if a client drops while
    it is being accepted (https://github.com/python/cpython/issues/93821). The selector does not.
    """
    settings = uvicorn.Config(
        app,
        http=_Connection,
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=5,
    )
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(uvicorn.Server(settings).serve([listener]))


class _Connection(H11Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > _MOST_CONNECTIONS:
            transport.abort()


def _allow_many_files() -> None:
    """Each source holds a file or some sockets, and the usual limit is as low as 256."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 10_000)), hard))
