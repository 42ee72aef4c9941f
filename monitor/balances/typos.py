"""Unmeasured names that are likely a meter's name, mistyped."""

import re
from collections.abc import Collection, Iterable

_LOOKALIKES = str.maketrans("oli", "011", "_-. ")


def likely_meant(name: str, meters: Iterable[str], used: Collection[str]) -> str | None:
    """Return the meter that is one slip away, if any. One that no balance uses comes first.

    Plants number their streams in series, so F7 is no typo for an F6 or C7 that is already in use.
    """
    meters = sorted(meters, key=lambda meter: meter in used)
    for meter in meters:
        if _normalised(meter) == _normalised(name):
            return meter
    for meter in meters:
        if _one_slip(name.casefold(), meter.casefold()) and not (
            meter in used and _in_series(name, meter, used)
        ):
            return meter
    return None


def _normalised(name: str) -> str:
    return name.casefold().translate(_LOOKALIKES)


def _one_slip(first: str, second: str) -> bool:
    """Return whether one character was added, lost or changed, or two were swapped."""
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    while first and second and first[-1] == second[-1]:
        first, second = first[:-1], second[:-1]
    return max(len(first), len(second)) <= 1 or (len(first) == 2 and first == second[::-1])


def _in_series(name: str, meter: str, used: Collection[str]) -> bool:
    if len(name) == len(meter) and sorted(name) != sorted(meter):
        old, new = next(pair for pair in zip(meter, name, strict=True) if pair[0] != pair[1])
        short = sum(map(str.isalpha, name)) <= 2 and old.isalpha() and new.isalpha()
        return short or (old.isdigit() and new.isdigit())
    parts = re.fullmatch(r"(.*?)(\d{1,9})", name)
    if not parts:
        return len(name) == 1
    stem, place, digits = parts[1], int(parts[2]), len(parts[2])
    near = (f"{stem}{place + step:0{n}}" for step in (-2, -1, 1, 2) for n in (1, digits))
    return meter.rstrip("0123456789") == stem and any(each in used for each in near)
