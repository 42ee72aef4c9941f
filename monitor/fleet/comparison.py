"""New rows of all assets, compared with each other: the same for a file, a run and a live feed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..assets.columns import under_own_names
from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError
from ..detector import Detector
from ..live.stream_state import restore_stream, stream_state
from ..scoring.prepared import PreparedRows
from ..scoring.stream import Stream
from ..tables.conditions import Conditions
from ..tables.table import Table
from .sisters import Seen, Sisters, with_columns
from .typical import CommonHolds, typical_rows


class Compared(NamedTuple):
    """Each asset's rows with what its sisters say, and the rows of the typical asset."""

    tables: dict[str, Table]
    typical: Table


class Comparison:
    """Compares whole slots, in order of time. It remembers what formulas and freezes rest on.

    Attributes:
        frozen: the tags that stood still in the whole fleet, each with the number of such slots.
    """

    def __init__(
        self, sisters: Sisters, detectors: Mapping[str, Detector], mute: Conditions | None = None
    ) -> None:
        self._sisters, self._detectors, self._mute = sisters, dict(detectors), mute
        self._streams = {name: Stream(detector) for name, detector in detectors.items()}
        self._holds, self.frozen = CommonHolds(), Counter[str]()
        self._lately: dict[str, dict[str, float]] = {}

    def push(self, tables: Mapping[str, Table]) -> Compared:
        """Return the rows for the assets' models. An asset that cannot be compared is as it was."""
        sisters, seen, curves = self._sisters, {}, {}
        known = {
            name: own
            for name, own in tables.items()
            if name in self._detectors and len(own)
            if (own.times is None) != bool(sisters.slots.step)
        }
        keys, places = sisters.slots.rows(known)
        for name, table in known.items():
            try:
                seen[name], curves[name] = self._see(name, table, places[name])
            except PlantwatchError:  # its own scoring says why. To the others it is silent
                continue
        said = sisters.said(len(keys), seen, curves, self._lately)
        typical = typical_rows(sisters, keys, seen)
        runs, repeats = self._holds.follow(sisters, len(keys), seen)
        stuck: dict[str, Bools] = {}
        for own in seen.values():
            for tag, rows in own.stuck.items():
                stuck.setdefault(tag, np.zeros(len(keys), dtype=bool))[own.places[rows]] = True
        frozen = self._holds.frozen(sisters, runs, typical, stuck)
        self.frozen.update({tag: int(rows.sum()) for tag, rows in frozen.items()})
        found = dict(tables)
        for name, columns in said.items():
            detector, tags = self._detectors[name], seen[name].tags
            table = under_own_names(detector.asset_, known[name])
            table = replace(table, tags=tuple(tags.column_names(table)), named=True)
            # That is one event, of the fleet. An asset that had these readings would repeat it.
            for tag in (tag for tag in frozen if tag in table.tags and tag in tags.names):
                blank = frozen[tag][places[name]] & repeats[name][:, tags.names.index(tag)]
                columns[tag] = np.where(blank, np.nan, table[tag])
            found[name] = with_columns(table, columns)
        return Compared(found, typical)

    def follow(self, name: str, detector: Detector) -> None:
        """Go on with another model for one asset."""
        state = self.state()
        self._detectors[name], self._streams[name] = detector, Stream(detector)
        self.restore(state)

    def state(self) -> dict[str, Any]:
        streams = {name: stream_state(stream) for name, stream in self._streams.items()}
        return {"assets": streams, "holds": vars(self._holds), "lately": self._lately}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state`. An asset whose model now has other tags starts afresh."""
        self._holds, self._lately = CommonHolds(**state["holds"]), state["lately"]
        for name, stream in self._streams.items():
            own = state["assets"].get(name)
            if own and len(own["stream"][1]) == len(stream.freezes.value):
                restore_stream(stream, own)

    def _see(self, name: str, table: Table, places: Ints) -> tuple[Seen, Floats]:
        """Take the first steps of scoring. Return an asset's rows to compare, and its curves."""
        detector, stream = self._detectors[name], self._streams[name]
        tags, followed = detector.tags_, stream.memory.followed
        rows = PreparedRows.prepare(detector, table, True, self._mute, stream.before, followed)
        stream.before = rows.last_row
        values = np.where(np.isfinite(rows.values), rows.values, np.nan)
        standardised = tags.standardised(values)
        expected, spread = tags.expected_alone(values, standardised)
        for tag, still in rows.frozen_inputs.items():
            values[still, tags.names.index(tag)] = rows.as_read[still, tags.names.index(tag)]
        apart = standardised - expected
        for tag, still in stream.freezes.push(rows.values).items():
            apart[
                still & (rows.values[:, tags.names.index(tag)] != 0), tags.modelled.index(tag)
            ] = np.nan
        zeros = Counter[str]()
        for update in detector.training_.updates:
            zeros.update(update.get("rezeroed", {}))
        seen = Seen(
            tags, places, values, apart * tags.scale, apart / spread, zeros, rows.frozen_inputs
        )
        return seen, tags.centre + tags.scale * expected
