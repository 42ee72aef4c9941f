"""A long event, put together from the diagnoses of its parts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from .events import Event, Suspect
from .shapes import LATEST_SHARE

# The most sensors that may explain an event together. More failing at once is less likely than a
# move of the process.
MOST_CULPRITS = 3
# Times its earlier size that a step must reach to count as a drift after all. Changes of load move
# a sensor's error by less.
_GROWTH = 1.5


def continued(earlier: Event, later: Event, measured: Floats, expected: Floats) -> Event:
    """Return an event with its next part, in which its leading tag had these values.

    It keeps what was found of its suspects where each first showed, and gains the later ones.
    """
    known = {suspect.tag: suspect for suspect in earlier.details}
    leader, *others = later.details
    details = [
        _leader(known.get(leader.tag, leader), leader, measured, expected),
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


def _leader(before: Suspect, now: Suspect, measured: Floats, expected: Floats) -> Suspect:
    now = replace(now, showed_from=before.showed_from, later=before.later)
    if not before.shape or before.is_still != now.is_still:
        return now
    known = np.flatnonzero(np.isfinite(measured - expected))
    if before.is_still and abs(now.deviation) > abs(before.deviation):
        return replace(
            before, deviation=now.deviation, measured=now.measured, expected=now.expected
        )
    if not len(known) or not {before.shape, now.shape} <= {"step", "drift"}:
        return before
    rows = known[-max(1, int(LATEST_SHARE * len(known))) :]
    reading, value = float(measured[rows].mean()), float(expected[rows].mean())
    latest = reading - value
    growth = latest / (before.deviation or np.inf)
    is_plain = growth > _GROWTH and abs(latest - before.deviation) > before.band
    if is_plain or (growth > 1 and before.shape == "drift"):
        grown = replace(before, shape="drift", spell=None, before=None)
        return replace(grown, deviation=latest, measured=reading, expected=value)
    return before
