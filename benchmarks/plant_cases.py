"""The histories and labelled tests of the 25 plants (see docs/benchmarks.md)."""

from dataclasses import dataclass
from pathlib import Path

import datasets
import numpy as np
import pandas as pd

NORMAL, FAULTY = 0, 1  # a row with any other label is scored, but counts as neither


@dataclass(frozen=True)
class Run:
    """The rows of one test. The labels are kept apart, so that no detector sees them."""

    readings: pd.DataFrame
    labels: np.ndarray


@dataclass(frozen=True)
class Case:
    """A history to train on, and the runs that follow from the same equipment."""

    history: pd.DataFrame
    runs: list[Run]


def plant_names() -> list[str]:
    return [folder.name for folder in _subfolders(datasets.path("plants"))]


def read_cases(plant: str) -> list[Case]:
    return [
        Case(
            pd.read_parquet(folder / "history.parquet"),
            [_read_run(file) for file in sorted(folder.glob("test*.parquet"))],
        )
        for folder in _subfolders(datasets.path(f"plants/{plant}"))
    ]


def _read_run(file: Path) -> Run:
    readings = pd.read_parquet(file)
    labels = readings.pop("label").to_numpy()
    return Run(readings, labels)


def _subfolders(folder: Path) -> list[Path]:
    return sorted(filter(Path.is_dir, folder.iterdir()))
