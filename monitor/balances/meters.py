"""A meter: where its readings come from, and how far they can be trusted."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from . import entries

_KEYS = ("sd", "tag", "systematic", "lab", "hold", "value", "min", "max")
_SD_TERM = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE]-?\d{1,2})?)\s*(%?)\s*")


class Spread(NamedTuple):
    """A standard deviation: so much, plus a share of the reading."""

    absolute: float
    relative: float

    def at(self, readings: Floats) -> Floats:
        return self.absolute + self.relative * np.abs(readings)


class Meter(NamedTuple):
    """One entry of a plant file's ``[meters]``. A `Plant` builds these.

    Attributes:
        name: the meter's name in the balances.
        tag: the data's column, or None where a `value` stands in for readings.
        sd: the standard deviation of one reading's error, as an absolute and a relative part.
        systematic: the part of `sd` that a mean of many readings keeps.
        hold: for how many seconds a lab value stands; 0 for a meter that is read on line.
        value: the estimate that stands in for readings, or NaN.
    """

    name: str
    tag: str | None
    sd: Spread
    systematic: Spread
    hold: float = 0.0
    value: float = math.nan

    @property
    def exact(self) -> bool:
        """Whether its standard deviation is 0, so that it is never adjusted."""
        return not any(self.sd)

    @property
    def online(self) -> bool:
        """Whether it is read in every row, unlike a lab value or an estimate."""
        return self.tag is not None and not self.hold


def fixed_meter(name: str, value: float) -> Meter:
    return Meter(name, None, Spread(0, 0), Spread(0, 0), value=value)


def parse_meter(name: str, entry: Any) -> Meter:
    place = f"The meter {name}"
    if not isinstance(entry, Mapping):
        raise PlantwatchError(f"{place} is {entry!r}. Write {name} = {{ sd = ... }}.")
    if inner := next((key for key, value in entry.items() if isinstance(value, Mapping)), None):
        raise PlantwatchError(f'The name {name}.{inner} holds a dot. Write "{name}.{inner}" = ...')
    entries.section(place, entry, _KEYS)
    if "sd" not in entry:
        raise PlantwatchError(f'{place} has no sd. Give one, such as sd = 0.5 or sd = "2%".')
    sd = _parse_sd(f"The sd of {name}", entry["sd"])
    systematic = _parse_sd(f"The systematic part of {name}", entry.get("systematic", entry["sd"]))
    if systematic != sd and all(part >= whole for part, whole in zip(systematic, sd, strict=True)):
        raise PlantwatchError(f"{place} has a systematic part above its sd. Let sd cover both.")
    if "value" in entry:
        if other := [key for key in ("tag", "lab", "hold") if key in entry]:
            raise PlantwatchError(f"{place} has both value and {other[0]}. Keep one of them.")
        value = entries.number(f"The value of {name}", entry["value"])
        return Meter(name, None, sd, sd, value=value)
    tag, lab = entry.get("tag", name), entry.get("lab", False)
    if not isinstance(tag, str) or not tag.strip():
        raise PlantwatchError(f"The tag of {name} is {tag!r}. Give a column's name, in quotes.")
    if not isinstance(lab, bool):
        raise PlantwatchError(f"{place} has lab = {lab!r}. Write true or false.")
    hold = math.inf if lab else 0.0
    if "hold" in entry:
        hold = entries.seconds(f"The hold of {name}", entry["hold"])
    return Meter(name, tag, sd, sd if hold else systematic, hold)


def _parse_sd(place: str, value: Any) -> Spread:
    parts = [_SD_TERM.fullmatch(part) for part in str(value).replace("e+", "e").split("+")]
    sizes = [(float(part[1]), bool(part[2])) for part in parts if part]
    if len(sizes) < len(parts) or not all(size < 1e100 for size, _ in sizes):
        raise PlantwatchError(
            f"{place} is {value!r}. Give a number of at least 0, a share of the reading such as "
            '"2%", or both, as in "2% + 0.1".'
        )
    return Spread(
        sum(size for size, relative in sizes if not relative),
        sum(size for size, relative in sizes if relative) / 100,
    )
