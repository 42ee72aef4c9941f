"""Conditions on a tag, such as ``SPEED < 100``, that say when a machine is stopped."""

import operator
import re
from collections.abc import Sequence

import numpy as np

from ..common.arrays import Bools
from ..common.errors import PlantwatchError
from .table import Table

_TESTS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
# The last comparison counts, so that a tag's name may hold any character.
_CONDITION = re.compile(r"\s*(.*?\S)\s*(<=|>=|==|!=|<|>|=)\s*([^<>=\s][^<>=]*?)\s*", re.DOTALL)

Conditions = str | Sequence[str]


def as_list(conditions: Conditions) -> list[str]:
    return [conditions] if isinstance(conditions, str) else list(conditions)


def parse(condition: str) -> tuple[str, str, str]:
    """Return a condition's tag, comparison and value."""
    match = _CONDITION.fullmatch(condition)
    if match is None:
        raise PlantwatchError(
            f'The condition "{condition}" is not understood. Write a tag, one of < <= > >= == != '
            'and a value, such as "SPEED < 100" or "STATE == Stopped".'
        )
    return match[1], match[2], match[3]


def tags_in(conditions: Conditions) -> list[str]:
    """Return the tag of each condition, and refuse one that is not understood."""
    return [parse(condition)[0] for condition in as_list(conditions)]


def holds(conditions: Conditions, table: Table) -> Bools:
    """Return the rows where any of the conditions holds. A missing reading meets no condition."""
    rows = np.zeros(len(table), dtype=bool)
    for condition in as_list(conditions):
        tag, comparison, value = parse(condition)
        test = _TESTS[comparison]
        cells = table.text.get(tag, None if _is_number(value) else table.words.get(tag))
        if cells is not None and test in (operator.eq, operator.ne):
            words = [cell.strip().casefold() if isinstance(cell, str) else "" for cell in cells]
            rows |= np.array([bool(word) and test(word, value.casefold()) for word in words], bool)
            continue
        readings = table[tag]
        if not _is_number(value):
            raise PlantwatchError(
                f'In "{condition}", {value} is not a number, but {tag} holds numbers. '
                "Compare it with a number, written with a decimal point."
            )
        rows |= test(readings, float(value)) & ~np.isnan(readings)
    return rows


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
