"""Studies of a history: a first look, the drivers of a quality value, and detectors compared."""
