"""What a signal command has to show of one tag."""

from collections.abc import Sequence
from typing import NamedTuple

from ..common.arrays import Bools, Floats


class View(NamedTuple):
    """One tag's chart: a sentence, the signal `after`, `shaded` rows, and `marked` ones."""

    text: str
    after: Floats | None = None
    shaded: Bools | None = None
    marked: Sequence[int] = ()
