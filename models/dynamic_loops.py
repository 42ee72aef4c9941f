"""The default detector's work between the matrix products, compiled by numba.

They work in the precision of their arrays, so every number in them comes from an array.
"""

from __future__ import annotations

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.compiling import loop


@loop
def scale_rows(raw: Floats, centre: Floats, factor: Floats, scaled: Floats) -> None:
    """Fill `scaled`, which has the shape of `raw`."""
    for row in range(len(raw)):
        for tag in range(raw.shape[1]):
            scaled[row, tag] = (raw[row, tag] - centre[tag]) * factor[tag]


@loop
def measure_rows(
    values: Floats,
    products: Floats,
    absent: Bools,
    lines: Floats,
    weights: Floats,
    averages: Floats,
    sizes: Floats,
    bits: Ints,
    found: Floats,
) -> None:
    """Carry on the `averages`, and put the statistics in `found`. `LongMeasure` lays all these out.

    `values` may have further columns, and `absent` no rows. `sizes` is room for a row's tags, and
    `bits` is the same memory as integers, of which the largest is found several at a time.
    """
    errors, along, scores, residuals = products[0], products[1], products[2], products[3]
    zero, one, cap, weight, band_weight = weights[0], weights[1], weights[2], weights[3], weights[4]
    tags, decay, band_decay = errors.shape[1], one - weight, one - band_weight
    local, shift, level, residual = averages[0], averages[1], averages[2], averages[3]
    seen, spe = np.ones(tags, errors.dtype), averages[4, 0]
    for row in range(len(values)):
        unseen = zero
        for tag in range(tags if len(absent) else 0):
            seen[tag] = not absent[row, tag]
            unseen += one - seen[tag]
        squares, t2, distance, shifted = unseen, unseen, zero, unseen
        for tag in range(tags):
            error, score = errors[row, tag] - lines[0, tag], scores[row, tag] - lines[1, tag]
            squares += error * error
            t2 += score * score
            distance += values[row, tag] * values[row, tag]
        kept = cap / max(squares, cap)  # a row counts in full once, and then by this share
        share, root_share = weight * kept, weight * np.sqrt(kept)
        for tag in range(tags):
            error, faded = along[row, tag] - lines[2, tag], decay * local[tag]
            sizes[0, tag] = faded + weight * error * error
            local[tag] = faded + share * error * error
        for tag in range(tags):
            error, faded = errors[row, tag] - lines[0, tag], decay * shift[tag]
            moved = (faded + weight * error) * lines[3, tag]
            shift[tag] = faded + root_share * error
            shifted += moved * moved
        for tag in range(tags):
            off = values[row, tag] - lines[4, tag]
            capped = min(max(off, -lines[5, tag]), lines[5, tag])
            mean = level[tag] = band_decay * level[tag] + band_weight * capped
            sizes[1, tag] = max(abs(mean * lines[6, tag]), abs(off * lines[7, tag])) * seen[tag]
        for tag in range(tags):
            off = (residuals[row, tag] - lines[8, tag]) * seen[tag]
            capped = min(max(off, -lines[9, tag]), lines[9, tag])
            mean = residual[tag] = band_decay * residual[tag] + band_weight * capped
            sizes[2, tag] = max(abs(mean * lines[10, tag]), abs(off * lines[11, tag])) * seen[tag]
        first, second, third = bits[0, 0], bits[1, 0], bits[2, 0]
        for tag in range(tags):
            first, second = max(first, bits[0, tag]), max(second, bits[1, tag])
            third = max(third, bits[2, tag])
        bits[0, 0], bits[1, 0], bits[2, 0] = first, second, third
        found[0, row], found[1, row] = t2, decay * spe + weight * squares
        found[2, row], found[3, row] = sizes[0, 0], shifted
        found[4, row], found[5, row] = sizes[1, 0] ** 2, sizes[2, 0] ** 2
        found[6, row], spe = distance / tags, decay * spe + share * squares
    averages[4, 0] = spe
