"""Five weeks of the simulated reactor as a historian would export them, for the tutorial."""

from dataclasses import replace

import numpy as np

from ..maths.smoothing import ewma
from ..tables.table import Table
from . import reactor

_DAY = reactor.DAY
_DAYS = 35
# The rows of each happening that `simulate` describes. The tutorial quotes their dates.
_STOPS = (slice(4 * _DAY + 72, 4 * _DAY + 216), slice(24 * _DAY, 25 * _DAY))
_UPSET = slice(9 * _DAY + 120, 9 * _DAY + 168)
_STANDBY = slice(16 * _DAY + 96, 17 * _DAY + 96)
_EVENT = slice(22 * _DAY + 72, 23 * _DAY + 72)
_IDLE_IN_STOPS = ("FI-101", "JI-201", "FI-202", "FV-301", "FI-301")
# The tags added to the reactor's: a totaliser, a standby pump's vibration, and a lab value.
_ADDED_UNITS = {"FQ-101": "m³", "VI-401": "mm/s", "COLOUR": "APHA"}
_SHIFT_ROWS = _DAY // 3
# The lab samples every two hours.
_LAB_ROWS = _DAY // 12


def simulate(seed: int = 0) -> Table:
    """Return the campaign, which begins on 3 March 2025.

    The plant stops on 7 March, and has an upset on the 12th. A standby pump runs on the 19th. The
    catalyst is poisoned from 06:00 on the 25th, for a day. In the stop of the 27th, TI-302 is
    replaced by one that reads higher. Crew B leaves the pressure loop in a noisy tuning. The colour
    follows the reactor's temperature of six rows before, and is least at the usual feed strength.
    """
    random, rows = np.random.default_rng(seed), _DAYS * _DAY
    activity = np.ones(rows)
    activity[_EVENT] -= np.linspace(0, 0.1, _EVENT.stop - _EVENT.start)
    table = reactor.operate(random, activity)
    shifts = (np.arange(rows) + _DAY // 12) // _SHIFT_ROWS  # they change at 06:00, 14:00 and 22:00
    crews = np.array(list("ABC"), dtype=object)[shifts % 3]
    colour = 40 + 3 * (np.roll(table["TI-201"], 6) - 80) + 25 * (table["AI-101"] - 20) ** 2
    sampled = np.arange(rows) % _LAB_ROWS == _LAB_ROWS // 2
    colour = np.where(sampled, colour + random.normal(size=rows), np.nan)
    table["PI-201"][crews == "B"] += random.normal(size=(crews == "B").sum())
    table["TI-301"][_UPSET] += 9
    table["TI-302"][_STOPS[1].start :] += 1.2
    for stop in _STOPS:
        colour[stop] = np.nan
        for tag in _IDLE_IN_STOPS:
            table[tag][stop] = np.abs(0.05 * random.normal(size=stop.stop - stop.start))
    vibration = 0.4 + ewma(0.1 * random.normal(size=rows), 0.3)
    vibration[_STANDBY] += 2.5
    added = [np.cumsum(table["FI-101"]) * 24 / _DAY, vibration, colour]
    return replace(
        table,
        values=np.column_stack([table.values, *added]).round(3),
        tags=(*table.tags, *_ADDED_UNITS),
        units={**table.units, **_ADDED_UNITS},
        text={"CREW": crews},
    )


def export(table: Table) -> bytes:
    """Return the table with semicolons, decimal commas, a line of units, and some status text."""
    lines = [
        ["Timestamp", *table.tags, *table.text],
        ["", *(table.units[tag] for tag in table.tags), ""],
    ]
    for row, (time, values) in enumerate(zip(table.index.tolist(), table.values, strict=True)):
        cells = ["" if np.isnan(value) else f"{value:.3f}".replace(".", ",") for value in values]
        cells[2] = "I/O Timeout" if row % 1000 == 500 else cells[2]
        lines.append([f"{time:%d.%m.%Y %H:%M}", *cells, *(t[row] for t in table.text.values())])
    return "".join(";".join(line) + "\r\n" for line in lines).encode("cp1252")
