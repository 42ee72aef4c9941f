"""Events, cases and alerts as the store holds them. `where` is SQL of our own, never a user's."""

from __future__ import annotations

import json
import time
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from .site_time import SiteTime
from .storage.store import Readable, Record, Transaction

UNATTENDED = "(state = 'open' OR NOT acknowledged) AND state != 'withdrawn'"
# What a person can close a case as. One that the model has learned has the outcome `normal`.
OUTCOMES = {"fault": "Real fault", "sensor": "Sensor fault", "false": "False alarm"}
OUTCOME_WORDS = OUTCOMES | {"normal": "Marked as normal"}
ACTIONS = {
    "acknowledge": "Acknowledged",
    "comment": "Comment",
    "shelve": "Shelved",
    "unshelve": "Taken off the shelf",
    "close": "Closed",
    "recall": "Called back by an alert",
    "end": "Ended by a change of model",
    "fault": "Named as a fault",
    "normal": "Marked as normal",
    "undo": "Undone",
    "file": "New model file",
}
# The lists that a case can be in, each with its title. Each case is in just one.
LISTS = {
    "needs_person": "Needs a person",
    "standing": "Going on, and acknowledged",
    "shelved": "Shelved",
    "ended": "Ended, and acknowledged",
    "closed": "Closed",
}
LIST_OF_CASE = """CASE
    WHEN outcome != '' THEN 'closed' WHEN shelved_until IS NOT NULL THEN 'shelved'
    WHEN NOT acknowledged THEN 'needs_person' WHEN state = 'ended' THEN 'ended'
    ELSE 'standing' END"""


def find(
    store: Readable, where: str, *parameters: Any, most: int = -1, skipped: int = 0
) -> list[Record]:
    """Return events, the newest first."""
    query = f"SELECT * FROM events WHERE {where} ORDER BY id DESC LIMIT ? OFFSET ?"
    found = store.read(query, *parameters, most, skipped)
    for event in found:
        lane = event["frozen"]  # the column holds that of the event's `Identity`
        event |= {
            "suspects": json.loads(event["suspects"]),
            "details": json.loads(event["details"]),
        }
        event |= {"rows": event["stop"] - event["first"], "case": event.pop("case_id")}
        event |= {"lane": lane, "frozen": lane % 2 == 1, "limit": event["kind"] == "limit"}
        event |= {key: bool(event[key]) for key in ("acknowledged", "standing")}
    return found


def find_cases(
    store: Readable,
    where: str,
    *parameters: Any,
    most: int = -1,
    skipped: int = 0,
    order: str = "id DESC",
) -> list[Record]:
    query = f"SELECT *, {LIST_OF_CASE} AS list FROM cases WHERE {where} ORDER BY {order}"
    found = store.read(f"{query} LIMIT ? OFFSET ?", *parameters, most, skipped)
    for case in found:
        case |= {"tags": json.loads(case["tags"]), "acknowledged": bool(case["acknowledged"])}
        del case["number"]
    return found


def find_alerts(store: Readable, where: str, *parameters: Any, most: int = -1) -> list[Record]:
    query = f"SELECT * FROM alerts WHERE {where} ORDER BY id DESC LIMIT ?"
    found = store.read(query, *parameters, most)
    for alert in found:
        alert |= {"case": alert.pop("case_id"), "shelved": bool(alert["shelved"])}
    return found


def with_limits(lead: Record, stored: Sequence[Record]) -> str:
    """Return the leading event's finding, and then each hard limit that the others have passed.

    The events are as the store holds them. Of a tag's several breaches, the latest is told.
    """
    breaches = sorted((each for each in stored if each["kind"] == "limit"), key=itemgetter("id"))
    latest = {each["suspects"]: each for each in breaches}
    if lead["kind"] == "limit":
        del latest[lead["suspects"]]
    return " ".join(each["finding"] for each in (lead, *latest.values()))


def course(record: Record, times: SiteTime) -> str:
    """Return since when an event or a case has been going on, or when it was."""
    start, end = (times.words(record[key], record["zone"]) for key in ("start", "end"))
    several = f", in {record['events']:,} events" if record.get("events", 0) > 1 else ""
    if record["state"] in ("open", "active", "standing"):
        return f"Since {start}{several}"
    return f"From {start} to {end}{several}" if start != end else f"At {start}"


def note(
    store: Transaction,
    asset: str,
    kind: str,
    text: str = "",
    by: str = "",
    case: int | None = None,
    event: int | None = None,
) -> None:
    """Put on record what a person did, or what befell an asset or a case."""
    about = {"asset": asset, "event": event, "case_id": case}
    store.insert("actions", **about, at=time.time(), kind=kind, by=by, text=text)
