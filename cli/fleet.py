"""``plantwatch fleet``: train and score many assets, from a file each or from one table."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import compress, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from ..assets.asset import NOTHING_KNOWN
from ..common.wording import count, listing
from ..tables.conditions import parse
from . import options
from .asset_options import AssetFile, Inputs, detector_and_asset, reading_of, with_reading
from .reading import Reading, with_reading_options
from .score import ALARMS_FOUND
from .terminal import Terminal, fail, progress, warn

if TYPE_CHECKING:
    from ..fleet import Outcome, Summary

Said = TypeVar("Said")

# The exit status if any asset failed.
SOME_FAILED = 2
# The assets named in the terminal, so that the output fits a screen. The summary has them all.
_MOST_SHOWN = 10
_NOTED = {
    "new_asset": "New, and started from their sisters",
    "fell_silent": "Silent before the end of the period",
    "sisters_silent": "Judged without their sisters for a time",
    "unlike_sisters": "Unlike their sisters in the history",
}
# Notes that are no reason for a doubt, or one that the finding gives.
_NO_REASONS = "missing_readings", "new_conditions", "unlike_sisters"

Exports = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A folder with a file for each asset; or with --by, one export or a database's URL.",
    ),
]
By = Annotated[
    list[str] | None,
    typer.Option(
        "--by",
        metavar="COLUMN",
        help="The column that names the asset, or a pattern for its tags, such as POWER_{asset}.",
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes.  [default: one for each core]")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")
]
Force = Annotated[bool, typer.Option("--force", help="Do again what an earlier run has done.")]


@with_reading_options
def train(
    folder: Exports,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODELS", help="The folder for the models.")
    ],
    reading: Reading,
    by: By = None,
    sisters: Annotated[
        bool, typer.Option("--sisters", help="Judge each asset against the others too.")
    ] = False,
    detector: options.DetectorName = None,
    asset: AssetFile = None,
    inputs: Inputs = None,
    settings: options.Settings = None,
    alpha: options.Alpha = None,
    tags: options.Tags = None,
    ignore: options.Ignore = None,
    drop_upsets: options.DropUpsets = False,
    exclude: options.Exclude = None,
    regime: options.Regime = None,
    batch: options.BatchColumn = None,
    phase: options.PhaseColumn = None,
    mute: options.TrainingMute = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Learn a model for each asset of a folder or of one table."""
    from ..fleet import train_fleet

    kind = {"detector": detector, "alpha": alpha, "regime": regime, "settle": None}
    blank, known = detector_and_asset(asset, inputs, settings, **kind, batch=batch, phase=phase)
    known, reading = with_reading(known, reading), reading_of(known, reading)
    for condition in mute or ():
        parse(condition)
    given: dict[str, Any] = {"tags": tags, "ignore": ignore, "exclude": exclude, "mute": mute}
    given["asset"] = None if known is NOTHING_KNOWN else known
    with progress("Training") as done:
        summary = train_fleet(
            folder,
            output,
            blank,
            reading=reading.options,
            settings={"drop_upsets": drop_upsets, **{k: v for k, v in given.items() if v}},
            by=by,
            sisters=sisters,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=done,
        )
    lacking = [set(each.lacks) for each in summary.outcomes if each.rows]
    if lacking and (nowhere := sorted(set.intersection(*lacking))):
        warn(f"--ignore names {listing(nowhere)}, which no asset has. Check the spelling.")
    _show_summary(summary, output)


