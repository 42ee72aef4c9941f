"""The primary residual, summed over a moving window at a constant cost per row.

Across the nominal relations, Huang's primary residual is s eᵀ: each signal times each equation's
error. It has a mean of 0 until a coefficient changes. Each window is centred, and scaled by its own
variances, so that neither an offset nor more noise passes for such a change.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.arrays import Bools, Floats
from ...maths.gaussian import Gaussian, gap_groups

_MOST_SCORE = 1e4  # standard deviations; a wilder reading would leave round-off in the running sums
# Added to a window's variances, which are about 1, so that a frozen tag causes no division by 0.
LEAST_VARIANCE = 1e-3
# A change from one row to the next, in standard deviations, that counts as a spike or a step. For
# independent normal rows it is 5.7 sd of the change, which chance all but never gives.
_JUMP_SD = 8.0
# An autocorrelation below this has died away. A much lower one is lost in sampling noise.
_LEAST_CORRELATION = 0.03


class Layout(NamedTuple):
    """The axes, cells × signals and cells × errors."""

    signals: Floats
    errors: Floats

    def terms(self, deviations: Floats, missing: Bools | None, distribution: Gaussian) -> Floats:
        """Return per row 1, s, e, s², e² and s eᵀ, with what missing readings would have added."""
        axes = np.hstack(self)
        scores = (deviations @ axes).clip(-_MOST_SCORE, _MOST_SCORE)
        first = self.signals.shape[1]
        squares, products = scores**2, scores[:, :first, None] * scores[:, None, first:]
        for members, columns in gap_groups(missing) if missing is not None else ():
            part = axes[columns]
            spread = distribution.spread(columns) @ part
            squares[members] += (part * spread).sum(axis=1)
            products[members] += part[..., :first].transpose(0, 2, 1) @ spread[..., first:]
        ones = np.ones((len(scores), 1))
        return np.hstack([ones, scores, squares, products.reshape(len(scores), -1)])

    def correlations(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the rows behind each line of summed `terms`, and the correlations of s with e."""
        first = self.signals.shape[1]
        axes, rows = first + self.errors.shape[1], sums[:, 0].round()
        means = sums / np.maximum(rows, 1)[:, None]
        centre = means[:, 1 : 1 + axes]
        sd = np.sqrt(np.maximum(means[:, 1 + axes : 1 + 2 * axes] - centre**2, 0) + LEAST_VARIANCE)
        products = means[:, 1 + 2 * axes :].reshape(len(sums), first, -1)
        products = products - centre[:, :first, None] * centre[:, None, first:]
        return rows, (products / (sd[:, :first, None] * sd[:, None, first:])).reshape(len(sums), -1)

    def centred(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the rows of one window as s eᵀ about its own means, and its sums of squares."""
        terms, first = terms[terms[:, 0] > 0], self.signals.shape[1]
        axes = first + self.errors.shape[1]
        scores = terms[:, 1 : 1 + axes]
        apart = scores - scores.sum(axis=0) / max(len(scores), 1)
        plain, centred = (each[:, :first, None] * each[:, None, first:] for each in (scores, apart))
        products = terms[:, 1 + 2 * axes :] + (centred - plain).reshape(-1, first * (axes - first))
        return products, (terms[:, 1 + axes : 1 + 2 * axes] - scores**2 + apart**2).sum(axis=0)

    def jumps(self, terms: Floats, state: dict[str, Floats]) -> tuple[Bools, Bools]:
        """Return the rows that jump from the one before, and those that confirm a jump as a step.

        A spike or a step would sway a whole window, and pass for a change of gain.
        """
        first = self.signals.shape[1]
        scores = terms[:, 1 : 1 + first + self.errors.shape[1]]
        joined = np.vstack([state.get("before", np.zeros((2, scores.shape[1]))), scores])
        state["before"] = joined[-2:].copy()
        far = np.abs(np.diff(joined, axis=0)) > _JUMP_SD
        stayed = np.abs(joined[2:] - joined[:-2]) > _JUMP_SD / 2
        return far[1:].max(axis=1), (far[:-1] & stayed)[:, first:].max(axis=1)


def moving_sums(terms: Floats, fresh: Bools, window: int, state: dict[str, Floats]) -> Floats:
    """Return each row's sum with the `window` − 1 rows before it, back to the last `fresh` one."""
    sums = []
    for first, stop in pairwise(sorted({0, *np.flatnonzero(fresh).tolist(), len(terms)})):
        if fresh[first]:
            state.pop("ring", None)
        sums.append(_advance_sums(terms[first:stop], window, state))
    return np.vstack(sums)


def _advance_sums(terms: Floats, window: int, state: dict[str, Floats]) -> Floats:
    if "ring" not in state:
        state["ring"] = np.zeros((window, terms.shape[1]))
        state["sum"], state["place"] = np.zeros(terms.shape[1]), np.zeros(1)
    ring, place, kept = state["ring"], int(state["place"][0]), min(window, len(terms))
    changes = terms.copy()
    changes[:kept] -= ring[(place + np.arange(kept)) % window]
    changes[kept:] -= terms[: len(terms) - kept]
    sums = state["sum"] + changes.cumsum(axis=0)
    ring[(place + np.arange(len(terms) - kept, len(terms))) % window] = terms[-kept:]
    place += len(terms)
    # Summed afresh once per turn, so that round-off cannot build up.
    state["sum"] = ring.sum(axis=0) if place >= window else sums[-1].copy()
    state["place"] = np.array([place % window], dtype=float)
    return sums


def lag_terms(stretches: list[Floats], most: int) -> int:
    """Return three times the lag at which the products' mean autocorrelation has died away."""
    total = sum(np.vdot(stretch, stretch) for stretch in stretches)
    lag = 1
    while 3 * lag < most:
        lagged = sum(np.vdot(stretch[lag:], stretch[:-lag]) for stretch in stretches)
        if not lagged > _LEAST_CORRELATION * total:
            break
        lag += 1 + lag // 4
    return min(3 * lag, most) if lag > 1 else 0


def long_run_covariance(stretches: list[Floats], terms: int, distinct: int) -> Floats:
    """Return the covariance of the normalised residual, with `terms` lag terms.

    The terms have Bartlett's falling weights, which keep the result positive. The fewer `distinct`
    rows there are, the more it is shrunk towards its diagonal.
    """
    size, rows = stretches[0].shape[1], sum(map(len, stretches))
    covariance = np.zeros((size, size))
    for stretch in stretches:
        total = np.pad(stretch, ((terms + 1, terms), (0, 0))).cumsum(axis=0)
        sums = total[terms + 1 :] - total[: -terms - 1]
        covariance += sums.T @ sums / ((terms + 1) * max(rows, 1))
    shrinkage = min(1, 3 * size * (terms + 1) / distinct)
    return (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))
