"""What balances say before any reading: which are independent, and what the meters can tell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.wording import listing
from .terms import Products, Terms

# Newton's method has closed a balance once it is off by this share of its terms: near round-off.
_CLOSED = 1e-12
# A balance follows from others if they leave it off by less than this share. That is far looser
# than `_CLOSED`, so that what Newton's method leaves over cannot make it look independent.
_NEGLIGIBLE = 1e-8
# With no singular value of the scaled Jacobian below this, all balances are plainly independent.
# Otherwise they are tried one by one, so too high a value only costs time.
_PLAINLY_INDEPENDENT = 1e-3
# Newton's method gets so many starts, and steps from each, before balances are said to contradict.
# With too few, a sound plant file would be refused.
_NEWTON_STARTS = 4
_NEWTON_STEPS = 80


class Classification(NamedTuple):
    """What a set of meters can tell.

    Attributes:
        redundant: meters that the others check, and that reconciliation improves.
        nonredundant: meters that nothing checks.
        observable: unmeasured variables that the balances give.
        unobservable: unmeasured variables that the balances do not give.
        redundancy: the number of independent checks, and the global test's degrees of freedom.
        groups: the sets of redundant meters whose faults would look the same.
    """

    redundant: tuple[str, ...]
    nonredundant: tuple[str, ...]
    observable: tuple[str, ...]
    unobservable: tuple[str, ...]
    redundancy: int
    groups: tuple[tuple[str, ...], ...]


def independent(
    balances: Sequence[Products], labels: Sequence[str], variables: int
) -> tuple[list[int], Floats]:
    """Return the balances from which the rest follow, and a random point that closes them all.

    A balance follows from the others if it holds at a random solution of them. That also finds
    those that are no sum of the others, such as a splitter's component balance. They must be left
    out, or Newton's method would stall.
    """
    nonlinear = Terms.of(balances).nonlinear
    kept = np.flatnonzero(~nonlinear).tolist()
    point = np.random.default_rng(0).uniform(1, 2, variables)
    kept, point = _independent_linear([balances[k] for k in kept], kept, labels, point)
    rest = np.flatnonzero(nonlinear).tolist()
    if not rest:
        return kept, point
    terms = Terms.of([balances[k] for k in kept + rest])
    found = _solution_near(terms, point)
    if found is not None and _least_singular(terms, found) > _PLAINLY_INDEPENDENT:
        return sorted(kept + rest), found
    for new in rest:
        if _closed(Terms.of([balances[new]]), point, _NEGLIGIBLE):
            continue
        found = _solution_near(Terms.of([balances[k] for k in [*kept, new]]), point)
        if found is None:
            for spare in list(kept):  # leave only those that it takes to contradict
                others = [k for k in kept if k != spare]
                if _solution_near(Terms.of([balances[k] for k in [*others, new]]), point) is None:
                    kept = others
            raise _contradiction([labels[k] for k in sorted([*kept, new])])
        kept, point = [*kept, new], found
    return sorted(kept), point


def _independent_linear(
    balances: Sequence[Products], numbers: list[int], labels: Sequence[str], start: Floats
) -> tuple[list[int], Floats]:
    """Do the work of `independent` for linear balances. Of dependent ones, the earliest stay."""
    terms = Terms.of(balances)
    slopes = terms.jacobian(start)
    scale = 1 / np.abs(slopes).max(axis=0, initial=0).clip(1e-100, None)
    scale[scale == 1e100] = 1
    rows, sizes = _unit_rows(slopes * scale)
    constants = terms.imbalance(np.zeros((1, len(start))))[0][0] / sizes
    basis, offsets, kept = np.zeros(rows.shape), np.zeros(len(rows)), list[int]()
    for place, row in enumerate(rows):
        known, offset, size = basis[: len(kept)], constants[place], abs(constants[place])
        for _ in range(2):
            shares = known @ row
            row, offset = row - shares @ known, offset - shares @ offsets[: len(kept)]
            size += np.abs(shares) @ np.abs(offsets[: len(kept)])
        if (length := np.linalg.norm(row)) > _NEGLIGIBLE:
            basis[len(kept)], offsets[len(kept)] = row / length, offset / length
            kept.append(place)
        elif abs(offset) > _NEGLIGIBLE * size + 1e-13 * np.abs(offsets).max():
            weights = np.abs(np.linalg.lstsq(rows[kept].T, rows[place])[0])
            involved = [*np.array(kept, dtype=int)[weights > _NEGLIGIBLE], place]
            raise _contradiction([labels[numbers[k]] for k in involved])
    point = start - (basis @ start + offsets) @ basis
    point[np.abs(point) < 1e-12 * np.abs(point).max(initial=1)] = 0
    return [numbers[k] for k in kept], point * scale


def _solution_near(terms: Terms, start: Floats) -> Floats | None:
    """Return a solution near `start`, by Newton's shortest steps, or None if they find none."""
    random = np.random.default_rng(1)
    for attempt in range(_NEWTON_STARTS):
        point = start + attempt * random.uniform(0, 1, len(start)) * np.maximum(abs(start), 1)
        for _ in range(_NEWTON_STEPS):
            scale = np.where(point == 0, 1, np.maximum(np.abs(point), 1e-3))
            rows, sizes = _unit_rows(terms.jacobian(point) * scale)
            step = np.linalg.lstsq(rows, terms.imbalance(point[None])[0][0] / sizes, 1e-13)[0]
            point = point - step * scale
            point[np.abs(point) < 1e-13 * scale] = 0
            if not np.abs(point).max() < 1e30:
                break
            if _closed(terms, point, _CLOSED):
                return point
    return None


def _closed(terms: Terms, point: Floats, tolerance: float) -> bool:
    imbalance, size = terms.imbalance(point[None])
    return bool((np.abs(imbalance) <= tolerance * size).all())


def _least_singular(terms: Terms, point: Floats) -> float:
    if terms.balances > len(point):
        return 0.0
    return float(np.linalg.svdvals(_unit_rows(terms.jacobian(point) * point)[0])[-1])


def _unit_rows(rows: Floats) -> tuple[Floats, Floats]:
    sizes = np.linalg.norm(rows, axis=1)
    sizes[sizes == 0] = 1
    return rows / sizes[:, None], sizes


def _contradiction(labels: Sequence[str]) -> PlantwatchError:
    if len(labels) == 1:
        return PlantwatchError(f"No values can satisfy {labels[0]}. Check its signs and numbers.")
    return PlantwatchError(
        f"These contradict each other: {listing(labels, 12)}. No values satisfy them all. "
        "Correct or remove one."
    )
