"""Each tag by itself: its level, its gaps, and what is wrong with it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints, Times
from ...common.messages import Message
from ...common.runs import runs
from ...common.wording import count, moment, percent, quantity
from ...maths.bulk import moves
from ...maths.sampling import evenly
from ...signals.gradual import steady_drift
from ...signals.holds import odd_holds
from ...signals.noise_model import describe_noise
from ...signals.storage import HELD, ROUNDED, rounding_bend
from ..outliers import fences

# The rows from which quantiles and medians are taken. More cost time and hardly change them.
_SAMPLE_ROWS = 20_000
# The share of missing rows that earns a remark. Nearly every export lacks a few.
_NOTABLE_MISSING = 0.05
# With this share of its rows at its lowest or highest value, a tag seems to sit at a limit. Much
# lower, and coarse rounding would look the same.
_SATURATED_SHARE = 0.1
# The share of a counter's changes that are rises. It is under 1 to allow for resets.
_COUNTER_RISES = 0.99
# A tag is dead if one freeze covers this share of its rows. A shorter one leaves enough to learn.
_DEAD_SHARE = 0.25
# A tag with at most this many values is a state, such as a switch. Higher takes in coarse sensors.
_MOST_STATES = 8
# Rows per true reading from which a tag is called compressed. Below it, little is lost.
_NOTABLE_SPACING = 2
# So many of its rows must then lie on sloping lines. A quiet tag with a few bridged gaps has fewer.
_LEAST_SLOPING_SHARE = 0.2
# A move of under so many steps of the last digit is mostly rounding. Such moves seldom go one way
# for so many rows.
_FEW_STEPS = 2.5
_LONG_LINE_ROWS = 8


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
    remarks: tuple[Message, ...] = ()

    @property
    def usable(self) -> bool:
        return self.kind in ("signal", "state")


def examine(
    tag: str, signal: Floats, index: Times | Ints, unit: str, alive: int, zone: str = ""
) -> Health:
    """Return the health of one tag. `alive` is the number of rows in which any tag was read."""
    rows = np.flatnonzero(np.isfinite(signal))
    missing, readings = 1 - len(rows) / len(signal), signal[rows] + 0.0
    if not len(rows):
        return Health(tag, "empty", 1.0, remarks=(Message("no_readings", "no readings"),))
    low, high = fences(readings[evenly(len(rows), _SAMPLE_ROWS)])
    wild = (readings < low) | (readings > high) if low < high else np.abs(readings) > 1e150
    tame = readings[~wild] if not wild.all() else readings.clip(-1e150, 1e150)
    level = float(tame.mean()), float(tame.std()), float(tame.min()), float(tame.max())
    steps = np.diff(tame)
    rises, changes = int((steps > 0).sum()), int(np.count_nonzero(steps))
    kind, trend, remarks = "signal", 0.0, []
    if len(rows) < alive / 2:
        kind = "sparse"
        remarks = [Message("sparse", f"read in only {percent(1 - missing)} of the rows")]
    elif not moves(*level[2:]):
        kind = "constant"
        remarks = [Message("constant", f"constant at {quantity(tame[0], unit, digits=6)}")]
    elif changes >= _MOST_STATES and rises >= _COUNTER_RISES * changes:
        kind, remarks = "counter", [Message("counter", "only counts up, like a totaliser")]
    elif (
        len(np.unique(tame[:1000])) <= _MOST_STATES
        and (values := len(np.unique(tame))) <= _MOST_STATES
    ):
        kind = "state"
        if len(tame) > 3 * _MOST_STATES:  # in fewer rows, few values are no surprise
            remarks = [Message("few_values", f"takes only {values} values", values=values)]
    else:
        trend = steady_drift(tame, least=level[1])
        if holds := odd_holds(readings):
            first, stop = holds[0]
            since = moment(index[rows[first]], zone)
            text = f"frozen for {count(stop - first, 'row')} from {since}"
            remarks.append(Message("frozen", text))
            kind = "dead" if stop - first > _DEAD_SHARE * len(rows) else kind
        for end, value in (("lowest", level[2]), ("highest", level[3])):
            if (share := float(np.mean(tame == value))) >= max(_SATURATED_SHARE, 5 / len(tame)):
                reading = quantity(value, unit, digits=6)
                text = f"at its {end}, {reading}, in {percent(share)} of the rows"
                remarks.append(Message("saturated", text))
    if kind in ("signal", "state"):
        remarks += _storage_remarks(tame, unit)
    if kind != "sparse" and missing >= _NOTABLE_MISSING:
        remarks.append(Message("missing", f"{percent(missing)} missing", share=missing))
    if wild.any():
        worst = readings[wild][np.abs(readings[wild] / 2 - level[0] / 2).argmax()]
        text = f"{count(wild.sum(), 'wild reading')}, as far as {quantity(worst, unit)}"
        remarks.append(Message("wild_readings", text))
    return Health(tag, kind, missing, *level, trend, tuple(remarks))


def _storage_remarks(readings: Floats, unit: str) -> list[Message]:
    """Return a phrase if the historian or the instrument keeps less than the signal holds."""
    noise, steps = describe_noise(readings), np.diff(readings)
    if noise.sparse and noise.spacing >= _NOTABLE_SPACING:
        if noise.stored == HELD:
            text = f"a new value only every {noise.spacing:.0f} rows or so"
            return [Message("compressed", f"{text}, as if compressed or seldom measured")]
        if _share_on_slopes(readings, noise.resolution) >= _LEAST_SLOPING_SHARE:
            return [Message("compressed", "drawn in straight lines, as if compressed")]
    if (
        noise.stored == ROUNDED
        and np.median(np.abs(steps[steps != 0])) < _FEW_STEPS * noise.resolution
    ):
        text = f"coarse: it moves in steps of {quantity(noise.resolution, unit)}"
        return [Message("coarse", text)]
    return []


def _share_on_slopes(readings: Floats, digit: float) -> float:
    """Return the share of the rows on sloping lines. Where rounding hides bends, these are long."""
    steps = np.diff(readings)
    slack = rounding_bend(readings[1:-1], digit)
    straight = (np.abs(np.diff(steps)) <= slack) & (np.sign(steps[1:]) * np.sign(steps[:-1]) > 0)
    plain = straight & (np.abs(steps[1:]) > _FEW_STEPS * slack)
    for first, stop in runs(straight):
        plain[first:stop] |= stop - first >= _LONG_LINE_ROWS
    return float(plain.mean())
