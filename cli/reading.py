"""The reading options, which every command that reads a table takes."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import typer

from ..common.files import PathLike
from ..tables.read import read_table
from ..tables.table import Table
from .terminal import warn

# For each keyword of `read_table`: its type, flag, placeholder and help.
_OPTIONS: dict[str, tuple[Any, str, str, str]] = {
    "start": (str, "--from", "TIME", "First time to read, or row where there are no times."),
    "end": (str, "--to", "TIME", "Last time or row to read. A date includes that whole day."),
    "query": (str, "--query", "SQL", "What to read from a database: a query, or a table's name."),
    "nodes": (str, "--nodes", "FILE", "The tags to read from an OPC UA server, with their nodes."),
    "sheet": (str, "--sheet", "NAME", "Sheet of a workbook, by name or number from 1."),
    "encoding": (str, "--encoding", "NAME", "Text encoding, such as cp1251."),
    "separator": (str, "--separator", "CHAR", "Between cells: a character, tab or space."),
    "decimal": (str, "--decimal", "MARK", "Decimal mark: point or comma."),
    "thousands": (str, "--thousands", "MARK", "point, comma, space, apostrophe or none."),
    "header_line": (int, "--header-line", "N", "Line with the tags' names, from 1; 0 for none."),
    "units_line": (int, "--units-line", "N", "Line with the units; 0 for none."),
    "description_line": (int, "--description-line", "N", "Line with descriptions; 0 for none."),
    "data_line": (int, "--data-line", "N", "First line of readings."),
    "footer_lines": (int, "--footer-lines", "N", "Number of lines to leave out at the end."),
    "transpose": (bool, "--transpose/--no-transpose", "", "Each line is a tag, not a time."),
    "time_column": (
        list[str],
        "--time-column",
        "NAME",
        "Column of times, or none. Give it twice for a date and a time of day.",
    ),
    "time_format": (
        str,
        "--time-format",
        "FORMAT",
        "Such as '%d.%m.%Y %H:%M', or excel, epoch-s, epoch-ms, epoch-us, epoch-ns, "
        "ticks, filetime, labview, matlab, julian.",
    ),
    "date_order": (str, "--date-order", "ORDER", "dmy, mdy or ymd."),
    "timezone": (str, "--timezone", "ZONE", "Zone to show times in that carry one of their own."),
    "sort": (bool, "--sort/--no-sort", "", "Always sort rows by time, or keep the file's order."),
    "layout": (str, "--layout", "KIND", "wide, long, or pairs (a time column for each tag)."),
    "tag_column": (list[str], "--tag-column", "NAME", "Long table: column of tag names."),
    "value_column": (list[str], "--value-column", "NAME", "Long table: column of readings."),
    "quality_column": (str, "--quality-column", "NAME", "Column of quality flags, or none."),
    "good_quality": (list[str], "--good-quality", "FLAG", "A flag that means good. Repeatable."),
    "quality_codes": (str, "--quality-codes", "NAME", "The flags' convention, such as opc-da."),
    "time_step": (str, "--time-step", "SPAN", "Align the tags to this step, such as 5min."),
    "max_hold": (str, "--max-hold", "SPAN", "Longest that a value is held when aligning."),
    "missing": (list[str], "--missing", "CODE", "Means missing. Give 'none' to guess no codes."),
    "keep": (list[str], "--keep", "NAME", "Read this column as a tag, whatever it looks like."),
    "text": (list[str], "--text", "NAME", "Read this column as names, even if they are digits."),
}

_ALSO = {"time_step": ["--step"]}  # further spellings of a flag
_TITLE = "Reading options"  # their section in --help


@dataclass(frozen=True)
class Reading:
    """The reading options that a command was given, as keywords of `read_table`."""

    options: Mapping[str, Any] = field(default_factory=dict)

    def history(self, paths: Sequence[PathLike], labels: Sequence[str]) -> Table:
        """Like `read`, but a long file stays on disk. Of its text columns, `labels` are kept."""
        from ..tables.long_history import read_history

        table = read_history(paths, labels, **self.options)
        for caution in table.cautions:
            warn(caution)
        return table

    def read(
        self,
        paths: PathLike | Sequence[PathLike],
        *,
        remembered: Mapping[str, Any] | None = None,
        expect: Iterable[str] | None = None,
        more_text: Callable[[Table], list[str]] | None = None,
    ) -> Table:
        """Read the files, and print what the user should check as warnings.

        If `more_text` finds columns that should have been read as text, they are read again.
        """
        read = functools.partial(read_table, paths, remembered=remembered, expect=expect)
        table = read(**self.options)
        if more_text and (names := more_text(table)):
            table = read(**{**self.options, "text": [*self.options.get("text", ()), *names]})
        for caution in table.cautions:
            warn(caution)
        return table


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter ``reading: Reading`` by all the reading options."""
    signature = inspect.signature(command, eval_str=True)
    own = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    parameters = [*own, *map(_parameter, _OPTIONS)]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        values = {name: arguments.pop(f"reading_{name}", None) for name in _OPTIONS}
        given = {name: value for name, value in values.items() if value not in (None, [])}
        command(reading=Reading(given), **arguments)

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameter(name: str) -> inspect.Parameter:
    kind, flag, placeholder, text = _OPTIONS[name]
    flags = flag, *_ALSO.get(name, ())
    option = typer.Option(
        *flags, metavar=placeholder or None, help=text, show_default=False, rich_help_panel=_TITLE
    )
    return inspect.Parameter(
        f"reading_{name}",
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )
