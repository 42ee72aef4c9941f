"""Checks on the entries of a plant file. `place` says where an entry stands, for the message."""

import math
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

from ..common.errors import PlantwatchError
from ..common.wording import listing
from ..tables.options import microseconds

_TOP_LEVEL = ("balances", "correlations", "time_unit", "unmeasured")


def section(place: str, value: Any, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    """Return a table of the file, which may hold only these `keys`."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise PlantwatchError(f"{place} is {value!r}. Give a table of names and values.")
    for key, entry in value.items():
        if key in _TOP_LEVEL and key not in (keys or ()) and not isinstance(entry, Mapping):
            raise PlantwatchError(f"{key} stands under {place}. Move it above that heading.")
        if keys is not None and key not in keys:
            raise PlantwatchError(f"{place} has no setting named {key}. {hint(key, keys)}")
    return value


def hint(name: str, choices: Collection[str]) -> str:
    close = get_close_matches(name, list(choices), n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {listing(choices, 12)}."


def number(place: str, value: Any, *, finite: bool = True) -> float:
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not (abs(value) < 1e100 or (not finite and abs(value) == math.inf)):
        raise PlantwatchError(f"{place} is {value!r}. Give a number, without quotes.")
    return float(value)


def texts(place: str, value: Any) -> list[str]:
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise PlantwatchError(f'{place} is {value!r}. Give a list of texts, as in ["a", "b"].')
    return list(value)


def interval(place: str, value: Any) -> tuple[float, float]:
    """Return the ends of ``[low, high]`` or ``{ min = low, max = high }``."""
    if isinstance(value, Mapping):
        section(place, value, ("min", "max"))
        value = [value.get("min", -math.inf), value.get("max", math.inf)]
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise PlantwatchError(f"{place} is {value!r}. Give [least, most]; inf means no end.")
    low, high = (number(f"An end of {place}", end, finite=False) for end in value)
    if not low < high:
        raise PlantwatchError(f"{place} runs from {low:g} to {high:g}. Put a lower end first.")
    return low, high


def seconds(place: str, value: Any) -> float:
    """Return the length of ``8h``, or of a bare unit such as ``min``."""
    text = str(value).strip()
    try:
        length = microseconds(text if text[:1].isdigit() else f"1{text}") / 1e6
    except ValueError:
        length = 0
    if not length:
        raise PlantwatchError(f'{place} is {value!r}. Give a time, such as "s", "min" or "8h".')
    return length
