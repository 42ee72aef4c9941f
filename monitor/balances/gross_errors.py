"""Gross errors: which meters to distrust, by how much they are off, and the values without them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from ..common.arrays import Bools, Floats, Ints
from .fits import Fit
from .solver import Solver

METHODS = ("eliminate", "compensate", "none")
# With products in the balances, the measurement test is only approximate, so up to this many of the
# likeliest meters are each left out in turn. Each costs a solve.
_MOST_TRIED = 6
# Where the global test passes, a meter must fail its own at this share of alpha. That finds one
# fault among many sound checks, and adds at most a tenth to the false alarms.
_LONE_TEST_SHARE = 0.1
# A reading that is 0 or does not move, and is off by so many standard deviations, is a dead meter.
# That is far beyond chance, so a line that is really shut is not taken for one.
_DEAD_SDS = 8
# A dead meter is blamed unless another lowers χ² by this much more: 3 standard deviations, squared.
_DEAD_FAVOUR = 9
_STILL_FAVOUR = 1e-3  # in χ²: for any other still reading, only enough to break a tie
# Another meter joins the blamed one's group only if its own test is at least this share as large.
# Meters that truly cannot be told apart have equal tests; the rest allows for linearisation.
_TWIN_SHARE = 0.8


class Found(NamedTuple):
    """A gross error, with its variables as positions in the network. See `GrossError`."""

    variables: tuple[int, ...]
    biases: tuple[float, ...]
    test: float
    frozen: bool = False
    faulty: int = 1


def global_limit(degrees: Ints, alpha: float) -> Floats:
    """Return the global test's limit; NaN where nothing is redundant."""
    limits = np.append(np.nan, chdtri(np.arange(1, degrees.max(initial=0) + 1), alpha))
    return limits[degrees]


def meter_limit(meters: Ints | int, alpha: float) -> Floats:
    """Return the measurement test's limit, by Šidák's rule for so many tests at once."""
    return -ndtri(-np.expm1(np.log1p(-alpha) / np.maximum(meters, 1)) / 2)


