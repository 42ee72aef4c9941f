"""How many alerts one real fault gives, on Tennessee Eastman, SKAB and Petrobras."""

from collections.abc import Iterator
from typing import NamedTuple

import datasets
import numpy as np
from plant_cases import FAULTY, NORMAL

import plantwatch as pw

UNKNOWN = -1


class Tally(NamedTuple):
    """The alerts of one run, which holds one fault at most.

    Attributes:
        has_fault: whether it holds one.
        in_fault: the alerts in its faulty rows, freezes aside.
        with_freezes: the same, with those for a tag that has stopped moving.
        in_normal: the alerts in its normal rows, freezes aside.
        normal_rows: the number of those rows.
    """

    has_fault: bool
    in_fault: int
    with_freezes: int
    in_normal: int
    normal_rows: int


def tally(alerts: list[pw.Alert], labels: np.ndarray) -> Tally:
    every = [labels[alert.row] for alert in alerts]
    moving = [labels[alert.row] for alert in alerts if alert.reason != "frozen"]
    return Tally(
        has_fault=FAULTY in labels,
        in_fault=moving.count(FAULTY),
        with_freezes=every.count(FAULTY),
        in_normal=moving.count(NORMAL),
        normal_rows=np.count_nonzero(labels == NORMAL),
    )


def tep(kind: type[pw.Detector]) -> Iterator[Tally]:
    """Yield the normal run, and the 18 faults that show in the data."""
    detector = kind().fit(datasets.tep_history())
    for fault in (number for number in range(22) if number not in datasets.TEP_FAINT):
        run = datasets.tep_run(fault)
        faulty = (np.arange(len(run)) >= datasets.TEP_ONSET) & (fault > 0)
        yield tally(detector.diagnose(run).alerts, np.where(faulty, FAULTY, NORMAL))


def skab(kind: type[pw.Detector]) -> Iterator[Tally]:
    for history, run, faulty in datasets.skab():
        yield tally(kind().fit(history).diagnose(run).alerts, np.where(faulty, FAULTY, NORMAL))


def petrobras(kind: type[pw.Detector]) -> Iterator[Tally]:
    file = datasets.path("petrobras/real_process_data.csv")
    history = pw.read_table(file, start="2017-12-24 12:00", end="2018-01-01 00:00")
    run = pw.read_table(file, start="2018-01")
    day, onset, end = (np.datetime64(f"2018-01-02T{hour:02}:00") for hour in (0, 6, 9))
    periods = [run.times < day, (onset <= run.times) & (run.times <= end)]
    labels = np.select(periods, [NORMAL, FAULTY], UNKNOWN)
    yield tally(kind().fit(history).diagnose(run).alerts, labels)


def summary(tallies: list[Tally]) -> dict[str, object]:
    """Return a data set's figures by their headings."""
    faults = [each for each in tallies if each.has_fault]
    return {
        "Faults": len(faults),
        "With no alert": sum(not each.in_fault for each in faults),
        "Alerts per fault": _median_and_range([each.in_fault for each in faults]),
        "With freezes": _median_and_range([each.with_freezes for each in faults]),
        "Alerts on normal rows": sum(each.in_normal for each in tallies),
        "Normal rows": sum(each.normal_rows for each in tallies),
    }


def print_alerts_per_fault(kind: type[pw.Detector]) -> None:
    sets = {"Tennessee Eastman": tep, "SKAB": skab, "Petrobras": petrobras}
    figures = {name: summary(list(runs(kind))) for name, runs in sets.items()}
    lines = [[name, *each.values()] for name, each in figures.items()]
    datasets.print_table([kind.__name__, *figures["SKAB"]], lines)


def _median_and_range(counts: list[int]) -> str:
    return f"{np.median(counts):g} ({min(counts)} to {max(counts)})"
