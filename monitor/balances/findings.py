"""What a reconciliation shows as a whole: a summary, each variable's means, and warnings."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..common.messages import Message, option, reworded
from ..common.wording import count, duration, listing, percent, tally
from ..signals.holds import LEAST_FREEZE
from .results import (
    AT_BOUND,
    NO_REGIME,
    NOT_CONVERGED,
    OUT_OF_BOUNDS,
    SKIPPED,
    UNEXPLAINED,
    Reconciliation,
)
from .rows import ABSURD
from .structure import Classification

_SECONDS_PER_UNIT = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86400, "day": 86400}

# Stated uncertainties are never exact, so the global test may fail this many times as often as
# alpha says. Without that slack, any long file would be found at fault.
_FAILURE_SLACK = 1.5
# More failures are too many if their chance is below so many times alpha. This is just above the
# slack, so that a single line that fails is enough when it is the only one.
_FAILURE_SIGNIFICANCE = 1.6
# With less than this share of the rows in steady periods, the result says little about the data.
_FEW_STEADY = 0.2
# A meter read in less than this share of the rows is likely a lab value.
_SPARSE_SHARE = 0.1


class VariableMeans(NamedTuple):
    """One variable's means over the lines."""

    name: str
    description: str
    unit: str
    suspected: int
    reading: float
    reading_sd: float
    value: float
    sd: float
    adjustment: float


def noun(result: Reconciliation) -> str:
    """Return the word for one line of this result."""
    return "row" if result.each_row else "period"


def tag_of(result: Reconciliation, name: str) -> str:
    meters = (regime.network.meters.get(name) for regime in result.plant.regimes)
    return next((meter.tag for meter in meters if meter and meter.tag), "")


def unit_of(result: Reconciliation, name: str) -> str:
    return "" if result.data is None else result.data.units.get(tag_of(result, name), "")


def description_of(result: Reconciliation, name: str) -> str:
    return "" if result.data is None else result.data.descriptions.get(tag_of(result, name), "")


def fails_too_often(result: Reconciliation) -> bool:
    """Return whether the global test fails in more lines than chance explains."""
    failed, tested = int(result.rejected.sum()), int((result.redundancy > 0).sum())
    if not failed:
        return False
    chance = bdtrc(failed - 1, tested, _FAILURE_SLACK * result.alpha)
    return chance <= _FAILURE_SIGNIFICANCE * result.alpha


def variable_means(result: Reconciliation) -> list[VariableMeans]:
    blamed = Counter(n for each in result.errors.values() for e in each for n in e.variables)
    moves = result.values - result.readings
    both = np.isfinite(moves)
    solved = np.where(both.any(axis=0), both, np.isfinite(result.values))
    tables = result.readings, result.reading_sds, result.values, result.sds, moves
    with np.errstate(invalid="ignore"):
        means = [
            np.where(rows, table, 0).sum(axis=0) / rows.sum(axis=0)
            for table, rows in zip(tables, (both, both, solved, solved, both), strict=True)
        ]
    return [
        VariableMeans(name, description_of(result, name), unit_of(result, name), blamed[name], *own)
        for name, own in zip(result.variables, np.transpose(means).tolist(), strict=True)
    ]


def summary(result: Reconciliation) -> list[str]:
    """Return what was done, and how the global test came out."""
    plant, data, word = result.plant, result.data, noun(result)
    covered, lines = int(result.rows.sum()), []
    if result.each_row or data is None:
        lines.append(f"Reconciled {count(len(result), word)}.")
    elif covered == len(result) == len(data):
        lines.append(f"Too few rows to test for steadiness, so each of {covered} is a period.")
    else:
        share = percent(covered / max(1, len(data)))
        lines.append(
            f"Found {count(len(result), 'steady period')}, with {share} of "
            f"{count(len(data), 'row')}."
        )
    if plant.has_regimes and len(result):
        names = [*(regime.name for regime in plant.regimes), "none"]
        lines.append(f"Regimes, by {word}s: {tally(Counter(names[k] for k in result.regimes))}.")
    if result.treatment.skipped and not result.each_row:
        rows = count(result.treatment.skipped, "row")
        lines.append(f"In no regime, or in one that is skipped: {rows}.")
    if result.treatment.mended:
        lines.append(
            f"Rows mended as spikes: {tally(dict(result.treatment.mended.most_common()))}."
        )
    if any(regime.network.rates for regime in plant.regimes) and not plant.names_time_unit:
        timed = result.start.dtype.kind == "M"
        lines.append(
            "Rates are per hour: time_unit sets another." if timed else "Rates are per row."
        )
    if tested := int((np.isfinite(result.chi2) & (result.redundancy > 0)).sum()):
        lines.append(
            f"The global test fails in {int(result.rejected.sum()):,} of {count(tested, word)}; "
            f"with sound meters, {percent(result.alpha)} would."
        )
    elif len(result) and np.isfinite(result.chi2).any():
        lines.append("No meter is redundant, so none is checked or adjusted.")
    said = Counter(remark.code for each in result.remarks.values() for remark in each)
    for remark in (UNEXPLAINED, AT_BOUND, SKIPPED):
        if said[remark.code]:
            lines.append(f"{remark.capitalize()}: {count(said[remark.code], word)}.")
    never = np.flatnonzero(np.isnan(result.values).all(axis=0))
    if 0 < len(never) < len(result.variables):
        names = [result.variables[place] for place in never]
        lines.append(f"Unobservable, and so left empty: {listing(names, 12)}.")
    return lines


