"""The summaries with which training and scoring end."""

import math
import statistics
from collections.abc import Sequence
from pathlib import Path

from ..common.files import STANDARD_STREAM
from ..common.wording import count, listing, moment, quantity, tally
from ..detector import Detector
from ..diagnosis.digest import Digest
from ..diagnosis.findings import Diagnosis
from ..diagnosis.verdict import gravest
from ..modelfile.summary import MOST_UPSETS, facts, tag_lines, upset_lines
from ..tables.table import Table
from .terminal import Terminal

# The events that are printed, at three lines each: about a screenful. The gravest are chosen.
_MOST_EVENTS = 15
# The tags whose smallest bias is printed: about a screenful in three or four columns.
_MOST_TAGS = 120
# Standard deviations. If the median tag needs a larger bias, the model is called insensitive: a
# plain limit on each tag would already find a bias of about 5.
_DULL_SDS = 7
# Characters for the columns of biases, so that they fit a terminal of 100 with their indent.
_LINE_WIDTH = 96


def show_reading(terminal: Terminal, table: Table) -> None:
    """Print how the input was understood, and what was read as missing."""
    if table.notes:
        terminal.say(f"Input: {' '.join(table.notes)}")
    if table.missing:
        terminal.say(f"Read as missing: {tally(table.missing)}")


def show_written(terminal: Terminal, paths: Sequence[Path | None]) -> None:
    """Print the names of the files that were written."""
    if written := [path for path in paths if path and str(path) != STANDARD_STREAM]:
        terminal.say(f"Wrote {listing(written)}.")


def show_training(terminal: Terminal, detector: Detector, most_upsets: int = MOST_UPSETS) -> None:
    """Print what a model was trained on, its notes, and the upsets in its history."""
    for label, text in facts(detector):
        terminal.say(f"{label}: {text}")
    for note in detector.training_.notes:
        terminal.say(note)
    heading, upsets = upset_lines(detector, most_upsets)
    if upsets:
        terminal.say(f"{heading}:")
    for upset in upsets:
        terminal.say(upset, indent=2)


def show_sensitivity(terminal: Terminal, detector: Detector) -> None:
    """Print the smallest biases in as many columns as fit."""
    lines = tag_lines(detector)
    terminal.say("Smallest lasting bias that is detected in each tag:")
    usual = statistics.median(line["sds"] for line in lines)
    hidden = len(lines) - _MOST_TAGS
    if hidden > 0:
        lines = sorted(lines, key=lambda line: -line["sds"])[:_MOST_TAGS]
    cells = [[line["tag"], f"{line['bias']} ({sds(line['sds'])})"] for line in lines]
    width = sum(max(map(len, column)) + 3 for column in zip(*cells, strict=True))
    height = math.ceil(len(cells) / max(1, _LINE_WIDTH // width))
    cells += [["", ""]] * (-len(cells) % height)
    rows = [[cell for pair in cells[row::height] for cell in pair] for row in range(height)]
    terminal.table(rows[0], rows[1:])
    if hidden > 0:
        terminal.say(f"and {hidden:,} tags that are more sensitive: see plantwatch info", indent=2)
    if usual > _DULL_SDS:
        terminal.say(
            "In most tags only a large fault will show, since the history varies so much. "
            "A calmer or longer history, or fewer tags (--tags), makes the model sharper."
        )


def sds(value: float) -> str:
    """Return a number of standard deviations as text, or a dash if it is infinite."""
    return quantity(value, "sd", digits=2) if math.isfinite(value) else "-"


def show_diagnosis(terminal: Terminal, diagnosis: Diagnosis | Digest) -> None:
    """Print what was scored, the notes on the data, the verdict and the gravest events."""
    counted, events = diagnosis.tally, diagnosis.events
    rows = count(counted.rows, "row")
    terminal.say(
        f"Scored {rows if counted.scored == counted.rows else f'{counted.scored:,} of {rows}'} on "
        f"{count(len(counted.watched), 'tag')}, from {moment(counted.start)} to "
        f"{moment(counted.end)}."
    )
    for note in counted.notes():
        terminal.say(note, indent=2)
    verdict = diagnosis.verdict()
    terminal.say(verdict.detail)
    terminal.say(f"{verdict.headline}.")
    for number, event in gravest(events, _MOST_EVENTS):
        peak = f", peak {quantity(event.peak, digits=2)} × the limit"
        peak = "" if event.shape == "frozen" else peak
        terminal.say(f"{number}. {event.period()} ({event.length()}){peak}", indent=2)
        terminal.say(event.finding(), indent=5)
        terminal.say(event.advice(), indent=5)
    if len(events) > _MOST_EVENTS:
        lesser = count(len(events) - _MOST_EVENTS, "lesser event")
        terminal.say(f"and {lesser}: --events FILE lists them all.", indent=2)
