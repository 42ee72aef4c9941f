"""What a model learned, from what, and how sensitive it is: as data, and in words."""

import dataclasses
import math
from typing import Any

from ..common.errors import PlantwatchError
from ..common.messages import Message, either, option
from ..common.wording import count, duration, listing, moment, percent, quantity
from ..contract.method import judges_batches
from ..detector import Detector
from ..diagnosis.coverage import INSENSITIVE, UNMEASURED, WELL_SDS
from ..registry import detector_name

MOST_UPSETS = 10  # that the summary of training lists, so that it fits a screen
# Far readings are named as the cause of a tag's poor sensitivity if they make its standard
# deviation this many times larger. A merely skewed tag stays below that.
_INFLATED = 2
# For the reasons to leave a tag out whose words differ from tag to tag, by their codes.
_HEADINGS = {"constant": "constant", "mostly_empty": "mostly empty"}


def name_of(detector: Detector) -> str:
    """Return the detector's registered name, or else that of its class."""
    try:
        return detector_name(type(detector))
    except PlantwatchError:
        return type(detector).__name__


def describe(detector: Detector) -> dict[str, Any]:
    """Return a trained detector's summary as JSON data."""
    detector.require_fitted()
    tags, training = detector.tags_, dataclasses.asdict(detector.training_)
    del training["usual"]
    coverage = detector.coverage()
    return {
        "detector": name_of(detector),
        "settings": _flat_settings(detector),
        "tags": tags.names,
        "modelled": tags.modelled,
        "inputs": list(tags.inputs),
        "asset": detector.asset_.toml(),
        "units": tags.units,
        "descriptions": tags.descriptions,
        "mean": dict(zip(tags.modelled, tags.centre.tolist(), strict=True)),
        "sd": dict(zip(tags.modelled, tags.scale.tolist(), strict=True)),
        "smallest_bias": _finite(coverage.bias),
        "smallest_bias_sds": _finite(coverage.sds),
        "watched_well": coverage.well,
        "not_watched_well": coverage.poor,
        "limits": detector.limits_,
        "warning_limits": detector.warning_limits_,
        "margin": detector.margin_,
        "kept_rows": _kept_rows(detector),
        "training": training,
    }


def _kept_rows(detector: Detector) -> int:
    """Return how many real rows a model holds. One of a batch process keeps whole batches."""
    batches = getattr(detector, "kept_batches_", None)
    return sum(map(len, batches["rows"])) if batches else len(detector.normal_sample_ or ())


def _finite(values: dict[str, float]) -> dict[str, float | None]:
    return {tag: value if math.isfinite(value) else None for tag, value in values.items()}


def fault_lines(detector: Detector) -> list[str]:
    """Return a sentence or two on each fault that it has been taught."""
    return [
        f"{fault.name} ({count(fault.examples, 'example')})"
        + (f": {fault.note.rstrip('.')}." if fault.note else ".")
        for fault in detector.known_faults
    ]


