"""A simulated stock preparation of a paper mill, for reconciliation.

Pulp, broke and white water are blended into the machine chest. Its stock is diluted again, and a
screen splits it into accepts and rejects. Production moves between plateaus along ramps.
"""

import tomllib
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..tables.table import Table
from .historian import slow_noise

PLANT = """\
# Flows in m3/h, consistencies in %, the level in m.
balances = [
    "F10 = F3 + F6",                        # white water header
    "F1 + F2 + F3 = F4",                    # blending
    "F1*C1 + F2*C2 + F3*C3 = F4*C4",
    "F4 = F5 + area*rate(L1)",              # machine chest
    "F4*C4 = (F5 + area*rate(L1))*C5",
    "F5 + F6 = F7",                         # dilution
    "F5*C5 + F6*C3 = F7*C7",
    "F7 = F8 + F9",                         # screen
    "F7*C7 = F8*C8 + F9*C9",
]
time_unit = "h"

[constants]
area = 40.0

[meters]
F1 = { sd = "2%", systematic = "1%" }
F2 = { sd = "2%", systematic = "1%" }
F3 = { sd = "2%", systematic = "1%" }
F4 = { sd = "2%", systematic = "1%" }
F5 = { sd = "2%", systematic = "1%" }
F6 = { sd = "2%", systematic = "1%" }
F7 = { sd = "2%", systematic = "1%" }
F8 = { sd = "2%", systematic = "1%" }
F9 = { sd = "2%", systematic = "1%" }
F10 = { sd = "2%", systematic = "1%" }
C1 = { sd = "3%", systematic = "2%" }
C4 = { sd = "3%", systematic = "2%" }
C5 = { sd = "3%", systematic = "2%" }
C7 = { sd = "3%", systematic = "2%" }
C2 = { sd = "3%", lab = true }
C3 = { sd = "3%", lab = true }
C8 = { sd = "3%", lab = true }
C9 = { sd = "3%", lab = true }
L1 = { sd = 0.02, systematic = 0.015 }

[bounds]
"F*" = [0, inf]
"C*" = [0, 100]
"""

_STREAMS = {
    1: "Pulp",
    2: "Broke",
    3: "Water to blending",
    4: "Blend",
    5: "Chest outlet",
    6: "Water to dilution",
    7: "Screen feed",
    8: "Accepts",
    9: "Rejects",
    10: "White water",
}
_START = np.datetime64("2025-03-03T06:00", "us")
_STEP_SECONDS = 10
# The rows of a plateau (80 minutes) and of a ramp (10). Twelve of each make the demo's 18 hours.
_PLATEAU = 480
_RAMP = 60
# Each meter has one spike in this many rows, so most plateaus have one to be cleaned.
_ROWS_PER_SPIKE = 600

# The faulty meters. The bias is a share of the true flow, five times the meter's stated error.
BIASED = "F7"
DEAD = "F2"
BIAS = 0.10


class Run(NamedTuple):
    """What the meters read, and the true values of the same tags."""

    readings: Table
    truth: Table


