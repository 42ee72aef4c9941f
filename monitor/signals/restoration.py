"""Total-variation restoration: the signal as plateaus, and the choice of how many."""

from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.runs import runs
from ..common.settings import require_choice, require_least, require_positive
from .arrays import LONGEST_BRIDGED, as_signal
from .noise import given, noise_level
from .tvpath import EVEN, Path, as_times, weights_of

RULES = ("auto", "aut", "sure", "cv", "knee", "semi")
_LEAST_ROWS = 5
_FOLDS = 10
_FARTHEST = 1e4  # times the noise


def restore(
    values: Any,
    penalty: float | str = "auto",
    *,
    times: Any = None,
    noise: float | None = None,
    share: float = 0.02,
) -> Floats:
    """Return the u that minimises Σ τᵢ (zᵢ − uᵢ)² + λ Σ |uᵢ₊₁ − uᵢ|, exactly.

    Args:
        penalty: λ, in the signal's unit, or a rule of `choose_penalty`.
        times: each row's, if the sampling is uneven. τ is then the time since the reading before,
            in usual intervals; otherwise it is 1.
        noise, share: as for `choose_penalty`.

    >>> restore([0, 0, 4, 4], 2).tolist()
    [0.5, 0.5, 3.5, 3.5]
    """
    from .tvcore import solve

    signal = as_signal(values, copy=False)
    stamps = None if times is None else as_times(times, len(signal))
    if isinstance(penalty, str):
        penalty = choose_penalty(signal, penalty, times=stamps, noise=noise, share=share)
    require_least("penalty", penalty, 0)
    weights, present = EVEN if stamps is None else weights_of(stamps), ~np.isnan(signal)
    if present.all():
        return solve(signal, weights, float(penalty))
    signal = signal.copy()
    for first, stop in runs(present, LONGEST_BRIDGED):
        rows = first + np.flatnonzero(present[first:stop])
        signal[rows] = solve(
            signal[rows], weights[rows] if len(weights) > 1 else EVEN, float(penalty)
        )
    return signal


def choose_penalty(
    values: Any,
    rule: str = "auto",
    *,
    times: Any = None,
    noise: float | None = None,
    share: float = 0.02,
) -> float:
    """Return a λ for `restore`.

    Args:
        rule: ``aut`` for the adaptive universal threshold; ``sure`` for the least of Stein's risk
            estimate; ``auto`` for the first, unless that estimate plainly favours another λ;
            ``cv`` for ten-fold cross-validation; ``knee`` and ``semi`` for Liu's automatic and
            semi-automatic rules, from the number of extrema.
        noise: the noise's standard deviation, if it is not to be measured.
        share: for ``semi``, the extrema to lose past the knee, as a share of the rows.
    """
    require_choice("penalty", rule, RULES)
    require_positive("share", share, 1)
    signal = as_signal(values)
    present = ~np.isnan(signal)
    stamps = None if times is None else as_times(times, len(signal))[present]
    signal = signal[present]
    sd = noise_level(signal) if given(noise) is None else noise
    if not sd or len(signal) < _LEAST_ROWS or not np.ptp(signal):
        return 0.0
    if np.ptp(signal) > _FARTHEST * sd:  # steps of any such size are alike to every rule
        signal = np.diff(signal, prepend=signal[0]).clip(-_FARTHEST * sd, _FARTHEST * sd).cumsum()
    weights = EVEN if stamps is None else weights_of(stamps)
    if rule == "cv":
        return _cross_validated(signal, np.arange(len(signal)) if stamps is None else stamps, sd)
    if rule in ("knee", "semi"):
        return _knee(Path(signal, stamps), share if rule == "semi" else None)
    universal = _universal(signal, weights, sd)
    if rule == "aut":
        return universal
    path = Path(signal, stamps)
    plateaus = np.arange(len(signal) - 1, 0, -1)
    risks = path.squares / sd**2 / weights.mean() + 2 * plateaus
    best, at = int(risks.argmin()), int(np.searchsorted(path.penalties[:-1], universal))
    # The difference of two such estimates scatters with the plateaus by which they differ.
    plain = risks[at] - risks[best] > 4 * np.sqrt(abs(plateaus[at] - plateaus[best]) + 4)
    return float(path.penalties[best]) if rule == "sure" or plain else universal


def _universal(signal: Floats, weights: Floats, sd: float) -> float:
    """Return σ √(m ln ln m), for the mean length m of the plateaus under that λ for all rows."""
    from .tvcore import solve

    def threshold(rows: float) -> float:
        return float(sd * weights.mean() * np.sqrt(rows * np.log(np.log(max(rows, 4)))))

    plateaus = 1 + np.count_nonzero(np.diff(solve(signal, weights, threshold(len(signal)))))
    return threshold(len(signal) / plateaus)


def _cross_validated(signal: Floats, times: Any, sd: float) -> float:
    from .tvcore import solve

    penalties = sd * np.geomspace(0.2, 4 * np.sqrt(len(signal)), 30)
    errors, usual = np.zeros(len(penalties)), weights_of(times)
    for fold in range(min(_FOLDS, len(signal) // 2)):
        held = np.arange(len(signal)) % _FOLDS == fold
        weights = usual[~held] if len(usual) > 1 else EVEN
        for place, penalty in enumerate(penalties):
            restored = solve(signal[~held], weights, penalty)
            guesses = np.interp(times[held], times[~held], restored)
            errors[place] += np.square(signal[held] - guesses).sum()
    return float(penalties[errors.argmin()])


def _knee(path: Path, share: float | None) -> float:
    """Return where the extrema stop falling fast with log λ, and then the end of that bend."""
    candidates = np.unique(path.penalties[path.penalties > 0])
    counts = path.extrema(candidates)
    falls = np.diff(counts, prepend=path.extrema(0.0)) != 0
    candidates, counts = candidates[falls], counts[falls]
    if len(candidates) < 5:
        return float(candidates[0]) if len(candidates) else 0.0
    ratio = float(
        np.clip((candidates[1:-2] / candidates[:-3])[len(counts) // 2 - 1 :].max(), 10**0.5, 10)
    )
    bends = path.extrema(ratio * candidates) - 2 * counts + path.extrema(candidates / ratio)
    knee = int(bends.argmax())
    if share is not None:
        least = counts[knee] - share * len(path.values) * np.log10(ratio)
        return float(candidates[counts >= least][-1])
    fourth = np.diff(bends[knee:], 2)
    return float(candidates[knee + (fourth.argmin() if len(fourth) else 0)])
