"""The tables of a backtest, in words. The terminal and the page show the same ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.messages import either, option
from ...common.wording import count, listing, moment, percent, quantity
from ...diagnosis.cases import cases_without_events
from .clock import MONTH
from .credit import FaultResult
from .judgement import chance_words, rate, timing
from .results import Backtest, Setting
from .smallest import DRIFT_SDS, STEP_ROWS, YARDSTICK_SDS, Smallest

Line = list[str]


@dataclass(frozen=True)
class Section:
    """A table, with a `text` that says how to read it. Its first lines matter most."""

    key: str
    title: str
    text: str
    header: Line
    lines: list[Line]


def sections(found: Backtest) -> list[Section]:
    """Return the tables that have any line. With two models, each has lines for both."""
    models = [found, found.against] if found.against else [found]
    makers = _side_by_side, _settings, _faults, _periods, _tags, _smallest, _cases, _alerts
    return [section for make in makers if (section := make(models)).lines]


def _each(models: Sequence[Backtest], lines: Callable[[Backtest], list[Line]]) -> list[Line]:
    """Return one model's lines, or those of both with the model in the second column."""
    if len(models) == 1:
        return lines(models[0])
    return [[first, model.name, *rest] for model in models for first, *rest in lines(model)]


def _paired(models: Sequence[Backtest], lines: Callable[[Backtest], list[Line]]) -> list[Line]:
    """Like `_each`, but lines about the same thing are neighbours."""
    found = _each(models, lines)
    order = {name: n for n, name in enumerate(dict.fromkeys(line[0] for line in found))}
    return sorted(found, key=lambda line: order[line[0]])


def _header(models: Sequence[Backtest], first: str, *rest: str) -> Line:
    return [first, *["Model"] * (len(models) - 1), *rest]


def _rate_title(found: Backtest) -> str:
    if not found.clock.timed:
        return "Alerts in 1,000 rows"
    return "Alerts a month" + ", extrapolated" * (found.clock.length < MONTH)


def _side_by_side(models: Sequence[Backtest]) -> Section:
    def column(model: Backtest) -> dict[str, str]:
        found = f"{sum(fault.found for fault in model.faults)} of {len(model.faults)}"
        return {
            "Judgement": model.judgement().headline,
            "Alerts": f"{len(model.alerts):,}",
            _rate_title(model): rate(len(model.alerts), model.clock),
            **({"Known faults found": found} if model.faults else {}),
            "Cases": f"{len(model.cases):,}",
            "Time in standing events": percent(model.standing_share),
            "Tags modelled": f"{len(model.detector.tags_.modelled):,}",
        }

    columns = list(map(column, models)) if len(models) > 1 else [{}]
    lines = [[label, *(each[label] for each in columns)] for label in columns[0]]
    header = ["", *(model.name for model in models)]
    return Section("models", "Side by side", models[0].side_by_side(), header, lines)


def _settings(models: Sequence[Backtest]) -> Section:
    first = models[0]
    has_steps = any(model.settings[0].steps_tried for model in models)

    def found(model: Backtest, each: Setting) -> str:
        misnamed = f", and {each.faults_misnamed} by another tag" * bool(each.faults_misnamed)
        return f"{each.faults_found} of {len(model.faults)}{misnamed}"

    def line(model: Backtest, each: Setting) -> Line:
        own = model.detector.margin_
        name = "More sensitive" if each.margin < own else "Less sensitive"
        return [
            "As it is" if each.margin == own else name,
            f"{each.margin:g}",
            f"{each.alerts:,}",
            rate(each.alerts, model.clock),
            *[found(model, each)] * bool(model.faults),
            *[f"{each.steps_caught} of {each.steps_tried}"] * has_steps,
        ]

    text = "The margin is how many times as far off a tag must be. "
    if has_steps:
        text += f"Each setting got the same added steps of {YARDSTICK_SDS:g} standard deviations. "
    how = either("plantwatch update MODEL --margin M -o NEW", "detector.with_margin(M)")
    header = ["Margin", "Alerts", _rate_title(first), *["Known faults found"] * bool(first.faults)]
    return Section(
        "settings",
        "A less or more sensitive setting",
        f"{text}For a model that gives those very alerts, use: {how}",
        _header(models, "Setting", *header, *["Added steps caught"] * has_steps),
        _each(models, lambda m: [line(m, each) for each in m.settings if len(m.settings) > 1]),
    )


def _faults(models: Sequence[Backtest]) -> Section:
    clock, ahead = models[0].clock, models[0].ahead

    def line(fault: FaultResult) -> Line:
        chance = chance_words(fault.chance)
        if not fault.found:
            return [fault.name, "no", "-", chance, fault.remark or "None counts."]
        told = f"{timing(fault, clock)}, at {moment(fault.alerts[0].time, fault.alerts[0].zone)}"
        return [fault.name, "yes", fault.tag or "", chance, told]

    text = (
        f"An alert counts if it came during the fault, or up to {clock.words(ahead)} before and "
        "its case lasted into the fault. If the fault's tags were given, it must name one. By "
        "chance is how often a fault of that length would be found if its date were random."
    )
    header = _header(models, "Fault", "Found", "By tag", "By chance", "First alert")
    lines = _paired(models, lambda model: list(map(line, model.faults)))
    return Section("faults", "Known faults", text, header, lines)


