"""Assets that have always read otherwise than their sisters. No model of their own would tell."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from ..assets.asset import Asset
from ..common.arrays import Floats
from ..common.messages import Message
from ..common.wording import percent, quantity
from ..contract.tags import sister_columns
from ..maths.sampling import evenly
from .baselines import Baseline
from .sisters import Measure, Sisters

_LEAST_ASSETS = 4  # with fewer, the others do not show how far sound assets differ
_TRIED_ROWS = 400  # of the fleet's inputs, at which all curves are compared
_DONORS = 20  # the assets that those rows are taken from
# The chance that a fleet of sound assets has one pointed out in a tag, were their levels normal.
_ALPHA = 0.01
# The offset must hold, at half its size or more, in all but one of so many parts of the history.
_PARTS = 5
# It must also be this share of the tag's range. In a tight fleet, less is plain but of no account.
_LEAST_SHARE = 0.02
# The share of the others, at each end, that are left out of their spread. They may be odd too.
_TRIMMED = 0.15
# An asset is restless if this quantile of its errors is so many times that of the median asset.
# Sound inverters and substations differ by up to 3 times.
_OFTEN, _RESTLESS_TIMES = 0.9, 5.0
# A tag's standard deviation is usually a third of its range. At so many ranges, a few wild readings
# make up nearly all of it.
_WILD_SIZES = 3


def odd_ones(
    sisters: Sisters,
    baselines: Mapping[str, Baseline],
    said: Mapping[str, Mapping[str, Floats]],
    known: Asset,
) -> Iterator[tuple[str, Message]]:
    """Yield each asset that is off from its sisters all through the history, with a sentence."""
    members = [baselines[name] for name in sisters.members]
    if len(members) < _LEAST_ASSETS:
        return
    curves = _at_common_inputs(members)
    for tag, measure in sisters.measures.items():
        having = [each for each in members if tag in each.tags.modelled and _is_tame(each, tag)]
        if measure.usual is None or len(having) < _LEAST_ASSETS:
            continue
        levels = np.array([curves[e.asset][:, e.tags.modelled.index(tag)] for e in having])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # rows all NaN
            usual = np.nanmedian(levels, axis=0)
            offsets = np.nanmean(levels - usual, axis=1)
        parts = [_medians(_errors(each, tag, said[each.asset])) for each in having]
        offsets += [np.median(each) for each in parts]
        least = _LEAST_SHARE * np.median([each.size(tag) for each in having])
        side = {"high": 1, "low": -1}.get(known.of_tags("side").get(tag, ""), 0)
        least = max(least, known.of_tags("least").get(tag, 0))
        for place in np.flatnonzero(_stand_out(offsets) & (np.abs(offsets) > least)):
            offset = float(offsets[place])
            holds = (offset + parts[place] - np.median(parts[place])) / offset > 0.5
            if holds.sum() >= _PARTS - 1 and offset * side >= 0:
                yield having[place].asset, _sentence(having[place], tag, offset, usual)
        yield from _restless(having, tag, said, measure)


def _is_tame(baseline: Baseline, tag: str) -> bool:
    """Return whether no wild reading has bent a tag's curve, which then says nothing of it."""
    sd = baseline.tags.scale[baseline.tags.modelled.index(tag)]
    return bool(sd < _WILD_SIZES * baseline.size(tag))


def _restless(
    having: list[Baseline], tag: str, said: Mapping[str, Mapping[str, Floats]], measure: Measure
) -> Iterator[tuple[str, Message]]:
    """Yield the assets that were often far from their usual place among their sisters."""
    reaches = np.array(
        [np.quantile(np.abs(_errors(each, tag, said[each.asset])), _OFTEN) for each in having]
    )
    sized = reaches / [measure.lines[each.asset][1] for each in having]
    for each, reach, own in zip(having, reaches, sized, strict=True):
        if own > _RESTLESS_TIMES * np.median(sized) > 0 and reach > _LEAST_SHARE * each.size(tag):
            text = (
                f"In {percent(1 - _OFTEN)} of the history, {tag} was more than "
                f"{quantity(reach, each.tags.units.get(tag, ''))} from what its sisters imply, "
                f"which is {own / np.median(sized):.0f} times as far as is usual among them. Its "
                "model takes that for normal. If it was a fault, exclude that period."
            )
            yield each.asset, Message("unlike_sisters", text, tag=tag)


