"""SBM on the gas turbine, beside BibMon's, and at León's size. Needs ``pip install bibmon``."""

import time
import timeit
import tracemalloc
import warnings

import datasets
import numpy as np

import plantwatch as pw
from plantwatch.models import SBM

INPUTS, OUTPUTS = datasets.TURBINE_INPUTS, datasets.TURBINE_OUTPUTS


def errors(history: pw.Table, batch: pw.Table, refit: bool) -> list[str]:
    """Return the outputs' squared error ÷ linear regression's, the memory, and the alarms."""
    detector = SBM(inputs=INPUTS, refit=refit).fit(history)
    known, new = (np.column_stack([t.select(INPUTS), np.ones(len(t))]) for t in (history, batch))
    trained_on, truth = history.select(OUTPUTS).values, batch.select(OUTPUTS).values
    estimates = (
        detector.expect(batch).select(OUTPUTS).values,
        new @ np.linalg.lstsq(known, trained_on)[0],
    )
    ours, linear = (np.mean(((each - truth) / trained_on.std(axis=0)) ** 2) for each in estimates)
    shares = len(detector.memory_) / len(history), detector.score(batch).alarm.mean()
    return [f"{ours / linear:.3f}", *(f"{100 * share:.1f}" for share in shares)]


def accuracy() -> None:
    first, second = (datasets.turbine(year).select(INPUTS + OUTPUTS) for year in (2011, 2012))
    splits = {
        "2011, even rows to odd": (first[::2], first[1::2]),
        "2012, even rows to odd": (second[::2], second[1::2]),
        "2011, first half to second": (first[: len(first) // 2], first[len(first) // 2 :]),
        "2011 to 2012": (first, second),
    }
    lines = [[name, *errors(*pair, True), errors(*pair, False)[0]] for name, pair in splits.items()]
    header = ["Turbine", "Error ratio", "Memory %", "Alarms %", "Error ratio, `refit=false`"]
    datasets.print_table(header, lines)


def beside_bibmon() -> list[str]:
    """Both are autoassociative and have the same memory. BibMon is timed on its estimates alone."""
    import bibmon
    import pandas as pd

    table = datasets.turbine(2011)
    ours, batch = SBM().fit(table[::2]), table.values[1::2][:1000]
    theirs = bibmon.SBM(train_method="all_archetypes")
    theirs.X_train = pd.DataFrame(ours.memory_)
    theirs.train_core()
    scaled = ours.tags_.scaled(batch)
    seconds = [
        min(timeit.repeat(work, number=1, repeat=3))
        for work in (lambda: ours.score(batch), lambda: theirs.map_from_X(scaled))
    ]
    return [
        f"Score 1,000 rows with {len(ours.memory_)} states",
        f"{seconds[1] / seconds[0]:.0f} × BibMon's speed",
    ]


def build(rows: int, inputs: int, outputs: int) -> list[str]:
    random = np.random.default_rng(0)
    drivers = random.uniform(-1, 1, (rows, 4))
    feeds = drivers @ random.normal(size=(4, inputs))
    values = np.column_stack([feeds, np.sin(drivers @ random.normal(size=(4, outputs)))])
    values += random.normal(0, 0.05, values.shape)
    detector = SBM(inputs=[f"x{number + 1}" for number in range(inputs)])
    tracemalloc.start()
    began = time.perf_counter()
    detector.fit(values)
    seconds, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        f"Build from {rows:,} rows, {inputs} inputs, {outputs} outputs",
        f"{seconds:.0f} s, {len(detector.memory_):,} states, {peak / 1e6:.0f} MB at the peak",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    accuracy()
    sizes = (6919, 20, 47), (100_000, 4, 5), (1_000_000, 4, 5)
    datasets.print_table(["SBM's work", "Takes"], [beside_bibmon(), *(build(*n) for n in sizes)])
