"""When a drift will reach a bound."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...common.wording import moment
from .suspect import Place


@dataclass(frozen=True)
class Outlook:
    """When a drift will reach a bound, if it goes on.

    Attributes:
        tag: the tag that has the bound.
        bound: its value.
        words: the same with its unit.
        level: where the tag's trend stands now.
        reaches: the likeliest time, or row.
        earliest: the start of its 80 % interval.
        latest: the end of that.
        past: some of the rows that it rests on, for a chart: their times in microseconds or their
            numbers, and the tag's readings.
        burst: how many of the latest readings were left out, since they leapt towards the bound.
    """

    tag: str
    bound: float
    words: str
    level: float
    reaches: Place
    earliest: Place
    latest: Place
    past: tuple[tuple[int, ...], tuple[float, ...]] = field(default=((), ()), repr=False)
    burst: int = 0

    def sentence(self, zone: str = "") -> str:
        """Return it in words, with times in this `zone`."""
        likeliest, earliest, latest = (
            moment(place, zone) for place in (self.reaches, self.earliest, self.latest)
        )
        when = f"at about {likeliest} (80 %: {earliest} to {latest})"
        text = f"At this trend, {self.tag} reaches {self.words} {when}."
        if self.burst:
            text += f" Its last {self.burst} readings leapt ahead of that trend."
            text += " If they are no passing burst, it will be sooner."
        return text