def cautions(result: Reconciliation) -> list[Message]:
    """Return what the user should look into."""
    plant, data, found = result.plant, result.data, []
    said = Counter(remark.code for each in result.remarks.values() for remark in each)
    remedies = {
        NOT_CONVERGED: "Look for wild readings there, and for exact values that contradict.",
        OUT_OF_BOUNDS: "Check the bounds against the fixed values.",
        NO_REGIME: "Check the regimes' conditions, and the columns that they read.",
    }
    for remark, remedy in remedies.items():
        if said[remark.code]:
            lines = count(said[remark.code], noun(result))
            found.append(reworded(remark, f"Left empty in {lines}, {remark}. {remedy}"))
    if data is None or not len(data):
        return found
    treatment = result.treatment
    if treatment.frozen:
        text = f"Frozen, by rows: {tally(treatment.frozen)}. Check these meters."
        found.append(Message("frozen", text, rows=dict(treatment.frozen)))
    offered = len(data) - treatment.skipped
    if not offered and not result.each_row:
        text = "Every row is skipped, or in no regime. Check the regimes' conditions."
        found.append(Message("all_rows_skipped", text))
    if (
        not result.each_row
        and result.rows.sum() < _FEW_STEADY * offered
        and np.isfinite(data.values).any()
    ):
        restless = [tag for tag, rows in treatment.unsteady.most_common(3) if rows]
        cause = f"The least steady tags are {listing(restless)}. " if restless else ""
        text = (
            f"Few rows are steady. {cause}Name the key meters under [steady], allow shorter "
            f"periods with {option('least')}, or use {option('each_row', True)}."
        )
        found.append(Message("few_steady_rows", text))
    if not data.named:
        return found
    readings = {tag: data[tag] if tag in data.tags else np.empty(0) for tag in plant.tags}
    readings = {tag: each[np.isfinite(each)] for tag, each in readings.items()}
    if empty := [tag for tag, each in readings.items() if not len(each)]:
        text = f"No readings of {listing(empty)}: taken as unmeasured."
        found.append(Message("no_readings", text, tags=tuple(empty)))
    if absurd := [tag for tag, each in readings.items() if (np.abs(each) > ABSURD).any()]:
        text = f"Readings of {listing(absurd)} beyond {ABSURD:g} were taken as missing."
        found.append(Message("absurd_readings", text, tags=tuple(absurd)))
    online = {t: r for t, r in readings.items() if t not in plant.lab_tags and len(r)}
    flat = [tag for tag, each in online.items() if len(each) > LEAST_FREEZE and not np.ptp(each)]
    if 0 < len(flat) < len(online):
        text = f"{listing(flat)} never moved. Check whether the meter is dead."
        found.append(Message("constant", text, tags=tuple(flat)))
    sparse = [tag for tag, each in online.items() if len(each) < _SPARSE_SHARE * len(data)]
    if sparse:
        text = (
            f"{listing(sparse)}: read in under a tenth of the rows. To hold a lab value until the "
            "next, give its meter lab = true."
        )
        found.append(Message("sparse", text, tags=tuple(sparse)))
    meters = {name: m for regime in plant.regimes for name, m in regime.network.meters.items()}
    capped = []
    for name, meter in meters.items():
        own = readings.get(str(meter.tag), np.empty(0))
        if 2 * (meter.systematic.at(own) > meter.sd.at(own)).sum() > len(own):
            capped.append(name)
    if capped:
        text = (
            f"The systematic part of {listing(capped)} is above its sd at these readings, and was "
            "cut to it. Let sd cover both."
        )
        found.append(Message("systematic_cut", text, meters=tuple(capped)))
    if unlisted := [n for n in plant.variables if n in data.tags and n not in meters]:
        text = f"In the data, but not under [meters], and so unmeasured: {listing(unlisted)}."
        found.append(Message("not_a_meter", text, tags=tuple(unlisted)))
    return found + _time_unit_cautions(result)


def classification_lines(found: Classification) -> list[str]:
    """Return what the meters can tell, as sentences."""
    kinds = {
        "Redundant (checked by the others, and improved)": found.redundant,
        "Non-redundant (not checked, so left as read)": found.nonredundant,
        "Observable (unmeasured, but given by the balances)": found.observable,
        "Unobservable (left empty)": found.unobservable,
    }
    return [
        *(f"{kind}: {listing(names, 60)}." for kind, names in kinds.items() if names),
        f"Redundancy: {count(found.redundancy, 'independent check')}.",
        *(f"A gross error cannot be placed among {listing(g, 20)}." for g in found.groups[:20]),
    ]


def _time_unit_cautions(result: Reconciliation) -> list[Message]:
    """Warn if, say, the flows are per minute while the rates are per hour by default."""
    plant = result.plant
    if plant.names_time_unit or not any(regime.network.rates for regime in plant.regimes):
        return []
    units = (re.search(r"/\s*(\w+)$", unit_of(result, name).lower()) for name in plant.variables)
    bases = {unit[1] for unit in units if unit and unit[1] in _SECONDS_PER_UNIT}
    if not bases or any(plant.time_unit == _SECONDS_PER_UNIT[base] for base in bases):
        return []
    text = (
        f"Rates are per {duration(plant.time_unit)}, and flows per {min(bases)}. Unless the "
        f'balances convert that, write time_unit = "{min(bases)}" at the top of the plant file.'
    )
    return [Message("time_unit_in_doubt", text)]
