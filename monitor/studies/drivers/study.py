"""The study of drivers, from a table to its result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...settings import require_whole
from ...tables.inputs import as_table
from ...threads import suited_threads
from ..chosen import chosen_tags
from .results import Drivers


def find_drivers(
    data: Any,
    target: str,
    *,
    tags: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    max_lag: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Drivers:
    """Find the tags that predict `target`, which may be a sparse or held lab value.

    Args:
        tags: the candidates; by default, all but the target and those to `ignore`.
        max_lag: the longest delay to try, in rows: by default 48, or a tenth of a short table.
    """
    from sklearn.exceptions import ConvergenceWarning

    from .effects import describe
    from .regression import Part
    from .samples import Samples
    from .search import Search
    from .terms import Terms
    from .validation import validate

    table = as_table(data)
    table.positions([target])
    if max_lag is not None:
        require_whole("max_lag", max_lag, 0, 10_000)
    candidates = [tag for tag in chosen_tags(table, tags, ignore) if tag != target]
    samples = Samples(table, target, candidates, max_lag)
    centre, width = samples.target.mean(), np.ptp(samples.target)
    scale = width * np.std((samples.target - centre) / width)
    scaled = (samples.target - centre) / scale
    with suited_threads(len(samples), len(samples.tags)), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # of the last digits, among twin tags
        terms, drivers = Terms(samples), []
        checked = validate(terms, scaled, progress)
        if checked.gain > 0:
            search = Search(terms, scaled, Part(np.arange(len(samples)), samples.fresh))
            if search.chosen:
                drivers = describe(terms, search, scaled, scale, checked.found)
    progress(1.0)
    return Drivers(
        table=table,
        target=target,
        drivers=drivers,
        rows=samples.rows,
        predictions={name: centre + scale * each for name, each in checked.predictions.items()},
        candidates=tuple(samples.tags),
        max_lag=samples.max_lag,
        left_out=samples.left_out,
        notes=samples.notes,
    )
