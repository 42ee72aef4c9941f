"""Writing files so that a failure leaves every existing one whole."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from .errors import PlantwatchError

PathLike = str | os.PathLike[str]
Writer = Callable[[BinaryIO], object]
STANDARD_STREAM = "-"


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would destroy a file."""
    sources = [Path(source) for source in inputs if str(source) != STANDARD_STREAM]
    taken: list[Path] = []
    for path in (Path(output) for output in outputs if output is not None):
        if any(_same_file(path, other) for other in taken):
            raise PlantwatchError(f"Two outputs are both named {path}. Give each its own name.")
        taken.append(path)
        if _is_stream(path):
            continue
        if any(_same_file(path, source) for source in sources):
            raise PlantwatchError(
                f"The output {path} would overwrite an input. Choose another name for it."
            )
        if path.is_dir():
            raise PlantwatchError(f"The output {path} is a folder. Name a file in it.")
        if not path.parent.is_dir():
            raise PlantwatchError(
                f"Cannot write {path}: the folder {path.parent} does not exist. Create it first."
            )


class Outputs:
    """Files that replace their targets together, and only once all of them are written.

    ``-`` stands for standard output. It and devices cannot be replaced, so they are written to.
    """

    def __init__(self) -> None:
        self._staged: list[tuple[Path, Path]] = []

    def __enter__(self) -> Self:
        return self

    def write(self, target: PathLike, writer: Writer) -> None:
        """Call `writer` with an open temporary file that will become `target`."""
        with self.open(target) as file:
            writer(file)

    @contextmanager
    def open(self, target: PathLike) -> Iterator[BinaryIO]:
        """Yield a temporary file that will become `target`."""
        path = Path(target)
        check_outputs([path])
        folder = Path(tempfile.gettempdir()) if _is_stream(path) else path.resolve().parent
        staged = folder / f".{path.name[:40]}.{secrets.token_hex(4)}.part"
        self._staged.append((staged, path))
        try:
            with staged.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise _unwritable(path, error) from error

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if kind is None:
                self._commit()
        finally:
            for staged, _ in self._staged:
                with suppress(OSError):
                    staged.unlink()

    def _commit(self) -> None:
        # The steps that can still fail come first: a file may be held open by a spreadsheet, or a
        # device be full. Only then is any file replaced.
        for step in (_check_replaceable, _copy_to_stream, _replace):
            for_streams = step is _copy_to_stream
            for staged, path in self._staged:
                try:
                    if _is_stream(path) == for_streams:
                        step(staged, path)
                except BrokenPipeError:
                    raise
                except OSError as error:
                    raise _unwritable(path, error) from error


def write_file(target: PathLike, writer: Writer) -> None:
    """Write one file atomically."""
    with Outputs() as outputs:
        outputs.write(target, writer)


def _check_replaceable(staged: Path, path: Path) -> None:
    if path.exists():
        path.open("r+b").close()
        with suppress(OSError):  # some network drives have no permissions to copy
            shutil.copymode(path, staged)


def _copy_to_stream(staged: Path, path: Path) -> None:
    with staged.open("rb") as source:
        if str(path) == STANDARD_STREAM:
            shutil.copyfileobj(source, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with path.open("wb") as device:
                shutil.copyfileobj(source, device)


def _replace(staged: Path, path: Path) -> None:
    staged.replace(path.resolve())


def _is_stream(path: Path) -> bool:
    return str(path) == STANDARD_STREAM or path.is_char_device() or path.is_fifo()


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return first.resolve() == second.resolve()


def _unwritable(path: Path, error: OSError) -> PlantwatchError:
    remedy = (
        "Close it if another program has it open, or choose a place that you may write to."
        if isinstance(error, PermissionError)
        else "Free some space, or choose another place."
    )
    return PlantwatchError(f"Cannot write {path}: {error.strerror or error}. {remedy}")
