"""Who is asking and what they may do: the tokens, logging in and out, and a proxy's word."""

from __future__ import annotations

import hashlib
import hmac
import json
import os
import re
from dataclasses import dataclass, field
from importlib.resources import files
from ipaddress import ip_address
from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Route

from ...common.errors import PlantwatchError
from ...common.messages import option
from ...common.templates import page_environment
from ...common.wording import printable
from ..site import Site

TOKEN, READ_TOKEN = "PLANTWATCH_TOKEN", "PLANTWATCH_READ_TOKEN"
_SHORTEST_TOKEN = 16  # characters, which if random are too many to guess
_COOKIE, _COOKIE_SECONDS = "plantwatch", 30 * 86400
_LONGEST_NAME = 200  # characters, as for a name that is typed
_PAGES = page_environment(
    lambda name: files(__package__).joinpath("pages", name).read_text(encoding="utf-8")
)


@dataclass(frozen=True)
class Access:
    """The token that may do everything, and the one that may only look. Either may be empty."""

    token: str = field(default="", repr=False)
    read_token: str = field(default="", repr=False)

    @classmethod
    def from_environment(cls, host: str) -> Access:
        """Return the tokens of a service on this host, or refuse those that leave it open."""
        token, read_token = os.environ.get(TOKEN, ""), os.environ.get(READ_TOKEN, "")
        for name, value in {TOKEN: token, READ_TOKEN: read_token or token}.items():
            if not is_loopback(host) and len(value) < _SHORTEST_TOKEN:
                raise PlantwatchError(
                    f"Others could reach the service on {host}, so it needs a token. Set {name} to "
                    f"{_SHORTEST_TOKEN} or more random characters, or leave out {option('host')}."
                )
        if read_token and token in ("", read_token):
            raise PlantwatchError(
                f"Whoever has {READ_TOKEN} could change everything. Give {TOKEN} another value."
            )
        return cls(token, read_token)

    def admits(self, request: Request) -> bool:
        """Return whether the request may look. Set `may_change` and `logged_in` in its state."""
        bearer = request.headers.get("authorization", "").partition(" ")[2]
        # A browser that logged in at an earlier release has the cookie under its bare name.
        cookie = request.cookies.get(_cookie_name(request), request.cookies.get(_COOKIE, ""))
        by_cookie = next((each for each in self._tokens if _same(cookie, _cookie_for(each))), "")
        held = self._matching(bearer) or by_cookie
        request.state.logged_in, request.state.may_change = bool(by_cookie), held == self.token
        return bool(held) or not self.token

    def routes(self) -> list[Route]:
        return [
            Route("/login", self.log_in, methods=["GET", "POST"]),
            Route("/logout", self.log_out, methods=["POST"]),
        ]

    def log_in(self, request: Request) -> Response:
        """Take the token from the page's form, or from JSON."""
        wanted = request.query_params.get("next", "")
        wanted = wanted if re.fullmatch(r"/(?![/\\])[!-~]*", wanted) else "/"  # no other site
        onward = RedirectResponse(wanted, 303) if wants_page(request) else JSONResponse({})
        if not self.token:
            return onward
        if request.method != "POST":
            return _login_page(200, "")
        if not (held := self._matching(_token_in(request.state.body))):
            wrong = "That is not the token."
            is_page = wants_page(request)
            return _login_page(401, wrong) if is_page else JSONResponse({"error": wrong}, 401)
        is_secure = request.headers.get("origin", "").startswith("https:")
        name, value = _cookie_name(request), _cookie_for(held)
        onward.set_cookie(name, value, _COOKIE_SECONDS, secure=is_secure, httponly=True)
        return onward

    def log_out(self, request: Request) -> Response:
        onward = RedirectResponse("/login", 303) if wants_page(request) else JSONResponse({})
        onward.delete_cookie(_cookie_name(request))
        if any(_same(request.cookies.get(_COOKIE, ""), _cookie_for(each)) for each in self._tokens):
            onward.delete_cookie(_COOKIE)
        return onward

    @property
    def _tokens(self) -> list[str]:
        return [each for each in (self.token, self.read_token) if each]

    def _matching(self, given: str) -> str:
        return next((each for each in self._tokens if _same(given, each)), "")


def person_behind(request: Request, site: Site) -> str | None:
    """Return the name that a trusted proxy gives. Anybody else could make one up."""
    names = request.headers.getlist(site.person_header)
    # Of two names, one is the client's own: the proxy has added to the header, and not set it.
    if len(names) != 1 or request.client is None:
        return None
    try:
        peer = ip_address(request.client.host)
    except ValueError:
        return None
    if not any(peer in network for network in site.trusted_proxies):
        return None
    try:
        name = names[0].encode("latin-1").decode()
    except UnicodeError:
        name = names[0]
    return printable(name).strip()[:_LONGEST_NAME] or None


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def wants_page(request: Request) -> bool:
    return "text/html" in request.headers.get("accept", "")


def _cookie_name(request: Request) -> str:
    """A browser shares cookies between the ports of a host, so each service needs its own name.

    The Host tells apart those behind tunnels, and the port those behind one proxy.
    """
    host = hashlib.sha256(request.headers.get("host", "").lower().encode()).hexdigest()[:6]
    return f"{_COOKIE}-{request.scope['server'][1]}-{host}"


def _cookie_for(token: str) -> str:
    """Return what a browser keeps in place of the token."""
    return hmac.new(token.encode(), b"plantwatch page", hashlib.sha256).hexdigest()


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def _token_in(body: bytes) -> str:
    try:
        given = json.loads(body)
    except (ValueError, RecursionError):
        given = dict(parse_qsl(body.decode(errors="replace")))
    return str(given.get("token", "")).strip() if isinstance(given, dict) else ""


def _login_page(status: int, error: str) -> Response:
    return HTMLResponse(_PAGES.get_template("login.html").render(error=error), status)