def _periods(models: Sequence[Backtest]) -> Section:
    clock = models[0].clock

    def lines(model: Backtest) -> list[Line]:
        return [
            [
                each["period"],
                *([quantity(each["days"], digits=2)] if clock.timed else []),
                f"{each['alerts']:,}",
                percent(each["standing_share"]),
            ]
            for each in model.periods()
        ]

    shares = " and ".join(percent(model.standing_share) for model in models)
    text = (
        "A standing event has lasted and stopped growing, and alerts again only if it gets much "
        f"worse. In all, {shares} of the {'time' if clock.timed else 'rows'} lay in one."
    )
    names = ["Month", "Days of data"] if clock.timed else ["Rows"]
    header = _header(models, *names, "Alerts", "In standing events")
    title = "Month by month" if clock.timed else "Through the data"
    return Section("periods", title, text, header, _paired(models, lines))


def _tags(models: Sequence[Backtest]) -> Section:
    def lines(model: Backtest) -> list[Line]:
        found = []
        for tag, number in model.alerts_by_tag.items():
            reasons = [alert.reason for alert in model.alerts if alert.tag == tag]
            kinds = ", ".join(f"{reasons.count(each)} {each}" for each in dict.fromkeys(reasons))
            found.append([tag, f"{number:,}", percent(round(number / len(model.alerts), 2)), kinds])
        return found

    header = _header(models, "Tag", "Alerts", "Share", "Reasons")
    return Section("tags", "The tags that cause most alerts", "", header, _paired(models, lines))


def _smallest(models: Sequence[Backtest]) -> Section:
    def size(value: float, each: Smallest) -> str:
        if not math.isfinite(value):
            return "none caught" if each.places else "no trial"
        return f"{quantity(value, each.unit, digits=2)} ({quantity(value / each.sd, digits=2)} sd)"

    def lines(model: Backtest) -> list[Line]:
        weakest = sorted(model.smallest.items(), key=lambda p: -np.nan_to_num(p[1].step / p[1].sd))
        return [
            [tag, size(each.step, each), size(each.drift, each), str(each.places)]
            for tag, each in weakest
        ]

    first, tried = models[0], [each for model in models for each in model.smallest.values()]
    rows = max(model.drift_rows for model in models)
    text = "The data has too few scored rows on end for a trial."
    if rows:
        step = float(np.median(first.clock.lengths))
        text = (
            "Faults were added to each tag at a few places in the data. These gave an alert on it "
            "at two places in three or more, where the untouched data gave none. A step had "
            f"{first.clock.words(STEP_ROWS * step)} for that. A drift rose by {DRIFT_SDS:g} "
            f"standard deviations (sd) in {first.clock.words(rows * step)}, and its size is how "
            "far it had gone. The weakest tags come first."
        )
        if any(each.step == math.inf for each in tried):
            text += " Even a large step may give no alert in a tag that has an open case."
        if any(each.places == 1 for each in tried):
            text += " A size from one place is only a rough guide."
        if not all(each.places for each in tried):
            text += " There is no trial where a tag lacks readings, or alerts anyway."
    if left := {tag for model in models for tag in model.untried}:
        text += f" Not tried, for lack of time: {count(len(left), 'tag')}."
        text += f" Those named with {option('try_tags')} have no time limit."
    header = _header(models, "Tag", "Smallest step", "Smallest drift", "Places")
    return Section("smallest", "The smallest faults caught", text, header, _paired(models, lines))


def _cases(models: Sequence[Backtest]) -> Section:
    def lines(model: Backtest) -> list[Line]:
        longest = sorted(model.cases, key=lambda case: -sum(each.rows for each in case.events))
        return [
            [str(case.number), listing(case.tags, 3), str(len(case.alerts)), case.course()]
            for case in longest
        ]

    text = "A case holds the events that one cause seems to give. The longest come first."
    for model in models:
        if gone := cases_without_events(model.cases, model.alerts):
            text += f" {model.name}: {gone}" if models[1:] else f" {gone}"
    header = _header(models, "Case", "Tags", "Alerts", "When")
    return Section("cases", "Cases", text, header, _each(models, lines))


def _alerts(models: Sequence[Backtest]) -> Section:
    def lines(model: Backtest) -> list[Line]:
        return [[moment(a.time, a.zone), str(a.case), a.reason, a.finding] for a in model.alerts]

    header = _header(models, "Sent", "Case", "Reason", "What it said")
    return Section("alerts", "Every alert", "", header, _each(models, lines))
