"""What goes into the balances: a reading and its uncertainty per variable, for a row or period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError
from ..common.messages import option
from ..signals.tables import stretches
from .meters import Meter
from .network import Network
from .plant import Plant
from .rows import Rows


class Lines(NamedTuple):
    """One regime's rows or periods.

    Attributes:
        first: each line's first row.
        stop: one past its last row.
        readings: lines × variables, with NaN where unmeasured.
        sds: their standard deviations, or one line of them that serves for all.
        frozen: the meters that had been moving, and stopped.
        still: the readings that are 0 or do not move; None where each line is a single row.
    """

    first: Ints
    stop: Ints
    readings: Floats
    sds: Floats
    frozen: Bools
    still: Bools | None

    def take(self, lines: Bools) -> Lines:
        first, stop, readings, sds, frozen, still = self
        sds = sds[lines] if len(sds) == len(first) else sds
        still = None if still is None else still[lines]
        return Lines(first[lines], stop[lines], readings[lines], sds, frozen[lines], still)


def row_lines(plant: Plant, network: Network, rows: Rows, values: Floats, own: Ints) -> Lines:
    """Return a line for each of the rows `own`. A rate is the change since the row before."""
    column = {tag: place for place, tag in enumerate(plant.tags)}
    sources = [network.source(name) for name in network.variables]
    columns = [column[meter.tag] if meter and meter.tag else 0 for meter in sources]
    plain = [
        bool(m and m.online and m.name == n)
        for m, n in zip(sources, network.variables, strict=True)
    ]
    readings = values if len(own) == len(values) else values[own]
    if not (all(plain) and columns == list(range(len(column)))):
        readings = readings.take(columns, axis=1) if column else np.empty((len(own), len(columns)))
    spreads = np.array([meter.sd if meter else (np.nan, 0) for meter in sources])
    rates = {}
    for place, meter in enumerate(sources):
        if meter is None or meter.tag is None:
            readings[:, place] = meter.value if meter else np.nan
        elif meter.hold:
            readings[:, place] = held_lab_values(plant, rows, meter)[own]
        elif not plain[place]:
            rate, sd = _rates(plant, rows, meter, values[:, column[meter.tag]])
            readings[:, place], rates[place] = rate[own], sd[own]
    sds = spreads[None, :, 0]
    if rates or spreads[:, 1].any():
        sds = sds + spreads[:, 1] * np.abs(np.nan_to_num(readings))
        for place, sd in rates.items():
            sds[:, place] = sd
        if len(own) and (sds == sds[0])[:, ~np.isnan(spreads[:, 0])].all():
            sds = sds[:1]
    return Lines(own, own + 1, readings, sds, np.broadcast_to(False, readings.shape), None)


def held_lab_values(plant: Plant, rows: Rows, meter: Meter) -> Floats:
    """Return a lab meter's latest sample in each row, for as long as it stands."""
    if np.isfinite(meter.hold) and not rows.timed:
        raise PlantwatchError(
            f"{meter.name} is held for a time, and the data has no times. Write lab = true in "
            f"place of hold, or name the times with {option('time_column', of='read_table')}."
        )
    place = plant.lab_tags.index(meter.tag)
    ages = rows.ages[:, place]
    return np.where((ages >= 0) & (ages <= meter.hold), rows.held[:, place], np.nan)


def change_sd(meter: Meter, levels: Floats) -> Floats:
    """Return the sd of the part of a level's error that does not cancel between two readings."""
    whole = meter.sd.at(levels)
    if meter.systematic == meter.sd:  # not given, so that any of it may be noise
        return whole
    return np.sqrt((whole**2 - meter.systematic.at(levels) ** 2).clip(0))


def _rates(plant: Plant, rows: Rows, meter: Meter, levels: Floats) -> tuple[Floats, Floats]:
    """Return a level's change per unit of time since the row before, and its standard deviation."""
    steps = np.diff(rows.places, prepend=rows.places[:1]).astype(np.int64).astype(np.float64)
    steps /= 1e6 * plant.time_unit if rows.timed else 1
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1
    steps[[part.start for part in stretches(rows.table(plant))]] = 0
    earlier = np.roll(levels, 1)
    rates = (levels - earlier) / np.where(steps > 0, steps, np.nan)
    sizes = (change_sd(meter, np.nan_to_num(each)) for each in (levels, earlier))
    return rates, np.hypot(*sizes) / np.where(steps > 0, steps, usual)
