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
    """Return a copy of the table with a fault in one tag. `size` is in the tag's unit.

    A ``bias`` adds the size, a ``drift`` grows to twice the size, and ``noise`` has it as its
    standard deviation. A ``gain`` error magnifies the tag's swings about its mean until they are
    off by the size, as a root mean square. A ``freeze`` repeats the first reading.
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
