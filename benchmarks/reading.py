"""Time `read_table` against plain polars and pandas, each giving times and a NumPy matrix.

python benchmarks/reading.py [--rows N] [--tags N]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

import plantwatch as pw

REPEATS = 5  # the best counts, so that one busy moment does not spoil a figure
GERMAN = "%d.%m.%Y %H:%M:%S"
Reader = Callable[[Path], object]
# Readings from this value on become status text: 3.5 standard deviations up, or 2 cells in 10,000.
STATUS_FROM = 135


def history(rows: int, tags: int) -> pl.DataFrame:
    values = np.random.default_rng(0).normal(100, 10, (rows, tags)).round(4)
    times = np.datetime64("2025-01-01", "us") + np.arange(rows) * np.timedelta64(1, "m")
    frame = pl.DataFrame(values, [f"FI-{number}" for number in range(tags)])
    return frame.insert_column(0, pl.Series("Timestamp", times))


def from_polars(frame: pl.DataFrame, spelling: str | None = None) -> object:
    times = frame["Timestamp"]
    times = times.str.to_datetime(spelling) if times.dtype == pl.String else times
    return times.to_numpy(), frame.drop("Timestamp").to_numpy()


def from_pandas(frame: Any, spelling: str | None = None) -> object:
    return pd.to_datetime(frame.pop("Timestamp"), format=spelling), frame.to_numpy(float)


def cases(frame: pl.DataFrame, folder: Path) -> Iterator[tuple[str, Path, Reader, Reader]]:
    """Yield each file, with readers for polars and pandas that are told its dialect."""
    path = folder / "table.csv"
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")
    yield (
        "clean CSV",
        path,
        lambda path: from_polars(pl.read_csv(path)),
        lambda path: from_pandas(pd.read_csv(path)),
    )
    frame.write_csv(path, separator=";", decimal_comma=True, datetime_format=GERMAN)
    yield (
        "German CSV",
        path,
        lambda path: from_polars(pl.read_csv(path, separator=";", decimal_comma=True), GERMAN),
        lambda path: from_pandas(pd.read_csv(path, sep=";", decimal=","), GERMAN),
    )
    readings = pl.exclude("Timestamp")
    dirty = frame.with_columns(pl.when(readings < STATUS_FROM).then(readings))
    dirty.write_csv(path, null_value="Bad Input", datetime_format="%Y-%m-%d %H:%M:%S")
    yield (
        "CSV with status text",
        path,
        lambda path: from_polars(pl.read_csv(path, null_values="Bad Input")),
        lambda path: from_pandas(pd.read_csv(path, na_values="Bad Input")),
    )
    path = folder / "table.parquet"
    frame.write_parquet(path)
    yield (
        "Parquet",
        path,
        lambda path: from_polars(pl.read_parquet(path)),
        lambda path: from_pandas(pd.read_parquet(path)),
    )


def best_times(readers: list[Reader], path: Path) -> np.ndarray:
    """Return the shortest time of each reader. They take turns, so that all meet the same load."""
    seconds = np.empty((REPEATS, len(readers)))
    for repeat, reader in np.ndindex(seconds.shape):
        start = time.perf_counter()
        readers[reader](path)
        seconds[repeat, reader] = time.perf_counter() - start
    return seconds.min(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--tags", type=int, default=100)
    size = parser.parse_args()
    print("| File | MB | `read_table`, s | ÷ polars | ÷ pandas |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, path, *others in cases(history(size.rows, size.tags), Path(folder)):
            ours, polars, pandas = best_times([pw.read_table, *others], path)
            figures = f"{ours:.2f} | {ours / polars:.2f} | {ours / pandas:.2f}"
            print(f"| {name} | {path.stat().st_size / 1e6:.0f} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
