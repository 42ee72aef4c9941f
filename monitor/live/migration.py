"""State files of format 1, which kept a summary of the open event in place of its rows."""

from __future__ import annotations

from typing import Any

from .follower import Progress
from .notices import LiveEvent
from .tail import SavedRows

# The records that only format 1 has. They are read as plain dicts.
FORMAT_1_RECORDS: dict[str, type] = {"episodes": dict, "run": dict}

_LISTED_SHARE = 0.2  # of the blame, from which format 1 listed a tag as a suspect
_COUNTED_ALARMS = 3  # from which it counted a run of alarms as part of the open event


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a watch in today's form. An open event keeps its start."""
    watcher = dict(state["watcher"])
    blame, order, episodes, rows_read = watcher.pop("own")
    rows = episodes["rows"]
    progress = Progress(frozen=episodes["frozen"], changed=rows, done=rows)
    if episodes["event"]:
        progress.open, progress.due = [_open_event(episodes["event"], episodes["run"])], rows
    watcher |= {
        "blame": blame,
        "order": order,
        "events": {"progress": progress, "rows": SavedRows(rows, rows), "words": []},
        "silences": episodes["silences"],
        "rows_read": rows_read,
    }
    return {**state, "watcher": watcher}


def _open_event(event: dict[str, Any], run: dict[str, Any] | None) -> LiveEvent:
    """Join the event's earlier alarms with its latest `run` of them. Their rows count from 1."""
    counts = run and (run["opens"] or run["alarms"] >= _COUNTED_ALARMS)
    parts = [event, run] if run and counts else [event]
    blame: dict[str, float] = {}
    for part in parts:
        for tag, own in part["blame"].items():
            blame[tag] = blame.get(tag, 0) + own
    leader, *others = sorted(blame, key=lambda tag: -blame[tag])
    least = _LISTED_SHARE * sum(blame.values())
    suspects = [leader, *(tag for tag in others if blame[tag] >= least)]
    return LiveEvent(
        first=event["first"] - 1,
        stop=parts[-1]["last"],
        start=event["start"],
        end=parts[-1]["end"],
        peak=max(part["peak"] for part in parts),
        suspects=suspects,
        earlier_suspects=suspects,
    )
