"""The time scales in words: their periods, and the one at which an event shows."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...common.arrays import Floats
from ...common.messages import Message
from ...common.wording import count, listing, number_and_unit

# An event is a spike if its peak is this many times its median. A lasting fault is much flatter.
_SPIKE_FACTOR = 20


def spans(levels: int, step: float | None) -> list[str]:
    """Return the periods that each band holds. `step` is a row's seconds, if there is a clock.

    Examples:
        >>> spans(2, 600)
        ['20 to 40 min', '40 min to 1.3 h', 'over 1.3 h']
    """
    rows = (2**level for level in range(1, levels + 2))
    edges = [number_and_unit(step * each) if step else (str(each), "rows") for each in rows]
    details = [
        f"{short} to {long} {unit}" if own == unit else f"{short} {own} to {long} {unit}"
        for (short, own), (long, unit) in pairwise(edges)
    ]
    return [*details, f"over {' '.join(edges[-1])}"]


def leading_scale(ratios: Floats, names: list[str]) -> Message:
    """Say where an event shows most, from its rows × scales of ratios, the finest scale first."""
    leading, levels = np.bincount(ratios.argmax(axis=1)).argmax(), len(names) - 1
    spike = ratios.max() > _SPIKE_FACTOR * np.median(ratios.max(axis=1))
    if len(ratios) <= 2**levels or spike:
        leading = ratios.max(axis=0).argmax()  # a spike lingers at the coarse scales
    slow = ", as a lasting or slow change does" if leading == levels else ""
    text = f"It shows most at a time scale of {names[leading]}{slow}."
    return Message("time_scale", text, scale=names[leading])


def scale_remarks(levels: int, components: int, has_networks: bool) -> Iterator[Message]:
    """Yield how the signals were split, and whether each scale has a network."""
    periods = [f"{2**level} to {2 ** (level + 1)}" for level in range(1, levels + 1)]
    text = (
        f"Split into {levels + 1} time scales, each with {count(components, 'component')}. In "
        f"rows, their periods are {listing([*periods, f'over {2 ** (levels + 1)}'], 12)}."
    )
    yield Message("time_scales", text, levels=levels)
    if has_networks:
        text = (
            "Each scale has a network of its own, and so has each combination of scales: "
            f"{2 ** (levels + 1) - 1} in all."
        )
        yield Message("network_per_scale", text)
