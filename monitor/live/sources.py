"""Where live lines come from: standard input, and a file that grows and is rotated."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from ..common.errors import PlantwatchError
from ..tables.context import quoted
from ..tables.size_limits import LONGEST_LINE

Report = Callable[[str], None]

# Seconds between looks at a silent source. It is the most that a row waits, and costs next to no
# processor time.
POLL = 0.1
# Bytes read at a time: some hundreds of rows, which score far faster together than singly.
_READ_BYTES = 1 << 18
# Bytes before the offset by which a file is known to be the same. They reach into the last row or
# rows, which another file is unlikely to share.
_MARK_BYTES = 256


class Source(Protocol):
    """Gives whole lines. Its `position` goes into the state file, and comes back by `resume`."""

    position: Any

    def resume(self, position: Any) -> None: ...

    def read(self) -> list[bytes] | None:
        """Return the lines that have come, or none after a short wait; None at the end."""

    def done(self) -> None:
        """Take note that those lines have been dealt with."""

    def close(self) -> None: ...


class StandardInput:
    position = None

    def __init__(self, report: Report) -> None:
        self._rest, self._report = b"", report

    def resume(self, position: Any) -> None:
        """What was read before is gone, or comes again and is known by its times."""

    def read(self) -> list[bytes] | None:
        if not (data := sys.stdin.buffer.read1(_READ_BYTES)):  # type: ignore[union-attr]
            last, self._rest = self._rest, b""
            return [last] if last else None
        *lines, self._rest = (self._rest + data).split(b"\n")
        if len(self._rest) > LONGEST_LINE:
            self._report("Skipped a malformed row: a line that does not end.")
            self._rest = b""
        return lines

    def done(self) -> None:
        """Nobody waits to hear of it."""

    def close(self) -> None:
        """The process owns it."""


class GrowingFile:
    """Follows a file by its name. A line counts once it has ended.

    Attributes:
        position: the offset after the last whole line, the bytes before it, and the file's inode.
    """

    def __init__(self, path: Path, report: Report) -> None:
        self._path, self._report = path, report
        self._file: BinaryIO | None = None
        self._unended = b""
        self.position: list[Any] = [0, "", 0]

    def resume(self, position: Any) -> None:
        """If the file was rotated meanwhile, the rest of the old one is read first."""
        if not position:
            return
        self.position = position
        for path in (self._path, *self._path.parent.iterdir()):
            if path.is_file() and (path == self._path or path.stat().st_ino == position[2]):
                self._file = path.open("rb", buffering=0)
                if self._is_same():
                    return
                self._let_go()

    def read(self) -> list[bytes]:
        if self._file is None and not self._open():
            time.sleep(POLL)
            return []
        assert self._file is not None
        if not self._is_same():
            self._report(f"{self._path} was cut or replaced, and is read from its start.")
            self.position = [0, "", 0]
        rotated = self._is_rotated()  # before the read, or a last line could slip between them
        offset, mark, _ = self.position
        self._file.seek(offset)
        data = self._file.read(_READ_BYTES)
        if len(data) == _READ_BYTES and b"\n" not in data:
            data += self._file.read(LONGEST_LINE)
        whole = data[: data.rfind(b"\n") + 1]
        if not whole and len(data) > LONGEST_LINE:
            whole = data  # a line that does not end is passed over
        mark = (bytes.fromhex(mark) + whole)[-_MARK_BYTES:].hex()
        self.position = [offset + len(whole), mark, os.fstat(self._file.fileno()).st_ino]
        if rotated and not whole:
            if data.strip():
                self._report(
                    f"Skipped a half-written row, {quoted(data.decode(errors='replace'))}."
                )
            self._report(f"{self._path} was rotated, and the new file is read from its start.")
            self.position, self._unended = [0, "", 0], b""
            self._let_go()
            return self.read()
        if os.name == "nt":  # Windows cannot rename an open file
            self._let_go()
        self._unended = b"" if rotated else data[len(whole) :]
        if not whole:
            time.sleep(POLL)
        return whole.split(b"\n")[:-1]

    def done(self) -> None:
        """The position is all there is to keep."""

    def close(self) -> None:
        if self._unended.strip():
            self._report(f"The last line of {self._path} has not ended, and was not scored.")
        self._let_go()

    def _let_go(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _open(self) -> bool:
        try:
            self._file = self._path.open("rb", buffering=0)
        except (FileNotFoundError, PermissionError):  # for the moment of a rotation
            return False
        return True

    def _is_same(self) -> bool:
        assert self._file is not None
        mark = bytes.fromhex(self.position[1])
        self._file.seek(self.position[0] - len(mark))
        return self._file.read(len(mark)) == mark

    def _is_rotated(self) -> bool:
        assert self._file is not None
        try:
            named = self._path.stat()
        except OSError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(self._file.fileno()))


def growing_file(name: str, resuming: bool, report: Report) -> GrowingFile:
    path = Path(name)
    if path.exists() and not path.is_file():
        raise PlantwatchError(
            f"{name} is not a plain file. Name one, or pipe it to standard input."
        )
    if not path.exists() and not (resuming and path.parent.is_dir()):
        raise PlantwatchError(
            f"There is no file {name}. Check the name, or start its logger first."
        )
    if path.exists():
        with path.open("rb") as file:
            if b"\0" in file.read(4096):
                raise PlantwatchError(
                    f"{name} is not text in UTF-8 or a code page, so it cannot be followed. Have "
                    "it logged as such, or use plantwatch score."
                )
    return GrowingFile(path, report)
