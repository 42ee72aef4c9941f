"""The summaries with which training and scoring end."""

from collections.abc import Sequence

from ..common.addresses import shown
from ..common.files import STANDARD_STREAM, PathLike
from ..common.messages import as_message
from ..common.wording import count, listing, moment, quantity, tally
from ..detector import Detector
from ..diagnosis.batch_table import has_batches
from ..diagnosis.cases import cases_without_events
from ..diagnosis.coverage import Coverage
from ..diagnosis.verdict import by_need, telling_event
from ..events.diagnosis import Diagnosis
from ..events.digest import Digest
from ..modelfile.summary import MOST_UPSETS, coverage_advice, facts, upset_lines
from ..tables.table import Table
from .terminal import Terminal

# The cases that are printed, at four lines each: about a screenful. The most urgent are chosen.
_MOST_CASES = 12
_MOST_BATCHES = 24  # at two lines each
_MOST_ALERTS = 5  # a scheduled run seldom has more
# The tags that are named for each reason why they are not watched well: at most half a screen.
_MOST_TAGS = 120


def show_reading(terminal: Terminal, table: Table) -> None:
    """Print how the input was understood, and what was read as missing."""
    if table.notes:
        terminal.say(f"Input: {' '.join(table.notes)}")
    if table.missing:
        terminal.say(f"Read as missing: {tally(table.missing)}")


def show_written(terminal: Terminal, paths: Sequence[PathLike | None]) -> None:
    """Print the names of the files that were written."""
    if written := [shown(path) for path in paths if path and str(path) != STANDARD_STREAM]:
        terminal.say(f"Wrote {listing(written)}.")


def show_training(terminal: Terminal, detector: Detector, in_full: bool = False) -> None:
    """Print which tags a model watches well, what it was trained on, and its history's upsets."""
    show_coverage(terminal, detector.coverage(), None if in_full else _MOST_TAGS)
    if advice := coverage_advice(detector):
        terminal.say(" ".join(advice), indent=2)
    for label, text in facts(detector):
        terminal.say(f"{label}: {text}")
    for note in detector.training_.notes:
        terminal.say(note)
    most = len(detector.training_.upsets) if in_full else MOST_UPSETS
    heading, upsets = upset_lines(detector, most)
    if upsets:
        terminal.say(f"{heading}:")
    for upset in upsets:
        terminal.say(upset, indent=2)


def show_coverage(terminal: Terminal, coverage: Coverage, most: int | None = _MOST_TAGS) -> None:
    """Print how many tags are watched well, and name the others."""
    heading, *reasons = coverage.lines(most)
    terminal.say(heading)
    for line in reasons:
        terminal.say(line, indent=2)


def show_diagnosis(terminal: Terminal, diagnosis: Diagnosis | Digest) -> None:
    """Print what was scored, the notes on the data, the verdict and the cases."""
    counted, events = diagnosis.tally, diagnosis.events
    for accuracy in counted.accuracies:
        terminal.say(accuracy.sentences())
    rows = count(counted.rows, "row")
    terminal.say(
        f"Scored {rows if counted.scored == counted.rows else f'{counted.scored:,} of {rows}'} on "
        f"{count(len(counted.watched), 'tag')}, from {moment(counted.start)} to "
        f"{moment(counted.end, counted.zone)}."
    )
    for note in counted.notes():
        terminal.say(note, indent=2)
    verdict = diagnosis.verdict()
    coverage = diagnosis.coverage()
    show_coverage(terminal, coverage)
    terminal.say(as_message(verdict.detail).facts["rows"])  # the coverage was just given in full
    terminal.say(f"{verdict.headline}.")
    if isinstance(diagnosis, Diagnosis) and has_batches(diagnosis.scores):
        _show_batches(terminal, diagnosis)
        return
    numbers = {id(event): number for number, event in enumerate(events, start=1)}
    cases = by_need(diagnosis.cases)
    for case in cases[:_MOST_CASES]:
        event = telling_event(case)
        peak = f", peak {quantity(event.peak, digits=2)} × the limit"
        peak = "" if event.shape in ("frozen", "limit") else peak
        terminal.say(f"{case}.", indent=2)
        terminal.say(f"{numbers[id(event)]}. {event.period()} ({event.length()}){peak}", indent=4)
        terminal.say(event.finding(), indent=7)
        terminal.say(event.advice(), indent=7)
    if unshown := len(events) - len(cases[:_MOST_CASES]):
        lesser = max(0, len(cases) - _MOST_CASES)
        among = f", {count(lesser, 'lesser case')} among them" if lesser else ""
        terminal.say(
            f"and {count(unshown, 'more event')}{among}: --events FILE lists them all.", indent=2
        )
    alerts = diagnosis.alerts
    if gone := cases_without_events(cases, alerts):
        terminal.say(gone, indent=2)
    if events or alerts:
        latest = f", the latest {_MOST_ALERTS}" if len(alerts) > _MOST_ALERTS else ""
        terminal.say(f"{count(len(alerts), 'alert')}{latest}:" if alerts else "No alert.")
        for alert in alerts[-_MOST_ALERTS:]:
            terminal.say(str(alert), indent=2)


def _show_batches(terminal: Terminal, diagnosis: Diagnosis) -> None:
    """Print what was found in each batch. Of many, the latest are shown."""
    table = diagnosis.batches_table()
    lines = table.filter(table["finding"] != "").rows(named=True)
    if unshown := len(lines[:-_MOST_BATCHES]):
        more = count(unshown, "earlier batch", "earlier batches")
        terminal.say(f"{more} not shown: --batches FILE lists them all.", indent=2)
    for line in lines[-_MOST_BATCHES:]:
        has_alarms = line["alarm"] and line["ratio"] > 1  # an early end alone puts no row in alarm
        first = f", in alarm from sample {line['first_alarm']:,}" if has_alarms else ""
        terminal.say(f"Batch {line['batch']}{first}. {line['finding']}", indent=2)
