"""A simulated cooled reactor with level and temperature control, for the demo and for trials.

Feed reacts in a stirred tank. Its heat goes through a jacket to cooling water, whose valve holds
the temperature. The feed's flow, strength and temperature, and the water's, vary all the time.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..maths.smoothing import ewma
from ..tables.table import Table

# Each tag's unit, description, and the noise of its instrument.
_TAGS = {
    "FI-101": ("m³/h", "Feed flow", 0.15),
    "TI-101": ("°C", "Feed temperature", 0.12),
    "AI-101": ("%", "Feed strength", 0.05),
    "LI-201": ("%", "Reactor level", 0.20),
    "TI-201": ("°C", "Reactor temperature", 0.06),
    "PI-201": ("kPa", "Reactor pressure", 0.50),
    "JI-201": ("kW", "Agitator power", 0.06),
    "FI-202": ("m³/h", "Product flow", 0.15),
    "AI-202": ("%", "Unreacted feed in product", 0.02),
    "FV-301": ("%", "Cooling water valve", 0.20),
    "FI-301": ("m³/h", "Cooling water flow", 0.35),
    "TI-301": ("°C", "Cooling water in", 0.08),
    "TI-302": ("°C", "Cooling water out", 0.10),
}
_START = np.datetime64("2025-03-03T00:00", "us")
_STEP_MINUTES = 5
# The rows in a day.
DAY = 24 * 60 // _STEP_MINUTES
# Two weeks show the daily swing many times, and three days hold the three faults well apart.
_HISTORY_DAYS = 14
_BATCH_DAYS = 3
# Simulated first and thrown away, so that the history starts from a settled plant.
_RUN_IN_DAYS = 1


class Fault(NamedTuple):
    """A fault that was put into the batch: its rows, and what it is."""

    rows: slice
    description: str


BIAS = Fault(slice(130, 202), "the thermometer TI-302 reads 1.5 °C too high")
POISONING = Fault(slice(350, 500), "the catalyst slowly loses activity, until it is renewed")
FREEZE = Fault(slice(680, 752), "the pressure signal PI-201 freezes")
FAULTS = (BIAS, POISONING, FREEZE)


def simulate(seed: int = 0) -> tuple[Table, Table]:
    """Simulate the reactor of the demo, with a row every five minutes.

    Args:
        seed: another number gives other data.

    Returns:
        Two weeks of normal operation, and the next three days, which hold the `FAULTS`.

    Examples:
        >>> history, batch = simulate()
        >>> len(history), len(batch), len(batch.tags)
        (4032, 864, 13)
    """
    random = np.random.default_rng(seed)
    first = (_RUN_IN_DAYS + _HISTORY_DAYS) * DAY
    activity = np.ones(first + _BATCH_DAYS * DAY)
    poisoned = activity[first:][POISONING.rows]
    poisoned -= np.linspace(0, 0.25, len(poisoned))
    whole = operate(random, activity, _RUN_IN_DAYS * DAY)
    batch = whole[first:]
    batch["TI-302"][BIAS.rows] = (batch["TI-302"][BIAS.rows] + 1.5).round(3)
    batch["PI-201"][FREEZE.rows] = batch["PI-201"][FREEZE.rows.start]
    return whole[_RUN_IN_DAYS * DAY : first], batch


def operate(random: np.random.Generator, activity: Floats, run_in: int = 0) -> Table:
    """Return the readings under a catalyst's `activity`, with `run_in` rows before the start."""
    values, noise = _true_values(random, activity), [sd for _, _, sd in _TAGS.values()]
    return Table(
        (values + random.normal(size=values.shape) * noise).round(3),
        tuple(_TAGS),
        _START + (np.arange(len(values)) - run_in) * np.timedelta64(_STEP_MINUTES, "m"),
        units={tag: unit for tag, (unit, _, _) in _TAGS.items()},
        descriptions={tag: description for tag, (_, description, _) in _TAGS.items()},
    )


def _true_values(random: np.random.Generator, activity: Floats) -> Floats:
    """Return the true value of every tag."""
    rows = len(activity)

    def varying(mean: float, sd: float, weight: float) -> Floats:
        """Return a slow random signal. The smaller the `weight`, the more slowly it moves."""
        shocks = random.normal(size=rows) * sd * np.sqrt(2 / weight - 1)
        return mean + ewma(shocks, weight)

    daylight = np.sin(2 * np.pi * (np.arange(rows) / DAY - 0.375))
    feed = varying(40, 1.2, 0.05)
    feed_temperature = varying(55, 1.0, 0.04) + daylight
    strength = varying(20, 0.25, 0.05)
    water_in = varying(18, 0.5, 0.04) + 1.2 * daylight
    product = ewma(feed, 0.35, 40.0)
    level = 60 + 1.2 * (product - 40)
    unreacted = ewma(strength * feed / 400 / activity, 0.25, 2.0)

    temperature, valve, water, water_out = (np.empty(rows) for _ in range(4))
    now = 80.0
    for row in range(rows):
        valve[row] = 50 + 3 * (now - 80)  # proportional control, to 80 °C
        water[row] = 1.2 * valve[row]
        transfer = water[row] * (1 - np.exp(-20 / water[row]))
        removed = transfer * (now - water_in[row])
        water_out[row], temperature[row] = water_in[row] + removed / water[row], now
        released = 2.85 * feed[row] * (strength[row] - unreacted[row])
        # The heat balance: the reaction, less the jacket, less the warming of the feed.
        now += (released - removed - feed[row] * (now - feed_temperature[row])) / 400
    pressure = 310 + 4 * (temperature - 80) + 0.8 * (level - 60) + 12 * (unreacted - 2)
    power = 22 + 0.2 * (level - 60) + 0.5 * (strength - 20) - 1.5 * (unreacted - 2)
    unreacted -= 0.03 * (temperature - 80)
    reactor = [level, temperature, pressure, power, product, unreacted]
    return np.column_stack(
        [feed, feed_temperature, strength, *reactor, valve, water, water_in, water_out]
    )
