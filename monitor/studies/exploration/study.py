"""The exploration, from a table to its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arrays import Bools, Floats
from ...common.errors import PlantwatchError
from ...common.messages import option, with_code
from ...common.threads import suited_threads
from ...common.wording import count, listing
from ...contract.record import Upset
from ...contract.tags import MOST_TAGS, enough_to_judge
from ...maths.sampling import evenly
from ...regimes.sorting import AUTO
from ...tables import conditions
from ...tables.inputs import Data, as_table
from ...tables.stretches import sampling
from ...tables.table import Table
from ...training.trainer import LEAST_ROWS, Progress
from ..ordering import in_order
from ..stops import stop_condition
from ..tag_choice import chosen_tags
from .results import Advice, Exploration
from .upsets import THOROUGH_CELLS, joined, rows_in, search

if TYPE_CHECKING:
    from .health import Health

# The labels of rows that are in no mode. Modes are numbered from 1.
STOPPED = -2
UPSET = -1
# The size of the sample for modes and components. It bounds their time, and is 40 MB at most.
_SAMPLE_ROWS = 20_000
_SAMPLE_CELLS = 5_000_000
# The name of the column of modes that the search for upsets gets, padded to differ from all others.
_MODE = "mode"
# The codes of training's warnings on upsets, which have a section of their own here.
_ON_UPSETS = ("upsets", "ends_in_upset")


def explore(
    data: Data,
    *,
    tags: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    shifts: str | int | timedelta | None = None,
    shift_start: str | None = None,
    progress: Progress = lambda share: None,
    target: str | None = None,
    profile: Sequence[str] | str = (),
) -> Exploration:
    """Study a history before training on it.

    Args:
        data: the history, as a table, a frame or an array.
        tags: the tags to study; by default, all.
        ignore: tags to leave out.
        shifts: how to cut the rows in the search for noisy shifts: a column that names shifts or
            lots, a length such as ``"8h"``, or a number of rows.
        shift_start: the time of day at which a shift of that length begins, such as ``"06:00"``.
        progress: called with the share of the work that is done.
        target: a quality value, whose scatter in each shift is compared with the tags' noise.
        profile: sensors at even distances across a sheet or a belt, in their order, or a pattern.

    Returns:
        The tags' health, the modes, upsets and periods, and advice on how to train, which has been
        tried on held-out time.

    Examples:
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, _ = simulate()
        >>> history["TI-101"][:] = 55
        >>> found = explore(history[:600])
        >>> [each.tag for each in found.health if each.kind == "constant"]
        ['TI-101']

    References:
        Liu 2021, for the study of a history and the search for noisy shifts.
    """
    from . import cycles, modes
    from .advising import Adviser
    from .cross_profile import study_profile
    from .held_out import train
    from .inputs import likely_inputs
    from .shift_quality import link_to_quality
    from .shifts import compare_noise, find_groups
    from .structure import relate
    from .units import find_units

    table = in_order(as_table(data))
    if isinstance(shifts, timedelta):
        shifts = f"{shifts.total_seconds():f}s"
    if shifts is None and shift_start is not None:
        raise PlantwatchError(
            f"{option('shift_start')} is about shifts. Give {option('shifts')} too, such as 8h."
        )
    if target is not None:
        table.positions([target])
        if shifts is None:
            raise PlantwatchError(
                f"{option('target')} is compared by shift. Give {option('shifts')} too, such as 8h."
            )
    across = table.matching(conditions.as_list(profile))
    names = [tag for tag in chosen_tags(table, tags, ignore) if tag != shifts]
    health = _examine_tags(table, names)
    groups = None if shifts is None else find_groups(table, shifts, shift_start)
    usable = [each for each in health if each.usable]
    signals = [each for each in usable if each.kind == "signal"]
    names = [each.tag for each in usable]
    progress(0.1)

    rows = np.flatnonzero(enough_to_judge(~np.isfinite(table.values)[:, table.positions(names)]))
    rows = rows[evenly(len(rows), min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(names)))]
    whole = table.take(rows)
    sample = whole.select(names)
    scaled = np.column_stack([_fill_gaps(scale(each, sample[each.tag])) for each in usable])
    mute = stop_condition(sample)
    stopped = conditions.holds(mute or (), table)
    running, labels = ~stopped[rows], np.full(len(rows), STOPPED)
    with suited_threads(*scaled.shape):
        # A state that moves no signal makes no mode.
        clustered = [names.index(each.tag) for each in signals or usable]
        found, labels[running] = modes.find_modes(
            sample.take(running).select([names[tag] for tag in clustered]),
            _standardise(scaled[running][:, clustered]),
            len(table) / len(rows),
        )
    regime = None
    if modes.suit_regimes(found, int((~stopped).sum()), len(names)):
        columns = [*table.text, *(each.tag for each in usable if each.kind == "state")]
        regime = modes.naming_column(whole.take(running), columns, labels[running]) or AUTO
    progress(0.15)

    labelled, by = table, regime
    if regime == AUTO:  # which would learn a long upset as one more regime
        every = np.column_stack([scale(each, table[each.tag]) for each in signals or usable])
        nearest = modes.nearest_settled(found, scaled[:, clustered], labels, every)
        by = _MODE + "_" * max(map(len, [*table.tags, *table.text]))
        settled = np.array([str(mode.number) for mode in found if mode.settled], dtype=object)
        labelled = replace(table, text={by: settled[nearest]})
    record = search(labelled, names, mute, by, lambda share: progress(0.15 + 0.3 * share))
    upsets = joined(table, record.upsets)
    upset = rows_in(table, upsets)[rows] & running
    found, labels = modes.without_upsets(found, labels, upset)
    labels[upset] = UPSET
    normal: Bools = labels >= 0 if (labels >= 0).sum() >= LEAST_ROWS else running
    with suited_threads(*scaled.shape):
        structure = relate(names, scaled, scaled[normal])
        inputs = likely_inputs(table, names, scaled[normal])
        units = find_units([each.tag for each in health], names, scaled[normal])

    readings = ((each.tag, _normal_readings(table, each, stopped, upsets)) for each in signals)
    positions = cycles.grid_positions(table.index, sampling(table)[0])
    spectrum = cycles.spectrum(readings, positions, len(signals))
    progress(0.5)
    residuals, quality = [], None
    if groups:
        for own in signals:
            signal = np.where(stopped, np.nan, scale(own, table[own.tag]) * own.sd)
            residuals += list(filter(None, [compare_noise(own.tag, signal, groups, len(signals))]))
        if target is not None:
            samples = np.where(stopped, np.nan, table[target])
            quality = link_to_quality(target, samples, groups, residuals)
    sheet = study_profile(table, across, stopped, positions) if across else None
    exploration = Exploration(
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
        residuals=sorted(residuals, key=_noise_rank, reverse=True),
        advice=Advice((), None, None, False, ()),
        doubts=[],
        quality=quality,
        profile=sheet,
        units=units,
        ignored=conditions.as_list(ignore),
    )
    adviser = Adviser(exploration, stopped, lambda share: progress(0.55 + 0.4 * share))
    advised = adviser.advise(mute, regime, shifts, inputs)
    if len(table) * len(names) <= THOROUGH_CELLS:
        record = train(table, adviser.options).training_
    progress(1.0)
    doubts: list[str] = [each for each in record.warnings if not with_code([each], *_ON_UPSETS)]
    return replace(exploration, doubts=doubts, **advised)


def scale(health: Health, signal: Floats) -> Floats:
    """Return readings in standard deviations from their mean, with the wild ones clipped."""
    tame = np.where(np.isinf(signal), np.nan, signal).clip(health.low, health.high)
    return (tame - health.mean) / max(health.sd, 1e-300)


def _normal_readings(table: Table, health: Health, stopped: Bools, upsets: list[Upset]) -> Floats:
    """Return a tag without the stops, and without the upsets that show in it."""
    own = [each for each in upsets if each.kind == "shutdown" or health.tag in each.tags]
    return np.where(stopped | rows_in(table, own), np.nan, scale(health, table[health.tag]))


def _noise_rank(residuals: Any) -> tuple[bool, float]:
    return bool(residuals.noisy), float(np.nanmax(residuals.ratios))


def _examine_tags(table: Table, names: list[str]) -> list[Health]:
    from .health import examine

    if len(table) < LEAST_ROWS or len(names) > MOST_TAGS:
        raise PlantwatchError(
            f"The data has {count(len(table), 'row')} of {count(len(names), 'tag')}. Give at least "
            f"{LEAST_ROWS} rows, and at most {MOST_TAGS:,} tags ({option('tags')})."
        )
    alive = int(np.isfinite(table.values)[:, table.positions(names)].any(axis=1).sum())
    health = [
        examine(
            tag, table[tag].copy(), table.index, table.units.get(tag, ""), alive, table.zone_name
        )
        for tag in names
    ]
    if not any(each.usable for each in health):
        reasons = listing(f"{each.tag}: {each.remarks[0]}" for each in health)
        raise PlantwatchError(
            f"No tag can be studied ({reasons or 'there is none'}). Export a period in which the "
            f"plant ran; {option('time_step', of='read_table')} aligns tags that are logged at "
            "different times."
        )
    return health


def _fill_gaps(signal: Floats) -> Floats:
    read = np.flatnonzero(np.isfinite(signal))
    if not len(read):
        return np.zeros(len(signal))
    return np.interp(np.arange(len(signal)), read, signal[read])


def _standardise(rows: Floats) -> Floats:
    return (rows - rows.mean(axis=0)) / rows.std(axis=0).clip(1e-6)