class GrossErrorSearch:
    """Serial elimination or compensation, on all rows at once.

    `still` marks, as rows × variables, the readings that are 0 or do not move. They are blamed
    first. After `run`, `readings` and `sds` hold what the final values were computed from.
    """

    def __init__(
        self, solver: Solver, readings: Floats, sds: Floats, still: Bools, alpha: float
    ) -> None:
        network = solver.network
        self._solver, self._read, self.sds, self._alpha = solver, readings, sds, alpha
        self._still, self.readings = still, readings.copy()
        sources = map(network.source, network.variables)
        self._fallible = np.array([bool(meter and not meter.exact) for meter in sources])
        self.found: dict[int, list[Found]] = {}

    def run(self, first: Fit, frozen: Bools, compensate: bool) -> Fit:
        """Return the fit without the gross errors, which are then in `found`, by row."""
        every = np.arange(len(self._read))
        fit = first.take(every)
        for row, variable in np.argwhere(frozen).tolist():
            self.found.setdefault(row, []).append(Found((variable,), (np.nan,), np.inf, True))
        self.readings[frozen] = np.nan
        if len(rows := every[frozen.any(axis=1)]):
            fit.put(rows, self._solve(rows, self.readings[rows]))
        shifted, rows = self.readings.copy(), every
        tested = fit.take(every) if compensate else fit
        while len(rows := rows[self._has_gross_error(tested.take(rows), rows)]):
            current = shifted if compensate else self.readings
            rows, chosen, without = self._blame_one(rows, current[rows], tested.take(rows))
            self.readings[rows, chosen] = np.nan
            if compensate:
                shifted[rows, chosen] = without.values[np.arange(len(rows)), chosen]
                tested.put(rows, self._solve(rows, shifted[rows]))
                tested.degrees[rows] -= np.fromiter(map(self._blamed_count, rows), dtype=np.int64)
            else:
                fit.put(rows, without)
        if not compensate:
            self._reinstate(fit)
        rows = np.array(sorted(self.found), dtype=np.int64)
        if compensate and len(rows):
            fit.put(rows, self._solve(rows, self.readings[rows]))
        self._join_equivalents(fit)
        if compensate and len(rows):
            fit.values[rows], fit.points[rows] = tested.values[rows], tested.points[rows]
            self.readings[rows] = shifted[rows]
        return self._share_biases(fit)

    def _solve(self, rows: Ints, readings: Floats) -> Fit:
        return self._solver.solve(readings, self.sds[rows] if len(self.sds) > 1 else self.sds)

    def _blamed_count(self, row: int) -> int:
        return sum(not found.frozen for found in self.found[row])

    def _test_sizes(self, fit: Fit, rows: Ints) -> tuple[Floats, Ints]:
        """Return the size of each candidate's test, and the number of candidates."""
        candidates = np.isfinite(fit.bias_sds) & self._fallible & ~np.isnan(self.readings[rows])
        return np.where(candidates, np.nan_to_num(np.abs(fit.tests)), 0), candidates.sum(axis=1)

    def _has_gross_error(self, fit: Fit, rows: Ints) -> Bools:
        sizes, meters = self._test_sizes(fit, rows)
        rejected = fit.chi2 > global_limit(fit.degrees.clip(0), self._alpha)
        limits = [meter_limit(meters, share * self._alpha) for share in (1, _LONE_TEST_SHARE)]
        return (fit.degrees > 0) & (sizes.max(axis=1) > np.where(rejected, *limits))

    def _blame_one(self, rows: Ints, readings: Floats, fit: Fit) -> tuple[Ints, Ints, Fit]:
        """Record each row's likeliest gross error.

        Return the rows that have one, the meter in each, and the fit without that meter.
        """
        sizes, meters = self._test_sizes(fit, rows)
        limit, lines = meter_limit(meters, self._alpha), np.arange(len(rows))
        tried = min(_MOST_TRIED, sizes.shape[1]) if self._solver.nonlinear else 1
        dead = self._still[rows] & (sizes > _DEAD_SDS)
        favour = np.where(dead, _DEAD_FAVOUR, _STILL_FAVOUR * self._still[rows])
        order = np.argsort(-(sizes**2 + favour * (sizes > limit[:, None])), axis=1)[:, :tried]
        best, chosen = Fit.blank(*readings.shape), np.full(len(rows), -1)
        least, trials = np.full(len(rows), np.inf), np.full(readings.shape, np.nan)
        for candidate in order.T:
            part = lines[sizes[lines, candidate] > limit]
            fewer, own = readings[part], (np.arange(len(part)), candidate[part])
            fewer[own] = np.nan
            trial = self._solve(rows[part], fewer)
            trials[part, candidate[part]] = readings[part][own] - trial.values[own]
            cost = np.where(trial.converged, trial.chi2, 1e6 + 2 * np.nan_to_num(trial.chi2))
            cost -= favour[part, candidate[part]]
            better = cost < least[part] - 1e-6
            best.put(part[better], trial.take(better))
            least[part[better]], chosen[part[better]] = cost[better], candidate[part[better]]
        for line in lines[chosen >= 0]:
            pick, row = chosen[line], int(rows[line])
            # A twin is a meter that, with the pick left out, is checked too weakly to show an
            # error of this size. The fault could then as well be in the twin.
            with np.errstate(invalid="ignore"):
                apart = sizes[line, pick] * fit.bias_sds[line] / best.bias_sds[line]
            twins = np.flatnonzero((apart < 1) & (sizes[line] > _TWIN_SHARE * sizes[line, pick]))
            group = [pick, *twins[twins != pick]]
            if dead[line, pick]:
                group = [each for each in group if self._still[row, each]]
            biases = np.where(np.isnan(trials[line]), fit.biases[line], trials[line])[group]
            found = Found(tuple(map(int, group)), tuple(biases.tolist()), float(sizes[line, pick]))
            self.found.setdefault(row, []).append(found)
        return rows[chosen >= 0], chosen[chosen >= 0], best.take(chosen >= 0)

    def _reinstate(self, fit: Fit) -> None:
        """Take back a meter that was blamed only for what two others did together."""
        for turn in range(max(map(len, self.found.values()), default=0) - 2, -1, -1):
            several = [row for row, found in self.found.items() if len(found) > max(2, turn + 1)]
            rows = np.array([row for row in several if not self.found[row][turn].frozen], int)
            own = np.array([self.found[row][turn].variables[0] for row in rows], dtype=int)
            self.readings[rows, own] = self._read[rows, own]
            trial = self._solve(rows, self.readings[rows])
            cleared = ~self._has_gross_error(trial, rows) & trial.converged
            self.readings[rows[~cleared], own[~cleared]] = np.nan
            fit.put(rows[cleared], trial.take(cleared))
            for row in rows[cleared]:
                del self.found[row][turn]

    def _join_equivalents(self, fit: Fit) -> None:
        """Group blamed meters with any meter that their removal leaves unchecked.

        In a loop of three meters, faults in any two fit the readings equally well. So once two are
        blamed, the third is as much a suspect as they are.
        """
        picks = {
            row: [f for f in each if not (f.frozen or self._still[row, f.variables[0]])]
            for row, each in self.found.items()
        }
        rows = np.array([row for row, each in picks.items() if len(each) > 1], dtype=np.int64)
        lost = ~np.isfinite(fit.bias_sds[rows]) & self._fallible & ~np.isnan(self.readings[rows])
        for row, unchecked in zip(rows[lost.any(1)].tolist(), lost[lost.any(1)], strict=True):
            own = [found.variables[0] for found in picks[row]]
            restored = self.readings[[row] * len(own)]
            restored[np.arange(len(own)), own] = self._read[row, own]
            needs = np.isfinite(self._solve(np.full(len(own), row), restored).bias_sds) & unchecked
            needs &= needs.sum(axis=0) > 1
            joined = [found for found, each in zip(picks[row], needs, strict=True) if each.any()]
            if joined:
                names = [found.variables[0] for found in joined]
                names += [*(v for f in joined for v in f.variables), *np.flatnonzero(needs.any(0))]
                group = tuple(dict.fromkeys(map(int, names)))
                biases = [f.biases[0] for f in joined] + [np.nan] * (len(group) - len(joined))
                whole = Found(group, tuple(biases), joined[0].test, faulty=len(joined))
                self.found[row][self.found[row].index(joined[0])] = whole
                self.found[row] = [f for f in self.found[row] if not any(f is j for j in joined)]

    def _share_biases(self, fit: Fit) -> Fit:
        """Size each bias by the final values, and share that of a group among its members.

        Each member's variance grows by the square of the bias it would have. So the balances close,
        no member is favoured, and the sds cover every choice.
        """
        grouped = [r for r, each in self.found.items() if any(len(f.variables) > 1 for f in each)]
        if grouped:
            self.sds = np.broadcast_to(self.sds, self._read.shape).copy()
        for row, found in self.found.items():
            for place, (variables, biases, _, _, faulty) in enumerate(found):
                finals = (self._read[row] - fit.values[row])[list(variables[:faulty])]
                if np.isfinite(finals).all():
                    scale = finals[0] / biases[0] if len(variables) > 1 and biases[0] else 1
                    biases = (*finals.tolist(), *(float(scale * b) for b in biases[faulty:]))
                found[place] = found[place]._replace(biases=biases)
                if len(group := list(variables)) > 1:
                    self.readings[row, group] = self._read[row, group]
                    sizes = np.array(biases)
                    if faulty > 1:  # each may be off by as many of its sds as these together
                        own = self.sds[row, group]
                        sizes = own * np.sum(np.abs(sizes[:faulty]) / own[:faulty].clip(1e-300))
                    self.sds[row, group] = np.hypot(self.sds[row, group], sizes)
        if grouped:
            rows = np.array(grouped)
            fit.put(rows, self._solve(rows, self.readings[rows]))
        return fit
