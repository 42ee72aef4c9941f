"""The smallest detectable biases by trial, for a detector whose statistics are not quadratic.

`smallest_biases` extrapolates along a parabola. For a statistic that levels off, or that looks one
way only, it would state a bias that is never detected.
"""

from bisect import bisect_left

import numpy as np

from ..common.arrays import Bools, Floats
from ..contract.hooks import Updates
from ..contract.method import Method
from ..maths.sampling import evenly
from ..scoring.statistics import ratios

# The tags that are probed to tell whether a detector is quadratic. All have the same formula as a
# rule, so a few will do.
_PROBED_TAGS = 3
# Standard deviations. The probe is so large that a model's small offsets are lost beside it.
_PROBE_SDS = 100
# The factor by which a quadratic statistic may miss the parabola. One that goes with the bias or
# with its cube misses it by 2.
_MOST_MISS = 1.5
# The simulated rows that are judged in a trial, and the share of them that must alarm. They give
# that share to about 2 percentage points.
_JUDGED_ROWS = 200
_DETECTED_SHARE = 0.9
# Standard deviations, in steps of under 10 %. Bisection finds one of 127 in seven trials.
_TRIED_BIASES = np.geomspace(1e-3, 1e2, 127)


def is_quadratic(detector: Method) -> bool:
    """Return whether a bias of twice the size, either way, raises the ratio fourfold."""
    tags = len(detector.tags_.used)
    for tag in evenly(tags, _PROBED_TAGS):
        probe = np.zeros((detector.settling_rows, tags))
        probe[:, tag] = _PROBE_SDS
        once, *twice = (ratios(detector, times * probe)[-1] for times in (1, 2, -2))
        if not all(4 * once / _MOST_MISS <= each <= 4 * once * _MOST_MISS for each in twice):
            return False
    return True


def tried_biases(detector: Method) -> dict[str, float]:
    """Return each tag's smallest bias that alarms, upwards and downwards, on simulated rows.

    Rows that alarm without a bias prove nothing. If most do, the simulation is unlike the history,
    and the biases are unknown: NaN.
    """
    tags, settling = len(detector.tags_.used), detector.settling_rows
    length = settling + _JUDGED_ROWS
    stretches = Updates.of(detector).simulate(length, length, np.random.default_rng(0))
    rows = np.vstack(stretches)
    starts = np.cumsum([len(each) for each in stretches])[:-1].tolist()

    def alarms(bias: Floats) -> Bools:
        return ratios(detector, rows + bias, starts)[-_JUDGED_ROWS:] > 1

    quiet = ~alarms(np.zeros(tags))
    if quiet.mean() < 0.5:
        return detector.tags_.in_units(np.full(tags, np.nan))

    def first_detected(direction: Floats) -> int:
        def detected(size: float) -> bool:
            shares = (alarms(way * size * direction)[quiet].mean() for way in (1, -1))
            return all(share >= _DETECTED_SHARE for share in shares)

        return bisect_left(_TRIED_BIASES, True, key=detected)

    places = [first_detected(direction) for direction in np.eye(tags)]
    return detector.tags_.in_units(np.append(_TRIED_BIASES, np.inf)[places])
