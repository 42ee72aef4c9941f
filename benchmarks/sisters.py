"""What judging assets against their sisters gains and costs, on real and simulated fleets."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import datasets
import numpy as np
import polars as pl
import speed

import plantwatch as pw
from plantwatch.fleet import train_fleet
from plantwatch.fleet.comparison import Comparison
from plantwatch.fleet.reading import read_fleet
from plantwatch.fleet.record import Fleet, readable_models, typical_path
from plantwatch.simulations.pumps import DAY, simulate_pumps

Tables = Mapping[str, pw.Table]
INVERTERS = "AC_POWER_{asset}"
DERATES = (0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
HEATING = pw.Asset(inputs=datasets.KNOWN_INPUTS["district_heating"])
TEMPERATURES = ("t_ret_prim", "t_sup_sec", "t_ret_sec")
SUPPLY = pl.col("t_sup_sec")  # which moves while a substation runs and its logger works
CYCLE_ROWS, FAULTY_FROM = 1000, 800  # a fault is added to the last fifth of every thousand rows
# The last day of a new substation's history: one in the heating season, and one in summer.
NEW_UNTIL = {"January": date(2022, 1, 31), "July": date(2022, 7, 31)}
LARGER = "The same, fault of 12 m³/h"


class Trained:
    """A fleet as `train_fleet` leaves it, which is then judged in memory."""

    def __init__(self, history: pl.DataFrame, by: str, sisters: bool, **more: object) -> None:
        with tempfile.TemporaryDirectory() as folder:
            self.summary = train_fleet(history, folder, by=by, sisters=sisters, workers=1, **more)
            self.fleet = Fleet.load(folder)
            self.models = readable_models(self.fleet.model_paths(folder))
            self.typical = readable_models({"": typical_path(folder)}).get("")

    def split(self, rows: pl.DataFrame) -> Tables:
        return read_fleet(rows, self.fleet.by, {}).tables

    def compared(self, tables: Tables) -> tuple[Tables, pw.Table | None]:
        if not self.fleet.sisters:
            return tables, None
        return Comparison(self.fleet.sisters, self.models).push(tables)

    def ratios(self, tables: Tables, only: str = "") -> dict[str, np.ndarray]:
        rows = self.compared(tables)[0]
        return {n: self.models[n].score(rows[n]).ratio for n in ([only] if only else rows)}

    def with_fault(self, tables: Tables, name: str, tag: str, change: Callable) -> np.ndarray:
        """Return an asset's ratio when it alone has a fault. Its sisters see that fault too."""
        return self.ratios({**tables, name: changed(tables[name], tag, change)}, name)[name]


def changed(table: pw.Table, tag: str, change: Callable) -> pw.Table:
    values = table.values.copy()
    values[:, table.tags.index(tag)] = change(table[tag])
    return replace(table, values=values)


def in_alarm(ratios: list[np.ndarray], limit: float = 1.0) -> float:
    pooled = np.concatenate(list(ratios))
    return float(np.mean(pooled[np.isfinite(pooled)] > limit))


def faulty_rows(rows: int) -> np.ndarray:
    return np.arange(rows) % CYCLE_ROWS >= FAULTY_FROM


@cache
def plant(name: str, part: str) -> pl.DataFrame:
    """Return a plant's cases as one table, with their numbers in the column ``asset``."""
    cases = sorted(datasets.path(f"plants/{name}").iterdir())
    frames = [pl.read_parquet(case / f"{part}.parquet") for case in cases]
    if len(frames) == 1:
        return frames[0]
    named = (own.with_columns(asset=pl.lit(str(n))) for n, own in enumerate(frames, 1))
    return pl.concat(named, how="vertical_relaxed").drop("label", strict=False)


def smallest(found: list[float]) -> str:
    """Return the derate at which half of the rows are in alarm."""
    found = np.maximum.accumulate(found)
    return datasets.percent(np.interp(0.5, found, DERATES)) if found[-1] >= 0.5 else "over 90"


