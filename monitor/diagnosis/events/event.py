"""An event: when it was, which tags it is about, and how it is put into words."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...common.wording import count, duration, listing, moment, period, quantity
from ...recent.scales import Gauge
from ...tables.stretches import intervals
from .outlook import Outlook
from .suspect import Place, Suspect, advice_on_holds, caveat_on_readings, compared_with

# A lesser suspect that is inside its band, and has less of the blame than this, showed nothing.
_LEAST_SHARE = 0.01
# An event's last row lasts one mean step too. Among so few rows, a gap would pass for that step.
_FEW_ROWS = 10


@dataclass(frozen=True)
class Event:
    """One fault, from its first alarm to its last, or to where the sensor at fault recovered.

    Attributes:
        start: the time of its first row, or that row's number.
        end: the same for its last row.
        span: its rows in the batch.
        peak: the largest ratio of a statistic to its limit, without other events in its rows.
        details: the suspects. The first leads: it explains the event alone, or else had most of
            the blame as the event began.
        culprits: the few suspects without which the rest of the plant is normal, if there are such.
        alike: tags that would explain the event as well as the leading suspect does.
        ongoing: whether it had not ended when the data did.
        remark: what the detector adds in its own terms, such as the scale at which it shows.
        trusted: whether the expected values hold. They do not where the plant ran outside all
            that the model learned, and then there are no culprits.
        utc: whether its times were converted to UTC from the zone that the data had.
        resembles: the known fault that it resembles, or empty if none fits.
        match: from 0 to 1, how well the nearest known fault fits, even if too poorly for a name.
            None if the model knows none, or the event is too short.
        agree: the tags in which it is most like that fault.
        disagree: those in which it differs from it.
        note: what was noted of that fault's cause and remedy.
        outlook: when it will reach a bound. `reaches` is the short way to its time.
        kind: what makes it an event: ``alarms``, a ``freeze`` of its suspects, a hard ``limit``, or
            a ``change`` against the recent past. A change's `peak` is in half widths of its band.
        case: the number of its case.
        standing: whether it has lasted and stopped growing.
        gauge: for a change, what gives its expected values.
        guard: for a hard limit or a frozen input, which, as in ``high TI-204``.
        zone: the zone of its times, if the data named one.

    Examples:
        >>> import numpy as np
        >>> import plantwatch as pw
        >>> from plantwatch.models import PCA
        >>> random = np.random.default_rng(0)
        >>> rows = random.normal(size=(600, 1)) + 0.1 * random.normal(size=(600, 4))
        >>> rows[530:560, 1] += 2
        >>> table = pw.Table(rows, ("A", "B", "C", "D"))
        >>> (event,) = PCA().fit(table[:500]).diagnose(table[500:]).events
        >>> event.span, event.suspects, event.cause, round(event.deviation)
        (slice(30, 60, None), ['B'], 'sensor', 2)
    """

    start: Place
    end: Place
    span: slice
    peak: float
    details: tuple[Suspect, ...]
    culprits: tuple[str, ...]
    alike: tuple[str, ...]
    ongoing: bool
    remark: str = ""
    trusted: bool = True
    utc: bool = False
    resembles: str = ""
    match: float | None = None
    agree: tuple[str, ...] = ()
    disagree: tuple[str, ...] = ()
    note: str = ""
    outlook: Outlook | None = None
    kind: str = "alarms"
    case: int = 0
    standing: bool = False
    gauge: Gauge | None = field(default=None, repr=False, compare=False)
    guard: str = field(default="", repr=False)
    zone: str = field(default="", repr=False)

    @property
    def reaches(self) -> Place | None:
        """The time or row at which it will reach a bound, if it is a drift that is going on."""
        return self.outlook.reaches if self.outlook and self.ongoing else None

    @property
    def reaches_earliest(self) -> Place | None:
        """The start of the 80 % interval of `reaches`."""
        return self.outlook.earliest if self.outlook and self.ongoing else None

    @property
    def reaches_latest(self) -> Place | None:
        """The end of that interval."""
        return self.outlook.latest if self.outlook and self.ongoing else None

    @property
    def rows(self) -> int:
        """The number of its rows."""
        return int(self.span.stop - self.span.start)

    @property
    def suspects(self) -> list[str]:
        """The suspects' names, the leading one first."""
        return [suspect.tag for suspect in self.details]

    @property
    def began(self) -> list[str]:
        """The suspects in which it showed first."""
        return [suspect.tag for suspect in self._showing if not suspect.later]

    @property
    def spread(self) -> list[tuple[str, Place]]:
        """The other suspects in order of time, each with the time or row from which it showed."""
        later = ((each.tag, each.showed_from) for each in self._showing if each.later)
        return sorted(((tag, at) for tag, at in later if at is not None), key=lambda pair: pair[1])

    @property
    def _showing(self) -> list[Suspect]:
        leader, *others = self.details
        return [
            leader,
            *(s for s in others if s.share >= _LEAST_SHARE or abs(s.deviation) >= s.band),
        ]

    @property
    def cause(self) -> str:
        """``sensor``, ``sensors`` or ``process`` for one culprit, several or none; or ``limit``.

        It counts the tags that are off. Whether their instruments are at fault is not known. But it
        is ``equipment`` if the leading suspect has `stopped`.
        """
        if self.kind == "limit":
            return "limit"
        if self.trusted and self.details[0].stopped:
            return "equipment"
        return {0: "process", 1: "sensor"}.get(len(self.culprits), "sensors")

    @property
    def sole_culprit(self) -> str | None:
        """The tag that explains its alarms alone, if one does."""
        return self.culprits[0] if len(self.culprits) == 1 and self.kind != "limit" else None

    @property
    def shape(self) -> str:
        """The leading suspect's shape."""
        return self.details[0].shape

    @property
    def is_freeze(self) -> bool:
        """Whether it is no more than tags that stand still while the others are normal."""
        return bool(self.culprits) and all(suspect.shape == "frozen" for suspect in self.details)

    @property
    def deviation(self) -> float:
        """The leading suspect's deviation, in its unit."""
        return self.details[0].deviation

    def length(self) -> str:
        """Return how long it lasted, in words."""
        words = count(self.rows, "row")
        if isinstance(self.start, np.datetime64) and self.end > self.start:
            seconds = float(intervals(np.array([self.start, self.end]))[0])
            last = seconds / (self.rows - 1) if self.rows > _FEW_ROWS else 0
            words += f", {duration(seconds + last)}"
        going = ", standing" if self.standing else ", still going on"
        return words + going * self.ongoing

    def period(self) -> str:
        """Return when it happened, in words."""
        if self.rows == 1:
            return moment(self.start, self.zone)
        return period(self.start, self.end, self.zone)

    def finding(self) -> str:
        """Return what the suspects did, as a sentence or two."""
        others = self.suspects[1:]
        if others and all(suspect.is_still for suspect in self.details) and not self.spread:
            ends = [
                f"{s.tag} at {quantity(s.measured, s.unit, digits=5)}"
                for s in self.details
                if s.pinned
            ]
            how = (
                f"stopped moving at the same time, {listing(ends, 3)}"
                if ends
                else "froze at the same time"
            )
            return f"{listing(self.suspects)} {how}. {self.remark}".rstrip()
        more = caveat_on_readings(self.details), self._resemblance(), self.remark, self.forecast()
        if not self.trusted and all(abs(each.deviation) < each.band for each in self.details):
            return " ".join(filter(None, [*more, "No tag is clearly off."]))
        leader = self.details[0]
        did = leader.words(self.ongoing, compared_with(self.gauge))
        if leader.spell:
            did += f", in a spell from {period(*leader.spell, self.zone)}"
        if leader.is_overstated:
            did += ". With several tags off, its expected value is rough"
        return " ".join(filter(None, [f"{did}.", self.course(), *more]))

    def course(self) -> str:
        """Return where it began, and in which tags it showed later. Nothing if it is in one tag."""
        began, spread = [tag for tag in self.began if tag not in self.alike], self.spread
        if not (spread := [(tag, place) for tag, place in spread if tag not in self.alike]):
            return f"It began in {listing(began)}." if began[1:] else ""
        later = listing((f"{tag} ({self._since(place)})" for tag, place in spread), 5)
        return (
            f"It began in {listing(began)}, and later showed in {later}."
            if began
            else f"It showed in {later}."
        )

    def _since(self, place: Place) -> str:
        """Return a time within the event. The day is left out where that is its only one."""
        text = moment(place, self.zone)
        is_one_day = isinstance(place, np.datetime64) and str(self.start)[:10] == str(self.end)[:10]
        return f"from {text[11:] if is_one_day else text}"

    def advice(self) -> str:
        """Return how many tags it takes to explain the event, and what the data leaves open."""
        if self.kind == "limit":
            return "That limit is set in the asset file."
        if not self.trusted:
            return "The model cannot tell whether an instrument or the process is behind this."
        leader, twins = self.details[0], listing(self.alike)
        if leader.stopped:
            return (
                f"That points to the equipment, which has stopped or tripped: {leader.tag} should "
                f"have been about {quantity(leader.expected, leader.unit)}."
            )
        if leader.is_still and self.cause != "process":
            return advice_on_holds([suspect for suspect in self.details if suspect.is_still])
        if self.kind == "change" and self.culprits:
            return "It no longer fits the other tags as it lately did."
        if self.kind == "change":
            return "Other tags may have moved with it."
        doubt = f" {leader.tag} cannot be told apart from {twins} here." if twins else ""
        if self.cause == "process":
            return (
                f"No single tag explains this: leaving out the leading ones is not enough.{doubt}"
            )
        if self.cause == "sensors":
            either = "That may be their instruments, or a real change where they measure."
        elif leader.unexplained:
            either = "The other tags say little about it, so its reading may well be true."
        else:
            either = "That may be its instrument, or a real change that only it shows."
        culprits = listing(self.culprits) if self.cause == "sensors" else leader.tag
        return f"With {culprits} left out, the alarms largely stop. {either}{doubt}"

    def _resemblance(self) -> str:
        if not self.resembles:
            return ""
        unlike = f", but not in {listing(self.disagree)}" if self.disagree else ""
        note = f" Note: {self.note.rstrip('.')}." if self.note else ""
        like = f"(match {self.match:.2f}), in {listing(self.agree)}"
        return f"It resembles {self.resembles} {like}{unlike}.{note}"

    def forecast(self) -> str:
        """Return when it will reach a bound, as a sentence. Nothing if no time is given."""
        return self.outlook.sentence(self.zone) if self.outlook and self.ongoing else ""

    def __str__(self) -> str:
        return f"{self.period()} ({self.length()}): {self.finding()} {self.advice()}"
