"""The smallest lasting bias that a detector finds in each tag."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from ..common.arrays import Floats
from ..contract.blocks import Block, Memory, iter_blocks
from ..contract.method import Method

_POWER_SDS = 1.2816  # found in 90 % of rows
_ROUNDS = 3
_LARGEST = 1e4
_TRIED = np.geomspace(1e-3, 1e2, 255)  # standard deviations


def smallest_biases(detector: Method) -> dict[str, float]:
    """Return each modelled tag's smallest detectable bias, in its own unit; infinite if none is.

    A noise-free probe shows how far a bias raises each statistic. The bias is then scaled until
    one of them rises as far as it must, the rise going with the bias squared.
    """
    size = len(detector.tags_.used)
    needed = np.array(
        [
            needed_rise(limit, detector.training_.usual[name], name in detector.MAXIMA)
            for name, limit in detector.limits_.items()
        ]
    )
    rest = _settled(detector, np.zeros(size))
    biases = np.ones(size)
    for tag in range(size):
        for _ in range(_ROUNDS):
            probe = np.where(np.arange(size) == tag, biases[tag], 0.0)
            rise = (_settled(detector, probe) + _settled(detector, -probe)) / 2 - rest
            reached = max((rise / needed).max(), 1e-12)
            biases[tag] = min(biases[tag] / np.sqrt(reached), _LARGEST)
    biases[biases >= _LARGEST] = np.inf
    return detector.tags_.in_units(biases)


def searched_biases(detector: Method, windows: Floats, held: int = 1) -> dict[str, float]:
    """Return the same by trial, for a curved plant: up and down, on typical normal `windows`.

    Each operating point among those is `held` for so many rows, and judged in the last.
    """
    tags, limits = len(detector.tags_.used), detector.limits_

    def found(bias: Floats) -> bool:
        probe = np.vstack([windows + bias, windows - bias])
        statistics = detector.measure(Block(probe[:, :tags], probe, None, detector.reference_, {}))
        alarm = np.any([values > limits[name] for name, values in statistics.items()], axis=0)
        return bool(alarm[held - 1 :: held].mean() >= 0.9)

    def place(direction: Floats) -> int:
        return bisect_left(_TRIED, True, key=lambda size: found(size * direction))

    directions = np.tile(np.eye(tags), detector.lags_ + 1)
    return detector.tags_.in_units(np.append(_TRIED, np.inf)[list(map(place, directions))])


def _settled(detector: Method, level: Floats) -> Floats:
    """Return the statistics after a row has been held for a while."""
    memory = Memory(past=np.tile(level, (detector.lags_, 1)))
    for _, block in iter_blocks(
        detector, np.tile(level, (detector.settling_rows, 1)), memory=memory
    ):
        statistics = detector.measure(block)
    return np.array([values[-1] for values in statistics.values()])


def needed_rise(limit: float, usual: list[float], maximum: bool) -> float:
    """Return the rise s at which 90 % of a statistic's values pass its limit.

    Taken as g χ², with g = variance / (2 mean), it then has mean + s and variance + 4 g s.
    A maximum over the tags owes its mean to the others, so there the biased tag starts from 0.
    """
    mean, variance = usual
    gain = variance / (2 * max(mean, 1e-300))
    margin, pull = max(limit if maximum else limit - mean, 0.05 * limit), _POWER_SDS**2
    return margin + 2 * gain * pull + np.sqrt(pull * (variance + 4 * gain * (margin + gain * pull)))