def solar() -> Iterator[list[object]]:
    test = plant("solar_plant", "test00")
    for sisters in (False, True):
        fleet = Trained(plant("solar_plant", "history"), INVERTERS, sisters)
        normal = fleet.split(test.filter(pl.col("label") == 0).drop("label"))
        clean = list(fleet.ratios(normal).values())
        limit, found = np.nanquantile(np.concatenate(clean), 0.99), []
        for share in DERATES:
            own = [
                fleet.with_fault(normal, name, "AC_POWER", lambda x, s=share: x * (1 - s))
                for name in normal
            ]
            found.append([in_alarm(own), in_alarm(own, limit)])
        whole = fleet.compared(fleet.split(test.drop("label")))[0]
        dead, alive, events, stopped = [], [], [], []
        for name, rows in whole.items():
            diagnosis, is_dead = fleet.models[name].diagnose(rows), rows["AC_POWER"] == 0
            in_event = np.zeros(len(rows))
            for each in diagnosis.events:
                in_event[each.span] = 2
            dead.append(in_event[is_dead])
            alive.append(diagnosis.scores.ratio[~is_dead])
            events += diagnosis.events
            stopped += [each for each in diagnosis.events if is_dead[each.span].mean() > 0.5]
        yield [
            "With sisters" if sisters else "Alone",
            datasets.percent(in_alarm(clean)),
            *map(smallest, np.transpose(found)),
            *(datasets.percent(in_alarm(each)) for each in (dead, alive)),
            sum(each.suspects != ["AC_POWER"] for each in events),
            f"{sum(each.cause == 'equipment' for each in stopped)} of {len(stopped)}",
        ]


def trial(fleet: Trained, tables: Tables, names: list[str], faults: dict, false: float) -> list:
    """Return the false alarms; and what is found at the own limit, and at one for that share."""
    clean, own, matched = fleet.ratios(tables), [], []
    for name in names:
        on, limit = faulty_rows(len(tables[name])), np.nanquantile(clean[name], 1 - false)
        for tag, fault in faults.items():
            ratio = fleet.with_fault(
                tables, name, tag, lambda x, on=on, fault=fault: np.where(on, fault(x), x)
            )
            own.append(in_alarm([ratio[on & (clean[name] <= 1)]]))
            matched.append(in_alarm([ratio[on & (clean[name] <= limit)]], limit))
    return [in_alarm([clean[name] for name in names]), np.nanmean(own), np.mean(matched)]


def others() -> Iterator[list[object]]:
    wind = pw.Asset(inputs=datasets.KNOWN_INPUTS["wind_turbines"])
    for name, fault, asset, faults in (
        ("district_heating", "5 K", HEATING, dict.fromkeys(TEMPERATURES, lambda x: x + 5)),
        ("district_heating", "5 K, no inputs", None, dict.fromkeys(TEMPERATURES, lambda x: x + 5)),
        ("wind_turbines", "10 % of the power", wind, {"Y": lambda x: 0.9 * x}),
    ):
        for sisters in (False, True):
            fleet = Trained(plant(name, "history"), "asset", sisters, asset=asset)
            tables = fleet.split(plant(name, "test00"))
            shares = trial(fleet, tables, list(tables), faults, 0.05)
            labels = ["", "", "With sisters"] if sisters else [f"`{name}`", fault, "Alone"]
            yield [*labels, *map(datasets.percent, shares)]


def new() -> Iterator[list[object]]:
    """Each substation in turn is the new one. The limit of its own model is set on the test."""
    history, test = (plant("district_heating", part) for part in ("history", "test00"))
    faults = dict.fromkeys(TEMPERATURES, lambda x: x + 5)
    for season, day in NEW_UNTIL.items():
        lines = []
        for name in history["asset"].unique().sort():
            is_new = pl.col("asset") == name
            running = history.filter(is_new).filter(SUPPLY > 0, SUPPLY.diff() != 0)
            end = running.filter(pl.col("time").dt.date() <= day)["time"].max()
            kept = pl.col("time").is_between(end - timedelta(days=7), end, "right")
            fleet = Trained(history.filter(~is_new | kept), "asset", True, asset=HEATING)
            tables = fleet.split(test)
            false, found, _ = trial(fleet, tables, [name], faults, 0.05)
            alone = Trained(history.filter(is_new & kept), "asset", False, asset=HEATING)
            own = [np.nan] * 3
            if alone.models:
                own = trial(alone, {name: tables[name]}, [name], faults, max(false, 1e-3))
            lines.append([false, found, own[0], own[2]])
            yield [season * (len(lines) == 1), name, *map(datasets.percent, lines[-1])]
        yield ["", "Mean", *map(datasets.percent, np.nanmean(lines, axis=0))]


