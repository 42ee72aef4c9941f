"""Steady state, changes and drops on noise as plants have it and as historians store it."""

import tomllib
from functools import partial

import datasets
import numpy as np

import plantwatch as pw
from plantwatch.balances import Plant, reconcile
from plantwatch.signals.tables import steady_table, table_changes
from plantwatch.simulations import mill
from plantwatch.simulations.historian import RECORDINGS, Recording, slow_noise

SEEDS = 10
ROWS = 20_000
NEAR_ROWS = 40  # within which a change counts as found
STEP, DROP, METER_BIAS = 6, 8, 8  # in standard deviations of the noise
TOOTH_ROWS = 400


def as_table(*signals: np.ndarray) -> pw.Table:
    return pw.Table(np.column_stack(signals), tuple(f"T{n}" for n in range(len(signals))))


def found(true: np.ndarray, readings: np.ndarray, only_drops: bool) -> tuple[float, int]:
    """Return the share of the `true` rows that were placed and detected in time, and the rest."""
    changes = [change for _, change in table_changes(as_table(readings), only_drops=only_drops)]
    rows = np.array([(c.row, c.detected) for c in changes if c.kind == "level"]).reshape(-1, 2, 1)
    hits = (np.abs(rows - true) <= NEAR_ROWS).all(axis=1).any(axis=0)
    return hits.mean(), len(changes) - hits.sum()


def trial(recording: Recording, seed: int) -> list[float]:
    random = np.random.default_rng(seed)
    level = random.uniform(40, 60)  # which matters to a rounded signal
    calm = as_table(recording(np.full(ROWS, level), random))
    edges = np.cumsum(random.integers(400, 801, 21))
    levels = level + np.append(0, np.cumsum(STEP * random.choice([-1, 1], 20)))
    steps = levels[np.searchsorted(edges[:-1], np.arange(edges[-1]), "right")]
    teeth = level + DROP * (np.arange(ROWS // 2) % TOOTH_ROWS) / TOOTH_ROWS
    step_share, others = found(edges[:-1], recording(steps, random), False)
    falls = np.arange(TOOTH_ROWS, len(teeth), TOOTH_ROWS)
    return [
        len(table_changes(calm)),
        len(table_changes(calm, only_drops=True)),
        100 * steady_table(calm).plant.mean(),
        100 * step_share,
        others,
        100 * found(falls, recording(teeth, random), True)[0],
    ]


def print_recordings() -> None:
    lines = []
    for name, recording in RECORDINGS.items():
        trials = np.array([trial(recording, seed) for seed in range(SEEDS)])
        worst = np.where([1, 1, 0, 0, 1, 0], trials.max(axis=0), trials.min(axis=0))
        cells = zip(trials.mean(axis=0), worst, strict=True)
        lines.append([name, *(f"{mean:.1f} ({bad:.0f})" for mean, bad in cells)])
    header = ["False changes", "False drops", "Steady %", "Steps found %", "Other changes"]
    datasets.print_table(["Noise", *header, "Drops found %"], lines)


def print_steadiness() -> None:
    random = np.random.default_rng(0)
    many = as_table(*(slow_noise(ROWS, random, 0.9) for _ in range(18)))
    rows = np.arange(3000)
    sines = (10 * np.sin(2 * np.pi * rows / period) for period in range(6, 101))
    cycling = [steady_table(as_table(Recording()(sine, random))).plant.mean() for sine in sines]
    walks = [
        steady_table(as_table(random.normal(size=3000).cumsum())).plant.mean() for _ in range(20)
    ]
    lines = [
        ["18 tags at 0.9, together", datasets.percent(steady_table(many).plant.mean())],
        ["A sine of 10 sd, the worst period from 6 to 100 rows", datasets.percent(max(cycling))],
        ["A random walk", datasets.percent(float(np.mean(walks)))],
    ]
    datasets.print_table(["Signal", "Steady %"], lines)


def network() -> Plant:
    """An exchanger with a bypass, and six meters."""
    balances = ["F1 = F2 + F3", "F2 = F4", "F3 = F5", "F4 + F5 = F6"]
    return Plant(balances=balances, meters={f"F{n}": {"sd": 1} for n in range(1, 7)})


def named_in_network(recording: Recording, seed: int) -> float:
    """Return the share of the rows in periods that name the biased meter, and it alone."""
    random, plant = np.random.default_rng(seed), network()
    load = np.interp(np.arange(3000), [970, 1030, 1970, 2030], [100, 130, 130, 80])
    flows = np.outer(load, [1, 0.64, 0.36, 0.64, 0.36, 1])
    flows[:, seed % 6] += METER_BIAS
    readings = np.column_stack([recording(flow, random) for flow in flows.T])
    result = reconcile(plant, pw.Table(readings, tuple(plant.tags)))
    right = [list(names) == [f"F{seed % 6 + 1}"] for names in result.suspects]
    return result.rows[right].sum() / len(load)


def named_in_mill(memory: float, seed: int) -> float:
    """The same for the mill, in the third of its rows in which one meter alone is at fault."""
    readings = mill.simulate(seed, memory=memory).readings
    result = reconcile(Plant(**tomllib.loads(mill.PLANT)), readings)
    right = np.zeros(len(readings), dtype=bool)
    firsts = np.searchsorted(readings.index, result.start)
    for first, rows, names in zip(firsts, result.rows, result.suspects, strict=True):
        right[first : first + rows] = list(names) == [mill.BIASED]
    return np.array_split(right, 3)[1].mean()


def print_reconciliation() -> None:
    cases = {
        f"Six meters: {name.lower()}": partial(named_in_network, each)
        for name, each in RECORDINGS.items()
    }
    cases |= {f"The mill, at {memory}": partial(named_in_mill, memory) for memory in (0.9, 0.97)}
    shares = {name: [100 * case(seed) for seed in range(SEEDS)] for name, case in cases.items()}
    lines = [[name, f"{np.mean(each):.1f} ({min(each):.0f})"] for name, each in shares.items()]
    datasets.print_table(["Plant and noise", "Rows that name just the right meter %"], lines)


if __name__ == "__main__":
    print_recordings()
    print_steadiness()
    print_reconciliation()
