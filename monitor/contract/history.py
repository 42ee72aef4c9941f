"""The scaled history that a detector learns from, whole or with one block held out."""

from __future__ import annotations

import copy
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError
from ..common.messages import setting
from ..common.moved import keeps_old_names
from ..common.pieces import piece_rows, slices
from ..common.threads import in_parallel
from ..maths.bulk import typical_independent_rows
from ..maths.gaps import fit_despite_gaps, variance_floor
from ..maths.gaussian import Gaussian
from ..maths.sampling import evenly, sample_runs
from ..maths.tuning import TUNING
from ..tables.period import in_period, parse_period
from ..tables.table import Table
from .scaled import Scaled

# The held-out blocks. Each fold learns from 80 % of the rows, so it is much like the final model.
# Every further block costs one more call of `learn`.
BLOCKS = 5
# The most earlier rows in a window. A plant that needs more is better sampled less often.
MOST_LAGS = 100
# The most cells in a window, tags × (lags + 1). One covariance of that size takes 288 MB.
MOST_COLUMNS = 6_000
# Lags must leave this many windows, which is as many as the fewest rows that are trained on.
_LEAST_WINDOWS = 8
# With fewer windows that have no gap, `fullest` fills the gaps: a few hundred true windows show a
# curve better than filled ones do, but a handful does not.
_LEAST_WHOLE_WINDOWS = 200
# Rows, evenly spread, from which the independent ones are counted. That bounds the time, and only
# affects counts that are far above those of interest.
_COUNTED_ROWS = 1000
# Covariances across lags shrink by this share times columns ÷ rows, as their sampling error grows,
# but by no more than the second share, so that the dynamics are never lost.
_LAG_SHRINKAGE = 0.25
_MOST_LAG_SHRINKAGE = 0.5
# Cells that are multiplied at a time: few enough for the cache, and so many that threads seldom
# wait for the interpreter's lock. Wide windows come so many at least, for an efficient product.
_CELLS_PER_PRODUCT, _LEAST_ROWS_PER_PRODUCT = 200_000, 1024
# Each piece returns a matrix of products. Together they take about this many cells, 64 MB.
_SUM_CELLS = 8_000_000
# Expectation-maximisation samples this many windows, or so many per column if that is more. It
# only fills gaps, and every round passes over the whole sample.
_EM_ROWS = 4000
_EM_ROWS_PER_COLUMN = 10


