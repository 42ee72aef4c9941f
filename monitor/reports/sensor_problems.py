"""Tags that stood still, or lack their readings. The report lists them apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..common.wording import count, percent, quantity
from ..diagnosis.events import Event
from ..diagnosis.verdict import freeze_behind
from ..scoring.tally import Tally

# The share of its readings that a tag must lack to be listed. A few gaps are usual, and the notes
# on the data count those.
_GAPPY_SHARE = 0.1


class SensorProblem(NamedTuple):
    """Some `tags`, `what` is wrong with them, and their `freezes`, each with its event's number."""

    tags: list[str]
    what: str
    freezes: Sequence[tuple[int, Event]] = ()


def sensor_problems(tally: Tally, events: Sequence[Event]) -> list[SensorProblem]:
    """Return the problems, those that cost the most rows first. A tag's freezes are one problem."""
    freezes: dict[tuple[str, ...], list[tuple[int, Event]]] = {}
    for number, event in enumerate(events, start=1):
        if event.is_freeze:
            freezes.setdefault(tuple(event.suspects), []).append((number, event))
    beside: dict[tuple[str, ...], str] = dict.fromkeys(freezes, "")
    for number, change in enumerate(events, start=1):
        if freeze := freeze_behind(change, events):
            beside[tuple(freeze.suspects)] += f" Meanwhile, as event {number}: {change.finding()}"
    found = []
    for tags, own in freezes.items():
        problem = SensorProblem(list(tags), _froze(own, tags) + beside[tags], own)
        found.append((sum(event.rows for _, event in own), problem))
    lost: dict[str, list[str]] = {"Not in the data": [], "No reading at all": []}
    for tag, share in tally.missing_shares().items():
        if tag == tally.regime_column:
            continue
        if share == 1:
            lost["Not in the data" if tag in tally.absent else "No reading at all"].append(tag)
        elif share >= _GAPPY_SHARE:
            rows = round(share * tally.scored)
            what = f"No reading in {count(rows, 'row')} ({percent(share)})."
            found.append((rows, SensorProblem([tag], what)))
    found.sort(key=lambda pair: -pair[0])
    dead = [
        SensorProblem(tags, f"{why}, and so not watched.") for why, tags in lost.items() if tags
    ]
    return [*dead, *(problem for _, problem in found)]


def _froze(freezes: list[tuple[int, Event]], tags: tuple[str, ...]) -> str:
    events = [event for _, event in freezes]
    levels = {quantity(e.details[0].measured, e.details[0].unit, digits=5) for e in events}
    how = " together" if len(tags) > 1 else f" at {levels.pop()}" if len(levels) == 1 else ""
    did = "Stayed" if all(any(each.pinned for each in e.details) for e in events) else "Froze"
    did += " still" * (did == "Stayed" and not how.startswith(" at"))
    if len(events) == 1:
        return f"{did}{how}: {events[0].period()} ({events[0].length()})."
    rows = count(sum(event.rows for event in events), "row")
    still = ", and has not moved since" if events[-1].ongoing else ""
    times = "twice" if len(events) == 2 else f"{len(events):,} times"
    return f"{did}{how} {times}, for {rows} in all{still}."
