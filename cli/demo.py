"""``plantwatch demo``: the whole job, on a simulated plant."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ..common.errors import PlantwatchError
from ..common.files import Outputs, write_file
from ..common.wording import listing, moment, percent
from ..modelfile import model_bytes
from ..registry import DEFAULT, detector_class
from ..simulations.reactor import FAULTS, simulate
from ..tables.table import Table
from ..tables.write import table_writer
from .live_demo import live_demo
from .more_demos import batches_demo, soft_sensor_demo
from .reconcile import show_reconciled
from .serve import PORT, Port
from .summaries import show_diagnosis, show_training
from .terminal import Terminal

_MILL_FILES = ("mill.csv", "mill.toml", "reconciled.csv", "mill.html")
_REACTOR_FILES = ("history.csv", "batch.csv", "model.pw", "scores.csv", "events.csv", "report.html")


def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Where to leave the files.")
    ] = Path("plantwatch-demo"),
    seed: Annotated[int, typer.Option(min=0, help="Another number gives other data.")] = 0,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files that an earlier demo did not write.")
    ] = False,
    mill: Annotated[
        bool, typer.Option("--mill", help="Reconcile a paper mill's balances instead.")
    ] = False,
    tutorial: Annotated[
        bool, typer.Option("--tutorial", help="Only write the raw export that the tutorial uses.")
    ] = False,
    soft_sensor: Annotated[
        bool, typer.Option("--soft-sensor", help="Estimate a column's impurity instead.")
    ] = False,
    batches: Annotated[
        bool, typer.Option("--batches", help="Watch a fermenter's batches instead.")
    ] = False,
    live: Annotated[
        bool, typer.Option("--live", help="Run three reactors and the service, until Ctrl-C.")
    ] = False,
    port: Port = PORT,
) -> None:
    """Simulate a reactor, train on it, and find three faults."""
    kinds = {
        "--mill": mill,
        "--tutorial": tutorial,
        "--soft-sensor": soft_sensor,
        "--batches": batches,
        "--live": live,
    }
    if len(given := [flag for flag, is_given in kinds.items() if is_given]) > 1:
        raise PlantwatchError(f"{listing(given[:2])} are two demos. Give one at a time.")
    if live:
        return live_demo(folder, seed, force, port)
    if soft_sensor or batches:
        return (soft_sensor_demo if soft_sensor else batches_demo)(folder, seed, force)
    if tutorial:
        return _write_tutorial_export(folder / "export.csv", seed, force)
    if mill:
        return _run_mill_demo(folder, seed, force)
    paths = [folder / name for name in _REACTOR_FILES]
    history, batch = (
        replace(table, sources=(name,))
        for table, name in zip(simulate(seed), _REACTOR_FILES, strict=False)
    )
    if not force:
        _protect_user_files(paths, history)
    detector = detector_class(DEFAULT)().fit(history)
    diagnosis = detector.diagnose(batch)
    folder.mkdir(parents=True, exist_ok=True)
    writers = [
        table_writer(history, paths[0]),
        table_writer(batch, paths[1]),
        lambda file: file.write(model_bytes(detector)),
        table_writer(diagnosis.scores_table(), paths[3]),
        table_writer(diagnosis.events_table(), paths[4]),
        lambda file: file.write(diagnosis.html("Demo: cooled reactor").encode()),
    ]
    with Outputs() as outputs:
        for path, writer in zip(paths, writers, strict=True):
            outputs.write(path, writer)

    terminal = Terminal()
    terminal.say("Simulated a cooled reactor: two normal weeks, then three days in which")
    for rows, description in FAULTS:
        terminal.say(f"from {moment(batch.index[rows.start])}, {description}", indent=2)
    terminal.say()
    terminal.say("Training, as with: plantwatch train history.csv -o model.pw")
    show_training(terminal, detector)
    terminal.say()
    terminal.say(
        "Scoring, as with: plantwatch score model.pw batch.csv -o scores.csv "
        "--events events.csv --report report.html"
    )
    show_diagnosis(terminal, diagnosis)
    terminal.say()
    terminal.say(f"The files are in {folder}. Open {paths[-1]} in a browser.")


def _write_tutorial_export(path: Path, seed: int, force: bool) -> None:
    from ..simulations import campaign

    contents = campaign.export(campaign.simulate(seed))
    if not force and path.exists() and path.read_bytes() != contents:
        _refuse([path])
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, lambda file: file.write(contents))
    Terminal().say(f"Wrote five weeks of a simulated reactor to {path}. Run explore on it.")


def _run_mill_demo(folder: Path, seed: int, force: bool) -> None:
    from ..balances import Reconciler
    from ..simulations import mill

    data, plant, output, report = paths = [folder / name for name in _MILL_FILES]
    readings, text = mill.simulate(seed).readings, mill.PLANT.encode()
    if not force:
        _protect_user_files(paths, readings)
        if plant.exists() and plant.read_bytes() != text:
            _refuse([plant])
    folder.mkdir(parents=True, exist_ok=True)
    with Outputs() as outputs:
        outputs.write(data, table_writer(readings, data))
        outputs.write(plant, lambda file: file.write(text))
    terminal = Terminal()
    terminal.say(
        f"Simulated 18 hours of a stock preparation. After 6 hours {mill.BIASED} reads "
        f"{percent(mill.BIAS)} too high, and after 12 hours {mill.DEAD} dies."
    )
    terminal.say(
        "Reconciling, as with: plantwatch reconcile mill.toml mill.csv -o reconciled.csv "
        "--report mill.html"
    )
    show_reconciled(terminal, Reconciler(plant), readings, output, report)


def _protect_user_files(paths: list[Path], history: Table) -> None:
    """Refuse to replace a user's own files, which may well have the same names."""
    if not (taken := [path for path in paths if path.exists()]):
        return
    header = ",".join(["time", *history.tags]).encode()
    if paths[0].is_file():
        with paths[0].open("rb") as file:
            if file.readline(2 * len(header)).strip() == header:
                return
    _refuse(taken)


def _refuse(taken: list[Path]) -> None:
    raise PlantwatchError(
        f"The demo would replace {listing(taken)}. Name another folder, or give --force."
    )
