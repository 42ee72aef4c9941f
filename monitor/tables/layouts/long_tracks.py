"""Sorting the rows of a long table into a track for each tag."""

from dataclasses import replace

import numpy as np
import polars as pl

from ...common.arrays import Times
from ...common.messages import option
from ...common.wording import count, listing
from .. import size_limits as bounds
from ..cells import quality, words
from ..context import Context
from ..formulas import unescape
from ..grid import Column, Grid, Track
from ..names import folded
from ..options import NONE
from .analyses import holds_units
from .long import Roles, column_role

# WinCC writes its own events, such as $RT_OFF$, among the tags.
_SYSTEM_TAG = "$RT_"


def long_tracks(
    columns: list[Column], roles: Roles, grid: Grid, times: Times, context: Context
) -> list[Track]:
    """Return a track for each tag, in the order in which they first appear."""
    rest = [column for column in columns if column not in (*roles.tags, *roles.values)]
    values = roles.values
    if not context.options.value_column and words.key(values[0].name) in words.VALUE:
        values = [_merged(values, context)]
    flags = None
    for position, bad in _bad_flags([_without_system_rows(c, roles) for c in rest], grid, context):
        rest = [each for each in rest if each.position != position]
        if bad is not None:
            flags = bad if flags is None else flags.fill_null(bad)
    labels = {column_role(c) or "unit" * (not c.name and holds_units(c)): c for c in reversed(rest)}
    for column in rest:
        is_label = column_role(column) in ("unit", "description") or column is labels.get("unit")
        if not is_label and not column.is_empty:
            context.left_out[column.label] = "not needed in a long table"

    parts = [pl.lit(column.as_text()) for column in roles.tags]
    names = pl.select(name=pl.concat_str(parts, separator=".", ignore_nulls=True))
    if names["name"].n_unique() * len(values) > bounds.MOST_COLUMNS:
        raise context.mismatch(
            "tag_column",
            f"it names more tags than the limit of {bounds.MOST_COLUMNS:,}. Check "
            f"{option('tag_column')}.",
        )
    names = names.with_columns(
        pl.col("name").str.strip_chars("\0").str.normalize("NFC")
    ).with_row_index()
    groups = names.group_by("name", maintain_order=True).all()
    tracks, spellings = [], dict[str, str]()
    for name, found in zip(groups["name"], groups["index"], strict=True):
        rows = found.to_numpy().astype(np.int64)
        if not name or name.startswith(_SYSTEM_TAG):
            if name:
                context.note("system_tag", f"Left out {count(len(rows), 'row')} of {name}.")
            else:
                text = f"Left out {count(len(rows), 'row')} of no tag."
                context.caution("rows_without_tag", text)
            continue
        if (first := spellings.setdefault(folded(name).rstrip("."), name)) != name:
            text = f"{first} and {name} are read as two tags. If they are one, spell them alike."
            context.caution("similar_names", text, tags=(first, name))
        unit, description = (_label(labels.get(role), rows) for role in ("unit", "description"))
        for column in values:
            track = Track(column, grid.lines, times, flags).take(rows)
            own = replace(
                track.column,
                name=unescape(name) + (f".{column.label}" if len(values) > 1 else ""),
                unit=unit or column.unit,
                description=description,
            )
            tracks.append(replace(track, column=own))
    context.note(
        "long_table",
        f"A long table, with tags in {listing(column.label for column in roles.tags)} "
        f"and values in {listing(column.label for column in values)}.",
    )
    return tracks


def _without_system_rows(column: Column, roles: Roles) -> Column:
    """Return a column with null in the rows of the system's own events."""
    system = roles.tags[0].as_text().str.starts_with(_SYSTEM_TAG).fill_null(False)
    return replace(column, cells=column.cells.set(system, None)) if system.any() else column


def _label(column: Column | None, rows: np.ndarray) -> str:
    return "" if column is None else str(column.take(rows).as_text().drop_nulls().first() or "")


def _merged(columns: list[Column], context: Context) -> Column:
    merged, *others = columns
    for column in others:
        if column.is_empty:
            continue
        if (merged.cells.is_not_null() & column.cells.is_not_null()).any():
            context.left_out[column.label] = "a second value column"
        elif merged.is_text or column.is_text:
            merged = replace(merged, cells=merged.as_text().fill_null(column.as_text()))
        else:
            merged = replace(merged, cells=merged.cells.cast(pl.Float64).fill_null(column.cells))
    return merged


def _bad_flags(
    columns: list[Column], grid: Grid, context: Context
) -> list[tuple[int, pl.Series | None]]:
    """Return the position of each column of flags, with its bad flags.

    Those columns are all that follow a convention, or else the likeliest.
    """
    given = context.options.quality_column
    if given and given.lower() == NONE:
        return []
    if given:
        position = grid.find(given, "quality_column", context).position
        named = candidates = [each for each in columns if each.position == position]
    else:
        filled = [each for each in columns if not each.is_empty and quality.may_be_flags(each)]
        named = [
            each for role in ("quality", "status") for each in filled if column_role(each) == role
        ]
        unnamed = [
            each for each in filled if not column_role(each) and (each.is_text or not each.name)
        ]
        candidates = named or list(filter(quality.follows_convention, unnamed))
    judge = quality.FlagJudge(candidates, context, is_placed=bool(named))
    chosen = list(filter(judge.is_known, candidates))
    if given or context.options.good_quality:
        chosen = candidates[:1]
    elif all(words.key(each.name) == "questionable" for each in chosen):
        # PI's Questionable column only adds to its status column, and does not stand in for it.
        chosen += [each for each in named if each not in chosen][:1]
    return [(column.position, judge.bad_flags(column)) for column in chosen]
