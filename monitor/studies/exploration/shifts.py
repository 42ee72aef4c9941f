"""Noisy shifts or lots: groups of rows, clustered by the laws of their restoration residuals."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist
from scipy.special import ndtri

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import PlantwatchError
from ...common.wording import count, listing, moment
from ...maths.sampling import evenly
from ...signals.holds import LEAST_FREEZE
from ...signals.restoration import restore
from ...tables.labels import column_labels
from ...tables.options import microseconds
from ...tables.table import Table

LEAST_ROWS, MOST_GROUPS = 10, 3000
_LEVELS = 100  # at which two distribution functions are compared
_CUT, _LEAST_CUT = 1.5, 0.12  # times the distance's own scatter; and as a distance
_NOISIER = 1.4
_CHANCE = 0.05  # of one false finding among all groups and tags
_CHANCE_SCATTER = 0.76  # the sd of a normal value's size, over its mean
_LEAST_USUAL = 0.3  # of the groups


class Groups(NamedTuple):
    """Each row's group, or −1; and each group's name, its column's value, and its first row."""

    codes: Ints
    names: list[str]
    values: list[str]
    firsts: Ints
    column: str = ""


class Residuals(NamedTuple):
    """One tag's residuals, by group.

    Attributes:
        ratios: each group's noise over the usual, `noise`; NaN with too few readings.
        clusters: each group's, numbered from the quietest; −1 with too few readings.
        laws: groups × `levels`: the share of its residuals up to that size.
        noisy: the groups that stand out.
    """

    tag: str
    noise: float
    ratios: Floats
    clusters: Ints
    levels: Floats
    laws: Floats
    noisy: list[int]


