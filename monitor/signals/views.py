"""What a signal command has to show of one tag."""

from collections.abc import Sequence
from typing import NamedTuple

from ..common.arrays import Bools, Floats


class View(NamedTuple):
    """One tag's chart.

    Attributes:
        text: a sentence on what was altered or found.
        after: the cleaned signal, to draw over the readings.
        shaded: the rows to shade.
        marked: the rows at which to draw a dashed line.
    """

    text: str
    after: Floats | None = None
    shaded: Bools | None = None
    marked: Sequence[int] = ()
