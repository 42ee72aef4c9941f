"""Recognising a long table, which has a row for each reading: tag, time, value and quality."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...common.arrays import Ints, Times
from ...common.messages import option
from ...common.wording import listing
from ..cells import quality, words
from ..cells.conventions import is_quality_name
from ..cells.kinds import Kind, kind
from ..cells.serials import as_numbers
from ..context import Context
from ..grid import Column, Grid
from .analyses import holds_units, names_analyses, names_results, turns
from .clocks import is_elapsed
from .wide import is_counter

_GENERIC_NAMES = words.vocabulary("measurement key path series")
_KEYS = words.vocabulary("id index idx key handle")
_NOT_READINGS = words.vocabulary("table timems millitm tagindex tagid id qualitydetail")
# Times repeat as in a long table if this share of the rows do. Two tags give a half, and a clock
# change in a wide table far less.
_REPEATING_SHARE = 0.3
# The share of repeated times that may remain once the tags are told apart, as after a clock change.
_FEW_REPEATS = 0.1
# A further label joins the tags' names if it cuts the repeats to below this share. A remark that
# happens to differ cuts them less.
_HELPFUL_SHARE = 0.7
# Columns of numbers in which a level for each label is sought. It only bounds the work.
_JUDGED_COLUMNS = 10


@dataclass(frozen=True)
class Roles:
    """The columns that name the tag of each row, and those that hold its readings."""

    tags: list[Column]
    values: list[Column]


def find_roles(columns: list[Column], grid: Grid, times: Times, context: Context) -> Roles | None:
    """Return the roles of the columns, or None if the table is not long."""
    options = context.options
    asked = bool(options.layout == "long" or options.tag_column or options.value_column)
    if context.expect and context.expect <= {column.name for column in columns}:
        context.reject_remembered("tag_column", "value_column")
        if options.layout == "long":
            context.reject_remembered("layout")
        if not asked:
            return None
    if (options.layout in ("wide", "pairs") or grid.verbatim) and not asked:
        return None
    values = [grid.find(name, "value_column", context) for name in options.value_column or ()]
    tags = [grid.find(name, "tag_column", context) for name in options.tag_column or ()]
    if any(not column.is_text and not quality.may_be_flags(column) for column in tags):
        context.reject_remembered("tag_column")
    rest = [column for column in columns if column not in values and column not in tags]
    named_values = values or _value_columns(rest)
    labels = [column for column in rest if column not in named_values and _is_labels(column)]
    if not (asked or labels or named_values or any(map(_may_name_rows, rest))):
        return None
    numbers = named_values or [
        column
        for index, column in enumerate(rest)
        if _is_numbers(column) and not _is_incidental(column, index)
    ]
    if not tags and numbers:
        by_name = [each for each in rest if words.key(each.name) in words.TAG and not each.is_empty]
        by_name = [each for each in by_name if each in labels or named_values]
        sure = asked or bool(named_values) or (len(numbers) == 1 and not grid.named)
        if by_name and (sure or len(numbers) == 1):
            tags = [max(by_name, key=lambda each: _tag_column_rank(each, labels))]
        else:
            tags = [each for each in by_name or labels if _splits_into_tags(each, times, numbers)][
                :1
            ]
        if not tags and named_values:
            tags = [each for each in rest if _is_key(each, rest, times)][:1]
        if not tags and asked:
            tags = sorted(labels, key=lambda each: not names_analyses(each))[:1]
        tags = tags or _column_of_analyses(rest, labels, numbers, grid, times, context)
        tags = _enough_to_tell_apart(tags, labels, times) if tags else []
    if tags and (numbers := [column for column in numbers if column not in tags]):
        numbers = numbers if named_values else _results(numbers, tags, rest, context)
        if not options.tag_column:
            tags = _not_mixed(tags, labels, rest, numbers[0], times, context)
        return Roles(tags, numbers)
    nameless = [each for each in rest if words.key(each.name) in words.TAG and each.is_empty]
    if nameless and named_values and _repeats([], times) >= _REPEATING_SHARE * len(times):
        raise context.mismatch(
            "tag_column",
            f"it has a row for each reading, but {nameless[0].label} is empty, so the tags cannot "
            f"be told apart. Export it with their names, or give {option('tag_column')} or "
            f"{option('layout', 'wide')}.",
        )
    if asked:
        raise context.mismatch(
            "layout",
            "it is not clear which columns hold the tags and the values. Give "
            f"{option('tag_column')} and {option('value_column')}, from "
            f"{listing(column.label for column in columns)}.",
        )
    return None


def _may_name_rows(column: Column) -> bool:
    """Return whether a column that is no label may still tell what each row is of."""
    if column.is_text and column_role(column) == "unit":
        return holds_units(column)
    return names_analyses(column, or_streams=True) and quality.may_be_flags(column)


def _column_of_analyses(
    rest: list[Column],
    labels: list[Column],
    numbers: list[Column],
    grid: Grid,
    times: Times,
    context: Context,
) -> list[Column]:
    """Return the column that names each row's analysis. Warn of one that only may."""
    if known := [each for each in labels if context.expect.intersection(each.sample())]:
        return known[:1]
    candidates = dict.fromkeys([*labels, *filter(_may_name_rows, rest)])
    turning = [each for each in candidates if turns(each, times, [])]
    units = [each for each in rest if holds_units(each)]
    for label in sorted(turning, key=lambda each: (each in units, each.cells.n_unique())):
        values = [each for each in numbers if each is not label and each.cells.n_unique() > 1]
        apart = [each for each in values[:_JUDGED_COLUMNS] if turns(label, times, [], each)]
        is_apart = bool(apart) and 2 * len(apart) >= len(values[:_JUDGED_COLUMNS])
        has_results = names_analyses(label) and any(map(names_results, values))
        has_units = len(units) == 1 and units[0] in turning and not turns(units[0], times, [label])
        if (
            has_units
            or (has_results and (apart or len(values) < 4))
            or (is_apart and not grid.named)
        ):
            if label in units and all(map(words.is_unit, label.sample())):
                text = f"Only {label.label} tells the rows apart, so all of one unit are one tag."
                context.caution("named_after_units", text, column=label.label)
            return [label]
        if is_apart and not context.expect:
            text = (
                f"The rows take turns by {label.label}, and {apart[0].label} has another level in "
                f"each. If they are of different things, give {option('tag_column', label.label)}."
            )
            context.caution("rows_take_turns", text, column=label.label)
            break
    return []


