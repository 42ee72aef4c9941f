"""The bands of a block, and how far they rest on readings that were filled in."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...contract.blocks import Block
from ...maths.gaussian import Gaussian
from .bands import Bands, causal_bands, centred_means, smoothings, whole_bands


class Signal(NamedTuple):
    """The bands of some rows.

    Attributes:
        guessed: details × rows × tags: the share of each value that rests on filled-in readings.
        missing: the cells that had no reading.
    """

    bands: Bands
    guessed: Floats | None
    missing: Bools | None

    @property
    def complete(self) -> Ints:
        """The rows that have every band."""
        return np.flatnonzero(self.bands.depth == len(self.bands.values) - 1)

    def of(self, scales: Ints, rows: Ints | slice) -> tuple[Floats, Floats | None]:
        """Return the signal rebuilt from these scales, and the guessed share of each cell."""
        values = np.asarray(sum(self.bands.values[scale, rows] for scale in scales))
        if len(scales) == len(self.bands.values):  # the rows themselves
            return values, None if self.missing is None else self.missing[rows].astype(float)
        if self.guessed is None:
            return values, None
        # The slow scale rests on the same rows as the coarsest detail.
        shares = [self.guessed[scale, rows] for scale in np.minimum(scales, len(self.guessed) - 1)]
        return values, np.max(shares, axis=0)


class GapFiller(NamedTuple):
    """Fills gaps by the `distribution` of a row and the one before.

    That row tells far more about a smooth tag than the other tags do, and a poor guess would show
    as a spike in the fine details.

    Attributes:
        lasting: the variance of that part of a guess's error which carries over to the next row.
        white: the share of its variance that does not.
    """

    distribution: Gaussian
    lasting: Floats
    white: Floats

    @classmethod
    def learn(cls, distribution: Gaussian) -> "GapFiller":
        tags = len(distribution.mean) // 2
        covariance = np.linalg.inv(distribution.precision)
        precision = np.linalg.inv(covariance[:tags, :tags])
        own = np.diag(precision)
        carried = (np.diag(precision @ covariance[:tags, tags:] @ precision) / own).clip(1e-6, 1)
        return cls(distribution, carried / own, 1 - carried)

    def fill(
        self, rows: Floats, block: Block, random: np.random.Generator | None
    ) -> tuple[Floats, Floats | None]:
        """Return the rows with the block's gaps filled afresh, and the guessed share of each cell.

        With `random`, a guess gets the noise that a reading would have had.
        """
        tags, before = rows.shape[1], block.state.get("before")
        missing = None if block.missing is None else block.absent
        if missing is not None:
            rows = np.where(missing, np.nan, rows)
        block.state["before"] = rows[-1].copy()
        if missing is None:
            return rows, None
        first = np.full(tags, np.nan) if before is None else before
        pairs = np.hstack([rows, np.vstack([first, rows[:-1]])])
        gaps = np.isnan(pairs) & missing.any(axis=1, keepdims=True)
        filled = self.distribution.fill(pairs, gaps)[:, :tags]
        if random is not None:
            drawn = self.distribution.draw(len(rows), random)
            filled += (drawn - self.distribution.fill(drawn, gaps & (np.arange(2 * tags) < tags)))[
                :, :tags
            ]
        guided = np.sqrt(
            np.minimum(1, 1 / np.diag(self.distribution.precision)[:tags] / self.lasting)
        )
        return filled, np.where(gaps[:, tags:], 1.0, guided) * missing


def causal_signal(
    rows: Floats, guessed: Floats | None, taps: Floats, levels: int, state: dict[str, Floats]
) -> Signal:
    """Split each row by the rows before it. `state` carries over to the next block."""
    bands = causal_bands(rows, taps, levels, state)
    if guessed is None and not any(state[key].any() for key in state if key.startswith("doubt")):
        return Signal(bands, None, None)
    marks = np.zeros(rows.shape) if guessed is None else guessed
    shares = smoothings(marks, np.abs(taps) / np.abs(taps).sum(), levels, state, "doubt")
    return Signal(bands, shares[1:], marks > 0)


def whole_signal(rows: Floats, guessed: Floats | None, wavelet: str, levels: int) -> Signal:
    """Split a whole stretch at once, using later rows too."""
    bands = whole_bands(rows, wavelet, levels)
    if guessed is None:
        return Signal(bands, None, None)
    return Signal(bands, centred_means(guessed, levels), guessed > 0)
