"""An exploration in words, for the terminal and the page alike."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...common.wording import count, duration, listing, moment, percent, quantity
from ...signals.tables import stretches
from ...tables.stretches import sampling
from .cross_profile import CrossProfile
from .cycles import Cycle
from .findings import Findings
from .shift_quality import ShiftQuality
from .structure import RELATED

# The periods that are listed. The strongest few are those worth tracing.
_MOST_CYCLES = 5
# About how often a period must fit into the history to be found.
_CYCLES_NEEDED = 6
# In seconds: an hour, two lengths of shift, a day and a week. A period near one is rounded to it.
_CALENDAR = (3600, 8 * 3600, 12 * 3600, 86400, 7 * 86400)
# Near means within this share of the period, or within this many cycles over the whole history. A
# short history cannot fix a period more finely.
_NEAR_SHARE = 0.003
_NEAR_CYCLES = 0.3


class Section(NamedTuple):
    """A sentence, and the items under it."""

    lead: str
    items: list[str]


def sections(found: Findings, most: int = 12) -> dict[str, Section]:
    """Return the sections by name, with at most about `most` items each."""
    parts = {
        "extent": _extent(found),
        "health": _health(found),
        "trends": _trends(found),
        "groups": _groups(found),
        "components": _components(found),
        "modes": _modes(found),
        "upsets": _upsets(found, most),
        "cycles": _cycles(found),
        **({"shifts": _shifts(found)} if found.groups else {}),
        **({"quality": _quality(found, found.quality)} if found.quality else {}),
        **({"profile": _profile(found, found.profile)} if found.profile else {}),
        **({"units": _units(found)} if found.units else {}),
        **_advice(found),
    }
    return {
        name: Section(lead, [*items[:most], f"and {len(items) - most:,} more"])
        if len(items) > most + 1
        else Section(lead, items)
        for name, (lead, items) in parts.items()
    }


def period_text(found: Findings, rows: float, brief: bool = False) -> str:
    """Return a period of so many `rows` in words. If `brief`, a duration stands without them."""
    step = sampling(found.table)[0]
    for span in _CALENDAR if step else ():
        tolerance = max(_NEAR_SHARE, _NEAR_CYCLES * rows / len(found.table))
        if abs(rows * (step or 0) / span - 1) < tolerance:
            rows = span / (step or 1)
    length = f"{quantity(rows)} rows"
    if not step:
        return length
    return duration(float(f"{rows * step:.3g}")) + ("" if brief else f" ({length})")


def _extent(found: Findings) -> Section:
    table, step = found.table, sampling(found.table)[0]
    breaks = len(stretches(table)) - 1
    lead = (
        f"{count(len(table), 'row')} of {count(len(found.health), 'tag')}, from "
        f"{moment(table.index.min())} to {moment(table.index.max(), table.zone_name)}"
    )
    lead += f", {duration(step)} apart" if step else ""
    return Section(lead + (f", with {count(breaks, 'break')}." if breaks else "."), [])


def _health(found: Findings) -> Section:
    kinds = {"constant": "Constant", "empty": "No readings", "counter": "Only counting up"}
    items = [
        f"{label}: {listing(tags, 20)}."
        for kind, label in kinds.items()
        if (tags := [each.tag for each in found.health if each.kind == kind])
    ]
    alike: dict[tuple[str, ...], list[str]] = {}
    for each in found.health:
        if each.remarks and each.kind not in kinds:
            alike.setdefault(each.remarks, []).append(each.tag)
    items += [f"{listing(tags)}: {'; '.join(remarks)}." for remarks, tags in alike.items()]
    sound = sum(not each.remarks for each in found.health)
    lead = f"nothing odd in {sound:,} of {len(found.health):,}" if sound else "each has a remark"
    return Section(f"Tag health: {lead}.", items)


def _trends(found: Findings) -> Section:
    drifting = sorted((e for e in found.health if e.trend), key=lambda e: -abs(e.trend) / e.sd)
    items = [
        f"{each.tag} {'rises' if each.trend > 0 else 'falls'} by "
        f"{quantity(abs(each.trend), found.table.units.get(each.tag, ''))}."
        for each in drifting
    ]
    lead = f"{count(len(items), 'tag')} with a steady drift over the history." if items else ""
    return Section(f"Trends: {lead or 'no tag drifts steadily.'}", items)


def _groups(found: Findings) -> Section:
    items = [
        f"{listing(group.tags, 10)} "
        + ("(duplicates)" if group.correlation > 1 - 1e-6 else f"({group.correlation:.2f})")
        for group in found.structure.groups
    ]
    lead = f"{count(len(items), 'group')}, with the mean correlation." if items else ""
    return Section(f"Correlated tags: {lead or f'no two reach {RELATED}.'}", items)


def _components(found: Findings) -> Section:
    structure = found.structure
    needed = structure.components(0.9)
    two = percent(round(float(structure.explained[:2].sum()), 2))
    return Section(
        f"Explained variance: 90 % by {needed:,} of "
        f"{count(len(structure.tags), 'component')}"
        + (f", and {two} by the first two." if len(structure.tags) > 2 and needed != 2 else "."),
        [],
    )


def _modes(found: Findings) -> Section:
    units, items = found.table.units, []
    settled = [mode for mode in found.modes if mode.settled]
    for mode in settled if len(settled) > 1 else ():
        levels = (f"{t} {quantity(v, units.get(t, ''), digits=4)}" for t, v in mode.levels.items())
        items.append(
            f"Mode {mode.number}: {percent(mode.share)} of the running rows, "
            f"in {count(mode.visits, 'spell')}, around {listing(levels)}."
        )
    drifting = {each.tag for each in found.health if each.trend}
    if settled[1:] and all(drifting.issuperset(list(mode.levels)[:1]) for mode in settled):
        items.append("They differ most in tags that drift, so they may be stages of that drift.")
    passing = [mode for mode in found.modes if not mode.settled]
    if passing and len(found.modes) > 1:
        items.append(
            f"{percent(sum(mode.share for mode in passing))} of the running rows lie in "
            f"{count(len(passing), 'cluster')} too small or too broken up for a mode."
        )
    if found.stopped:
        items.append(f"Stopped, with many tags near 0: {count(found.stopped, 'row')}.")
    number = "none that lasts" if found.is_unsettled else max(1, len(settled))
    return Section(f"Operating modes: {number}.", items)


def _upsets(found: Findings, most: int) -> Section:
    if not (upsets := found.upsets):
        return Section("Upsets: none.", [])
    longest = sorted(upsets, key=lambda upset: -upset.rows)[:most]
    items = [str(upset) for upset in upsets if upset in longest]
    if len(upsets) > most:
        items.append(f"and {count(len(upsets) - most, 'shorter one')}")
    rows = sum(upset.rows for upset in upsets)
    return Section(f"Upsets: {len(upsets):,}, with {count(rows, 'row')} in all.", items)


def _cycle_lines(found: Findings, cycles: list[Cycle]) -> list[str]:
    return [
        f"{period_text(found, cycle.period)} in "
        + listing((f"{t} ({percent(round(min(s, 1), 2))})" for t, s in cycle.shares.items()), 4)
        + "."
        for cycle in cycles[:_MOST_CYCLES]
    ]


def _cycles(found: Findings) -> Section:
    items = _cycle_lines(found, found.cycles)
    lead = ", with their shares of the tags' variance:" if items else ": none stands out."
    if not items and len(found.spectrum.periods):
        longest = len(found.table) / _CYCLES_NEEDED
        step = sampling(found.table)[0]
        span = duration(longest * step) if step else count(round(longest), "row")
        lead += f" One of over {span} would need a longer history."
    return Section(f"Dominant periods{lead}", items)


def _shifts(found: Findings) -> Section:
    groups = found.groups
    assert groups is not None
    by_group: dict[int, dict[str, float]] = {}
    for each in found.residuals:
        for group in each.noisy:
            by_group.setdefault(group, {})[each.tag] = float(each.ratios[group])
    items = [
        f"{groups.names[group]}: "
        + listing(
            f"{tag} ({own[tag]:.1f} × the usual noise)"
            for tag in sorted(own, key=own.__getitem__)[::-1][:3]
        )
        + (f", and {count(len(own) - 3, 'other tag')}." if len(own) > 3 else ".")
        for group, own in sorted(
            by_group.items(), key=lambda item: -np.log(list(item[1].values())).sum()
        )
    ]
    compared = int(np.any([each.clusters >= 0 for each in found.residuals], axis=0).sum())
    if not compared:
        return Section("Shifts: no tag has noise enough to compare them by.", [])
    lead = (
        f"Shifts: {len(items) or 'none'} of {compared:,} {'is' if len(items) < 2 else 'are'} noisy."
    )
    if groups.values and items:
        noisy, whole = Counter(groups.values[group] for group in by_group), Counter(groups.values)
        shares = (
            f"{groups.column} {value} in {n:,} of {whole[value]:,}"
            for value, n in noisy.most_common()
        )
        lead += f" That is {listing(shares)}."
    return Section(lead, items)


def _quality(found: Findings, quality: ShiftQuality) -> Section:
    unit = found.table.units.get(quality.target, "")
    items = [
        f"{link.tag}: the sd is {quantity(link.noisier, unit, digits=2)} in its noisier half of "
        f"the shifts, and {quantity(link.quieter, unit, digits=2)} in the quieter (rank "
        f"correlation {link.correlation:.2f})."
        for link in quality.links
    ]
    tags = count(len(items), "tag") if items else "no tag"
    return Section(
        f"The scatter of {quality.target} in a shift goes with the noise of {tags}.", items
    )


def _profile(found: Findings, profile: CrossProfile) -> Section:
    unit, tags = found.table.units.get(profile.tags[0], ""), profile.tags
    left, centre, right = (quantity(mean, unit, digits=4) for mean in profile.parts)
    core = "" if np.isnan(profile.core) else f" Centre ÷ sides is {profile.core:.3f}."
    together, lasting, rest = (percent(round(share, 2)) for share in profile.shares)
    items = [
        f"Left {left}, centre {centre}, right {right}.{core}",
        f"{tags[int(np.nanargmax(profile.mean))]} reads highest, and "
        f"{tags[int(np.nanargmin(profile.mean))]} lowest.",
        f"Of the variance, {together} is the whole width moving together, {lasting} is the lasting "
        f"profile, and {rest} is the rest.",
    ]
    items += [f"A period of {each}" for each in _cycle_lines(found, profile.spectrum.cycles)]
    return Section(f"Profile across {count(len(tags), 'sensor')}, {tags[0]} to {tags[-1]}:", items)


def _units(found: Findings) -> Section:
    items = [
        f"Unit {number}, {count(len(unit), 'tag')}: {listing(unit)}."
        for number, unit in enumerate(found.units, 1)
    ]
    return Section(f"Units: {len(items)} groups of tags, which can each have a model.", items)


def _advice(found: Findings) -> dict[str, Section]:
    proposals = [*found.proposals, *filter(None, [found.split])]
    advised = [str(each) for each in proposals if each.advised]
    inputs = [each for each in proposals if each.option == "inputs"]
    others = [str(each) for each in proposals if not each.advised and each not in inputs]
    parts = {}
    for each in inputs:
        items = [f"{tag}: {reason}." for tag, reason in each.lines.items()]
        parts["inputs"] = Section(f"Likely inputs, for you to confirm: {len(items):,}.", items)
    if others:
        parts["declined"] = Section("Considered:", others)
    lead = "Advice:" if advised else "Advice: train on the history as it is."
    return parts | {"advice": Section(lead, advised)}
