"""Following a plant from regime to regime, row by row."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError
from ..contract.regime_labels import (
    CHANGING,
    LONG_AGO,
    NOT_JUDGED,
    UNKNOWN,
    RegimeLabels,
    held,
    rows_since,
)
from ..contract.tags import enough_to_judge
from ..tables.labels import column_labels
from ..tables.table import Table
from .geometry import astray, bearing, usual_distance
from .model_set import ModelSet

_UNSEEN, _NO_READING = -1, -2
_LEFT = 3  # times the usual distance, for a row to have plainly left its regime


def follow(
    whole: ModelSet, table: Table, values: Floats, before: RegimeLabels | None, strict: bool
) -> RegimeLabels:
    """Return the labels of some rows, given that of the row `before` them."""
    scaled = whole.tags_.scaled(values)
    judged = enough_to_judge(np.isnan(scaled))
    last, age = (_NO_READING, None) if before is None else (before.regimes[0], before.ages[0])
    if whole.named_:
        read = _read(whole, table, strict)
        regimes = held(read, read != _NO_READING, last)
        previous = np.append(last, regimes[:-1])
        changes = (regimes != previous) & (previous != _NO_READING)
        ages = rows_since(changes, LONG_AGO if age is None else age)
        nearest = _checked(whole, scaled[:, whole.columns_], regimes, read == _NO_READING)
        changing, unknown = ages < whole.settle_, nearest == _UNSEEN
        keys = np.where(changing | unknown, NOT_JUDGED, nearest)
    else:
        regimes, foreign, under_way = _placed(whole, scaled)
        nearest = regimes = held(regimes, judged, max(last, 0))
        ages = rows_since(~under_way, age or 0)
        changing = under_way & (ages <= whole.settle_)
        unknown, keys = foreign & ~changing, np.where(changing, NOT_JUDGED, regimes)
    names = np.array([*whole.models_, CHANGING, UNKNOWN, None], dtype=object)
    places = np.select([~judged, unknown, changing], [-1, -2, -3], nearest)
    return RegimeLabels(keys, names[places], regimes, ages)


def _read(whole: ModelSet, table: Table, strict: bool) -> Ints:
    found = column_labels(whole.named_table(table), whole.by)
    if found is None and strict:
        raise PlantwatchError(
            f"The data lacks {whole.by}, which names the regime. Export it, or have the regime "
            "told from the other tags with --allow-missing-tags (allow_missing_tags=True)."
        )
    names, codes = found or ([], np.full(len(table), -1))
    known = {name.casefold(): number for number, name in enumerate(whole.models_)}
    known |= {name: number for number, name in enumerate(whole.models_)}
    numbers = (known.get(name, known.get(name.casefold(), _UNSEEN)) for name in names)
    return np.array([*numbers, _NO_READING])[codes]


def _checked(whole: ModelSet, scaled: Floats, regimes: Ints, blank: Bools) -> Ints:
    """An empty cell keeps the last regime, unless the row has plainly moved to another."""
    rows, kept = scaled[blank], regimes[blank]
    found, usual = bearing(whole.laws_, rows), usual_distance(rows.shape[1])
    moved = (kept == _NO_READING) | ((kept == _UNSEEN) & (found.distance < usual))
    for regime in np.unique(kept[(kept >= 0) & (kept != found.regimes)]):
        own = (kept == regime) & (found.distance < _LEFT * usual)
        moved[own] = bearing([whole.laws_[regime]], rows[own]).distance > _LEFT * usual
    regimes = regimes.copy()
    regimes[blank] = np.where(moved, found.regimes, kept)
    return regimes


def _placed(whole: ModelSet, scaled: Floats) -> tuple[Ints, Bools, Bools]:
    """Return each row's nearest regime, whether it is foreign there, and whether under way.

    Where the tag that tells the regime has no reading, all the others do.
    """
    told = np.isfinite(scaled[:, whole.columns_]).sum(axis=1) > 0
    regimes = np.zeros(len(scaled), dtype=np.int64)
    foreign, under_way = (np.zeros(len(scaled), dtype=bool) for _ in range(2))
    for part, laws, rows in (
        (told, whole.laws_, scaled[told][:, whole.columns_]),
        (~told, whole.whole_laws_, scaled[~told]),
    ):
        if len(rows):
            found = bearing(laws, rows)
            regimes[part], foreign[part] = found.regimes, found.foreign
            if whole.settle_:
                under_way[part] = astray(laws, rows, found) <= whole.corridor_
    return regimes, foreign, under_way
