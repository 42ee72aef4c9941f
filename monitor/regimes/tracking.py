"""Following a plant from regime to regime, row by row."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError
from ..common.messages import option
from ..contract.regime_labels import CHANGING, NOT_JUDGED, UNKNOWN, RegimeLabels
from ..contract.tags import enough_to_judge
from ..tables.labels import column_labels
from ..tables.table import Table
from .geometry import distance_from_transitions, nearest_regime, usual_distance
from .model_set import ModelSet
from .sorting import LONG_AGO, held, rows_since

# In place of a regime's number: a name that training never saw, and an empty cell.
_UNSEEN = -1
_NO_READING = -2
# A row has clearly left its regime at this many times the usual squared distance. With a factor
# near 1, noise would overrule the regime that the column last named.
_LEFT_FACTOR = 3


def label_rows(
    model_set: ModelSet, table: Table, values: Floats, before: RegimeLabels | None, strict: bool
) -> RegimeLabels:
    """Return the labels of some rows, given that of the row `before` them."""
    scaled = model_set.tags_.scaled(values)
    judged = enough_to_judge(np.isnan(scaled))
    last, age = (_NO_READING, None) if before is None else (before.regimes[0], before.ages[0])
    if model_set.named_:
        read = _read_column(model_set, table, strict)
        regimes = held(read, read != _NO_READING, last)
        previous = np.append(last, regimes[:-1])
        changes = (regimes != previous) & (previous != _NO_READING)
        ages = rows_since(changes, LONG_AGO if age is None else age)
        nearest = _fill_blanks(
            model_set, scaled[:, model_set.columns_], regimes, read == _NO_READING
        )
        changing, unknown = ages < model_set.settle_, nearest == _UNSEEN
        keys = np.where(changing | unknown, NOT_JUDGED, nearest)
    else:
        regimes, foreign, under_way = _locate(model_set, scaled)
        nearest = regimes = held(regimes, judged, max(last, 0))
        ages = rows_since(~under_way, age or 0)
        changing = under_way & (ages <= model_set.settle_)
        unknown, keys = foreign & ~changing, np.where(changing, NOT_JUDGED, regimes)
    names = np.array([*model_set.models_, CHANGING, UNKNOWN, None], dtype=object)
    places = np.select([~judged, unknown, changing], [-1, -2, -3], nearest)
    return RegimeLabels(keys, names[places], regimes, ages)


def _read_column(model_set: ModelSet, table: Table, strict: bool) -> Ints:
    """Return the number of the regime that the column names in each row."""
    found = column_labels(model_set.named_table(table), model_set.by)
    if found is None and strict:
        raise PlantwatchError(
            f"The data lacks {model_set.by}, which names the regime. Export it, or have the regime "
            f"told from the other tags with {option('allow_missing_tags', True)}."
        )
    names, codes = found or ([], np.full(len(table), -1))
    known = {name.casefold(): number for number, name in enumerate(model_set.models_)}
    known |= {name: number for number, name in enumerate(model_set.models_)}
    numbers = (known.get(name, known.get(name.casefold(), _UNSEEN)) for name in names)
    return np.array([*numbers, _NO_READING])[codes]


def _fill_blanks(model_set: ModelSet, scaled: Floats, regimes: Ints, blank: Bools) -> Ints:
    """An empty cell keeps the last regime, unless the row has plainly moved to another."""
    rows, kept = scaled[blank], regimes[blank]
    found, usual = nearest_regime(model_set.distributions_, rows), usual_distance(rows.shape[1])
    moved = (kept == _NO_READING) | ((kept == _UNSEEN) & (found.distance < usual))
    for regime in np.unique(kept[(kept >= 0) & (kept != found.regimes)]):
        own = (kept == regime) & (found.distance < _LEFT_FACTOR * usual)
        moved[own] = (
            nearest_regime([model_set.distributions_[regime]], rows[own]).distance
            > _LEFT_FACTOR * usual
        )
    regimes = regimes.copy()
    regimes[blank] = np.where(moved, found.regimes, kept)
    return regimes


def _locate(model_set: ModelSet, scaled: Floats) -> tuple[Ints, Bools, Bools]:
    """Return each row's nearest regime, whether it is foreign there, and whether under way.

    Where the tag that tells the regime has no reading, all the others do.
    """
    told = np.isfinite(scaled[:, model_set.columns_]).sum(axis=1) > 0
    regimes = np.zeros(len(scaled), dtype=np.int64)
    foreign, under_way = (np.zeros(len(scaled), dtype=bool) for _ in range(2))
    for part, distributions, rows in (
        (told, model_set.distributions_, scaled[told][:, model_set.columns_]),
        (~told, model_set.whole_distributions_, scaled[~told]),
    ):
        if len(rows):
            found = nearest_regime(distributions, rows)
            regimes[part], foreign[part] = found.regimes, found.foreign
            if model_set.settle_:
                under_way[part] = (
                    distance_from_transitions(distributions, rows, found) <= model_set.corridor_
                )
    return regimes, foreign, under_way
