"""Control limits for one statistic. Everywhere, `alpha` is the share of normal rows above it."""

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import PlantwatchError

_TRUSTED_EXCEEDANCES = 10


def chi2_limit(degrees: float, alpha: float) -> float:
    """Return the χ² limit. For SWE, `degrees` is the number of components left out."""
    from scipy.special import chdtri

    return float(chdtri(degrees, alpha))


def t2_limit(components: int, rows: int, alpha: float, *, training: bool = False) -> float:
    """Return Hotelling's limit for q `components` learned from n `rows`.

    New rows follow q (n² − 1) / (n (n − q)) · F(q, n − q). The `training` rows themselves follow
    (n − 1)² / n · Beta(q / 2, (n − q − 1) / 2).
    """
    from scipy.special import betaincinv, fdtri

    spare = rows - components
    if spare < 1 + training:
        raise PlantwatchError(
            f"T² has no limit for {components} components from {rows} rows. "
            "Use fewer components or a longer history."
        )
    if training:
        return float(
            (rows - 1) ** 2 / rows * betaincinv(components / 2, (spare - 1) / 2, 1 - alpha)
        )
    return float(components * (rows**2 - 1) / (rows * spare) * fdtri(components, spare, 1 - alpha))


def box_limit(eigenvalues: ArrayLike, alpha: float) -> float:
    """Return Box's limit for SPE, g χ²(h) with g = θ₂ / θ₁ and h = θ₁² / θ₂.

    θᵢ is the sum of the i-th powers of the `eigenvalues` that were left out.
    """
    variances = np.asarray(eigenvalues, dtype=float)
    return scaled_chi2_limit(variances.sum(), 2 * (variances**2).sum(), alpha)


def jackson_mudholkar_limit(eigenvalues: ArrayLike, alpha: float) -> float:
    """Return Jackson and Mudholkar's limit for SPE, from the `eigenvalues` that were left out.

    It takes (SPE / θ₁)^h₀ as normal, with h₀ = 1 − 2 θ₁ θ₃ / (3 θ₂²). Very unequal eigenvalues
    make h₀ zero or negative, where that fails; Box's limit is then returned.
    """
    from scipy.special import ndtri

    variances = np.asarray(eigenvalues, dtype=float)
    first, second, third = ((variances**power).sum() for power in (1, 2, 3))
    power = 1 - 2 * first * third / (3 * second**2)
    spread = -ndtri(alpha) * power * np.sqrt(2 * second) / first
    base = 1 + spread + second * power * (power - 1) / first**2
    if power < 1e-3 or base <= 0:
        return box_limit(variances, alpha)
    return float(first * base ** (1 / power))


def scaled_chi2_limit(mean: float, variance: float, alpha: float) -> float:
    """Return the limit of the law g χ²(h) that has this mean and variance."""
    if mean <= 0 or variance <= 0:
        return float(mean)
    return float(variance / (2 * mean) * chi2_limit(2 * mean**2 / variance, alpha))


def sample_limit(sample: ArrayLike, alpha: float) -> float:
    """Return a limit from normal values of a statistic.

    A scaled χ² decides while few values lie beyond the limit, the sample's own quantile once
    many do.
    """
    values = np.asarray(sample, dtype=float)
    beyond = alpha * len(values)
    trust = beyond / (beyond + _TRUSTED_EXCEEDANCES)
    mean = values.mean()
    squares = np.square(deviations := values - mean)
    variance = squares.mean()
    # Averages and maxima never come near 0, and so are more skewed than g χ²(h), whose third
    # moment is 2 variance² / mean. Shifting the law matches theirs.
    third = np.vdot(squares, deviations) / len(values)
    shift = np.clip(mean - 2 * variance**2 / third, 0, values.min()) if third > 0 else 0.0
    fitted = shift + scaled_chi2_limit(mean - shift, variance, alpha)
    return float(trust * high_quantile(values, 1 - alpha) + (1 - trust) * fitted)


def high_quantile(values: np.ndarray, level: float) -> float:
    """Return ``np.quantile(values, level)``. Of many values, only the highest are put in order."""
    if values.size < 20_000 or level < 0.8:
        return float(np.quantile(values, level))
    top = values[values >= np.quantile(values[::53], 2 * level - 1.005)]
    place = level * (len(values) - 1) - (len(values) - len(top))
    if place < 0 or len(top) < 2:
        return float(np.quantile(values, level))
    return float(np.quantile(top, min(1, place / (len(top) - 1))))


def kde_limit(sample: ArrayLike, alpha: float) -> float:
    """Return the limit of a Gaussian kernel density estimate, with Silverman's bandwidth."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    values = np.asarray(sample, dtype=float)
    lower, upper = np.quantile(values, [0.25, 0.75])
    width = 0.9 * (min(values.std(), (upper - lower) / 1.349) or values.std()) * len(values) ** -0.2
    if width <= 1e-12 * abs(values.max()):
        return float(values.max())

    def excess(limit: float) -> float:
        return float(ndtr((values - limit) / width).mean() - alpha)

    ends = values.min() - 40 * width, values.max() + 40 * width
    return float(brentq(excess, *ends, xtol=1e-9 * width, maxiter=500))
