"""What became of each asset, and their ranking by need of attention."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from ..common.pages import page_of
from ..common.wording import count, listing

if TYPE_CHECKING:
    import polars as pl

ONGOING, EVENTS, FAILED, NO_DATA, DOUBT, NORMAL = STATUSES = (
    "ongoing",
    "events",
    "failed",
    "no data",
    "doubt",
    "normal",
)
_WORDS = {
    ONGOING: "with an event going on",
    EVENTS: "with past events",
    NO_DATA: "without data",
    DOUBT: "in doubt",
}


@dataclass(frozen=True)
class Outcome:
    """One asset.

    Attributes:
        status: one of `STATUSES`, of which the earlier need attention sooner.
        attention: the rows in events, each weighed by the root of its event's peak, over all rows.
        alarms: the share of the scored rows in alarm; in training, of the held-out rows.
        lacks: the names that training was to ignore, and did not find.
        reused: whether an earlier run had done it.
    """

    asset: str
    status: str
    finding: str
    rows: int | None = None
    alarms: float | None = None
    events: int | None = None
    attention: float = 0.0
    suspects: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    lacks: list[str] = field(default_factory=list)
    reused: bool = False


class Summary:
    """The `outcomes`, with those in most need of attention first."""

    def __init__(self, outcomes: list[Outcome], verb: str, reports: bool = False) -> None:
        self.verb, self.reports = verb, reports
        self.outcomes = sorted(
            outcomes,
            key=lambda o: (STATUSES.index(o.status), -o.attention, -(o.alarms or 0), o.asset),
        )

    def having(self, *statuses: str) -> list[Outcome]:
        return [each for each in self.outcomes if each.status in statuses]

    def headline(self) -> str:
        numbers = Counter(each.status for each in self.outcomes)
        parts = (f"{number:,} {_WORDS.get(status, status)}" for status, number in numbers.items())
        return f"{count(len(self.outcomes), 'asset')}: {listing(parts)}"

    def to_polars(self) -> pl.DataFrame:
        import polars as pl

        schema = {"rank": pl.Int64, "asset": pl.String, "status": pl.String}
        schema |= {"attention": pl.Float64, "rows": pl.Int64, "alarms": pl.Float64}
        schema |= {
            "events": pl.Int64,
            "suspects": pl.String,
            "finding": pl.String,
            "notes": pl.String,
        }
        lines = [
            asdict(each)
            | {"rank": rank, "suspects": "|".join(each.suspects), "notes": "|".join(each.notes)}
            for rank, each in enumerate(self.outcomes, 1)
        ]
        return pl.DataFrame(lines, schema)

    def html(self) -> str:
        return page_of(self)
