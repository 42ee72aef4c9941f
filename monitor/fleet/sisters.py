"""What a fleet learns of how its assets compare, and the comparison itself.

Each asset keeps a model of its own. The fleet only adds two columns for each tag to its rows: what
the sisters imply that it should read, and their scatter. So an asset is scored, tracked and
explained by the same code as any other, in a file or live.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.pieces import slices
from ..contract.tags import Tags, sister_columns
from ..maths.sisters import consensus, robust_slope, usual_scatter
from ..tables.table import Table
from .baselines import Baseline
from .slots import Slots, side_by_side

# Assets whose tags range within this factor of the fleet's median are taken to be of one size.
# Ranges differ so much by chance, as between two winters.
_SAME_SIZE = 1.5
# With this correlation to its sisters, an asset's size is instead measured against theirs.
_CLOSE_CORRELATION = 0.8
_LEAST_ROWS = 30  # beside its sisters, for that
_MOST_GAIN = 10.0  # by which that may differ from what its range says
_LEAST_REPORTING = 0.5  # the share of the assets whose median that is measured against
_PIECE_CELLS = 500_000  # slots × assets at a time, which bounds the memory of the comparison


@dataclass
class Measure:
    """How the assets are compared in one tag.

    Attributes:
        lines: each asset's level and size. A reading less the one and over the other is comparable.
        typical: the same for the typical asset.
        usual: the assets' usual scatter in such readings, or None if they are not compared.
        by_readings: whether the readings are compared, and not their departures from the curves.
        spread: if the typical asset is made of those departures, their usual size. Otherwise 0.
        longest_hold: the most slots on end in which the tag stood still in the whole fleet.
        is_shared: whether the tag is one sensor, which all assets read.
    """

    lines: dict[str, Sequence[float]]
    typical: Sequence[float]
    usual: float | None = None
    by_readings: bool = False
    spread: float = 0.0
    longest_hold: int = 0
    is_shared: bool = False


class Seen(NamedTuple):
    """An asset's rows, to be compared. The arrays are those of `Baseline`."""

    tags: Tags
    places: Ints
    values: Floats
    departures: Floats
    strangeness: Floats
    zeros: Mapping[str, float] = {}  # how much higher than in training each sensor reads by now
    stuck: Mapping[str, Bools] = {}  # the rows in which its model takes an input for frozen

    @classmethod
    def of(cls, baseline: Baseline, places: Ints) -> Seen:
        return cls(
            baseline.tags, places, baseline.values, baseline.departures, baseline.strangeness
        )

    def readings(self, tag: str) -> Floats:
        return self.values[:, self.tags.names.index(tag)]

    def of_modelled(self, array: Floats, tag: str) -> Floats:
        return array[:, self.tags.modelled.index(tag)]


