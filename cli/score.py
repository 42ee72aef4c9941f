"""``plantwatch score``: judge new data with a model."""

import re
from pathlib import Path
from typing import Annotated

import typer

from ..diagnosis.methods import RECONSTRUCTION, check_method
from ..diagnosis.spans import EventRule
from ..errors import PlantwatchError
from ..files import check_outputs
from ..modelfile import load
from ..tables.sources import expand_patterns
from ..tables.write import check_table_path
from . import options
from .reading import Reading, with_reading_options
from .summaries import show_diagnosis, show_reading, show_written
from .terminal import Terminal, progress, warn

ALARMS_FOUND = 3
_RULE = EventRule()


def _file(text: str, *flags: str) -> typer.models.OptionInfo:
    return typer.Option(*flags, metavar="FILE", help=text)


@with_reading_options
def score(
    model: options.Model,
    data: Annotated[
        list[Path],
        typer.Argument(metavar="DATA...", help="Exports to score; - for standard input."),
    ],
    reading: Reading,
    output: Annotated[
        Path | None, _file("Write each row's scores: .csv, .parquet, or -.", "--output", "-o")
    ] = None,
    events: Annotated[Path | None, _file("Write the events.")] = None,
    contributions: Annotated[Path | None, _file("Write each tag's blame, per row.")] = None,
    expected: Annotated[Path | None, _file("Write what each tag should read, per row.")] = None,
    report: Annotated[Path | None, _file("Write the report, as one HTML page.")] = None,
    fail_on_alarm: Annotated[
        bool, typer.Option("--fail-on-alarm", help="Exit with 3 if any row is in alarm.")
    ] = False,
    fail_on_event: Annotated[
        bool, typer.Option("--fail-on-event", help="Exit with 3 if there is an event.")
    ] = False,
    allow_missing_tags: Annotated[
        bool, typer.Option("--allow-missing-tags", help="Score though the data lacks some tags.")
    ] = False,
    mute: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CONDITION",
            help='Do not score rows where, say, "SPEED < 100". Replaces the conditions of '
            "training; none scores every row. Repeatable.",
        ),
    ] = None,
    isolation: Annotated[
        str,
        typer.Option(
            metavar="METHOD",
            help="reconstruction, elimination, structured, or a statistic such as spe for its "
            "classic contributions.",
        ),
    ] = RECONSTRUCTION,
    persistence: Annotated[
        str, typer.Option(metavar="K/N", help="An event opens at K alarms in N rows.")
    ] = f"{_RULE.alarms}/{_RULE.window}",
    release: Annotated[
        int, typer.Option(metavar="ROWS", help="It closes after this many rows without a warning.")
    ] = _RULE.release,
    severe: Annotated[
        bool, typer.Option(help="Whether one row far beyond a limit is an event by itself.")
    ] = True,
) -> None:
    """Score new data: find events, the tags to blame, and what they should read."""
    from ..scoring import Targets, score_files

    tables = output, events, contributions, expected
    check_outputs([*tables, report], [model, *expand_patterns(data)])
    for path in filter(None, tables):
        check_table_path(path)
    rule = _rule(persistence, release, severe)
    detector = load(model)
    check_method(detector, isolation)
    with progress("Scoring"):
        found, read = score_files(
            detector,
            data,
            Targets(*tables, report),
            reading=reading.options,
            method=isolation,
            rule=rule,
            allow_missing_tags=allow_missing_tags,
            mute=options.conditions(mute),
            caution=warn,
        )
    terminal = Terminal(*tables, report)
    show_reading(terminal, read)
    show_diagnosis(terminal, found)
    show_written(terminal, [*tables, report])
    if (fail_on_alarm and found.tally.alarms) or (fail_on_event and found.events):
        raise typer.Exit(ALARMS_FOUND)


def _rule(persistence: str, release: int, severe: bool) -> EventRule:
    match = re.fullmatch(r"\s*(\d{1,6})\s*(?:(?:/|of)\s*(\d{1,6}))?\s*", persistence)
    if match is None:
        raise PlantwatchError(
            f"--persistence cannot be {persistence}. Give K/N: 8/12 is 8 alarms in 12 rows."
        )
    return EventRule(
        alarms=int(match[1]),
        window=int(match[2] or match[1]),
        release=release,
        severe=_RULE.severe if severe else None,
    )
