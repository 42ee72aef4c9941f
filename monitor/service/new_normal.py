"""The rows from which an event is learned as normal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from ..common.wording import count, listing, quantity
from ..contract.hooks import Updates
from ..contract.method import judges_batches
from ..tables.table import Table
from .looking_back import Scene

# A short event is repeated up to so many rows, since an update needs some hundreds for its limits.
_LEAST_ROWS = 400
# With fewer rows than this, the plant has seldom been through its usual range.
_FEW_ROWS = 150
# Rows that are simulated, and the length of their stretches. With a third as many, the slow
# statistics now and then alarm again.
_SIMULATED_ROWS, _STRETCH_ROWS = 3000, 500
_SIMULATED_SHAPES = ("spike", "step", "drift", "noise")


def rows_to_learn(scene: Scene) -> tuple[Table, str]:
    """Return the rows, and a sentence on how far they reach.

    An event shows one corner of the plant's range, so a model that learns only its rows alarms
    again when the plant moves. Where sensors explain it, normal rows from the whole range are
    therefore learned too, with those sensors off as they are now.
    """
    own, batch = scene.table[scene.span], scene.diagnosis.scores.batch
    offsets, tags = _offsets(scene), batch.detector.tags_
    if not offsets or judges_batches(batch.detector):
        few = (
            f"There are only {count(len(own), 'row')} to learn from, so it may alarm again as the "
            "plant moves. Then mark that event as normal too."
        )
        return _joined(own, [len(own)] * -(-_LEAST_ROWS // len(own))), few * (len(own) < _FEW_ROWS)
    random = np.random.default_rng(0)
    if batch.regime_labels:  # simulated rows would have no regime, so the earlier ones stand in
        table = _with_earlier_rows(scene)
        reach = f"over the {count(len(table), 'row')} up to now"
    else:
        stretches = Updates.of(batch.detector).simulate(_SIMULATED_ROWS, _STRETCH_ROWS, random)
        table = _joined(own, [len(own), *map(len, stretches)])
        simulated = np.vstack(stretches) * tags.scale + tags.centre
        table.values[len(own) :, table.positions(tags.modelled)] = simulated
        reach = "over the plant's whole normal range"
    normal, told = table.values[len(own) :], []
    for tag, (mean, sd) in offsets.items():
        normal[:, table.tags.index(tag)] += random.normal(mean, sd, len(normal))
        size = quantity(sd or mean, tags.units.get(tag, ""), signed=not sd)
        told.append(f"{tag} with noise of ±{size}" if sd else f"{tag} off by {size}")
    return table, f"It learns {listing(told)}, {reach}."


def _with_earlier_rows(scene: Scene) -> Table:
    """Return the event's rows, and after them the earlier ones that belong to no event."""
    quiet, own = scene.diagnosis.scores.scored.copy(), np.arange(len(scene.table))[scene.span]
    for event in scene.diagnosis.events:
        quiet[event.span] = False
    rows = np.r_[own, np.flatnonzero(quiet[: scene.span.start])]
    starts = tuple((np.flatnonzero(np.diff(rows) != 1) + 1).tolist())
    return replace(scene.table.take(rows), times=None, row_numbers=None, starts=starts)


def _offsets(scene: Scene) -> dict[str, tuple[float, float]]:
    """Return each culprit's offset once the event has settled, and its added noise."""
    event, found = scene.event, {}
    if event is None:
        return {}
    trace = scene.diagnosis.trace(event)
    settled = event.span.start + event.rows // 3 - trace.rows.start
    residuals: Floats = (trace.measured - trace.expected)[
        settled : event.span.stop - trace.rows.start
    ]
    for suspect, column in zip(event.details, residuals.T, strict=False):
        if suspect.tag not in event.culprits:
            continue
        known = column[np.isfinite(column)]
        if suspect.shape not in _SIMULATED_SHAPES or not len(known):
            return {}
        if suspect.shape == "noise":
            found[suspect.tag] = float(known.mean()), float(known.std())
        else:  # an event may begin with chance alarms, from before the sensor was off
            found[suspect.tag] = float(known[abs(known - known[-1]) <= abs(known)].mean()), 0.0
    return found


def _joined(rows: Table, lengths: list[int]) -> Table:
    """Return stretches of these lengths, each filled with the rows over and over."""
    taken = rows.take(np.concatenate([np.arange(length) % len(rows) for length in lengths]))
    starts = tuple(np.cumsum(lengths)[:-1].tolist())
    return replace(taken, times=None, row_numbers=None, starts=starts)
