"""The page of an exploration, and its charts over time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..common.arrays import Floats
from ..common.wording import count, listing, percent
from ..studies.exploration import Exploration, Proposal
from ..studies.exploration.asset_file import Line, draft, text_of
from ..studies.exploration.command import Command, flag_of
from ..studies.exploration.held_out import HOW_TRIED
from ..studies.exploration.sections import sections
from ..studies.exploration.study import scale
from . import relations, style
from .cross_profile import profile_charts
from .page import fill_page
from .shift_tree import quality_chart, tree_chart
from .timeline import Timeline

# The buckets to which a series is thinned: about one per two pixels of a chart, or of a sparkline.
_BUCKETS = 700
_SPARK_BUCKETS = 110
# The tags in a heat map. More would leave no room for their names.
_MOST_MAPPED = 60
# The tags in the table, the items in a section, the upsets that are shaded, and the tags whose
# shifts are drawn. They bound the page's size and the time it takes to draw.
_MOST_LISTED = 500
_MOST_ITEMS = 60
_MOST_BANDS = 200
_MOST_COMPARED = 3
# The items of a list that stand open. Further ones are folded.
_MOST_OPEN = 6
# The standard deviations at which a level gets the full colour. Normal readings stay within it.
_FULL_COLOUR_SD = 3
# With over this share of the rows in no mode, the number of modes alone would mislead.
_NOTABLE_SHARE = 0.1


def render_exploration(found: Exploration, command: str | Command) -> str:
    """Return the page of an exploration, as HTML. A `command` that is text is shown as it is."""
    table, health = found.table, {each.tag: each for each in found.health}
    charts = {
        "overview": _overview_chart(found),
        "modes": _mode_chart(found),
        "levels": _level_map(found),
        "correlations": relations.correlation_map(found, _MOST_MAPPED),
        "variance": relations.variance_chart(found),
        "scores": relations.score_chart(found),
        "loadings": relations.loading_chart(found),
    }
    if found.spectrum.shares.any():
        charts["spectrum"] = relations.spectrum_chart(found)
    noisy_tags = sum(bool(each.noisy) for each in found.residuals)
    compared = found.residuals[: max(1, min(_MOST_COMPARED, noisy_tags))]
    if found.quality and found.quality.links:
        by_tag = {each.tag: each for each in found.residuals}
        linked = [link.tag for link in found.quality.links[:_MOST_COMPARED]]
        others = [each.tag for each in compared if each.tag != found.quality.target]
        compared = [by_tag[tag] for tag in dict.fromkeys([*linked, *others])]
    for place, each in enumerate(compared):
        assert found.groups is not None
        charts[f"noise-{place}"], charts[f"distributions-{place}"] = relations.shift_charts(
            found, each
        )
        charts[f"tree-{place}"] = tree_chart(found.groups, each)
        if found.quality:
            charts[f"quality-{place}"] = quality_chart(found.groups, each, found.quality)
    if found.profile:
        charts |= profile_charts(table, found.profile)
        if found.profile.spectrum.shares.any():
            alone = replace(found, spectrum=found.profile.spectrum)
            charts["profile-spectrum"] = relations.spectrum_chart(alone)
    listed = {each.tag for each in sorted(found.health, key=lambda e: not e.remarks)[:_MOST_LISTED]}
    timeline = Timeline(table.index, _SPARK_BUCKETS)
    return fill_page(
        "exploration.html",
        table,
        charts,
        sections=sections(found, _MOST_ITEMS),
        verdict=_verdict(found),
        drafts=_drafts(found, command),
        proposals=_proposals(found),
        how_tried=HOW_TRIED,
        split=found.split,
        ignored=found.advice.ignore,
        most_open=_MOST_OPEN,
        cautions=[*found.doubts, *table.cautions],
        tags=[
            (each, _sparkline(timeline, scale(each, table[tag])) if each.sd > 0 else "")
            for tag, each in health.items()
            if tag in listed
        ],
        hidden=len(health) - len(listed),
        unmapped=max(0, len(found.structure.tags) - _MOST_MAPPED),
        compared=compared,
    )


def _drafts(found: Exploration, given: str | Command) -> list[dict[str, Any]]:
    """Return what ``exploration.js`` makes the file and the commands of: for all, and each unit."""
    command = given if isinstance(given, Command) else Command(found.table.sources or ["DATA"])
    fixed = given if isinstance(given, str) else ""
    drafts = []
    for unit in [None, *range(1, len(found.units) + 1)]:
        lines = draft(found, unit)
        drafts.append(
            {
                "name": command.asset_path(unit).name,
                "tags": found.units[unit - 1] if unit else [],
                "text": text_of(lines),
                "lines": [e._asdict() | {"flag": e.option and flag_of(e)} for e in lines],
                "with_file": command.with_file(found, unit),
                "with_options": fixed or command.with_options(found, unit),
                "start": None if fixed else command.before_choices(found, unit),
            }
        )
    return drafts


def _proposals(found: Exploration) -> list[tuple[Proposal, list[Line]]]:
    """Return each proposal, with those of its lines that stand under it in the file."""
    last = {(each.option, value): each for each in found.proposals for value in each.lines}
    lines = [line for line in draft(found) if line.option]
    return [
        (each, [line for line in lines if last.get((line.option, line.value)) is each])
        for each in sorted(found.proposals, key=lambda each: not each.advised)
    ]


def _verdict(found: Exploration) -> tuple[str, str]:
    lasting = sum(mode.settled for mode in found.modes)
    numbers = {
        "upset": len(found.upsets),
        "operating mode": lasting if lasting > 1 else 0,
        "seemingly stopped row": found.stopped,
        "drifting tag": sum(bool(each.trend) for each in found.health),
        "noisy shift": len(found.noisy),
    }
    if parts := [count(number, noun) for noun, number in numbers.items() if number]:
        rest = sum(mode.share for mode in found.modes if not mode.settled) if lasting > 1 else 0
        outside = f". {percent(round(rest, 2))} of its running rows lie in no mode"
        return "doubt", f"This history holds {listing(parts)}" + outside * (rest > _NOTABLE_SHARE)
    if found.is_unsettled:
        return "normal", "This history shows no upsets, and no operating mode that lasts"
    return "normal", "This history shows one way of running, without upsets"


def _overview_chart(found: Exploration) -> go.Figure:
    table, usable = found.table, [each for each in found.health if each.usable]
    squares, read = np.zeros((2, len(table)))
    for each in usable:
        scaled = scale(each, table[each.tag])
        squares += np.nan_to_num(scaled) ** 2
        read += np.isfinite(scaled)
    x, y = Timeline(table.index, _BUCKETS).line(np.sqrt(squares / np.where(read, read, np.nan)))
    longest = sorted(found.upsets, key=lambda upset: -upset.rows)[:_MOST_BANDS]
    return style.over_time(
        table.index,
        [{"x": x, "y": y, "name": "", "line": {"color": style.BLUE, "width": 1}}],
        200,
        yaxis=style.value_axis(title="sd from the mean", rangemode="tozero", hoverformat=".2f"),
        shapes=[style.band(upset.start, upset.end) for upset in longest],
    )


def _mode_chart(found: Exploration) -> go.Figure:
    """Return a strip over time for each mode.

    A heat map has one colour scale, so strip k uses the part from k to k + 0.9 for its own colour.
    """
    codes, names, colours = zip(*relations.legend(found), strict=True)
    timeline = Timeline(found.table.index[found.sampled], _BUCKETS)
    edges, shares = timeline.means(1.0 * (found.labels[:, None] == codes))
    stops = [
        (k + end, c) for k, own in enumerate(colours) for end, c in ((0, "#f7f9fb"), (0.9, own))
    ]
    heat = {
        "x": edges,
        "z": (np.arange(len(codes)) + 0.9 * shares).T.astype(np.float32),
        "zmin": 0,
        "zmax": stops[-1][0],
        "colorscale": [[place / stops[-1][0], colour] for place, colour in stops],
        "showscale": False,
        "hovertemplate": "%{y}<br>%{x}<extra></extra>",
    }
    heat, side = style.strips(heat, list(names), {}, 14)
    height = 66 + 22 * len(names)
    return style.over_time(found.table.index, [heat], height, yaxis=side, hovermode="closest")


def _level_map(found: Exploration) -> go.Figure:
    table, health = found.table, {each.tag: each for each in found.health}
    names = [found.structure.tags[tag] for tag in relations.spread_out(found, _MOST_MAPPED)]
    timeline = Timeline(table.index, _BUCKETS)
    strips = [timeline.means(scale(health[tag], table[tag])[:, None]) for tag in names]
    heat = {
        "x": strips[0][0],
        "z": np.hstack([means for _, means in strips]).T.astype(np.float32),
        "zmin": -_FULL_COLOUR_SD,
        "zmax": _FULL_COLOUR_SD,
        "colorscale": style.SIGNED,
        "hovertemplate": "%{y}<br>%{x}<br>%{z:+.1f} sd<extra></extra>",
    }
    ticks = {
        "tickvals": [-_FULL_COLOUR_SD, 0, _FULL_COLOUR_SD],
        "ticktext": ["low", "mean", "high"],
    }
    heat, side = style.strips(heat, names, ticks, 14)
    height = 90 + (18 if len(names) <= 30 else 13) * len(names)
    return style.over_time(table.index, [heat], height, yaxis=side, hovermode="closest")


def _sparkline(timeline: Timeline, signal: Floats) -> str:
    """Return an SVG path, 240 by 30, with a stroke from each bucket's lowest to its highest."""
    edges, ends = timeline.peaks(np.column_stack([signal, -signal]))
    ends[:, 1] *= -1
    places = np.array(edges, dtype="M8[us]" if isinstance(edges[0], str) else None).astype(float)
    x = 240 * (places[:-1] - places[0]) / np.ptp(places)
    y = 29 - 28 * (ends - np.nanmin(ends)) / max(np.nanmax(ends) - np.nanmin(ends), 1e-300)
    read = np.isfinite(y[:, 0])
    moves = np.where(read & np.append(False, read[:-1]), "L", "M")
    strokes = zip(moves[read], x[read], y[read], strict=True)
    return "".join(f"{move}{at:.0f} {high:.0f}V{low:.0f}" for move, at, (high, low) in strokes)
