"""Everything that the commands print. Users' text is shown as text, never as markup."""

import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from ..common.addresses import without_secrets
from ..common.files import STANDARD_STREAM
from ..common.wording import printable

# Characters at which text wraps even on a wider terminal, since longer lines are hard to read.
_WIDEST_LINE = 110


class Terminal:
    """Prints a command's summary. If one of the `outputs` is standard output, it uses stderr."""

    def __init__(self, *outputs: object) -> None:
        piped = any(str(output) in (STANDARD_STREAM, "/dev/stdout") for output in outputs)
        self._stream = sys.stderr if piped else sys.stdout

    def say(self, text: str = "", indent: int = 0) -> None:
        """Print a paragraph, wrapped if it goes to a terminal."""
        _write(self._stream, text, indent)

    def verbatim(self, text: str) -> None:
        """Print a line to be copied, which therefore is not wrapped."""
        print(printable(text), file=self._stream, flush=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]], indent: int = 2) -> None:
        """Print aligned columns."""
        lines = [[printable(cell) for cell in row] for row in (header, *rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for line in lines:
            cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
            print(" " * indent + "   ".join(cells).rstrip(), file=self._stream)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work done, and shows it on a terminal."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)


def warn(text: str) -> None:
    """Print a warning on standard error."""
    _write(sys.stderr, f"Warning: {text}")


def fail(text: str) -> None:
    """Print an error on standard error. The caller sets the exit status."""
    _write(sys.stderr, f"Error: {text}")


def _write(stream: TextIO, text: str, indent: int = 0) -> None:
    text = " " * indent + printable(without_secrets(text))
    if stream.isatty():
        text = textwrap.fill(
            text,
            width=min(shutil.get_terminal_size().columns, _WIDEST_LINE),
            subsequent_indent=" " * (indent + 2),
            break_long_words=False,
            break_on_hyphens=False,
        )
    print(text, file=stream, flush=True)
