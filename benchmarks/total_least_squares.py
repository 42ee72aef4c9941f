"""Huang's blending example: his Tables I to VI beside ours, and the same with a long history."""

import warnings

import datasets
import numpy as np
import simulated

import plantwatch as pw
from plantwatch.models import TLS

RUNS = 100  # per case, so that each run is one per cent
FAULTS = [{"gains": (1.1, 1)}, {"gains": (1, 1.1)}, {"recycle": 0.407}]
UNEQUAL_NOISE = (0.1, 0.1, 0.3)
# The noise, the window, and Huang's false alarms, detection and isolation.
TABLES = {
    "I": (0.1, 1000, "2", "100 / 100 / 100", "100 / 100 / 100"),
    "II": (0.2, 1000, "0", "100 / 100 / 97", "100 / 100 / 97"),
    "III": (0.3, 1000, "0", "82 / 66 / 63", "82 / 66 / 62"),
    "IV": (0.3, 1500, "0", "93 / 87 / 90", "93 / 87 / 90"),
    "VI": (UNEQUAL_NOISE, 1000, "1", "100 / 100 / 100", "100 / 100 / 100"),
}


def experiment(
    noise: float | tuple[float, ...], window: int, history: int, runs: int = RUNS
) -> list[str]:
    """Each run has a history of its own. The verdict is that of the window's last row."""
    results = []
    for run in range(runs):
        random = np.random.default_rng(run)
        detector = TLS(window=window, noise_sd=noise).fit(
            simulated.blending(history, random, noise)
        )
        false = detector.score(simulated.blending(window, random, noise)).alarm[-1]
        found, named = [], []
        for tag, fault in enumerate(FAULTS):
            diagnosis = detector.diagnose(simulated.blending(window, random, noise, **fault))
            found.append(diagnosis.scores.alarm[-1])
            named.append(diagnosis.suspect[-1] == f"x{tag + 1}")
        results.append([false, *found, *named])
    shares = [f"{share:.0f}" for share in 100 * np.mean(results, axis=0)]
    return [shares[0], " / ".join(shares[1:4]), " / ".join(shares[4:])]


def noisier_sensor(history: int) -> list[str]:
    """Table V: the third sensor's noise is 0.3. TLS learned it at 0.1, and GTLS as it is."""
    false = []
    for run in range(RUNS):
        random = np.random.default_rng(run)
        batch = simulated.blending(1000, random, UNEQUAL_NOISE)
        models = (
            TLS(window=1000, noise_sd=sd).fit(simulated.blending(history, random, sd))
            for sd in (0.1, UNEQUAL_NOISE)
        )
        false.append(
            [each.score(batch).statistics["chi2"][-1] > each.limits_["chi2"] for each in models]
        )
    return [f"{share:.0f}" for share in 100 * np.mean(false, axis=0)]


def main() -> None:
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    lines = []
    for table, (noise, window, *huang) in TABLES.items():
        lines.append([table, str(noise).strip("()"), window, "Huang's", *huang])
        for rows in (1000, 20_000):
            lines.append(["", "", "", f"Ours, {rows:,} rows", *experiment(noise, window, rows)])
        if table == "II":
            lines.append(
                ["", "", "", "The same, 1,000 runs", *experiment(noise, window, rows, 1000)]
            )
    header = ["Table", "Noise", "Window", "Source", "False alarms %", "Detected %", "Isolated %"]
    datasets.print_table(header, lines)
    ours = [[f"Ours, {rows:,} rows", *noisier_sensor(rows)] for rows in (1000, 20_000)]
    datasets.print_table(
        ["Table V", "TLS false alarms %", "GTLS false alarms %"], [["Huang's", 91, 1], *ours]
    )


if __name__ == "__main__":
    main()
