"""Cleaning and reading single signals. Each method is a function on an array of one tag's readings.

NaN is a missing reading, and stays one. Defaults come from the signal's own noise level. `Online`
runs any of the functions on rows as they arrive.
"""

from .changes import Change, ChangeWatch, drops, find_changes, restarted_average
from .denoising import denoise
from .drift import noise_profile
from .noise import noise_level
from .online import Online
from .restoration import choose_penalty, restore
from .spikes import find_spikes, mend_spikes
from .steady import steady_index, steady_state, variance_ratio
from .tvpath import Path, SlidingPath

__all__ = [
    "Change",
    "ChangeWatch",
    "Online",
    "Path",
    "SlidingPath",
    "choose_penalty",
    "denoise",
    "drops",
    "find_changes",
    "find_spikes",
    "mend_spikes",
    "noise_level",
    "noise_profile",
    "restarted_average",
    "restore",
    "steady_index",
    "steady_state",
    "variance_ratio",
]