def _results(
    numbers: list[Column], tags: list[Column], rest: list[Column], context: Context
) -> list[Column]:
    """Return the one column of results, where each row is an analysis; or else all the numbers."""
    has_unit = sum(holds_units(each) and each.cells.n_unique() > 1 for each in rest) == 1
    is_known = any(name.endswith(f".{numbers[0].label}") for name in context.expect)
    if len(numbers) == 1 or is_known or not (has_unit or names_analyses(tags[-1])):
        return numbers
    if named := list(filter(names_results, numbers)):
        return named[:1]
    later = [c for c in numbers if c.position > tags[-1].position and c.cells.n_unique() > 1]
    if not (has_unit and later) or later[0].name:
        return numbers
    if len(later) > 1:
        text = (
            f"The results were taken from {later[0].label}, the first numbers after the names. If "
            f"they are in {listing(c.label for c in later[1:])}, give {option('value_column')}."
        )
        context.caution("results_guessed", text)
    return later[:1]


def _not_mixed(
    tags: list[Column],
    labels: list[Column],
    rest: list[Column],
    values: Column,
    times: Times,
    context: Context,
) -> list[Column]:
    """Add the labels, such as a vessel or a unit, that take turns within what would be one tag."""
    units = [each for each in rest if each not in tags and holds_units(each)]
    for label in labels:
        if label not in (*tags, *units) and turns(label, times, tags, values) > 0.5:
            tags = [*tags[:-1], label, tags[-1]]
    for unit in units[:1]:
        if turns(unit, times, tags):
            return [*tags, unit]
        pairs = pl.DataFrame({str(n): c.cells for n, c in enumerate([unit, *tags])}).drop_nulls()
        if len(twice := (pairs := pairs.unique()).filter(pairs.drop("0").is_duplicated())):
            text = (
                f"The unit of {min(twice[twice.columns[-1]])} changes in {unit.label}. Its "
                "readings are one tag, and were not converted."
            )
            context.caution("unit_changes", text, column=unit.label)
    return tags


def row_numbers_of_long_table(grid: Grid, context: Context) -> Ints | None:
    """Return the row that each reading belongs in, for a long table that has no dates."""
    keys = {words.key(column.name): column for column in grid.columns}
    tag = next((keys[name] for name in keys if name in words.TAG and keys[name].is_text), None)
    has_values = not words.VALUE.isdisjoint(keys)
    if tag is None and any(map(names_results, grid.columns)):
        places = np.arange(len(grid)).astype("datetime64[us]")
        named = (each for each in grid.columns if each.is_text and names_analyses(each))
        tag = next((each for each in named if turns(each, places, [])), None)
        has_values = sum(map(_is_numbers, grid.columns)) < 4
    if tag is None or not has_values or context.options.layout == "wide":
        return None
    has_wanted = any(context.is_wanted(column.name) for column in grid.columns)
    if has_wanted or not 1 < tag.cells.n_unique() < len(grid):
        return None
    for name, column in keys.items():
        is_place = is_elapsed(column) or name in words.COUNTER
        if is_place and not column.cells.has_nulls() and column.cells.n_unique() < len(grid):
            numbers = pl.Series(as_numbers(column), nan_to_null=True)
            if numbers.has_nulls():  # names such as S9 and S10 keep the file's order
                first = pl.col("index").min().over("name")
                numbers = column.cells.to_frame("name").with_row_index().select(first).to_series()
            return numbers.rank("dense").to_numpy().astype(np.int64)
    turn = pl.int_range(pl.len()).over("tag")
    return pl.DataFrame({"tag": tag.cells}).select(turn).to_series().to_numpy()


