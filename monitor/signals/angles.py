"""Angles, such as a wind direction. 359° and 1° are neighbours, so their mean is not south."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Bools, Floats
from ..tables.conditions import as_list
from ..tables.table import Table

AUTO = "auto"
Angles = str | Sequence[str]  # ``auto``, ``none``, or the names of the tags that are angles

_TURNS = {"°": 360.0, "º": 360.0, "deg": 360.0, "degree": 360.0, "degrees": 360.0}
_TURNS |= {"rad": math.tau, "radian": math.tau, "radians": math.tau}
_ANGLE_WORDS = re.compile(
    r"direction|angle|azimuth|heading|yaw|richtung|winkel|(?<![a-z])w?dir(?![a-z])", re.IGNORECASE
)
# A tag wraps if it jumps between the two ends of a turn, each this share of the turn wide.
_END_SHARE = 0.15
# With a unit or a name to go by, one such jump will do. By behaviour alone it takes so many, and
# wrapping must make the usual jump between the ends this much shorter than a turn.
_LEAST_JUMPS = 3
_MOST_WRAPPED_SHARE = 0.1
_GLANCED_ROWS = 2000
_LEAST_VALUES = 10  # with fewer, a tag is a state, such as a pump at 0 or 360
_MOST_AT_AN_END = 0.3  # the share of those jumps at exactly one value, as where a flow stops
# Readings are unwrapped about the mean direction of so many rows. One by one, a gust to the
# opposite side could add a turn for good.
_GUIDE_ROWS = 15


def angle_turns(table: Table, angles: Angles = AUTO) -> dict[str, float]:
    """Return the tags that are angles and need care, each with its full turn in its own unit.

    With ``auto``, those are the tags that stay within one turn and jump between its ends. A
    temperature in degrees does not, and an angle that never wraps is right as it is.
    """
    if isinstance(angles, str) and angles in (AUTO, "none"):
        found = {tag: _recognised_turn(table, tag) for tag in table.tags if angles == AUTO}
        return {tag: turn for tag, turn in found.items() if turn}
    table.positions(names := as_list(angles))
    return {tag: _unit_turn(table, tag) or _turn_by_range(table[tag]) for tag in names}


def angle_centres(table: Table, angles: Angles, rows: Bools) -> dict[str, list[float]]:
    """Return, for each angle that a model is to learn, its mean direction in `rows` and its turn.

    A tag that is named as an angle counts even if it has not wrapped yet, since later data may.
    """
    turns = angle_turns(table, angles)
    for tag in table.tags if isinstance(angles, str) and angles == AUTO else ():
        if tag not in turns and _named_as_angle(table, tag) and (turn := _unit_turn(table, tag)):
            turns[tag] = turn
    centres = {}
    for tag, turn in turns.items():
        vectors = np.exp(1j * math.tau / turn * table[tag][rows & np.isfinite(table[tag])])
        direction = np.angle(vectors.sum()) * turn / math.tau
        centres[tag] = [float(nearest(direction, middle(table[tag], turn), turn)), turn]
    return centres


def centred(values: Floats, tags: Sequence[str], centres: dict[str, list[float]]) -> Floats:
    """Return the rows with each angle within half a turn of its centre, so that it wraps behind."""
    values = values.copy() if centres else values
    for column, tag in enumerate(tags if centres else ()):
        if tag in centres:
            values[:, column] = nearest(values[:, column], *centres[tag])
    return values


def unwrapped(signal: Floats, turn: float) -> Floats:
    """Return the angles with whole turns added, so that they do not jump where they wrap."""
    present = np.isfinite(signal)
    if not present.any():
        return signal
    vectors = np.exp(1j * math.tau / turn * signal[present])
    means = np.convolve(vectors, np.ones(_GUIDE_ROWS))[_GUIDE_ROWS // 2 :][: len(vectors)]
    result = signal.copy()
    result[present] = nearest(signal[present], np.unwrap(np.angle(means)) * turn / math.tau, turn)
    return result


def unwrapped_table(table: Table, turns: dict[str, float]) -> Table:
    """Return the table with these tags `unwrapped`."""
    values = table.values.copy() if turns else table.values
    for column, turn in zip(table.positions(list(turns)), turns.values(), strict=True):
        values[:, column] = unwrapped(values[:, column], turn)
    return replace(table, values=values) if turns else table


def nearest(signal: Floats, centre: Floats | float, turn: float) -> Floats:
    """Return the same angles, each within half a turn of the `centre`."""
    with np.errstate(invalid="ignore"):
        return signal - turn * np.round((signal - centre) / turn)


def middle(signal: Floats, turn: float) -> float:
    """Return the middle of the scale on which a tag reads: 0 if it is signed, or half a turn."""
    return 0.0 if np.nanmin(signal, initial=0) < 0 else turn / 2


def _named_as_angle(table: Table, tag: str) -> bool:
    return bool(_ANGLE_WORDS.search(f"{tag} {table.descriptions.get(tag, '')}"))


def _unit_turn(table: Table, tag: str) -> float:
    return _TURNS.get(table.units.get(tag, "").strip().lower(), 0.0)


def _turn_by_range(signal: Floats) -> float:
    return math.tau if np.nanmax(np.abs(signal), initial=0) <= math.tau + 0.01 else 360.0


def _recognised_turn(table: Table, tag: str) -> float:
    """Return the tag's full turn if it wraps, and otherwise 0."""
    turn = _unit_turn(table, tag)
    named = bool(turn) or _named_as_angle(table, tag)
    if table.units.get(tag) and not turn:
        return 0.0
    signal = table[tag]
    if not named:  # a glance at a few readings rules out most tags, which keeps a long table quick
        glance = signal[:: max(1, len(signal) // _GLANCED_ROWS)]
        if (np.abs(glance) > 364).any() or not (np.abs(glance) > 150).any():
            return 0.0
    low, high = np.fmin.reduce(signal, initial=np.inf), np.fmax.reduce(signal, initial=-np.inf)
    turn = turn or (math.tau if named and max(-low, high) < 7 else 360.0)
    start = -turn / 2 if low < 0 else 0.0
    if not (start - turn / 100 <= low < high <= start + turn * 1.01 and high - low > turn / 2):
        return 0.0
    readings = signal[np.isfinite(signal)]
    steps = np.diff(readings)
    jumps = np.flatnonzero(np.abs(steps) > (1 - 2 * _END_SHARE) * turn)
    if not len(jumps) or len(np.unique(readings)) < _LEAST_VALUES:
        return 0.0
    ends = np.concatenate([readings[jumps], readings[jumps + 1]])
    both_ways = steps[jumps].min() < 0 < steps[jumps].max()
    varied = np.unique(ends, return_counts=True)[1].max() <= max(1, _MOST_AT_AN_END * len(ends))
    close = turn - np.median(np.abs(steps[jumps])) < _MOST_WRAPPED_SHARE * turn
    return turn if named or (len(jumps) >= _LEAST_JUMPS and both_ways and varied and close) else 0.0
