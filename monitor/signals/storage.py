"""How a historian stored a signal: as it was read, rounded, held, or as straight lines."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints

PLAIN = "plain"
ROUNDED = "rounded"  # to steps about as large as its noise, between which it flickers
HELD = "held"  # the last stored value stands until the next, as in a deadband
INTERPOLATED = "interpolated"  # straight lines join the stored values, as after compression
SWITCHED = "switched"  # between a few levels, so often that only its duty matters
EXACT = "exact"  # a constant, a set point, a state or a counter, which has no noise

# The limits by which kinds of signal are told apart. Each is a judgement. If one is too strict, a
# noisy tag is given no noise. If it is too lax, the moves of a state or a set point pass for noise.
_LEAST_MOVES = 3
_LEAST_MOVING_SHARE = 0.7  # of the rows; a signal that moves in fewer is held or rounded
_MOVES_PER_LEVEL = 3  # with more moves than this per distinct value, it is rounded or a state
_LEAST_FLICKER_SHARE = 0.1  # of the moves; rounded noise turns back in the next row, a state not
FROZEN_ROWS = 10  # a value that stays so long is a set point or frozen, and not merely held
_MOST_SWITCHED_ROWS = 50  # the usual time on or off, up to which a duty is meant
# Long holds are those of a deadband if there are so many moves, and three in four are at least this
# share of the median one. An operator's moves differ more in size, and turn back less often.
_LEAST_DEADBAND_MOVES = 8
_DEADBAND_SHARE = 0.7
_LEAST_TURN_SHARE = 0.4
_MOST_STEPS = 5  # in one move of a tag that switches between a few levels
# A signal stands still if it moves in no more than this share of its rows. A spike in it lasts up
# to so many rows, and a value that stays for longer is held.
_MOST_SPIKY_MOVES = 0.2
_LONE_SPIKE_ROWS = 4
_LEAST_SLOPING_SHARE = 0.3  # of the moving rows; with more on straight lines, it is interpolated
# Rounding bends a straight line by up to twice its last digit. A true corner must bend it by so
# many times that, or coarse noise would pass for lines.
_ROUNDING_BEND = 2.001
_CLEAR_CORNER = 4
# Corners between very long lines are lost in rounding, but show among every so many rows.
_STRIDES = (1, 8, 32)
_LEAST_STRIDES = 8
_SINGLE_PRECISION = 2.0**-23  # many historians store no more, whatever digits the export shows
_DOUBLE_PRECISION = 1e-14  # of a reading: some tens of times the precision of a float
_DIGIT_SAMPLE = 200  # readings from which the last digit is found
_FITTING_SHARE = 0.8  # of them must fit it; the others may be mended spikes


class Storage(NamedTuple):
    """How some readings were stored.

    Attributes:
        kind: one of the kinds above.
        resolution: the step to which they are rounded, or 0 if none shows.
        knots: the positions of the readings that are true ones, and not held or interpolated.
    """

    kind: str
    resolution: float
    knots: Ints


def storage(readings: Floats) -> Storage:
    """Return how a tag's readings were stored. They must be finite."""
    steps, every = np.diff(readings), np.arange(len(readings))
    moves = np.flatnonzero(steps)
    if len(moves) < _LEAST_MOVES:
        return Storage(EXACT, 0.0, every)
    if (spikes := lone_spikes(readings)).any():
        return storage(readings[np.maximum.accumulate(np.where(spikes, 0, every))])
    digit = _last_digit(readings[moves[:: max(1, len(moves) // _DIGIT_SAMPLE)]])
    if (corners := _corners(readings, digit)) is not None:
        noisy = steps.min() < 0 < steps.max()  # a counter is a straight line too
        return Storage(INTERPOLATED if noisy else EXACT, digit, corners)
    if len(moves) >= _LEAST_MOVING_SHARE * len(steps):
        return Storage(PLAIN, digit, every)
    sizes, holds = np.abs(steps[moves]), np.diff(moves)
    turns = np.diff(np.sign(steps[moves])) != 0
    levels = len(np.unique(readings))
    if levels == 2 or levels < len(moves) / _MOVES_PER_LEVEL:
        if levels > 2 and np.mean(turns & (holds == 1)) >= _LEAST_FLICKER_SHARE:
            return Storage(ROUNDED, float(sizes.min()), every)
        if levels < _LEAST_DEADBAND_MOVES or sizes.max() < _MOST_STEPS * sizes.min():
            often = len(moves) >= _LEAST_DEADBAND_MOVES and np.median(holds) <= _MOST_SWITCHED_ROWS
            return Storage(SWITCHED if often else EXACT, float(sizes.min()), every)
    deadband = (
        len(moves) >= _LEAST_DEADBAND_MOVES
        and np.quantile(sizes, 0.25) >= _DEADBAND_SHARE * np.median(sizes)
        and turns.mean() >= _LEAST_TURN_SHARE
    )
    if not deadband and np.mean(holds < FROZEN_ROWS) < 0.5:
        return Storage(EXACT, digit, every)
    knots = np.append(0, moves + 1)
    if np.mean(holds == 1) >= _LEAST_MOVING_SHARE:  # read in every row, but for stops and freezes
        return Storage(PLAIN, digit, knots)
    return Storage(HELD, digit, knots)


def lone_spikes(readings: Floats) -> Bools:
    """Return the spikes of a signal that mostly stands still, if they are most of its moves.

    They would pass for its noise. Each comes back to the very value that it left. The flicker of a
    rounded tag and the pulses of a state are none, since they are a few steps high.
    """
    spikes, moves = np.zeros(len(readings), dtype=bool), np.flatnonzero(np.diff(readings))
    if len(moves) > _MOST_SPIKY_MOVES * len(readings):
        return spikes
    firsts, stops = np.append(0, moves + 1), np.append(moves + 1, len(readings))
    held = np.flatnonzero(stops - firsts > _LONE_SPIKE_ROWS)
    begins, ends = stops[held[:-1]], firsts[held[1:]]
    brief = (ends > begins) & (ends - begins <= _LONE_SPIKE_ROWS)
    found = np.flatnonzero(brief & (readings[begins - 1] == readings[ends]))
    if not len(found) or 2 * np.diff(held)[found].sum() < len(moves):
        return spikes
    heights = np.abs(readings[begins[found]] - readings[ends[found]])
    if np.median(heights) > _MOST_STEPS * np.diff(np.unique(readings[firsts])).min():
        for place in found.tolist():
            spikes[begins[place] : ends[place]] = True
    return spikes


def _last_digit(sample: Floats) -> float:
    """Return the largest power of ten of which the readings are multiples, or 0 if none is."""
    largest = float(np.abs(sample).max())
    if not 1e-200 < largest < 1e200:
        return 0.0
    digits = 10.0 ** (np.floor(np.log10(largest)) - np.arange(12))
    counts = sample / digits[:, None]
    whole = (np.abs(counts - counts.round()) < 1e-3).mean(axis=1) >= _FITTING_SHARE
    return float(digits[whole.argmax()]) if whole.any() else 0.0


def rounding_bend(readings: Floats, digit: float, precision: float = _SINGLE_PRECISION) -> Floats:
    """Return how far rounding alone can bend a straight line, at each reading."""
    return _ROUNDING_BEND * (digit + precision * np.abs(readings))


def _corners(readings: Floats, digit: float) -> Ints | None:
    """Return the ends of the straight lines, if the signal is mostly made of such."""
    for precision in (_DOUBLE_PRECISION, _SINGLE_PRECISION):
        slack = rounding_bend(readings, digit, precision)
        for stride in _STRIDES:
            thinned = readings[::stride]
            if len(thinned) < _LEAST_STRIDES:
                break
            with np.errstate(over="ignore"):
                bends = np.abs(np.diff(thinned, 2)) / slack[::stride][1:-1].clip(1e-300)
            if not _mostly_lines(thinned, bends <= 1):
                break
            if len(inner := np.flatnonzero(bends > 1)):
                clear = np.median(bends[inner].clip(0, 1e300)) >= _CLEAR_CORNER
            else:  # one line, or a curve whose corners do not show yet
                clear = (np.diff(readings) >= 0).all() or (np.diff(readings) <= 0).all()
            if clear:
                return np.concatenate([[0], stride * (inner + 1), [len(readings) - 1]])
    return None


def _mostly_lines(readings: Floats, straight: Bools) -> bool:
    """Return whether enough of the moving rows lie on lines. A hold's or flicker's edges do not."""
    moving = readings[2:] != readings[:-2]
    lines = straight[1:] & straight[:-1] & (readings[3:] != readings[2:-1])
    enough = _LEAST_SLOPING_SHARE * moving.sum()
    return bool(straight[moving].sum() > enough and lines.sum() > enough / 2)
