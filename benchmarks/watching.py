"""The time of ``plantwatch watch`` on each plant's longest test file, against that of ``score``.

Both are whole processes that read the same CSV. `watch` prints a line for each row, and `score`
only its summary. Each time is the least processor time of three runs.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import datasets
import pandas as pd
from plant_cases import plant_names, read_cases

RUNS = 3


def seconds(*words: str | Path) -> float:
    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    subprocess.run([sys.executable, "-m", "plantwatch", *words], check=True, capture_output=True)
    return used() - before


def trial(plant: str, folder: Path) -> list[str]:
    files = [(case.history, run.readings) for case in read_cases(plant) for run in case.runs]
    history, test = max(files, key=lambda pair: len(pair[1]))
    model, paths = folder / "model.pw", [folder / "history.csv", folder / "test.csv"]
    for rows, path in zip((history, test), paths, strict=True):
        rows.to_csv(path, index=isinstance(rows.index, pd.DatetimeIndex))
    seconds("train", paths[0], "-o", model)
    pairs = [
        (seconds("score", model, paths[1]), seconds("watch", model, paths[1], "--idle", "0"))
        for _ in range(RUNS)
    ]
    score, watch = map(min, zip(*pairs, strict=True))
    return [plant, f"{len(test):,}", f"{score:.2f}", f"{watch:.2f}", f"{watch / score:.2f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = [trial(plant, Path(scratch)) for plant in sys.argv[1:] or plant_names()]
    datasets.print_table(["Plant", "Rows", "score, s", "watch, s", "watch ÷ score"], lines)
