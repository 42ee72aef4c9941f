"""A history's lab values: whether they suffice, and how well a sensor estimates them."""

from collections.abc import Iterator

import numpy as np

from ...common.arrays import Floats
from ...common.errors import PlantwatchError
from ...common.messages import Message, setting
from ...common.wording import count, quantity
from .choosing import COVERED, LEAST_SAMPLES
from .lags import held
from .sensor import Sensor

_FOLLOWED = {
    "none": "does not follow the lab",
    "bias": "follows the lab by its bias",
    "recursive": "follows the lab recursively",
}


def require_samples(name: str, lab: Floats) -> None:
    values = lab[np.isfinite(lab)]
    if len(values) < LEAST_SAMPLES or not np.ptp(values):
        raise PlantwatchError(
            f"The history has {count(len(values), 'lab value')} of {name}, without repeats. "
            f"Give a period with at least {LEAST_SAMPLES} that differ; a hundred are better."
        )


def held_lab(lab: Floats) -> Floats:
    """Return the lab values held from row to row, and with their far tails cut off."""
    low, middle, high = np.nanquantile(lab, [0.01, 0.5, 0.99], method="nearest")
    if low == high:
        low, high = np.nanmin(lab), np.nanmax(lab)
    return (
        middle
        + (high - low) * held((lab.clip(low, high)[:, None] - middle) / (high - low), None)[:, 0]
    )


def lab_limit(sensor: Sensor, alpha: float) -> float:
    """Return the squared miss, in half widths, that a share `alpha` of sound lab values exceed.

    Few errors do not show their tail, so it is never less than for normal ones.
    """
    from scipy.special import stdtrit

    if not len(sensor.misses):
        return 1.0
    far, usual = stdtrit(sensor.samples - 1, [alpha / 2, (1 - COVERED) / 2])
    return float(max(far / usual, np.quantile(sensor.misses, 1 - alpha))) ** 2


def back_test_remarks(name: str, sensor: Sensor, unit: str) -> Iterator[Message]:
    """Yield a note on the sensor's error, and then a warning if it is of no use."""
    error, naive = quantity(sensor.error, unit), quantity(sensor.naive_error, unit)
    wild = f" {count(sensor.set_aside, 'wild lab value')} had no part." if sensor.set_aside else ""
    text = (
        f"{name}: the held-out error is {error}, and that of the last lab value {naive}. The model "
        f"has {count(len(sensor.slopes), 'component')} and {count(sensor.lags, 'lag')}, from "
        f"{count(sensor.samples, 'lab value')}, and {_FOLLOWED[sensor.way]}.{wild}"
    )
    yield Message("soft_sensor", text, tag=name, error=sensor.error)
    if sensor.error >= sensor.naive_error:
        text = (
            f"The estimate of {name} is no better than its last lab value ({error} against "
            f"{naive}). Check {setting('lab_delay')}, and that the tags which drive it "
            "are in the data."
        )
        yield Message("no_better_than_lab", text, tag=name)
