"""What a detector finds when it follows the rows as they were read, before they are scaled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats


class Followed(NamedTuple):
    """What `Following.follow` found.

    Attributes:
        values: rows × the model's tags, to be scored in place of the readings.
        starts: the rows at which the detector is to start afresh.
        context: rows × whatever numbers `measure` needs. It becomes `Block.context`.
        indicators: further columns of the scores, by name.
    """

    values: Floats
    starts: list[int]
    context: Floats
    indicators: dict[str, np.ndarray]
