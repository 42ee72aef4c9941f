"""Quality against the time since maintenance, and against a worn part's residuals [Liu 2021].

Maintenance shows as sudden drops in a tag that creeps up in between. That tag's residuals are what
total variation takes off it.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import PlantwatchError
from ...common.messages import option
from ...common.wording import count, percent, quantity
from ...signals.restoration import restore
from ...signals.spikes import mend_spikes
from ...signals.sudden_drops import drops
from ...signals.tables.rows import BRIEF_SPIKE
from ...tables.table import Table

AGE = "rows since maintenance"
# Without a specification, this share of the samples at each end counts as off. It is about what
# Liu's has.
_OFF_SHARE = 0.05
# The classes: ages in rows, which grow since trouble comes early or late; and residuals in their
# standard deviations.
_AGE_EDGES = (5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)
_RESIDUAL_EDGES = (-2, -1, 1, 2)
_LEAST_CLASS = 20  # samples; a smaller class joins its neighbour, or one sample would be 5 %
# The quality is slid along in time so often, to see what chance gives. That keeps its runs of bad
# samples, which a shuffle would break up. The least chance that can be found is 1 in 1,000.
_SLIDES = 999
_CLEAR_CHANCE = 0.01  # a link is claimed below this
# Where wear is this steady, the restored tag says the same as the age, and is not tried beside it.
# Together they would get large effects that cancel.
_TWIN_CORRELATION = 0.9
_LEAST_MAINTENANCES = 3  # after fewer, what follows one cannot be told from a bad day


class Breakdown(NamedTuple):
    """The share of samples that are off specification, in classes of some feature.

    Attributes:
        feature: what the samples are sorted by.
        labels: each class's range.
        samples: the samples in each.
        low: the share of them below the specification.
        high: the share above it.
        worst: the class that stands out most; `side` says whether by ``low`` or ``high``.
        p_value: the chance that some class would stand out so much if there were no link.
    """

    feature: str
    labels: list[str]
    samples: Ints
    low: Floats
    high: Floats
    worst: int
    side: str
    p_value: float

    def __str__(self) -> str:
        if self.p_value >= _CLEAR_CHANCE:
            return f"By {self.feature}: no link beyond chance."
        shares, others = getattr(self, self.side), np.arange(len(self.labels)) != self.worst
        usual = np.average(shares[others], weights=self.samples[others])
        return (
            f"By {self.feature}: at {self.labels[self.worst]}, {percent(shares[self.worst])} of "
            f"the samples are too {self.side}, against {percent(usual)} elsewhere "
            f"(p = {self.p_value:.1g})."
        )


class Maintenance(NamedTuple):
    """How quality depends on maintenance.

    Attributes:
        tag: the tag whose drops mark it.
        rows: the first row after each drop.
        spec: the lowest and the highest good quality.
        breakdowns: by the rows since maintenance, if there were enough; and by the residual.
    """

    tag: str
    rows: Ints
    spec: tuple[float, float]
    breakdowns: list[Breakdown]

    def sentences(self, target: str) -> list[str]:
        low, high = map(quantity, self.spec)
        said = [
            f"{self.tag} shows {count(len(self.rows), 'drop')}, taken as maintenance. {target} "
            f"counts as good from {low} to {high}."
        ]
        if len(self.rows) < _LEAST_MAINTENANCES:
            said.append(
                f"That is too few to study the time since. If {self.tag} has smaller drops, give "
                f"their size with {option('least_drop')}."
            )
        return [*said, *map(str, self.breakdowns)]


def with_maintenance_tags(
    table: Table, tag: str, least_drop: float | None
) -> tuple[Table, list[str]]:
    """Return the table with what is derived from the worn part's tag, and which of it to try."""
    signal = table[tag]
    since = np.full(len(table), np.nan)
    if len(
        rows := np.flatnonzero(drops(mend_spikes(signal, longest=BRIEF_SPIKE), least=least_drop))
    ):
        later = np.arange(rows[0], len(table))
        since[later] = later - rows[np.searchsorted(rows, later, side="right") - 1]
    restored = restore(signal)
    derived = {AGE: since, _residual(tag): signal - restored, f"{tag} restored": restored}
    if taken := [name for name in derived if name in table.tags]:
        raise PlantwatchError(f"The data has a column named {taken[0]} already. Rename it.")
    values = np.column_stack([table.values, *derived.values()])
    both = np.column_stack([since, restored])[np.isfinite(since + restored)]
    twins = (
        len(both) and np.ptp(both, axis=0).all() and np.corrcoef(both.T)[0, 1] > _TWIN_CORRELATION
    )
    tried = list(derived)[:2] if twins else list(derived)
    return replace(table, values=values, tags=(*table.tags, *derived)), tried


