"""How many time scales a history allows."""

import numpy as np

from ...common.errors import PlantwatchError
from ...common.messages import Message
from ...common.wording import count
from ...contract.history import MOST_COLUMNS, History
from .bands import reach

MOST_LEVELS = 10  # the slow scale then averages over 1,000 rows, which is too late for an alarm
# The independent values that ``auto`` leaves the slow scale, or one per tag if that is more. Its
# covariance cannot be learned from fewer.
_LEAST_SLOW_VALUES = 16
# ``auto`` takes at most this many levels, or one more from `_LONG_HISTORY` rows. Each level finds a
# bias that is 30 % smaller, but twice as late.
_USUAL_LEVELS = 4
_LONG_HISTORY = 4096
# The history should be this many times as long as the rows that a value of the coarsest scale rests
# on. Each held-out block then has two such values that share no row.
_HISTORY_IN_REACHES = 10


def choose_levels(
    history: History, asked: int | str, wavelet: str, taps: int, networks: bool
) -> int:
    """Return the levels. Half of the rows must have the past that the coarsest rests on.

    `taps` is the wavelet's length, and `networks` says that each scale gets one.
    """
    rows, tags = len(history), len(history.tags)
    fitting = [
        level
        for level in range(1, min(MOST_LEVELS, MOST_COLUMNS // tags - 1) + 1)
        if history.count(int(reach(taps, level))) >= max(rows / 2, 6)
        and (asked != "auto" or _reach_is_short(taps, level, rows))
    ]
    if not fitting or (asked != "auto" and asked not in fitting):
        remedies = ["fewer levels"] if fitting else []
        if taps > 2:
            remedies.append("the wavelet haar")
        raise PlantwatchError(
            f"{count(rows, 'row')} of {count(tags, 'tag')} allow "
            f"{count(len(fitting), 'level')} of the wavelet {wavelet}. Use "
            f"{', or '.join([*remedies, 'a history with longer unbroken stretches'])}."
        )
    if asked != "auto":
        return int(asked)
    wanted = int(np.log2(rows / max(_LEAST_SLOW_VALUES, tags)))
    most = _USUAL_LEVELS + 1 if rows >= _LONG_HISTORY and not networks else _USUAL_LEVELS
    return int(np.clip(wanted, 1, min(most, len(fitting))))


def rough_scales(wavelet: str, taps: int, levels: int, rows: int) -> list[str]:
    """Return a warning if so many rows are too few for the coarse scales."""
    if _reach_is_short(taps, levels, rows):
        return []
    needed = int(reach(taps, levels))
    text = (
        f"The limits of the coarse scales are rough: with {count(levels, 'level')} of {wavelet}, "
        f"each value rests on {count(needed + 1, 'row')}, and the history has {rows:,}. Use "
        f"{_HISTORY_IN_REACHES * needed:,} rows or more, or fewer levels."
    )
    return [Message("rough_coarse_scales", text)]


def _reach_is_short(taps: int, levels: int, rows: int) -> bool:
    """Return whether the history is long beside the rows that a coarse value rests on."""
    return bool(reach(taps, levels) < rows / _HISTORY_IN_REACHES + 1)
