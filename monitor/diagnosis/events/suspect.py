"""A tag that is blamed for an event, and what it did."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.wording import listing, percent, quantity
from ...recent.scales import Gauge

Place = np.datetime64 | int
RECENT_PAST = "its recent past"

# A tag had few readings if it had one in less than this share of the rows. More of what is said
# about it then rests on filled rows than on measured ones.
_FEW_READINGS = 0.5


@dataclass(frozen=True)
class Suspect:
    """A tag that is blamed for an event.

    Attributes:
        tag: its name.
        share: its part of the blame, from 0 to 1.
        shape: ``spike``, ``step``, ``drift``, ``noise``, ``frozen``, ``pinned`` at the end of its
            range during alarms, ``gain`` for a changed relation without an offset, or ``limit``
            beyond a hard limit.
        deviation: measured less expected, in the tag's unit: a spike's height, a step's level,
            the level that a drift reached, the standard deviation of added noise, or how far
            off a frozen tag was at worst.
        unit: the tag's unit, if it is known.
        onset: when it began to depart, which for a drift is before the first alarm.
        measured: its reading in the rows that give the `deviation`, which `basis` names.
        expected: its expected value in those rows, or the hard limit. But for noise, `deviation`
            is the difference of the two.
        band: how far from its expected value it may read in normal operation, in its unit.
        readings: the share of the event's scored rows in which it had a reading of its own.
        other_rows: what most of the other rows were: ``missing``, ``held`` at the last reading,
            or ``interpolated``. Empty if there were none.
        showed_from: from when it was blamed, or outside its band. Only for runs of alarms.
        later: whether that was after the event had begun in other tags.
        pinned: whether it stands still at the edge of its range, as a shut valve does.
        unexplained: whether the other tags say little of it, and its reading is not absurd.
        stopped: whether it is an output that ranges down to 0, such as a power, and mostly read 0
            while its inputs or its sisters called for more.
        clear: whether a ``step`` came at once and held its level, ``noise`` changes from row to
            row, a ``spike`` was sudden, or a still tag was seen to come to its value. If not, its
            words claim less.
        spell: the first and last row that its shape and deviation are of, if those are much less
            than the event.
        before: its level before the event, if several tags are off and its `expected` value is far
            from that level. The few tags that are left then give only a rough expected value.
    """

    tag: str
    share: float
    shape: str
    deviation: float
    unit: str
    onset: Place
    measured: float
    expected: float
    band: float = 0.0
    readings: float = 1.0
    other_rows: str = ""
    showed_from: Place | None = None
    later: bool = False
    pinned: bool = False
    unexplained: bool = False
    stopped: bool = False
    clear: bool = True
    spell: tuple[Place, Place] | None = None
    before: float | None = None

    @property
    def is_overstated(self) -> bool:
        """Whether a rough expected value makes a lasting move look larger than it was."""
        if self.before is None or self.stopped or self.shape not in ("step", "drift"):
            return False
        moved = self.measured - self.before
        return abs(moved) > self.band and 0 < moved / (self.deviation or np.inf) < 1

    @property
    def is_still(self) -> bool:
        """Whether it kept one value."""
        return self.shape in ("frozen", "pinned")

    @property
    def basis(self) -> str:
        """The rows in which `measured` and `expected` were taken, in words."""
        if self.is_still or self.shape in ("spike", "limit"):
            return "its farthest row"
        rows = "the end of the drift" if self.shape == "drift" else "the rows in which it was off"
        return f"the mean over {rows}"

    @property
    def few_readings(self) -> bool:
        """Whether it was mostly missing, held or interpolated during the event."""
        return self.readings < _FEW_READINGS and not self.is_still

    def __str__(self) -> str:
        return self.words()

    def words(self, ongoing: bool = False, against: str = "its expected value") -> str:
        """Return what it did. Whether that was a spike does not show while it is `ongoing`."""
        size = quantity(abs(self.deviation), self.unit)
        jumped = ("jumped" if self.clear else "moved") if ongoing else "spiked"
        side = "above" if self.deviation > 0 else "below"
        if self.shape == "limit":
            limit, reading = (
                quantity(n, self.unit, digits=6) for n in (self.expected, self.measured)
            )
            which = "high" if self.deviation > 0 else "low"
            return f"{self.tag} passed its {which} limit of {limit}, and reached {reading}"
        if self.is_still:
            level = quantity(self.measured, self.unit, digits=5)
            if not (self.pinned or self.stopped):
                return f"{self.tag} froze at {level}"
            did = f"went to {level} and stayed there" if self.clear else f"stayed at {level}"
            return f"{self.tag} {did}"
        if self.stopped:
            return f"{self.tag} fell to 0"
        if self.before is not None and self.is_overstated:
            now, before = (self._level(each) for each in (self.measured, self.before))
            did = "drifted to" if self.shape == "drift" else "averaged"
            return f"{self.tag} {did} {now}, against about {before} before"
        if not self.clear and self.shape == "step":
            return f"{self.tag} read {size} {side} {against}, on average"
        if not self.clear and self.shape == "noise":
            return f"{self.tag} swung slowly by about ±{size}"
        return {
            "": f"{self.tag} is off",  # as taken over from a state that kept no shape
            "spike": f"{self.tag} {jumped} to {size} {side} {against}",
            "step": f"{self.tag} stepped to {size} {side} {against}",
            "drift": f"{self.tag} drifted to {size} {side} {against}",
            "noise": f"{self.tag} became noisy, swinging by about ±{size}",
            "gain": f"{self.tag} follows the other tags differently",
        }[self.shape]

    def _level(self, value: float) -> str:
        """Return a reading with enough digits to show how far it moved."""
        moved = abs(self.measured - (self.before or 0.0))
        more = int(np.log10(max(1.0, abs(value) / moved)))
        return quantity(value, self.unit, digits=3 + more)


def caveat_on_readings(suspects: Sequence[Suspect]) -> str:
    """Return a sentence on the suspects that had few readings, if any did."""
    sparse = [suspect for suspect in suspects if suspect.few_readings]
    if len(sparse) != 1:
        tags = listing(f"{suspect.tag} (mostly {suspect.other_rows})" for suspect in sparse)
        return tags and f"There may have been few readings of {tags}."
    (only,) = sparse
    fate = {
        "missing": "are missing",
        "held": "repeat the last reading",
        "interpolated": "look interpolated",
    }[only.other_rows]
    share = percent(round(1 - only.readings, 2))
    had = "had" if only.other_rows == "missing" else "may have had"
    return f"{only.tag} {had} few readings: {share} of its rows here {fate}."


def advice_on_holds(still: Sequence[Suspect]) -> str:
    """A reading that stands still does not say why. Where it stands makes some causes likelier."""
    if pinned := [suspect.tag for suspect in still if suspect.pinned]:
        which = listing(pinned, 3) if still[1:] else "That"
        edge = "are at the edges of their ranges" if pinned[1:] else "is at the edge of its range"
        return (
            f"{which} {edge}, as with a valve at its end, a stopped machine or a reading off the "
            "scale. The data cannot tell which."
        )
    signals = "a failed link that they share" if still[1:] else "a stuck signal"
    return f"The data cannot tell {signals} from equipment that is held or stopped."


def compared_with(gauge: Gauge | None) -> str:
    """Return what a tag is off from, by this gauge or else by the model."""
    if gauge is None:
        return "its expected value"
    if gauge.weights is not None:
        return "what its recent past and the other tags imply"
    return "its mean in the history" if gauge.is_history else RECENT_PAST
