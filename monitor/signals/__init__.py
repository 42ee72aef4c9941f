"""Cleaning and reading single signals. Each method is a function on an array of one tag's readings.

NaN is a missing reading, and stays one. Defaults come from the signal's own noise level. `Online`
runs any of the functions on rows as they arrive.
"""

from .changes import Change, ChangeWatch, find_changes, restarted_average
from .cycles import cycle_periods
from .denoising import denoise
from .drift import noise_profile
from .gradual import ramp_end, steady_drift
from .noise import noise_level
from .noise_model import Noise, describe_noise
from .online import Online
from .restoration import choose_penalty, restore
from .spikes import find_spikes, mend_spikes
from .steady import steady_index, steady_state, variance_ratio
from .sudden_drops import drops
from .tvpath import Path, SlidingPath

__all__ = [
    "Change",
    "ChangeWatch",
    "Noise",
    "Online",
    "Path",
    "SlidingPath",
    "choose_penalty",
    "cycle_periods",
    "denoise",
    "describe_noise",
    "drops",
    "find_changes",
    "find_spikes",
    "mend_spikes",
    "noise_level",
    "noise_profile",
    "ramp_end",
    "restarted_average",
    "restore",
    "steady_drift",
    "steady_index",
    "steady_state",
    "variance_ratio",
]
