"""Scored rows on their way into the store, and back out of it as a table."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..events.notices import json_place
from ..scoring.scores import Scores
from ..tables.table import Table
from .store import Change, Store

_INSERT = "INSERT OR REPLACE INTO scores VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"


def row_changes(
    asset: str, first: int, version: int, scores: Scores, results: Sequence[str], labels: list[str]
) -> Iterator[Change]:
    """Yield what stores each row: its result, its raw readings, and its `labels`."""
    table, tags = scores.batch.table, scores.batch.detector.tags_
    readings, names = table.values, tags.column_names(table)
    if names != tags.names:
        readings = np.full((len(table), len(tags.names)), np.nan)
        for column, name in enumerate(names):
            if name in tags.names:
                readings[:, tags.names.index(name)] = table.values[:, column]
    texts, now = {**table.text, **table.words}, time.time()
    cells: dict[str, Any] = {name: table[name] for name in labels if name in table.tags}
    cells |= {name: texts[name] for name in labels if name in texts}
    for row, (ratio, result) in enumerate(zip(scores.ratio.tolist(), results, strict=True)):
        own = json.dumps({name: each[row] for name, each in cells.items()}) if cells else None
        scored = (None, None) if math.isnan(ratio) else (ratio, ratio > 1)
        place, blob = json_place(scores.index[row]), readings[row].astype("<f8").tobytes()
        yield _INSERT, (asset, first + row, now, version, place, *scored, result, blob, own)


def stored_table(
    store: Store, asset: str, first: int, stop: int, tags: Sequence[str]
) -> tuple[Table, np.ndarray, np.ndarray]:
    """Return those of the rows that are still kept, their numbers, and their ratios as scored."""
    query = "SELECT * FROM scores WHERE asset = ? AND number >= ? AND number < ? ORDER BY number"
    rows = store.read(query, asset, first, stop)
    rows = [row for row in rows if type(row["time"]) is type(rows[-1]["time"])]
    values = np.full((len(rows), len(tags)), np.nan)
    for version in {row["version"] for row in rows}:
        query = "SELECT tags FROM versions WHERE asset = ? AND number = ?"
        had = json.loads(store.read(query, asset, version)[0]["tags"])
        own = [n for n, row in enumerate(rows) if row["version"] == version]
        readings = np.frombuffer(b"".join(rows[n]["readings"] for n in own), "<f8")
        for tag, column in zip(had, readings.reshape(len(own), -1).T, strict=True):
            if tag in tags:
                values[own, tags.index(tag)] = column
    labels = [json.loads(row["labels"] or "{}") for row in rows]
    columns, text = dict(zip(tags, values.T, strict=True)), {}
    for name in dict.fromkeys(name for each in labels for name in each):
        if any(isinstance(each.get(name), str) for each in labels):
            text[name] = np.array([str(each.get(name, "")) for each in labels], dtype=object)
        else:
            columns[name] = np.array([each.get(name, np.nan) for each in labels], dtype=float)
    places = [row["time"] for row in rows]
    is_timed = bool(places) and isinstance(places[0], str)
    table = Table(
        np.column_stack(list(columns.values())),
        tuple(columns),
        np.array(places, "M8[us]") if is_timed else None,
        row_numbers=None if is_timed else np.array(places, np.int64),
        text={name: cells for name, cells in text.items() if name not in columns},
        words={name: cells for name, cells in text.items() if name in columns},
    )
    numbers = np.array([row["number"] for row in rows], np.int64)
    return table, numbers, np.array([row["ratio"] for row in rows], dtype=float)
