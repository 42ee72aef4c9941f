"""Upsets and shutdowns in a history. Learned as normal, they make the limits blind."""

from functools import partial

import numpy as np

from ..common.arrays import Bools, Floats, Ints, Times
from ..common.pieces import by_piece, each_column, gather
from ..common.runs import runs
from ..common.threads import in_parallel
from ..contract.history import History
from ..contract.record import Upset, place
from ..maths.sampling import evenly
from ..signals.holds import odd_holds
from .calibration import HeldOut

_TIMES_MEDIAN = 10
_TINY = 1e-6
_FAR = 8  # robust standard deviations, for a shutdown
_FAR_TAGS = 0.4
_VERY_FAR = 20  # for one tag alone
_BETWEEN = 4
_HABIT = 20, 0.05  # spells, and their share of the rows
_FROZEN_SHARE = 0.1  # a longer freeze is not worth the other tags' rows
_BRIDGE = 5
_LASTING_ROWS = 100
_LASTING_SHARE = 0.05
_SWITCHES = 4, 0.1  # the least number, and the largest share of rows, for a tag that switches
_SETTLING_ROWS = 20
_MOST_ROWS = 20_000  # of one upset, by which its kind is judged


class UpsetFinder:
    """Finds the periods of a history that are unlike the rest.

    Upsets that recur in every block look normal to each fold, but medians still show them. Those
    are taken of the readings as given, since one absurd value leaves nothing of a scaled tag.
    """

    def __init__(self, history: History) -> None:
        tags, known = history.rows.tags, history.rows.profile
        assert tags is not None and known is not None
        self._history, self._raw, self._used = history, history.rows.raw, tags.used
        self._usable = np.flatnonzero(history.usable)
        sample = self._readings(self._usable[:: max(1, len(self._usable) // 5000)]).T.copy()
        sample[np.isnan(sample).all(axis=1)] = 0
        median = np.nanmedian if np.isnan(sample).any() else np.median
        self._median = median(sample, axis=1)
        spread = 1.4826 * median(np.abs(sample - self._median[:, None]), axis=1)
        self._spread = np.where(spread > 0, spread, np.inf)
        farthest = self._distance(np.array([known.low, known.high])[:, tags.used]).max(axis=0)
        farthest[~known.whole[tags.used]] = np.inf
        self._shutdowns = np.zeros(len(self._raw), dtype=bool)
        if (farthest > _FAR).sum() >= (live := max(2, _FAR_TAGS * (spread > 0).sum())):

            def shut_down(rows: slice) -> Bools:
                return (self._distance(self._readings(rows)) > _FAR).sum(axis=1) >= live

            self._shutdowns = np.concatenate(by_piece(shut_down, self._raw))
        self._far: dict[int, Ints] = {}
        self._holds: dict[int, Ints] = {}
        self._switches = np.zeros(len(self._raw), dtype=bool)
        odd = np.flatnonzero((farthest > _VERY_FAR) | ~known.plain[tags.used]).tolist()
        for tag, (_, column) in zip(
            odd, each_column(self._raw, tags.used[odd].tolist()), strict=True
        ):
            self._examine(tag, np.where(history.usable & np.isfinite(column), column, np.nan))

    def _examine(self, tag: int, column: Floats) -> None:
        """Note the rows in which one tag is frozen, switches, or is far off."""
        rows = np.flatnonzero(~np.isnan(column))
        values, far = column[rows], _apart(self._distance(column, tag))
        held = [rows[first:stop] for first, stop in odd_holds(values)]
        if held and sum(map(len, held)) <= _FROZEN_SHARE * len(column):
            self._holds[tag] = np.concatenate(held)
            far[self._holds[tag]] = True
        if far.any():
            self._far[tag] = np.flatnonzero(far)
        changes = rows[1:][values[1:] != values[:-1]]
        if _SWITCHES[0] <= len(changes) <= _SWITCHES[1] * len(rows):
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
            if flags.sum() + (~flags[rows]).sum() <= most:
                flags[rows] = True
        for first, stop in runs(flags, _BRIDGE):
            flags[first:stop] = True
        return flags

    def _outliers(self, held_out: HeldOut) -> Bools:
        """Return the rows whose held-out statistics are far beyond those of most rows.

        A fold that learned an upset finds all else tame, so each is taken against its own level.
        The brief surprise when a pump or a set point switches, as it often does, is no upset.
        """
        highest = np.max(held_out.levels, axis=0)
        pooled = np.concatenate(
            [
                block * (highest + _TINY) / (level + _TINY)
                for block, level in zip(held_out.blocks, held_out.levels, strict=True)
            ]
        )
        lower, median = np.transpose(
            in_parallel(partial(np.quantile, q=[0.25, 0.5]), list(pooled.T))
        )
        # Statistics of few degrees of freedom have long tails, which shows in their quartiles.
        skew = np.clip(median / np.maximum(lower, 1e-300), 1, 6)
        ceiling = _TIMES_MEDIAN * median * skew * np.clip(skew / 3, 1, 1.5)
        ceiling[np.isin(held_out.names, held_out.no_upsets)] = np.inf
        flags = np.zeros(len(self._raw), dtype=bool)
        flags[np.concatenate(self._history.blocks)] = (pooled > ceiling + _TINY).any(axis=1)
        for first, stop in runs(flags, _BRIDGE):
            if (
                stop - first <= _SETTLING_ROWS
                and self._switches[max(0, first - 2) : first + 1].any()
            ):
                flags[first:stop] = False
        return flags

    def lasting_change(self, flags: Bools) -> Bools:
        """Return the settled half of a long flagged period from which the plant never came back.

        That is a change in the way it runs, more likely than an upset; unless it is a shutdown,
        or a tag has died.
        """
        settled = np.zeros(len(flags), dtype=bool)
        if flags[self._usable[-1]]:
            rows = self._usable[runs(flags[self._usable])[-1][0] :]
            lasting = len(rows) >= max(_LASTING_ROWS, _LASTING_SHARE * len(self._usable))
            rows = rows[len(rows) // 2 :]
            sample = rows[np.append(evenly(len(rows), _MOST_ROWS)[:-1], -1)]
            readings = self._readings(sample)
            still = (readings == readings[-1]) | (np.abs(readings) < np.abs(self._median) / 10)
            dead = (still & (self._distance(readings) > _FAR)) | self._frozen(sample)
            failed = max(self._shutdowns[rows].mean(), dead.mean(axis=0).max()) > 0.5
            settled[rows] = lasting and not failed
        return settled

    def describe(self, flags: Bools, index: Times | Ints) -> list[Upset]:
        """Return the flagged rows as periods."""
        precision = self._history.reference().precision if flags.any() else np.empty(0)
        return [
            Upset(place(index[first]), place(index[stop - 1]), stop - first, kind, tags)
            for first, stop in runs(flags)
            for kind, tags in [self._nature(first + evenly(stop - first, _MOST_ROWS), precision)]
        ]

    def _nature(self, rows: Ints, precision: Floats) -> tuple[str, list[str]]:
        distance, frozen = self._distance(self._readings(rows)), self._frozen(rows)
        kind, weight = "upset", distance.max(axis=0)
        if len(rows) > 2 and self._shutdowns[rows].mean() > 0.5:
            kind = "shutdown"
        elif frozen.mean(axis=0).max() > 0.5 and not ((distance > _VERY_FAR) & ~frozen).any():
            kind, weight = "freeze", frozen.mean(axis=0)
        elif weight.max() <= _FAR:  # no tag is far off, so take those that disagree with the rest
            pull = np.nan_to_num(self._history.rows[rows]) @ precision
            weight = (pull**2).sum(axis=0) / np.diag(precision)
        order = np.argsort(-weight, kind="stable")[:3]
        return kind, [self._history.tags[tag] for tag in order if weight[tag] >= weight.max() / 2]


def _apart(distance: Floats) -> Bools:
    """Return a tag's very far readings, unless they end a long tail or are a habit of its."""
    far = distance > _VERY_FAR
    if not far.any() or (len(runs(far, _BRIDGE)) > _HABIT[0] and far.mean() > _HABIT[1]):
        return np.zeros_like(far)
    edge = np.median(distance[far]) / 2
    between = (distance > max(_BETWEEN, edge / 8)) & (distance < edge)
    return far & (between.sum() < far.sum() / 3)
