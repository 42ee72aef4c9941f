"""Sorting a history's rows into regimes, and training a model on each."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError, quietly
from ..common.wording import count
from ..contract.history import History
from ..contract.regime_labels import CHANGING, UNKNOWN
from ..detector import Detector
from ..tables.labels import column_labels
from ..tables.table import FEW_VALUES, Table
from .clustering import find_regimes
from .geometry import distribution_of, nearest_regime, transitions

AUTO = "auto"
# Rows since something that never happened: more than any batch has, yet safe to add to.
LONG_AGO = 2**40
# The rows that a regime needs for a model. Fewer leave next to nothing in each held-out block.
LEAST_ROWS = 40
_BANDS = 3  # low, middle and high, for a tag without clusters; more would leave each model few rows


class Sorting(NamedTuple):
    """A history by regime.

    Attributes:
        names: the regimes.
        labels: each row's, or −1.
        named: whether a column names them. If not, they are told by where a row lies.
        columns: the modelled tags by which that is judged.
        moving: the rows in which the plant is between regimes.
        settle: the rows that a change takes.
    """

    names: list[str]
    labels: Ints
    named: bool
    columns: Ints
    moving: Bools
    settle: int


def sort_rows(
    source: Table, history: History, rows: Floats, by: str, settle: int | None
) -> Sorting:
    """Sort the history into regimes. `rows` has its gaps filled, and is NaN in unused rows."""
    usable, columns = ~np.isnan(rows[:, 0]), np.arange(rows.shape[1])
    found = None if by == AUTO else column_labels(source, by)
    if found is not None and len(found[0]) <= FEW_VALUES:
        names, labels = found
        labels = np.where(usable, held(labels, labels >= 0, -1), -1)
        columns = np.flatnonzero(np.array(history.tags) != by)
        if not len(columns) or {UNKNOWN, CHANGING} & set(names):
            raise PlantwatchError(
                f"{by} cannot name the regimes. There must be other tags, and none of its values "
                f"may be {UNKNOWN} or {CHANGING}; rename those."
            )
    elif by != AUTO and by not in history.tags:
        raise PlantwatchError(
            f"{by} has over {FEW_VALUES} values and is not a modelled tag, so it cannot tell the "
            "regimes. Name a column with fewer values, or use auto."
        )
    else:
        columns = columns if by == AUTO else np.array([history.tags.index(by)])
        names, labels = [], np.full(len(rows), -1)
        labels[usable] = clustered(rows[usable][:, columns], banded=by != AUTO)
    moving, whole, after = transitions(rows[:, columns], labels, history.starts)
    settle = (after if names else whole) if settle is None else settle
    if names:
        moving |= rows_since(np.diff(labels, prepend=labels[0]) != 0, LONG_AGO) < settle
    numbered = [str(number + 1) for number in range(labels.max() + 1)]
    return Sorting(names or numbered, labels, bool(names), columns, moving & usable, settle)


def clustered(rows: Floats, banded: bool = False) -> Ints:
    """Return labels in order of first appearance, as scoring would give them; −1 for stray rows.

    If `banded`, one tag without clusters is cut into bands, and labels go by its level.
    """
    labels = find_regimes(rows)
    if banded and not labels.any():
        labels = np.searchsorted(np.quantile(rows, np.arange(1, _BANDS) / _BANDS), rows[:, 0])
    large = np.flatnonzero(np.bincount(labels) >= min(LEAST_ROWS, np.bincount(labels).max()))
    distributions = [distribution_of(rows[labels == label]) for label in large]
    order = [
        distribution.mean[0] if banded else (labels == n).argmax()
        for distribution, n in zip(distributions, large, strict=True)
    ]
    nearest = np.argsort(np.argsort(order))[nearest_regime(distributions, rows).regimes]
    return np.where(np.isin(labels, large), nearest, -1)


def train_each(
    blank: Detector,
    table: Table,
    parts: dict[str, Bools],
    drop_upsets: bool,
    progress: Callable[[float], None],
) -> tuple[dict[str, Detector], dict[str, str]]:
    """Return a model for each regime that allows one, and why the others do not."""
    models, failures = {}, {}
    for done, (name, rows) in enumerate(parts.items()):
        if rows.sum() < LEAST_ROWS:
            failures[name] = (
                f"It has {count(rows.sum(), 'settled row')}; give at least {LEAST_ROWS}."
            )
            continue
        try:
            with quietly():
                models[name] = type(blank)(**blank.settings()).fit(
                    table.take(rows),
                    drop_upsets=drop_upsets,
                    angles="none",  # they are centred already, over all regimes
                    progress=lambda share, done=done: progress((done + share) / len(parts)),  # type: ignore[misc]
                )
            models[name].normal_sample_ = None  # the whole keeps one for all
        except PlantwatchError as error:
            failures[name] = str(error)
    return models, failures


def held(values: Ints, known: Bools, before: int) -> Ints:
    """Return the values, each one that is not `known` replaced by the last that was."""
    newest = np.maximum.accumulate(np.where(known, np.arange(1, len(values) + 1), 0))
    return np.append(before, values)[newest]


def rows_since(marks: Bools, before: int) -> Ints:
    """Return the rows since the last mark, which is 0 at one. The row before was at `before`."""
    row = np.arange(len(marks))
    return row - np.maximum.accumulate(np.where(marks, row, -1 - before))
