"""Wavelet denoising that does not depend on where the signal starts."""

from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.settings import require_whole
from .arrays import as_signal, pieces
from .noise import given, noise_level, robust_sd

MOST_CHOSEN = 6
_THRESHOLD = 3.0  # standard deviations of the noise in a detail
_MOSTLY_SIGNAL = 2.5  # times the noise, for a whole scale


def denoise(
    values: Any, *, wavelet: str = "haar", levels: int | None = None, noise: float | None = None
) -> Floats:
    """Return the signal without the details that are within its noise. Steps stay sharp.

    Args:
        wavelet: an orthogonal one of PyWavelets; ``db4`` suits smooth signals.
        levels: the scales to clean. By default, all up to the first that is mostly signal.
        noise: the noise's standard deviation, if it is not to be measured.
    """
    import pywt

    taps = len(orthogonal(wavelet).dec_lo)
    if levels is not None:
        require_whole("levels", levels, 0, 12)
    signal = as_signal(values)
    sd = noise_level(signal) if given(noise) is None else noise
    cleaned = signal.copy()
    for rows, piece in pieces(signal) if sd else ():
        depth = min(MOST_CHOSEN if levels is None else levels, pywt.dwt_max_level(len(piece), taps))
        if not depth:
            continue
        margin, centre = (taps - 1) * (2**depth - 1), np.median(piece)
        after = margin + -(len(piece) + 2 * margin) % 2**depth
        padded = np.pad(piece - centre, (margin, after), mode="symmetric")
        slow, *details = pywt.swt(padded, wavelet, depth, trim_approx=True)
        bound = _THRESHOLD * (sd or 0)
        for detail in details[::-1]:  # finest first
            if levels is None and robust_sd(detail[margin:-after]) > _MOSTLY_SIGNAL * (sd or 0):
                break
            detail *= np.abs(detail) > bound
        cleaned[rows] = pywt.iswt([slow, *details], wavelet)[margin:-after] + centre
    return np.where(np.isnan(signal), np.nan, cleaned)


def orthogonal(wavelet: object) -> Any:
    """Return the PyWavelets wavelet of this name, if it is an orthogonal one."""
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(wavelet).orthogonal:
        raise PlantwatchError(
            f"wavelet is {wavelet!r}. Give an orthogonal one: haar, db1 to db38, sym2 to sym20, "
            "coif1 to coif17, or dmey."
        )
    return pywt.Wavelet(wavelet)
