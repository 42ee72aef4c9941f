"""Which tags move with a quality value, after what delay, and along what curve."""

from .results import Driver, Drivers
from .study import find_drivers

__all__ = ["Driver", "Drivers", "find_drivers"]
