"""Isolation by reconstruction: set tags aside, one by one, until the others agree.

With w a window's deviation from the mean and Λ the precision, setting a tag's cells G aside takes
gᵀ Λ_GG⁻¹ g from the distance wᵀΛw, where g = (Λw)_G. For a fault in one tag, that gain is largest
for that tag, and once it is aside the others gain nothing. So blame does not smear.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from .gaussian import Gaussian, cells_of, corners, gap_groups
from .smoothing import ewma
from .suspect_search import Blame, Search

# The gain that one normal tag passes in 1 % of rows: the 99 % quantile of χ²(1).
LEAST_GAIN = 6.6
# The leading tags that are tried as the first of a faulty pair, each with every other tag. Trying
# all would take time in proportion to the tags squared, for every row.
_PAIR_CANDIDATES = 12
# Standard deviations past which a tag is suspect by its own reading. Normal noise gets that far
# less than once in a million rows.
_OUT_OF_RANGE_SDS = 5
# The weight of the newest row in the moving average of deviations. It cuts independent noise to a
# third. A lower weight would show smaller biases, but blame would linger after a fault.
BLAME_SMOOTHING = 0.2
# Rows after which less than a billionth of a row is left in that average: 0.8¹⁰⁰ is 2·10⁻¹⁰.
BLAME_REACH = 100
# A high quantile of normal rows is believed up to this many times their median. A χ² with two or
# more degrees of freedom stays below that at 99 %, so more is put down to upsets.
_MOST_TIMES_MEDIAN = 8
_ROUGH_MARGIN = 0.9  # far wider than the error of a sum of squares in single precision


class Windows(Protocol):
    """What reconstruction needs of a `plantwatch.Block`, which describes these members."""

    @property
    def values(self) -> Floats: ...
    @property
    def windows(self) -> Floats: ...
    @property
    def gaps(self) -> Bools: ...
    @property
    def reference(self) -> Gaussian: ...
    @property
    def state(self) -> dict[str, Floats]: ...
    @property
    def long(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class Isolation:
    """What reconstruction finds on normal rows that the model has not seen.

    Attributes:
        weight: brings the gains of the moving average to the size of those of a single row.
        threshold: the gain that the leading tag seldom exceeds.
        cap: the largest distance with which a row enters the moving average.
        spread: each tag's usual difference from its expected value, in standard deviations.
    """

    weight: float
    threshold: float
    cap: float
    spread: Floats


def reconstruct(block: Windows, isolation: Isolation, rows: Bools) -> Blame:
    """Return the blame on the chosen rows. Contributions above 1 are beyond normal.

    A suspect's contribution is its gain with the other suspects aside; any other tag's is its
    gain with all of them aside.
    """
    views = window_and_average(block, isolation.cap, rows)
    if not len(views):
        return Blame(
            np.zeros((0, block.values.shape[1])), np.zeros((0, block.values.shape[1]), bool)
        )
    views *= np.sqrt(np.array([[1.0], [isolation.weight]]) / isolation.threshold)
    gaps, values = block.gaps[rows], block.values[rows]
    far = (np.abs(values) > _OUT_OF_RANGE_SDS) & ~gaps[:, : values.shape[1]]
    return find_suspects(block.reference, views, gaps, far)


def find_suspects(distribution: Gaussian, views: Floats, missing: Bools, far: Bools) -> Blame:
    """Return the blame for rows × views × cells of deviations, scaled so that normal gains are 1.

    `far` marks the tags that are out of all range.
    """
    tags = far.shape[1]
    search = _LinearSearch(distribution, tags, views, missing)
    blame = search.run()
    several = np.flatnonzero(blame.suspects.sum(axis=1) > 1)
    if not len(several):
        return blame
    # Several faults together can look most like other tags. So start again from the best pair,
    # and from the tags that are out of all range.
    least = search.cost(several)
    for starts in (_best_pairs(distribution, tags, views[several]), far[several]):
        sizes = starts.sum(axis=1)
        fresh = (starts & ~blame.suspects[several]).any(axis=1)
        tried = np.flatnonzero(fresh & (sizes > 1) & (sizes <= search.most))
        again = _LinearSearch(
            distribution, tags, views[several[tried]], missing[several[tried]], starts[tried]
        )
        other, cost = again.run(), again.cost(np.arange(len(tried)))
        better = cost < least[tried]
        least[tried[better]] = cost[better]
        blame.contributions[several[tried[better]]] = other.contributions[better]
        blame.suspects[several[tried[better]]] = other.suspects[better]
    return blame


def expected_values(block: Windows, aside: Bools) -> Floats:
    """Return each tag's mean given the others, its own past and the tags `aside` not counted."""
    tags, reference = block.values.shape[1], block.reference
    deviations = block.windows - reference.mean
    if not (aside.any() or block.gaps.any()):
        return block.values - deviations @ reference.misfits(tags)
    cells = block.gaps | np.tile(aside, block.windows.shape[1] // tags)
    whole, filled = ~cells.any(axis=1), block.windows.copy()
    misfits = np.empty(block.values.shape)
    misfits[whole] = deviations[whole] @ reference.misfits(tags)
    for rows, columns, shift, pull, inverse in _conditioned(
        reference, tags, deviations[:, None], cells
    ):
        filled[rows[:, None], columns] = reference.mean[columns] - shift[:, 0]
        misfits[rows] = (inverse[:, 0] * pull[:, 0]).sum(axis=1)
    return filled[:, :tags] - misfits


class _LinearSearch(Search):
    """The search under a normal distribution."""

    def __init__(
        self,
        distribution: Gaussian,
        tags: int,
        views: Floats,
        missing: Bools,
        start: Bools | None = None,
    ) -> None:
        self._law, self._views = distribution, views
        super().__init__(tags, missing, start)

    def gains_without(self, rows: Ints, cells: Bools) -> Floats:
        return leave_out(self._law, self.tags, self._views[rows], cells)[0].sum(axis=1)

    def distance_without(self, rows: Ints, cells: Bools) -> Floats:
        views = self._views[rows]
        return (views * self._law.pull(views, cells)).sum(axis=(1, 2))


def leave_out(
    distribution: Gaussian, tags: int, views: Floats, aside: Bools
) -> tuple[Floats, Floats]:
    """Return what leaving out each tag gains, with the cells `aside` already left out.

    Args:
        distribution: the normal distribution of a window.
        tags: the number of tags in a row.
        views: rows × views × cells of deviations. A view is a window or its moving average.
        aside: rows × cells that are missing or not trusted.

    Returns:
        The fall in the distance, rows × views × tags; and, for the first view, how far each tag's
        newest cell is from what the others predict, rows × tags.
    """
    gains, moves = np.empty((*views.shape[:2], tags)), np.empty((len(views), tags))

    def take(rows: Ints, pull: Floats, inverse: Floats) -> None:
        move = np.einsum("rabt,rvbt->rvat", inverse, pull)
        gains[rows] = np.maximum(np.einsum("rvat,rvat->rvt", move, pull), 0)
        moves[rows] = move[:, 0, 0]

    if len(whole := np.flatnonzero(~aside.any(axis=1))):
        pull = _product(views[whole], distribution.precision)
        take(whole, pull.reshape(*pull.shape[:2], -1, tags), distribution.own_spreads(tags))
    for rows, _, _, pull, inverse in _conditioned(distribution, tags, views, aside):
        take(rows, pull, inverse)
    return gains, moves


class _Conditioned(NamedTuple):
    """Some `rows` that lack the cells `columns`, of which there is a line for all or for each.

    Attributes:
        shift: rows × views × those cells: how far below its mean the other cells put each.
        pull: rows × views × lags × tags: the deviations times the precision of the other cells.
        inverse: lines × lags × lags × tags: the inverse of each tag's own part of that precision.
    """

    rows: Ints
    columns: Ints
    shift: Floats
    pull: Floats
    inverse: Floats


def _conditioned(
    distribution: Gaussian, tags: int, views: Floats, aside: Bools
) -> Iterator[_Conditioned]:
    """Yield the rows that have cells `aside`, in groups."""
    precision, (_, count, size) = distribution.precision, views.shape
    depth = size // tags
    own = corners(precision, np.arange(size).reshape(depth, tags).T)
    for rows, columns in gap_groups(aside, size):
        lines, spread, cross = len(columns), distribution.spread(columns), precision[columns]
        gone = aside[rows[:lines], None]
        pull = _product(np.where(gone, 0.0, views[rows]), precision).reshape(lines, -1, size)
        shift = cells_of(pull, columns) @ spread
        pull -= shift @ cross
        pull *= ~gone
        shape = (*columns.shape, depth, tags)
        solved, cross = (spread @ cross).reshape(shape), cross.reshape(shape)
        inner = own - cross.transpose(0, 3, 2, 1) @ solved.transpose(0, 3, 1, 2)
        gone = gone.reshape(lines, depth, tags).swapaxes(1, 2)
        inner = np.where(gone[..., None] | gone[..., None, :], np.eye(depth), inner)
        inverse = 1 / inner if depth == 1 else np.linalg.inv(inner)
        yield _Conditioned(
            rows,
            columns,
            shift.reshape(len(rows), count, -1),
            pull.reshape(len(rows), count, depth, tags),
            np.ascontiguousarray(inverse.transpose(0, 2, 3, 1)),
        )


def _best_pairs(distribution: Gaussian, tags: int, views: Floats) -> Bools:
    """Return rows × tags, true for the two whose lasting biases together explain the most."""
    rows, count, _ = views.shape
    precision = lasting_precision(distribution, tags)
    own = np.diag(precision)
    pull = _product(views, distribution.precision).reshape(rows, count, -1, tags).sum(axis=2)
    single = (pull**2).sum(axis=1) / own
    row = np.arange(rows)
    best, pair = np.full(rows, -np.inf), np.zeros((rows, 2), dtype=np.int64)
    for first in np.argsort(-single, axis=1)[:, :_PAIR_CANDIDATES].T:
        slope = precision[first] / own[first, None]
        left = pull - pull[row, :, first][:, :, None] * slope[:, None]
        second = (left**2).sum(axis=1) / np.maximum(own - slope * precision[first], 1e-9 * own)
        second[row, first] = -1
        gain = single[row, first] + second.max(axis=1)
        pair[gain > best] = np.column_stack([first, second.argmax(axis=1)])[gain > best]
        best = np.maximum(gain, best)
    return (pair[:, :, None] == np.arange(tags)).any(axis=1)


def lasting_precision(reference: Gaussian, tags: int) -> Floats:
    """Return tags × tags: the precision for deviations that last through a window."""
    depth = len(reference.mean) // tags
    return reference.precision.reshape(depth, tags, depth, tags).sum(axis=(0, 2))


def window_and_average(block: Windows, cap: float, rows: Bools | slice = slice(None)) -> Floats:
    """Return each window's deviation and its moving average, in which a small bias stands out.

    A spike is damped on its way into the average, and the average is shown no larger than the
    window itself. So blame does not outlast its fault for long.
    """
    deviations = block.windows - block.reference.mean
    distances = _needed_distances(block, deviations, cap, rows)
    depth = block.windows.shape[1] // block.values.shape[1]
    recent = np.append(block.state.get("distances", np.zeros(depth)), distances)
    allowed = np.maximum(cap, 2 * recent[:-depth])
    damping = np.sqrt(np.minimum(1, allowed / distances))
    block.state["distances"] = recent[-depth:]
    if block.long and not isinstance(rows, slice):
        from .loops import chosen_averages

        last = block.state["blame"] = np.array(block.state.get("blame", 0 * deviations[0]))
        averaged = chosen_averages(deviations, damping, BLAME_SMOOTHING, last, np.array(rows))
    else:
        damped = deviations if damping.min() == 1 else deviations * damping[:, None]
        averaged = ewma(damped, BLAME_SMOOTHING, block.state.get("blame", 0.0))
        block.state["blame"], averaged = averaged[-1].copy(), averaged[rows]
    shrinkage = np.minimum(1, 2 * distances[rows] / squared_distances(block, averaged))
    averaged *= np.sqrt(shrinkage)[:, None]
    return np.stack([deviations[rows], averaged], axis=1)


def _needed_distances(
    block: Windows, deviations: Floats, cap: float, rows: Bools | slice
) -> Floats:
    """Return the distances. In long work, those that bear on nothing are only rough.

    A distance counts in a chosen row, or from half the cap on. Single precision, which is twice as
    quick, shows which those are.
    """
    if not block.long or isinstance(rows, slice) or 4 * np.count_nonzero(rows) > len(rows):
        return squared_distances(block, deviations)
    with np.errstate(all="ignore"):
        distances = np.maximum(block.reference.rough_distances(deviations), 1e-12)
    exact = np.flatnonzero(rows | ~(distances < _ROUGH_MARGIN * cap / 2))
    distances[exact] = squared_distances(block, deviations[exact])
    return distances


def squared_distances(block: Windows, deviations: Floats) -> Floats:
    """Return each row's squared Mahalanobis distance, kept above 0 so that it can be divided by."""
    distances = np.einsum("ij,ij->i", deviations @ block.reference.precision, deviations)
    return np.maximum(distances, 1e-12)


def _product(views: Floats, matrix: Floats) -> Floats:
    return (views.reshape(-1, len(matrix)) @ matrix).reshape(views.shape)


def seldom_exceeded(sample: Floats) -> float:
    """Return the 99 % quantile, unless upsets in the history have blown it up."""
    median, high = np.quantile(sample, [0.5, 0.99])
    return float(max(min(high, _MOST_TIMES_MEDIAN * median), 1.0))
