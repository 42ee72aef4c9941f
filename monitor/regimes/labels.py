"""The regimes that a column of the data names."""

import numpy as np

from ..errors import PlantwatchError
from ..tables.table import Table

MOST_NAMED = 30


def column_labels(table: Table, column: str) -> tuple[list[str], np.ndarray] | None:
    """Return a column's distinct values as text, and each row's among them; −1 where it is empty.

    Return None if there is no such column.
    """
    if column in table.text:
        cells = [cell.strip() if isinstance(cell, str) else "" for cell in table.text[column]]
        names, codes = np.unique(np.array(cells, dtype=object), return_inverse=True)
        empty = names == ""
        return list(names[~empty]), codes - int(empty.any())
    if column not in table.tags:
        return None
    present = np.isfinite(table[column])
    values, found = np.unique(table[column][present] + 0.0, return_inverse=True)
    codes = np.full(len(table), -1)
    codes[present] = found
    return [f"{value:.7g}" for value in values.tolist()], codes


def require_column(table: Table, column: str) -> None:
    if column not in table.text:
        try:
            table.positions([column])
        except PlantwatchError as error:
            raise PlantwatchError(f"{error} The regime is a column of the data, or auto.") from None
