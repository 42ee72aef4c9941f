"""The page of a fleet: its assets over time, against each other, and by their need of attention."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from ..common.arrays import Floats
from ..common.files import write_file
from ..common.wording import duration, moment
from ..fleet.course import Course, fitting_width
from ..fleet.outcomes import COMMON, EVENTS, NORMAL, ONGOING, Summary
from ..fleet.record import OWN_FOLDER
from ..fleet.scoring_job import AssetReport
from ..fleet.splitting import in_natural_order
from ..tables.table import Table
from . import style
from .page import fill_page, packaged_file, render
from .timeline import labels

# The assets in the chart of bars, about a screen's height; in the map, a few screens'; and in the
# table, which a browser must lay out. summary.csv has them all.
_MOST_BARS = 25
_MOST_MAPPED = 100
_MOST_LISTED = 2000
# The tags that are named in an asset's line as not watched well: two or three lines of its cell.
_MOST_NAMED = 20
# The points that are kept for drawing single assets against their sisters: some MB of the page.
_MOST_POINTS = 600_000
_SISTERS_BAND = 0.1, 0.9
_SCRIPT = "plotly.min.js"
# The map's colours span these powers of 2 of the ratio. The limit lies a quarter of the way up.
_POWERS = -1, 3
_SHADES = [
    [0, "#eef3f8"],
    [0.24, "#cfe0ef"],
    [0.25, "#fbd9a5"],
    [0.6, style.VERMILION],
    [1, "#5c1a00"],
]


class Views(NamedTuple):
    """What shows a fleet over time, in a report and in the service.

    Attributes:
        map: the assets by time, shaded by their departure.
        against: what the script needs to draw any tag of an asset against its sisters.
        period: the first and last row's time, in words.
        step: the length of one cell of the map, in words.
        mapped: the number of assets in the map, out of so many `assets`.
    """

    map: go.Figure
    against: dict[str, Any]
    period: str
    step: str
    mapped: int
    assets: int


def views_of(
    courses: Mapping[str, Course], ranked: Sequence[str], link: Callable[[str], str]
) -> Views:
    """Return the views of these courses. If not all fit, the first of those `ranked` are shown."""
    timed = 2 * sum(each.timed for each in courses.values()) >= len(courses)
    courses = {name: each for name, each in courses.items() if each.timed == timed}
    ends = [end for each in courses.values() for end in each.period]
    width = fitting_width(max(each.width for each in courses.values()), (min(ends), max(ends)))
    first, bins = int(min(ends) // width), int(max(ends) // width - min(ends) // width) + 1
    means = {name: each.means(width, first, bins) for name, each in courses.items()}
    kind = "M8[us]" if timed else "i8"
    edges = ((first + np.arange(bins + 1)) * width).astype(np.int64).astype(kind)
    assets = [name for name in ranked if name in courses and name != COMMON]
    shown = [*[COMMON] * (COMMON in courses), *in_natural_order(assets[:_MOST_MAPPED])]
    ratios = np.array([means[name][:, 0] for name in shown])
    heat, side = style.strips(
        {
            "x": labels(edges),
            "z": _rounded(np.log2(ratios.clip(2.0 ** _POWERS[0])), 2),
            "text": _rounded(ratios, 2),
            "zmin": _POWERS[0],
            "zmax": _POWERS[1],
            "colorscale": _SHADES,
            "hovertemplate": "%{y}, %{x}: %{text} × the limit<extra></extra>",
        },
        shown,
        {"tickvals": [-1, 0, 1, 2, 3], "ticktext": ["½", "limit", "2", "4", "8"], "len": 1},
        15,
    )
    height = 70 + max(90, (22 if len(shown) < 30 else 14) * len(shown))
    chart = style.over_time(edges, [heat], height, top=10, yaxis=side, hovermode="closest")
    readings = {
        name: dict(zip(courses[name].tags, means[name][:, 1:].T, strict=True)) for name in assets
    }
    against = _against(readings, bins) | {
        "x": labels((edges[:-1].astype(np.int64) + int(width // 2)).astype(kind)),
        "layout": style.over_time(
            edges, [], 300, showlegend=True, yaxis=style.value_axis()
        ).to_dict()["layout"],
        "colours": [style.NORMAL, style.BLUE, style.VERMILION],
        "links": [[name, link(name)] for name in dict.fromkeys([*shown, *assets])],
        "mapped": shown,
    }
    start, end = (moment(np.int64(each).astype(kind)) for each in (min(ends), max(ends)))
    step = duration(width / 1e6) if timed else f"{width:,.0f} row{'s' * (width > 1)}"
    mapped = min(len(assets), _MOST_MAPPED)
    return Views(chart, against, f"{start} to {end}", step, mapped, len(assets))


def _against(readings: Mapping[str, Mapping[str, Floats]], bins: int) -> dict[str, Any]:
    """Return each tag's band over all assets, and the lines of as many assets as fit."""
    tags: dict[str, list[Floats]] = {}
    for own in readings.values():
        for tag, values in own.items():
            tags.setdefault(tag, []).append(values)
    tags = {tag: lines for tag, lines in tags.items() if len(lines) > 1}
    tags = dict(list(tags.items())[: _MOST_POINTS // (10 * bins)])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # bins without a row
        low, high = _SISTERS_BAND
        bands = [np.nanquantile(lines, [low, high, 0.5], axis=0) for lines in tags.values()]
    most = _MOST_POINTS // max(1, bins * len(tags))
    return {
        "tags": [[tag, _rounded(band, 5)] for tag, band in zip(tags, bands, strict=True)],
        "assets": [
            [name, [_rounded(own[tag], 5) if tag in own else None for tag in tags]]
            for name, own in list(readings.items())[:most]
        ],
    }


def _rounded(values: Floats, digits: int) -> list[Any]:
    if values.ndim > 1:
        return [_rounded(line, digits) for line in values]
    return [float(f"{v:.{digits}g}") if np.isfinite(v) else None for v in values.tolist()]


def render_fleet(summary: Summary) -> str:
    """Return the page of a fleet, as HTML."""
    listed, common = summary.outcomes[:_MOST_LISTED], summary.common
    pages = {each.asset: f"reports/{each.stem or each.asset}.html" for each in listed if each.rows}
    pages |= {COMMON: f"{OWN_FOLDER}/report.html"} if common and common.rows else {}
    links = {name: quote(page, errors="replace") for name, page in pages.items() if summary.reports}
    ranked = [each.asset for each in summary.outcomes]
    views = summary.courses and views_of(summary.courses, ranked, lambda n: links.get(n, ""))
    statuses = {each.status for each in (*summary.outcomes, *filter(None, [common]))}
    level = "normal" if statuses == {NORMAL} else "doubt"
    return fill_page(
        "fleet.html",
        Table(np.empty((0, 0)), ()),
        {"overview": views.map if views else _bars(summary)},
        summary=summary,
        level="fault" if statuses & {ONGOING, EVENTS} else level,
        listed=listed,
        most_named=_MOST_NAMED,
        links=links,
        views=views,
        own_script=Markup(packaged_file("fleet.js")),
    )


def _bars(summary: Summary) -> go.Figure:
    shown = [each for each in summary.outcomes if each.alarms is not None][:_MOST_BARS]
    colours = {ONGOING: style.VERMILION, EVENTS: style.AMBER, NORMAL: style.BLUE}
    bars = {
        "type": "bar",
        "orientation": "h",
        "hovertemplate": "%{x:.1f} %<extra></extra>",
        "x": [100 * (each.alarms or 0) for each in shown],
        "y": list(range(len(shown))),
        "text": [each.status for each in shown],
        "textposition": "outside",
        "cliponaxis": False,
        "marker": {"color": [colours.get(each.status, style.PALE) for each in shown]},
    }
    names = style.distinct_labels([each.asset for each in shown], 24)
    return style.figure(
        [bars],
        80 + 22 * len(shown),
        xaxis=style.value_axis(title="% of the rows in alarm", rangemode="tozero"),
        yaxis={
            "autorange": "reversed",
            "tickvals": bars["y"],
            "ticktext": names,
            "showgrid": False,
            "zeroline": False,
        },
        margin={"l": 180, "r": 70, "t": 10, "b": 48},
        hovermode="y",
    )


def render_asset(report: AssetReport) -> str:
    """Return an asset's report, with the way back to its fleet."""
    is_common = report.asset == COMMON
    title = f"{COMMON}: the median of its assets" if is_common else f"Asset {report.asset}"
    script = "" if report.stands_alone else f"../reports/{_SCRIPT}"
    return render(report.found, title, fleet_page="../summary.html", script_file=script)


def write_script(folder: Path) -> None:
    """Put the script that a fleet's reports share into their folder."""
    script = get_plotlyjs().encode()
    write_file(folder / _SCRIPT, lambda file: file.write(script))
