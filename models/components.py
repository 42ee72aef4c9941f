"""How many principal components to keep."""

from numbers import Real

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.settings import is_whole, refusal
from ..common.wording import count, listing
from ..contract.history import History

RULES = ("mean", "press", "vre")


def check_rule(rule: object) -> None:
    """Refuse a value of the setting `components` that is no count, share or known rule."""
    counted = is_whole(rule) and rule >= 1  # type: ignore[operator]
    share = isinstance(rule, Real) and not is_whole(rule) and 0 < float(rule) < 1
    if not (counted or share or rule in RULES):
        raise refusal(
            "components",
            rule,
            f"Give a count, a share of the variance such as 0.9, or one of {listing(RULES)}.",
        )


def principal_axes(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues, largest first, and the axes, each with its largest term positive."""
    variances, axes = np.linalg.eigh(covariance)
    variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1]
    return variances, axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])


def choose_components(rule: int | float | str, history: History, lags: int) -> int:
    """Return the number of components. A rule always leaves room for a residual."""
    covariance = history.moments(lags)[1]
    columns, rows = len(covariance), history.count(lags)
    most = min(columns, rows - 2)
    if is_whole(rule):
        if int(rule) > most:
            raise PlantwatchError(
                f"{rule} components are more than {count(rows, 'row')} of "
                f"{count(columns, 'column')} allow. Ask for at most {most}."
            )
        return int(rule)
    if rule == "press":
        chosen = 1 + int(press(history, lags).argmin())
    else:
        variances, axes = principal_axes(covariance)
        if rule == "mean":
            chosen = int((variances > variances.mean()).sum())
        elif rule == "vre":
            chosen = 1 + int(reconstruction_errors(axes, covariance).argmin())
        else:
            chosen = 1 + int((variances.cumsum() < float(rule) * variances.sum()).sum())
    return max(1, min(chosen, most, columns - 1))


def press(history: History, lags: int = 0) -> Floats:
    """Return PRESS for 1, 2, ... components: the error on held-out blocks of time.

    Each tag is predicted from the others. Were it to help predict itself, more components would
    always look better.
    """
    total = np.zeros(len(history.tags) * (lags + 1))
    for rest, block in history.folds():
        mean, covariance = rest.moments(lags)
        own_mean, own = block.moments(lags)
        rows = block.count(lags)
        products = (rows - 1) * own + rows * np.outer(own_mean - mean, own_mean - mean)
        if rows:
            total += reconstruction_errors(principal_axes(covariance)[1], products)
    return total


def reconstruction_errors(axes: Floats, covariance: Floats) -> Floats:
    """Return the unreconstructed variance for 1, 2, ... components, summed over the tags.

    With C the projection on the axes left out and Σ the covariance, tag j's is (CΣC)ⱼⱼ / Cⱼⱼ².
    It is capped at Σⱼⱼ: a tag that the others say nothing about is best predicted by its mean.
    """
    turned = axes.T @ covariance @ axes
    terms = axes * (axes @ (np.diag(np.diag(turned)) + 2 * np.tril(turned, -1)))
    error, leverage = (np.cumsum(each[:, ::-1], axis=1)[:, ::-1] for each in (terms, axes**2))
    variance = np.diag(covariance)[:, None]
    errors = np.where(leverage > 1e-9, error / np.maximum(leverage, 1e-9) ** 2, variance)
    return np.append(np.minimum(errors, variance).sum(axis=0)[1:], variance.sum())
