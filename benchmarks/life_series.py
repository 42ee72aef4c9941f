"""Long real series, each of which stands for the life of one asset (see docs/benchmarks.md)."""

from collections.abc import Callable
from functools import partial

import datasets
import numpy as np
import pandas as pd
from plant_cases import read_cases

import plantwatch as pw

MOST_ROWS = 32_000  # only keeps the benchmark's time down
AIR_MISSING = -200  # what the air quality file holds in place of a missing reading


def joined(plant: str, number: int = 0) -> pd.DataFrame:
    """Return the history of one of a plant's cases, followed by its first test."""
    case = read_cases(plant)[number]
    series = pd.concat([case.history, case.runs[0].readings])
    if not isinstance(series.index, pd.DatetimeIndex):
        series = series.reset_index(drop=True)
    return series.iloc[:MOST_ROWS].astype(float)


def longest_history(plant: str) -> pd.DataFrame:
    return max((case.history for case in read_cases(plant)), key=len).astype(float)


def air_quality() -> pd.DataFrame:
    table = pw.read_table(datasets.path("air_quality/AirQualityUCI.csv"))
    series = pd.DataFrame(table.values, pd.DatetimeIndex(table.times), list(table.tags))
    return series.replace(AIR_MISSING, np.nan)


Readers = dict[str, Callable[[], pd.DataFrame]]

TEN: Readers = {
    plant: partial(joined, plant)
    for plant in (
        "aeration_boulder",
        "compressor",
        "debutanizer",
        "district_heating",
        "flotation",
        "gas_turbine",
        "membrane_plant",
        "steel_works",
        "water_works",
        "wind_turbines",
    )
}

# Further series: the sister units of two of the ten, and six other plants. Where a plant's tests
# hold labelled faults, only its longest history is taken. Only the cat cracker is simulated.
OTHERS: Readers = {
    **{f"district_heating_{n}": partial(joined, "district_heating", n) for n in range(1, 5)},
    "wind_turbines_1": partial(joined, "wind_turbines", 1),
    "bioreactor": partial(joined, "bioreactor"),
    **{
        plant: partial(longest_history, plant)
        for plant in ("cat_cracker", "flow_rig", "oil_wells", "production_line")
    },
    "air_quality": air_quality,
}
