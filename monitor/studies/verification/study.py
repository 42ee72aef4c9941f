"""`verify`: from an equation and a table to a verdict."""

from __future__ import annotations

import re

import numpy as np

from ...common.arrays import Bools, Floats
from ...common.errors import PlantwatchError
from ...common.messages import option
from ...common.runs import runs
from ...common.settings import refusal, require_positive
from ...common.wording import count, listing
from ...maths.autocorrelation import mean_uncertainty
from ...tables import conditions
from ...tables.inputs import Data, as_table
from ...tables.table import Table
from .coefficients import Range, factor_ranges
from .misfit import Misfit, MisfitTest
from .noise import NoiseLevels, noise_matrices
from .results import Coefficient, Verification
from .terms import Terms, lay_out

# The offset that is allowed by default. Good plant meters are calibrated to about this share of
# their reading, so with none allowed, enough rows would reject any real balance.
OFFSET = "1%"
_OFFSET_SHARE = 0.1  # of alpha; the coefficients get the rest, since their test needs it more
_LEAST_ROWS = 30  # with fewer, the scatter of the statistic cannot be measured
# An imbalance is far out from so many of its usual standard deviations, which noise never reaches.
# Up to so many rows on end are a spike, and are left out. More are a lapse of the equation.
_FAR_SDS = 8.0
_SPIKE_ROWS = 4
# Another tag is pointed out if it explains this share of the imbalance's variance.
_FOLLOWED_SHARE = 0.5


def verify(
    data: Data,
    equation: str,
    *,
    alpha: float = 0.01,
    noise_sd: NoiseLevels = None,
    offset: float | str = OFFSET,
    mute: conditions.Conditions = (),
) -> Verification:
    """Test whether a known equation holds in some data, and find the coefficient that is off.

    Args:
        data: a table, a data frame or an array of rows × tags, in time order.
        equation: such as ``q1 + q2 = 0.63*q3``. It may hold products, and ``y[-1]`` for a row back.
        alpha: the chance that a true equation is rejected. Without `noise_sd`, it is at most that.
        noise_sd: the noise's standard deviation: one for all tags, a mapping of tags, or a steady
            period ``START..END`` to measure it in. Without it, any levels are allowed for.
        offset: the constant imbalance that still counts as none: a number in the equation's unit,
            a share of the terms such as ``1%``, or ``any``.
        mute: conditions under which the machine is stopped. Those rows are left out.

    Returns:
        The verdict, and what each coefficient would have to be.

    Examples:
        >>> random = np.random.default_rng(0)
        >>> flows = random.uniform(-1, 1, (2000, 2)) @ [[1.2, 0, 1], [0, 1, 1]]
        >>> found = verify(flows + random.normal(0, 0.05, flows.shape), "x1 + x2 = x3")
        >>> found.verdict, found.suspects[0].term, round(found.suspects[0].gain, 1)
        ('fails', 'x1', 0.2)

    References:
        Huang 2001, for the test. Cox and Shi 2019, for its degrees of freedom with unknown noise.
    """
    require_positive("alpha", alpha, 0.5)
    table = as_table(data)
    complete = lay_out(equation, table)
    running = complete.take(~conditions.holds(mute, table)[complete.rows])
    _require_rows(running, table)
    spikes, lapses = _far_rows(running)
    terms = running.take(~spikes & ~lapses)
    imbalance, values = terms.imbalance, terms.values
    allowed = _allowed_offset(offset, values.mean(axis=0) * terms.coefficients)
    offset_chance, offset_error = _offset_test(imbalance, allowed + _round_off(terms))

    moving = np.flatnonzero(np.ptp(values, axis=0) > 0)
    misfit, ranges, independent = Misfit(0.0, 0, 1.0), {}, float(len(values))
    noises, doubts = noise_matrices(noise_sd, terms, table)
    if len(moving) > 1:
        own = np.ix_(moving, moving)
        noises, doubts = ([matrix[own] for matrix in each] for each in (noises, doubts))
        test = MisfitTest(values[:, moving], terms.coefficients[moving], noises, doubts)
        misfit, independent = test.misfit(np.ones(len(moving))), test.independent
        found = factor_ranges(test, len(moving), alpha * (1 - _OFFSET_SHARE))
        ranges = dict(zip(moving.tolist(), found, strict=True))

    left_out = {
        "without every reading": len(table) - len(complete.rows),
        "with the machine stopped": len(complete.rows) - len(running.rows),
        "in spikes": int(spikes.sum()),
    }
    everywhere = np.full(len(table), np.nan)
    everywhere[running.rows] = running.imbalance
    offset_p_value = min(1.0, offset_chance / _OFFSET_SHARE)
    return Verification(
        equation=equation,
        alpha=alpha,
        noise_given=noise_sd is not None,
        chi2=misfit.chi2,
        degrees=misfit.degrees,
        coefficient_p_value=min(1.0, misfit.p_value / (1 - _OFFSET_SHARE)),
        coefficients=_coefficients(terms, misfit, ranges, offset_error, offset_p_value < alpha),
        offset=float(imbalance.mean()),
        allowed_offset=allowed,
        offset_p_value=offset_p_value,
        scatter=float(imbalance.std()),
        lapses=[(int(running.rows[a]), int(running.rows[b - 1])) for a, b in runs(lapses)],
        follows=_followed_tag(table, terms, imbalance),
        rows=len(terms.rows),
        independent=independent,
        rows_left_out={why: rows for why, rows in left_out.items() if rows},
        imbalance=everywhere,
        data=table,
    )


