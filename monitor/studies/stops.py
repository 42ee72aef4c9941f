"""Telling from the readings alone when a plant was stopped."""

import numpy as np

from ..regimes.sorting import LEAST_ROWS
from ..tables.table import Table

# A tag's usual high reading is this quantile, which a few spikes do not move.
_HIGH_QUANTILE = 0.95
# Below this share of its high reading, a tag is idle. It is above 0 to allow for a meter's offset.
_IDLE_LEVEL = 0.1
# Above this share, it is running. Much higher, and a plant at low load would be muted.
_RUNNING_LEVEL = 0.35
# The share of the tags that are idle in a stop. Flows fall to 0, but temperatures and levels do
# not.
_STOPPED_TAGS = 0.3
# The least that counts as a stop, in rows and as a share of them. Less is likelier a dropout.
_LEAST_STOP_ROWS = 3
_LEAST_STOP_SHARE = 0.005


def stop_condition(sample: Table) -> str | None:
    """Return a condition such as ``FEED < 10``, if in some rows many tags read nothing."""
    if len(sample) <= LEAST_ROWS:
        return None
    values = np.ma.masked_invalid(sample.values)
    high = np.array(
        [np.quantile(each.compressed(), _HIGH_QUANTILE) if each.count() else 0 for each in values.T]
    )
    shares = (values / np.where(high > 0, high, np.inf)).filled(np.nan)
    idle = np.abs(shares) < _IDLE_LEVEL
    # A tag that often lies between the two levels does not tell a stop.
    between = ((shares < _RUNNING_LEVEL) & ~idle).sum(axis=0)
    idle[:, (high <= 0) | (between > idle.sum(axis=0) / 2)] = False
    # Of the flags for a sequence's phases, most are 0 at any time. So flags show no stop.
    is_read = ~np.isin(values.filled(0), (0, 1)).all(axis=0)
    stopped = idle[:, is_read].sum(axis=1) >= max(2, _STOPPED_TAGS * is_read.sum())
    least = max(_LEAST_STOP_ROWS, _LEAST_STOP_SHARE * len(sample))
    if not least <= stopped.sum() <= len(sample) - LEAST_ROWS:
        return None
    # The condition names the tag that disagrees with the stop in the fewest rows.
    wrong = ((shares < _RUNNING_LEVEL) != stopped[:, None]).sum(axis=0)
    plain = np.array([tag.isprintable() and tag == tag.strip() for tag in sample.tags])
    wrong = np.where(idle.any(axis=0) & plain, wrong, len(sample))
    best = int(wrong.argmin())
    if wrong[best] > stopped.sum() / 2:
        return None
    return f"{sample.tags[best]} < {float(f'{_RUNNING_LEVEL * high[best]:.2g}'):g}"
