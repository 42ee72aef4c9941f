"""A line for each batch of a batch process, and the verdict on them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.messages import Message, as_message, either
from ..common.wording import count, listing, percent
from ..contract.hooks import Signatures
from ..contract.method import judges_batches
from ..scoring.scores import Scores
from .batch_departures import Departure, departures
from .events import Event
from .verdict import Verdict

if TYPE_CHECKING:
    import polars as pl

# How a batch ended. The data's last batch is `OPEN` if it is short, since it may still be running.
USUAL, EARLY, OPEN = "usual", "early", "open"


def has_batches(scores: Scores) -> bool:
    """Return whether the rows name their batches. A plug-in may judge batches without that."""
    return judges_batches(scores.batch.detector) and "batch_row" in scores.indicators


def batch_rows(scores: Scores) -> list[slice]:
    """Return the rows of each batch."""
    if not judges_batches(scores.batch.detector):
        raise PlantwatchError(
            f"This model knows no batches. Train one with {either('--batch COLUMN', 'pw.Batches')}."
        )
    return [slice(*each) for each in pairwise(sorted({0, *scores.batch.starts, len(scores)}))]


def batches_frame(scores: Scores, events: Sequence[Event]) -> pl.DataFrame:
    """Return the table that ``--batches`` writes. A batch with no scored row has no verdict."""
    import polars as pl

    kinds = {"batch": pl.String, "rows": pl.Int64, "ratio": pl.Float64, "alarm": pl.Int8}
    kinds |= {"first_alarm": pl.Int64, "suspects": pl.String}
    said, parts = scores.indicators, batch_rows(scores)
    estimates = [name for name in said if name.endswith("_estimate")]
    kinds |= {"phase": pl.String} if "phase" in said else {}
    kinds |= dict.fromkeys(estimates, pl.Float64) | {"end": pl.String, "finding": pl.String}
    lines, sds = [], band_distances(scores)
    for rows in parts:
        line: dict[str, Any] = {"batch": scores.batch.indicators["batch"][rows.start]}
        line["rows"] = rows.stop - rows.start
        if len(scored := rows.start + np.flatnonzero(scores.scored[rows])):
            alarms = scored[scores.alarm[scored]]
            line |= {"ratio": scores.ratio[scored].max(), "alarm": int(len(alarms) > 0)}
            line |= {name: said[name][scored[-1]] for name in estimates}
            own = [event for event in events if rows.start <= event.span.start < rows.stop]
            departed = _departures(scores, rows, sds[rows])
            blamed = [event.suspects for event in own if event.trusted or departed is not None]
            blamed += [each.tags for each in departed or ()]
            line["suspects"] = "|".join(dict.fromkeys(chain(*blamed)))
            if len(alarms):
                line["first_alarm"] = int(said["batch_row"][alarms[0]])
                line["phase"] = said["phase"][alarms[0]] if "phase" in said else None
            line["end"] = _end(scores, rows)
            told = _findings(scores, rows, departed, own) if len(alarms) or own else []
            told += _unread(scores, sds[scored])
            if line["end"] == EARLY:
                line |= {"alarm": 1, "first_alarm": line.get("first_alarm", line["rows"])}
            if line["end"] != USUAL:
                told.append(_shortness(scores, rows, line["end"]))
            line["finding"] = " ".join(told)
        lines.append(line)
    return pl.DataFrame({name: [line.get(name) for line in lines] for name in kinds}, schema=kinds)


def band_distances(scores: Scores) -> Floats:
    """Return rows × modelled tags: each reading's standard deviations from the good batches."""
    signatures = Signatures.of(scores.batch.detector)
    blocks = (block for _, block in scores.batch.blocks())
    return np.vstack([np.where(b.absent, np.nan, signatures.departures(b)) for b in blocks])


def odd_length(said: Mapping[str, np.ndarray], row: int) -> str:
    """Return why ``duration`` is in alarm in this row of the indicators."""
    if "phase" not in said:
        return "The batch has taken longer than any good one would."
    phase = said["phase"][row]
    if said["batch_row"][row] == 1 or (row and said["phase"][row - 1] != phase):
        return f"Its phase {phase} began sooner than in any good one."
    return f"Its phase {phase} has taken longer than any good one would."


