"""Several files as one table: one after the other, or side by side where each has its own tags."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Times
from ..common.errors import PlantwatchError
from ..common.messages import Message, option, reworded
from ..common.wording import count, listing
from .cells import words
from .context import Context, first_few
from .layouts.align import Samples, align, aligned_bounds, aligned_names
from .table import Table, stacked_cells


def combine(tables: list[Table], context: Context, parts: str = "files") -> Table:
    """Return the tables as one. `parts` is what messages call them: files or tables."""
    if len(tables) == 1:
        return tables[0]
    _check_alike(tables)
    overlaps = _overlaps(tables)
    if (
        overlaps
        and parts == "files"
        and all(len(each.tags) == 1 and _is_unnamed(each) for each in tables)
    ):
        tables = _named_after_files(tables, context)
    tags = tuple(dict.fromkeys(tag for table in tables for tag in table.tags))
    if overlaps and all(set(tables[a].tags).isdisjoint(tables[b].tags) for a, b in overlaps):
        said = f"{len(tables)} {parts} with tags of their own, put side by side."
        context.note("side_by_side", said)
        joined = _side_by_side(tables, tags, context)
    else:
        if overlaps and parts != "files" and all(map(_is_unnamed, tables)):
            raise context.error(
                "it holds several tables for one period, and it is not clear which tag each is "
                "for. Save each as a file that is named after its tag, and name them all."
            )
        if overlaps:
            first, second = (tables[index].sources[0] for index in overlaps[0])
            said = f"{first} and {second} overlap in time. Every row is kept."
            context.caution("files_overlap", said)
        tables = _in_order(tables, parts, context)
        joined = _stacked(tables, tags, context)
    for table in tables:
        context.missing.update(table.missing)
    _check_units(tables, context)
    proven = {name: value for table in tables for name, value in table.proven.items()}
    return replace(
        joined,
        units={tag: unit for table in tables for tag, unit in table.units.items()},
        descriptions={tag: text for table in tables for tag, text in table.descriptions.items()},
        named=tables[0].named,
        sources=tuple(table.sources[0] for table in tables),
        notes=(*context.notes, *_merged_sentences(tables, "notes")),
        cautions=(*context.cautions, *_merged_sentences(tables, "cautions")),
        missing=dict((+context.missing).most_common()),
        left_out={
            name: why
            for table in tables
            for name, why in table.left_out.items()
            if name not in tags
        },
        proven={
            name: value
            for name, value in proven.items()
            if all(table.proven.get(name, value) == value for table in tables)
        },
    )


def told_apart(tables: list[Table], titles: list[str], context: Context) -> list[Table]:
    """Put each table's title before its tags, if two give one tag different readings at a time."""
    if any(each.times is None or not each.named for each in tables) or not any(titles):
        return tables
    pairs = [(a, b) for a, b in _overlaps(tables) if titles[a] != titles[b]]
    if not any(_disagree(tables[a], tables[b]) for a, b in pairs):
        return tables
    text = "Its tables use the same names for different readings, so each name follows its title."
    context.note("named_after_titles", text)
    return [
        _renamed(table, {tag: f"{title}.{tag}" for tag in table.tags}) if title else table
        for table, title in zip(tables, titles, strict=True)
    ]


def _disagree(first: Table, second: Table) -> bool:
    """Return whether two tables are no exports of the same readings, but share a name."""
    _, own, other = np.intersect1d(first.index, second.index, return_indices=True)
    shared = set(first.tags) & set(second.tags)
    if not len(own):
        return bool(shared)
    return any(np.mean(np.abs(first[tag][own] - second[tag][other]) > 0) > 0.5 for tag in shared)


def _renamed(table: Table, names: dict[str, str]) -> Table:
    def keyed(by_tag: Mapping[str, Any]) -> dict[str, Any]:
        return {names.get(tag, tag): each for tag, each in by_tag.items()}

    return replace(
        table,
        tags=tuple(names.values()),
        units=keyed(table.units),
        descriptions=keyed(table.descriptions),
        words=keyed(table.words),
    )


def _check_alike(tables: list[Table]) -> None:
    first = tables[0]
    for table in tables[1:]:
        if (table.times is None) != (first.times is None):
            cause = (
                "only one of them has times. Read them apart, or give "
                f"{option('time_column', 'none')}"
            )
        elif table.named != first.named:
            cause = "only one of them has names for its tags. Read them apart"
        elif not first.named and len(table.tags) != len(first.tags):
            cause = "they have no names, and differ in their number of tags. Read them apart"
        elif first.times is None and set(table.tags).isdisjoint(first.tags):
            cause = "they have no tag in common, and no times to align them by. Read them apart"
        else:
            continue
        raise PlantwatchError(f"Cannot read {first.sources[0]} with {table.sources[0]}: {cause}.")


