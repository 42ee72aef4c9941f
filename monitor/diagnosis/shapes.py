"""The shape and size of a tag's departure from its expected value."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats

_SPIKE_ROWS = 3
LINGERING_ROWS = 50  # for which a moving average and stray alarms can outlast their cause
_LEAST_RISE = 8  # rows; anything quicker is a step
_RECOVERED = 9.0  # a squared error
_POINTS = 120
_EVIDENCE = 8.0  # in units of the scatter's variance


class Shape(NamedTuple):
    """``spike``, ``step``, ``drift`` or ``noise``; its size; and the rows that it lasted."""

    name: str
    size: float
    onset: int
    stop: int


def classify(errors: Floats, first: int, lingering: int = LINGERING_ROWS) -> Shape:
    """Return the shape of `errors`, which are in their usual spread and in alarm from `first`.

    The size is a spike's height, a step's level, the level that a drift has reached, or the
    standard deviation of added noise. The alarm may outlast the fault by `lingering` rows.
    """
    during = errors[first:]
    peak = int(np.abs(during).argmax())
    tall = np.flatnonzero(np.abs(during) > abs(during[peak]) / 3)
    if len(tall) and tall[-1] - tall[0] < _SPIKE_ROWS:
        rest = np.delete(during, np.arange(tall[0], tall[-1] + 1))
        if len(rest) <= lingering // 2 or np.mean(rest**2) < max(2, (during[peak] / 20) ** 2):
            return Shape(
                "spike", float(during[peak]), first + int(tall[0]), first + int(tall[-1]) + 1
            )
    stop = first + _active(during, _RECOVERED, lingering)
    errors = errors[: first + _active(during, np.inf, lingering)]  # nor a slow recovery
    during = errors[first:]
    onset, rise, level, gain = _ramp(errors, first)
    fitted = level * np.clip((np.arange(first, len(errors)) - onset + 1) / rise, 0, 1)
    scatter = float(np.mean((during - fitted) ** 2))
    if scatter - 1 > max(float(np.mean(fitted**2)), 0.5):
        return Shape("noise", float(np.sqrt(max(during.var(), scatter) - 1)), first, stop)
    if rise >= max(_LEAST_RISE, (len(errors) - onset) / 3) and gain > _EVIDENCE * scatter:
        return Shape("drift", level, onset, stop)
    return Shape("step", float(during.mean()), onset if rise == 1 else max(onset, first), stop)


def _active(during: Floats, most: float, lingering: int) -> int:
    """Return the rows up to where the errors have fallen back, though the alarm lingers.

    Their squares must then be well below those of the fault, and below `most`.
    """
    body = max(1, len(during) - lingering)
    squares = np.sort(during[-2 * lingering :] ** 2)
    bound = min(squares[-max(1, len(squares) // 3) :].mean() / 6, most)
    return body + int(np.append(0, np.cumsum(during[body:] ** 2 - bound)).argmax())


def _ramp(errors: Floats, first: int) -> tuple[int, int, float, float]:
    """Fit 0, a straight rise, then a level; return the onset, the rise's rows and the level.

    Also return how much of the sum of squares this explains beyond the best sudden step.
    """
    size = len(errors)
    near = np.arange(max(0, first - 12), min(size, first + 4))
    onsets = np.union1d(near, np.linspace(0, (first + size - 1) // 2, _POINTS).astype(int))[:, None]
    rises = np.union1d(np.arange(1, 8), np.linspace(1, size, _POINTS).astype(int))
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
