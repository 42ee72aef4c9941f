"""Wavelet denoising that does not depend on where the signal starts."""

from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.settings import refusal, require_whole
from .arrays import as_signal, bridged_stretches
from .noise import checked_noise, robust_sd
from .noise_model import Noise, removable_noise

# Six scales average up to 64 rows, which leaves 1/64 of the noise's variance. More would gain
# little, and each doubles the delay of the on-line form.
MOST_DEFAULT_LEVELS = 6
# A detail within so many standard deviations is dropped, as 99.7 % of those of pure noise are.
_DETAIL_SDS = 3.0
# A scale whose details scatter this many times more than the noise is signal, and is kept whole.
# Near 1, chance would end the cleaning early; far higher, real swings would be cut into.
_MOSTLY_SIGNAL = 2.5


def denoise(
    values: Any,
    *,
    wavelet: str = "haar",
    levels: int | None = None,
    noise: float | Noise | None = None,
) -> Floats:
    """Return the signal without the details that are within its noise. Steps stay sharp.

    Args:
        values: one tag's readings, with NaN for a missing one.
        wavelet: an orthogonal wavelet of PyWavelets; ``db4`` suits smooth signals.
        levels: how many scales to clean. By default it stops at the first that is mostly signal,
            and after six at most.
        noise: a `Noise`, or the standard deviation of white noise. By default it is measured.

    Returns:
        The denoised signal, with the same gaps.

    Examples:
        >>> raw = np.random.default_rng(0).normal(50, 1, 1000)
        >>> bool(denoise(raw).std() < raw.std() / 2)
        True

    References:
        Bellec (2004), Réconciliation de données en ligne.
    """
    import pywt

    taps = len(orthogonal(wavelet).dec_lo)
    if levels is not None:
        require_whole("levels", levels, 0, 12)
    signal = as_signal(values)
    removable = removable_noise(signal, checked_noise(noise))
    cleaned = signal.copy()
    if not removable.size:
        return cleaned
    for rows, stretch in bridged_stretches(signal):
        depth = min(
            MOST_DEFAULT_LEVELS if levels is None else levels,
            pywt.dwt_max_level(len(stretch), taps),
        )
        if not depth:
            continue
        margin, centre = (taps - 1) * (2**depth - 1), np.median(stretch)
        after = margin + -(len(stretch) + 2 * margin) % 2**depth
        padded = np.pad(stretch - centre, (margin, after), mode="symmetric")
        slow, *details = pywt.swt(padded, wavelet, depth, trim_approx=True)
        for level, detail in enumerate(details[::-1]):  # finest first
            # That of a Haar detail, scaled to be the same at all levels if the noise is white.
            sd = float(removable.difference_sd(2**level, 2**level)) * (2**level / 2) ** 0.5
            if levels is None and robust_sd(detail[margin:-after]) > _MOSTLY_SIGNAL * sd:
                break
            detail *= np.abs(detail) > _DETAIL_SDS * sd
        cleaned[rows] = pywt.iswt([slow, *details], wavelet)[margin:-after] + centre
    return np.where(np.isnan(signal), np.nan, cleaned)


def orthogonal(wavelet: object) -> Any:
    """Return the PyWavelets wavelet of this name, if it is an orthogonal one."""
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(wavelet).orthogonal:
        raise refusal(
            "wavelet",
            wavelet,
            "Give an orthogonal one: haar, db1 to db38, sym2 to sym20, coif1 to coif17, or dmey.",
        )
    return pywt.Wavelet(wavelet)
