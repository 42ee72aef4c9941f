"""Control limits for one statistic. Everywhere, `alpha` is the share of normal rows above it."""

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import PlantwatchError
from .tuning import TUNING

# Jackson and Mudholkar's formula raises to the power 1 / h₀, which is unstable as h₀ nears 0.
_LEAST_POWER = 1e-3
# `high_quantile` first picks out the top values if there are at least so many in all, and the level
# is at least this. Otherwise the extra pass would save little.
_LEAST_VALUES_TO_PICK = 20_000
_LEAST_LEVEL_TO_PICK = 0.8
# It finds where the top begins from one value in so many: a prime, so as not to follow a cycle.
_PICKING_STRIDE = 53


def chi2_limit(degrees: float, alpha: float) -> float:
    """Return the limit of a statistic that follows χ².

    Args:
        degrees: its degrees of freedom. For SWE, the number of components left out.
        alpha: the share of normal rows above the limit.

    Returns:
        The 1 − alpha quantile.

    Examples:
        >>> round(chi2_limit(2, 0.05), 2)
        5.99
    """
    from scipy.special import chdtri

    return float(chdtri(degrees, alpha))


def t2_limit(components: int, rows: int, alpha: float, *, training: bool = False) -> float:
    """Return the limit of Hotelling's T².

    New rows follow q (n² − 1) / (n (n − q)) · F(q, n − q). The training rows themselves follow
    (n − 1)² / n · Beta(q / 2, (n − q − 1) / 2).

    Args:
        components: q, the number of components kept.
        rows: n, the number of rows that they were learned from.
        alpha: the share of normal rows above the limit.
        training: give the limit for those same rows, not for new ones.

    Returns:
        The 1 − alpha quantile.

    Raises:
        PlantwatchError: if the rows are too few for so many components.

    Examples:
        >>> round(t2_limit(3, 10, 0.05), 1), round(t2_limit(3, 10, 0.05, training=True), 1)
        (18.4, 5.7)

    References:
        Hotelling 1931.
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

    Args:
        eigenvalues: those of the components left out. θᵢ is the sum of their i-th powers.
        alpha: the share of normal rows above the limit.

    Returns:
        The approximate 1 − alpha quantile. It is exact if the eigenvalues are equal.

    Examples:
        >>> round(box_limit([1, 1], 0.05), 2)
        5.99

    References:
        Box 1954.
    """
    variances = np.asarray(eigenvalues, dtype=float)
    return scaled_chi2_limit(variances.sum(), 2 * (variances**2).sum(), alpha)


def jackson_mudholkar_limit(eigenvalues: ArrayLike, alpha: float) -> float:
    """Return Jackson and Mudholkar's limit for SPE.

    It takes (SPE / θ₁)^h₀ as normal, with h₀ = 1 − 2 θ₁ θ₃ / (3 θ₂²).

    Args:
        eigenvalues: those of the components left out. θᵢ is the sum of their i-th powers.
        alpha: the share of normal rows above the limit.

    Returns:
        The approximate 1 − alpha quantile. Very unequal eigenvalues make h₀ zero or negative,
        where the formula fails. `box_limit` is then returned.

    Examples:
        >>> round(jackson_mudholkar_limit([1, 1], 0.05), 2)
        5.94

    References:
        Jackson and Mudholkar 1979.
    """
    from scipy.special import ndtri

    variances = np.asarray(eigenvalues, dtype=float)
    first, second, third = ((variances**power).sum() for power in (1, 2, 3))
    power = 1 - 2 * first * third / (3 * second**2)
    spread = -ndtri(alpha) * power * np.sqrt(2 * second) / first
    base = 1 + spread + second * power * (power - 1) / first**2
    if power < _LEAST_POWER or base <= 0:
        return box_limit(variances, alpha)
    return float(first * base ** (1 / power))