@keeps_old_names
class History:
    """Normal rows, with each tag scaled to mean 0 and standard deviation 1 over the whole history.

    A window is a row followed by the `lags` rows before it, newest first. No window reaches
    across the start of a stretch or a row that was left out. Missing readings are filled in.

    Attributes:
        tags: the names of the columns.
        rows: every row of the history; indexing it gives an array, with NaN where one is missing.
        judged: the same rows as they are scored. They differ where `rows` has formulas out of step.
        total_rows: the rows of the whole history, whichever block is held out.
        independent: the number of independent rows in the whole history's median tag.
        floor: the least variance to believe in. Add it before inverting a covariance. It grows
            where the rows are few or the tags slow, since small variances are then chance.
        novel: the share of its rows that bring news; less than 1 where an update repeats rows.
        seen: the real rows that each of its rows stands for; not 1 where an update simulates rows.
        progress: a slow `plan` calls this with the share of its work that is done.
        usable: which of `rows` may be learned from.
        starts: the rows at which a new stretch starts.
        blocks: the row numbers of each held-out block.

    Examples:
        The engine makes the history that `plan` and `learn` get. This one has two stretches:

        >>> rows = np.arange(6.0)[:, None]
        >>> history = History(rows, ["FI-101"], starts=[3], usable=np.ones(6, dtype=bool))
        >>> history.windows(lags=1).tolist()
        [[1.0, 0.0], [2.0, 1.0], [4.0, 3.0], [5.0, 4.0]]
        >>> mean, covariance = history.moments()
        >>> mean.tolist(), covariance.tolist()
        ([2.5], [[3.5]])
    """

    def __init__(
        self,
        scaled: Floats | Scaled,
        tags: Sequence[str],
        starts: Sequence[int],
        usable: Bools,
        never_held_out: Bools | None = None,
        source: Table | None = None,
    ) -> None:
        self.tags = list(tags)
        self.total_rows = int(usable.sum())
        given = scaled if isinstance(scaled, Scaled) else Scaled(scaled)
        self.rows = self.judged = replace(given, usable=None if usable.all() else usable)
        self.usable = usable
        self.starts = list(starts)
        self._source = Table(given.raw, tuple(tags)) if source is None else source
        self.novel = self.seen = 1.0
        self.progress: Callable[[float], None] = lambda share: None
        held = usable if never_held_out is None else usable & ~never_held_out
        self.blocks = np.array_split(np.flatnonzero(held), min(BLOCKS, int(held.sum())))
        self._parts = [*self.blocks, *filter(len, [np.flatnonzero(usable & ~held)])]
        self._kept = list(range(len(self._parts)))
        self.missing_cells = int(given.gaps[usable].sum())
        self._gappy = self.missing_cells > 0
        # For each row: how many unbroken rows precede it, and so how many lags it can have.
        row = np.arange(len(scaled))
        fresh = np.append(True, ~usable[:-1])
        fresh[self.starts] = True
        self._rows_behind = row - np.maximum.accumulate(np.where(fresh, row, 0))
        # Shared with the folds, which therefore cost no further pass over the rows.
        self._counts: dict[tuple[int, int], int] = {}
        self._distributions: dict[int, Gaussian] = {}
        self._sums: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        self.set_independent(typical_independent_rows(self.sample(0, _COUNTED_ROWS)))

    def set_independent(self, rows: float) -> None:
        """Set the number of independent rows, where the rows do not show it, as simulated ones.

        Args:
            rows: the new value of `independent`, which `floor` follows.
        """
        self.independent = rows
        self.floor = variance_floor(len(self.tags), self.total_rows) + TUNING.slow_floor / rows**2

    def __len__(self) -> int:
        return self.count()

    def count(self, lags: int = 0) -> int:
        """Count the windows.

        Args:
            lags: the earlier rows in each window.

        Returns:
            The number of rows that have so many unbroken rows before them.
        """
        for block in self._kept:
            if (block, lags) not in self._counts:
                self._counts[block, lags] = len(self._rows(block, lags))
        return sum(self._counts[block, lags] for block in self._kept)

    @cached_property
    def readings(self) -> Floats:
        """All `rows` as one array, with NaN in their gaps and in those that are not `usable`."""
        return self.rows[:]

    @cached_property
    def values(self) -> Floats:
        """Rows × tags, in time order."""
        return self.windows()

    def windows(self, lags: int = 0, most: int | None = None) -> Floats:
        """Return the windows in time order, with their gaps filled.

        Args:
            lags: the earlier rows in each window.
            most: if given, take only about so many, in runs from every held-out block.

        Returns:
            A line per window, of tags × (lags + 1) cells.
        """
        parts = [self._rows(block, lags) for block in self._kept]
        if most is not None:
            parts = [sample_runs(rows, most // len(parts)) for rows in parts]
        return self.filled(self._gather(np.concatenate(parts), lags))

    def sample(self, lags: int, most: int) -> Floats:
        """Return windows that are evenly spread over time.

        Args:
            lags: the earlier rows in each window.
            most: the most windows to return.

        Returns:
            A line per window, with NaN in its gaps.
        """
        rows = np.concatenate([self._rows(block, lags) for block in self._kept])
        return self._gather(rows[evenly(len(rows), most)], lags)

    def fullest(self, lags: int, most: int) -> Floats:
        """Return those windows of a `sample` that have no gap.

        Use it for a nonlinear model: gaps are filled linearly, and so lie off a curved surface.

        Args:
            lags: the earlier rows in each window.
            most: the most windows to return.

        Returns:
            A line per window. If too few have no gap, the whole sample with its gaps filled.
        """
        windows = self.sample(lags, most)
        whole = windows[~np.isnan(windows).any(axis=1)]
        return (
            whole
            if len(whole) >= max(_LEAST_WHOLE_WINDOWS, len(windows) / 4)
            else self.filled(windows)
        )

    def stretches(self, most: int, length: int, lead: int = 0) -> list[Floats]:
        """Return unbroken runs of rows, for a method that needs them in sequence.

        Args:
            most: if the history has more rows than this, a sample is taken.
            length: the rows in each run of such a sample.
            lead: each run starts up to so many rows early, even in a block that is held out. It
                is for a filter that gives no result in its first rows.

        Returns:
            An array of rows × tags for each run, with NaN in its gaps.
        """
        share = most // len(self._parts)
        rows = np.sort(
            np.concatenate([sample_runs(self._parts[b], share, length) for b in self._kept])
        )
        rows = rows[np.diff(rows, prepend=-1) > 0]
        if lead:
            firsts = rows[np.diff(rows, prepend=-2) > 1]
            leads = (np.arange(row - min(lead, self._rows_behind[row]), row) for row in firsts)
            rows = np.union1d(rows, np.concatenate([rows[:0], *leads]))
        breaks = (np.diff(rows) > 1) | (self._rows_behind[rows[1:]] == 0)
        return np.split(self.rows[rows], np.flatnonzero(breaks) + 1)

    def during(self, period: str) -> Floats:
        """Return the rows of a period, whichever block is held out.

        Args:
            period: ``START..END``, as times or row numbers.

        Returns:
            Rows × tags, with NaN in their gaps.
        """
        return self.rows[in_period(self._source, *parse_period(period))]

    def filled(self, windows: Floats) -> Floats:
        """Fill the gaps in windows of this history.

        Args:
            windows: a line per window, as from `sample`.

        Returns:
            The windows, with each gap at its mean given the other cells.
        """
        if not self._gappy:
            return windows
        return self._filling_distribution(windows.shape[1] // len(self.tags) - 1).fill(
            windows, np.isnan(windows)
        )

    def moments(self, lags: int = 0) -> tuple[Floats, Floats]:
        """Return the windows' mean and covariance. With gaps, they are the most likely ones.

        Args:
            lags: the earlier rows in each window.

        Returns:
            The mean and the covariance, over tags × (lags + 1) cells.
        """
        sums = [self._block_sums(block, lags) for block in self._kept]
        rows = self.count(lags)
        mean = np.sum([total for total, _ in sums], axis=0) / max(rows, 1)
        products = sum(products for _, products in sums)
        return mean, (products - rows * np.outer(mean, mean)) / max(rows - 1, 1)

    def reference(self, lags: int = 0) -> Gaussian:
        """Return the joint normal distribution of the windows.

        Args:
            lags: the earlier rows in each window.

        Returns:
            The distribution of the `regularised` covariance, with `floor` added to its variances.
        """
        mean, covariance = self.moments(lags)
        return Gaussian.from_covariance(mean, self.regularised(covariance), self.floor)

    def regularised(self, covariance: Floats) -> Floats:
        """Return a covariance of windows, with less trust in its many terms across lags.

        Relations within one row, which may be exact, stay as they are.

        Args:
            covariance: as from `moments`.

        Returns:
            A copy in which the terms across lags are shrunk, the more the shorter the history.
        """
        lag = np.arange(len(covariance)) // len(self.tags)
        trust = 1 - min(_MOST_LAG_SHRINKAGE, _LAG_SHRINKAGE * len(covariance) / self.total_rows)
        return covariance * np.where(lag[:, None] == lag, 1.0, trust)

    def folds(self) -> Iterator[tuple[History, History]]:
        """Cut the history for cross-validation, as a `plan` may do to choose a setting.

        Yields:
            For each held-out block, the history without it, and the block alone.
        """
        for block in (each for each in self._kept if each < len(self.blocks)):
            yield self._only([each for each in self._kept if each != block]), self._only([block])

    def _only(self, blocks: list[int]) -> History:
        part = copy.copy(self)
        part._kept = blocks
        vars(part).pop("values", None)
        return part

    def _rows(self, block: int, lags: int) -> Ints:
        rows = self._parts[block]
        return rows[self._rows_behind[rows] >= lags] if lags else rows

    def _gather(self, rows: Ints, lags: int) -> Floats:
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():
            run = self.rows[rows[0] - lags : rows[-1] + 1]
            parts = [run[lags - lag :][: len(rows)] for lag in range(lags + 1)]
            return run if self.rows.tags and not lags else np.hstack(parts)
        gathered = self.rows[rows[:, None] - np.arange(lags + 1)]
        return gathered.reshape(len(rows), (lags + 1) * len(self.tags))

    def _block_sums(self, block: int, lags: int) -> tuple[Floats, Floats]:
        if (block, lags) not in self._sums:
            size, rows = (lags + 1) * len(self.tags), self._rows(block, lags)
            distribution = self._filling_distribution(lags) if self._gappy else None
            at_a_time = max(_LEAST_ROWS_PER_PRODUCT, _CELLS_PER_PRODUCT // size)

            def add_up(piece: slice) -> tuple[Floats, Floats]:
                total, products = np.zeros(size), np.zeros((size, size))
                for part in slices(piece.stop - piece.start, at_a_time):
                    windows = self._gather(rows[piece][part], lags)
                    if distribution:
                        missing = np.isnan(windows)
                        windows = distribution.fill(windows, missing)
                        products += distribution.unseen_products(missing)
                    total += np.ones(len(windows)) @ windows
                    products += windows.T @ windows
                self.rows.release()
                return total, products

            pieces = slices(
                len(rows), max(piece_rows(size) // 2, len(rows) * size**2 // _SUM_CELLS)
            )
            sums = [(np.zeros(size), np.zeros((size, size))), *in_parallel(add_up, pieces)]
            totals, products = zip(*sums, strict=True)
            self._sums[block, lags] = reduce(np.add, totals), reduce(np.add, products)
        return self._sums[block, lags]

    def _filling_distribution(self, lags: int) -> Gaussian:
        """Return the distribution that fills the history's gaps."""
        if lags not in self._distributions:
            rows = np.concatenate([self._rows(block, lags) for block in range(len(self._parts))])
            size = (lags + 1) * len(self.tags)
            stride = max(1, len(rows) // max(_EM_ROWS, _EM_ROWS_PER_COLUMN * size))
            self._distributions[lags] = fit_despite_gaps(self._gather(rows[::stride], lags))
        return self._distributions[lags]


def most_lags(history: History) -> int:
    """Return the most lags that leave half of the rows as windows, of a size that fits memory."""
    widest = min(MOST_LAGS, MOST_COLUMNS // len(history.tags) - 1)
    least = max(len(history) / 2, _LEAST_WINDOWS)
    return bisect_left(range(1, widest + 1), True, key=lambda lags: history.count(lags) < least)


def require_lags(history: History, lags: int) -> None:
    """Refuse more lags than the history allows."""
    if lags and lags > (most := most_lags(history)):
        raise PlantwatchError(
            f"{lags} lags are too many for this history. Lags must leave half of its rows with a "
            f"full past within their stretch, and at most {MOST_COLUMNS:,} columns. "
            f"Use at most {setting('lags', most)}."
        )
