"""The fleet's *typical asset*: the median of all, in which what they do at once is watched once.

Where assets have inputs of their own, a median of their readings would follow their loads. It is
then one of their distances from their curves, and reads as the asset would at its usual inputs.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..maths.sisters import median_of_most
from ..signals.holds import TIMES_USUAL
from ..tables.table import Table
from .sisters import Seen, Sisters
from .slots import side_by_side

# The typical asset has a reading where about this share of the assets do. A median of fewer would
# be noisier than its model knows.
_LEAST_REPORTING = 0.5
# A tag stands still in the whole fleet where it does in over this share of those that report.
_STILL_SHARE = 0.75


def typical_rows(sisters: Sisters, keys: Ints, seen: Mapping[str, Seen]) -> Table:
    """Return the typical asset's rows in these slots."""
    seen = {name: seen[name] for name in sisters.members if name in seen}
    values = np.full((len(keys), len(sisters.measures)), np.nan)
    worst = {n: np.fmax.reduce(np.abs(own.strangeness), axis=1) for n, own in seen.items()}
    for column, (tag, measure) in enumerate(sisters.measures.items()):
        members = [name for name in sisters.members if name in measure.lines]
        columns, strangeness = [], []
        for name in (name for name in members if name in seen):
            own, (level, size) = seen[name], measure.lines[name]
            if measure.spread and tag in own.tags.modelled:
                readings = own.of_modelled(own.strangeness, tag) * measure.spread
            elif not measure.spread and tag in own.tags.names:
                readings = (own.readings(tag) - level - own.zeros.get(tag, 0.0)) / size
            else:
                continue
            columns.append((own.places, readings))
            strangeness.append((own.places, np.where(np.isnan(readings), np.nan, worst[name])))
        read = side_by_side(len(keys), columns)
        rows = np.isfinite(read).sum(axis=1) >= max(2, _LEAST_REPORTING * len(members) - 1)
        _drop_stranger_of_pairs(read, side_by_side(len(keys), strangeness))
        if rows.any():
            level, size = measure.typical
            values[rows, column] = level + size * median_of_most(read[rows])
        if not measure.spread:  # a fleet that has stopped reads 0, and not about 0
            stopped = _share(
                len(keys),
                seen,
                tag,
                {n: own.values == 0 for n, own in seen.items() if tag in own.tags.names},
            )
            values[rows & (stopped > 0.5), column] = 0
    numbers = None if sisters.slots.step else keys // 2
    return Table(values, tuple(sisters.measures), sisters.slots.times(keys), row_numbers=numbers)


def _drop_stranger_of_pairs(read: Floats, strangeness: Floats) -> None:
    """Where just two assets read a tag, trust the more normal. Their median would follow either."""
    if len(pairs := np.flatnonzero(np.isfinite(strangeness).sum(axis=1) == 2)):
        read[pairs, np.nanargmax(strangeness[pairs], axis=1)] = np.nan


def _share(slots: int, seen: Mapping[str, Seen], tag: str, flags: Mapping[str, Bools]) -> Floats:
    """Return in what share of the assets that read a tag it is flagged; NaN if under two do."""
    flagged, reading = np.zeros((2, slots))
    for name, own in seen.items():
        if tag in own.tags.names:
            column = own.tags.names.index(tag)
            np.add.at(reading, own.places, read := np.isfinite(own.values[:, column]))
            np.add.at(flagged, own.places, read & flags[name][:, column])
    return flagged / np.where(reading > 1, reading, np.nan)


@dataclass
class CommonHolds:
    """Finds the tags that stand still in the whole fleet, as when a link or a shared sensor fails.

    One asset's hold proves nothing for a dozen rows, in which it may well alarm. That all of them
    hold at once is plain from the first row.

    Attributes:
        last: each asset's latest reading of all its tags.
        runs: for each tag, the slots for which the fleet has stood still by now.
        held: the typical asset's latest reading of each tag.
    """

    last: dict[str, Floats] = field(default_factory=dict)
    runs: dict[str, int] = field(default_factory=dict)
    held: dict[str, float] = field(default_factory=dict)

    def follow(
        self, sisters: Sisters, slots: int, seen: Mapping[str, Seen]
    ) -> tuple[dict[str, Ints], dict[str, Bools]]:
        """Return each tag's `runs` in each slot, and which of each asset's readings are repeats."""
        repeats = {name: self._repeats(name, own) for name, own in seen.items()}
        runs = {}
        for tag in sisters.measures:
            share = _share(slots, seen, tag, repeats)
            counted = self.runs.get(tag, 0) + np.cumsum(share > _STILL_SHARE)
            runs[tag] = counted - np.maximum.accumulate(np.where(share <= _STILL_SHARE, counted, 0))
            self.runs[tag] = int(runs[tag][-1]) if slots else self.runs.get(tag, 0)
        return runs, repeats

    def frozen(
        self, sisters: Sisters, runs: Mapping[str, Ints], typical: Table, stuck: Mapping[str, Bools]
    ) -> dict[str, Bools]:
        """Return the slots in which tags have stood too long, and freeze the `typical` rows.

        `stuck` has the slots in which an asset's own model takes an input for frozen.
        """
        found: dict[str, Bools] = {}
        for tag, measure in sisters.measures.items():
            rows = runs[tag] > TIMES_USUAL * measure.longest_hold
            if measure.is_shared and tag in stuck:
                rows |= stuck[tag]
            column = typical.values[:, typical.tags.index(tag)]
            values = np.append(self.held.get(tag, np.nan), np.where(rows, np.nan, column))
            values = _filled_down(values[:, None])[:, 0]
            column[rows], self.held[tag] = values[1:][rows], float(values[-1])
            found |= {tag: rows} if rows.any() else {}
        return found

    def _repeats(self, name: str, own: Seen) -> Bools:
        last = self.last.get(name, ())
        last = last if len(last) == len(own.tags.names) else np.full(len(own.tags.names), np.nan)
        held = _filled_down(np.vstack([last, own.values]))
        repeats, self.last[name] = own.values == held[:-1], held[-1]
        repeats[:, own.tags.used] &= own.values[:, own.tags.used] != 0  # that is a stop
        return repeats


def _filled_down(values: Floats) -> Floats:
    rows = np.where(np.isfinite(values), np.arange(len(values))[:, None], 0)
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def learn_holds(sisters: Sisters, slots: int, seen: Mapping[str, Seen]) -> None:
    """Note for how long each tag stood still in the whole fleet, in the history."""
    for tag, runs in CommonHolds().follow(sisters, slots, seen)[0].items():
        sisters.measures[tag].longest_hold = int(runs.max())
