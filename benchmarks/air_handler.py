"""Whether learning more normal rows blinds a model, on a building's air handler."""

import argparse
import warnings

import datasets
import numpy as np
from plant_cases import FAULTY, NORMAL, read_cases

import plantwatch as pw


def learning_more(kind: type[pw.Detector]) -> dict[str, tuple[float, float]]:
    """Return false alarms and faulty rows found, for each way to learn half the normal test rows.

    The false alarms are counted on the other half, which no model has seen.
    """
    (case,) = read_cases("air_handler")
    (run,) = case.runs
    learned, held_out = np.array_split(np.flatnonzero(run.labels == NORMAL), 2)
    period = run.readings.iloc[learned]
    first = kind().fit(case.history)
    detectors = {
        "The history alone": first,
        "After `update`": first.update(period),
        "Trained afresh on both": kind().fit([case.history, period]),
    }
    shares = {}
    for name, detector in detectors.items():
        alarm = detector.score(run.readings).alarm
        shares[name] = alarm[held_out].mean(), alarm[run.labels == FAULTY].mean()
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--detector", default="dynamic", choices=pw.detector_names())
    kind = pw.detector_class(parser.parse_args().detector)
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    datasets.print_table(
        [f"Air handler, {kind.__name__}", "False alarms %", "Found %"],
        [[name, *map(datasets.percent, shares)] for name, shares in learning_more(kind).items()],
    )


if __name__ == "__main__":
    main()
