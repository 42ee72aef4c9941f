"""The noise that a user states, as matrices for the test."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...common.arrays import Floats
from ...common.errors import PlantwatchError
from ...common.settings import require_least
from ...common.wording import count, listing
from ...maths.autocorrelation import independent_rows
from ...tables.period import in_period, parse_period
from ...tables.table import Table
from .terms import Terms

NoiseLevels = float | str | Mapping[str, float] | None

_LEAST_STEADY_ROWS = 20  # a variance from 20 rows is already uncertain by a third


def noise_matrices(
    noise_sd: NoiseLevels, terms: Terms, table: Table
) -> tuple[list[Floats], list[Floats]]:
    """Return the `noises` and the `doubts` of `MisfitTest`."""
    if noise_sd is None:
        return terms.possible_noises(), []
    shapes = np.array([terms.noise_of_tag(tag) for tag in terms.tags])
    if isinstance(noise_sd, str):
        variances, rows = _measured(table.select(terms.tags), noise_sd)
        doubts = list(shapes * (variances * np.sqrt(2 / rows))[:, None, None])
    else:
        variances, doubts = np.square(_stated(noise_sd, terms.tags, table)), []
    if not variances.any():
        raise PlantwatchError(
            f"The noise is 0 in {listing(terms.tags)}. At least one tag must have some."
        )
    return [np.tensordot(variances, shapes, 1)], doubts


def _stated(noise_sd: float | Mapping[str, float], tags: list[str], table: Table) -> list[float]:
    levels = noise_sd if isinstance(noise_sd, Mapping) else dict.fromkeys(tags, noise_sd)
    table.positions(list(levels))
    if lacking := [tag for tag in tags if tag not in levels]:
        raise PlantwatchError(f"The noise of {listing(lacking)} is not given. Give 0 for none.")
    for tag in tags:
        require_least("noise_sd", levels[tag], 0)
    return [levels[tag] for tag in tags]


def _measured(table: Table, period: str) -> tuple[Floats, Floats]:
    """Return each tag's variance about a straight line in the period, and its independent rows."""
    rows = table.values[in_period(table, *parse_period(period))]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < _LEAST_STEADY_ROWS:
        raise PlantwatchError(
            f"The steady period {period} has {count(len(rows), 'complete row')}. "
            f"Give one with at least {_LEAST_STEADY_ROWS}, or the noise levels themselves."
        )
    trend = np.vander(np.linspace(-1, 1, len(rows)), 2)
    rows = rows - rows[0]
    rows = rows - trend @ np.linalg.lstsq(trend, rows)[0]
    return np.square(rows).sum(axis=0) / (len(rows) - 2), independent_rows(rows**2)
