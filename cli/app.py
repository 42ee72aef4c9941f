"""The ``plantwatch`` command: its sub-commands, and the exit status of each way to fail."""

import functools
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from ..common.errors import PlantwatchError, PlantwatchWarning
from ..common.messages import respelled
from ..common.version import VERSION
from .help import SectionedCommand, SectionedGroup
from .terminal import fail, warn

BAD_INPUT = 2  # the exit status, which is also Typer's for wrong usage

_RUNNING = "Watch a running plant"
# Each command is the function of its name in the module of its name.
_SECTIONS = {
    "Everyday commands": ["demo", "explore", "train", "backtest", "score", "update", "info"],
    _RUNNING: ["serve", "watch", "browse"],
    "Study data and models": ["convert", "compare", "drivers", "teach"],
    "Signals and balances": ["filter", "steady", "changes", "reconcile", "verify"],
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"plantwatch {VERSION}")
        raise typer.Exit


def _plantwatch(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Learn a plant's normal operation, then find what is wrong in new data.

    New here? Run: plantwatch demo
    """


class _Command(SectionedCommand):
    """A command in which the library's messages name its flags."""

    def invoke(self, ctx: Any) -> Any:
        flags = {each.name: each.opts[0] for each in self.params if each.opts[0].startswith("--")}
        before = "" if self.name == "compare" else "--set "  # it takes -d "pca lags=2"
        with respelled(flags=True, offered=flags, before_setting=before):
            return super().invoke(ctx)


def _with_error_messages(command: Callable[..., None]) -> Callable[..., None]:
    """Turn what a user can cause into a message and exit status 2."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            with warnings.catch_warnings():
                # The commands print these themselves, in their place in the summary.
                warnings.simplefilter("ignore", PlantwatchWarning)
                warnings.showwarning = lambda message, *_, **__: warn(str(message))
                return command(**options)
        except PlantwatchError as error:
            fail(str(error))
        except KeyboardInterrupt:
            fail("Interrupted. No file was left half written.")
        except MemoryError:
            fail("Out of memory. Use a shorter period (--from, --to) or fewer tags.")
        except BrokenPipeError:  # whoever read the output has all that they wanted
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return None
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            fail(f"{place}{error.strerror or error}. Check the path, its permissions and the disk.")
        raise typer.Exit(BAD_INPUT)

    return run


def _application(asked: str = "") -> typer.Typer:
    """Return the command line. If a command is `asked` for, no other is loaded, to start sooner."""
    app = typer.Typer(
        cls=SectionedGroup,
        callback=_plantwatch,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    titles = {name: title for title, names in _SECTIONS.items() for name in names}
    for name in [asked] if asked in titles else titles:
        command = getattr(import_module(f".{name}", __package__), name)
        app.command(cls=_Command, rich_help_panel=titles[name])(_with_error_messages(command))
    if asked not in titles:
        from . import fleet

        group = typer.Typer(
            no_args_is_help=True, rich_markup_mode=None, help="Train and score many assets."
        )
        for command in (fleet.train, fleet.score):
            group.command(cls=_Command)(_with_error_messages(command))
        app.add_typer(group, name="fleet", rich_help_panel=_RUNNING)
    return app


def __getattr__(name: str) -> typer.Typer:
    """``app`` is the whole command line. It is made when it is first used."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    app = globals()[name] = _application()
    return app


def main() -> None:
    """Run the command line. A request to terminate is handled like Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # On Windows, Typer would expand TI-* against the names of files. The reader expands patterns.
    _application("".join(sys.argv[1:2]))(prog_name="plantwatch", windows_expand_args=False)
