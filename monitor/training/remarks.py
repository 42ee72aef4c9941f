"""The notes and warnings that the engine puts on the record of training."""

import numpy as np

from ..common.messages import Message, as_message, option
from ..common.wording import count, listing, percent
from ..contract.history import History
from ..contract.hooks import TrainingNotes
from ..contract.method import Method
from ..contract.record import Upset, place
from ..contract.statistic import CALIBRATED
from ..tables.table import Table
from .history_length import too_short

# Rows in a typical run of chance alarms. Rows within a run are no independent evidence, so with 1
# here, sound models of autocorrelated plants would be warned of.
_ALARM_RUN_ROWS = 10
# A held-out alarm rate is never warned of within this share of rows above alpha. Without it, a very
# small alpha would make a handful of rows a warning.
_LEAST_RATE_MARGIN = 0.02
# Tags correlated beyond this are duplicates. It allows for the rounding in an export, which is
# about a thousandth of a standard deviation at this value.
_DUPLICATE_CORRELATION = 1 - 1e-6


def training_notes(detector: Method, history: History) -> list[Message]:
    """Return what the user should know about a model, the detector's own remarks last."""
    own = map(as_message, detector.remarks())
    return [*_duplicate_notes(history), *_sampling_notes(detector, history), *own]


def training_warnings(
    detector: Method, history: History, table: Table, rate: float, upsets: list[Upset]
) -> list[Message]:
    """Return why a model may not be sound. `rate` is the share of held-out rows in alarm."""
    short, calibrated = too_short(history, table), detector.limits in CALIBRATED
    found = [*filter(None, [short]), *map(as_message, TrainingNotes.of(detector).warnings())]
    # With calibrated limits the remedy is a longer history, which `short` already asks for.
    if rate > tolerable_rate(detector.alpha, history.total_rows) and not (short and calibrated):
        found.append(
            Message(
                "many_held_out_alarms",
                f"{percent(rate)} of held-out rows alarm, against the {percent(detector.alpha)} "
                "asked "
                + (
                    "for: parts of the history differ from each other, so new data may too. "
                    "A longer history that covers every normal way of running helps."
                    if calibrated
                    else "for: this plant does not meet the textbook's assumptions. "
                    "Calibrated limits, the default, allow for that."
                ),
                rate=rate,
            )
        )
    if upsets:
        longest = max(upsets, key=lambda upset: upset.rows)
        unended = upsets[-1].end == place(table.index[history.usable][-1])
        text = (
            f"The history holds {count(len(upsets), 'upset')}, "
            f"{count(sum(upset.rows for upset in upsets), 'row')} in all, which can make the "
            f"limits blind. The longest is {longest}. Leaving them out often adds false alarms. "
            "Only if explore's trial advises it, or you know them for faults, train "
            f"with {option('drop_upsets', True)}, or name periods with {option('exclude')}."
            + (" But keep the last if the plant has stayed that way since." if unended else "")
        )
        found.append(Message("upsets", text, upsets=len(upsets)))
    return found


def tolerable_rate(alpha: float, rows: int) -> float:
    """Return the highest alarm rate on so many normal rows that chance can explain."""
    standard_error = (_ALARM_RUN_ROWS * alpha / rows) ** 0.5
    return alpha + max(2 * alpha, _LEAST_RATE_MARGIN, 3 * standard_error)


def _sampling_notes(detector: Method, history: History) -> list[Message]:
    most = TrainingNotes.of(detector).MOST_ROWS
    if not most or history.total_rows <= most:
        return []
    return [
        Message(
            "sampled",
            f"Learned from a sample of at most {count(most, 'row')}, spread over the "
            "history. The limits rest on all of it.",
            rows=most,
        )
    ]


def _duplicate_notes(history: History) -> list[Message]:
    covariance = history.moments()[1]
    spread = np.sqrt(np.diag(covariance))
    alike = np.abs(covariance) > _DUPLICATE_CORRELATION * np.outer(spread, spread)
    names = np.array(history.tags, dtype=object)
    groups = dict.fromkeys(tuple(names[row]) for row in alike if row.sum() > 1)
    return [
        Message(
            "duplicates",
            f"{listing(group)} are duplicates, up to their scale. "
            "They are all kept, so an alarm is raised if they part.",
            tags=list(group),
        )
        for group in groups
    ]
