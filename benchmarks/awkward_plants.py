"""Simulated plants, each with one awkward trait that the limits must allow for."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from plant_cases import NORMAL, Case, Run
from scipy.signal import lfilter

Random = np.random.Generator
LATER_ROWS = 600  # the normal rows that follow each history


def related(random: Random, rows: int, tags: int = 6, memory: float = 0.8) -> np.ndarray:
    """Return a history of so many rows and those that follow it, from three common sources."""
    shocks = random.normal(size=(rows + LATER_ROWS, 3))
    sources = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)
    return sources @ random.normal(size=(3, tags)) + 0.3 * random.normal(size=(len(shocks), tags))


def slow(random: Random) -> np.ndarray:
    return related(random, 500, memory=0.995)


def random_walks(random: Random) -> np.ndarray:
    return random.normal(size=(1000 + LATER_ROWS, 4)).cumsum(axis=0)


def fouling(random: Random) -> np.ndarray:
    """Two tags rise together, and slowly part as they do."""
    rows = related(random, 1000)
    wear = np.linspace(0, 1, len(rows))[:, None] ** [1, 1.5]
    rows[:, :2] = 10 * wear + 0.1 * random.normal(size=wear.shape)
    return rows


def slow_swing(random: Random) -> np.ndarray:
    rows = related(random, 3200)
    rows[:, 0] += 30 * np.sin(2 * np.pi * np.arange(len(rows)) / 1300)
    return rows


def shutdown(random: Random) -> np.ndarray:
    rows = related(random, 1500, memory=0.95)
    rows[700:900] *= np.linspace(1, 0, 200)[:, None]
    rows[700:900] -= np.linspace(0, 60, 200).clip(max=30)[:, None]
    return rows


def spikes(random: Random) -> np.ndarray:
    rows = related(random, 1500)
    rows[random.integers(1500, size=3), 1] += 30
    rows[-LATER_ROWS + 100 :: 200, 2] += 300
    return rows


def coarse(random: Random) -> np.ndarray:
    """One tag is read in whole steps, and lies nearer the next step after the history."""
    rows = related(random, 1000)
    later = np.arange(len(rows)) >= 1000
    rows[:, 0] = np.round(0.2 * random.normal(size=len(rows)) + 0.3 * later)
    return rows


def duplicates(random: Random) -> np.ndarray:
    """One tag repeats another, and is exported with fewer digits after the history."""
    rows = related(random, 2000, memory=0.3)
    rows[:, 1] = rows[:, 0]
    rows[2000:, 1] = rows[2000:, 1].round(2)
    return rows


def wide(random: Random) -> np.ndarray:
    return related(random, 70, tags=60, memory=0.0)


PLANTS: dict[str, Callable[[Random], np.ndarray]] = {
    plant.__name__: plant
    for plant in (
        *(slow, random_walks, fouling, slow_swing, shutdown),
        *(spikes, coarse, duplicates, wide),
    )
}


def simulate_case(plant: str, seed: int = 0) -> Case:
    readings = pd.DataFrame(PLANTS[plant](np.random.default_rng(seed))).add_prefix("x")
    return Case(readings[:-LATER_ROWS], [Run(readings[-LATER_ROWS:], np.full(LATER_ROWS, NORMAL))])
