"""Moving the rows of a store of format 1, which had a line for each, into blocks."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from .blocks import BLOCK_ROWS, add_sealed
from .rows import READING, Rows, joined
from .store import Readable, Record, Store, Transaction

_MOVED_AT_ONCE = 8 * BLOCK_ROWS  # in one transaction, so that new rows never wait long


def has_old_rows(store: Readable) -> bool:
    return bool(store.read("SELECT 1 FROM sqlite_master WHERE name = 'scores'"))


def move_some(store: Store) -> bool:
    """Move the latest of each asset's old rows. Return whether any were left to move.

    Each step is whole or not at all, so the work goes on after a kill.
    """
    if not has_old_rows(store):
        return False
    moved = 0
    for asset in store.read("SELECT name FROM assets"):
        with store.transaction() as transaction:
            moved += _move_latest(transaction, asset["name"])
    if not moved:
        store.write([("DROP TABLE scores", ())])
    return bool(moved)


def _move_latest(store: Transaction, asset: str) -> int:
    query = "SELECT * FROM scores WHERE asset = ? ORDER BY number DESC LIMIT ?"
    if not (lines := store.read(query, asset, _MOVED_AT_ONCE)[::-1]):
        return 0
    latest = "UPDATE assets SET latest = coalesce(latest, ?) WHERE name = ?"
    store.run(latest, lines[-1]["result"], asset)
    times = {line["number"]: line["at"] for line in lines}
    for rows in joined(list(_rows_of(store, asset, lines))):
        for first in range(rows.first, rows.stop, BLOCK_ROWS):
            block = rows.part(first, first + BLOCK_ROWS)
            add_sealed(store, asset, block, times[block.stop - 1])
    return store.run(
        "DELETE FROM scores WHERE asset = ? AND number >= ?", asset, lines[0]["number"]
    )


def _rows_of(store: Transaction, asset: str, lines: list[Record]) -> Iterator[Rows]:
    for place, line in enumerate(lines):
        line["result"] = json.loads(line["result"])
        line["kind"] = line["version"], tuple(line["result"]), line["number"] - place
    for (version, names, _), group in groupby(lines, key=lambda line: line["kind"]):
        own = list(group)
        query = "SELECT tags FROM versions WHERE asset = ? AND number = ?"
        tags = json.loads(store.read(query, asset, version)[0]["tags"])
        readings = np.frombuffer(b"".join(line["readings"] for line in own), "<f8")
        results, places = [line["result"] for line in own], [line["time"] for line in own]
        labels = [json.loads(line["labels"] or "{}") for line in own]
        yield Rows.of(
            own[0]["number"],
            np.array(places, "M8[us]" if isinstance(places[0], str) else np.int64),
            None,
            results,
            [name for name in names if any(isinstance(each[name], float) for each in results)],
            {READING: (tags, readings.reshape(len(own), -1))},
            {name: [each.get(name) for each in labels] for name in set[str]().union(*labels)},
        )
