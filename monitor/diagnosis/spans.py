"""When alarms make an event, and the rows of one."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from ..common.errors import PlantwatchError
from ..common.messages import option
from ..common.settings import require_positive, require_whole


@dataclass(frozen=True, kw_only=True)
class EventRule:
    """When alarms make an event.

    Attributes:
        alarms: an event opens once this many of the last `window` scored rows are in alarm.
        window: see `alarms`.
        release: it closes after this many scored rows on end below the warning level.
        severe: one row opens an event alone if a statistic passes its limit by this many times
            the distance from its warning level to its limit. None: never.

    Examples:
        >>> EventRule(alarms=3, window=5, severe=None)
        EventRule(alarms=3, window=5, release=15, severe=None)
    """

    alarms: int = 8
    window: int = 12
    release: int = 15
    severe: float | None = 8.0

    @classmethod
    def described(cls, persistence: str, release: int, severe: bool) -> Self:
        """Return the rule that the command line's options describe.

        Args:
            persistence: so many alarms in so many rows, such as ``8/12``.
            release: the calm rows that close an event.
            severe: whether a severe alarm opens one at once.

        Returns:
            The rule.
        """
        match = re.fullmatch(r"\s*(\d{1,6})\s*(?:(?:/|of)\s*(\d{1,6}))?\s*", persistence)
        if match is None or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise PlantwatchError(
                f"{option('persistence')} cannot be {persistence}. Give K/N: 8/12 is 8 alarms in "
                "12 rows. K is from 1 to N."
            )
        alarms, window = int(match[1]), int(match[2] or match[1])
        return cls(
            alarms=alarms, window=window, release=release, severe=cls.severe if severe else None
        )

    def __post_init__(self) -> None:
        require_whole("window", self.window, 1)
        require_whole("alarms", self.alarms, 1, self.window)
        require_whole("release", self.release, 1)
        if self.severe is not None:
            require_positive("severe", self.severe)


class Span(NamedTuple):
    """The rows of an event, before any diagnosis.

    Attributes:
        first: its first row.
        stop: the row after its last.
        ongoing: whether its alarms reach the end of the batch.
        frozen: the tags that froze, if the event is a freeze.
    """

    first: int
    stop: int
    ongoing: bool = False
    frozen: tuple[str, ...] = ()
