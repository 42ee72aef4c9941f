"""Upsets in the history (Petrobras), and missing readings at scoring (Tennessee Eastman)."""

import warnings

import datasets
import numpy as np

import plantwatch as pw
from plantwatch.models import PCA, Dynamic

_RAW = "petrobras/real_process_data.csv"


def petrobras(kind: type[pw.Detector], drop_upsets: bool) -> tuple[float, float]:
    """Return the share in alarm of the normal day, and of the fault."""
    file = datasets.path(_RAW)
    history = pw.read_table(file, start="2017-12-24 12:00", end="2018-01-01 00:00")
    scores = (
        kind().fit(history, drop_upsets=drop_upsets).score(pw.read_table(file, start="2018-01"))
    )

    def share(start: str, end: str) -> float:
        rows = (scores.index >= np.datetime64(start)) & (scores.index <= np.datetime64(end))
        return float(scores.alarm[rows].mean())

    return share("2018-01-01", "2018-01-01 23:59"), share("2018-01-02 06:00", "2018-01-02 09:00")


def tep_with_gaps(detector: pw.Detector, dead: int) -> tuple[float, float, float]:
    """Return rows scored, false alarms and detection, with 5 % of the cells and one tag gone."""
    random = np.random.default_rng(dead)
    scored, rates = [], []
    for fault in (n for n in range(22) if n not in datasets.TEP_FAINT):
        values = _RUNS[fault].values.copy()
        values[random.random(values.shape) < 0.05] = values[:, dead] = np.nan
        scores = detector.score(pw.Table(values, datasets.TEP_TAGS))
        scored.append(scores.scored.mean())
        rates.append(scores.alarm[datasets.TEP_ONSET if fault else 0 :].mean())
    return float(np.mean(scored)), rates[0], float(np.mean(rates[1:]))


def main() -> None:
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    datasets.print_table(
        ["Petrobras", "Normal day %", "Fault %"],
        [
            [f"{kind.__name__}, {option}", *map(datasets.percent, petrobras(kind, drop))]
            for kind in (Dynamic, PCA)
            for option, drop in (("no option", False), ("`--drop-upsets`", True))
        ],
    )
    lines = []
    for kind in (Dynamic, PCA):
        detector = kind().fit(datasets.tep_history())
        results = 100 * np.array([tep_with_gaps(detector, dead) for dead in range(52)])
        scored, false, found = results.T
        lines.append(
            [
                kind.__name__,
                f"{scored.min():.1f}",
                f"{false.mean():.1f} ({false.max():.1f})",
                f"{found.mean():.1f} ({found.min():.1f}, no {datasets.TEP_TAGS[found.argmin()]})",
            ]
        )
    header = ["Rows scored %", "False alarms %, mean (worst)", "Detection %, mean (worst)"]
    datasets.print_table(["TEP with gaps", *header], lines)


_RUNS = [datasets.tep_run(fault) for fault in range(22)]

if __name__ == "__main__":
    main()
