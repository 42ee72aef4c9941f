"""Going on from a state of format 1 or 2, which holds rows and told events but no tracks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..diagnosis.events import Event, Place, Suspect
from .kept_rows import KeptRows
from .notices import LiveEvent
from .persistence import Persistence
from .tracker import Tracker
from .tracks import Explained, Run, event_at, identity_of

Told = TypeVar("Told", Event, LiveEvent)


def take_over(tracker: Tracker, rows: KeptRows, told: list[Told], settled: int) -> list[Told]:
    """Track the rows again, and give the events there the identities that they were `told` under.

    Other events that ended by the row `settled` have been dealt with, and are not handed out.
    """
    tracker.go_on(rows)
    progress, found = tracker.progress, {identity_of(each): each for each in tracker.catch_up()}
    tracker.take_alerts()  # those events have been told of
    tracks = {track.identity: track for track in tracker.tracks}
    found |= {key: tracker.as_it_stands(track) for key, track in tracks.items()}
    for each in sorted(told, key=lambda each: identity_of(_as_event(each)) not in found):
        known = _as_event(each)
        match = event_at(list(found.values()), known.span, known.kind == "freeze")
        if match is None:
            if known.ongoing and known.span.start < rows.first:
                _seed(tracker, known)
            elif known.span.stop <= settled or known.span.start < rows.first:
                progress.final.append(replace(known, ongoing=False))
            continue
        del found[key := identity_of(match)]
        if track := tracks.get(key):
            for cells in (cells for cells in progress.cells if cells.owner == track.first):
                cells.owner = known.span.start
            track.first, track.start = known.span.start, known.start
            track.ended = track.ended and _started_as(known, track.ended)
            if isinstance(track, Explained):
                track.earlier = track.earlier and _started_as(known, track.earlier)
        else:
            progress.final.append(_started_as(known, match))
    for key, event in found.items():
        if event.span.stop > settled or event.ongoing:
            progress.final += [] if key in tracks else [event]
        elif isinstance(track := tracks.get(key), Run) and track.ended and not track.step:
            progress.runs.tracks.remove(track)
    return told


def _seed(tracker: Tracker, known: Event) -> None:
    """Let an event whose rows are gone go on, if its alarms do. Else it closes as it was told."""
    runs, now = tracker.progress.runs, tracker.progress.now
    if known.kind == "freeze" or any(run.ended is None for run in runs.tracks):
        tracker.progress.final.append(replace(known, ongoing=False))
        return
    first, stop = known.span.start, known.span.stop
    place: dict[str, Any] = {"earliest": tracker.rows.first, "part_first": now, "opened_at": first}
    runs.tracks.append(
        run := Run(first=first, start=known.start, stop=stop, earlier=known, **place)
    )
    runs.outer = Persistence(first=first, stop=stop, peak=np.inf, last_warning=-1)
    runs.floor = now
    tracker.cases.adopt(run, known.suspects[0])


def _started_as(known: Event, event: Event) -> Event:
    span, peak = slice(known.span.start, event.span.stop), float(np.fmax(known.peak, event.peak))
    return replace(event, start=known.start, span=span, peak=peak)


def _as_event(told: Event | LiveEvent) -> Event:
    """A watch did not keep the shapes and sizes of its suspects, so later rows must give them."""
    if isinstance(told, Event):
        return told

    def place(text: str | int) -> Place:
        return np.datetime64(text, "us") if isinstance(text, str) else text

    start, unknown = place(told.start), float("nan")
    return Event(
        start=start,
        end=place(told.end),
        span=slice(told.first, told.stop),
        peak=told.peak,
        details=tuple(
            Suspect(tag, 0, "", unknown, "", start, unknown, unknown) for tag in told.suspects
        ),
        culprits=(told.sensor,) if told.sensor else (),
        alike=(),
        ongoing=True,
        resembles=told.resembles,
        match=told.match,
        kind="freeze" if told.frozen else "alarms",
    )
