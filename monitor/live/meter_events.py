"""When a meter's gross errors make an event, as reconciled lines arrive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..diagnosis.spans import EventRule
from ..events.notices import Notice

# A period sums up many rows, so few of them make an event. One alone does not, since chance blames
# some meter in one period of twenty.
PERIOD_RULE = EventRule(alarms=2, window=3, release=2)
# A measurement test of so many standard deviations is beyond chance, so one period is enough.
_PLAIN_SDS = 5.0


class Blamed(NamedTuple):
    """A meter at fault in one line, or several that cannot be told apart."""

    meters: Sequence[str]
    test: float
    frozen: bool
    finding: str


class MeterEvents:
    """Opens an event for a meter that is blamed by the `rule`, and closes it once it is not.

    Attributes:
        state: the lines so far, and for each suspect its latest blames and its event.
    """

    def __init__(self, rule: EventRule, periods: bool) -> None:
        self._rule, self._periods = rule, periods
        self.state: dict[str, Any] = {"lines": 0, "rows": 0, "suspects": {}}

    def push(self, start: Any, end: Any, rows: int, blamed: Sequence[Blamed]) -> Iterator[Notice]:
        """Take a line that was tested, and yield the notices that it gives rise to."""
        rule, state = self._rule, self.state
        state["lines"], state["rows"] = state["lines"] + 1, state["rows"] + rows
        line, suspects = state["lines"], state["suspects"]
        for each in blamed:
            own = suspects.setdefault("|".join(sorted(each.meters)), {"blames": [], "event": None})
            recent = [blame for blame in own["blames"] if blame[0] > line - rule.window]
            own["blames"] = [*recent, [line, start, state["rows"] - rows, each.test]]
            plain = self._periods and rule.severe and (each.frozen or each.test > _PLAIN_SDS)
            opens = own["event"] is None and (len(own["blames"]) >= rule.alarms or plain)
            if opens:
                _, began, own["rows_before"], _ = own["blames"][0]
                own["event"] = {"start": began, "peak": max(b[3] for b in own["blames"])}
            if event := own["event"]:
                event |= {"end": end, "rows": state["rows"] - own["rows_before"]}
                event |= {"peak": max(event["peak"], each.test), "suspects": list(each.meters)}
                event["finding"] = each.finding
                if opens:
                    yield {"event": "opened", **event}
        for name, own in list(suspects.items()):
            calm = line - own["blames"][-1][0]
            if calm >= max(1, rule.release if own["event"] else rule.window):
                del suspects[name]
                if own["event"]:
                    yield {"event": "closed", **own["event"]}
