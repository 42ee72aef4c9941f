"""The relations among the tags, and the signals that excite them.

With C the readings' covariance and R the noise's, the relations a solve C a = λ R a with the least
λ. The other solutions give the signals, whose noise is uncorrelated with the equations' errors.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...common.arrays import Floats
from ...common.errors import PlantwatchError
from ...common.messages import setting
from ...common.settings import require_least
from ...common.wording import count, listing, quantity
from ...contract.history import History
from ...contract.tags import Tags
from ...maths.equations import parse_equation
from ...maths.gaussian import whitening

_LEAST_STEADY_ROWS = 20  # a variance from 20 rows is already uncertain by a third
# Rows in each window that is rated for calm. Longer ones seldom fit between the plant's moves.
_CALM_ROWS = 50
# If the measured noise is over this share of every tag's variance, it holds signal too.
_MOST_NOISE_SHARE = 0.4
# A term is printed if its coefficient is at least this share of the solved tag's, both in standard
# deviations. Smaller terms are mostly estimation error, and clutter the equation.
_LEAST_SHOWN = 0.02
# The weight of earlier rows when choosing the tag to solve for. It is small, so that an equation
# gives the present from the past wherever it can.
_LAGGED_PIVOT_WEIGHT = 0.05
# The rows that are searched for calm, and the length of their stretches. They bound the time.
_SAMPLED_ROWS = 50_000
_SAMPLED_STRETCH = 1000


def noise_covariance(given: Any, tags: Tags, history: History) -> Floats:
    """Return R for one scaled row, from the setting `noise_sd`."""
    if given is None:
        return np.eye(len(tags.used))
    if isinstance(given, str):
        noise = (
            _noise_where_calmest(history) if given == "auto" else _noise_in_period(history, given)
        )
        if np.diag(noise).min() > _MOST_NOISE_SHARE:
            raise PlantwatchError(
                f"With {setting('noise_sd', given)}, every tag is mostly noise: the plant is not "
                "steady there. Name a period in which it is, or give the levels."
            )
        return noise
    if isinstance(given, Mapping):
        given = {tag: sd for tag, sd in given.items() if tag not in tags.left_out}
        levels = dict(
            zip(tags.positions(list(given), setting("noise_sd")), given.values(), strict=True)
        )
        if lacking := [tag for n, tag in enumerate(tags.modelled) if n not in levels]:
            raise PlantwatchError(
                f"{setting('noise_sd')} lacks {listing(lacking)}. Give 0 for no noise."
            )
        sds = np.array([levels[tag] for tag in range(len(levels))], dtype=float)
    else:
        sds = np.array(given, dtype=float)
        sds = sds[tags.used] if sds.shape == (len(tags.names),) else sds
    if sds.shape not in ((), tags.scale.shape):
        raise PlantwatchError(
            f"{setting('noise_sd')} has {count(sds.size, 'value')} for "
            f"{count(len(tags.names), 'tag')} ({listing(tags.names)}). Give one for all, or "
            "one for each, in that order."
        )
    if not sds.any():
        raise PlantwatchError(
            f"{setting('noise_sd')} is 0 for every tag. At least one must have noise."
        )
    return np.diag((sds / tags.scale) ** 2)


def check_noise(given: Any) -> None:
    if given is not None and not isinstance(given, str):
        listed = given.values() if isinstance(given, Mapping) else given
        listed = listed if np.iterable(listed) else [listed]
        for value in listed:
            require_least("noise_sd", value, 0)


def _noise_in_period(history: History, period: str) -> Floats:
    rows = history.during(period)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < _LEAST_STEADY_ROWS:
        raise PlantwatchError(
            f"The steady period {period} has {count(len(rows), 'complete row')}. "
            f"Give one with at least {_LEAST_STEADY_ROWS}, or the levels themselves."
        )
    trend = np.vander(np.linspace(-1, 1, len(rows)), 2)
    rows = rows - trend @ np.linalg.lstsq(trend, rows)[0]
    # The correlations are many, so shrink them towards 0 where the rows are few.
    covariance = rows.T @ rows / (len(rows) - 2)
    shrinkage = min(1, 5 * rows.shape[1] / len(rows))
    return (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))


def _noise_where_calmest(history: History) -> Floats:
    """Return each tag's variance from row to row in its calmest tenth, where it is steady."""
    runs = [rows for rows in history.stretches(_SAMPLED_ROWS, _SAMPLED_STRETCH) if len(rows) > 2]
    steps = np.vstack([np.empty((0, len(history.tags))), *(np.diff(rows, axis=0) for rows in runs)])
    variances = []
    for column in steps.T:
        column = column[~np.isnan(column)]
        if len(column) < 2 * _CALM_ROWS:
            raise PlantwatchError(
                f"The history is too short to show its noise. Give {setting('noise_sd')}."
            )
        parts = column[: len(column) // _CALM_ROWS * _CALM_ROWS].reshape(-1, _CALM_ROWS) ** 2 / 2
        # Chosen by one half and measured on the other, or the calmest would just be the luckiest.
        chosen, measured = parts[:, : _CALM_ROWS // 2].mean(1), parts[:, _CALM_ROWS // 2 :].mean(1)
        variances.append(np.mean(measured[chosen <= 2 * np.quantile(chosen, 0.1)]))
    return np.diag(np.maximum(variances, 1e-12))


def known_relations(equations: Sequence[str], tags: Tags, lags: int) -> tuple[Floats, int]:
    """Return cells × equations in scaled units, and the lags of a window that holds them."""
    parsed = [parse_equation(text, tags.names) for text in equations]
    lags = max(lags, *(each.lag for terms in parsed for term in terms for each in term), 0)
    relations = np.zeros(((lags + 1) * len(tags.used), len(parsed)))
    for column, (text, terms) in enumerate(zip(equations, parsed, strict=True)):
        terms.pop((), None)
        if len(terms) < 2 or any(len(term) > 1 for term in terms):
            raise PlantwatchError(
                f'"{text}" must be linear and relate two tags or more. Export a product of tags '
                "as a column of its own."
            )
        for ((name, lag),), factor in terms.items():
            (tag,) = tags.positions([name], f'"{text}"')
            relations[lag * len(tags.used) + tag, column] = factor * tags.scale[tag]
    relations /= np.linalg.norm(relations, axis=0)
    if np.linalg.matrix_rank(relations, 1e-9) < len(parsed) or len(parsed) >= len(relations):
        raise PlantwatchError(
            "Some of the equations follow from the others, or they leave no tag free. Give fewer."
        )
    return relations, lags


def axes_within(basis: Floats, covariance: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return each axis's share of noise, 1/λ, and the axes of unit variance, tightest first."""
    basis = basis @ whitening(basis.T @ covariance @ basis, 0)
    shares, turn = np.linalg.eigh(basis.T @ noise @ basis)
    axes = basis @ turn[:, ::-1]
    return shares[::-1], axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(shares))])


