"""What naming a plant's inputs gains and costs. docs/benchmarks.md gives the protocols."""

from collections.abc import Iterator, Sequence
from functools import partial
from types import SimpleNamespace

import datasets
import life_measures
import numpy as np
import pandas as pd
import plant_measures
from life_series import joined
from plant_cases import read_cases

import plantwatch as pw
from plantwatch.models import Dynamic

INPUTS = datasets.KNOWN_INPUTS
CYCLE_ROWS, DERATED_FROM = 1000, 500
FALSE_SHARE = 0.01  # at which the limit is set on the test itself, so that models can be compared
# A substation's logger writes 0 for a lost reading. Its supply is turned down at night.
HEATING = pw.Asset(
    inputs=["t_amb", "t_sup_prim"],
    formulas={"hour": "hour()"},
    mute=["t_sup_prim < 1 or t_sup_sec < 1 or t_ret_prim < 1"],
)
# For each plant: its outputs, the share by which each is derated, and what the model is told.
DERATES = {
    "gas_turbine": (["CDP", "GTEP", "TIT", "NOX"], 0.05, pw.Asset(inputs=INPUTS["gas_turbine"])),
    "district_heating": (["t_sup_sec", "t_ret_prim"], 0.1, HEATING),
    "wind_turbines": (["Y"], 0.1, pw.Asset(inputs=INPUTS["wind_turbines"])),
}


def derate_trial(model: pw.Detector, test: pd.DataFrame, tag: str, share: float) -> list[float]:
    """Return the shares found at the test's own limit and at the model's, and the false alarms."""
    rows = np.arange(len(test)) % CYCLE_ROWS >= DERATED_FROM
    clean, faulty = (
        model.score(test),
        model.score(test.assign(**{tag: test[tag] * (1 - share * rows)})),
    )
    ratio, limit = faulty.ratio[rows & faulty.scored], np.nanquantile(clean.ratio, 1 - FALSE_SHARE)
    return [np.mean(ratio > limit), np.mean(ratio > 1), clean.alarm[clean.scored].mean()]


def derates() -> Iterator[list[object]]:
    for plant, (outputs, share, asset) in DERATES.items():
        trials: dict[str, list[list[float]]] = {
            "No inputs": [],
            "Inputs": [],
            "Inputs, all tags": [],
        }
        for case in read_cases(plant):
            together = Dynamic().fit(case.history, asset=asset)
            for tag in outputs:
                models = (
                    Dynamic().fit(case.history, tags=[*asset.inputs, tag], mute=asset.mute),
                    Dynamic().fit(case.history, tags=[tag], asset=asset),
                    together,
                )
                for found, model in zip(trials.values(), models, strict=True):
                    found.append(derate_trial(model, case.runs[0].readings, tag, share))
        for name, found in trials.items():
            yield [f"`{plant}`", name, *map(datasets.percent, np.mean(found, axis=0))]


def both_ways() -> Iterator[tuple[str, Sequence[str], list[object]]]:
    for plant, inputs in INPUTS.items():
        yield plant, (), [f"`{plant}`", "no"]
        yield plant, inputs, ["", "yes"]


def plants() -> Iterator[list[object]]:
    for plant, inputs, labels in both_ways():

        def make(inputs: Sequence[str] = inputs) -> SimpleNamespace:
            return SimpleNamespace(fit=partial(Dynamic().fit, inputs=inputs))

        found = plant_measures.measure(make, read_cases(plant), spared=INPUTS[plant])
        yield [*labels, *(f"{found[name]:.1f}" if name in found else "" for name in PLANT_MEASURES)]


def lives() -> Iterator[list[object]]:
    for plant, inputs, labels in both_ways():
        life = joined(plant)
        split = len(life) // life_measures.HISTORY_PARTS
        found = Dynamic().fit(life[:split], inputs=inputs).diagnose(life[split:])
        led = sum(each.suspects[0] in INPUTS[plant] for each in found.events if not each.is_freeze)
        train = partial(life_measures.train_ours, "dynamic", inputs=inputs)
        own = life_measures.measure(train, life, spared=INPUTS[plant])
        cells = (f"{own[name]:.0f}" if name in own else "" for name in life_measures.MEASURES)
        yield [*labels, datasets.percent(found.scores.alarm.mean()), led, *cells]


def season() -> Iterator[list[object]]:
    life = joined("wind_turbines")
    for inputs in ((), INPUTS["wind_turbines"]):
        found = Dynamic().fit(life[:6250], inputs=inputs).diagnose(life[6250:25_000])
        leaders = pd.Series([event.suspects[0] for event in found.events]).value_counts()
        words = ", ".join(f"{tag} {number}" for tag, number in leaders.items())
        yield ["yes" if inputs else "no", datasets.percent(found.scores.alarm.mean()), words]


PLANT_MEASURES = [*plant_measures.ROW_MEASURES, "named", "stated"]
TABLES = {
    "season": (season, ["Inputs", "In alarm", "Events, by leading tag"]),
    "derates": (derates, ["Plant", "Model", "Found at 1 % false", "Found at own limit", "False"]),
    "plants": (plants, ["Plant", "Inputs", *map(str.capitalize, PLANT_MEASURES)]),
    "lives": (lives, ["Life", "Inputs", "In alarm", "Led by an input", *life_measures.MEASURES]),
}


if __name__ == "__main__":
    datasets.print_chosen_tables(TABLES, __doc__)
