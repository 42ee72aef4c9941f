"""What a request must pass before any route sees it."""

from __future__ import annotations

import hashlib
import hmac
import ipaddress
import socket
from collections.abc import Sequence
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BODY_BYTES = 64 * 1024
COOKIE = "plantwatch"
_OPEN_TO_ALL = ("/healthz", "/login", "/static/service.css", "/static/service.js")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def cookie_for(token: str) -> str:
    """Return what a browser keeps in place of the token."""
    return hmac.new(token.encode(), b"plantwatch page", hashlib.sha256).hexdigest()


def is_same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


class Guard:
    """Refuses an unknown Host, a change from another origin, a large body, and a wrong token.

    Args:
        host: the address that is listened on.
        names: further names under which the service is reached, as through a proxy.
    """

    def __init__(self, app: ASGIApp, host: str, names: Sequence[str], token: str) -> None:
        self._app, self._token, self._is_local = app, token, is_loopback(host)
        self._given = set(names)
        self._names = {host.lower(), *(_host_of(name) for name in names)}
        if not self._is_local:
            self._names.add(socket.gethostname().lower())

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
        if request.method not in ("GET", "HEAD"):
            origin = request.headers.get("origin", f"//{host}").lower().partition("//")[2]
            is_foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
            if is_foreign or origin not in (host, *self._given):
                return _error(403, "Changes from another origin are refused.")
        if not self._token or path in _OPEN_TO_ALL:
            return None
        bearer = request.headers.get("authorization", "").partition(" ")[2]
        cookie = request.cookies.get(COOKIE, "")
        if is_same(bearer, self._token) or is_same(cookie, cookie_for(self._token)):
            return None
        if request.method == "GET" and "text/html" in request.headers.get("accept", ""):
            return RedirectResponse(f"/login#{quote(path)}", 303)
        return _error(401, "The token is missing or wrong. Send Authorization: Bearer TOKEN.")

    def _knows(self, name: str) -> bool:
        """Another site's page can reach this port under its own name, but not under a number."""
        try:
            return (
                ipaddress.ip_address(name).is_loopback or not self._is_local or name in self._names
            )
        except ValueError:
            return name == "localhost" or (bool(name) and name in self._names)


def _host_of(address: str) -> str:
    try:
        return "" if "@" in address else urlsplit(f"//{address}").hostname or ""
    except ValueError:
        return ""


def _error(status: int, text: str) -> Response:
    return JSONResponse(
        {"error": text}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    )
