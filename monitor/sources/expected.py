"""The columns that a watch looks for in its lines, whether it has a model or a plant file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..tables.table import Table


class Expected(NamedTuple):
    """What the rows should hold.

    Attributes:
        tags: the columns of readings.
        needed: those of them by which a header is recognised.
        labels: further columns that are used, which may hold text.
        named: whether the tags have names of their own, and not just positions.
        remembered: reading options to fall back on.
        check: is called with the first row, and whether tags may be missing from it. It raises a
            `PlantwatchError` if the row does not fit.
        owner: how a message speaks of the tags, such as ``the model's tags``.
    """

    tags: Sequence[str]
    needed: Sequence[str]
    labels: Sequence[str]
    named: bool
    remembered: Mapping[str, Any]
    check: Callable[[Table, bool], object]
    owner: str
