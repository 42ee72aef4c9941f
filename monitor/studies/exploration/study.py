"""The exploration, from a table to its result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import conditions
from ...arrays import Bools, Floats
from ...detector import Detector
from ...errors import PlantwatchError
from ...history import evenly
from ...regimes.detector import Regimes
from ...regimes.sorting import AUTO, quietly
from ...registry import DEFAULT, detector_class
from ...tables.inputs import as_table
from ...tables.period import in_period
from ...tables.stretches import sampling
from ...tables.table import Table
from ...tags import MOST_TAGS
from ...threads import suited_threads
from ...training import LEAST_ROWS
from ...wording import count, listing
from ..chosen import chosen_tags
from .results import Advice, Exploration

if TYPE_CHECKING:
    from .health import Health

STOPPED, UPSET = -2, -1  # beside the modes' numbers
_SAMPLE_CELLS, _SAMPLE_ROWS = 5_000_000, 20_000
_THOROUGH_CELLS = 5_000_000  # up to which upsets are sought again, once the first are out


def explore(
    data: Any,
    *,
    tags: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    shifts: str | int | None = None,
    shift_start: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Exploration:
    """Study a history before training on it.

    Args:
        shifts: a column that names shifts or lots, a length such as ``"8h"``, or a number of rows.
        shift_start: the time of day at which a shift of that length begins, such as ``"06:00"``.
    """
    from . import cycles, modes
    from .shifts import compare, find_groups
    from .structure import relate

    table = as_table(data)
    if shifts is None and shift_start is not None:
        raise PlantwatchError("--shift-start is about shifts. Give --shifts too, such as 8h.")
    names = [tag for tag in chosen_tags(table, tags, ignore) if tag != shifts]
    health = _examined(table, names)
    groups = None if shifts is None else find_groups(table, shifts, shift_start)
    usable = [each for each in health if each.usable]
    names = [each.tag for each in usable]
    progress(0.15)

    rows = evenly(len(table), min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(names)))
    rows = rows[2 * np.isfinite(table.values[rows][:, table.positions(names)]).sum(1) >= len(names)]
    whole = table.take(rows)
    sample = whole.select(names)
    scaled = np.column_stack([_bridged(scale(each, sample[each.tag])) for each in usable])
    mute = modes.stop_condition(sample)
    stopped = conditions.holds(mute or (), table)
    running, labels = ~stopped[rows], np.full(len(rows), STOPPED)
    with suited_threads(*scaled.shape):
        found, labels[running] = modes.find_modes(
            sample.take(running), _rescaled(scaled[running]), len(table) / len(rows)
        )
    regime = None
    if modes.worth_regimes(found, int((~stopped).sum()), len(names)):
        columns = [*table.text, *(each.tag for each in usable if each.kind == "state")]
        regime = modes.naming_column(whole.take(running), columns, labels[running]) or AUTO
    unwanted = [each.tag for each in health if each.kind == "counter"]
    unwanted += [str(shifts)] * (shifts in table.tags)
    progress(0.25)

    advice = Advice(tuple(unwanted), mute, regime, False)
    advice, detector = _tried(table, names, advice, lambda share: progress(0.25 + share / 2))
    upsets, upset = detector.training_.upsets, np.zeros(len(table), dtype=bool)
    for each in upsets:
        upset |= in_period(table, each.start, each.end)
    labels[upset[rows] & running] = UPSET
    normal: Bools = labels >= 0 if (labels >= 0).sum() >= LEAST_ROWS else running
    with suited_threads(*scaled.shape):
        structure = relate(names, scaled, scaled[normal])

    signals = [each for each in usable if each.kind == "signal"]
    calm = ((e.tag, np.where(stopped | upset, np.nan, scale(e, table[e.tag]))) for e in signals)
    slots = cycles.slots_of(table.index, sampling(table)[0])
    spectrum = cycles.spectrum(calm, slots, len(signals))
    progress(0.85)
    residuals = []
    for own in signals if groups else ():
        signal = np.where(stopped, np.nan, scale(own, table[own.tag]) * own.sd)
        residuals += [compare(own.tag, signal, groups, len(signals))]  # type: ignore[arg-type]
    progress(1.0)
    return Exploration(
        table=table,
        health=health,
        structure=structure,
        modes=found,
        sampled=rows,
        labels=labels,
        stopped=int(stopped.sum()),
        upsets=upsets,
        spectrum=spectrum,
        groups=groups,
        residuals=sorted(filter(None, residuals), key=_oddness, reverse=True),
        advice=advice._replace(drop_upsets=bool(upsets)),
        doubts=[each for each in detector.training_.warnings if "--drop-upsets" not in each],
    )


def scale(health: Health, signal: Floats) -> Floats:
    """Return readings in sd from their mean, with wild ones at the edge of the others."""
    tame = np.where(np.isinf(signal), np.nan, signal).clip(health.low, health.high)
    return (tame - health.mean) / max(health.sd, 1e-300)


def _oddness(residuals: Any) -> tuple[bool, float]:
    return bool(residuals.noisy), float(np.nanmax(residuals.ratios))


def _examined(table: Table, names: list[str]) -> list[Health]:
    from .health import examine

    if len(table) < LEAST_ROWS or len(names) > MOST_TAGS:
        raise PlantwatchError(
            f"The data has {count(len(table), 'row')} of {count(len(names), 'tag')}. Give at least "
            f"{LEAST_ROWS} rows, and at most {MOST_TAGS:,} tags (--tags)."
        )
    alive = int(np.isfinite(table.values)[:, table.positions(names)].any(axis=1).sum())
    health = [
        examine(tag, table[tag].copy(), table.index, table.units.get(tag, ""), alive)
        for tag in names
    ]
    if not any(each.usable for each in health):
        reasons = listing(f"{each.tag}: {each.remarks[0]}" for each in health)
        raise PlantwatchError(
            f"No tag can be studied ({reasons or 'there is none'}). Export a period in which the "
            "plant ran; --time-step aligns tags that are logged at different times."
        )
    return health


def _bridged(signal: Floats) -> Floats:
    read = np.flatnonzero(np.isfinite(signal))
    return (
        np.interp(np.arange(len(signal)), read, signal[read])
        if len(read)
        else np.zeros(len(signal))
    )


def _rescaled(rows: Floats) -> Floats:
    return (rows - rows.mean(axis=0)) / rows.std(axis=0).clip(1e-6)


def _tried(
    table: Table, names: list[str], advice: Advice, progress: Callable[[float], None]
) -> tuple[Advice, Detector]:
    """Train as advised, which finds the upsets. Regimes are given up if they cannot be learned."""
    blank = detector_class(DEFAULT)()
    detector = Regimes(detector=blank, by=advice.regime) if advice.regime else blank
    thorough = len(table) * len(names) <= _THOROUGH_CELLS
    try:
        with quietly():
            detector.fit(
                replace(table, cautions=()),
                tags=names,
                mute=advice.mute or (),
                drop_upsets=thorough,
                progress=progress,
            )
    except PlantwatchError:
        if not advice.regime:
            raise
        return _tried(table, names, advice._replace(regime=None), progress)
    return advice, detector
