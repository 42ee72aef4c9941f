"""Writing files so that a failure leaves every existing one whole."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from .addresses import is_address
from .errors import PlantwatchError
from .sharing import claim, clear_abandoned, patiently

PathLike = str | os.PathLike[str]
Writer = Callable[[BinaryIO], object]
STANDARD_STREAM = "-"
_TEMPORARY_END = ".part"


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would destroy a file."""
    sources = [Path(source) for source in inputs if str(source) != STANDARD_STREAM]
    taken: list[Path] = []
    for path in (
        Path(output) for output in outputs if output is not None and not is_address(output)
    ):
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
        self._claims: dict[Path, BinaryIO] = {}
        self._spares: dict[Path, Path] = {}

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
        clear_abandoned(folder, _temporary_start(path), _TEMPORARY_END)
        staged = _temporary(folder, path)
        self._staged.append((staged, path))
        try:
            with staged.open("xb") as file:
                self._claims[staged] = staged.open("rb")
                with suppress(OSError):  # some network drives have no locks
                    claim(self._claims[staged])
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
            for file in self._claims.values():
                file.close()
            for leftover in (*(staged for staged, _ in self._staged), *self._spares.values()):
                with suppress(OSError):
                    leftover.unlink()

    def _commit(self) -> None:
        # The steps that are likeliest to fail come first: a file may be held open by a spreadsheet,
        # or a device be full. Only then is any file replaced.
        streams = [(staged, path) for staged, path in self._staged if _is_stream(path)]
        files = [each for each in self._staged if each not in streams]
        _for_each(files, _check_replaceable)
        _for_each(files[:-1], self._keep_spare)
        _for_each(streams, _copy_to_stream)
        try:
            _for_each(files, self._replace)
        except BaseException:
            if files[-1][0].exists():
                _for_each([each for each in files if not each[0].exists()], self._put_back)
            raise

    def _keep_spare(self, staged: Path, path: Path) -> None:
        """Keep the old file under a second name, in case a later output cannot be replaced."""
        if path.exists():
            spare = self._spares[path] = _temporary(staged.parent, path)
            try:
                spare.hardlink_to(path.resolve())
            except OSError:
                shutil.copy2(path, spare)

    def _replace(self, staged: Path, path: Path) -> None:
        self._claims[staged].close()
        patiently(lambda: staged.replace(path.resolve()))

    def _put_back(self, staged: Path, path: Path) -> None:
        if spare := self._spares.get(path):
            patiently(lambda: spare.replace(path.resolve()))
        else:
            patiently(path.unlink)


def write_file(target: PathLike, writer: Writer) -> None:
    """Write one file atomically."""
    with Outputs() as outputs:
        outputs.write(target, writer)


def open_to_add(path: Path) -> BinaryIO:
    """Open a file to add to its end, as soon as no other program is in the way."""
    try:
        return patiently(lambda: path.open("ab"))
    except OSError as error:
        raise _unwritable(path, error) from error


def _temporary_start(path: Path) -> str:
    return f".{path.name[:40]}."


def _temporary(folder: Path, path: Path) -> Path:
    return folder / f"{_temporary_start(path)}{secrets.token_hex(4)}{_TEMPORARY_END}"


def _for_each(files: list[tuple[Path, Path]], step: Callable[[Path, Path], None]) -> None:
    for staged, path in files:
        try:
            step(staged, path)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise _unwritable(path, error) from error


def _check_replaceable(staged: Path, path: Path) -> None:
    if path.exists():
        attempt = partial(path.open, "r+b")
        (patiently(attempt) if os.access(path, os.W_OK) else attempt()).close()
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
