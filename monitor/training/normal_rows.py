"""Choosing the real rows that a model keeps, by which its updates are made and checked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Bools
from ..contract.hooks import RegimeLabelling
from ..contract.method import Method, judges_batches
from ..contract.sample import NormalSample, in_runs, most_rows
from ..tables.labels import column_labels
from ..tables.stretches import stretch_starts
from ..tables.table import Table
from .trainer import Trainer


def normal_sample(trained: Method, trainer: Trainer) -> NormalSample | None:
    """Return a sample of the history. A batch model keeps none, since it learns no more."""
    if judges_batches(trained):
        return None
    return sample_of(
        trained, trainer.source, trainer.rows | trainer.in_passage, trained.tags_.names
    )


def sample_of(model: Method, table: Table, rows: Bools, tags: Sequence[str]) -> NormalSample:
    """Return a sample of these rows and tags. A tag that the table lacks has no readings."""
    starts = stretch_starts(table, model.training_.gap)
    runs = in_runs(table, np.flatnonzero(rows), starts, most_rows(len(tags)))
    values, present = np.full((len(runs), len(tags)), np.nan), np.isin(tags, runs.tags)
    values[:, present] = runs.values[:, runs.positions(np.array(tags, object)[present].tolist())]
    text, column = {}, RegimeLabelling.of(model).regime_column
    if column and (found := column_labels(runs, column)):
        text[column] = np.array([*found[0], ""], dtype=object)[found[1]]
    return NormalSample.of(replace(runs, values=values, tags=tuple(tags), text=text))
