"""Counts, lists, times and quantities as they appear in messages."""

import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """Return `text` with control and direction characters spelled out, such as ``\\x1b``."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _UNPRINTABLE else char for char in text
    )


def count(number: int | np.integer, noun: str, plural: str = "") -> str:
    """Return ``1 row`` or ``1,200 rows``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(names: Iterable[object], most: int = 6) -> str:
    """Return ``a, b and c``, or ``a, b and 7 more`` past `most` names."""
    words = [str(name) for name in names]
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def tally(counts: Mapping[str, int]) -> str:
    """Return ``a (1,200) and b (3)``."""
    return listing(f"{name} ({number:,})" for name, number in counts.items())


def percent(share: float) -> str:
    """Return a share in per cent, without rounding a small one to nothing."""
    value = 100 * share
    return f"{value:.2g} %" if 0 < value < 0.1 else f"{round(value, 1):g} %"


def quantity(value: float, unit: str = "", *, digits: int = 3, signed: bool = False) -> str:
    """Return a value to `digits` significant digits, with its unit."""
    sign = "+" if signed else ""
    whole = 10 ** (digits - 1) <= abs(value) < 1e9
    return f"{value:{sign}{',.0f' if whole else f'.{digits}g'}} {unit}".rstrip()


def duration(seconds: float) -> str:
    """Return a length of time in the unit that suits it, such as ``2.5 h``."""
    return " ".join(number_and_unit(seconds))


def number_and_unit(seconds: float) -> tuple[str, str]:
    """Return the two parts of a `duration`."""
    for unit, length, least in (("days", 86400, 2), ("h", 3600, 1), ("min", 60, 1)):
        if seconds >= least * length:
            return f"{round(seconds / length, 1):g}", unit
    return f"{seconds:.3g}", "s"


def moment(place: np.datetime64 | int | np.integer | str, zone: str | bool = "") -> str:
    """Return ``2025-05-31 23:30`` for a time or its ISO text, and ``row 12`` for a row number.

    A time is followed by its `zone`, if that is known. True stands for UTC.
    """
    if isinstance(place, int | np.integer):
        return f"row {place}"
    day, _, clock = str(np.datetime64(str(place), "us")).partition("T")
    clock = clock.rstrip("0").rstrip(".")
    name = "UTC" if zone is True else zone or ""
    return f"{day} {clock[:5] if clock[5:] == ':00' else clock} {name}".rstrip()


def period(start: np.datetime64 | int, end: np.datetime64 | int, zone: str = "") -> str:
    """Return ``2025-05-31 08:00 to 23:30``. The end has its day only if that is another."""
    first, last = moment(start), moment(end, zone)
    is_one_day = isinstance(end, np.datetime64) and first[:10] == last[:10]
    return f"{first} to {last[11:] if is_one_day else last}"
