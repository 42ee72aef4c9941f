"""Each tag by itself: its level, its gaps, and what is wrong with it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.stats import kendalltau, theilslopes

from ...common.arrays import Floats, Ints, Times
from ...common.wording import count, moment, percent, quantity
from ...contract.tags import moves
from ...maths.sampling import evenly
from ...signals.holds import odd_holds
from ..outliers import fences

_SAMPLE = 20_000
_GAPPY, _AT_LIMIT, _ONE_WAY = 0.05, 0.1, 0.99  # shares
_DEAD = 0.25  # of the rows in one freeze
_STATES = 8
_TREND_BLOCKS, _TREND_ORDER = 20, 0.7  # Kendall's τ of the blocks' medians


class Health(NamedTuple):
    """One tag. Its `mean`, `sd`, `low` and `high` are without its wild readings.

    Attributes:
        kind: ``signal``, ``state``, ``counter``, ``dead`` (frozen for long), ``constant``,
            ``sparse`` or ``empty``.
        missing: the share of rows without a reading.
        trend: how far it moves over the history, if it does so steadily; otherwise 0.
        remarks: what is wrong or odd, a phrase each.
    """

    tag: str
    kind: str
    missing: float
    mean: float = np.nan
    sd: float = np.nan
    low: float = np.nan
    high: float = np.nan
    trend: float = 0.0
    remarks: tuple[str, ...] = ()

    @property
    def usable(self) -> bool:
        return self.kind in ("signal", "state")


def examine(tag: str, signal: Floats, index: Times | Ints, unit: str, alive: int) -> Health:
    """`alive` is the number of rows in which any tag has a reading."""
    rows = np.flatnonzero(np.isfinite(signal))
    missing, readings = 1 - len(rows) / len(signal), signal[rows] + 0.0
    if not len(rows):
        return Health(tag, "empty", 1.0, remarks=("no readings",))
    low, high = fences(readings[evenly(len(rows), _SAMPLE)])
    wild = (readings < low) | (readings > high) if low < high else np.abs(readings) > 1e150
    tame = readings[~wild] if not wild.all() else readings.clip(-1e150, 1e150)
    level = float(tame.mean()), float(tame.std()), float(tame.min()), float(tame.max())
    steps = np.diff(tame)
    rises, changes = int((steps > 0).sum()), int(np.count_nonzero(steps))
    kind, trend, remarks = "signal", 0.0, []
    if len(rows) < alive / 2:
        kind, remarks = "sparse", [f"read in only {percent(1 - missing)} of the rows"]
    elif not moves(*level[2:]):
        kind, remarks = "constant", [f"constant at {quantity(tame[0], unit, digits=6)}"]
    elif changes >= _STATES and rises >= _ONE_WAY * changes:
        kind, remarks = "counter", ["only counts up, like a totaliser"]
    elif len(np.unique(tame[:1000])) <= _STATES and (values := len(np.unique(tame))) <= _STATES:
        kind, remarks = "state", [f"takes only {values} values"] * (len(tame) > 3 * _STATES)
    else:
        trend = _trend(tame, level[1])
        if holds := odd_holds(readings):
            first, stop = holds[0]
            since = moment(index[rows[first]])
            remarks.append(f"frozen for {count(stop - first, 'row')} from {since}")
            kind = "dead" if stop - first > _DEAD * len(rows) else kind
        for end, value in (("lowest", level[2]), ("highest", level[3])):
            if (share := float(np.mean(tame == value))) >= max(_AT_LIMIT, 5 / len(tame)):
                remarks.append(
                    f"at its {end}, {quantity(value, unit)}, in {percent(share)} of the rows"
                )
    if kind != "sparse" and missing >= _GAPPY:
        remarks.append(f"{percent(missing)} missing")
    if wild.any():
        worst = readings[wild][np.abs(readings[wild] / 2 - level[0] / 2).argmax()]
        remarks.append(f"{count(wild.sum(), 'wild reading')}, as far as {quantity(worst, unit)}")
    return Health(tag, kind, missing, *level, trend, tuple(remarks))


def _trend(readings: Floats, sd: float) -> float:
    """Return Theil and Sen's slope times the length, if it is orderly and at least one sd."""
    if len(readings) < 3 * _TREND_BLOCKS:
        return 0.0
    blocks = np.array_split(readings[evenly(len(readings), _SAMPLE)], _TREND_BLOCKS)
    medians = np.array([np.median(block) for block in blocks])
    if not np.ptp(medians) or abs(kendalltau(range(len(blocks)), medians)[0]) < _TREND_ORDER:
        return 0.0
    change = float(theilslopes(medians)[0] * len(blocks))
    return change if abs(change) >= sd else 0.0
