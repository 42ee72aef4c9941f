"""Scoring one asset of a fleet."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from ..common.messages import (
    as_message,
    with_code,
)
from ..common.pages import page_of
from ..contract.known_fault import KnownFault
from ..diagnosis.verdict import by_need, finding, gravity, telling_event
from ..events.diagnosis import Diagnosis
from ..events.digest import Digest
from ..file_scoring import Targets, score_files
from ..modelfile import load
from ..scoring.asset_rows import names_expected
from ..scoring.scores import Scores
from ..tables.read import read_table
from ..tables.table import Table
from ..tables.write import write_table
from .course import Course
from .jobs import RECORDS, Job, digest
from .outcomes import DOUBT, EVENTS, NO_DATA, NO_EVENTS, NORMAL, ONGOING, Outcome
from .record import knowing
from .solitude import notes_on_solitude, rows_alone

# The suspects named for an asset: as many as fit a cell of the summary.
_MOST_SUSPECTS = 5
_MOST_CASES = 5  # the same for its cases


class AssetReport(NamedTuple):
    """An asset's report as one of the fleet's pages. One that `stands_alone` holds its script."""

    asset: str
    found: Diagnosis | Digest
    stands_alone: bool


@dataclass(frozen=True)
class ScoringJob(Job):
    """Scores an asset's rows with its model, and writes the results.

    Attributes:
        targets: the files to write.
        faults: those that its sisters know.
        reports: as for `score_fleet`.
        state: the file through which its scoring goes on from the last run.
    """

    kind = "score"
    targets: Targets = Targets()  # noqa: RUF009
    faults: tuple[KnownFault, ...] = ()
    reports: bool | None = False
    state: Path | None = None

    @property
    def course_path(self) -> Path:
        return self.folder / RECORDS / f"{self.model.stem}.course.npz"

    def read_batch(self) -> Table:
        """Return the rows to score, all at once."""
        if isinstance(self.data, Table):
            return self.data
        detector = load(self.model)
        remembered, expect = detector.training_.remembered, names_expected(detector)
        return read_table(self.data, remembered=remembered, expect=expect, **self.reading)

    def _work(self) -> Outcome:
        detector, courses = knowing(load(self.model), self.faults), list[Course]()
        if isinstance(self.data, Table):
            if not len(self.data):
                return Outcome(self.asset, NO_DATA, "Its rows wait for those of its sisters.")
            _write_rows(self.data, self.folder / "rows" / f"{self.model.stem}.parquet")

        alone = 0

        def observe(scores: Scores, rows: slice) -> None:
            nonlocal alone
            alone += int(rows_alone(detector.tags_, scores.batch.values[rows]).sum())
            if len(scores.index[rows]):
                courses[:] = [reduce(Course.joined, [*courses, Course.of_scores(scores, rows)])]

        found, read = score_files(
            detector,
            self.data if isinstance(self.data, Table) else [self.data],
            self.targets,
            reading=self.reading,
            state=self.state,
            draw=lambda found: page_of(AssetReport(self.asset, found, bool(self.reports))),
            observe=observe,
            **self.settings,
        )
        if courses:
            courses[0].save(self.course_path)
        else:
            self.course_path.unlink(missing_ok=True)
        tally, verdict, coverage = found.tally, found.verdict(), found.coverage()
        events = sorted(found.events, key=gravity, reverse=True)
        lonely = notes_on_solitude(detector.tags_, alone, tally.rows)
        status = {"fault": EVENTS, "doubt": DOUBT}.get(verdict.level, DOUBT if lonely else NORMAL)
        headline = NO_EVENTS if lonely and verdict.level == "normal" else f"{verdict.headline}."
        if events and events[0].resembles:  # its own finding says that, with the match
            headline = headline.replace(f" Resembles {events[0].resembles}.", "")
        is_new = with_code(detector.training_.notes, "new_asset")
        outcome = Outcome(
            asset=self.asset,
            status=ONGOING if any(event.ongoing for event in events) else status,
            finding=" ".join([headline, *(event.finding() for event in events[:1])]),
            rows=tally.rows,
            alarms=tally.alarms / tally.scored if tally.scored else None,
            events=len(events),
            attention=float(sum(map(gravity, events)) / max(tally.rows, 1)),
            suspects=list(dict.fromkeys(event.suspects[0] for event in events))[:_MOST_SUSPECTS],
            notes=[*lonely, *is_new, *map(as_message, tally.notes()), *read.cautions],
            otherwise_normal=bool(coverage.poor)
            and not lonely
            and finding(tally, events).level == "normal",
            alerts=len(found.alerts),
            cases=[
                f"{case}. {telling_event(case).finding()}"
                for case in by_need(found.cases)[:_MOST_CASES]
            ],
        )
        return outcome.with_coverage(coverage)

    def _is_repeatable(self) -> bool:
        return not self.state  # with which the same rows give another outcome the next time

    def _rests_on(self) -> list[Any]:
        faults = [[f.name, f.note, digest(f.signatures.tobytes())] for f in self.faults]
        return [digest(self.model.read_bytes()), self.reports, str(self.state), *faults]

    def _written(self) -> list[Path]:
        return [Path(path) for path in (*self.targets, self.course_path) if path]


def _write_rows(table: Table, path: Path) -> None:
    """Keep an asset's rows as its model got them, for `teach`, `update` and `backtest`."""
    labels = {name: cells.tolist() for name, cells in table.text.items()}
    if labels:
        import polars as pl

        write_table(table.to_polars().hstack(pl.DataFrame(labels)), path)
    else:
        write_table(table, path)
