"""Scores of consecutive rows, cut and joined without scoring them again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..contract.regime_labels import RegimeLabels
from ..tables.table import Table
from .prepared import PreparedRows
from .scores import Scores


def last_rows(scores: Scores, first: int) -> Scores:
    """Return the scores from a row on, in arrays of their own."""
    rows = slice(first, len(scores))
    batch = scores.batch.part(rows)
    batch = replace(batch, table=_table(scores, batch.values.copy("K"), scores.index[rows].copy()))
    statistics, indicators = (
        {name: each[rows].copy() for name, each in columns.items()}
        for columns in (scores.statistics, scores.indicators)
    )
    frozen = {tag: each[rows].copy() for tag, each in scores.frozen.items() if each[rows].any()}
    batch = replace(batch, values=batch.table.values)
    return Scores(batch, statistics, scores.scored[rows].copy(), frozen, indicators=indicators)


def joined(parts: Sequence[Scores]) -> Scores:
    """Return one stream's consecutive scores as one."""
    first, batches = parts[0], [part.batch for part in parts]
    edges = np.cumsum([0, *map(len, parts)]).tolist()
    values = np.empty((edges[-1], first.batch.values.shape[1]), order="F")  # as files are read
    np.concatenate([batch.values for batch in batches], out=values)
    labels_of_parts = [batch.regime_labels for batch in batches if batch.regime_labels]
    contexts = [batch.context for batch in batches if batch.context is not None]
    batch = PreparedRows(
        first.batch.detector,
        _table(first, values, np.concatenate([part.index for part in parts])),
        values,
        [edge + start for edge, each in zip(edges, batches, strict=False) for start in each.starts],
        np.concatenate([each.muted for each in batches]),
        first.batch.absent,
        RegimeLabels(*map(np.concatenate, zip(*labels_of_parts, strict=True)))
        if labels_of_parts
        else None,
        long=batches[-1].long,
        context=np.vstack(contexts) if contexts else None,
    )
    statistics, indicators = (
        {name: np.concatenate([each[name] for each in columns]) for name in columns[0]}
        for columns in ([p.statistics for p in parts], [p.indicators for p in parts])
    )
    frozen = {
        tag: np.concatenate([part.frozen.get(tag, np.zeros(len(part), bool)) for part in parts])
        for tag in dict.fromkeys(tag for part in parts for tag in part.frozen)
    }
    scored = np.concatenate([part.scored for part in parts])
    return Scores(batch, statistics, scored, frozen, indicators=indicators)


def _table(scores: Scores, values: np.ndarray, index: np.ndarray) -> Table:
    timed, names = index.dtype.kind == "M", tuple(scores.batch.detector.tags_.names)
    return Table(values, names, index if timed else None, row_numbers=None if timed else index)
