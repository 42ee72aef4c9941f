"""One table cut into its assets: by a column that names them, or by patterns in the tags' names."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..common.errors import PlantwatchError
from ..common.messages import Message, option
from ..common.wording import count, listing
from ..tables.labels import column_labels
from ..tables.table import Table

ASSET, TAG = "{asset}", "{tag}"
_SEPARATORS = " _-.:/\\"
# What Windows or Linux allows in no file's name, and the sign by which those are written.
_NOT_IN_FILES = re.compile(r'[\x00-\x1f<>:"/\\|?*%]|^[. ~]|[. ]$')
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
# An asset's name is at most so long, so that its files' names stay within the 255 bytes allowed.
_LONGEST_NAME = 200
# So many names such as 1.1 and 1.2 are always believed, since a mistake would cost little.
_FEW_DECIMALS = 20
# Like assets have about equally many rows, and far more than this. A reading's values do not.
_FEW_ROWS, _EVEN_SHARE = 8, 0.5

# For each asset, the column that holds each of its tags.
Columns = dict[str, dict[str, str]]


@dataclass
class Parts:
    """The rows of each asset.

    Attributes:
        tables: by the assets' names. Each has the shared tags too.
        shared: the tags that belong to no one asset.
        columns: where patterns found the assets, the column of each of their own tags.
        cautions: what the user should check about the whole table.
        remembered: the reading options that a later table from the same source is to fall back on.
    """

    tables: dict[str, Table]
    shared: list[str] = field(default_factory=list)
    columns: Columns = field(default_factory=dict)
    cautions: list[Message] = field(default_factory=list)
    remembered: dict[str, Any] = field(default_factory=dict)


def checked_by(by: str | Sequence[str] | None) -> list[str]:
    """Return one column's name, or some patterns, as a list."""
    given = [by] if isinstance(by, str) else list(by or ())
    if len(given) > 1 and not all(ASSET in each for each in given):
        raise PlantwatchError(
            f"{option('by')} takes one column, or patterns that each hold {ASSET}. It has "
            f"{listing(given)}."
        )
    for each in given:
        if ASSET in each and (each == ASSET or each.count(ASSET) > 1 or each.count(TAG) > 1):
            raise PlantwatchError(
                f"{option('by')} cannot be {each}. Give a tag's name with {ASSET} once in it, such "
                f"as POWER_{ASSET} or {ASSET}.{TAG}."
            )
    return given


def is_pattern(by: Sequence[str]) -> bool:
    return ASSET in by[0]


def by_column(table: Table, column: str) -> Parts:
    """Return the rows of each asset that a column names, in the table's order."""
    names = {name.casefold(): name for name in (*table.left_out, *table.tags, *table.text)}
    column = column if column in names.values() else names.get(column.casefold(), column)
    if (found := column_labels(table, column)) is None:
        close = get_close_matches(column, names.values(), n=1)
        hint = f"Did you mean {close[0]}?" if close else f"It has {listing(names.values())}."
        raise PlantwatchError(
            f"The data has no column {column} that names the assets. {hint} If their names are in "
            f"those of the tags, give {option('by')} a pattern such as POWER_{ASSET}."
        )
    (assets, codes), table = found, table.select([tag for tag in table.tags if tag != column])
    others: dict[str, Any] = {
        kind: {name: each for name, each in getattr(table, kind).items() if name != column}
        for kind in ("text", "words", "left_out")
    }
    table = replace(table, **others)
    order = np.argsort(codes, kind="stable")
    nameless, *rows = np.split(order, np.searchsorted(codes[order], range(len(assets))))
    text = f"Left out {count(len(nameless), 'row')} in which {column} names no asset."
    tables = {name: _rows_of(table, own) for name, own in zip(assets, rows, strict=True)}
    return Parts(tables, cautions=[Message("no_asset", text)] * bool(len(nameless)))


def refuse_reading(column: str, tables: Mapping[str, Table]) -> None:
    """Refuse a column that holds a reading, each of whose values would become an asset."""
    decimals = [len(own) for name, own in tables.items() if re.fullmatch(r"-?\d+[.,]\d+", name)]
    if len(decimals) <= max(_FEW_DECIMALS, len(tables) / 2):
        return
    if np.quantile(decimals, 0.25) < max(_FEW_ROWS, _EVEN_SHARE * max(decimals)):
        raise PlantwatchError(
            f"{column} looks like a reading: it has {len(tables):,} values, most of them with "
            f"decimals, and the rarest is in only {count(min(decimals), 'row')}. Give "
            f"{option('by')} the column that names the assets, or a pattern such as POWER_{ASSET}."
        )


def _rows_of(table: Table, rows: np.ndarray) -> Table:
    """Unlike `Table.take`, this takes no time for the other assets' rows, and marks no jumps."""
    files = np.searchsorted(table.starts, rows, side="right")
    return replace(
        table,
        values=table.values[rows],
        times=None if table.times is None else table.times[rows],
        starts=() if table.times is not None else tuple(np.flatnonzero(np.diff(files)) + 1),
        row_numbers=None,
        labels=None,
        text={name: cells[rows] for name, cells in table.text.items()},
        words={name: cells[rows] for name, cells in table.words.items()},
    )


