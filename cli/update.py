"""``plantwatch update``: teach a model a further period of normal operation."""

import hashlib
import warnings
from pathlib import Path
from typing import Annotated

import typer

from ..common.errors import PlantwatchWarning
from ..common.files import check_outputs
from ..modelfile import load, save
from ..tables.sources import expand_patterns
from . import options
from .reading import Reading, with_reading_options
from .summaries import show_reading, show_training
from .terminal import Terminal, progress


@with_reading_options
def update(
    model: options.Model,
    data: options.History,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="NEW", help="The new model file to write.")
    ],
    reading: Reading,
    exclude: options.Exclude = None,
    forget: Annotated[
        bool,
        typer.Option(
            "--forget", help="Only the new period is normal now. Keeps just the settings."
        ),
    ] = False,
    refuse_abnormal: Annotated[
        bool,
        typer.Option("--refuse-abnormal", help="Stop if the model finds the new data abnormal."),
    ] = False,
) -> None:
    """Teach a model further normal data, without its old history."""
    check_outputs([output], [model, *expand_patterns(data)])
    old = load(model)
    parent = f"{model.name} (sha256 {hashlib.sha256(model.read_bytes()).hexdigest()})"
    period = reading.read(data, remembered=old.training_.remembered, expect=old.tags_.names)
    with warnings.catch_warnings(), progress("Updating") as done:
        warnings.simplefilter("always", PlantwatchWarning)  # one must come before the learning
        new = old.update(
            period,
            exclude=exclude or (),
            forget=forget,
            refuse_abnormal=refuse_abnormal,
            parent=parent,
            progress=done,
        )
    save(new, output)
    terminal = Terminal(output)
    show_training(terminal, new)
    show_reading(terminal, period)
    terminal.say(f"Wrote {output}. {model} is as it was.")