@with_reading_options
def score(
    models: Annotated[Path, typer.Argument(metavar="MODELS", help="What fleet train wrote.")],
    folder: Exports,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="The folder for the results.")
    ],
    reading: Reading,
    by: By = None,
    reports: Annotated[
        bool | None,
        typer.Option(
            "--reports/--no-reports",
            help="Write reports that each stand alone, of 5 MB; or none.  [default: they share "
            "one script]",
            show_default=False,
        ),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Go on from the last run, whose state is in this folder."),
    ] = None,
    fail_on_alert: Annotated[
        bool, typer.Option("--fail-on-alert", help="Exit with status 3 if there is an alert.")
    ] = False,
    fail_on_alarm: options.FailOnAlarm = False,
    fail_on_event: options.FailOnEvent = False,
    allow_missing_tags: options.AllowMissingTags = False,
    mute: options.ScoringMute = None,
    persistence: options.Persistence = options.PERSISTENCE,
    release: options.Release = options.RULE.release,
    severe: options.Severe = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Score each asset with its model, and rank them by need of attention."""
    from ..fleet import score_fleet

    rule = options.event_rule(persistence, release, severe)
    settings = {
        "rule": rule,
        "allow_missing_tags": allow_missing_tags,
        "mute": options.conditions(mute),
    }
    with progress("Scoring") as done:
        summary = score_fleet(
            models,
            folder,
            output,
            reports=reports,
            by=by,
            state=state,
            reading=reading.options,
            settings=settings,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=done,
        )
    _show_summary(summary, output)
    for each in filter(None, [*summary.outcomes, summary.common]):
        asked = fail_on_alarm, fail_on_event, fail_on_alert
        if any(compress((each.alarms, each.events, each.alerts), asked)):
            raise typer.Exit(ALARMS_FOUND)


def _show_summary(summary: Summary, output: Path) -> None:
    from ..fleet.outcomes import DOUBT, EVENTS, FAILED, NO_DATA, ONGOING

    terminal = Terminal()
    terminal.say(f"{summary.headline()}.")
    if watched := summary.watched():
        terminal.say(watched)
    if reused := sum(each.reused for each in summary.outcomes):
        terminal.say(f"Skipped {count(reused, 'asset')} that an earlier run had done.")
    for note in summary.notes:
        (terminal.say if note.code == "shared_tags" else warn)(note)
    if (common := summary.common) and common.status in (ONGOING, EVENTS):
        terminal.say(f"All assets at once: {common.finding}")
    flagged = _grouped(
        (each, _line(each)) for each in summary.having(ONGOING, EVENTS, NO_DATA, DOUBT)
    )
    for (said, watched), names in islice(flagged.items(), _MOST_SHOWN):
        terminal.say(f"{listing(names)}: {said}", indent=2)
        if watched:
            terminal.say(watched, indent=4)
    if more := sum(map(len, islice(flagged.values(), _MOST_SHOWN, None))):
        terminal.say(f"and {more:,} more.", indent=2)
    for code, heading in _NOTED.items():
        if noted := summary.noted(code):
            terminal.say(f"{heading}: {listing(dict.fromkeys(name for name, _ in noted))}.")
        for name, note in noted[:_MOST_SHOWN] * (code == "unlike_sisters"):
            terminal.say(f"{name}: {note}", indent=2)
    terminal.say(f"Wrote {output}. Open {output / 'summary.html'} in a browser.")
    failed = [each for each in (*summary.outcomes, common) if each and each.status == FAILED]
    for cause, names in _grouped((each, each.finding) for each in failed).items():
        fail(f"{listing(names)}: {cause}")
    if failed:
        raise typer.Exit(SOME_FAILED)


def _line(outcome: Outcome) -> tuple[str, str]:
    """Return an asset's finding, with the reason for a doubt; and what is not watched well."""
    from ..fleet.outcomes import DOUBT

    reasons = [note for note in outcome.notes if note.code not in _NO_REASONS]
    said = " ".join([outcome.finding, *reasons[:1] * (outcome.status == DOUBT)])
    if not outcome.not_watched_well:
        return said, ""
    others = listing(outcome.not_watched_well)
    return said, f"Watched well: {outcome.watched()}. Not watched well: {others}."


def _grouped(said: Iterable[tuple[Outcome, Said]]) -> dict[Said, list[str]]:
    """Return the assets of which each thing is said, so that one mistake is told once."""
    groups: dict[Said, list[str]] = {}
    for outcome, words in said:
        groups.setdefault(words, []).append(outcome.asset)
    return groups
