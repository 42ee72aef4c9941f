"""The size of a report of 100,000 rows of 52 tags that holds a hundred faults."""

import datasets
import numpy as np

import plantwatch as pw
from plantwatch.maths.smoothing import ewma
from plantwatch.models import Dynamic

_HISTORY = 10_000  # rows trained on
_ROWS = 100_000  # rows scored
_TAGS = 52


def main() -> None:
    random = np.random.default_rng(0)
    rows = _HISTORY + _ROWS
    values = 4 * ewma(random.normal(size=(rows, 8)), 0.1) @ random.normal(size=(8, _TAGS))
    values += 0.3 * random.normal(size=values.shape)
    for first in range(_HISTORY + 300, rows, 1000):
        values[first : first + 400, random.choice(_TAGS, 3, replace=False)] += 3
    times = np.datetime64("2025-01-01", "us") + np.arange(rows) * np.timedelta64(10, "s")
    plant = pw.Table(values, tuple(f"TAG-{tag:03}" for tag in range(_TAGS)), times)
    diagnosis = Dynamic().fit(plant[:_HISTORY]).diagnose(plant[_HISTORY:])
    size = len(diagnosis.html().encode())
    datasets.print_table(
        ["Rows", "Events", "MB"], [[_ROWS, len(diagnosis.events), f"{size / 1e6:.1f}"]]
    )


if __name__ == "__main__":
    main()
