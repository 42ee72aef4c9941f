"""The data logs of Rockwell's FactoryTalk View, which number their tags.

A tag table gives the names. It stands above the readings, or is a file of its own.
"""

import re
from dataclasses import replace

from ...common.messages import Message
from ...common.wording import listing
from ..cells import words
from ..context import Context
from ..formats.encoding import to_utf8
from ..formats.splitting import Splitter
from ..grid import Grid
from ..table import Table

TagTable = dict[str, str]  # each tag's name, by its index

_TAG_HEADER = re.compile(rb'(?i)\s*;?"?Tagname"?([,;\t])\s*"?T?TagIndex"?[,;\t]\s*"?TagType')
_READINGS_HEADER = re.compile(rb"(?im)^.*\bMillitm\b")
_HEADER_BYTES = 200


def split_tag_table(data: bytes, context: Context) -> tuple[TagTable, bytes]:
    """Return the tag table that a file starts with, if any, and the file with those lines blank."""
    if not _TAG_HEADER.match(data[:_HEADER_BYTES].translate(None, b"\0\xef\xbb\xbf\xff\xfe")):
        return {}, data
    data = to_utf8(data, context)[0]
    header, readings = _TAG_HEADER.match(data), _READINGS_HEADER.search(data)
    end = readings.start() if readings else len(data)
    splitter = Splitter(header[1].decode() if header else ",")
    rows = map(splitter.cells, data[:end].decode(errors="replace").splitlines())
    names = {cells[1]: cells[0] for cells in rows if len(cells) > 1 and cells[1].isdecimal()}
    return names, b"\n" * data.count(b"\n", 0, end) + data[end:] if readings else b""


def recognise(grid: Grid, context: Context) -> None:
    """If the grid is such a log, set the options that its layout implies."""
    columns = {words.key(column.name): column.name for column in grid.columns}
    if "millitm" not in columns or "marker" not in columns:
        return
    options = context.options
    context.options = replace(options, quality_codes=options.quality_codes or "factorytalk")
    if "tagindex" in columns and "tagname" not in columns:
        context.options = replace(
            context.options, tag_column=options.tag_column or [columns["tagindex"]]
        )
        context.numbers_its_tags = True


def with_names(table: Table, names: TagTable) -> Table:
    """Return a log's table with names in place of its tags' numbers."""
    unknown = [tag for tag in table.tags if tag not in names]
    if len({names.get(tag, tag) for tag in table.tags}) < len(table.tags):
        names, unknown = {}, list(table.tags)
    caution = Message(
        "tags_not_named",
        f"No tag table names the tags {listing(unknown, 3)}, so they keep their numbers. "
        "Name the log's Tagname file beside this one.",
        tags=tuple(unknown),
    )
    return replace(
        table,
        tags=tuple(names.get(tag, tag) for tag in table.tags),
        cautions=(*table.cautions, caution) if unknown else table.cautions,
    )