def _value_columns(columns: list[Column]) -> list[Column]:
    """Return the column named Value, and others such as IntValue that fill its empty cells."""
    named = [column for column in columns if words.key(column.name) in words.VALUE]
    return sorted(named, key=lambda column: (column.is_empty, not _is_numbers(column)))


def _is_numbers(column: Column) -> bool:
    if not column.is_text:
        return column.cells.dtype.is_numeric() and not column.is_empty
    kinds = [kind(cell) for cell in column.sample()]
    return kinds.count(Kind.NUMBER) > kinds.count(Kind.WORD)


def _is_labels(column: Column) -> bool:
    if (
        not column.is_text
        or column_role(column)
        or 2 * column.cells.null_count() > len(column.cells)
    ):
        return False
    kinds = [kind(cell) for cell in column.sample()]
    return 2 * kinds.count(Kind.WORD) > len(kinds) and not quality.follows_convention(column)


def _is_key(column: Column, rest: list[Column], times: Times) -> bool:
    """Return whether a column holds the number that a database gives to each tag."""
    last = "".join(words.words(column.name)[-1:])
    if last not in _KEYS or column_role(column) or not (as_numbers(column) % 1 == 0).all():
        return False
    if _repeats([], times) < _REPEATING_SHARE * len(
        times
    ):  # then it may count rows, or name batches
        others = [each for each in rest if each is not column and not column_role(each)]
        if words.key(column.name) in words.COUNTER or sum(map(_is_numbers, others)) > 1:
            return False
    return _splits_into_tags(column, times, [])


def column_role(column: Column) -> str:
    """Return what a column's name says it holds: unit, description, quality, status, or none."""
    name, last = words.key(column.name), "".join(words.words(column.name)[-1:])
    for role, names in (("unit", words.UNIT), ("description", words.DESCRIPTION)):
        if name in names or "".join(words.words(column.name)[:1]) == role + "s":
            return role
    if is_quality_name(column.name):
        return "quality"
    return "status" if name in words.STATUS or last in words.STATUS else ""


def _is_incidental(column: Column, index: int) -> bool:
    """Return whether a column of numbers holds no readings, but flags, keys or a count."""
    if column_role(column) and quality.may_be_flags(column):
        return True
    if words.key(column.name) in _NOT_READINGS | words.TAG:
        return True
    is_flags = (
        quality.may_be_flags(column) and not column.name and quality.follows_convention(column)
    )
    return is_flags or is_elapsed(column) or is_counter(column, index)


def _tag_column_rank(column: Column, labels: list[Column]) -> tuple[bool, bool, int]:
    return column in labels, words.key(column.name) not in _GENERIC_NAMES, column.cells.n_unique()


def _repeats(columns: list[Column], times: Times) -> int:
    """Return the number of rows that repeat another's time and its cells in these columns."""
    cells = {str(n): column.cells for n, column in enumerate(columns)}
    return len(times) - pl.DataFrame({**cells, "time": times}).n_unique()


def _splits_into_tags(column: Column, times: Times, numbers: list[Column]) -> bool:
    """Return whether the labels split the rows into series that run side by side."""
    kinds = column.cells.n_unique()
    if kinds < 2 or (kinds == len(times) and _repeats([], times) < len(times) - 1):
        return False
    repeats = _repeats([], times)
    if repeats >= _REPEATING_SHARE * len(times):
        return _repeats([column], times) <= _FEW_REPEATS * repeats
    if len(numbers) > 1:
        return False
    # One column of numbers, and the clock starts again or the label changes with most rows.
    changes = (column.cells != column.cells.shift()).fill_null(True).to_numpy()[1:]
    steps = np.diff(times)
    restarts = min((steps < np.timedelta64(0, "us")).sum(), (steps > np.timedelta64(0, "us")).sum())
    return bool(changes.mean() > 0.5 and 2 * kinds <= len(times)) or restarts == changes.sum()


def _enough_to_tell_apart(tags: list[Column], labels: list[Column], times: Times) -> list[Column]:
    """Add the labels, such as a device beside a field, without which readings would collide."""
    for column in labels:
        if column not in tags and column.cells.n_unique() > 1:
            repeats = _repeats(tags, times)
            if (
                repeats > _FEW_REPEATS * len(times)
                and _repeats([column, *tags], times) < _HELPFUL_SHARE * repeats
            ):
                tags = [*tags[:-1], column, tags[-1]]
    return tags
