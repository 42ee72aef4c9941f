"""What one cell looks like. The separator and the header are found from these kinds."""

import re
from enum import Enum
from functools import lru_cache

from .dates import is_clock, is_stamp
from .words import STATE_WORDS, is_status, is_unit, plain

GROUPING = " '’\u00a0\u202f\u2009"
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
# Characters of a cell that are looked at: more than any time or status, and a bound on the cache.
_LONGEST_CELL = 100


def _number(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:,[0-9]{{2}})*[{thousands}{GROUPING}][0-9]{{3}})+"
    if thousands != ",":  # groups of two, as in 12,34,567, are written with commas only
        grouped = grouped.replace("(?:,[0-9]{2})*", "")
    fraction = r"\.[0-9]*" if decimal == "." else ",[0-9]+"
    return rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:{fraction})?|[{decimal}][0-9]+){_EXPONENT}"


WITH_POINT = _number(".", ",")
WITH_COMMA = _number(",", ".")
# A number such as 1.234, whose mark may be for decimals or for thousands.
EITHER_WAY = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
PLAIN = re.compile(r"[+-]?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][+-]?[0-9]+)?")
ASCII_SIGNS = dict(zip("−–－＋．，０１２３４５６７８９", "---+.,0123456789", strict=True))

_NUMBER = re.compile(f"(?:[+-] +)?(?:{WITH_POINT}|{WITH_COMMA})" + r"(?:\s?([^\d\s.,].*))?")
_BARE = re.compile(rf"{PLAIN.pattern}|-?[0-9]+,[0-9]+")
_TO_ASCII = str.maketrans(ASCII_SIGNS)


class Kind(Enum):
    EMPTY = "empty"
    NUMBER = "number"
    TIME = "time"
    STATUS = "status"
    WORD = "word"


def kind(cell: str) -> Kind:
    """Return the kind of a trimmed cell. States such as On count as status."""
    if not cell:
        return Kind.EMPTY
    return Kind.NUMBER if _BARE.fullmatch(cell) else _other_kind(cell[:_LONGEST_CELL])


def is_value(cell: str) -> bool:
    return kind(cell) in (Kind.NUMBER, Kind.TIME)


@lru_cache(maxsize=4096)
def _other_kind(cell: str) -> Kind:
    number = _NUMBER.fullmatch(cell.translate(_TO_ASCII))
    if number and (number[1] is None or (is_unit(number[1]) and number[1] != "-")):
        return Kind.NUMBER
    if is_stamp(cell) or is_clock(cell):
        return Kind.TIME
    return Kind.STATUS if is_status(cell) or plain(cell) in STATE_WORDS else Kind.WORD
