"""How much each tag ordinarily varies, whatever upsets the history holds."""

import numpy as np

from ..common.arrays import Bools, Floats
from ..contract.tags import Tags, moves
from ..maths.sampling import evenly

# The share of a tag's readings that make its bulk, which is the narrowest range to hold so many.
# Upsets may thus fill a quarter of the history. With a smaller share, the second of two operating
# points would often be taken for an upset.
_BULK_SHARE = 0.75
# A reading is far if it is more than this many of the bulk's widths outside it. For a normal law
# that is 5.7 standard deviations, so a tag without upsets keeps all its readings.
_FAR_WIDTHS = 2
# Rows that are looked at. They give a standard deviation to about 2 %, and bound the time.
_SAMPLED_ROWS = 2000
# Above this share of the plain standard deviation, the difference may be that sampling error.
_SAME_SPREAD = 0.95


def ordinary_sds(values: Floats, rows: Bools, tags: Tags) -> Floats:
    """Return each modelled tag's standard deviation without its far readings, in its own unit.

    One shutdown can make a plain standard deviation a hundred times what the tag otherwise does.
    A tag that has no far readings keeps its plain one.

    Args:
        values: the history, with a column for each of ``tags.names``.
        rows: which of its rows were learned.
        tags: their scaling.
    """
    learned = np.flatnonzero(rows)
    sample = values[learned[evenly(len(learned), _SAMPLED_ROWS)]]
    found = np.array([_ordinary_sd(sample[:, column]) for column in tags.used])
    return np.where(found < _SAME_SPREAD * tags.scale, found, tags.scale)


def _ordinary_sd(column: Floats) -> float:
    near = column[ordinary(column)]
    return float(near.std(ddof=1)) if len(near) > 1 and moves(near.min(), near.max()) else np.nan


def ordinary(column: Floats) -> Bools:
    """Return which of a tag's readings are neither missing nor far from its bulk."""
    present = np.isfinite(column)
    readings = np.sort(column[present])
    if not len(readings):
        return present
    span = int(_BULK_SHARE * len(readings))
    first = int((readings[span:] - readings[: len(readings) - span]).argmin())
    low, high = readings[first], readings[first + span]
    width = high - low
    if not moves(low, high):  # a coarse tag, whose nearest other value is then not far
        width = np.abs(readings[moves(low, readings)] - low).min(initial=np.inf)
    return present & (column >= low - _FAR_WIDTHS * width) & (column <= high + _FAR_WIDTHS * width)
