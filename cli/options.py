"""Arguments and options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ..diagnosis.spans import EventRule
from ..tables.table import Table

Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file that train wrote.")]
History = Annotated[
    list[str],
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
FailOnAlarm = Annotated[
    bool, typer.Option("--fail-on-alarm", help="Exit with 3 if any row is in alarm.")
]
FailOnEvent = Annotated[
    bool, typer.Option("--fail-on-event", help="Exit with 3 if there is an event.")
]
AllowMissingTags = Annotated[
    bool, typer.Option("--allow-missing-tags", help="Score though the data lacks some tags.")
]
ScoringMute = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CONDITION",
        help='Do not score rows where, say, "SPEED < 100". Replaces the conditions of '
        "training. With 'none', every row is scored. Repeatable.",
    ),
]
Persistence = Annotated[
    str, typer.Option(metavar="K/N", help="An event opens at K alarms in N rows.")
]
Release = Annotated[
    int, typer.Option(metavar="ROWS", help="It closes after this many rows without a warning.")
]
Severe = Annotated[
    bool, typer.Option(help="Whether one row far beyond a limit is an event by itself.")
]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--faults",
        metavar="[NAME@]START..END[=TAG]",
        help="A known fault, or a CSV of them with the columns start, end and, if known, name and "
        "suspects. Repeatable.",
    ),
]
DetectorName = Annotated[
    str | None,
    typer.Option(
        "--detector",
        "-d",
        metavar="NAME",
        help="dynamic, pca, nlpca, mspca, sbm, tls, or a plug-in.  [default: dynamic]",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting of the detector. Repeatable."),
]
TrainingMute = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CONDITION",
        help='When the machine is stopped, such as "SPEED < 100". Such rows are neither '
        "learned nor, later, scored. Repeatable.",
    ),
]

RULE = EventRule()
PERSISTENCE = f"{RULE.alarms}/{RULE.window}"


def conditions(mute: Sequence[str] | None) -> list[str] | None:
    """Return the conditions of ``--mute``: None if it was not given, and none for ``none``."""
    return [each for each in mute if each.lower() != "none"] if mute else None


def event_rule(persistence: str, release: int, severe: bool) -> EventRule:
    """Return the rule that ``--persistence``, ``--release`` and ``--severe`` describe."""
    return EventRule.described(persistence, release, severe)


def tag_names(given: Sequence[str] | None, table: Table) -> list[str]:
    """Return the table's tags that ``--tags`` or ``--ignore`` names, with patterns expanded."""
    return table.matching(given or ())


def matching(tags: Sequence[str], given: Sequence[str] | None) -> list[str]:
    """Return the names that lists and patterns stand for, among these tags."""
    names = tuple(dict.fromkeys(tags))
    return Table(np.empty((0, len(names))), names).matching(given or [])


Angles = Annotated[
    list[str] | None,
    typer.Option(
        "--angles",
        metavar="A,B",
        help="Tags that are angles, and so wrap; or none. By default they are recognised.",
    ),
]


def angle_names(given: list[str] | None, table: Table) -> str | list[str]:
    """Return what `--angles` says, as the library's `angles` takes it."""
    if not given or given in (["auto"], ["none"]):
        return given[0] if given else "auto"
    return tag_names(given, table)


BatchColumn = Annotated[
    str | None,
    typer.Option(
        "--batch",
        metavar="COLUMN",
        help="Learn a batch process. The column that names each batch, or file.",
    ),
]
PhaseColumn = Annotated[
    str | None,
    typer.Option("--phase", metavar="COLUMN", help="With --batch: the column of phases."),
]
Bounds = Annotated[
    list[str] | None,
    typer.Option(
        "--bound",
        metavar="CONDITION",
        help='Say when a drift will reach it, as in "TI-204 > 95". Repeatable.',
    ),
]
