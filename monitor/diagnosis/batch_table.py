"""A line for each batch of a batch process."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.errors import PlantwatchError
from ..common.messages import either
from ..contract.method import judges_batches
from ..scoring.scores import Scores
from .events import Event

if TYPE_CHECKING:
    import polars as pl


def batch_rows(scores: Scores) -> list[slice]:
    """Return the rows of each batch."""
    if not judges_batches(scores.batch.detector):
        raise PlantwatchError(
            f"This model knows no batches. Train one with {either('--batch COLUMN', 'pw.Batches')}."
        )
    return [slice(*each) for each in pairwise(sorted({0, *scores.batch.starts, len(scores)}))]


def batches_frame(scores: Scores, events: Sequence[Event]) -> pl.DataFrame:
    """Return the table that ``--batches`` writes. A batch with no scored row has no verdict."""
    import polars as pl

    kinds = {"batch": pl.String, "rows": pl.Int64, "ratio": pl.Float64, "alarm": pl.Int8}
    kinds |= {"first_alarm": pl.Int64, "suspects": pl.String}
    said, parts = scores.indicators, batch_rows(scores)
    estimates = [name for name in said if name.endswith("_estimate")]
    kinds |= ({"phase": pl.String} if "phase" in said else {}) | dict.fromkeys(
        estimates, pl.Float64
    )
    lines = []
    for rows in parts:
        line: dict[str, Any] = {"batch": scores.batch.indicators["batch"][rows.start]}
        line["rows"] = rows.stop - rows.start
        if len(scored := rows.start + np.flatnonzero(scores.scored[rows])):
            alarms = scored[scores.alarm[scored]]
            line |= {"ratio": scores.ratio[scored].max(), "alarm": int(len(alarms) > 0)}
            line |= {name: said[name][scored[-1]] for name in estimates}
            own = (event for event in events if rows.start <= event.span.start < rows.stop)
            line["suspects"] = "|".join(
                dict.fromkeys(tag for event in own for tag in event.suspects)
            )
            if len(alarms):
                line["first_alarm"] = int(said["batch_row"][alarms[0]])
                line["phase"] = said["phase"][alarms[0]] if "phase" in said else None
        lines.append(line)
    return pl.DataFrame({name: [line.get(name) for line in lines] for name in kinds}, schema=kinds)
