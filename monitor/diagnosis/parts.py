"""A long event, put together from the diagnoses of its parts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from .events import Event, Suspect

# The most sensors that may explain an event together. More failing at once is less likely than a
# move of the process.
MOST_CULPRITS = 3
# The share of a part's last rows from which the level that a drift has reached is taken. It is
# enough to average out noise, and so short that the drift moves little within it.
_LATEST_SHARE = 0.05
# Times its earlier size that a step must reach to count as a drift after all. Changes of load move
# a sensor's error by less.
_GROWTH = 1.5


def continued(earlier: Event, later: Event, errors: Floats) -> Event:
    """Return an event with its next part, in which its leading tag had these `errors`.

    It keeps what was found of its suspects where each first showed, and gains the later ones.
    """
    known = {suspect.tag: suspect for suspect in earlier.details}
    leader, *others = later.details
    details = [
        _leader(known.get(leader.tag, leader), leader, errors),
        *(known.get(suspect.tag, suspect) for suspect in others),
    ]
    culprits = later.culprits and tuple(dict.fromkeys([*later.culprits, *earlier.culprits]))
    return replace(
        earlier,
        end=later.end,
        span=later.span,
        peak=float(np.fmax(earlier.peak, later.peak)),
        details=tuple(
            replace(a, share=b.share) for a, b in zip(details, later.details, strict=True)
        ),
        alike=earlier.alike if leader.tag == earlier.suspects[0] else (),
        culprits=culprits if len(culprits) <= MOST_CULPRITS else (),
        ongoing=later.ongoing,
    )


def _leader(before: Suspect, now: Suspect, errors: Floats) -> Suspect:
    if not before.shape or (before.shape == "frozen") != (now.shape == "frozen"):
        return now
    if before.shape == "frozen":
        return replace(before, deviation=max(before.deviation, now.deviation, key=abs))
    errors = errors[np.isfinite(errors)]
    if not len(errors) or not {before.shape, now.shape} <= {"step", "drift"}:
        return before
    latest = float(errors[-max(1, int(_LATEST_SHARE * len(errors))) :].mean())
    growth = latest / (before.deviation or np.inf)
    is_plain = growth > _GROWTH and abs(latest - before.deviation) > before.band
    if is_plain or (growth > 1 and before.shape == "drift"):
        return replace(
            before, shape="drift", deviation=latest, measured=now.measured, expected=now.expected
        )
    return before
