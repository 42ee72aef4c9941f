"""How each asset stands, and which needs attention first."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime

from ..common.wording import count, duration, listing
from . import events
from .asset import Asset
from .engine import Engine
from .storage.store import Record, Store

# Seconds by which a row's time may lie behind UTC only because it is a local time.
_WIDEST_ZONE = 12 * 3600

# Each status with its words, in order of need. An event that nobody has seen goes before all.
STATUSES = {
    "failed": "Source failed",
    "silent": "No fresh data",
    "blind": "Cannot be scored",
    "alarm": "Alarm",
    "partial": "Tags missing",
    "behind": "Old data",
    "moved": "Constant moved",
    "stopped": "Machine stopped",
    "normal": "Normal",
}
UNSEEN = "failed", "silent", "blind", "partial"  # those in which a fault could pass unseen


def of_site(engine: Engine, only: str | None = None) -> list[Record]:
    """Return how each asset stands, or `only` one."""
    pumps = {name: pump for name, pump in engine.pumps.items() if only in (None, name)}
    troubles = {name: engine.trouble or pump.trouble for name, pump in pumps.items()}
    return ranked(engine.store, {name: pump.asset for name, pump in pumps.items()}, troubles)


def ranked(store: Store, assets: Mapping[str, Asset], troubles: Mapping[str, str]) -> list[Record]:
    """Return each asset's standing, the neediest first. `troubles` says why no rows can come."""
    # What is read first cannot be ahead of what is read after it.
    stored = {each["name"]: each["rows"] for each in store.read("SELECT name, rows FROM assets")}
    open_now, columns = (
        defaultdict[str, list[Record]](list),
        "id, asset, peak, finding, acknowledged, kind, suspects",
    )
    for event in store.read(f"SELECT {columns} FROM events WHERE state = 'open' ORDER BY id DESC"):
        open_now[event["asset"]].append(event)
    query = (
        f"SELECT asset, count(*) AS n FROM events WHERE {events.UNATTENDED} AND NOT acknowledged"
    )
    unseen = {each["asset"]: each["n"] for each in store.read(f"{query} GROUP BY asset")}
    found = [
        _standing(asset, troubles[name], open_now[name], unseen.get(name, 0))
        | {"rows": stored.get(name, 0)}
        for name, asset in assets.items()
    ]
    order = {name: place for place, name in enumerate(STATUSES)}

    def need(each: Record) -> tuple[bool, bool, int, int, float]:
        own = open_now[each["name"]]
        is_new = any(not event["acknowledged"] for event in own)
        is_calm = each["status"] in ("normal", "stopped") and not each["unacknowledged"]
        peak = max((event["peak"] or 0 for event in own), default=0)
        return not is_new, is_calm, order[each["status"]], -each["unacknowledged"], -peak

    return sorted(found, key=need)


def _standing(asset: Asset, trouble: str, open_events: list[Record], unseen: int) -> Record:
    status, detail = _status(asset, trouble, open_events)
    if open_events and status != "alarm":
        detail += f" It has {count(len(open_events), 'open event')}."
    return {
        "name": asset.name,
        "status": status,
        "detail": detail,
        "open_events": [event["id"] for event in open_events],
        "unacknowledged": unseen,
        "ratio": asset.latest.get("ratio"),
        "last_row": asset.last_place,
        "zone": asset.zone,
        "seconds_since_row": asset.heard and round(time.time() - asset.heard, 3),
        "skipped": dict(asset.skipped),
        "version": asset.version,
    }


def _status(asset: Asset, trouble: str, open_events: list[Record]) -> tuple[str, str]:
    if trouble:
        return "failed", trouble
    if asset.heard is None:
        return "silent", "No row has come yet."
    if (quiet := time.time() - asset.heard) > asset.silent_seconds:
        return "silent", f"No row has come for {duration(round(quiet))}."
    if open_events:
        lead = max(open_events, key=lambda event: event["peak"] or 0)
        return "alarm", events.with_limits(lead, open_events)
    if asset.alarms_go_on:
        return "alarm", "Alarms go on, though no event is open."
    if not asset.latest:
        return "blind", "Rows come, but none has had a result yet."
    if asset.latest.get("ratio") is None and not asset.muted:
        return "blind", "The last row has too few readings, so a fault cannot be seen."
    if lost := asset.watch.lost_tags:
        return "partial", f"No readings of {listing(lost)}. A fault there cannot be seen."
    if handicap := asset.watch.handicap:
        return "partial", handicap
    if last := asset.latest.get("time"):
        age = time.time() - datetime.fromisoformat(last).replace(tzinfo=UTC).timestamp()
        if age > _WIDEST_ZONE + asset.silent_seconds:
            return "behind", f"Rows come, but the latest is of {last[:10]}."
    if asset.muted:
        return "stopped", "Rows are not scored while the machine is stopped."
    if moved := asset.watch.moved_constants:
        return "moved", moved
    return "normal", asset.watch.coverage()[0]
