"""The ways to blame tags, each built on the detector contract alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, count, islice
from math import comb

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError
from ..common.wording import listing
from ..contract.blocks import Block
from ..contract.hooks import Shortcuts
from ..contract.method import Method, records
from ..maths.suspect_search import Blame
from ..scoring.prepared import PreparedRows
from ..scoring.scores import Scores
from ..scoring.statistics import hook_holds_for, ratios

RECONSTRUCTION = "reconstruction"
METHODS = (RECONSTRUCTION, "elimination", "structured")
# With fewer than one row in so many to blame, the search's cost per call outweighs that per row.
_SPARSE = 10


def check_method(detector: Method, method: str) -> None:
    methods = (*METHODS, *_own_isolations(detector))
    if method not in (*methods, *detector.limits_):
        raise PlantwatchError(
            f"There is no isolation method named {method}. Choose from {listing(methods)}, or for "
            f"classic contributions one of this model's statistics: {listing(detector.limits_)}."
        )


def _own_isolations(detector: Method) -> list[str]:
    return [*dict.fromkeys(way for each in records(detector).values() for way in each.isolations)]


def blame(scores: Scores, method: str, rows: Bools) -> Blame:
    """Return the blame for every row of the batch. Only that on the chosen `rows` is worked out."""
    batch = scores.batch
    contributions = np.zeros((len(batch), len(batch.detector.tags_.used)))
    if method == RECONSTRUCTION:
        suspects = np.zeros(contributions.shape, dtype=bool)
        for own, found in reconstructed(scores, rows):
            contributions[own], suspects[own] = found
        return Blame(contributions, suspects)
    if method == "elimination":
        whole = _eliminated(scores)
    elif method == "structured":
        whole = _structured(batch)
    else:
        whole = _classic(scores, method)
    contributions[rows] = whole[rows]
    leading = contributions.max(axis=1, keepdims=True)
    return Blame(contributions, (contributions >= leading / 2) & (leading > 0))


def reconstructed(scores: Scores, rows: Bools) -> Iterator[tuple[Ints, Blame]]:
    """Yield the detector's own blame on the chosen rows, some at a time, with their numbers."""
    batch, needed = scores.batch, _needed(scores, rows)
    is_sparse = _SPARSE * int(np.count_nonzero(rows)) < len(needed)
    for part, block in batch.only(needed).blocks(sparse=is_sparse):
        chosen = rows[needed[part]]
        yield needed[part][chosen], isolated(batch.detector, block, chosen)


def isolated(detector: Method, block: Block, rows: Bools) -> Blame:
    """Return the detector's blame on the chosen rows. No formula is blamed beside its own term."""
    blame = Blame(*detector.isolate(block, rows))
    for formula, terms in detector.tags_.followers.items():
        follows = blame.suspects[:, terms].any(axis=1)
        blame.contributions[follows, formula], blame.suspects[follows, formula] = 0, False
    return blame


def blame_is_local(batch: PreparedRows) -> bool:
    """Return whether a row's blame rests only on a known number of rows before it."""
    has_reach = hook_holds_for(type(batch.detector), "blame_reach", "isolate")
    return batch.detector.causal and has_reach and not batch.regime_labels


def _needed(scores: Scores, rows: Bools) -> Ints:
    """Return the rows that the blame on the chosen ones rests on."""
    batch = scores.batch
    detector, chosen = batch.detector, np.flatnonzero(rows)
    if not detector.causal or not len(chosen):
        return np.arange(len(batch) * bool(len(chosen)))
    if not blame_is_local(batch):
        return np.arange(chosen[-1] + 1)
    reach = np.full(len(chosen), Shortcuts.of(detector).blame_reach())
    if batch.long and hook_holds_for(type(detector), "blame_reaches", "isolate"):
        statistics = {name: values[chosen] for name, values in scores.statistics.items()}
        reach = Shortcuts.of(detector).blame_reaches(statistics)
    # A row that reaches far also needs the rows before those that the chosen ones above it need.
    firsts = np.minimum.accumulate((chosen - reach - 2 * detector.lags_)[::-1])[::-1]
    reach = chosen - firsts
    lengths = np.minimum(np.diff(chosen, prepend=-1), reach + 1)
    ends = lengths.cumsum()
    return np.arange(ends[-1]) + np.repeat(chosen + 1 - ends, lengths)


def ratios_without(batch: PreparedRows, tags: Bools) -> Floats:
    """Return each row's ratio as judged by the partial model that lacks the chosen tags."""
    values = batch.values.copy("K")
    values[:, batch.detector.tags_.used[tags]] = np.nan
    rows = replace(batch, values=values, long=False).scaled
    return ratios(batch.detector, rows, batch.starts, batch.keys) if len(batch) else np.empty(0)


def structure(tags: int) -> Bools:
    """Return partial models × tags, true where the model lacks the tag.

    Each tag is left out of its own pair of models, so about √(2 tags) models tell all apart.
    Up to five tags, each has a model of its own.
    """
    weight = 1 if tags <= 5 else 2
    models = next(size for size in count(1) if comb(size, weight) >= tags)
    # Pairs in order of their distance round a circle: every model lacks about as many tags.
    codes = sorted(
        combinations(range(models), weight),
        key=lambda code: min(code[-1] - code[0], models - code[-1] + code[0]),
    )
    lacks = np.zeros((models, tags), dtype=bool)
    for tag, code in enumerate(islice(codes, tags)):
        lacks[list(code), tag] = True
    return lacks


def partial_ratios(batch: PreparedRows, lacks: Bools) -> Floats:
    """Return rows × partial models: each one's ratio."""
    return np.column_stack([ratios_without(batch, tags) for tags in lacks])


def _eliminated(scores: Scores) -> Floats:
    """A tag's blame is how far the ratio falls without it."""
    each = np.eye(len(scores.batch.detector.tags_.used), dtype=bool)
    return np.maximum(scores.ratio[:, None] - partial_ratios(scores.batch, each), 0)


def _structured(batch: PreparedRows) -> Floats:
    """A tag's blame is how its signature fits: loud where it is seen, quiet where it is not."""
    lacks = structure(len(batch.detector.tags_.used))
    loudness = np.log1p(partial_ratios(batch, lacks))
    seen = loudness @ ~lacks / np.maximum((~lacks).sum(axis=0), 1)
    unseen = np.column_stack([loudness[:, models].max(axis=1) for models in lacks.T])
    return np.maximum(seen - unseen, 0)


def _classic(scores: Scores, statistic: str) -> Floats:
    """The detector's own split, scaled so that it sums to the statistic despite gaps and caps."""
    batch = scores.batch
    parts = np.zeros((len(batch), len(batch.detector.tags_.used)))
    for rows, block in batch.blocks():
        parts[rows] = batch.detector.decompose(block, statistic)
    if statistic in _own_isolations(batch.detector):
        return parts
    parts[~parts.any(axis=1)] = 1
    return parts * (scores.statistics[statistic] / parts.sum(axis=1))[:, None]