def matched(columns: Sequence[str], patterns: Sequence[str], known: Iterable[str] = ()) -> Columns:
    """Return the assets that the patterns find among these columns, beside the `known` ones."""
    found, known = defaultdict[str, dict[str, str]](dict), set(known)
    for name, tag, column in _fitting(columns, patterns):
        found[name].setdefault(tag, column)
    if any(TAG in each for each in patterns):  # then AMBIENT_TEMPERATURE fits too, but is no asset
        holders = Counter(tag for own in found.values() for tag in own)
        for name in [n for n, own in found.items() if all(holders[tag] < 2 for tag in own)]:
            if name not in known:
                del found[name]
    if not found:
        raise PlantwatchError(
            f"No tag fits {listing(patterns)}. The tags are {listing(columns)}. Write one of them "
            f"with {ASSET} in place of the asset's name."
        )
    taken = {column for own in found.values() for column in own.values()}
    others = [column for column in columns if column not in taken]
    for name, tag, column in _further_tags(others, set(found), patterns):
        found[name].setdefault(tag, column)
    return dict(found)


def _fitting(columns: Sequence[str], patterns: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Yield the asset, tag and column of each that fits a pattern.

    Where two patterns give one name to different tags, each keeps the rest of its column's name.
    """
    expressions = list(map(_expression, patterns))
    fits = (next(filter(None, (each.fullmatch(c) for each in expressions)), None) for c in columns)
    matches = [(match, match.groupdict().get("tag")) for match in fits if match]
    given = Counter((match["asset"], tag) for match, tag in matches)
    twice = {tag for (_, tag), number in given.items() if number > 1}
    for match, tag in matches:
        if not tag or tag in twice:
            tag = _joined(match.string[: match.start("asset")], match.string[match.end("asset") :])
        yield match["asset"], tag, match.string


def columns_by(patterns: Sequence[str], asset: str, tags: Iterable[str]) -> dict[str, str]:
    """Return what the patterns call each of these tags of an asset, if one of them fits it."""
    found: dict[str, str] = {}
    for tag in tags:
        for each in patterns:
            if TAG in each or _joined(*each.split(ASSET)) == tag:
                found.setdefault(tag, each.replace(TAG, tag).replace(ASSET, asset))
    return found


def _expression(pattern: str) -> re.Pattern[str]:
    """An asset's name is as short as it can be, so that a tag's may hold the separator."""
    text = re.escape(pattern).replace(re.escape(ASSET), "(?P<asset>.+?)")
    return re.compile(text.replace(re.escape(TAG), "(?P<tag>.+)"), re.DOTALL)


def _joined(before: str, after: str) -> str:
    """Return a column's name without the asset's, which stood between these parts."""
    return (before.rstrip(_SEPARATORS) + after).strip(_SEPARATORS) or "value"


def _further_tags(
    columns: Sequence[str], assets: set[str], patterns: Sequence[str]
) -> list[tuple[str, str, str]]:
    """Return the asset, tag and column of what no pattern names, but is an asset's all the same.

    That is so if most assets have a one of it, or if it begins as the asset's other tags do.
    """
    starts = {each.partition(ASSET)[0] for each in patterns}
    names = "|".join(map(re.escape, sorted(assets, key=len, reverse=True)))
    expression = re.compile(rf"(?=(?<!\d)({names})(?!\d))")
    places = [
        (match[1], (column[: match.start()], column[match.start() + len(match[1]) :]), column)
        for column in columns
        for match in expression.finditer(column)
    ]
    holders = Counter(rest for _, rest, _ in places)
    return [
        (name, _joined(*rest), column)
        for name, rest, column in places
        if holders[rest] > max(1, len(assets) / 2)
        or (rest[0] in starts and rest[1].startswith(tuple(_SEPARATORS)))
    ]


def by_patterns(table: Table, columns: Columns, shared: Sequence[str] | None = None) -> Parts:
    """Return each asset's `columns`, with the `shared` ones: by default, all that are no one's."""
    taken = {column for own in columns.values() for column in own.values()}
    every = dict.fromkeys([*table.tags, *table.text, *table.left_out])
    common = [name for name in (every if shared is None else shared) if name not in taken]
    place = {tag: position for position, tag in enumerate(table.tags)}
    tables = {}
    for name, own in columns.items():
        own = {**{each: each for each in common}, **own}
        tags = [tag for tag, column in own.items() if column in place]
        keyed: dict[str, Any] = {
            kind: _renamed(getattr(table, kind), own)
            for kind in ("units", "descriptions", "left_out", "text", "words")
        }
        values = table.values[:, [place[own[tag]] for tag in tags]]
        tables[name] = replace(table, values=values, tags=tuple(tags), **keyed)
    owned = {tag for own in columns.values() for tag in own}
    return Parts(tables, [tag for tag in common if tag in place and tag not in owned], columns)


def _renamed(entries: Mapping[str, Any], columns: Mapping[str, str]) -> dict[str, Any]:
    return {tag: entries[column] for tag, column in columns.items() if column in entries}


def file_name(asset: str) -> str:
    """Return an asset's name as its files have it. What no name may hold is written as in a URL."""
    name = _NOT_IN_FILES.sub(lambda match: f"%{ord(match[0]):02X}", asset)
    return f"%{ord(name[0]):02X}{name[1:]}" if _DEVICES.fullmatch(name) else name


def check_names(assets: Iterable[str]) -> None:
    """Refuse names that could not each have files of their own."""
    seen: dict[str, str] = {}
    for name in assets:
        if len(file_name(name).encode(errors="replace")) > _LONGEST_NAME:
            raise PlantwatchError(
                f"{name[:40]}... is too long for an asset's name. Check {option('by')}."
            )
        if (other := seen.setdefault(name.casefold(), name)) != name:
            raise PlantwatchError(
                f"The assets {other} and {name} differ only in case, which files on Windows "
                "cannot. Write one asset in one way, or give the two other names."
            )


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Return the names sorted, with pump 2 before pump 10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(30), name))