def find_groups(table: Table, shifts: str | int, start: str | None) -> Groups:
    """Cut the rows by a column's values, by a length of time such as ``8h``, or by rows."""
    text, index = str(shifts).strip(), table.index
    if start is not None and (table.times is None or text.isdecimal() or _column(table, text)):
        raise PlantwatchError("--shift-start needs times, and a length such as --shifts 8h.")
    if labels := _column(table, text):
        groups = _by_column(*labels, index)._replace(column=text)
    else:
        length = _length(table, text)
        places = np.arange(len(table))
        if not text.isdecimal():
            origin = index.min().astype("datetime64[D]") + _clock(start or "00:00")
            places = (index - origin).astype(np.int64)
        _, firsts, codes = np.unique(places // length, return_index=True, return_inverse=True)
        groups = Groups(codes, [f"from {moment(index[row])}" for row in firsts], [], firsts)
    large = int((np.bincount(groups.codes + 1)[1:] >= LEAST_ROWS).sum())
    if large < 2 or len(groups.names) > MOST_GROUPS:
        raise PlantwatchError(
            f"{text} cuts the data into {count(len(groups.names), 'group')}, {large:,} with "
            f"at least {LEAST_ROWS} rows. Choose shifts or a period that give 2 to {MOST_GROUPS:,}."
        )
    return groups


def _column(table: Table, name: str) -> tuple[list[str], Ints] | None:
    if name in table.left_out and name not in table.text:
        raise PlantwatchError(f"{name} was not read ({table.left_out[name]}). Add --keep {name}.")
    return column_labels(table, name)


def _length(table: Table, text: str) -> int:
    try:
        length = int(text[:18]) if text.isdecimal() else microseconds(text)
    except ValueError:
        length = 0
    if not length:
        raise PlantwatchError(
            f"{text} is neither a column nor a length. Give a length such as 8h, a number of "
            f"rows, or one of {listing([*table.text, *table.tags])}."
        )
    if table.times is None and not text.isdecimal():
        raise PlantwatchError(f"The data has no times to cut by {text}. Give a number of rows.")
    return length


def _clock(text: str) -> np.timedelta64:
    if not (match := re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", text.strip())):
        raise PlantwatchError(f"The shifts' start is {text!r}. Give a time of day, such as 06:00.")
    return np.timedelta64(60 * int(match[1]) + int(match[2] or 0), "m")


def _by_column(names: list[str], codes: Ints, index: np.ndarray) -> Groups:
    """A value that comes back, as a crew does, is a new group each time, if it stays long."""
    rows = np.flatnonzero(codes >= 0)
    changes = rows[np.diff(codes[rows], prepend=-1) != 0]
    lengths = np.diff(changes, append=len(codes))
    if not len(rows) or np.median(lengths) < 2 * LEAST_ROWS or len(changes) > MOST_GROUPS:
        firsts = rows[np.unique(codes[rows], return_index=True)[1]]
        return Groups(codes, names, [], firsts)
    values = [names[code] for code in codes[changes]]
    stays = np.searchsorted(changes, np.arange(len(codes)), side="right") - 1
    if len(rows) > 2 * len(changes):  # otherwise it is logged once, as each begins
        stays[codes < 0] = -1
    if len(changes) == len(names):
        return Groups(stays, values, [], changes)
    dated = [f"{name} from {moment(index[row])}" for name, row in zip(values, changes, strict=True)]
    return Groups(stays, dated, values, changes)


def compare(tag: str, signal: Floats, groups: Groups, tags: int) -> Residuals | None:
    """Cluster one of so many `tags`. Return None if it has no noise, or too few readings."""
    sizes = np.abs(signal - restore(signal, "aut"))
    read = np.isfinite(sizes) & (groups.codes >= 0)
    holds = np.cumsum(np.diff(signal, prepend=np.nan) != 0)
    read &= np.bincount(holds)[holds] <= LEAST_FREEZE  # not at a limit, nor frozen
    sizes, codes, number = sizes[read], groups.codes[read], len(groups.names)
    rows = np.bincount(codes, minlength=number)
    own = np.flatnonzero(rows >= LEAST_ROWS)
    if len(own) < 2 or not sizes.any():
        return None
    levels, laws = distributions(sizes, codes, number)
    tree = linkage(pdist(laws[own], "chebyshev"), "average")
    cut = max(_LEAST_CUT, _CUT * np.sqrt(2 / np.median(rows[own])))
    labels = fcluster(tree, cut, "distance") - 1
    logs = np.log(np.bincount(codes, sizes, number)[own] / rows[own] + 1e-300)
    centres = np.array([np.median(logs[labels == label]) for label in range(labels.max() + 1)])
    usual, noisy = _standing_out(logs, rows[own], labels, centres, tags)
    ratios, clusters = np.full(number, np.nan), np.full(number, -1)
    ratios[own] = np.exp((logs - usual).clip(max=50))
    clusters[own] = np.argsort(np.argsort(centres))[labels]
    noise, laws = float(np.exp(usual) * np.sqrt(np.pi / 2)), laws.astype(np.float32)
    return Residuals(tag, noise, ratios, clusters, levels, laws, own[noisy].tolist())


def _standing_out(
    logs: Floats, rows: Ints, labels: Ints, centres: Floats, tags: int
) -> tuple[float, Bools]:
    """Return the usual cluster's log noise, and the groups in clusters that are plainly noisier.

    Plainly is by the scatter among the quieter groups, which in a real plant is more than chance.
    """
    members = np.bincount(labels)
    large = members >= min(_LEAST_USUAL * len(logs), members.max())
    usual = int(np.where(large, centres, np.inf).argmin())
    excess, raised = logs - centres[usual], centres - centres[usual] > np.log(_NOISIER)
    scatter = 1.48 * np.median(np.abs(excess[~raised[labels]]))
    tests = excess / np.maximum(scatter, _CHANCE_SCATTER / np.sqrt(rows))
    together = np.bincount(labels, tests) / members**0.75  # less than √n, as they were picked alike
    apart = raised & (together > -ndtri(_CHANCE / tags / len(logs)))
    return float(centres[usual]), apart[labels] & (excess > np.log(_NOISIER)) & (tests > 2)


def distributions(sizes: Floats, codes: Ints, groups: int) -> tuple[Floats, Floats]:
    """Return quantiles of all sizes, and each group's distribution function at them.

    The largest difference between two such rows is their Kolmogorov-Smirnov distance.
    """
    levels = np.quantile(sizes[evenly(len(sizes), 50_000)], np.arange(1, _LEVELS) / _LEVELS)
    cells = np.bincount(codes * _LEVELS + np.searchsorted(levels, sizes), None, groups * _LEVELS)
    counts = cells.reshape(groups, _LEVELS).cumsum(axis=1)
    return levels, counts[:, :-1] / counts[:, -1:].clip(1)
