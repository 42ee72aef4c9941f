"""Arguments and options that several commands share."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

import typer

from ..tables.table import Table

Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file that train wrote.")]
History = Annotated[
    list[Path],
    typer.Argument(metavar="DATA...", help="Exports of normal operation; - for standard input."),
]
Alpha = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="Share of normal rows that may alarm.  [default: 0.01]"),
]
Tags = Annotated[
    list[str] | None,
    typer.Option("--tags", metavar="A,B", help="Use only these tags. * matches any text."),
]
Ignore = Annotated[
    list[str] | None,
    typer.Option("--ignore", metavar="A,B", help="Leave out these tags. * matches any text."),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option("--exclude", metavar="START..END", help="Leave out this period. Repeatable."),
]
Regime = Annotated[
    str | None,
    typer.Option(
        "--regime",
        metavar="TAG|auto",
        help="A model per operating regime, as this column tells them or as they are found.",
    ),
]
DropUpsets = Annotated[
    bool, typer.Option("--drop-upsets", help="Leave out the upsets and shutdowns that are found.")
]


def conditions(mute: Sequence[str] | None) -> list[str] | None:
    """Return the conditions of ``--mute``: None if it was not given, and none for ``none``."""
    return [each for each in mute if each.lower() != "none"] if mute else None


def tag_names(given: Sequence[str] | None, table: Table) -> list[str]:
    """Return the names in lists such as ``A,B`` or ``TI-*``. A name may itself hold a comma."""
    columns = [*table.tags, *table.left_out]
    names = []
    for text in given or ():
        parts = text.split(",")
        while parts:
            joins = (",".join(parts[:size]).strip() for size in range(len(parts), 0, -1))
            name = next((join for join in joins if join in columns), parts[0].strip())
            del parts[: name.count(",") + 1]
            pattern = name.replace("[", "[[]")
            matches = [tag for tag in table.tags if fnmatchcase(tag, pattern)]
            names += [name] if name in columns or not matches else matches
    return [name for name in names if name]
