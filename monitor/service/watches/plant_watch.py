"""The watch of an asset that has a plant file. A row is a line of reconciled values.

A meter's reading is drawn against its reconciled value, and the ratio is that of the global test.
"""

from __future__ import annotations

import copy
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...balances import Plant, Reconciler, Reconciliation
from ...common.wording import count
from ...diagnosis.spans import EventRule
from ...events.notices import LiveEvent, Notice, json_place
from ...live.meter_events import PERIOD_RULE
from ...live.plant_watcher import PlantWatcher
from ...sources.contract import Report
from ..site import AssetSettings
from ..storage.rows import BAND, EXPECTED, READING, Rows
from .watch import BAND_SDS, Lot, Series, rounded

# A meter counts as mended once it has been free of events for so many times the rule's window. If
# it is blamed after that, it is a new case. One at the edge of the test comes and goes sooner.
_MENDED_WINDOWS = 10
_REMEMBERED_LINES = 200  # among which an event's start is sought. It lies within the rule's window


class PlantWatch:
    """A `Watch`."""

    step: float | None = None
    alarms_go_on = False
    handicap = moved_constants = ""
    lost_tags: list[str]

    def __init__(self, plant: Plant, settings: AssetSettings, report: Report) -> None:
        reconciler, rule = Reconciler(plant, **settings.reconcile), settings.rule
        if not reconciler.each_row and replace(rule, severe=EventRule.severe) == EventRule():
            rule = replace(PERIOD_RULE, severe=rule.severe)
        self._plant, self._mended_lines = plant, _MENDED_WINDOWS * rule.window
        self._watcher = PlantWatcher(
            reconciler,
            reading=settings.origin.line_options(),
            rule=rule,
            report=report,
            late=settings.origin.late,
            listener=self._listen,
        )
        self.intake, self.lost_tags = self._watcher.intake, []
        self.series = {name: Series(READING + name) for name in plant.variables}
        self._reconciled: list[tuple[Reconciliation, list[Notice]]] = []
        # The latest lines as start, end and number; and by meter, its event's case, first and stop.
        self._own: dict[str, Any] = {"lines": [], "meters": {}, "cases": 0}

    @property
    def rows(self) -> int:
        return self._watcher.lines

    @property
    def rows_taken(self) -> int:
        return self._watcher.rows

    @property
    def open_events(self) -> list[LiveEvent]:
        return list(map(self._event, self._watcher.open_events))

    def coverage(self) -> list[str]:
        meters = f"The balances check {count(len(self._plant.tags), 'meter')}."
        return [meters, meters, *self._plant.notes, *self._plant.cautions]

    def start_at(self, row: int) -> None:
        self._watcher.lines = row

    def feed(self, lines: Sequence[bytes], waited: float) -> list[Lot]:
        first, lots, self._reconciled = self.rows, list[Lot](), []
        results = map(json.loads, self._watcher.feed(lines, waited).results)
        self.step = self.intake.clock.step / 1e6 or None
        for found, notices in self._reconciled:
            with np.errstate(all="ignore"):
                ratios = (found.chi2 / found.limit).tolist()
            own = [next(results) | {"ratio": n if np.isfinite(n) else None} for n in ratios]
            names, bands = found.variables, BAND_SDS * np.fmax(found.reading_sds, found.sds)
            measured = {*names, *(f"{n}_sd" for n in names), "chi2", "chi2_limit", "bias", "ratio"}
            tables = {READING: (names, found.readings), BAND: (names, rounded(bands, bands))}
            tables[EXPECTED] = names, rounded(found.values, bands)
            zone = self.intake.clock.shown_zone
            rows = Rows.of(first, found.end, zone, own, measured, tables, {})
            lots.append(Lot(rows, own[-1], False, notices))
            first = rows.stop
        return lots

    def state(self) -> dict[str, Any]:
        return self._watcher.state() | {"cases": copy.deepcopy(self._own)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._watcher.restore(state)
        self._own = copy.deepcopy(state["cases"])

    def _listen(self, found: Reconciliation, told: list[tuple[int, Notice]]) -> None:
        own, first, notices = self._own, self.rows - len(found), list[Notice]()
        places = enumerate(zip(found.start, found.end, strict=True), first)
        new = [[json_place(start), json_place(end), line] for line, (start, end) in places]
        own["lines"] = [*own["lines"][-_REMEMBERED_LINES:], *new]
        for line, notice in told:
            if notice["event"] == "opened":
                begin = self._line_at(notice["start"], 0, first + line)
                case, _, stop = own["meters"].get(_key(notice), (0, 0, 0))
                if not case or begin - stop >= self._mended_lines:
                    case = own["cases"] = own["cases"] + 1
                own["meters"][_key(notice)] = [case, begin, begin + 1]
            notices.append(self._event(notice).notice(notice["event"]))
        self._reconciled.append((found, notices))

    def _event(self, told: Notice) -> LiveEvent:
        case, first, stop = known = self._own["meters"][_key(told)]
        known[2] = stop = self._line_at(told["end"], 1, stop - 1) + 1
        about = {key: told[key] for key in ("start", "end", "peak", "suspects")}
        about["finding"] = f"{told['finding'].rstrip('.')}."
        return LiveEvent(first, stop, **about, case=case, guard=_key(told), kind="balance")

    def _line_at(self, place: str | int, side: int, otherwise: int) -> int:
        lines = reversed(self._own["lines"])
        return next((line[2] for line in lines if line[side] == place), otherwise)


def _key(told: Notice) -> str:
    return "|".join(sorted(told["suspects"]))
