"""How much each tag ordinarily varies, whatever upsets the history holds."""

import numpy as np

from ..common.arrays import Bools, Floats
from ..contract.tags import Tags
from ..maths.bulk import moves, ordinary
from ..maths.sampling import evenly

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
