"""How the tags move together: groups of correlated tags, and principal components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, leaves_list, linkage
from scipy.spatial.distance import squareform

from ...common.arrays import Floats

# The mean correlation within a group of tags. At 0.8, two tags share about two thirds of their
# variance. Much lower, and most of a plant becomes one group.
RELATED = 0.8


class Group(NamedTuple):
    """Tags that move together, with the mean size of their correlations."""

    tags: tuple[str, ...]
    correlation: float


class Structure(NamedTuple):
    """The `tags`, their `correlations`, and an `order` that puts related ones side by side.

    Attributes:
        explained: each principal component's share of the variance.
        loadings: tags × 2: each one's correlation with the first two components.
        scores: the sampled rows × 2, on those components.
    """

    tags: tuple[str, ...]
    correlations: Floats
    order: list[int]
    groups: list[Group]
    explained: Floats
    loadings: Floats
    scores: Floats

    def components(self, share: float) -> int:
        """Return how many components explain that share of the variance."""
        return min(int(np.searchsorted(self.explained.cumsum(), share)) + 1, len(self.explained))


def relate(tags: Sequence[str], rows: Floats, normal: Floats) -> Structure:
    """Learn from the `normal` rows, and give the scores of all `rows`."""
    mean, sd = normal.mean(axis=0), normal.std(axis=0)
    sd[sd < 1e-9] = np.inf
    scaled = (normal - mean) / sd
    correlations = (scaled.T @ scaled / len(scaled)).clip(-1, 1)
    variances, axes = np.linalg.eigh(correlations)
    variances, axes = variances[::-1].clip(0), np.pad(axes[:, ::-1], ((0, 0), (0, 1)))[:, :2]
    axes *= np.where(axes.sum(axis=0) < 0, -1, 1)
    np.fill_diagonal(correlations, 1)
    order, groups = [0], []
    if len(tags) > 1:
        tree = linkage(squareform(1 - np.abs(correlations), checks=False), "average")
        order, labels = leaves_list(tree).tolist(), fcluster(tree, 1 - RELATED, "distance")
        for label in np.flatnonzero(np.bincount(labels) > 1):
            own = np.flatnonzero(labels == label)
            pairs = np.abs(correlations[np.ix_(own, own)])[np.triu_indices(len(own), 1)]
            groups.append(Group(tuple(tags[tag] for tag in own.tolist()), float(pairs.mean())))
    return Structure(
        tuple(tags),
        correlations,
        order,
        sorted(groups, key=lambda group: (-len(group.tags), -group.correlation)),
        variances / max(variances.sum(), 1e-300),
        axes * np.sqrt(np.append(variances, 0)[:2]),
        (rows - mean) / sd @ axes,
    )
