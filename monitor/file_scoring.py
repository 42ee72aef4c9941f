"""Scoring files of any length, and writing all that comes of it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, nullcontext
from functools import partial
from typing import Any, NamedTuple

from .common.errors import PlantwatchError
from .common.files import STANDARD_STREAM, Outputs, PathLike, check_outputs
from .common.messages import either, option
from .common.pages import page_of
from .common.threads import ahead, behind, suited_threads
from .contract.method import judges_batches
from .detector import Detector
from .diagnosis.isolation import RECONSTRUCTION
from .diagnosis.spans import EventRule
from .events.diagnosis import Diagnosis
from .events.digest import Digest
from .events.tracker import Tracker
from .events.windows import Window, window_rows, windows
from .live.scheduled import ScheduledRun, state_file
from .live.state import StateFile
from .scoring.asset_rows import names_expected
from .scoring.scores import Scores
from .scoring.stream import LONG_CELLS, Stream
from .tables.chunks import Chunks, in_chunks
from .tables.conditions import Conditions
from .tables.read import read_table
from .tables.table import Table
from .tables.write import appender, stage_table

_BYTES_PER_READING = 8  # in a usual export, as in 1204.25 and its separator


class Targets(NamedTuple):
    """The files to write. Any may be None, and any table a database's URL.

    Attributes:
        scores: each row's statistics, alarm and leading suspect.
        events: a line for each event.
        contributions: each tag's blame, per row.
        expected: what each tag should read, per row.
        report: the report, as one HTML page.
        alerts: a line for each alert.
    """

    scores: PathLike | None = None
    events: PathLike | None = None
    contributions: PathLike | None = None
    expected: PathLike | None = None
    report: PathLike | None = None
    alerts: PathLike | None = None


class Scored(NamedTuple):
    """What `score_files` returns.

    Attributes:
        found: the diagnosis. For files that were read in chunks it is a digest, which also has
            `events`, `cases`, `alerts`, `tally` and `verdict`. With a `state` it is a `RunDigest`.
        read: a table that says how the files were read.
    """

    found: Diagnosis | Digest
    read: Table


def score_files(
    detector: Detector,
    paths: Sequence[PathLike] | Table,
    targets: Targets,
    *,
    reading: Mapping[str, Any] | None = None,
    method: str = RECONSTRUCTION,
    rule: EventRule | None = None,
    allow_missing_tags: bool = False,
    mute: Conditions | None = None,
    caution: Callable[[str], None] = lambda text: None,
    state: PathLike | None = None,
    progress: Callable[[float], None] = lambda share: None,
    batches: PathLike | None = None,
    bounds: Conditions | None = None,
    draw: Callable[[Diagnosis | Digest], str] = page_of,
    observe: Callable[[Scores, slice], None] = lambda scores, rows: None,
) -> Scored:
    """Score the files, long ones in chunks, and write all of the `targets` or none.

    Args:
        detector: a trained detector.
        paths: the exports to score, as one batch; or rows that have been read.
        targets: the files to write.
        reading: the options of `read_table`.
        method: the isolation method.
        rule: when alarms make an event.
        allow_missing_tags: go on if the files lack some of the model's tags.
        mute: conditions under which the machine is stopped, in place of those of training.
        caution: is called with a sentence on each thing to check about the reading.
        state: a file through which each run goes on where the last one ended. Rows that were
            scored before are skipped. It is replaced only once all `targets` are written.
        progress: is called with the share of a long file that has been read.
        batches: for a model of a batch process, the file to write a line for each batch to.
        bounds: as for `Detector.diagnose`.
        draw: what makes the report's page.
        observe: is called with scores as they come, and with which of their rows are new.

    Returns:
        What was found, and how the files were read.

    Examples:
        >>> import numpy as np
        >>> import plantwatch as pw
        >>> from plantwatch.models import PCA
        >>> random = np.random.default_rng(0)
        >>> rows = random.normal(size=(600, 1)) + 0.1 * random.normal(size=(600, 4))
        >>> rows[530:560, 1] += 2
        >>> table = pw.Table(rows, ("A", "B", "C", "D"))
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     pw.write_table(table[500:], f"{folder}/batch.csv")
        ...     targets = Targets(events=f"{folder}/events.csv")
        ...     found, _ = score_files(PCA().fit(table[:500]), [f"{folder}/batch.csv"], targets)
        >>> found.events[0].suspects
        ['B']
    """
    rule = rule or EventRule()
    if batches and (state or not judges_batches(detector)):
        raise PlantwatchError(
            f"{option('batches')} needs a model that was trained with "
            f"{either('--batch', 'pw.Batches')}, and whole batches, so no {option('state')}."
        )
    file = None if state is None else _checked_state(state, detector, targets)
    detector = detector.with_bounds(bounds)
    streaming: dict[str, Any] = {"allow_missing_tags": allow_missing_tags, "mute": mute}

    charts, ready = bool(targets.report), list[tuple[Tracker, ScheduledRun | None]]()

    def start() -> tuple[Tracker, ScheduledRun | None]:
        tracker = Tracker(detector, rule, method, keep=window_rows(detector) * charts)
        return tracker, ScheduledRun(file, tracker, charts=charts, **streaming) if file else None

    def work(chunks: Chunks) -> Scored:
        # Chunks may have to be read again from the start, and then the state is taken up anew.
        tracker, run = ready.pop() if ready else start()
        with Outputs() as outputs, ExitStack() as stack:
            write = _row_writer(targets, outputs, stack, observe)
            found: Diagnosis | Digest
            if run:
                found = run.digest
                _score_in_windows(chunks, run.push, tracker, found, write)
                head = run.finish(chunks.head)
            elif chunks.single:
                (table,) = chunks
                scores, head = Stream(detector, **streaming).push(table), chunks.head
                found = Diagnosis(scores, method=method, rule=rule)
                write(Window(found, slice(0, len(table)), 0, found.events))
            else:
                found, stream = Digest(tracker, charts), Stream(detector, **streaming)
                stream.long = chunks.size >= _BYTES_PER_READING * LONG_CELLS
                _score_in_windows(chunks, stream.push, tracker, found, write)
                found.head = head = chunks.head
            for text in head.cautions:
                caution(text)
            if targets.events:
                stage_table(outputs, targets.events, found.events_table(), "events")
            if targets.alerts:
                stage_table(outputs, targets.alerts, found.alerts_table(), "alerts")
            if batches and isinstance(found, Diagnosis):
                stage_table(outputs, batches, found.batches_table(), "batches")
            if targets.report and found.tally.rows:
                page = draw(found).encode("utf-8", "replace")
                outputs.write(targets.report, lambda file: file.write(page))
            if run:
                run.save(outputs)
        return Scored(found, head)

    known: dict[str, Any] = {
        "remembered": detector.training_.remembered,
        "expect": names_expected(detector),
    }
    with file.locked() if file else nullcontext():
        # A state that does not fit is refused here, before the files are read.
        ready.append(start())
        if isinstance(paths, Table):
            return work(Chunks(iter([paths]), True))
        is_whole = not detector.causal or (judges_batches(detector) and not file)
        if not is_whole and not ((run := ready[0][1]) and run.needs_whole_files):
            return in_chunks(work, paths, progress=progress, **known, **reading or {})
        return work(Chunks(iter([read_table(paths, **known, **reading or {})]), True))


def _checked_state(path: PathLike, detector: Detector, targets: Targets) -> StateFile:
    if str(path) == STANDARD_STREAM:
        raise PlantwatchError("The state must be kept in a file. Name one.")
    check_outputs([*targets, path])
    return state_file(path, detector)


def _score_in_windows(
    chunks: Chunks,
    score: Callable[[Table], Scores],
    tracker: Tracker,
    digest: Digest,
    write: Callable[[Window], None],
) -> None:
    with ExitStack() as stack:
        if chunks.single:
            scored: Iterator[Scores] = map(digest.count, map(score, chunks))
        else:
            # Reading, scoring and tracking each have a thread, so BLAS needs none.
            read = stack.enter_context(closing(ahead(iter(chunks))))
            scored = stack.enter_context(closing(ahead(map(digest.count, map(score, read)))))
            stack.enter_context(suited_threads(sys.maxsize, 0))
        for window in windows(tracker, scored):
            digest.add(window)
            write(window)
            del window
    digest.finish()


def _row_writer(
    targets: Targets,
    outputs: Outputs,
    stack: ExitStack,
    observe: Callable[[Scores, slice], None],
) -> Callable[[Window], None]:
    """Return what appends a window's final rows to the tables that have a line per row."""
    # The blame on all rows comes first, since that on alarm rows can then be taken from it.
    makers: dict[str, Callable[[Diagnosis], Any]] = {
        "contributions": lambda found: found.contributions,
        "expected": lambda found: found.expected,
        "scores": Diagnosis.scores_table,
    }
    tables = [
        (stack.enter_context(appender(outputs, path, name)), make)
        for name, make in makers.items()
        if (path := getattr(targets, name))
    ]
    to_writer = stack.enter_context(behind())

    def write(window: Window) -> None:
        observe(window.diagnosis.scores, window.rows)
        for append, make in tables:
            to_writer(partial(append, make(window.diagnosis)[window.rows]))

    return write
