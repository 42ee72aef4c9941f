"""What a request must pass before any route sees it."""

from __future__ import annotations

import ipaddress
import socket
from collections.abc import Callable
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..site import Site
from .access import Access, is_loopback, person_behind, wants_page

MOST_BODY_BYTES = 64 * 1024
_OPEN_TO_ALL = ("/healthz", "/login", "/logout", "/static/service.css", "/static/service.js")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Refuses an unknown Host, a change from another origin, a large body, and a wrong token.

    What passes has in its `state` the `body`, the `person` that a trusted proxy names or None,
    whether it `may_change` anything, and whether it is `logged_in` and so can log out.

    Args:
        host: the address that is listened on.
        site: gives the site as it is now.
    """

    def __init__(self, app: ASGIApp, host: str, site: Callable[[], Site], access: Access) -> None:
        self._app, self._site, self._access = app, site, access
        self._is_local, self._own_names = is_loopback(host), {host.lower()}
        if not self._is_local:
            self._own_names.add(socket.gethostname().lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request, body = Request(scope, receive), b""
        if (refusal := self._refusal(request)) is None:
            try:
                async for part in request.stream():
                    if len(body := body + part) > MOST_BODY_BYTES:
                        refusal = _error(413, f"The body is over {MOST_BODY_BYTES:,} bytes.")
                        break
            except ClientDisconnect:
                return
        scope.setdefault("state", {})["body"] = body
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        host, path = request.headers.get("host", "").lower(), request.scope["path"]
        if not self._knows(_host_of(host)):
            return _error(400, "This Host is unknown. Add its name to hosts in the site file.")
        if is_change := request.method not in ("GET", "HEAD"):
            origin = request.headers.get("origin", f"//{host}").lower().partition("//")[2]
            is_foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
            if is_foreign or origin not in (host, *self._site().hosts):
                return _error(403, "Changes from another origin are refused.")
        request.state.person = person_behind(request, self._site())
        is_admitted = self._access.admits(request)
        if path in _OPEN_TO_ALL:
            return None
        if not is_admitted and request.method == "GET" and wants_page(request):
            query = request.scope["query_string"].decode("latin-1")
            wanted = quote(path) + f"?{query}" * bool(query)
            return RedirectResponse(f"/login?next={quote(wanted)}", 303)
        if not is_admitted:
            return _error(401, "The token is missing or wrong. Send Authorization: Bearer TOKEN.")
        if is_change and not request.state.may_change:
            return _error(403, "This token can only read. A change needs the service's full token.")
        return None

    def _knows(self, name: str) -> bool:
        """Another site's page can reach this port under its own name, but not under a number."""
        names = {*self._own_names, *map(_host_of, self._site().hosts)}
        try:
            return ipaddress.ip_address(name).is_loopback or not self._is_local or name in names
        except ValueError:
            return name == "localhost" or (bool(name) and name in names)


def _host_of(address: str) -> str:
    try:
        return "" if "@" in address else urlsplit(f"//{address}").hostname or ""
    except ValueError:
        return ""


def _error(status: int, text: str) -> Response:
    return JSONResponse(
        {"error": text}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    )