def _at_common_inputs(members: list[Baseline]) -> dict[str, Floats]:
    """Return rows × modelled tags: each asset's curves at the same inputs, if it has had them."""
    inputs = list(dict.fromkeys(tag for each in members for tag in each.tags.inputs))
    donors = [members[place] for place in evenly(len(members), _DONORS)]
    sample = []
    for each in donors:
        rows = np.flatnonzero(each.used)
        rows = rows[evenly(len(rows), _TRIED_ROWS // len(donors))]
        own = np.full((len(rows), len(inputs)), np.nan)
        own[:, [inputs.index(tag) for tag in each.tags.inputs]] = each.values[rows][
            :, each.tags.input_columns
        ]
        sample.append(own)
    tried, found = np.vstack(sample), {}
    for each in members:
        tags = each.tags
        values = np.full((len(tried), len(tags.names)), np.nan)
        values[:, tags.input_columns] = given = tried[:, [inputs.index(t) for t in tags.inputs]]
        expected = tags.expected_alone(values, values[:, tags.used])[0]
        if tags.curves:
            expected[tags.curves.beyond(given).any(axis=1) | np.isnan(given).any(axis=1)] = np.nan
        found[each.asset] = tags.centre + tags.scale * expected
    return found


def _errors(baseline: Baseline, tag: str, said: Mapping[str, Floats]) -> Floats:
    """Return how far an asset was from its usual place among its sisters, in each learned row."""
    alone = baseline.departures[:, baseline.tags.modelled.index(tag)]
    beside = baseline.readings(tag) - said[sister_columns(tag)[0]]
    return np.where(np.isfinite(beside), beside, alone)[np.isfinite(alone)]


def _medians(errors: Floats) -> Floats:
    return np.array([np.median(part) for part in np.array_split(errors, min(_PARTS, len(errors)))])


def _stand_out(offsets: Floats) -> np.ndarray:
    """Return the offsets that are beyond what the spread of the others makes likely."""
    from scipy.special import ndtri, stdtrit

    flags = np.zeros(len(offsets), dtype=bool)
    known = np.flatnonzero(np.isfinite(offsets))
    for place in known if len(known) >= _LEAST_ASSETS else ():
        others = np.sort(offsets[known[known != place]])
        cut = int(_TRIMMED * len(others))
        kept = slice(cut, len(others) - cut)
        # A normal sample would have this spread, once it is cut in the same way.
        normal = ndtri((np.arange(len(others)) + 0.5) / len(others))
        spread = others[kept].std() / normal[kept].std()
        reach = -stdtrit(len(others[kept]) - 1, _ALPHA / 2 / len(known))
        flags[place] = abs(offsets[place] - np.median(others)) > reach * spread
    return flags


def _sentence(baseline: Baseline, tag: str, offset: float, usual: Floats) -> Message:
    size = quantity(abs(offset), baseline.tags.units.get(tag, ""))
    level = float(np.nanmean(usual))
    # A share means something only for a tag that counts from zero, such as a power or a flow.
    if tag in baseline.tags.from_zero and level > 0:
        size += f" ({percent(round(abs(offset) / level, 2))})"
    where = ", at the same inputs" if baseline.tags.curves else ""
    text = (
        f"All through the history, {tag} was about {size} {'above' if offset > 0 else 'below'} "
        f"that of its sisters{where}. Its model takes that for normal."
    )
    return Message("unlike_sisters", text, tag=tag, offset=offset)
