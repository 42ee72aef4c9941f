"""``plantwatch explore``: a first look at a history, and the command to train on it."""

from __future__ import annotations

import itertools
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.addresses import shown
from ..common.files import STANDARD_STREAM, PathLike, write_file
from . import options, signals
from .reading import Reading, with_reading_options
from .summaries import show_reading, show_written
from .terminal import Terminal, progress, warn

if TYPE_CHECKING:
    from ..studies.exploration import Advice


@with_reading_options
def explore(
    data: signals.Data,
    reading: Reading,
    report: Annotated[
        Path | None,
        typer.Option("--report", "--output", "-o", metavar="FILE", help="Write the page, as HTML."),
    ] = None,
    shifts: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|LENGTH",
            help="Find noisy shifts or lots: by a column, a length such as 8h, or rows.",
        ),
    ] = None,
    shift_start: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="When a shift begins.  [default: 00:00]")
    ] = None,
    tags: options.Tags = None,
    ignore: options.Ignore = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="TAG", help="Link the shifts' noise to this quality value's scatter."),
    ] = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help='Sensors across a sheet, in their order, such as "CD*".'),
    ] = None,
) -> None:
    """Study a history, and see how to train on it."""
    from ..studies import exploration
    from ..studies.exploration.sections import sections

    table, chosen = signals.read(data, reading, (None, report), tags, ignore)
    with progress("Exploring") as done:
        found = exploration.explore(
            table,
            tags=chosen,
            shifts=shifts,
            shift_start=shift_start,
            progress=done,
            target=target,
            profile=profile or (),
        )
    given: list[tuple[str, ...]] = [("--tags", each) for each in tags or ()]
    given += [("--ignore", each) for each in ignore or ()]
    command = train_command(data, [*reading.arguments(), *given], found.advice)
    if report:
        page = found.html(command).encode("utf-8", "replace")
        write_file(report, lambda file: file.write(page))
    terminal = Terminal(report)
    show_reading(terminal, table)
    for lead, items in sections(found).values():
        terminal.say(lead)
        for item in items:
            terminal.say(item, indent=2)
    for warning in found.doubts:
        warn(warning)
    show_written(terminal, [report])
    if not report:
        terminal.say("For the charts, add --report explore.html.")
    piped = STANDARD_STREAM in map(str, data)
    terminal.say("To train, with the same standard input:" if piped else "To train:")
    terminal.verbatim(command)


def train_command(data: Sequence[PathLike], given: list[tuple[str, ...]], advice: Advice) -> str:
    """Return a command for this system's shell. Its model file replaces no other."""
    stem = re.sub(r"[^\w-]+", "", Path(shown(data[0])).name.partition(".")[0]).lstrip("-") or "unit"
    names = itertools.chain([f"{stem}.pw"], (f"{stem}-{n}.pw" for n in itertools.count(2)))
    model = next(name for name in names if not os.path.lexists(name))
    patterns = ("".join(c if c.isprintable() else "?" for c in tag) for tag in advice.ignore)
    flags = [("-o", model), *given, *(("--ignore", pattern) for pattern in patterns)]
    if advice.mute:
        flags.append(("--mute", advice.mute))
    if advice.regime:
        flags.append(("--regime", advice.regime))
    flags += [("--exclude", period) for period in advice.exclude]
    if advice.drop_upsets:
        flags.append(("--drop-upsets",))
    paths = map(_path_argument, data)
    return " ".join(map(_quoted, ["plantwatch", "train", *paths, *itertools.chain(*flags)]))


def _path_argument(path: PathLike) -> str:
    """Return a path that cannot be taken for an option, or an address without its login."""
    text = shown(path)
    return f".{os.sep}{text}" if len(text) > 1 and text[0] == "-" else text


def _quoted(word: str) -> str:
    if os.name != "nt":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w.:\\/-]+", word) else '"' + word.replace('"', '""') + '"'