def _overlaps(tables: list[Table]) -> list[tuple[int, int]]:
    """Return the pairs of tables whose periods overlap."""
    if tables[0].times is None:
        return []
    first = np.array([table.index.min() for table in tables])
    last = np.array([table.index.max() for table in tables])
    meet = (first[:, None] < last) & (first < last[:, None]) | (first[:, None] == first)
    return [(int(a), int(b)) for a, b in np.argwhere(np.triu(meet, 1))]


def _is_unnamed(table: Table) -> bool:
    return not table.named or words.key(table.tags[0]) in words.VALUE


def _named_after_files(tables: list[Table], context: Context) -> list[Table]:
    """Name each file's only tag after the file, if the files share at least half of the period."""
    names = [Path(table.sources[0].removesuffix(".gz")).stem for table in tables]
    starts, ends = zip(*((table.index.min(), table.index.max()) for table in tables), strict=True)
    together = min(ends) - max(starts) >= (max(ends) - min(starts)) / 2
    if len(set(names)) < len(names) or not together:
        return tables
    text = "Each file holds one tag without a name, so it is named after its file."
    context.caution("named_after_files", text)
    return [
        replace(_renamed(table, {table.tags[0]: name}), named=True)
        for table, name in zip(tables, names, strict=True)
    ]


def _side_by_side(tables: list[Table], tags: tuple[str, ...], context: Context) -> Table:
    samples = []
    for tag in tags:
        owners = [table for table in tables if tag in table.tags]
        samples.append(Samples(_times(owners), np.concatenate([table[tag] for table in owners])))
    times, values = align(samples, context)
    own, said = _times(tables), {}
    for tag, cells in stacked_cells(tables, "words").items():
        if any(bounds := aligned_bounds(cells, own, times, values[:, tags.index(tag)])):
            said[tag] = bounds
    names = {n: cells for n, cells in stacked_cells(tables, "text").items() if context.is_text(n)}
    text = {name: aligned_names(cells, own, times) for name, cells in names.items()}
    return Table(values, tags, times, text=text, words=said)


def _in_order(tables: list[Table], parts: str, context: Context) -> list[Table]:
    if tables[0].times is None or context.options.sort is False:
        ordered = tables
    else:
        ordered = sorted(tables, key=lambda table: table.index.min())
    is_moved = any(a is not b for a, b in zip(tables, ordered, strict=True))
    moved = ", put in order of time" if is_moved else ""
    context.note("one_after_another", f"{len(tables)} {parts}, one after the other{moved}.")
    return ordered


def _stacked(tables: list[Table], tags: tuple[str, ...], context: Context) -> Table:
    edges = np.cumsum([0, *map(len, tables)])
    column = {tag: position for position, tag in enumerate(tags)}
    values = np.full((edges[-1], len(tags)), np.nan, order="F")
    lacking = []
    for table, (first, last) in zip(tables, pairwise(edges), strict=True):
        values[first:last, [column[tag] for tag in table.tags]] = table.values
        if absent := sorted(set(tags) - set(table.tags), key=column.__getitem__):
            inside = None if table.times is None else context.counted(table.times, len(table))
            rows = len(table) if inside is None else int(inside.sum())
            context.missing["tag not in that file"] += len(absent) * rows
            lacks = (
                f"{table.sources[0]} lacks {count(len(absent), 'tag')} that another has: "
                f"{listing(absent, 3)}."
            )
            lacking.append(Message("tags_not_in_file", lacks, tags=tuple(absent)))
    context.cautions += first_few(lacking, 3)
    text, words = stacked_cells(tables, "text"), stacked_cells(tables, "words")
    words |= {name: text.pop(name) for name in list(text) if name in column}
    times = None if tables[0].times is None else _times(tables)
    return Table(values, tags, times, starts=tuple(edges[1:-1].tolist()), text=text, words=words)


def _times(tables: list[Table]) -> Times:
    return np.concatenate([table.times for table in tables if table.times is not None])


def _check_units(tables: list[Table], context: Context) -> None:
    units: dict[str, str] = {}
    clashes = [
        Message(
            "units_differ",
            f"{tag} is in {unit} in {table.sources[0]}, but in {units[tag]} in another file.",
            tag=tag,
        )
        for table in tables
        for tag, unit in table.units.items()
        if units.setdefault(tag, unit) != unit
    ]
    context.cautions += first_few(clashes, 3)


def _merged_sentences(tables: list[Table], field: str) -> tuple[Message, ...]:
    """Return each sentence once, behind the name of its file unless it holds for all."""
    counts = Counter(sentence for table in tables for sentence in getattr(table, field))
    sentences: dict[str, Message] = {}
    for table in tables:
        for sentence in getattr(table, field):
            others = f" and {counts[sentence] - 1} more" if counts[sentence] > 1 else ""
            own = reworded(sentence, f"{table.sources[0]}{others}: {sentence}")
            sentences.setdefault(sentence, sentence if counts[sentence] == len(tables) else own)
    return first_few(list(sentences.values()))