def simulated() -> Iterator[list[object]]:
    """P1 gets a bias in its flow. Alerts are counted in the sound pumps, and in the fleet."""

    def from_day_3(change: Callable, *names: str) -> Callable:
        def spoil(tables: Tables) -> Tables:
            late = np.arange(len(tables["P1"])) >= 2 * DAY
            own = {
                n: changed(tables[n], "flow", lambda x: np.where(late, change(x), x)) for n in names
            }
            return {**tables, **own}

        return spoil

    few, every = ("P10", "P11", "P12"), [f"P{n}" for n in range(1, 13)]
    for label, shared, is_skewed, spoil, sound in (
        ("All is shared", 1.0, False, dict, every),
        ("Half is shared", 0.5, False, dict, every),
        ("Nothing is shared", 0.0, False, dict, every),
        ("Clocks up to a step apart", 1.0, True, dict, every),
        ("Three sisters 3 m³/h low", 1.0, False, from_day_3(lambda x: x - 3, *few), every[:9]),
        ("Three sisters 30 m³/h low", 1.0, False, from_day_3(lambda x: x - 30, *few), every[:9]),
        ("Eight sisters silent", 1.0, False, lambda t: {n: t[n] for n in every[:4]}, every[:4]),
        ("All sisters silent", 1.0, False, lambda t: {"P1": t["P1"]}, every[:1]),
        (LARGER, 1.0, False, lambda t: {"P1": t["P1"]}, every[:1]),
        ("All 25 m³/h low", 1.0, False, from_day_3(lambda x: x - 25, *every), every),
        ("The same, nothing shared", 0.0, False, from_day_3(lambda x: x - 25, *every), every),
    ):
        cells = []
        for sisters in (False, True):
            fleet, tables = pumps(shared, is_skewed, sisters)
            rows, typical = fleet.compared(tables := spoil(tables))
            found = [fleet.models[name].diagnose(rows[name]) for name in sound]
            on = np.arange(len(tables["P1"])) % (4 * DAY) >= 3 * DAY
            bias = on * (12 if label == LARGER else 4)
            biased = [fleet.with_fault(tables, n, "flow", lambda x, b=bias: x + b) for n in sound]
            shares = [each.scores.ratio for each in found], [each[on] for each in biased]
            cells += [datasets.percent(in_alarm(each)) for each in shares]
            cells.append(sum(len(each.alerts) for each in found))
        yield [label, *cells, len(fleet.typical.diagnose(typical).alerts)]


@cache
def pumps(shared: float, is_skewed: bool, sisters: bool) -> tuple[Trained, Tables]:
    rows = simulate_pumps(12, 28 * DAY, shared)
    split = rows["time"][len(rows) // 2]
    is_history = rows["time"] < split
    if is_skewed:  # each logger reads every tenth minute at a phase of its own, and stamps loosely
        fine = np.random.default_rng(1).uniform(0, 1, 12)
        lag = np.tile(fine, len(rows) // 12)
        values = rows.drop("time", "pump", "ambient")
        between = values * pl.Series(1 - lag) + values.shift(-12).fill_null(
            strategy="forward"
        ) * pl.Series(lag)
        seconds = 600 * lag + np.random.default_rng(2).uniform(0, 20, len(rows))
        rows = rows.with_columns(*between, time=rows["time"].to_numpy() + seconds.astype("m8[s]"))
    asset = pw.Asset(inputs=["speed", "ambient"])
    fleet = Trained(rows.filter(is_history), "pump", sisters, asset=asset)
    return fleet, fleet.split(rows.filter(~is_history))


def size() -> Iterator[list[object]]:
    """Whole commands, on one worker. Processor time is given, which other work does not inflate."""
    for assets in (100, 1000):
        with tempfile.TemporaryDirectory() as name:
            history, today, models, results = (
                Path(name, each) for each in ("h.csv", "t.csv", *"mr")
            )
            rows = simulate_pumps(assets, 8 * DAY)
            rows[: 7 * DAY * assets].write_csv(history)
            rows[7 * DAY * assets :].write_csv(today)
            cells = []
            for arguments in (
                ("train", history, "--by", "pump", "--inputs", "speed", "--sisters", "-o", models),
                ("score", models, today, "-o", results, "--no-reports"),
            ):
                before = sum(os.times()[2:4])
                memory = speed.process("-m", "plantwatch", "fleet", *arguments, "--workers", 1)[1]
                cells += [f"{sum(os.times()[2:4]) - before:.0f}", f"{memory:,.0f}"]
            summary = pl.read_csv(results / "summary.csv")
            false, alerts = datasets.percent(summary["alarms"].mean()), summary["alerts"].sum()
            yield [f"{assets:,}", *cells, false, alerts]


SHARES = ["False", "Found", "Alerts"]
TABLES = {
    "solar": (
        solar,
        [
            *(
                "Inverters",
                "False",
                "Smallest derate",
                "The same, at 1 % false",
                "Dead, in an event",
            ),
            *("Others, in alarm", "Weather blamed", "Called equipment"),
        ],
    ),
    "others": (others, ["Fleet", "Fault", "", "False", "Found", "Found at 5 % false"]),
    "new": (
        new,
        [
            "Last week by the end of",
            "Substation",
            "False",
            "Found",
            "Alone: false",
            "Alone: found at that rate",
        ],
    ),
    "simulated": (simulated, ["12 pumps", *SHARES, *SHARES, "Alerts of the fleet"]),
    "size": (size, ["Assets", "Train, s", "MB", "Score, s", "MB", "False", "Alerts"]),
}


if __name__ == "__main__":
    datasets.print_chosen_tables(TABLES, __doc__)
