"""The events table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .event import Event
from .suspect import Place

if TYPE_CHECKING:
    import polars as pl

REACHES = ("reaches", "reaches_earliest", "reaches_latest")


def events_frame(events: Sequence[Event], timed: bool) -> pl.DataFrame:
    """Return the events table."""
    import polars as pl

    def places(values: list[Place]) -> np.ndarray:
        return np.array(values, dtype="datetime64[us]" if timed else np.int64)

    def later(values: list[Place | None]) -> pl.Series:
        ticks = [
            None if value is None else int(np.array(value).astype(np.int64)) for value in values
        ]
        return pl.Series(ticks, dtype=pl.Int64).cast(pl.Datetime("us") if timed else pl.Int64)

    def text(values: list[str]) -> pl.Series:
        return pl.Series(values, dtype=pl.String)

    return pl.DataFrame(
        {
            "start": places([event.start for event in events]),
            "end": places([event.end for event in events]),
            "rows": np.array([event.rows for event in events], dtype=np.int64),
            "peak": np.array([event.peak for event in events], dtype=float),
            "suspects": text(["|".join(event.suspects) for event in events]),
            "deviation": np.array([event.deviation for event in events], dtype=float),
            "unit": text([event.details[0].unit for event in events]),
            "shape": text([event.shape for event in events]),
            "onset": places([event.details[0].onset for event in events]),
            "cause": text([event.cause for event in events]),
            "alike": text(["|".join(event.alike) for event in events]),
            "ongoing": np.array([event.ongoing for event in events], dtype=np.int8),
            "remark": text([event.remark for event in events]),
            "resembles": text([event.resembles for event in events]),
            "match": pl.Series([event.match for event in events], dtype=pl.Float64),
            **{name: later([getattr(event, name) for event in events]) for name in REACHES},
            "case": np.array([event.case for event in events], dtype=np.int64),
            "standing": np.array([event.standing for event in events], dtype=np.int8),
            "kind": text([event.kind for event in events]),
            "began": text(["|".join(event.began) for event in events]),
            "spread": text(["|".join(tag for tag, _ in event.spread) for event in events]),
        }
    )
