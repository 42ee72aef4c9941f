"""Posting a message to a webhook, in the body that its maker documents."""

from __future__ import annotations

import base64
import html
import json
import re
import socket
import ssl
import urllib.request
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit

from ...common.addresses import split_login
from ..storage.store import Record

TIMEOUT_SECONDS = 10
# Characters of a text, as JSON spells it. Teams refuses a message of over 28 KB.
LONGEST_TEXT = 12_000
_MOST_LINES = 150  # of a card, where each costs some 75 characters more
# Statuses that say "not now", and so nothing about the message.
_BUSY = (408, 429, 503)
_VENDORS = {
    "slack": r"hooks\.slack(-gov)?\.com(:\d+)?/services/",
    "slack workflow": r"hooks\.slack(-gov)?\.com(:\d+)?/(triggers|workflows)/",
    "teams": r"[\w.-]+\.webhook\.office\.com[:/]",
    "workflow": r"[\w.-]+\.(logic\.azure\.(com|us)|api\.powerplatform\.com)[:/]",
}
_WEBHOOK = re.compile(r"(?:(slack|teams)\+)?(https?://.*)", re.IGNORECASE | re.DOTALL)


class Refused(OSError):
    """An address did not take a message, and the fault may lie with that message alone.

    Attributes:
        is_firm: whether the server blames the request, and not itself.
    """

    def __init__(self, text: str, is_firm: bool = False) -> None:
        super().__init__(text)
        self.is_firm = is_firm


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected message would lose its body, and be taken for sent."""

    def redirect_request(self, *given: object) -> None:
        return None


def is_webhook(address: str) -> bool:
    return _WEBHOOK.match(address) is not None


def body_for(address: str, message: Record, link: str) -> Record:
    vendor, text = _vendor_of(address), _shortened(message["text"], link)
    if vendor == "slack workflow":  # it takes only texts, and nothing nested
        plain = {key: value for key, value in message.items() if key != "messages"}
        return {key: "" if v is None else str(v) for key, v in plain.items()} | {"text": text}
    if vendor == "slack":  # it would read <!channel> in a tag's name as a call to everybody
        return {"text": html.escape(text, quote=False), "mrkdwn": False}
    if vendor == "teams":
        return _card(text, link)
    # A flow of Power Automate may be that of Teams, or one that reads the plain fields.
    return message | _card(text, link) if vendor == "workflow" else message


def post(address: str, message: Record, link: str) -> None:
    bare, login = split_login(_parts(address)[1])
    headers = {"Content-Type": "application/json"}
    if login.user:
        pair = f"{login.user}:{login.password or ''}".encode()
        headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
    body = json.dumps(body_for(address, message, link)).encode()
    try:
        request = urllib.request.Request(bare, body, headers)
        opener = urllib.request.build_opener(_NoRedirects)
        with opener.open(request, timeout=TIMEOUT_SECONDS) as taken:
            # A connector of Teams says 200 even when it has failed, and the truth in its text.
            reply = taken.read(1000) if _vendor_of(address) == "teams" else b""
        if hidden := re.search(rb"endpoint returned HTTP error (\d+)", reply):
            raise HTTPError("", int(hidden[1]), "within a 200", taken.headers, None)
    except HTTPError as answer:
        answer.close()
        said = f"it answers {answer.code} {answer.reason}"
        if answer.code < 400 or answer.code in _BUSY:
            raise OSError(said) from None
        raise Refused(said, is_firm=answer.code < 500) from None
    except URLError as error:
        raise OSError(f"it cannot be reached: {error.reason}") from None
    except OSError:  # the server had the message by then, which may be what it chokes on
        raise Refused("it takes the connection, but gives no answer") from None
    except (ValueError, HTTPException):  # their text may repeat the path, which is often the secret
        raise OSError("its address or its answer is not understood") from None


def reach(address: str) -> str:
    """Connect, and say what that shows. Nothing is asked, since some act on any request."""
    try:
        url = urlsplit(split_login(_parts(address)[1])[0])
        host, port = url.hostname, url.port or (443 if url.scheme == "https" else 80)
    except ValueError:
        host = None
    if not host:
        raise OSError("its address is not understood")
    if url.scheme in urllib.request.getproxies() and not urllib.request.proxy_bypass(url.netloc):
        return "Not tried, since it lies behind a proxy."
    with socket.create_connection((host, port), TIMEOUT_SECONDS) as connection:
        if url.scheme == "https":
            ssl.create_default_context().wrap_socket(connection, server_hostname=host).close()
    return "Its server takes connections. Only a message can try its path."


def _parts(address: str) -> tuple[str, str]:
    """Return ``teams`` and ``https://HOST`` for ``teams+https://HOST``."""
    vendor, url = _WEBHOOK.findall(address)[0]
    return vendor.lower(), url


def _vendor_of(address: str) -> str:
    vendor, url = _parts(address)
    rest = split_login(url)[0].partition("://")[2].lower()
    return vendor or next((name for name, at in _VENDORS.items() if re.match(at, rest)), "")


def _shortened(text: str, link: str) -> str:
    """Return as much as a chat takes. What is cut says so, and still ends in its link."""
    kept = "\n".join(text.split("\n")[:_MOST_LINES])[:LONGEST_TEXT]
    while len(json.dumps(kept)) > LONGEST_TEXT:
        kept = kept[: len(kept) * 9 // 10]
    return text if kept == text else f"{kept}… The rest is cut off. {link}".rstrip()


def _card(text: str, link: str) -> Record:
    """Return an Adaptive Card. Unlike a TextBlock, a RichTextBlock reads no Markdown."""
    blocks = [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]}
        for line in text.split("\n")
        if line
    ]
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": blocks,
        "actions": [{"type": "Action.OpenUrl", "title": "Open", "url": link}] if link else [],
    }
    kind = "application/vnd.microsoft.card.adaptive"
    return {
        "type": "message",
        "attachments": [{"contentType": kind, "contentUrl": None, "content": card}],
    }
