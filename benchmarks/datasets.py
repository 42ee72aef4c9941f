"""The public data sets, from the folder that PLANTWATCH_DATA names (see docs/benchmarks.md)."""

import argparse
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from pathlib import Path

import numpy as np

import plantwatch as pw

FOLDER = Path(os.environ.get("PLANTWATCH_DATA", Path(__file__).parents[2] / "shared" / "data"))

TEP_TAGS = (*(f"XMEAS {n}" for n in range(1, 42)), *(f"XMV {n}" for n in range(1, 12)))
TEP_ONSET = 160
TEP_MINUTES = 3
TEP_FAINT = (3, 9, 15)
TEP_CULPRITS = {
    1: ("XMEAS 1", "XMV 3"),
    4: ("XMV 10",),
    5: ("XMV 11",),
    6: ("XMEAS 1", "XMV 3"),
    7: ("XMV 4",),
    11: ("XMV 10",),
    14: ("XMV 10", "XMEAS 9", "XMEAS 21"),
}
TURBINE_INPUTS = ["AT", "AP", "AH", "TEY"]  # the weather and the load
# The tags that lie outside each plant's control.
KNOWN_INPUTS = {
    "district_heating": ["t_amb", "t_ref", "t_sup_prim"],
    "gas_turbine": TURBINE_INPUTS,
    "solar_plant": ["AMBIENT_TEMPERATURE", "MODULE_TEMPERATURE", "IRRADIATION"],
    "water_works": ["Tp", "Fm", "Fm_2"],
    "wind_turbines": ["V", "air.density", "I", "S_b"],
}
TURBINE_OUTPUTS = ["AFDP", "GTEP", "TIT", "TAT", "CDP"]


def path(name: str) -> Path:
    if not (FOLDER / name).exists():
        raise SystemExit(f"{FOLDER / name} is missing. docs/benchmarks.md says where to get it.")
    return FOLDER / name


def tep_history() -> pw.Table:
    return pw.Table(np.loadtxt(path("tep/d00.dat")).T, TEP_TAGS)


def tep_run(fault: int) -> pw.Table:
    """Return the test run of a fault; 0 is normal operation."""
    return pw.Table(np.loadtxt(path(f"tep/d{fault:02}_te.dat")), TEP_TAGS)


def skab() -> list[tuple[pw.Table, pw.Table, np.ndarray]]:
    """Return each file's first 400 rows, its other rows, and their labels."""
    runs = []
    for folder in ("valve1", "valve2", "other"):
        for file in sorted(path(f"skab/{folder}").glob("*.csv")):
            table = pw.read_table(file)
            sensors = table.select(table.tags[:8])
            runs.append((sensors[:400], sensors[400:], table["anomaly"][400:] > 0))
    return runs


def turbine(year: int) -> pw.Table:
    return pw.read_table(path(f"gas_turbine/gt_{year}.csv"))


def biased(table: pw.Table, rows: slice | np.ndarray, biases: dict[str, float]) -> pw.Table:
    values = table.values.copy()
    for tag, bias in biases.items():
        values[rows, table.tags.index(tag)] += bias
    return pw.Table(values, table.tags, table.times)


def percent(share: float) -> str:
    return f"{100 * share:.1f}"


def print_table(header: list[str], rows: Iterable[list[object]]) -> None:
    """Print a table in Markdown."""
    print()
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_chosen_tables(tables: Mapping[str, tuple[Callable, list[str]]], about: str) -> None:
    """Print the tables that --table names, or all. Each is what yields its lines, and a header."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--table", choices=tables, action="append", help="only these")
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    for name in parser.parse_args().table or tables:
        lines, header = tables[name]
        print_table(header, lines())


def detectors_without_targets() -> list[str]:
    """Return the detectors that can be trained with no setting. A soft sensor needs a target."""
    return [name for name in pw.detector_names() if name != "pls"]