def facts(detector: Detector) -> list[tuple[str, str]]:
    """Return the main facts of training, each with its label."""
    training, tags = detector.training_, detector.tags_
    settings = ", ".join(f"{key}={value}" for key, value in _flat_settings(detector).items())
    period = f"from {moment(training.start)} to {moment(training.end, training.zone)}"
    rows = f"{training.rows:,}, {period}"
    rows += f", every {duration(training.step)}" if training.step else ""
    rows += f", in {training.stretches:,} stretches" if training.stretches > 1 else ""
    lines = [
        ("Detector", f"{name_of(detector)} ({settings})"),
        ("History", listing(training.sources)),
        ("Rows used", rows),
        ("Rows left out", listing(f"{n:,} {why}" for why, n in training.rows_left_out.items())),
        *(("Updated", _describe_update(each)) for each in training.updates),
        ("Real rows in the file", f"{kept:,}" if (kept := _kept_rows(detector)) else ""),
        ("Tags used", f"{len(tags.used):,}"),
        ("Inputs", listing(tags.inputs, 30)),
        ("Their trained ranges", listing(_input_ranges(detector), 30)),
        ("Weights of its sisters", _sister_weights(detector)),
        ("Explained by them", _explained(detector)),
        ("Formulas", listing(tags.formulas, 30)),
        ("Hard limits", listing(_hard_limits(detector), 20)),
        *((f"Left out, {why}", names) for why, names in _tags_by_reason(training.columns_left_out)),
        ("Gaps filled", count(training.missing_cells, "reading") if training.missing_cells else ""),
        ("Taken as angles", listing(training.angles)),
        ("Filters", ", then ".join(training.filters)),
        ("Margin", f"{detector.margin_:g}" if detector.margin_ != 1 else ""),
        ("Bounds", listing(detector.bounds, 20)),
        ("Known faults", " ".join(fault_lines(detector))),
        ("Muted when", " or ".join(training.mute)),
        ("Reading options", ", ".join(f"{k}={v}" for k, v in training.reading.items())),
        (
            "Held-out alarm rate" + ", at a margin of 1" * (detector.margin_ != 1),
            f"{percent(training.held_out_rate)} (asked for: {percent(detector.alpha)})",
        ),
    ]
    return [(label, text) for label, text in lines if text]


def _input_ranges(detector: Detector) -> list[str]:
    """Return the range of each input, beyond which the conditions are new."""
    tags, curves = detector.tags_, detector.tags_.curves
    if not curves:
        return []
    ends = curves.middle - curves.half_width, curves.middle + curves.half_width
    return [
        f"{tag} {quantity(low, digits=4)} to {quantity(high, tags.units.get(tag, ''), digits=4)}"
        for tag, low, high in zip(tags.inputs, *ends, strict=True)
    ]


def _explained(detector: Detector) -> str:
    """Return the share of each tag's variance that its curve explains in held-out rows."""
    tags = detector.tags_
    shares = zip(1 - (tags.unexplained_sd / tags.scale) ** 2, tags.modelled, strict=True)
    words = [f"{tag} {percent(share)}" for share, tag in sorted(shares, reverse=True) if share > 0]
    return listing(words, 12) or ("no tag" if tags.inputs else "")


def _sister_weights(detector: Detector) -> str:
    """Return how much of its sisters' common departure is expected in each tag."""
    if not (sisters := detector.tags_.sisters):
        return ""
    weights = zip(detector.tags_.modelled, sisters.weight, strict=True)
    return listing((f"{tag} {weight:.2f}" for tag, weight in weights), 12)


def _hard_limits(detector: Detector) -> list[str]:
    units, signs = detector.tags_.units, {"high": ">", "low": "<"}
    return [
        f"{tag} {sign} {quantity(limit, units.get(tag, ''), digits=6)}"
        for side, sign in signs.items()
        for tag, limit in detector.asset_.of_tags(side).items()
    ]


