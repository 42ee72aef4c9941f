"""From a fleet's lines to each member's rows, with what its sisters say."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from functools import partial
from itertools import groupby
from typing import Any
from urllib.parse import quote

import numpy as np

from ...common.messages import Message
from ...detector import Detector
from ...fleet.arriving import ALL, Arrivals, Lines
from ...fleet.comparison import Comparison
from ...fleet.gathering import Gathering, joined
from ...fleet.outcomes import COMMON
from ...fleet.splitting import ASSET
from ...modelfile import load
from ...sources.feed import Feed
from ...tables.table import Table
from ..site import FleetSettings


class FleetFeed:
    """Reads, gathers and compares. Its state and its lines since then rebuild it.

    Args:
        detectors: by the assets' own names, without that of the whole fleet.
        report: is called with an asset, or `ALL`, and a sentence.

    Attributes:
        signature: what must be the same for a saved state to fit.
    """

    def __init__(
        self,
        settings: FleetSettings,
        detectors: Mapping[str, Detector],
        report: Callable[[str, Message], None],
    ) -> None:
        self._settings, self._report, entry = settings, report, settings.entry
        record, sisters = settings.record, settings.record.sisters
        how = settings.by, entry.origin, entry.allow_missing_tags, entry.mute
        self.arrivals = Arrivals(record, detectors, *how, report)
        self._gathering = sisters and Gathering(sisters.slots, sisters.members)
        self.comparison = sisters and Comparison(sisters, detectors, entry.mute)
        names = {name: each.expected.names for name, each in self.arrivals.intakes.items()}
        self.signature = ascii([settings.by, names, sisters and asdict(sisters.slots)])

    @property
    def waits(self) -> bool:
        """Whether time alone may give a row."""
        return self.arrivals.waits or bool(self._gathering and self._gathering.waits)

    def open(
        self, stack: ExitStack, positions: Mapping[str, Any], session: str, patient: bool
    ) -> dict[str, Feed]:
        """Return the source of `ALL`, or that of each asset. The `stack` closes them."""
        origin, feeds = self._settings.entry.origin, {}
        for name in [ALL] if self._settings.by else self.arrivals.intakes:
            stem = self._settings.record.stems.get(name, name)
            spelled = stem if origin.kind == "file" else quote(name, safe="")
            own = replace(origin, address=origin.address.replace(ASSET, spelled))
            label = session and hashlib.sha256(ascii([session, name]).encode()).hexdigest()[:12]
            given = self.arrivals.intake_of(name), partial(self._report, name), positions.get(name)
            feeds[name] = stack.enter_context(closing(own.open(*given, label, patient)))
        return feeds

    def take(self, lines: Lines, waited: float) -> dict[str, list[Table]]:
        """Return the rows that are due, in order. Those of the whole fleet are under `COMMON`."""
        arrived = self.arrivals.feed(lines, waited)
        if not (self._gathering and self.comparison):
            return arrived
        late = self._gathering.add({name: joined(own) for name, own in arrived.items()})
        found = {name: [table] for name, table in late.items()}  # these are judged alone
        if due := self._gathering.when_live(waited, self._settings.entry.origin.late):
            compared = self.comparison.push(due)
            for name, table in {**compared.tables, COMMON: compared.typical}.items():
                found.setdefault(name, []).append(table)
        return found

    def go_on_after(self, sent: Mapping[str, str]) -> None:
        """Skip each asset's rows up to its time here. One that is new begins where the rest are."""
        latest = max(sent.values(), default=None)
        for name, intake in self.arrivals.intakes.items():
            intake.clock.go_on_after(sent.get(name, latest))
        if self._gathering and COMMON in sent:
            self._gathering.go_on_after(np.datetime64(sent[COMMON], "us"))

    def zone_of(self, name: str) -> str:
        if name != COMMON:
            return self.arrivals.intake_of(name).clock.shown_zone
        return max(each.clock.shown_zone for each in self.arrivals.intakes.values())

    def state(self) -> dict[str, Any]:
        return {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Arrivals | Gathering | Comparison]:
        parts: dict[str, Any] = {"gathering": self._gathering, "comparison": self.comparison}
        return {"arrivals": self.arrivals, **{name: own for name, own in parts.items() if own}}


def feed_from_files(settings: FleetSettings, report: Callable[[str, Message], None]) -> FleetFeed:
    """Return a feed with the models in the fleet's folder, to try its settings."""
    detectors = {name: load(path) for name, path in settings.models.items()}
    detectors.pop(COMMON, None)
    return FleetFeed(settings, detectors, report)


def as_lines(table: Table, zone: str) -> list[bytes]:
    """Return a member's rows as its journal can hold them, with every digit."""
    about = zone, table.times is not None, table.tags
    cells = [{n: own.tolist() for n, own in each.items()} for each in (table.text, table.words)]
    rows = zip(table.index.astype(np.int64).tolist(), table.values.tolist(), strict=True)
    return [
        json.dumps([about, *row, *({n: own[at] for n, own in e.items()} for e in cells)]).encode()
        for at, row in enumerate(rows)
    ]


def from_lines(lines: list[bytes]) -> tuple[Table, str]:
    """Undo `as_lines`, for one line or more."""
    parts = []
    for about, group in groupby(map(json.loads, lines), lambda row: (row[0], *map(list, row[3:]))):
        (zone, timed, tags), (_, places, values, *cells) = about[0], zip(*group, strict=True)
        text, words = ({n: np.array([r[n] for r in e], object) for n in e[0]} for e in cells)
        index = np.array(places, np.int64)
        times, numbers = (index.astype("M8[us]"), None) if timed else (None, index)
        numbered: dict[str, Any] = {"row_numbers": numbers, "text": text, "words": words}
        parts.append(Table(np.array(values, float), tuple(tags), times, **numbered))
    return joined(parts), zone