@dataclass
class Sisters:
    """All that a fleet knows of how its assets compare.

    Attributes:
        slots: its common clock.
        measures: for each tag that several assets have, inputs too.
        members: the assets that the others are judged against. A new one is not yet among them.
    """

    slots: Slots
    measures: dict[str, Measure] = field(default_factory=dict)
    members: list[str] = field(default_factory=list)

    def said(
        self,
        slots: int,
        seen: Mapping[str, Seen],
        curves: Mapping[str, Floats] | None = None,
        lately: dict[str, dict[str, float]] | None = None,
    ) -> dict[str, dict[str, Floats]]:
        """Return each asset's `sister_columns`, for its own rows.

        `curves` has, for some assets, what their curves give in rows without a reading too.
        `lately` has that of `consensus` for each tag and asset, and is brought up to date.
        """
        found: dict[str, dict[str, Floats]] = {name: {} for name in seen}
        for tag, measure in self.measures.items():
            names = [n for n in measure.lines if n in seen and tag in seen[n].tags.modelled]
            if measure.usual is None or not names:
                continue
            departures, strangeness = self._departures(slots, seen, names, tag)
            common, scatter = np.empty((2, *departures.shape))
            kept = {} if lately is None else lately.setdefault(tag, {})
            off = np.array([kept.get(name, 0.0) for name in names])
            for rows in slices(slots, max(1, _PIECE_CELLS // len(names))):
                common[rows], scatter[rows] = consensus(
                    departures[rows], strangeness[rows], measure.usual, off
                )
            kept.update(zip(names, off.tolist(), strict=True))
            for column, name in enumerate(names):
                own, (level, size) = seen[name], measure.lines[name]
                if measure.by_readings:
                    base: Floats | float = level + own.zeros.get(tag, 0.0)
                elif curves:
                    base = own.of_modelled(curves[name], tag)
                else:
                    base = own.readings(tag) - own.of_modelled(own.departures, tag)
                implied = base + size * common[own.places, column]
                pair = implied, size * scatter[own.places, column]
                found[name] |= zip(sister_columns(tag), pair, strict=True)
        return found

    def _departures(
        self, slots: int, seen: Mapping[str, Seen], names: Sequence[str], tag: str
    ) -> tuple[Floats, Floats]:
        """Return slots × assets: what is compared, and how strange each asset is by itself."""
        measure, members = self.measures[tag], set(self.members)
        compared: list[tuple[Ints, Floats] | None] = []
        strangeness: list[tuple[Ints, Floats] | None] = []
        for name in names:
            own, (level, size) = seen[name], measure.lines[name]
            values = own.of_modelled(own.departures, tag)
            if measure.by_readings:
                readings = own.readings(tag) - level - own.zeros.get(tag, 0.0)
                values = np.where(np.isnan(values), np.nan, readings)  # a frozen one has none
            counts = name in members
            compared.append((own.places, values / size) if counts else None)
            strange = own.of_modelled(own.strangeness, tag)
            strangeness.append((own.places, strange) if counts else None)
        return side_by_side(slots, compared), side_by_side(slots, strangeness)

    def measure(self, tag: str, slots: int, seen: Mapping[str, Seen], is_shared: bool) -> None:
        """Learn how to compare the assets in a tag whose `Measure` has its lines."""
        measure = self.measures[tag]
        names = [name for name in measure.lines if tag in seen[name].tags.modelled]
        if len(set(names) & set(self.members)) < min(2, len(self.members)) or not names:
            return
        measure.usual = usual_scatter(self._departures(slots, seen, names, tag)[0])
        if not is_shared:
            own = ((seen[name].tags, measure.lines[name][1]) for name in names)
            spreads = [tags.unexplained_sd[tags.modelled.index(tag)] / size for tags, size in own]
            measure.spread = float(np.median(spreads))
        # Where all have the same inputs, sisters tell all that those do. Curves may add errors.
        if is_shared:
            measure.by_readings = True
            scatter = usual_scatter(self._departures(slots, seen, names, tag)[0])
            measure.by_readings, measure.usual = (
                scatter < measure.usual,
                min(scatter, measure.usual),
            )


def learn_sisters(
    baselines: Mapping[str, Baseline], members: Sequence[str], shared: Sequence[str]
) -> tuple[Sisters, Ints, dict[str, Seen]]:
    """Return how the assets compare, the keys of the history's slots, and each asset's rows."""
    slots = Slots.of({name: each.history for name, each in baselines.items()})
    keys, places = slots.rows({name: each.history for name, each in baselines.items()})
    seen = {name: Seen.of(each, places[name]) for name, each in baselines.items()}
    sisters = Sisters(slots, members=list(members))
    watched = {name: [*each.tags.inputs, *each.tags.modelled] for name, each in baselines.items()}
    holders = Counter(tag for name in members for tag in watched[name])
    inputs = {
        term
        for each in baselines.values()
        for tag in each.tags.inputs
        for term in each.tags.formulas.get(tag, [tag])
        if term not in each.tags.formulas
    }
    for tag in (tag for tag, number in holders.items() if number >= min(2, len(members))):
        having = {name: baselines[name] for name in baselines if tag in watched[name]}
        if tag in shared:
            lines: dict[str, Sequence[float]] = dict.fromkeys(having, (0.0, 1.0))
            sisters.measures[tag] = Measure(lines, (0.0, 1.0), is_shared=True)
        else:
            sisters.measures[tag] = _lines(tag, having, members, len(keys), places)
            sisters.measure(tag, len(keys), seen, inputs <= set(shared))
    return sisters, keys, seen


def _lines(
    tag: str,
    baselines: Mapping[str, Baseline],
    members: Sequence[str],
    slots: int,
    places: Mapping[str, Ints],
) -> Measure:
    """Return each asset's level and size in a tag."""
    counts = np.isin(list(baselines), members)
    read = side_by_side(slots, [(places[n], each.readings(tag)) for n, each in baselines.items()])
    levels = np.nanmedian(read, axis=0)
    sizes = np.array([each.size(tag) for each in baselines.values()])
    usual = np.median(sizes[counts])
    sizes[(np.abs(np.log(sizes / usual)) < np.log(_SAME_SIZE)) | ~counts] = usual
    rows = np.isfinite(read[:, counts]).sum(axis=1) >= _LEAST_REPORTING * counts.sum()
    middle = np.full(slots, np.nan)
    middle[rows] = np.nanmedian(((read - levels) / sizes)[rows][:, counts], axis=1)
    for asset, own in enumerate(read.T):
        both = np.isfinite(own + middle)
        if both.sum() >= _LEAST_ROWS and (line := fitted_line(middle[both], own[both])):
            levels[asset], sizes[asset] = line
        elif both.any():  # its rows may be from one season alone
            levels[asset] = np.median(own[both] - sizes[asset] * middle[both])
    lines = {n: (float(a), float(b)) for n, a, b in zip(baselines, levels, sizes, strict=True)}
    return Measure(dict(lines), (float(np.median(levels[counts])), float(np.median(sizes[counts]))))


def fitted_line(x: Floats, y: Floats) -> tuple[float, float] | None:
    """Return a robust intercept and slope, or None if the two do not rise closely together."""
    ranks = [np.searchsorted(np.sort(each), each) for each in (x, y)]
    if (
        not min(map(np.ptp, ranks))
        or np.corrcoef(np.array(ranks, float))[0, 1] < _CLOSE_CORRELATION
    ):
        return None
    slope = float(np.std(y) / np.std(x))
    most, centred = _MOST_GAIN * slope, x - np.median(x)
    for _ in range(3):  # the level and the slope in turn, which have settled by then
        slope = robust_slope(centred, y - np.median(y - slope * centred), most)
    return (float(np.median(y - slope * x)), slope) if slope else None


def with_columns(table: Table, columns: Mapping[str, Floats]) -> Table:
    """Return the table with these further columns, in place of any that it has by their names."""
    every = {**dict(zip(table.tags, table.values.T, strict=True)), **columns}
    return replace(table, values=np.column_stack(list(every.values())), tags=tuple(every))
