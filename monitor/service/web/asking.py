"""What a request asks for, checked: its body, its query, and the things that its path names."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request

from ...common.errors import PlantwatchError
from ...common.wording import listing
from ...tables.options import microseconds
from .. import events
from ..storage.store import Readable, Record

LONGEST_TEXT, LONGEST_NAME = 4000, 200  # characters of a comment or a note, and of a name
MOST_LISTED = 10_000  # records in one answer
LARGEST_ID = 2**63 - 1


def body_of(request: Request) -> Record:
    try:
        if isinstance(body := json.loads(request.state.body or b"{}"), dict):
            return body
    except (ValueError, RecursionError):
        pass
    raise PlantwatchError("The body is not understood. Send a JSON object, or nothing.")


def text_in(request: Request, key: str, longest: int = LONGEST_NAME) -> str:
    if not isinstance(text := body_of(request).get(key, ""), str) or len(text) > longest:
        raise PlantwatchError(f"{key} must be text of at most {longest:,} characters.")
    return text.encode(errors="replace").decode().strip()


def person(request: Request) -> str:
    """Return the name that a trusted proxy gives, or else the one that was typed."""
    return request.state.person or text_in(request, "by")


def ids_in(request: Request) -> list[int]:
    ids = body_of(request).get("ids")
    if not (ids and isinstance(ids, list) and all(type(each) is int for each in ids)):
        raise PlantwatchError('None is chosen. Tick some, or send them as in {"ids": [3, 4]}.')
    return ids


def whole(request: Request, key: str, most: int, usual: int | None = None) -> int:
    text = request.query_params.get(key) or str(most if usual is None else usual)
    if not (text.isascii() and text.isdigit() and len(text) < 20):
        raise PlantwatchError(f"{key} must be a whole number.")
    return min(int(text), most)


def span(key: str, text: str) -> int:
    """Return a length of time in µs."""
    try:
        if 0 < (length := microseconds(text)) < 10**16:  # three centuries
            return length
    except (ValueError, OverflowError):
        pass
    raise PlantwatchError(f"{key} is not understood. Give a span such as 90min, 12h or 30d.")


def one_of(key: str, text: str, choices: Collection[str]) -> str:
    if text not in choices:
        raise PlantwatchError(f"{key} must be one of {listing(choices)}.")
    return text


def filters(request: Request, tests: Mapping[str, str]) -> tuple[str, list[Any]]:
    """Return the SQL and the parameters that keep what the query asks for.

    `tests` has the condition for each key that may be in the query.
    """
    conditions, values = ["id < ?"], list[Any]([whole(request, "before", LARGEST_ID)])
    for key, test in tests.items():
        if text := request.query_params.get(key):
            conditions.append(test)
            if key == "acknowledged":
                values.append(
                    one_of(key, text.lower(), ("true", "false", "1", "0")) in ("true", "1")
                )
            else:
                values.append(one_of(key, text, events.LISTS) if key == "list" else text)
    return " AND ".join(conditions), values


def event_with(store: Readable, number: int) -> Record:
    if not (found := events.find(store, "id = ?", max(0, min(number, LARGEST_ID)))):
        raise HTTPException(404, f"There is no event {number}. It may be past its retention.")
    return found[0]


def case_with(store: Readable, number: int) -> Record:
    if not (found := events.find_cases(store, "id = ?", max(0, min(number, LARGEST_ID)))):
        raise HTTPException(404, f"There is no case {number}. It may be past its retention.")
    return found[0]
