"""What people do with cases and events: acknowledge, comment, shelve and close."""

from __future__ import annotations

import time

from ..common.errors import PlantwatchError
from ..common.wording import listing
from ..diagnosis.cases import ENDED
from . import events
from .sending.messages import Outbox
from .site_time import SiteTime
from .storage.store import Record, Transaction


class Conflict(PlantwatchError):
    """What was asked does not fit the present state, as when the model has changed meanwhile."""


def acknowledge_case(store: Transaction, case: Record, by: str) -> None:
    seen = "UPDATE events SET acknowledged = 1, acknowledged_peak = peak WHERE case_id = ?"
    store.run(f"{seen} AND acknowledged_peak IS NULL", case["id"])
    if store.run("UPDATE cases SET acknowledged = 1 WHERE id = ? AND NOT acknowledged", case["id"]):
        _note(store, case, "acknowledge", by)


def acknowledge_event(store: Transaction, event: Record, by: str) -> None:
    """Its case is acknowledged with the last of its events."""
    seen = "UPDATE events SET acknowledged = 1, acknowledged_peak = peak"
    if store.run(f"{seen} WHERE id = ? AND NOT acknowledged", event["id"]):
        events.note(store, event["asset"], "acknowledge", "", by, event["case"], event["id"])
    unseen = "SELECT 1 FROM events WHERE case_id = ? AND NOT acknowledged AND state != 'withdrawn'"
    if not store.read(unseen, event["case"]):
        store.update("cases", event["case"], acknowledged=1)


def shelve(
    store: Transaction, case: Record, until: float, reason: str, by: str, times: SiteTime
) -> None:
    if case["outcome"]:
        raise Conflict(f"Case {case['id']} is closed, so there is nothing to shelve.")
    acknowledge_case(store, case, by)
    store.update("cases", case["id"], shelved_until=until, shelved_reason=reason)
    _note(store, case, "shelve", by, f"until {times.clock(until)}. {reason}")


def unshelve(store: Transaction, case: Record, by: str) -> None:
    if case["list"] != "shelved":
        raise Conflict(f"Case {case['id']} is not shelved.")
    store.update("cases", case["id"], shelved_until=None, shelved_reason="")
    _note(store, case, "unshelve", by)


def close(store: Transaction, case: Record, outcome: str, text: str, by: str) -> None:
    """A case that is closed again takes the later outcome."""
    acknowledge_case(store, case, by)
    cells = {"outcome": outcome, "closed_at": time.time(), "shelved_reason": ""}
    store.update("cases", case["id"], **cells, shelved_until=None)
    _note(store, case, "close", by, f"{events.OUTCOMES[outcome]}. {text}".strip())


def end_shelves(store: Transaction, outbox: Outbox) -> None:
    """Take down the cases whose time is up. One that goes on, or alerted, needs a person again."""
    for case in events.find_cases(store, "shelved_until <= ?", time.time()):
        since = "SELECT max(at) FROM actions WHERE case_id = alerts.case_id AND kind = 'shelve'"
        held = events.find_alerts(store, f"case_id = ? AND shelved AND at >= ({since})", case["id"])
        calls = case["state"] != ENDED or bool(held)
        cells = {"shelved_until": None, "shelved_reason": "", "acknowledged": not calls}
        store.update("cases", case["id"], **cells)
        _note(store, case, "unshelve", "", "Its time was up.")
        if calls:
            store.update("events", case["event"], acknowledged=0, acknowledged_peak=None)
            fate = "It goes on" if case["state"] != ENDED else "It alerted meanwhile"
            text = f"Case {case['id']} is back from the shelf. {fate}. {case['finding']}"
            message = (
                f"look at {listing(case['tags'])}",
                text,
                case["event"],
                f"/cases/{case['id']}",
            )
            store.apply(outbox.posted("shelf", case["asset"], *message, case=case["id"]))


def _note(store: Transaction, case: Record, kind: str, by: str, text: str = "") -> None:
    events.note(store, case["asset"], kind, text, by, case["id"])
