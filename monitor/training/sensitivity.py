"""The smallest lasting bias that a detector finds in each tag."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from ..common.arrays import Floats
from ..contract.blocks import Block, Memory, iter_blocks
from ..contract.method import Method, record_of

# A bias counts as detected if this share of rows alarm, which keeps the alarm on.
_DETECTED_SHARE = 0.9
# The normal quantile of that share, in standard deviations.
_DETECTED_SDS = 1.2816
# Rescalings of the probe. One is exact for a quadratic statistic; the others correct for those that
# are only nearly so.
_ROUNDS = 3
# Standard deviations. A bias that must be this large is reported as undetectable.
_LARGEST_BIAS = 1e4
# Standard deviations, in steps of under 5 %. Bisection finds one of 255 in eight trials.
_TRIED_BIASES = np.geomspace(1e-3, 1e2, 255)
# The least margin that a statistic must rise by, as a share of its limit. Without it, one whose
# mean is at its limit would seem to detect any bias.
_LEAST_MARGIN = 0.05


def smallest_biases(detector: Method) -> dict[str, float]:
    """Return each modelled tag's smallest detectable bias, in its own unit; infinite if none is.

    A noise-free probe shows how far a bias raises each statistic. The bias is then scaled until
    one of them rises as far as it must, the rise going with the bias squared.
    """
    size = len(detector.tags_.used)
    needed = np.array(
        [
            needed_rise(limit, detector.training_.usual[name], record_of(detector, name).maximum)
            for name, limit in detector.limits_.items()
        ]
    )
    rest = _settled_statistics(detector, np.zeros(size))
    biases = np.ones(size)
    for tag in range(size):
        for _ in range(_ROUNDS):
            probe = np.where(np.arange(size) == tag, biases[tag], 0.0)
            rise = (
                _settled_statistics(detector, probe) + _settled_statistics(detector, -probe)
            ) / 2 - rest
            reached = max((rise / needed).max(), 1e-12)
            biases[tag] = min(biases[tag] / np.sqrt(reached), _LARGEST_BIAS)
    biases[biases >= _LARGEST_BIAS] = np.inf
    return detector.tags_.in_units(biases)


def searched_biases(detector: Method, windows: Floats, held: int = 1) -> dict[str, float]:
    """Return the smallest detectable biases by trial, for a model that is not linear.

    Each bias is added to and subtracted from the typical normal `windows`. Those repeat each
    operating point for `held` rows, and only the last of them is judged.
    """
    tags, limits = len(detector.tags_.used), detector.limits_

    def found(bias: Floats) -> bool:
        probe = np.vstack([windows + bias, windows - bias])
        statistics = detector.measure(Block(probe[:, :tags], probe, None, detector.reference_, {}))
        alarm = np.any([values > limits[name] for name, values in statistics.items()], axis=0)
        return bool(alarm[held - 1 :: held].mean() >= _DETECTED_SHARE)

    def first_detected(direction: Floats) -> int:
        return bisect_left(_TRIED_BIASES, True, key=lambda size: found(size * direction))

    directions = np.tile(np.eye(tags), detector.lags_ + 1)
    return detector.tags_.in_units(
        np.append(_TRIED_BIASES, np.inf)[list(map(first_detected, directions))]
    )


def _settled_statistics(detector: Method, level: Floats) -> Floats:
    """Return the statistics after a row has been held for a while."""
    memory = Memory(past=np.tile(level, (detector.lags_, 1)))
    for _, block in iter_blocks(
        detector, np.tile(level, (detector.settling_rows, 1)), memory=memory
    ):
        statistics = detector.measure(block)
    return np.array([values[-1] for values in statistics.values()])


def needed_rise(limit: float, usual: list[float], maximum: bool) -> float:
    """Return the rise s in a statistic's mean at which 90 % of its values pass its limit.

    The statistic is taken to follow g χ², with g = variance / (2 mean). A bias that raises its
    mean by s then raises its variance by 4 g s. If it is a `maximum` over the tags, its usual mean
    comes from the other tags, so the biased tag has to rise all the way from 0.
    """
    mean, variance = usual
    gain = variance / (2 * max(mean, 1e-300))
    margin = max(limit if maximum else limit - mean, _LEAST_MARGIN * limit)
    z2 = _DETECTED_SDS**2
    return margin + 2 * gain * z2 + np.sqrt(z2 * (variance + 4 * gain * (margin + gain * z2)))
