"""Cutting a table into batches, and finding each row's phase."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ..common.errors import PlantwatchError
from ..common.messages import either
from ..common.wording import listing
from ..tables.labels import column_labels
from ..tables.table import Table

BY_FILE = "file"


class Run(NamedTuple):
    """The rows of one batch in a table. `name` is empty where the data gives none."""

    name: str
    rows: slice


def labels(table: Table, column: str, before: str = "") -> np.ndarray | None:
    """Return a column as text, or None if there is none. An empty cell repeats the one above."""
    if (found := column_labels(table, column)) is None:
        return None
    names, codes = found
    latest = np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), -1))
    return np.array([*names, before], dtype=object)[np.where(latest >= 0, codes[latest], -1)]


def cut(table: Table, by: str, before: str = "") -> list[Run]:
    """Return the batches by the column `by`. Without it, each file or stretch is one."""
    if (names := labels(table, by, before)) is not None:
        edges = sorted({0, *(np.flatnonzero(names[1:] != names[:-1]) + 1).tolist(), len(table)})
        return [Run(names[first], slice(first, stop)) for first, stop in pairwise(edges)]
    parts = [slice(*each) for each in pairwise(sorted({0, *table.starts, len(table)}))]
    files = [PurePath(source).name.partition(".")[0] for source in table.sources]
    if len(files) != len(parts) or len(set(files)) < len(files):
        files = [""] * len(parts)
    return [Run(*each) for each in zip(files, parts, strict=True)]


def require_unmixed(runs: list[Run], by: str) -> None:
    """Refuse the rows of batches that ran side by side, which take turns in the table."""
    pieces = Counter(run.name for run in runs if run.name)
    if mixed := [name for name, times in pieces.items() if times > 2]:
        raise PlantwatchError(
            f"The rows of the batches {listing(mixed, 3)} are mixed with those of others. Sort the "
            f"rows by {by} and then by time, and read them with "
            f"{either('--no-sort', 'sort=False')}."
        )
