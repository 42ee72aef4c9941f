"""Scoring files of any length, and writing all that comes of it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

from .common.files import Outputs, PathLike
from .common.pages import page_of
from .common.threads import ahead, suited_threads
from .detector import Detector
from .diagnosis.digest import Digest
from .diagnosis.events import events_frame
from .diagnosis.findings import Diagnosis
from .diagnosis.isolation import RECONSTRUCTION
from .diagnosis.rolling import Rolling, Window
from .diagnosis.spans import EventRule
from .scoring.stream import Stream
from .tables.chunks import Chunks, in_chunks
from .tables.conditions import Conditions
from .tables.read import read_table
from .tables.table import Table
from .tables.write import appender, table_writer


class Targets(NamedTuple):
    """The files to write. Any may be None."""

    scores: PathLike | None = None
    events: PathLike | None = None
    contributions: PathLike | None = None
    expected: PathLike | None = None
    report: PathLike | None = None


class Scored(NamedTuple):
    """What was `found`, and a table that says how the files were `read`."""

    found: Diagnosis | Digest
    read: Table


def score_files(
    detector: Detector,
    paths: Sequence[PathLike],
    targets: Targets,
    *,
    reading: Mapping[str, Any] | None = None,
    method: str = RECONSTRUCTION,
    rule: EventRule | None = None,
    allow_missing_tags: bool = False,
    mute: Conditions | None = None,
    caution: Callable[[str], None] = lambda text: None,
) -> Scored:
    """Score the files, long ones in chunks, and write all of the `targets` or none.

    Args:
        reading: the options of `read_table`.
        caution: is given what the user should check about the reading.
    """
    rule = rule or EventRule()

    def work(chunks: Chunks) -> Scored:
        stream = Stream(detector, allow_missing_tags=allow_missing_tags, mute=mute)
        with Outputs() as outputs, ExitStack() as stack:
            write = _row_writer(targets, outputs, stack)
            found: Diagnosis | Digest
            if chunks.single:
                (table,) = chunks
                for text in table.cautions:
                    caution(text)
                found = Diagnosis(stream.push(table), method=method, rule=rule)
                write(Window(found, slice(0, len(table)), []))
            else:
                rolling = Rolling(detector, method, rule)
                found = Digest(detector, method, rolling.events, bool(targets.report))
                # Reading, scoring and diagnosing each have a thread, so BLAS needs none.
                read = stack.enter_context(closing(ahead(iter(chunks))))
                scored = stack.enter_context(
                    closing(ahead(map(found.count, map(stream.push, read))))
                )
                with suited_threads(sys.maxsize, 0):
                    for window in rolling.windows(scored):
                        found.add(window)
                        write(window)
                        del window
                found.head = chunks.head
                for text in found.head.cautions:
                    caution(text)
            events = events_frame(found.events, chunks.head.times is not None)
            if targets.events:
                outputs.write(targets.events, table_writer(events, targets.events))
            if targets.report:
                page = page_of(found).encode("utf-8", "replace")
                outputs.write(targets.report, lambda file: file.write(page))
        return Scored(found, chunks.head)

    known: dict[str, Any] = {
        "remembered": detector.training_.remembered,
        "expect": detector.tags_.names,
    }
    if detector.causal:
        return in_chunks(work, paths, **known, **reading or {})
    return work(Chunks(iter([read_table(paths, **known, **reading or {})]), True))


def _row_writer(targets: Targets, outputs: Outputs, stack: ExitStack) -> Callable[[Window], None]:
    """Return what appends a window's final rows to the tables that have a line per row."""
    # The blame on all rows comes first, since that on alarm rows can then be taken from it.
    makers: list[tuple[PathLike | None, Callable[[Diagnosis], Any]]] = [
        (targets.contributions, lambda found: found.contributions),
        (targets.expected, lambda found: found.expected),
        (targets.scores, Diagnosis.scores_table),
    ]
    tables = [(stack.enter_context(appender(outputs, path)), make) for path, make in makers if path]

    def write(window: Window) -> None:
        for append, make in tables:
            append(make(window.diagnosis)[window.rows])

    return write
