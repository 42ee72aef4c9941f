"""Cleaning each tag of a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.runs import runs
from ...common.settings import require_choice
from ...tables.inputs import Data, as_table
from ...tables.stretches import intervals, sampling
from ...tables.table import Table
from ..angles import AUTO, Angles, angle_turns, middle, nearest, unwrapped_table
from ..causal import step_names
from ..cycles import cycle_periods
from ..denoising import denoise, orthogonal
from ..noise_model import Noise, removable_noise
from ..restoration import check_q, choose_penalty, restore
from ..spikes import METHODS, mend_spikes
from ..storage import FROZEN_ROWS, INTERPOLATED, PLAIN, storage
from ..tvpath import Path
from ..views import Extrema
from .rows import logged_rows, stretches

# Intervals that differ by less than this share of the usual one count as even. So small a jitter
# in the time stamps would hardly change a restoration.
_MOST_JITTER = 0.1
# A reading that a filter moves by less than this share of the tag's usual size was not altered:
# that is round-off, and the reading is kept as it was.
_ROUND_OFF = 1e-11
# By default a spike lasts up to so many seconds: what stays for longer is the plant's doing. But it
# may always last two rows, over which an export smears one reading, and never more than twenty.
_SPIKE_SECONDS = 1800
_SPIKE_ROWS = (2, 20)
# In a cycle, a spike must pass the crests around it by this share of the swing. Crests vary.
_CREST_SHARE = 0.25
_PLATEAU_ROWS = 16  # a usual short plateau, for whose mean slow noise is restated as white
_PLOTTED_PENALTIES = 200  # a few for each pixel of a decade


class Alteration(NamedTuple):
    """What one step of `filter_table` did to one tag.

    Attributes:
        tag: the tag's name.
        step: ``spikes``, ``wavelet`` or ``tv``.
        rows: how many rows it changed.
        usual: the mean size of those changes, in the tag's unit.
        largest: the size of the largest.
    """

    tag: str
    step: str
    rows: int
    usual: float
    largest: float


def filter_table(
    data: Data,
    steps: str | Sequence[str] = "spikes",
    *,
    tags: Sequence[str] | None = None,
    spikes: str = "wavelet",
    longest: int | None = None,
    wavelet: str = "haar",
    penalty: float | str = "auto",
    angles: Angles = AUTO,
    q: float | None = None,
) -> tuple[Table, list[Alteration]]:
    """Clean a table's signals, as ``plantwatch filter`` does.

    Args:
        data: a table, a data frame or an array of rows × tags.
        steps: any of ``spikes``, ``wavelet`` and ``tv``, in the order to apply them.
        tags: the tags to clean; all by default. The others keep their readings.
        spikes: the `method` of `mend_spikes`.
        longest: the most rows that a spike lasts. By default, those of half an hour, but from 2
            to 20.
        wavelet: the wavelet of `denoise`.
        penalty: the penalty of `restore`.
        angles: the tags that are angles, or ``none``. By default they are recognised.
        q: the `q` of `restore`.

    Returns:
        The cleaned table, and what each step altered in each tag.

    Examples:
        >>> flow = np.sin(np.arange(60.0) ** 2) + 15 * (np.arange(60) == 10)
        >>> cleaned, altered = filter_table(Table(flow[:, None], ("F1",)))
        >>> [(each.tag, each.step, each.rows) for each in altered]
        [('F1', 'spikes', 1)]
    """
    table, names = as_table(data), step_names(steps)
    orthogonal(wavelet)
    check_q(q, penalty)
    require_choice("spikes", spikes, METHODS)
    turns, parts, altered = angle_turns(table, angles), stretches(table), []
    longest = longest_spike(table) if longest is None else longest
    values, smooth = table.values.copy(), unwrapped_table(table, turns).values
    for column in table.positions(table.tags if tags is None else tags):
        tag, signal, noise = table.tags[column], smooth[:, column].copy(), None
        present = np.isfinite(signal)
        round_off = _ROUND_OFF * np.median(np.abs(signal[present])) if present.any() else 0
        for step in names:
            before = signal.copy()
            # Measured before the first smoothing, which leaves little of it to measure.
            if noise is None and step != "spikes":
                noise = removable_noise(before)
            for rows in (logged_rows(before, part) for part in parts):
                if noise is None or step == "spikes":
                    mended = mend_spikes(before[rows], method=spikes, longest=longest)
                    signal[rows] = _with_crests(before[rows], mended)
                elif step == "wavelet":
                    signal[rows] = denoise(before[rows], wavelet=wavelet, noise=noise)
                else:
                    white, times = _as_white(noise), _times_if_uneven(table, rows)
                    signal[rows] = restore(before[rows], penalty, times=times, noise=white, q=q)
            if step != "spikes" and present.any():
                # A wavelet overshoots beside a step, which would take a flow below 0.
                within = signal.clip(before[present].min(), before[present].max())
                signal = np.where(_standing_still(before) | ~present, before, within)
            moves = np.abs(signal - np.where(present, before, 0))
            signal[moves <= round_off] = before[moves <= round_off]
            if len(moves := moves[moves > round_off]):
                altered.append(Alteration(tag, step, len(moves), moves.mean(), moves.max()))
        if tag in turns:
            wrapped = nearest(signal, middle(values[:, column], turns[tag]), turns[tag])
            signal = np.where(signal == smooth[:, column], values[:, column], wrapped)
        values[:, column] = signal
    return replace(table, values=values), altered


def longest_spike(table: Table) -> int:
    """Return the most rows that a spike lasts by default."""
    step = sampling(table)[0]
    return int(np.clip(_SPIKE_SECONDS // step, *_SPIKE_ROWS)) if step else _SPIKE_ROWS[1]


def _with_crests(read: Floats, mended: Floats) -> Floats:
    """Return the mended signal, but with the crests of its cycles as they were read."""
    spikes = runs(np.isfinite(read) & (mended != read))
    periods, kept = cycle_periods(mended) if spikes else mended, mended.copy()
    for first, stop in spikes:
        if reach := round(2 * periods[first]):
            around = mended[max(0, first - reach) : stop + reach]
            low, high = np.nanmin(around), np.nanmax(around)
            if np.abs(read[first:stop] - (low + high) / 2).max() < (0.5 + _CREST_SHARE) * (
                high - low
            ):
                kept[first:stop] = read[first:stop]
    return kept


def _standing_still(signal: Floats) -> Bools:
    """Return the long holds of a tag that otherwise moves in every row. They have no noise."""
    still, rows = np.zeros(len(signal), dtype=bool), np.flatnonzero(np.isfinite(signal))
    readings = signal[rows].clip(-1e150, 1e150)
    holds = [hold for hold in runs(np.diff(readings) == 0) if hold[1] - hold[0] >= FROZEN_ROWS]
    if holds and storage(readings).kind in (PLAIN, INTERPOLATED):
        for first, stop in holds:
            still[rows[first : stop + 1]] = True
    return still


def _times_if_uneven(table: Table, rows: Ints) -> np.ndarray | None:
    if table.times is None or len(steps := intervals(table.times[rows])) < 2:
        return None
    return table.times[rows] if np.ptp(steps) > _MOST_JITTER * np.median(steps) else None


def extrema_against_penalty(
    table: Table, steps: str | Sequence[str], **settings: Any
) -> Extrema | None:
    """Return how many peaks and troughs each penalty leaves, as the step ``tv`` gets the readings.

    The table has one tag, and its longest stretch is taken. The other arguments are those of
    `filter_table`. The result is None if the step leaves the tag alone.
    """
    names, penalty = step_names(steps), settings["penalty"]

    def before(step: int) -> Floats:
        rows = filter_table(table, names[:step], **settings)[0] if step else table
        return unwrapped_table(rows, angle_turns(table, settings["angles"])).values[:, 0]

    first_smoothing = next(place for place, name in enumerate(names) if name != "spikes")
    signal, noise = before(names.index("tv")), removable_noise(before(first_smoothing))
    rows = max((logged_rows(signal, part) for part in stretches(table)), key=len)
    times, readings = _times_if_uneven(table, rows), signal[rows]
    if isinstance(penalty, str):
        white, q = _as_white(noise), settings.get("q")
        penalty = choose_penalty(readings, penalty, times=times, noise=white, q=q)
    present = np.isfinite(readings)
    if not penalty or not present.any():
        return None
    path = Path(readings[present], None if times is None else times[present])
    if not len(merges := path.penalties[path.penalties > 0]):
        return None
    low, high = min(penalty, np.quantile(merges, 0.02)), max(penalty, merges[-1])
    penalties = np.geomspace(low / 2, high * 2, _PLOTTED_PENALTIES)
    return Extrema(penalties, path.extrema(penalties), penalty)


def _as_white(noise: Noise) -> float:
    return float(noise.mean_sd(_PLATEAU_ROWS)) * _PLATEAU_ROWS**0.5