def simulate(seed: int = 0, *, plateaus: int = 12, faults: bool = True, memory: float = 0.0) -> Run:
    """Simulate the mill. Each meter has noise, spikes, and an offset within its stated error.

    Args:
        seed: another number gives other data.
        plateaus: the number of steady periods, each of 80 minutes.
        faults: whether two meters fail. `BIASED` reads `BIAS` too high after a third of the
            plateaus, and `DEAD` reads 0 after two thirds.
        memory: the autocorrelation of the on-line meters' noise, from row to row.

    Returns:
        The readings, and the true values.

    Examples:
        >>> readings, truth = simulate(plateaus=3)
        >>> float(readings[DEAD][-1]), bool(truth[DEAD][-1] > 0)
        (0.0, True)
    """
    random, file = np.random.default_rng(seed), tomllib.loads(PLANT)
    truth = _true_values(random, plateaus, file["constants"]["area"])
    rows = len(truth["L1"])
    read = {
        tag: _meter_readings(random, truth[tag], meter, memory)
        for tag, meter in file["meters"].items()
    }
    if faults:
        first, second = (plateaus * k // 3 * (_PLATEAU + _RAMP) - _RAMP // 2 for k in (1, 2))
        read[BIASED][first:] += BIAS * truth[BIASED][first:]
        read[DEAD][second:] = 0
    kinds = {"F": ("m³/h", "flow"), "C": ("%", "consistency")}
    units, descriptions = {"L1": "m"}, {"L1": "Machine chest level"}
    for tag in (tag for tag in read if tag[0] in kinds):
        stream = "White water" if tag == "C3" else _STREAMS[int(tag[1:])]
        units[tag], descriptions[tag] = kinds[tag[0]][0], f"{stream}, {kinds[tag[0]][1]}"
    times = _START + np.arange(rows) * np.timedelta64(_STEP_SECONDS, "s")
    tables = (
        np.column_stack(list(read.values())).round(4),
        np.column_stack([truth[t] for t in read]),
    )
    return Run(*(Table(values, tuple(read), times, units, descriptions) for values in tables))


def _true_values(random: np.random.Generator, plateaus: int, area: float) -> dict[str, Floats]:
    starts = np.arange(plateaus) * (_PLATEAU + _RAMP)
    corners = np.column_stack([starts, starts + _PLATEAU - 1]).ravel()

    def held(levels: Floats) -> Floats:
        return np.interp(np.arange(corners[-1] + 1), corners, np.repeat(levels, 2))

    def between(low: float, high: float) -> Floats:
        return held(random.uniform(low, high, plateaus))

    turns = (-1.0) ** np.arange(plateaus)
    load = held(1 + turns * random.uniform(0.08, 0.2, plateaus))
    f1, f2, f3 = 300 * load, between(110, 150) * load, between(130, 170) * load
    c1, c2, c3 = between(4.3, 4.7), between(3.3, 3.7), between(0.28, 0.34)
    f4, chest_inflow = f1 + f2 + f3, held(turns * random.uniform(10, 20, plateaus))
    f5, c4 = f4 - chest_inflow, (f1 * c1 + f2 * c2 + f3 * c3) / f4
    f6 = between(0.6, 0.8) * f5
    f7 = f5 + f6
    c7 = (f5 * c4 + f6 * c3) / f7
    f9, c9 = between(0.14, 0.18) * f7, between(1.4, 1.6) * c7
    f8 = f7 - f9
    flows = (f1, f2, f3, f4, f5, f6, f7, f8, f9, f3 + f6)
    return {
        **{f"F{number}": flow for number, flow in enumerate(flows, 1)},
        **{"C1": c1, "C2": c2, "C3": c3, "C4": c4, "C5": c4, "C7": c7, "C9": c9},
        "C8": (f7 * c7 - f9 * c9) / f8,
        "L1": 4 + np.cumsum(chest_inflow) * _STEP_SECONDS / 3600 / area,
    }


def _meter_readings(
    random: np.random.Generator, truth: Floats, meter: dict[str, str | float], memory: float
) -> Floats:
    def size(entry: str | float) -> Floats:
        return float(entry[:-1]) / 100 * truth if isinstance(entry, str) else entry + 0 * truth

    sd, rows = size(meter["sd"]), len(truth)
    if "lab" in meter:
        sampled = np.arange(rows) % (_PLATEAU + _RAMP) == _PLATEAU // 2
        return np.where(sampled, truth + sd * random.normal(size=rows), np.nan)
    systematic = size(meter["systematic"])
    readings = (
        truth
        + systematic * random.normal()
        + np.sqrt(sd**2 - systematic**2) * slow_noise(rows, random, memory)
    )
    for first in random.integers(0, rows, rows // _ROWS_PER_SPIKE):
        spike = slice(first, first + random.integers(1, 11))
        readings[spike] += random.choice([-1, 1]) * random.uniform(10, 20) * sd[spike]
    return readings
