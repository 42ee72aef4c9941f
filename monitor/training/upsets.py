"""Upsets and shutdowns in a history. Learned as normal, they make the limits blind."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.pieces import by_piece, each_column, gather
from ..common.runs import runs
from ..contract.blocks import starts_within
from ..contract.history import History
from ..contract.record import Upset, place
from ..maths.sampling import evenly
from ..signals.holds import odd_holds
from ..tables.table import Table
from .calibration import HeldOut

# A held-out statistic marks an upset above this many times its median. That is well past a usual
# alarm limit: much lower would trim the normal tail, and much higher would leave the limits blind.
_TIMES_MEDIAN = 10
# That ceiling also grows with the ratio of the median to the lower quartile, up to this ratio. A χ²
# with one degree of freedom, the longest natural tail, has 4.5.
_MOST_SKEW = 6
# Held-out rows from which those quartiles are taken. They are then good to about 1 %.
_QUARTILE_ROWS = 50_000
# Keeps a statistic that is 0 but for round-off from being divided by, or flagged.
_TINY = 1e-6
# Rows from which each tag's median and spread are taken. They are then good to about 2 %.
_SAMPLE_ROWS = 5000
# The standard deviation of a normal distribution, in median absolute deviations.
_SD_PER_MAD = 1.4826

# A row is in a shutdown if this share of the tags are this many robust standard deviations from
# their medians. Noise never gets that far. The share is under half, since levels and ambient
# readings stay put when a plant stops.
_SHUTDOWN_TAG_SHARE = 0.4
_FAR_SDS = 8
# Robust standard deviations from which one tag marks an upset. It has no other tag to back it, so
# it must be much farther off.
_VERY_FAR_SDS = 20
# Robust standard deviations from which a reading is in the tail, beyond ordinary noise.
_TAIL_SDS = 4
# Very far readings are a tag's habit, as with a dosing pump, if they come in more than so many
# spells and fill more than this share of the rows. Lower values would excuse a few spikes.
_HABIT_SPELLS = 20
_HABIT_SHARE = 0.05
# The share of the rows that one tag's freezes may flag. Dropping more would lose too many good
# readings of the other tags.
_MOST_FROZEN_SHARE = 0.1
# Flagged rows this close together are one upset. With 0, noise would split it into many.
_BRIDGED_ROWS = 5

# A tag switches, like a pump or a set point, if it changes at least so often (on and off twice),
# and in at most this share of the rows. One that changes more often is an ordinary signal.
_LEAST_SWITCHES = 4
_MOST_SWITCH_SHARE = 0.1
# Flagged rows after a switch are excused if they are no more than this, the time that a detector's
# averages usually take to settle.
_SWITCH_SETTLING_ROWS = 20

# Rows of one upset from which its kind is judged. This only bounds time and memory.
_MOST_DESCRIBED_ROWS = 20_000
# The most tags that are named for an upset, so that it fits a line of the summary.
_MOST_NAMED_TAGS = 3


class UpsetFinder:
    """Finds the periods of a history that are unlike the rest.

    It looks at the held-out statistics, and at each tag's distance from its median. The medians
    find upsets that recur in every block, which look normal to each fold. They are taken of the
    unscaled readings, since one absurd value flattens the rest of a scaled tag.
    """

    def __init__(self, history: History) -> None:
        tags, known = history.rows.tags, history.rows.profile
        assert tags is not None and known is not None
        self._history, self._raw, self._used = history, history.rows.raw, tags.used
        self._usable = np.flatnonzero(history.usable)
        sample = self._readings(self._usable[:: max(1, len(self._usable) // _SAMPLE_ROWS)]).T.copy()
        sample[np.isnan(sample).all(axis=1)] = 0
        median = np.nanmedian if np.isnan(sample).any() else np.median
        self._median = median(sample, axis=1)
        spread = _SD_PER_MAD * median(np.abs(sample - self._median[:, None]), axis=1)
        self._spread = np.where(spread > 0, spread, np.inf)
        farthest = self._distance(np.array([known.low, known.high])[:, tags.used]).max(axis=0)
        farthest[~known.whole[tags.used]] = np.inf
        self._shutdowns = np.zeros(len(self._raw), dtype=bool)
        least_tags = max(2, _SHUTDOWN_TAG_SHARE * (spread > 0).sum())
        if (farthest > _FAR_SDS).sum() >= least_tags:

            def shut_down(rows: slice) -> Bools:
                return (self._distance(self._readings(rows)) > _FAR_SDS).sum(axis=1) >= least_tags

            self._shutdowns = np.concatenate(by_piece(shut_down, self._raw))
        self._far: dict[int, Ints] = {}
        self._holds: dict[int, Ints] = {}
        self._switches = np.zeros(len(self._raw), dtype=bool)
        odd = np.flatnonzero((farthest > _VERY_FAR_SDS) | ~known.plain[tags.used]).tolist()
        for tag, (_, column) in zip(
            odd, each_column(self._raw, tags.used[odd].tolist()), strict=True
        ):
            self._examine(tag, np.where(history.usable & np.isfinite(column), column, np.nan))

    def _examine(self, tag: int, column: Floats) -> None:
        """Note the rows in which one tag is frozen, switches, or is far off."""
        rows = np.flatnonzero(~np.isnan(column))
        values, far = column[rows], _isolated_far_readings(self._distance(column, tag))
        held = [rows[first:stop] for first, stop in odd_holds(values)]
        if held and sum(map(len, held)) <= _MOST_FROZEN_SHARE * len(column):
            self._holds[tag] = np.concatenate(held)
            far[self._holds[tag]] = True
        if far.any():
            self._far[tag] = np.flatnonzero(far)
        changes = rows[1:][values[1:] != values[:-1]]
        if _LEAST_SWITCHES <= len(changes) <= _MOST_SWITCH_SHARE * len(rows):
            self._switches[changes] = True

    def _readings(self, rows: slice | Ints) -> Floats:
        values = (self._raw[rows] if isinstance(rows, slice) else gather(self._raw, rows))[
            :, self._used
        ]
        return np.where(np.isfinite(values) & self._history.usable[rows, None], values, np.nan)

    def _distance(self, readings: Floats, tags: int | slice = slice(None)) -> Floats:
        """Return how far readings are from their medians, in robust sd; 0 if missing."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.fmax(np.abs(readings - self._median[tags]) / self._spread[tags], 0)

    def _frozen(self, rows: Ints) -> Bools:
        frozen = np.zeros((len(rows), len(self._used)), dtype=bool)
        for tag, own in self._holds.items():
            frozen[:, tag] = np.isin(rows, own)
        return frozen

    def flags(self, held_out: HeldOut, most: float) -> Bools:
        """Return the rows in upsets.

        Single tags that are far off or frozen count only up to `most` rows in all. Past that,
        it is how this plant runs.
        """
        flags = self._shutdowns | self._outliers(held_out)
        for rows in sorted(self._far.values(), key=len):
            more = flags.copy()
            more[rows] = True
            # The rows between count too: a blower that is on in every other row would flag all.
            if sum(stop - first for first, stop in runs(more, _BRIDGED_ROWS)) <= most:
                flags = more
        for first, stop in runs(flags, _BRIDGED_ROWS):
            flags[first:stop] = True
        return flags

    def _outliers(self, held_out: HeldOut) -> Bools:
        """Return the rows whose held-out statistics are far beyond those of most rows.

        A fold that learned an upset gives low statistics everywhere else, so all folds are first
        brought to one level. A brief rise when a pump or a set point switches is no upset.
        """
        highest = np.max(held_out.levels, axis=0)
        pooled = np.concatenate(
            [
                block * (highest + _TINY) / (level + _TINY)
                for block, level in zip(held_out.blocks, held_out.levels, strict=True)
            ]
        )
        lower, median = np.quantile(pooled[evenly(len(pooled), _QUARTILE_ROWS)], [0.25, 0.5], 0)
        # Statistics of few degrees of freedom have long tails, which shows in their quartiles.
        skew = np.clip(median / np.maximum(lower, 1e-300), 1, _MOST_SKEW)
        ceiling = _TIMES_MEDIAN * median * skew * np.clip(skew / 3, 1, 1.5)
        ceiling[np.isin(held_out.names, held_out.no_upsets)] = np.inf
        flags = np.zeros(len(self._raw), dtype=bool)
        flags[np.concatenate(self._history.blocks)] = (pooled > ceiling + _TINY).any(axis=1)
        for first, stop in runs(flags, _BRIDGED_ROWS):
            if (
                stop - first <= _SWITCH_SETTLING_ROWS
                and self._switches[max(0, first - 2) : first + 1].any()
            ):
                flags[first:stop] = False
        return flags

    def describe(self, flags: Bools, table: Table) -> list[Upset]:
        """Return the flagged rows as periods.

        None reaches across a jump in the table, such as a regime's has where others ran.
        """
        precision = self._history.reference().precision if flags.any() else np.empty(0)
        upsets, index, zone = [], table.index, table.zone_name
        for first, stop in _unbroken_runs(flags, table.starts):
            sample = first + evenly(stop - first, _MOST_DESCRIBED_ROWS)
            kind, tags = self._kind_and_tags(sample, precision)
            start, end = place(index[first]), place(index[stop - 1])
            upsets.append(Upset(start, end, stop - first, kind, tags, zone))
        return upsets

    def _kind_and_tags(self, rows: Ints, precision: Floats) -> tuple[str, list[str]]:
        distance, frozen = self._distance(self._readings(rows)), self._frozen(rows)
        kind, weight = "upset", distance.max(axis=0)
        if len(rows) > 2 and self._shutdowns[rows].mean() > 0.5:
            kind = "shutdown"
        elif frozen.mean(axis=0).max() > 0.5 and not ((distance > _VERY_FAR_SDS) & ~frozen).any():
            kind, weight = "freeze", frozen.mean(axis=0)
        elif (
            weight.max() <= _FAR_SDS
        ):  # no tag is far off, so take those that disagree with the rest
            pull = np.nan_to_num(self._history.rows[rows]) @ precision
            weight = (pull**2).sum(axis=0) / np.diag(precision)
        order = np.argsort(-weight, kind="stable")[:_MOST_NAMED_TAGS]
        return kind, [self._history.tags[tag] for tag in order if weight[tag] >= weight.max() / 2]


def _unbroken_runs(flags: Bools, starts: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Yield the first row and the stop of each run of flags, cut where a stretch starts."""
    for first, stop in runs(flags):
        cuts = (first + row for row in starts_within(starts, slice(first, stop)))
        yield from pairwise([first, *cuts, stop])


def _isolated_far_readings(distance: Floats) -> Bools:
    """Return a tag's very far readings, unless they end a long tail or are a habit of its."""
    far = distance > _VERY_FAR_SDS
    if not far.any():
        return far
    if len(runs(far, _BRIDGED_ROWS)) > _HABIT_SPELLS and far.mean() > _HABIT_SHARE:
        return np.zeros_like(far)
    # A long tail fills the range below the far readings. A spike or a dead sensor leaves it empty.
    edge = np.median(distance[far]) / 2
    between = (distance > max(_TAIL_SDS, edge / 8)) & (distance < edge)
    return far & (between.sum() < far.sum() / 3)
