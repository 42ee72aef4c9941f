"""Upsets and shutdowns in a history. Learned as normal, they make the limits blind."""

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, Times
from .calibration import HeldOut
from .history import History
from .holds import odd_holds
from .runs import runs
from .wording import count, listing, moment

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


@dataclass(frozen=True)
class Upset:
    """A period of the history that is unlike the rest.

    Attributes:
        start: its first time as ISO text, or its first row.
        end: its last.
        rows: its length.
        kind: ``shutdown`` where much of the plant is far from its usual level, ``freeze`` where a
            sensor is stuck, and otherwise ``upset``.
        tags: the tags in which it shows most.
    """

    start: str | int
    end: str | int
    rows: int
    kind: str
    tags: list[str]

    def __str__(self) -> str:
        period = moment(self.start) + (f" to {moment(self.end)}" if self.rows > 1 else "")
        kind = "shutdown or other mode" if self.kind == "shutdown" else self.kind
        return f"{period} ({count(self.rows, 'row')}): {kind}, most in {listing(self.tags)}"


class Survey:
    """Finds the periods of a history that are unlike the rest.

    Upsets that recur in every block look normal to each fold, but medians still show them. Those
    are taken of the `readings` as given, since one absurd value leaves nothing of a scaled tag.
    """

    def __init__(self, history: History, readings: Floats) -> None:
        self._history, self._readings = history, readings
        present = ~np.isnan(history.readings)
        self._usable = np.flatnonzero(present.any(axis=1))
        rows = self._usable[:: max(1, len(self._usable) // 5000)]
        sample = np.where(present[rows], readings[rows], np.nan)
        sample[:, np.isnan(sample).all(axis=0)] = 0
        self._median = np.nanmedian(sample, axis=0)
        spread = 1.4826 * np.nanmedian(np.abs(sample - self._median), axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            distance = np.abs(readings - self._median) / np.where(spread > 0, spread, np.inf)
        self._distance = np.where(present, distance, 0)
        live = max(2, _FAR_TAGS * (spread > 0).sum())
        self._shutdowns = (self._distance > _FAR).sum(axis=1) >= live

        self._frozen = np.zeros(present.shape, dtype=bool)
        self._switches = np.zeros(len(present), dtype=bool)
        for tag, column in enumerate(present.T):
            rows = np.flatnonzero(column)
            values = readings[rows, tag]
            for first, stop in odd_holds(values):
                self._frozen[rows[first:stop], tag] = True
            self._frozen[:, tag] &= self._frozen[:, tag].mean() <= _FROZEN_SHARE
            changes = rows[1:][values[1:] != values[:-1]]
            if _SWITCHES[0] <= len(changes) <= _SWITCHES[1] * len(rows):
                self._switches[changes] = True

    def flags(self, held_out: HeldOut, most: float) -> Bools:
        """Return the rows in upsets.

        Single tags that are far off or frozen count only up to `most` rows in all. Past that,
        it is how this plant runs.
        """
        flags = self._shutdowns | self._outliers(held_out)
        far = np.column_stack([_apart(distance) for distance in self._distance.T])
        far |= self._frozen
        rows = far.sum(axis=0)
        for tag in np.argsort(rows, kind="stable")[(rows == 0).sum() :]:
            if (flags | far[:, tag]).sum() <= most:
                flags |= far[:, tag]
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
        lower, median = np.quantile(pooled, [0.25, 0.5], axis=0)
        # Statistics of few degrees of freedom have long tails, which shows in their quartiles.
        skew = np.clip(median / np.maximum(lower, 1e-300), 1, 6)
        ceiling = _TIMES_MEDIAN * median * skew * np.clip(skew / 3, 1, 1.5)
        ceiling[np.isin(held_out.names, held_out.no_upsets)] = np.inf
        flags = np.zeros(len(self._readings), dtype=bool)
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
            readings = self._readings[rows]
            still = (readings == readings[-1]) | (np.abs(readings) < np.abs(self._median) / 10)
            dead = (still & (self._distance[rows] > _FAR)) | self._frozen[rows]
            failed = max(self._shutdowns[rows].mean(), dead.mean(axis=0).max()) > 0.5
            settled[rows] = lasting and not failed
        return settled

    def describe(self, flags: Bools, index: Times | Ints) -> list[Upset]:
        """Return the flagged rows as periods."""
        precision = self._history.reference().precision if flags.any() else np.empty(0)
        return [
            Upset(place(index[first]), place(index[stop - 1]), stop - first, kind, tags)
            for first, stop in runs(flags)
            for kind, tags in [self._nature(slice(first, stop), precision)]
        ]

    def _others_far(self, rows: slice) -> bool:
        return bool(((self._distance[rows] > _VERY_FAR) & ~self._frozen[rows]).any())

    def _nature(self, rows: slice, precision: Floats) -> tuple[str, list[str]]:
        kind, weight = "upset", self._distance[rows].max(axis=0)
        if rows.stop - rows.start > 2 and self._shutdowns[rows].mean() > 0.5:
            kind = "shutdown"
        elif self._frozen[rows].mean(axis=0).max() > 0.5 and not self._others_far(rows):
            kind, weight = "freeze", self._frozen[rows].mean(axis=0)
        elif weight.max() <= _FAR:  # no tag is far off, so take those that disagree with the rest
            pull = np.nan_to_num(self._history.readings[rows]) @ precision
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


def place(label: np.datetime64 | np.integer) -> str | int:
    """Return a row's time as ISO text, or its number, fit to be stored."""
    if isinstance(label, np.datetime64):
        return str(label).removesuffix(".000000")
    return int(label)
