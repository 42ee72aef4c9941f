"""Sensor faults to put into normal data, to see what a detector makes of them."""

from dataclasses import replace

import numpy as np

from ..common.errors import PlantwatchError
from ..common.wording import listing
from ..tables.table import Table

KINDS = ("bias", "drift", "gain", "noise", "freeze")


def inject(
    table: Table, tag: str, rows: slice, kind: str, size: float = 0.0, seed: int = 0
) -> Table:
    """Return a copy of a table with a sensor fault in one tag.

    Args:
        table: normal data.
        tag: the tag that gets the fault.
        rows: the rows that get it.
        kind: ``bias`` adds the size. ``drift`` grows from nothing to twice the size. ``noise`` has
            the size as its standard deviation. ``gain`` magnifies the tag's swings about its mean,
            so that the root mean square error is the size. ``freeze`` repeats the first reading.
        size: the size of the fault, in the tag's unit.
        seed: another number gives other noise.

    Returns:
        The faulty table.

    Examples:
        >>> inject(Table(np.zeros((4, 1)), ("flow",)), "flow", slice(2, 4), "drift", 1)["flow"]
        array([0., 0., 1., 2.])
    """
    if kind not in KINDS:
        raise PlantwatchError(f"There is no fault named {kind}. Choose from {listing(KINDS)}.")
    values = table.values.copy()
    column = values[:, table.positions([tag])[0]]
    faulty, known = column[rows], column[np.isfinite(column)]
    if kind == "bias":
        faulty += size
    elif kind == "drift":
        faulty += 2 * size * np.arange(1, len(faulty) + 1) / len(faulty)
    elif kind == "noise":
        faulty += size * np.random.default_rng(seed).normal(size=len(faulty))
    elif kind == "gain" and len(known) and known.std() > 0:
        faulty += (faulty - known.mean()) * abs(size) / known.std()
    elif kind == "freeze":
        faulty[:] = faulty[np.isfinite(faulty).argmax()]
    return replace(table, values=values)
