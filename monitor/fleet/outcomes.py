"""What became of each asset, and their ranking by need of attention."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

from ..common.messages import Message
from ..common.pages import page_of
from ..common.wording import count, listing
from ..tables.frames import plain_frame
from .course import Course

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

    from ..diagnosis.coverage import Coverage

ONGOING = "ongoing"
EVENTS = "events"
FAILED = "failed"
NO_DATA = "no data"
DOUBT = "doubt"
NORMAL = "normal"
COMMON = "The whole fleet"  # the name of what all assets do at once
NO_EVENTS = "No events."  # the finding where a note says why that need not mean normal
# The most urgent first.
STATUSES = (ONGOING, EVENTS, FAILED, NO_DATA, DOUBT, NORMAL)
_STATUS_PHRASES = {
    ONGOING: "with an event going on",
    EVENTS: "with past events",
    NO_DATA: "without data",
    DOUBT: "in doubt",
}


@dataclass(frozen=True)
class Outcome:
    """What became of one asset.

    Attributes:
        asset: its name.
        status: most urgent first: ``ongoing``, ``events``, ``failed``, ``no data``, ``doubt`` or
            ``normal``.
        finding: what was found, or why it failed, in words.
        rows: the number of rows learned or scored.
        alarms: the share of the scored rows in alarm; in training, of the held-out rows.
        events: the number of events.
        attention: what ranks assets of one status. It is the share of the rows that are in events,
            with each event weighted by the square root of its peak.
        suspects: the leading suspects of its gravest events.
        notes: the warnings, a `Message` each.
        lacks: the tags that training was told to ignore, but did not find.
        reused: whether it was skipped because an earlier run had done it.
        watched_well: the number of tags that are watched well.
        not_watched_well: the other tags.
        otherwise_normal: whether those tags are all that keeps its status from being ``normal``.
            Such an asset ranks after the others in doubt.
        alerts: the number of alerts.
        cases: a sentence on each of its cases, those in most need first.
        stem: what its files are called, if that is not its name.
    """

    asset: str
    status: str
    finding: str
    rows: int | None = None
    alarms: float | None = None
    events: int | None = None
    attention: float = 0.0
    suspects: list[str] = field(default_factory=list)
    notes: list[Message] = field(default_factory=list)
    lacks: list[str] = field(default_factory=list)
    reused: bool = False
    watched_well: int | None = None
    not_watched_well: list[str] = field(default_factory=list)
    otherwise_normal: bool = False
    alerts: int | None = None
    cases: list[str] = field(default_factory=list)
    stem: str = ""

    def watched(self) -> str:
        """Return how many tags are watched well, as ``11 of 13``; empty if that is not known."""
        if self.watched_well is None:
            return ""
        return f"{self.watched_well:,} of {self.watched_well + len(self.not_watched_well):,}"

    def with_coverage(self, coverage: Coverage) -> Outcome:
        """Add the tags that are watched well. An asset is normal only if all of them are."""
        outcome = replace(self, watched_well=len(coverage.well), not_watched_well=[*coverage.poor])
        if outcome.status == NORMAL and coverage.poor:
            return replace(outcome, status=DOUBT, otherwise_normal=True)
        return outcome


def _rank(outcome: Outcome) -> tuple[int, bool, float, float, str]:
    status, alarms = STATUSES.index(outcome.status), outcome.alarms or 0
    return status, outcome.otherwise_normal, -outcome.attention, -alarms, outcome.asset


class Summary:
    """What became of all the assets.

    Attributes:
        outcomes: one for each asset, with those in most need of attention first.
        verb: ``Training`` or ``Scoring``, for the page's title.
        reports: whether each asset has a report for the page to link to.
        common: with sisters, the outcome of what all assets did at once.
        notes: what holds for the whole fleet, a `Message` each.
        courses: after scoring, each asset's scores and readings over time, as the page draws them.
    """

    def __init__(
        self,
        outcomes: list[Outcome],
        verb: str,
        reports: bool = False,
        common: Outcome | None = None,
        notes: Sequence[Message] = (),
        courses: Mapping[str, Course] | None = None,
    ) -> None:
        self.verb, self.reports, self.common = verb, reports, common
        self.notes, self.courses = list(notes), dict(courses or {})
        self.outcomes = sorted(outcomes, key=_rank)

    def having(self, *statuses: str) -> list[Outcome]:
        """Return the outcomes that have one of these statuses."""
        return [each for each in self.outcomes if each.status in statuses]

    def noted(self, code: str) -> list[tuple[str, Message]]:
        """Return the assets that have a note of one kind, such as ``unlike_sisters``, with it."""
        notes = ((each.asset, note) for each in self.outcomes for note in each.notes)
        return [(asset, note) for asset, note in notes if note.code == code]

    def headline(self) -> str:
        """Return the number of assets of each status, in one line."""
        numbers = Counter(each.status for each in self.outcomes)
        parts = (
            f"{number:,} {_STATUS_PHRASES.get(status, status)}"
            for status, number in numbers.items()
        )
        return f"{count(len(self.outcomes), 'asset')}: {listing(parts)}"

    def watched(self) -> str:
        """Return how many of all the assets' tags are watched well; empty if none has a model."""
        well = sum(each.watched_well or 0 for each in self.outcomes)
        tags = well + sum(len(each.not_watched_well) for each in self.outcomes)
        return f"Watched well: {well:,} of {count(tags, 'tag')}." if tags else ""

    def to_pandas(self) -> pd.DataFrame:
        """Return the table of `to_polars` for pandas, which must be installed."""
        return plain_frame(self.to_polars())

    def to_polars(self) -> pl.DataFrame:
        """Return the table of ``summary.csv``, with a line for each asset."""
        import polars as pl

        schema = {
            "rank": pl.Int64,
            "asset": pl.String,
            "status": pl.String,
            "attention": pl.Float64,
            "rows": pl.Int64,
            "alarms": pl.Float64,
            "events": pl.Int64,
            "suspects": pl.String,
            "finding": pl.String,
            "notes": pl.String,
            "watched_well": pl.Int64,
            "not_watched_well": pl.String,
            "alerts": pl.Int64,
        }
        lines = [
            {k: "|".join(v) if isinstance(v, list) else v for k, v in asdict(each).items()}
            | {"rank": rank}
            for rank, each in enumerate(self.outcomes, 1)
        ]
        return pl.DataFrame(lines, schema)

    def html(self) -> str:
        """Return the page ``summary.html``."""
        return page_of(self)