def study_maintenance(
    table: Table, tag: str, target: str, samples: Ints, spec: tuple[float, float] | None
) -> Maintenance:
    """Break the target's `samples` down, in a table from `with_maintenance_tags`."""
    quality, since, residuals = (table[name][samples] for name in (target, AGE, _residual(tag)))
    low, high = spec or np.quantile(quality, [_OFF_SHARE, 1 - _OFF_SHARE]).tolist()
    off, rows = np.array([quality < low, quality > high]), np.flatnonzero(table[AGE] == 0)
    breakdowns = []
    if len(rows) >= _LEAST_MAINTENANCES:
        breakdowns.append(_breakdown(AGE, since, np.array(_AGE_EDGES), off, whole=True))
    if np.isfinite(residuals).any() and (sd := np.nanstd(residuals)):
        edges = sd * np.array(_RESIDUAL_EDGES)
        breakdowns.append(_breakdown(_residual(tag), residuals, edges, off, whole=False))
    return Maintenance(tag, rows, (low, high), [each for each in breakdowns if each])


def _residual(tag: str) -> str:
    return f"{tag} residual"


def _breakdown(
    name: str, feature: Floats, edges: Floats, off: Bools, whole: bool
) -> Breakdown | None:
    """`off` is 2 × samples: those that are too low, and too high. A `whole` feature is a count."""
    known = np.isfinite(feature)
    feature, off, kept = feature[known], off[:, known], [-np.inf]
    for edge in edges.tolist():
        below, above = ((feature >= kept[-1]) & (feature < edge)).sum(), (feature >= edge).sum()
        kept += [edge] if min(below, above) >= _LEAST_CLASS else []
    if len(kept) < 2:
        return None
    classes = np.searchsorted(kept, feature, side="right") - 1
    samples, usual = np.bincount(classes), off.mean(axis=1, keepdims=True)

    def shares(slide: int) -> Floats:
        return np.array([np.bincount(classes, np.roll(side, slide)) for side in off]) / samples

    def excess(slide: int) -> Floats:
        """In standard deviations. The arcsine evens out the scatter of large and small classes."""
        angles = np.arcsin(np.sqrt(shares(slide))) - np.arcsin(np.sqrt(usual))
        return 2 * angles * np.sqrt(samples)

    found = excess(0)
    slides = np.unique(np.linspace(0, len(feature), _SLIDES + 1, endpoint=False).astype(int))
    chance = np.mean([excess(slide).max() >= found.max() for slide in slides.tolist()])
    side, worst = divmod(int(found.argmax()), len(samples))
    low, high = shares(0)
    labels = _labels(kept[1:], whole)
    return Breakdown(name, labels, samples, low, high, worst, ("low", "high")[side], float(chance))


def _labels(edges: list[float], whole: bool) -> list[str]:
    if whole:
        spans = zip([0, *edges], edges, strict=False)
        return [*(f"{a:,.0f} to {b - 1:,.0f}" for a, b in spans), f"{edges[-1]:,.0f} or more"]
    words = [quantity(edge, digits=2) for edge in edges]
    return [f"under {words[0]}", *map(" to ".join, pairwise(words)), f"over {words[-1]}"]
