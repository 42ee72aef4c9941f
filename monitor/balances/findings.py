"""What a reconciliation shows as a whole: the suspects, each meter's figures, and cautions."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..arrays import Floats
from ..holds import LEAST_FREEZE
from ..wording import count, duration, listing, moment, percent, quantity, tally
from .gross import meter_limit
from .results import (
    NO_REGIME,
    NOT_CONVERGED,
    OUT_OF_BOUNDS,
    SKIPPED,
    UNEXPLAINED,
    Reconciliation,
    offset,
)
from .structure import Classification

_PER_TIME = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86400, "day": 86400}


class Suspect(NamedTuple):
    """A meter or a group that is blamed more often or more plainly than chance would have it."""

    meters: tuple[str, ...]
    variables: tuple[str, ...]
    lines: list[int]
    text: str


class Figures(NamedTuple):
    """One variable's medians over the lines."""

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
    return bool(failed) and bdtrc(failed - 1, tested, 1.5 * result.alpha) <= 1.6 * result.alpha


def suspects(result: Reconciliation) -> list[Suspect]:
    """Return the suspects, those of the most rows first."""
    cases = defaultdict(list)
    for line, errors in result.errors.items():
        for error in errors:
            cases[tuple(sorted(error.variables, key=result.variables.index))].append((line, error))
    lines, meters = int((result.redundancy > 0).sum()), max(1, len(result.plant.tags))
    plain, found = meter_limit(lines * meters, result.alpha) * 0.95 ** (lines < 2), []
    for names, own in cases.items():
        by_chance = bdtrc(len(own) - 1, max(lines, len(own)), result.alpha / meters) * meters
        sure = [line for line, error in own if error.test >= plain or lines < 2]
        if by_chance > result.alpha / 10:
            own = [(line, error) for line, error in own if line in sure]
        if not own:
            continue
        biases = [dict(zip(error.variables, error.biases, strict=True)) for _, error in own]
        sizes = {name: _median(np.array([each[name] for each in biases])) for name in names}
        text = " or ".join(offset(name, sizes[name], unit_of(result, name)) for name in names)
        leading = np.array([each[names[0]] for each in biases])
        if len(names) > 1:
            text = f"One of {len(names)} meters that cannot be told apart, or a leak: {text}"
        elif 2 * sum(error.frozen for _, error in own) > len(own):
            text = f"{own[0][1].meters[0]} is frozen"
        elif not result.readings[[line for line, _ in own], result.variables.index(names[0])].any():
            text = (
                f"{names[0]} reads 0, not {quantity(-sizes[names[0]], unit_of(result, names[0]))}"
            )
        elif 0.2 < np.mean(leading > 0) < 0.8:
            size = quantity(_median(np.abs(leading)), unit_of(result, names[0]))
            text = f"{names[0]} is off by {size}, now high and now low"
        rows = [line for line, _ in own]
        shown = sure if len(sure) > len(rows) / 2 else rows
        span = f"from {moment(result.start[shown[0]])} to {moment(result.end[shown[-1]])}"
        text += f", in {len(own):,} of {count(len(result), noun(result))}"
        text += f", {span}." if result.end[shown[-1]] != result.start[shown[0]] else "."
        found.append(Suspect(own[0][1].meters, names, rows, text))
    return sorted(found, key=lambda suspect: -result.rows[suspect.lines].sum())


def figures(result: Reconciliation) -> list[Figures]:
    blamed = Counter(n for each in result.errors.values() for e in each for n in e.variables)
    sds = np.where(np.isnan(result.readings), np.nan, result.reading_sds)
    tables = result.readings, sds, result.values, result.sds, result.values - result.readings
    return [
        Figures(
            name,
            description_of(result, name),
            unit_of(result, name),
            blamed[name],
            *(_median(t[:, k]) for t in tables),
        )
        for k, name in enumerate(result.variables)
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
    said = Counter(remark.partition(":")[0] for each in result.remarks.values() for remark in each)
    for remark in (UNEXPLAINED, "held at a bound", SKIPPED):
        if said[remark]:
            lines.append(f"{remark.capitalize()}: {count(said[remark], word)}.")
    never = np.flatnonzero(np.isnan(result.values).all(axis=0))
    if 0 < len(never) < len(result.variables):
        names = [result.variables[place] for place in never]
        lines.append(f"Unobservable, and so left empty: {listing(names, 12)}.")
    return lines


def cautions(result: Reconciliation) -> list[str]:
    """Return what the user should look into."""
    plant, data, found = result.plant, result.data, []
    said = Counter(remark for each in result.remarks.values() for remark in each)
    remedies = {
        NOT_CONVERGED: "Look for wild readings there, and for exact values that contradict.",
        OUT_OF_BOUNDS: "Check the bounds against the fixed values.",
        NO_REGIME: "Check the regimes' conditions, and the columns that they read.",
    }
    for remark, remedy in remedies.items():
        if said[remark]:
            found.append(f"Left empty in {count(said[remark], noun(result))}, {remark}. {remedy}")
    if data is None or not len(data):
        return found
    if not result.each_row and result.rows.sum() < 0.2 * len(data):
        restless = [tag for tag, rows in result.treatment.unsteady.most_common(3) if rows]
        cause = f"The least steady tags are {listing(restless)}. " if restless else ""
        found.append(
            f"Few rows are steady. {cause}Name the key meters under [steady], allow shorter "
            "periods with --least, or use --each-row."
        )
    if not data.named:
        return found
    readings = {tag: data[tag] if tag in data.tags else np.empty(0) for tag in plant.tags}
    readings = {tag: each[np.isfinite(each)] for tag, each in readings.items()}
    if empty := [tag for tag, each in readings.items() if not len(each)]:
        found.append(f"No readings of {listing(empty)}: taken as unmeasured.")
    online = {t: r for t, r in readings.items() if t not in plant.lab_tags and len(r)}
    flat = [tag for tag, each in online.items() if len(each) > LEAST_FREEZE and not np.ptp(each)]
    if 0 < len(flat) < len(online):
        found.append(f"{listing(flat)} never moved. Check whether the meter is dead.")
    sparse = [tag for tag, each in online.items() if len(each) < 0.1 * len(data)]
    if sparse:
        found.append(
            f"{listing(sparse)}: read in under a tenth of the rows. To hold a lab value until the "
            "next, give its meter lab = true."
        )
    meters = {name for regime in plant.regimes for name in regime.network.meters}
    if unlisted := [n for n in plant.variables if n in data.tags and n not in meters]:
        found.append(
            f"In the data, but not under [meters], and so unmeasured: {listing(unlisted)}."
        )
    return found + _time_units(result)


def classification_lines(found: Classification) -> list[str]:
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


def _time_units(result: Reconciliation) -> list[str]:
    """Return a caution if the flows' units are all per another time than the rates."""
    plant = result.plant
    if plant.names_time_unit or not any(regime.network.rates for regime in plant.regimes):
        return []
    units = (re.search(r"/\s*(\w+)$", unit_of(result, name).lower()) for name in plant.variables)
    bases = {unit[1] for unit in units if unit and unit[1] in _PER_TIME}
    if not bases or any(plant.time_unit == _PER_TIME[base] for base in bases):
        return []
    return [
        f"Rates are per {duration(plant.time_unit)}, and flows per {min(bases)}. Unless the "
        f'balances convert that, write time_unit = "{min(bases)}" at the top of the plant file.'
    ]


def _median(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else np.nan
