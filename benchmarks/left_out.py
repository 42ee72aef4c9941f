"""What to expect on a plant that had no say in the default detector's constants.

Sets of constants are drawn at random around the defaults, and each is tried on every plant. Each
plant is then judged by the set that does best on all the others.
"""

import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd
from plant_cases import plant_names
from plants import QUIET_PERCENT, means, measure_plants, print_figures

import plantwatch as pw
from plantwatch.models import Dynamic, dynamic, tag_bands
from plantwatch.training import band_widths

CONSTANTS = [
    (band_widths, "_LEVEL_MARGIN"),
    (band_widths, "_LEAST_SDS"),
    (band_widths, "_FEW_INDEPENDENT"),
    (band_widths, "_FEW_ROWS"),
    (band_widths, "_RELATION_ERROR"),
    (tag_bands, "_RESIDUAL_MARGINS"),
    (tag_bands, "_PENALTY"),
    (dynamic, "_ENOUGH_FOR_LEVELS"),
    (dynamic, "_ENOUGH_FOR_ERRORS"),
]
SETS = 30  # each takes some 15 s
MOST_FACTOR = 1.4  # by which a constant is moved, either way
FALSE_ALARM_COST = 3  # in points of detection, for each point of false alarms
LOUD_PLANT_COST = 15  # the same, for a plant that is not quiet


def try_random_set(random: np.random.Generator) -> pd.DataFrame:
    with ExitStack() as patches:
        for module, name in CONSTANTS:
            moved = np.multiply(getattr(module, name), MOST_FACTOR ** random.uniform(-1, 1))
            patches.enter_context(patch.object(module, name, moved.tolist()))
        return measure_plants(Dynamic, plant_names(), diagnose=False)


def merit(figures: pd.DataFrame) -> float:
    mean = figures.mean()
    seen = (mean["found"] + mean["step"] + mean["drift"] - mean["blind"]) / 2
    loud = figures["false"].gt(QUIET_PERCENT).mean()
    return seen - FALSE_ALARM_COST * mean["false"] - LOUD_PLANT_COST * loud


def main() -> None:
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    random = np.random.default_rng(0)
    trials = [try_random_set(random) for _ in range(SETS)]
    left_out = [
        max(trials, key=lambda figures: merit(figures.drop(plant))).loc[plant]
        for plant in plant_names()
    ]
    each = pd.DataFrame([means(figures) for figures in trials])
    lines = {
        "Each plant left out": means(pd.DataFrame(left_out)),
        "Lowest of all sets": each.min(),
        "Highest of all sets": each.max(),
    }
    print_figures("Constants", pd.DataFrame(lines).T)


if __name__ == "__main__":
    main()
