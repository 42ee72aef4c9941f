"""The shape and size of a tag's departure from its expected value."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats

# The most rows that a spike lasts. Anything longer has a level, and is a step.
_SPIKE_ROWS = 3
# A spike is sudden if one row makes this share of it. Half could be the end of a short ramp.
_SUDDEN_SHARE = 2 / 3
# Rows for which a moving average and stray alarms can outlast their cause. An event is cut short by
# at most so many.
LINGERING_ROWS = 50
# Rows over which a drift must rise. A quicker rise is a step, seen through lags and filters.
_LEAST_RISE_ROWS = 8
# The squared error, in usual spreads, below which a sensor may count as recovered: three spreads.
_RECOVERED_SQUARE = 9.0
# Onsets, and lengths of rise, that are tried in fitting a ramp. The work grows with its square.
_RAMP_GRID = 120
# What a ramp must explain beyond the best step, in units of the scatter's variance. It is nearly
# three standard deviations, squared, so noise seldom turns a step into a drift.
_DRIFT_EVIDENCE = 8.0
# The share of a drift's last rows that give the level which it has reached, if it still rises. It
# is enough to average out noise, and so short that the drift moves little within it.
LATEST_SHARE = 0.05
# A step is clear if it holds its level to within this share, beyond the usual errors.
_LEVEL_SHARE = 0.2
# The correlation from row to row above which errors are slow swings, and not noise.
_SLOW_CORRELATION = 0.7
# A reading has not drifted if it moved by less than this share of what its errors grew.
OWN_SHARE = 1 / 3


class Shape(NamedTuple):
    """``spike``, ``step``, ``drift`` or ``noise``; its size; and the rows that it lasted.

    The size is taken from the rows `sized`. But for noise, it is their mean. `clear` is as in
    `Suspect`.
    """

    name: str
    size: float
    onset: int
    stop: int
    sized: slice
    clear: bool = True


def classify(
    errors: Floats, first: int, lingering: int = LINGERING_ROWS, moved: float = np.inf
) -> Shape:
    """Return the shape of `errors`, which are in their usual spread and in alarm from `first`.

    The size is a spike's height, a step's level, the level that a drift has reached, or the
    standard deviation of added noise. The alarm may outlast the fault by `lingering` rows.
    `moved` is how far the reading itself ranged during the alarms, in the same spread.
    """
    during = errors[first:]
    peak = int(np.abs(during).argmax())
    tall = np.flatnonzero(np.abs(during) > abs(during[peak]) / 3)
    if len(tall) and tall[-1] - tall[0] < _SPIKE_ROWS:
        rest = np.delete(during, np.arange(tall[0], tall[-1] + 1))
        if len(rest) <= lingering // 2 or np.mean(rest**2) < max(2, (during[peak] / 20) ** 2):
            onset, stop, top = first + int(tall[0]), first + int(tall[-1]) + 1, first + peak
            steps = np.abs(np.diff(errors[: top + 1], prepend=0)[-_SPIKE_ROWS:])
            is_sudden = bool(steps.max() > _SUDDEN_SHARE * abs(during[peak]))
            return Shape("spike", float(during[peak]), onset, stop, slice(top, top + 1), is_sudden)
    stop = first + _rows_until_recovery(during, _RECOVERED_SQUARE, lingering)
    # A slow recovery is left out of the fit too, or it would flatten the shape.
    errors = errors[: first + _rows_until_recovery(during, np.inf, lingering)]
    during = errors[sized := slice(first, len(errors))]
    onset, rise, level, gain = _fit_ramp(errors, first)
    fitted = level * np.clip((np.arange(first, len(errors)) - onset + 1) / rise, 0, 1)
    scatter = float(np.mean((during - fitted) ** 2))
    if scatter - 1 > max(float(np.mean(fitted**2)), 0.5):
        is_quick = np.mean(np.diff(during) ** 2) > 2 * (1 - _SLOW_CORRELATION) * during.var()
        size = float(np.sqrt(max(during.var(), scatter) - 1))
        return Shape("noise", size, first, stop, sized, bool(is_quick))
    is_gradual = rise >= _LEAST_RISE_ROWS and gain > _DRIFT_EVIDENCE * scatter
    if is_gradual and rise >= (len(errors) - onset) / 3 and moved >= OWN_SHARE * np.ptp(fitted):
        latest = len(errors) - max(_SPIKE_ROWS, int(LATEST_SHARE * len(during)))
        sized = slice(max(first, min(onset + rise - 1, latest)), len(errors))
        return Shape("drift", float(errors[sized].mean()), onset, stop, sized)
    onset = onset if rise == 1 else max(onset, first)
    holds = scatter - 2 < (_LEVEL_SHARE * level) ** 2
    return Shape("step", float(during.mean()), onset, stop, sized, holds and not is_gradual)


def _rows_until_recovery(during: Floats, most: float, lingering: int) -> int:
    """Return the rows up to where the errors have fallen back, though the alarm lingers.

    Their squares must then be well below those of the fault, and below `most`.
    """
    body = max(1, len(during) - lingering)
    squares = np.sort(during[-2 * lingering :] ** 2)
    bound = min(squares[-max(1, len(squares) // 3) :].mean() / 6, most)
    return body + int(np.append(0, np.cumsum(during[body:] ** 2 - bound)).argmax())


def _fit_ramp(errors: Floats, first: int) -> tuple[int, int, float, float]:
    """Fit 0, a straight rise, then a level; return the onset, the rise's rows and the level.

    Also return how much of the sum of squares this explains beyond the best sudden step.
    """
    size = len(errors)
    near = np.arange(max(0, first - 12), min(size, first + 4))
    onsets = np.union1d(near, np.linspace(0, (first + size - 1) // 2, _RAMP_GRID).astype(int))[
        :, None
    ]
    rises = np.union1d(np.arange(1, 8), np.linspace(1, size, _RAMP_GRID).astype(int))
    rises = np.minimum(rises, size - onsets)
    tops = onsets + rises
    total = np.append(0, errors.cumsum())
    moment = np.append(0, (errors * np.arange(1, size + 1)).cumsum())
    rising = (moment[tops] - moment[onsets] - onsets * (total[tops] - total[onsets])) / rises
    product = rising + total[-1] - total[tops]
    norm = (rises + 1) * (2 * rises + 1) / (6 * rises) + size - tops
    explained = product**2 / norm
    best = np.unravel_index(explained.argmax(), explained.shape)
    gain = float(explained[best] - explained[:, 0].max())
    return int(onsets[best[0], 0]), int(rises[best]), float(product[best] / norm[best]), gain
