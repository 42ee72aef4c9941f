"""Telling from the readings alone when a plant was stopped."""

import numpy as np

from ..regimes.sorting import LEAST_ROWS
from ..tables.table import Table

_NOTHING, _RUNNING = 0.1, 0.35  # of a tag's usual high reading
_STOPPED_TAGS = 0.3


def stop_condition(sample: Table) -> str | None:
    """Return a condition such as ``FEED < 10``, if in some rows many tags read nothing."""
    if len(sample) <= LEAST_ROWS:
        return None
    values = np.ma.masked_invalid(sample.values)
    high = np.array(
        [np.quantile(each.compressed(), 0.95) if each.count() else 0 for each in values.T]
    )
    shares = (values / np.where(high > 0, high, np.inf)).filled(np.nan)
    idle = np.abs(shares) < _NOTHING
    between = ((shares < _RUNNING) & ~idle).sum(axis=0)
    idle[:, (high <= 0) | (between > idle.sum(axis=0) / 2)] = False
    stopped = idle.sum(axis=1) >= max(2, _STOPPED_TAGS * len(sample.tags))
    if not max(3, 0.005 * len(sample)) <= stopped.sum() <= len(sample) - LEAST_ROWS:
        return None
    wrong = ((shares < _RUNNING) != stopped[:, None]).sum(axis=0)
    plain = np.array([tag.isprintable() and tag == tag.strip() for tag in sample.tags])
    wrong = np.where(idle.any(axis=0) & plain, wrong, len(sample))
    best = int(wrong.argmin())
    if wrong[best] > stopped.sum() / 2:
        return None
    return f"{sample.tags[best]} < {float(f'{_RUNNING * high[best]:.2g}'):g}"