def errors_and_signals(
    covariance: Floats, noise: Floats, relations: Floats | int
) -> tuple[Floats, Floats]:
    """Return the axes of the equations' errors, and those of the signals, the strongest first."""
    if isinstance(relations, int):
        axes = axes_within(np.eye(len(noise)), covariance, noise)[1]
        return axes[:, :relations], axes[:, relations:][:, ::-1]
    pulls = (noise + 1e-9 * np.trace(noise) * np.eye(len(noise))) @ relations
    others = np.linalg.svd(pulls)[0][:, relations.shape[1] :]
    signals = axes_within(others, covariance, noise)[1]
    return axes_within(relations, covariance, noise)[1], signals[:, ::-1]


def cell_name(tags: Tags, cell: int) -> str:
    lag, tag = divmod(cell, len(tags.used))
    return tags.modelled[tag] + (f"[-{lag}]" if lag else "")


def written(relations: Floats, mean: Floats, tags: Tags) -> list[str]:
    """Return the relations in the tags' units, each solved for one tag that the others lack."""
    relations, solved = relations.copy(), []
    newest = np.where(np.arange(len(relations)) < len(tags.used), 1, _LAGGED_PIVOT_WEIGHT)
    for column in range(relations.shape[1]):
        pivot = int((np.abs(relations[:, column]) * newest).argmax())
        own = relations[:, column] / relations[pivot, column]
        relations -= np.outer(own, relations[pivot])
        relations[:, column] = own
        solved.append(pivot)
    scale, centre = (np.resize(each, len(relations)) for each in (tags.scale, tags.centre))
    lines = []
    for pivot, relation in zip(solved, relations.T, strict=True):
        factors = -relation * scale[pivot] / scale * (np.abs(relation) > _LEAST_SHOWN)
        terms = [
            f"{quantity(factors[cell])}*{cell_name(tags, cell)}"
            for cell in np.flatnonzero(factors).tolist()
            if cell != pivot
        ]
        terms.append(quantity(-factors @ (centre + mean * scale)))
        right = " + ".join(terms).replace("+ -", "- ").replace(",", "")
        lines.append(f"{cell_name(tags, pivot)} = {right}")
    return lines