def scaled_chi2_limit(mean: float, variance: float, alpha: float) -> float:
    """Return the limit of the distribution g χ²(h) that has a given mean and variance.

    Args:
        mean: the statistic's mean on normal rows.
        variance: its variance on them.
        alpha: the share of normal rows above the limit.

    Returns:
        The 1 − alpha quantile; or the mean, if that or the variance is not above 0.

    Examples:
        >>> round(scaled_chi2_limit(20, 400, 0.05), 1)
        59.9
    """
    if mean <= 0 or variance <= 0:
        return float(mean)
    return float(variance / (2 * mean) * chi2_limit(2 * mean**2 / variance, alpha))


def sample_limit(sample: ArrayLike, alpha: float) -> float:
    """Return a limit from normal values of a statistic.

    Args:
        sample: the statistic on normal rows, best on ones that the model has not seen.
        alpha: the share of normal rows above the limit.

    Returns:
        A weighted mean of the sample's own quantile and that of a shifted, scaled χ² fitted to it.
        The more values lie beyond the limit, the more weight the sample's own quantile gets.

    Examples:
        >>> round(sample_limit(np.random.default_rng(0).chisquare(2, 5000), 0.05))
        6
    """
    values = np.asarray(sample, dtype=float)
    beyond = alpha * len(values)
    trust = beyond / (beyond + TUNING.trusted_exceedances)
    mean = values.mean()
    squares = np.square(deviations := values - mean)
    variance = squares.mean()
    # Averages and maxima never come near 0, and so are more skewed than g χ²(h), whose third
    # moment is 2 variance² / mean. Shifting the distribution matches theirs.
    third = np.vdot(squares, deviations) / len(values)
    shift = np.clip(mean - 2 * variance**2 / third, 0, values.min()) if third > 0 else 0.0
    fitted = shift + scaled_chi2_limit(mean - shift, variance, alpha)
    return float(trust * high_quantile(values, 1 - alpha) + (1 - trust) * fitted)


def high_quantile(values: np.ndarray, level: float) -> float:
    """Return a quantile, faster than NumPy if it is a high one of many values.

    Args:
        values: a flat array without NaN.
        level: the share of the values below the quantile.

    Returns:
        ``np.quantile(values, level)``, up to round-off.

    Examples:
        >>> high_quantile(np.arange(101.0), 0.99)
        99.0
    """
    if values.size < _LEAST_VALUES_TO_PICK or level < _LEAST_LEVEL_TO_PICK:
        return float(np.quantile(values, level))
    # Keep a little over twice the tail. If that proves too few, all values are used after all.
    top = values[values >= np.quantile(values[::_PICKING_STRIDE], 2 * level - 1.005)]
    place = level * (len(values) - 1) - (len(values) - len(top))
    if place < 0 or len(top) < 2:
        return float(np.quantile(values, level))
    return float(np.quantile(top, min(1, place / (len(top) - 1))))


def kde_limit(sample: ArrayLike, alpha: float) -> float:
    """Return the limit of a Gaussian kernel density estimate, with Silverman's bandwidth.

    Args:
        sample: the statistic on normal rows, best on ones that the model has not seen.
        alpha: the share of normal rows above the limit.

    Returns:
        The estimate's 1 − alpha quantile; or the largest value, if the sample does not vary.

    Examples:
        >>> round(kde_limit(np.random.default_rng(0).chisquare(2, 5000), 0.05))
        6

    References:
        Silverman 1986.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    values = np.asarray(sample, dtype=float)
    lower, upper = np.quantile(values, [0.25, 0.75])
    width = 0.9 * (min(values.std(), (upper - lower) / 1.349) or values.std()) * len(values) ** -0.2
    if width <= 1e-12 * abs(values.max()):
        return float(values.max())

    def excess(limit: float) -> float:
        return float(ndtr((values - limit) / width).mean() - alpha)

    # A kernel's tail is 0 in floating point at 40 widths, so these ends bracket any alpha.
    ends = values.min() - 40 * width, values.max() + 40 * width
    return float(brentq(excess, *ends, xtol=1e-9 * width, maxiter=500))
