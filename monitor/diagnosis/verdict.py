"""A batch's finding as a whole, for the top of a summary or a report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..common.messages import Message
from ..common.wording import count, listing, moment, percent
from ..scoring.tally import Tally
from .cases import STATUSES, Case, cases_of
from .coverage import batch_coverage
from .events import Event

# The share of rows that may go unscored in a batch that is called normal. A few gaps are usual;
# many could hide a fault.
_MOST_UNSEEN = 0.1
# Times the expected number of alarms, above which a batch is not called normal. Alarms come in
# runs, so their number scatters widely by chance.
_MANY_ALARMS = 3
# The ratio above which an event ranks no higher, so that one wild reading does not outrank a long
# fault.
_MOST_PEAK = 100
_SAME_ROWS = 3  # by which two events of one cause may differ in their start or end


class Verdict(NamedTuple):
    """A `level` (``normal``, ``doubt`` or ``fault``), a headline, and sentences to back it.

    The fact ``rows`` of that `detail` has those sentences that are not about the tags' coverage.
    Its ``held_out_rate`` is that of training.
    """

    level: str
    headline: str
    detail: str


def verdict(tally: Tally, events: Sequence[Event]) -> Verdict:
    """Return the `finding`, with the tags that it holds for. Only all of them make it normal."""
    (level, headline, detail), coverage = finding(tally, events), batch_coverage(tally)
    if level == "normal" and coverage.poor:
        poor, tags = len(coverage.poor), len(coverage.tags)
        which = f"{poor:,} of the {tags:,} tags" if coverage.well else "any tag"
        level, headline = "doubt", f"No events, but a fault in {which} could have been missed"
    if doubted := [each for each in tally.accuracies if each.doubt()]:
        distrust = f"Do not trust the estimate of {doubted[0].target}: {doubted[0].doubt()}"
        if doubted[1:]:  # each one's own sentences say why
            distrust = f"Do not trust the estimates of {listing(a.target for a in doubted)}"
        headline = f"{distrust}. {headline}" if level == "fault" else distrust
        level = "fault" if level == "fault" else "doubt"
    said = [*(each.sentences() for each in tally.accuracies), detail, str(coverage)]
    facts = {"rows": detail, "held_out_rate": tally.detector.training_.held_out_rate}
    return Verdict(level, headline, Message("verdict", " ".join(said), **facts))


def finding(tally: Tally, events: Sequence[Event]) -> Verdict:
    """Return what the rows show, whatever the model could have missed in them."""
    level, headline, detail = _finding_of_model(tally, events)
    if tally.passed:
        passed = listing(f"{bound} in {count(n.count, 'row')}" for bound, n in tally.passed.items())
        if level == "normal":
            return Verdict("doubt", f"No events, but a bound was passed: {passed}", detail)
        headline += f". Bound passed: {passed}"
    return Verdict(level, headline, detail)


def _finding_of_model(tally: Tally, events: Sequence[Event]) -> Verdict:
    scored, alarms, alpha = tally.scored, tally.alarms, tally.detector.alpha
    if (unknown := tally.unjudged) and not events:
        headline = f"No events, but {count(unknown, 'row')} in a regime that was never seen"
        return Verdict("doubt", headline, "There is no model for it, so nothing is known of them.")
    if not scored and not events:
        return Verdict("doubt", "No row could be scored", "Nothing is known about this period.")
    share = percent(alarms / max(scored, 1))
    rate = (
        f"In alarm: {alarms:,} of {count(scored, 'scored row')} ({share}); {tally.usual_alarms()}."
    )
    if events:
        own = (event for _, event in ranked(events) if not freeze_behind(event, events))
        tags = listing(dict.fromkeys(event.suspects[0] for event in own), 3)
        headline = ". ".join([f"{_counted(events)}: look at {tags}", *_news(events)])
        return Verdict("fault", headline, rate)
    if early := tally.counted("after_early_end"):
        return Verdict("fault", f"{count(early, 'batch', 'batches')} ended early", rate)
    if alarms > _MANY_ALARMS * alpha * scored + 2:
        return Verdict("doubt", "No lasting event, but more alarms than usual", rate)
    if tally.moved:
        return Verdict("doubt", f"No events, but {listing(tally.moved, 3)} moved", rate)
    if (unseen := 1 - scored / (tally.rows - tally.muted)) > _MOST_UNSEEN:
        return Verdict(
            "doubt", f"No events, but {percent(unseen)} of the rows were not scored", rate
        )
    if dead := tally.dead_tags():
        return Verdict("doubt", f"No events, but nothing was read from {listing(dead, 3)}", rate)
    if tally.has_new_conditions:
        new = f"{listing(tally.new_conditions, 3)} in {count(tally.new_rows, 'row')}"
        return Verdict(
            "doubt", Message("new_conditions", f"No events, but new conditions: {new}"), rate
        )
    if far := tally.out_of_range():
        return Verdict(
            "doubt", f"No events, but {listing(far, 3)} left the range of training", rate
        )
    return Verdict("normal", "No events: operation was normal", rate)


def _counted(events: Sequence[Event]) -> str:
    """Return how many cases there are, and how many go on. Cases of one event are called events."""
    cases, words = cases_of(events), [count(len(events), "event")]
    if len(cases) < len(events):
        words = [f"{count(len(cases), 'case')} ({words[0]})"]
    for status, phrase in (("active", "still going on"), ("standing", "standing")):
        if number := sum(case.status == status for case in cases):
            words.append(phrase if len(cases) == 1 else f"{number:,} {phrase}")
    return ", ".join(words)


def _news(events: Sequence[Event]) -> Iterator[str]:
    """Yield the known faults that the events resemble, and the bounds that will be reached."""
    if names := dict.fromkeys(event.resembles for _, event in ranked(events) if event.resembles):
        yield f"Resembles {listing(names, 3)}"
    ahead = [(e.outlook, e.zone) for e in events if e.outlook and e.ongoing]
    soonest: dict[str, str] = {}
    for own, zone in sorted(ahead, key=lambda pair: pair[0].reaches):
        soonest.setdefault(f"{own.tag} reaches {own.words}", moment(own.reaches, zone))
    if soonest:
        times = (f"{what} at about {time}" for what, time in soonest.items())
        yield f"At this trend, {listing(times, 2)}"


def gravity(event: Event) -> float:
    """Return a number by which to rank events: longer and further beyond the limit is graver."""
    peak = _MOST_PEAK if event.kind == "limit" else min(event.peak, _MOST_PEAK)
    return event.rows * peak**0.5 if event.shape != "frozen" else event.rows


def rank(event: Event) -> tuple[bool, bool, float]:
    """Return the key that sorts the gravest event first.

    One that is heading for a bound comes before all others, and a freeze, however long, last.
    """
    return event.is_freeze, event.reaches is None, -gravity(event)


def ranked(events: Sequence[Event]) -> list[tuple[int, Event]]:
    """Return the events, the gravest first, each with its number from 1 in order of time."""
    return sorted(enumerate(events, start=1), key=lambda pair: rank(pair[1]))


def freeze_behind(change: Event, events: Sequence[Event]) -> Event | None:
    """Return the freeze that a change only repeats: of its own tag, or in the very same rows."""
    if change.kind != "change":
        return None
    for freeze in (event for event in events if event.kind == "freeze" and event.is_freeze):
        early, late = freeze.span.start - change.span.start, change.span.stop - freeze.span.stop
        is_same = freeze.case == change.case and max(abs(early), abs(late)) <= _SAME_ROWS
        if is_same or (change.suspects[0] in freeze.suspects and max(early, late) <= _SAME_ROWS):
            return freeze
    return None


def by_need(cases: Sequence[Case]) -> list[Case]:
    """Return the active cases, then the standing ones, then the rest; the gravest first."""
    return sorted(
        cases, key=lambda case: (STATUSES.index(case.status), min(map(rank, case.events)))
    )


def telling_event(case: Case) -> Event:
    """Return a case's gravest event. If some go on, it is the gravest of those."""
    own = (event for event in case.events if not freeze_behind(event, case.events))
    event = min(own, key=lambda event: (not event.ongoing, rank(event)))
    if event.kind == "limit" and not event.ongoing:  # its finding says how far the tag went
        same = (each for each in case.events if each.guard == event.guard)
        return max(same, key=lambda each: abs(each.deviation))
    return event