def batch_verdict(table: pl.DataFrame, general: Verdict, alpha: float) -> Verdict:
    """Return the verdict in terms of batches. The `general` one has the doubts about the data."""
    odd, total = table.filter(alarm=1)["batch"], count(len(table), "batch", "batches")
    facts = as_message(general.detail).facts
    rate = f"The limits are set for {percent(alpha)} of good batches to alarm"
    is_more = (held_out := facts["held_out_rate"]) > 2 * alpha
    rate += f", but {percent(held_out)} of the history's did." if is_more else "."
    # Only the verdict's own rate is of rows. What follows it still holds.
    rest = general.detail.removeprefix(facts["rows"])
    detail = Message("verdict", f"{rate}{rest}", rows=rate)
    if len(odd):
        headline = f"Batches in alarm: {len(odd):,} of {len(table):,} ({listing(odd, 12)})"
        return Verdict("fault", headline, detail)
    if general.level != "normal":
        return general._replace(detail=detail) if table["alarm"].count() else general
    if len(running := table.filter(end=OPEN)["batch"]):
        return Verdict("doubt", f"No alarm in {total}, but {running[0]} has not finished", detail)
    return Verdict("normal", f"No alarm in {total}", detail)


def _end(scores: Scores, rows: slice) -> str:
    due = scores.indicators.get("rows_due")
    if due is None or not due[rows.stop - 1]:
        return USUAL
    return EARLY if rows.stop < len(scores) else OPEN


def _shortness(scores: Scores, rows: slice, end: str) -> str:
    said, last = scores.indicators, rows.stop - 1
    where = f"sample {said['batch_row'][last]:,.0f}"
    where += f", in the phase {said['phase'][last]}" if "phase" in said else ""
    more = f"A good batch would have at least {count(int(said['rows_due'][last]), 'sample')} more."
    if end == EARLY:
        return f"It ended early, at {where}. {more}"
    return f"The data stops at {where}: it is still running, or ended early. {more}"


def _unread(scores: Scores, sds: Floats) -> list[str]:
    """Return a sentence on the tags that a batch lacks in most of its scored rows, if any."""
    tags = np.array(scores.batch.detector.tags_.modelled)[np.isnan(sds).mean(axis=0) > 0.5]
    return [f"It has few or no readings of {listing(tags)}."] if len(tags) else []


def _departures(scores: Scores, rows: slice, sds: Floats) -> list[Departure] | None:
    """Return a batch's main departures, or None if no alarm is about its readings."""
    tags, own = scores.batch.detector.tags_, scores.statistics.keys() - {"duration"}
    alarms = np.any([scores.statistics[name][rows] > scores.limits[name] for name in own], axis=0)
    readings = scores.batch.values[rows][:, tags.used]
    return departures(tags.modelled, readings, sds, int(alarms.argmax())) if alarms.any() else None


def _findings(
    scores: Scores, rows: slice, departed: list[Departure] | None, events: Sequence[Event]
) -> list[str]:
    """Return what is odd about a batch that is in alarm, a sentence each."""
    said, told = scores.indicators, []
    if departed is not None:
        told = [each.sentence(rows.stop - rows.start) for each in departed] or [
            "No tag left the band of good batches for long, but together they are unlike those."
        ]
    late = np.zeros(1, bool)
    if "duration" in scores.statistics:
        late = scores.statistics["duration"][rows] > scores.limits["duration"]
    if late.any():
        told.append(odd_length(said, rows.start + int(late.argmax())))
    if "unknown_phase" in said and (unknown := int(said["unknown_phase"][rows].sum())):
        told.append(f"It has {count(unknown, 'sample')} in a phase that good ones lack.")
    # Freezes, hard limits, known faults and forecasts are not told by the band.
    special = (e for e in events if e.kind != "alarms" or e.resembles or e.reaches is not None)
    return [*told, *(event.finding() for event in special)]
