"""Splitting signals into bands that add up to them: details from fine to coarse, and the slow rest.

Nothing is decimated, so every row has a value in every band.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats, Ints
from ...signals.denoising import orthogonal


class Bands(NamedTuple):
    """Bands × rows × tags, and each row's depth: how many details have enough rows to rest on."""

    values: Floats
    depth: Ints


def lowpass(wavelet: object) -> Floats:
    """Return an orthogonal wavelet's smoothing filter, with a sum of 1 and the newest row first."""
    taps = np.array(orthogonal(wavelet).rec_lo)
    taps /= taps.sum()
    late = taps**2 @ np.linspace(-1, 1, len(taps)) > 1e-9
    return taps[::-1].copy() if late else taps


def reach(taps: int, level: int | Ints) -> int | Ints:
    """Return how many earlier rows the smoothing of this level rests on."""
    return (taps - 1) * (2**level - 1)


def smoothings(
    rows: Floats, taps: Floats, levels: int, state: dict[str, Floats], name: str
) -> Floats:
    """Return a₀ = x and aⱼ[t] = Σ hₖ aⱼ₋₁[t − 2ʲ⁻¹k]. `state` keeps the rows still needed."""
    smooth = np.empty((levels + 1, *rows.shape))
    smooth[0] = rows
    for level in range(levels):
        gap, key = 2**level, f"{name}{level}"
        kept = gap * (len(taps) - 1)
        past = state[key] if key in state else np.zeros((kept, rows.shape[1]))
        joined = np.concatenate([past, smooth[level]])
        state[key] = joined[-kept:].copy()
        np.multiply(smooth[level], taps[0], out=smooth[level + 1])
        for lag in range(1, len(taps)):
            smooth[level + 1] += taps[lag] * joined[kept - gap * lag :][: len(rows)]
    return smooth


def causal_bands(rows: Floats, taps: Floats, levels: int, state: dict[str, Floats]) -> Bands:
    """Return the details aⱼ₋₁ − aⱼ and the last smoothing, from each row and those before it."""
    smooth = smoothings(rows, taps, levels, state, "smooth")
    for level in range(levels):
        smooth[level] -= smooth[level + 1]
    age = state.get("age", np.zeros(1)) + np.arange(len(rows))
    state["age"] = age[-1:] + 1
    needed = reach(len(taps), np.arange(1, levels + 1))
    return Bands(smooth, np.searchsorted(needed, age, side="right"))


def whole_bands(rows: Floats, wavelet: str, levels: int) -> Bands:
    """Return the multiresolution analysis of a whole stretch, in which no band lags."""
    import pywt

    margin = int(reach(pywt.Wavelet(wavelet).dec_len, levels))
    after = margin + -(len(rows) + 2 * margin) % 2**levels
    padded = np.pad(rows.T, ((0, 0), (margin, after)), mode="symmetric")
    parts = pywt.mra(padded, wavelet, levels, transform="swt")[::-1]
    values = np.stack([part[:, margin:-after].T for part in parts])
    # Near an end, the mirrored rows count twice and so average less noise away.
    inside = np.minimum(np.arange(len(rows)), np.arange(len(rows))[::-1])
    return Bands(values, np.searchsorted(2 ** np.arange(levels), inside, side="right"))


def centred_means(marks: Floats, levels: int) -> Floats:
    """Return, for each level, a mean of the `marks` over the rows that it mostly rests on."""
    total, row = np.pad(marks, ((1, 0), (0, 0))).cumsum(axis=0), np.arange(len(marks))
    means = []
    for half in 2 ** np.arange(1, levels + 1):
        first, stop = (row - half).clip(0), (row + half + 1).clip(0, len(marks))
        means.append((total[stop] - total[first]) / (stop - first)[:, None])
    return np.maximum(means, marks / 2 ** np.arange(1, levels + 1)[:, None, None])
