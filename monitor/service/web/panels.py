"""What an asset's page shows of a batch that runs, and of a soft sensor and its lab values."""

from __future__ import annotations

import numpy as np

from ...events.notices import json_place
from ..asset import Asset
from ..storage.blocks import read_rows
from ..storage.rows import RESULT
from ..storage.store import Reader, Record
from ..watches.model_watch import ModelWatch

_LAB_VALUES = 5  # the latest that are listed
_LAB_ROWS = 10_000  # in which they are sought: a week of rows by the minute


def batch_of(asset: Asset) -> Record | None:
    """Return the batch of the latest row, with each predicted quality and that of the good ones."""
    latest, watch = asset.latest, asset.watch
    if not (isinstance(watch, ModelWatch) and latest.get("batch_row")):
        return None
    qualities = [
        {"name": name.removesuffix("_estimate"), "estimate": latest.get(name), "good": good}
        for name, good in watch.qualities.items()
    ]
    own = {"name": latest["batch"], "row": int(latest["batch_row"]), "phase": latest.get("phase")}
    return own | {"qualities": qualities}


def soft_sensors_of(store: Reader, asset: Asset) -> list[Record]:
    """Return each target's latest estimate with its interval, and its latest lab values."""
    found, latest = [], asset.latest
    for name, series in asset.watch.series.items():
        if not (series.is_sampled and f"{name}_estimate" in latest):
            continue
        kinds, labs = ("lab", "estimate", "low", "high"), list[Record]()
        columns = [f"{RESULT}{name}_{kind}" for kind in kinds]
        for rows in read_rows(store, asset.name, asset.rows - _LAB_ROWS, asset.rows, columns):
            cells = np.column_stack([*map(rows.column, columns)])
            for row in np.flatnonzero(np.isfinite(cells).all(axis=1))[-_LAB_VALUES:]:
                own = dict(zip(kinds, cells[row].tolist(), strict=True))
                labs.append(own | {"time": json_place(rows.index[row])})
        now = {kind: latest.get(f"{name}_{kind}") for kind in kinds}
        found.append(now | {"name": name, "unit": series.unit, "labs": labs[::-1][:_LAB_VALUES]})
    return found
