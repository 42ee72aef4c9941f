"""``plantwatch reconcile``: close a plant's balances, and find the meters at fault."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.errors import PlantwatchError
from ..common.files import Outputs, check_outputs
from ..common.wording import count
from ..tables.sources import expand_patterns
from ..tables.write import check_table_path, table_writer
from . import plant_options, signals
from .reading import Reading, with_reading_options
from .summaries import show_reading, show_written
from .terminal import Terminal, progress, warn

if TYPE_CHECKING:
    from ..balances import Plant, Reconciler
    from ..tables.table import Table

_MOST_SUSPECTS = 15  # printed, so that the summary fits on a screen; the report lists them all


@with_reading_options
def reconcile(
    plant_file: Annotated[
        Path, typer.Argument(metavar="PLANT", help="The balances and meters, as a TOML file.")
    ],
    reading: Reading,
    data: Annotated[
        list[str] | None,
        typer.Argument(metavar="[DATA]...", help="Exports. Without, say what the meters can tell."),
    ] = None,
    output: signals.Output = None,
    report: Annotated[
        Path | None,
        typer.Option("--report", metavar="FILE", help="Write a page on imbalances and suspects."),
    ] = None,
    each_row: plant_options.EachRow = False,
    alpha: plant_options.Alpha = plant_options.ALPHA,
    gross_errors: plant_options.GrossErrors = plant_options.GROSS_ERRORS,
    steps: plant_options.Steps = None,
    least: plant_options.Least = None,
    window: plant_options.Window = None,
    longest: plant_options.Longest = None,
    spikes: plant_options.Spikes = None,
    method: plant_options.Method = None,
    tune_on: signals.TuneOn = None,
) -> None:
    """Close the balances, and name the meters at fault."""
    from ..balances import Reconciler, read_plant

    outputs = output, report
    check_outputs(outputs, [plant_file, *expand_patterns(data or [])])
    if output:
        check_table_path(output)
    plant, terminal = read_plant(plant_file), Terminal(*outputs)
    reconciler = Reconciler(
        plant,
        each_row=each_row,
        alpha=alpha,
        gross_errors=gross_errors,
        steps=steps,
        least=least,
        window=window,
        longest=longest,
        spikes=spikes,
        method=method,
        tune_on=signals.steady_stretch(tune_on, reading, outputs),
    )
    for caution in plant.cautions:
        warn(caution)
    if not data:
        if output or report:
            raise PlantwatchError("There is no data to reconcile. Name it after the plant file.")
        return _show_plant(terminal, plant)
    table = reading.read(data, expect=plant.numeric_columns)
    show_reading(terminal, table)
    show_reconciled(terminal, reconciler, table, output, report)


def show_reconciled(
    terminal: Terminal,
    reconciler: Reconciler,
    table: Table,
    output: Path | None,
    report: Path | None,
) -> None:
    """Reconcile a table, write the files, and say what was found."""
    from ..balances import findings
    from ..balances.suspects import find_suspects, sentences

    with progress("Reconciling"):
        result = reconciler.run(table)
    with Outputs() as files:
        if report:
            page = result.html()
            files.write(report, lambda file: file.write(page.encode("utf-8", "replace")))
        if output:
            files.write(output, table_writer(result.to_polars(), output))
    _show_plant(terminal, reconciler.plant)
    for line in findings.summary(result):
        terminal.say(line)
    suspects = sentences(result, find_suspects(result))
    tested = (result.redundancy > 0) & result.converged
    if suspects or (reconciler.gross_errors != "none" and tested.any()):
        terminal.say("Suspects:" if suspects else "No meter is suspect.")
    for suspect in suspects[:_MOST_SUSPECTS]:
        terminal.say(suspect, indent=2)
    if len(suspects) > _MOST_SUSPECTS:
        terminal.say(f"and {count(len(suspects) - _MOST_SUSPECTS, 'lesser one')}.", indent=2)
    for caution in findings.cautions(result):
        warn(caution)
    show_written(terminal, (output, report))


def _show_plant(terminal: Terminal, plant: Plant) -> None:
    from ..balances.findings import classification_lines

    for regime in sorted(plant.regimes, key=lambda regime: bool(regime.when)):
        if regime.skip:
            continue
        network = regime.network
        sizes = count(len(network.balances), "balance"), count(len(network.variables), "variable")
        name = f"Regime {regime.name}" if plant.has_regimes else "Plant"
        terminal.say(f"{name}: {sizes[0]} on {sizes[1]}.")
        for line in classification_lines(plant.classify(regime.name)):
            terminal.say(line, indent=2)
    for note in plant.notes:
        terminal.say(note)
