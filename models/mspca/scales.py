"""A PCA model for each scale, and for each combination of scales as it is first needed."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import Floats, Ints
from ...contract.blocks import Block
from ...maths.gaps import variance_floor
from ...maths.gaussian import Gaussian
from ...maths.reconstruction import find_suspects
from ...maths.suspect_search import Blame
from ..pca import PCA
from .selection import Rows, ScaleJudge, members
from .signal import GapFiller, Signal

LEAST_VARIANCE = 1e-6  # in scaled units; a band in which a tag is flat must not divide by 0
# A tag counts as missing in a band once more than this share of it is guessed. With a much lower
# share, a few gaps would blind the coarse bands. With a higher one, guesses would raise alarms.
MOST_GUESSED_SHARE = 0.6
_CACHED_CELLS = 20_000_000  # models × tags² that are cached: 160 MB for each kind of matrix


@dataclass(frozen=True, eq=False)
class ScaleModel:
    """The model of the signal that is rebuilt from some scales.

    Attributes:
        sd: that signal's standard deviations, by which it is scaled.
        usual: the statistics' means on the rows that were learned.
        shares: how much of its whitened variance each scale gives.
        tolerance: the guessed share of each tag above which it counts as missing.
        unseen: tags × statistics: what a tag's noise adds, which a guess lacks.
    """

    pca: PCA
    distribution: Gaussian
    sd: Floats
    usual: Floats
    shares: Floats
    tolerance: Floats
    unseen: Floats

    def block(self, values: Floats, guessed: Floats | None) -> Block:
        values = values / self.sd
        if guessed is None or not (missing := guessed > self.tolerance).any():
            return Block(values, values, None, self.distribution, {})
        values = self.distribution.fill(values, missing)
        return Block(values, values, missing, self.distribution, {})

    def measure(self, values: Floats, guessed: Floats | None) -> Floats:
        """Return rows × statistics, each ÷ its usual value."""
        block = self.block(values, guessed)
        statistics = np.column_stack(list(self.pca.measure(block).values()))
        if guessed is not None:
            statistics += (guessed * ~block.gaps) @ self.unseen
        return statistics / self.usual

    def gains(self, values: Floats, guessed: Floats | None) -> Floats:
        """Return each row's largest gain from setting one tag aside."""
        pull = (
            self.block(values, guessed).values - self.distribution.mean
        ) @ self.distribution.precision
        return (pull**2 / np.diag(self.distribution.precision)).max(axis=1)


@dataclass(eq=False)
class Scales(ScaleJudge):
    """The PCA models.

    Attributes:
        mean: bands × tags.
        covariance: of all bands together, bands × tags × bands × tags.
        rows: those of the whole history. A fold must have the same floors as the final model.
        components: how many every model keeps.
        allowances: scales × statistics: each limit ÷ the usual value; last, that of a tag's gain.
    """

    mean: Floats
    covariance: Floats
    rows: int
    components: int
    allowances: Floats
    filler: GapFiller
    _views: dict[int, ScaleModel] = field(default_factory=dict)

    def view(self, combination: int) -> ScaleModel:
        if (view := self._views.get(combination)) is None:
            if len(self._views) * self.mean.shape[1] ** 2 > _CACHED_CELLS:
                self._views = {}
            view = self._views[combination] = self._build(members(combination))
        return view

    def allowance(self, combination: int) -> Floats:
        """Return a combination's limits: its scales', by their shares in it."""
        return self.view(combination).shares @ self.allowances

    def ratios(self, signal: Signal, combination: int, rows: Rows) -> Floats:
        measured = self.view(combination).measure(*signal.of(members(combination), rows))
        return measured / self.allowance(combination)[:-1]

    def suspects(self, signal: Signal, combination: int, rows: Rows) -> Blame:
        view = self.view(combination)
        block = view.block(*signal.of(members(combination), rows))
        views = (block.values - view.distribution.mean)[:, None] / self.allowance(combination)[
            -1
        ] ** 0.5
        return find_suspects(
            view.distribution, views, block.gaps, np.zeros(block.values.shape, dtype=bool)
        )

    def parts(self, signal: Signal, combination: int, rows: Rows, statistic: str) -> Floats:
        view = self.view(combination)
        return view.pca.decompose(view.block(*signal.of(members(combination), rows)), statistic)

    def _build(self, scales: Ints) -> ScaleModel:
        tags = self.mean.shape[1]
        covariance = sum(self.covariance[one, :, other] for one in scales for other in scales)
        sd = np.sqrt(np.diag(covariance).clip(0) + LEAST_VARIANCE)
        correlation, mean = covariance / np.outer(sd, sd), self.mean[scales].sum(axis=0) / sd
        # A coarse band changes slowly, and so has had few independent rows to learn from.
        rows = max(1, self.rows >> int(scales[0]))
        pca = PCA(components=self.components)
        pca.components_ = self.components
        pca.adopt(mean, correlation, rows, variance_floor(tags, rows))
        distribution = Gaussian(mean, (pca.axes_ / pca.eigenvalues_) @ pca.axes_.T)
        whitened = distribution.precision / np.outer(sd, sd)
        shares = np.zeros(len(self.mean))
        shares[scales] = [np.vdot(whitened, self.covariance[s, :, s]) + 1e-9 for s in scales]
        own = np.diag(distribution.precision)
        # Guesses that err the same way row after row may add a quarter to a tag's own variance.
        tolerance = np.minimum(MOST_GUESSED_SHARE, 0.5 * sd / np.sqrt(own * self.filler.lasting))
        if len(scales) == len(self.mean):
            tolerance = np.zeros(tags)
        unseen = (self.filler.white / own)[:, None] * (pca.axes_**2 @ pca.weights_)
        usual = pca.eigenvalues_ @ pca.weights_
        return ScaleModel(pca, distribution, sd, usual, shares / shares.sum(), tolerance, unseen)
