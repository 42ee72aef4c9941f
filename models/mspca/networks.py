"""The thesis's form: a network for each scale, and for each combination of scales."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Floats
from ...contract.blocks import Block
from ...contract.history import History
from ...maths.limits import sample_limit
from ...maths.suspect_search import Blame
from ...training.calibration import block_limit
from ..nlpca import NLPCA
from .scales import LEAST_VARIANCE, MOST_GUESSED_SHARE
from .selection import Rows, ScaleJudge, members
from .signal import Signal

# Each further level doubles the combinations, and so the networks. At this many there are 63.
MOST_LEVELS = 5


@dataclass(eq=False)
class ScaleNetworks(ScaleJudge):
    """The networks. Each list and array has a place for each combination, from 1 on.

    Attributes:
        means: the mean of each cell of the rebuilt signal.
        sds: its standard deviation, which is the same for all lags of a tag.
        limits: each statistic's limit.
        optimism: how many times as far out as its own rows a network finds new ones.
        tags: the number of tags. With lags, a row of the signal has several cells for each.
    """

    networks: list[NLPCA]
    means: Floats
    sds: Floats
    limits: Floats
    optimism: Floats
    tags: int

    def ratios(self, signal: Signal, combination: int, rows: Rows) -> Floats:
        network, block = self._view(signal, combination, rows)
        if not len(block):
            return np.empty((0, self.limits.shape[1]))
        return _statistics(network, block) / self.limits[combination - 1]

    def suspects(self, signal: Signal, combination: int, rows: Rows) -> Blame:
        network, block = self._view(signal, combination, rows)
        optimism = float(self.optimism[combination - 1, -1])
        return network.blame(block, np.ones(len(block), dtype=bool), optimism)

    def parts(self, signal: Signal, combination: int, rows: Rows, statistic: str) -> Floats:
        network, block = self._view(signal, combination, rows)
        return network.decompose(block, statistic).reshape(len(block), -1, self.tags).sum(axis=1)

    def _view(self, signal: Signal, combination: int, rows: Rows) -> tuple[NLPCA, Block]:
        values, guessed = signal.of(members(combination), rows)
        network = self.networks[combination - 1]
        windows = (values - self.means[combination - 1]) / self.sds[combination - 1]
        missing = None if guessed is None else guessed > MOST_GUESSED_SHARE
        missing = missing if missing is not None and missing.any() else None
        return network, Block(windows[:, : self.tags], windows, missing, network.noise_, {})


class NetworkPlan:
    """The sizes and starts of all networks, and how each does on rows that it has not seen.

    Args:
        blank: an untrained network with the settings for all.
        blocks: the signals of each held-out block of the history.
        tags: the number of tags.
        share: the share of normal rows that may be beyond one statistic's limit at one scale.
        progress: is called with the share of the work that is done.
    """

    def __init__(
        self,
        blank: NLPCA,
        blocks: Sequence[Sequence[Signal]],
        tags: int,
        share: float,
        progress: Callable[[float], None],
    ) -> None:
        signals = [signal for block in blocks for signal in block]
        scales = len(signals[0].bands.values)
        self._tags, self._share, self._combinations = tags, share, range(1, 1 << scales)
        self._networks, means, sds = [], [], []
        for combination in self._combinations:
            rows = _rebuilt(signals, combination)
            means.append(rows.mean(axis=0))
            sds.append(np.resize(np.sqrt(rows.var(axis=0)[:tags] + LEAST_VARIANCE), rows.shape[1]))
            self._networks.append(replace(blank))
            self._networks[-1].plan(_as_history((rows - means[-1]) / sds[-1]))
            progress(combination / len(self._combinations))
        self._means, self._sds = np.array(means), np.array(sds)
        # Holding out every combination would double the time. Each takes its worst scale's figure.
        single = np.array([self._optimism_of(blocks, 1 << scale) for scale in range(scales)])
        self._optimism = np.array([single[members(c)].max(axis=0) for c in self._combinations])

    def learn(self, signals: Sequence[Signal]) -> ScaleNetworks:
        """Train every network on these signals."""
        networks, limits = zip(
            *(self._trained(signals, c) for c in self._combinations), strict=True
        )
        limits = np.array(limits) * self._optimism
        return ScaleNetworks(
            list(networks), self._means, self._sds, limits, self._optimism, self._tags
        )

    def _scaled(self, signals: Sequence[Signal], combination: int) -> Floats:
        rows = _rebuilt(signals, combination)
        return (rows - self._means[combination - 1]) / self._sds[combination - 1]

    def _trained(self, signals: Sequence[Signal], combination: int) -> tuple[NLPCA, Floats]:
        """Return a combination's network, and the limits that its own rows would give it."""
        network, rows = (
            copy.copy(self._networks[combination - 1]),
            self._scaled(signals, combination),
        )
        network.learn(_as_history(rows))
        own = _statistics(network, Block(rows, rows, None, network.noise_, {}))
        limits = dict(
            zip(network.STATISTICS, (sample_limit(s, self._share) for s in own.T), strict=True)
        )
        return network, np.maximum(list(network.settle_limits(limits, self._share).values()), 1e-12)

    def _optimism_of(self, blocks: Sequence[Sequence[Signal]], combination: int) -> Floats:
        """Return each statistic's limit on held-out blocks ÷ that on the rows that were learned."""
        ratios = []
        for held, signals in enumerate(blocks):
            if len(rows := self._scaled(signals, combination)):
                others = [each for n, block in enumerate(blocks) if n != held for each in block]
                network, limits = self._trained(others, combination)
                block = Block(rows, rows, None, network.noise_, {})
                ratios.append(_statistics(network, block) / limits)
        columns = zip(*(each.T for each in ratios), strict=True)
        return np.maximum([block_limit(list(column), self._share) for column in columns], 1)


def _rebuilt(signals: Sequence[Signal], combination: int) -> Floats:
    return np.vstack([signal.of(members(combination), signal.complete)[0] for signal in signals])


def _as_history(rows: Floats) -> History:
    names = [f"cell {cell}" for cell in range(rows.shape[1])]
    return History(rows, names, [], np.ones(len(rows), dtype=bool))


def _statistics(network: NLPCA, block: Block) -> Floats:
    return np.column_stack(list(network.measure(block).values()))