def coverage_advice(detector: Detector) -> list[Message]:
    """Return what can be done about the tags that are not watched well, a sentence each."""
    coverage, training = detector.coverage(), detector.training_
    if not coverage.poor:
        return []
    insensitive = [tag for tag, reason in coverage.poor.items() if reason == INSENSITIVE]
    plain = dict(zip(detector.tags_.modelled, detector.tags_.scale.tolist(), strict=True))
    inflated = [
        tag
        for tag in insensitive
        if coverage.sds[tag] > _INFLATED * coverage.bias[tag] / plain[tag]
    ]
    advice = [
        Message(
            "watched_well",
            f"A tag is watched well if a lasting bias of {WELL_SDS} sd is detected in it.",
        )
    ]
    if inflated:
        text = (
            f"Far readings in the history have widened the limits of {listing(inflated)}; "
            "their sd is given without those."
        )
        if not judges_batches(detector):  # in a batch they are a part of its course
            text += (
                f" Leave such periods out with {option('exclude')} or {option('mute')}, or use "
                f"{either('--regime', 'pw.Regimes')} if they are another normal way of running."
            )
        advice.append(Message("far_readings", text, tags=inflated))
    if UNMEASURED in coverage.poor.values() and detector.ordinary_sd_ is None:
        text = "This model is of an earlier release: train it again to measure every tag."
        advice.append(Message("earlier_release", text))
    if insensitive and training.upsets and not training.upsets_dropped:
        how = option("drop_upsets", True)
        text = (
            f"Leaving out the history's upsets ({how}) may sharpen the model, or only add false "
            "alarms: go by the trial that explore makes."
        )
        advice.append(Message("drop_upsets", text))
    elif len(inflated) < len(insensitive):
        text = "A longer or calmer history, or further related tags, may sharpen the model."
        advice.append(Message("longer_history", text))
    return [
        *advice,
        Message("ignore_tags", f"Leave out the tags that do not matter with {option('ignore')}."),
    ]


def upset_lines(detector: Detector, most: int = MOST_UPSETS) -> tuple[str, list[str]]:
    """Return a heading, and the history's longest upsets in order of time."""
    upsets = detector.training_.upsets
    longest = sorted(upsets, key=lambda upset: -upset.rows)[:most]
    lines = [str(upset) for upset in upsets if upset in longest]
    if len(upsets) > most:
        lines.append(f"and {len(upsets) - most:,} shorter ones, which plantwatch info lists")
    dropped = detector.training_.upsets_dropped
    return "Upsets that were left out" if dropped else "Upsets that were learned as normal", lines


def tag_lines(detector: Detector) -> list[dict[str, Any]]:
    """Return each modelled tag's level, its smallest detectable bias, and if it is watched well.

    ``sds`` is that bias in ordinary standard deviations. ``poor`` is why the tag is not watched
    well, or else empty.
    """
    tags, coverage = detector.tags_, detector.coverage()
    lines = []
    for tag, centre, scale in zip(tags.modelled, tags.centre, tags.scale, strict=True):
        bias = coverage.bias[tag]
        unfound = "unknown" if math.isnan(bias) else "none is found"
        unit = tags.units.get(tag, "")
        lines.append(
            {
                "tag": tag,
                "description": tags.descriptions.get(tag, ""),
                "mean": quantity(centre, unit, digits=4),
                "sd": quantity(scale, unit, digits=2),
                "bias": quantity(bias, unit, digits=2) if math.isfinite(bias) else unfound,
                "sds": coverage.sds[tag],
                "poor": coverage.poor.get(tag, ""),
            }
        )
    return lines


def _flat_settings(detector: Detector) -> dict[str, Any]:
    """Return the settings. A wrapped detector is given by its name, followed by its own."""
    settings = detector.settings()
    for key, inner in detector.settings().items():
        if isinstance(inner, Detector):
            settings = {key: name_of(inner), **inner.settings(), **settings} | {key: name_of(inner)}
    return settings


def _describe_update(record: dict[str, Any]) -> str:
    """Return an update's parent and data, and then what it did and what its check found."""
    text = record["parent"]
    if record["rows"]:
        sources = f" of {listing(record['sources'])}" if record["sources"] else ""
        text += (
            f", with {count(record['rows'], 'row')}{sources}, from {moment(record['start'])} to "
            f"{moment(record['end'])}"
        )
    if record["check"] is None:
        text += f", of which {percent(record['alarm_rate'])} were in alarm before"
    text += "; all earlier data was forgotten." if record["forgot"] else "."
    return " ".join([text, *record["findings"]])


def _tags_by_reason(reasons: dict[str, Message]) -> list[tuple[str, str]]:
    groups: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        if reason.code != "input":
            groups.setdefault(_HEADINGS.get(reason.code, reason), []).append(name)
    return [(why, listing(names, 30)) for why, names in groups.items()]
