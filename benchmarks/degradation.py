"""A worn compressor on the gas turbine: two pressures read 2 % low for a whole year."""

import warnings

import datasets
from detection import Maker

import plantwatch as pw
from plantwatch.models import SBM, Dynamic

PRESSURES = ("CDP", "GTEP")  # at the compressor's discharge and at the turbine's exhaust
LOSS = 0.02  # of each reading
DETECTORS: dict[str, Maker] = {
    "Dynamic": Dynamic,
    "SBM, inputs named": lambda: SBM(inputs=datasets.TURBINE_INPUTS),
    "SBM, no inputs named": SBM,
}


def worn_turbine(make: Maker, emissions: bool = False) -> tuple[float, float]:
    """Train on 2011. Return the share of 2012 in alarm as it was, and with the pressures low.

    The tags are the turbine's inputs and outputs, and with `emissions` also CO and NOX.
    """
    history, batch = datasets.turbine(2011), datasets.turbine(2012)
    if not emissions:
        tags = datasets.TURBINE_INPUTS + datasets.TURBINE_OUTPUTS
        history, batch = history.select(tags), batch.select(tags)
    gains = [1 - LOSS if tag in PRESSURES else 1 for tag in batch.tags]
    worn = pw.Table(batch.values * gains, batch.tags)
    detector = make().fit(history)
    return detector.score(batch).alarm.mean(), detector.score(worn).alarm.mean()


def main() -> None:
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    datasets.print_table(
        ["Detector", "Tags", "Alarms without the fault %", "With it %"],
        [
            [name, tags, *map(datasets.percent, worn_turbine(make, emissions))]
            for tags, emissions in (("Nine", False), ("With CO and NOX", True))
            for name, make in DETECTORS.items()
        ],
    )


if __name__ == "__main__":
    main()
