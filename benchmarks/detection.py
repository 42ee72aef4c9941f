"""False alarms, detection and delay on Tennessee Eastman, SKAB and the gas turbine."""

import warnings
from collections.abc import Callable

import datasets
import numpy as np

import plantwatch as pw
from plantwatch.models import MSPCA, NLPCA, PCA, SBM, TLS, Dynamic
from plantwatch.studies.comparison import detection_delay

Maker = Callable[[], pw.Detector]
DETECTORS: dict[str, Maker] = {
    "Dynamic": Dynamic,
    "PCA": PCA,
    "PCA, textbook limits": lambda: PCA(limits="textbook"),
    "DPCA, 1 lag": lambda: PCA(lags=1),
    "NLPCA": NLPCA,
    "MSPCA": MSPCA,
    "Nonlinear MSPCA": lambda: MSPCA(base="nlpca"),
    "SBM": SBM,
    "TLS": TLS,
}


def tep(make: Maker) -> tuple[float, float, dict[int, tuple[float, float]]]:
    """Return false alarms, detection of the 18 faults, and each fault's rate and delay."""
    detector = make().fit(datasets.tep_history())
    faults = {}
    for fault in range(1, 22):
        alarm = detector.score(datasets.tep_run(fault)).alarm[datasets.TEP_ONSET :]
        faults[fault] = alarm.mean(), detection_delay(alarm) * datasets.TEP_MINUTES
    found = np.mean([rate for n, (rate, _) in faults.items() if n not in datasets.TEP_FAINT])
    return detector.score(datasets.tep_run(0)).alarm.mean(), float(found), faults


def skab(make: Maker) -> tuple[float, float]:
    """Return F1 and false alarms."""
    runs = datasets.skab()
    alarm = np.concatenate([make().fit(history).score(batch).alarm for history, batch, _ in runs])
    faulty = np.concatenate([labels for _, _, labels in runs])
    return 2 * (alarm & faulty).sum() / (alarm.sum() + faulty.sum()), alarm[~faulty].mean()


def turbine(make: Maker) -> tuple[float, float]:
    """Return the share of 2012 in alarm, and of the rows with a bias of 1 sd on each tag."""
    history, batch = datasets.turbine(2011), datasets.turbine(2012)
    detector = make().fit(history)
    rows = np.arange(len(batch)) % 1000 >= 800
    found = [
        detector.score(datasets.biased(batch, rows, {tag: history[tag].std()})).alarm[rows].mean()
        for tag in history.tags
    ]
    return detector.score(batch).alarm.mean(), float(np.mean(found))


def print_detection(detectors: dict[str, Maker]) -> None:
    lines = []
    for name, make in detectors.items():
        false, found, _ = tep(make)
        f1, skab_false = skab(make)
        shares = [f"{100 * share:.1f}" for share in (false, found, skab_false, *turbine(make))]
        lines.append([name, *shares[:2], f"{f1:.3f}", *shares[2:]])
    header = ["TEP false alarms %", "TEP detection %", "SKAB F1", "SKAB false alarms %"]
    datasets.print_table(["Detector", *header, "Turbine alarms %", "Turbine bias found %"], lines)


def main() -> None:
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    print_detection(DETECTORS)
    faults = {name: tep(DETECTORS[name])[2] for name in ("Dynamic", "PCA")}

    def cells(fault: int, name: str) -> list[str]:
        rate, minutes = faults[name][fault]
        return [f"{100 * rate:.1f}", f"{minutes:.0f}" if np.isfinite(minutes) else "never"]

    datasets.print_table(
        ["Fault", "Dynamic %", "Delay, min", "PCA %", "Delay, min"],
        [[fault, *cells(fault, "Dynamic"), *cells(fault, "PCA")] for fault in range(1, 22)],
    )


if __name__ == "__main__":
    main()