def _require_rows(terms: Terms, table: Table) -> None:
    if len(terms.rows) < _LEAST_ROWS:
        raise PlantwatchError(
            f"Only {len(terms.rows):,} of {count(len(table), 'row')} can be used: they need "
            f"readings of {listing(terms.tags)}. Give at least {_LEAST_ROWS}, and better hundreds. "
            "If the tags are logged at different times, align them with "
            f"{option('time_step', of='read_table')}."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.abs(terms.values * terms.coefficients).max() < 1e70:
            raise PlantwatchError(
                f"Readings of {listing(terms.tags)} are too large to compute with. If they are a "
                f"code for a missing value, name it with {option('missing', of='read_table')}."
            )


def _round_off(terms: Terms) -> float:
    return 1e-12 * float(np.quantile(np.abs(terms.values) @ np.abs(terms.coefficients), 0.9))


def _far_rows(terms: Terms) -> tuple[Bools, Bools]:
    """Return the rows whose imbalance is far out: those in spikes, and those in longer lapses."""
    apart = np.abs(terms.imbalance - np.median(terms.imbalance))
    spikes, lapses = np.zeros((2, len(apart)), dtype=bool)
    # Rows that agree exactly, as those of a stopped plant do, say nothing of the noise.
    if len(noisy := apart[apart > _round_off(terms)]) >= _LEAST_ROWS:
        usual_sd = np.quantile(noisy, 0.75) / 1.15  # the same quantile of normal noise
        for first, stop in runs(apart > _FAR_SDS * usual_sd):
            (spikes if stop - first <= _SPIKE_ROWS else lapses)[first:stop] = True
    return spikes, lapses


def _allowed_offset(offset: float | str, means: Floats) -> float:
    """Return the offset in the equation's unit. Independent biases add up in squares."""
    if offset == "any":
        return np.inf
    if not (match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*(%?)\s*", str(offset))):
        raise refusal("offset", offset, "Give a number of at least 0, a share such as 1%, or any.")
    size = float(match[1] + (match[2] or ""))
    return size / 100 * float(np.linalg.norm(means)) if match[3] else size


def _offset_test(imbalance: Floats, allowed: float) -> tuple[float, float]:
    """Return the chance of so large a mean if the true one is `allowed`, and its standard error."""
    from scipy.special import stdtr

    variance, frequencies, _ = mean_uncertainty(imbalance[:, None])
    error, beyond = float(np.sqrt(variance[0, 0])), abs(imbalance.mean()) - allowed
    if beyond <= 0 or not error:
        return float(beyond <= 0), error
    return float(2 * stdtr(frequencies, -beyond / error)), error


def _coefficients(
    terms: Terms, misfit: Misfit, ranges: dict[int, Range], error: float, offset_fails: bool
) -> list[Coefficient]:
    """Return the coefficients, the likeliest to be off first.

    A wrong gain on a term that is far from 0 gives an offset as well. If the factor that would
    remove the offset is one that the moves accept, that is a second witness, and a sharper one.
    """
    means, offset = terms.values.mean(axis=0) * terms.coefficients, terms.imbalance.mean()
    ranked = []
    for term, name in enumerate(terms.names):
        found = ranges.get(term, Range(1.0, 0.0, np.inf, misfit.chi2, -np.inf, 1.0))
        # A mean that is mostly chance would fit any offset.
        closing = 1 - offset / means[term] if abs(means[term]) > 100 * error else np.nan
        closes = bool(offset_fails and closing > 0 and found.low <= closing <= found.high)
        given, best = abs(float(terms.coefficients[term])), float(closing if closes else found.best)
        low, high, removed = given * found.low, given * found.high, misfit.chi2 - found.chi2
        coefficient = Coefficient(name, given, given * best, low, high, max(0.0, removed), closes)
        ranked.append((not closes, -found.evidence, term, coefficient))
    return [each[-1] for each in sorted(ranked)]


def _followed_tag(table: Table, terms: Terms, imbalance: Floats) -> tuple[str, float] | None:
    """Return the tag outside the equation that its imbalance follows most, and the slope."""
    best, found = _FOLLOWED_SHARE, None
    for tag in table.tags if imbalance.std() > _round_off(terms) else ():
        readings = table[tag][terms.rows]
        present = np.abs(readings) < 1e100
        if tag in terms.tags or present.mean() < 0.5 or not np.ptp(readings[present]):
            continue
        (own, both), (_, other) = np.cov(readings[present], imbalance[present])
        if both**2 > best * own * other:
            best, found = both**2 / (own * other), (tag, float(both / own))
    return found
