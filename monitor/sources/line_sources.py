"""Where live lines come from: standard input, and a file that grows and is rotated."""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..common.errors import PlantwatchError
from ..common.messages import Message
from ..common.sharing import patiently
from ..tables.context import quoted
from ..tables.size_limits import LONGEST_LINE
from .contract import Item, Skipped, Source, Task

# Bytes read at a time: some hundreds of rows, which score far faster together than singly.
_READ_BYTES = 1 << 18
# Bytes before the offset by which a file is known to be the same. They reach into the last row or
# rows, which another file is unlikely to share.
_MARK_BYTES = 256
# Seconds for which the file may be gone or locked before that is reported. A rotation is quicker.
_QUIET_SECONDS = 1.0
_KEEPS_OPEN = os.name != "nt"  # Windows cannot rename an open file


class StandardInput(Source):
    """It has no position. What comes again is known by its times."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._rest, self.position = b"", None
        # A thread that waits in the buffered reader would keep Python from ending in order.
        is_main = threading.current_thread() is threading.main_thread()
        self._read = sys.stdin.buffer.read1 if is_main else partial(os.read, 0)  # type: ignore[union-attr]

    def read(self) -> list[Item] | None:
        if not (data := self._read(_READ_BYTES)):
            last, self._rest = self._rest, b""
            return [last] if last else None
        *lines, self._rest = (self._rest + data).split(b"\n")
        # A sender that writes whole lines is cut off within one only if the pipe was full.
        self.behind = bool(self._rest)
        if len(self._rest) > LONGEST_LINE:
            self._rest = b""
            return [*lines, Skipped("malformed", "Skipped a line that does not end.")]
        return [*lines]


class _Status(NamedTuple):
    """Which `file` it is, by its device and its inode, how long it is, and when it was written."""

    file: tuple[int, int]
    size: int
    written: int

    @classmethod
    def of(cls, status: os.stat_result) -> _Status:
        return cls((status.st_dev, status.st_ino), status.st_size, status.st_mtime_ns)


def _status_of(path: Path) -> _Status | None:
    try:
        return _Status.of(path.stat())
    except OSError:
        return None


class GrowingFile(Source):
    """Follows a file by its name. A line counts once it has ended.

    Its position is the offset after the last whole line, the bytes before it, and the file's inode.
    If the file was rotated during a stop, the rest of the old one is read first.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._path, self._report = _checked(task.address, task.patient), task.report
        self._file: BinaryIO | None = None
        self._opened = 0, 0  # the device and the inode of that file
        self._read_to_end: _Status | None = None  # while it stays so, one look at it is enough
        self._unended, self._fault = b"", ""
        self._failing_since: float | None = None
        self.position = task.position if isinstance(task.position, list) else [0, "", 0]

    def read(self) -> list[Item]:
        try:
            lines = self._read()
        except (FileNotFoundError, PermissionError) as error:
            self._let_go()
            self._note_failure(error)
            lines = []
        else:
            if self._fault:
                self._report(Message("file_readable", f"{self._path} can be read again."))
            self._failing_since, self._fault = None, ""
        if not _KEEPS_OPEN:
            self._let_go()
        self.trouble = self._fault and f"{self._path} {self._fault}."
        return lines

    def close(self) -> None:
        if self._unended.strip():
            text = f"The last line of {self._path} has not ended, and was not scored."
            self._report(Message("unended_line", text))
        if self._failing_since is not None and not self._fault:
            text = f"{self._path} could not be read at the end, so rows may be left in it."
            self._report(Message("rows_left_unread", text))
        self._let_go()

    def _read(self) -> list[Item]:
        named = _status_of(self._path)  # before the read, or a last line could slip between them
        if self._file and named and named == self._read_to_end:
            return []
        file = self._file if self._file and self._is_same(self._file) else self._find()
        if not (named and named.file == self._opened):  # it may have been made since that look
            named = _status_of(self._path)
        rotated = bool(named and named.size and named.file != self._opened)
        offset, mark, _ = self.position
        file.seek(offset)
        data = file.read(_READ_BYTES)
        self.behind = len(data) == _READ_BYTES
        if len(data) == _READ_BYTES and b"\n" not in data:
            data += file.read(LONGEST_LINE)
        whole = data[: data.rfind(b"\n") + 1]
        if not whole and len(data) > LONGEST_LINE:
            whole = data  # a line that does not end is passed over
        mark = (bytes.fromhex(mark) + whole)[-_MARK_BYTES:].hex()
        self.position = [offset + len(whole), mark, self._opened[1]]
        is_all = named and (named.file, named.size) == (self._opened, offset + len(data))
        self._read_to_end = named if is_all and not self.behind else None
        self._unended = b"" if rotated else data[len(whole) :]
        if rotated and not whole:
            half = f"Skipped a half-written row, {quoted(data.decode(errors='replace'))}."
            text = f"{self._path} was rotated, and the new file is read from its start."
            self._report(Message("file_rotated", text))
            self.position = [0, "", 0]
            self._let_go()
            return [*[Skipped("malformed", half)] * bool(data.strip()), *self._read()]
        return [*whole.split(b"\n")[:-1]]

    def _find(self) -> BinaryIO:
        """Open the file that was being read: under its name, or where a rotation has put it."""
        self._let_go()
        is_new = not self.position[0]
        is_named = is_new or (self._path.exists() and self._path.stat().st_ino == self.position[2])
        if is_named and self._is_same(file := self._open(self._path)):
            return file
        for path in self._candidates():
            if self._is_same(file := self._open(path)):
                return file
        file = self._open(self._path)
        text = (
            f"{self._path} was cut or replaced, and is read from its start. Any rows that the old "
            "one had after those already read are lost."
        )
        self._report(Message("file_replaced", text))
        self.position = [0, "", 0]
        return file

    def _candidates(self) -> list[Path]:
        """Return the files that may hold what was read: itself, the renamed one, then copies."""
        renamed, copies = [], []
        for path in self._path.parent.iterdir():
            with suppress(OSError):
                status = path.stat()
                if path != self._path and path.is_file() and status.st_size >= self.position[0]:
                    if status.st_ino == self.position[2]:
                        renamed.append(path)
                    elif path.name.startswith(self._path.stem):
                        copies.append(path)
        return [*[self._path] * self._path.exists(), *renamed, *sorted(copies)]

    def _open(self, path: Path) -> BinaryIO:
        self._let_go()
        self._file = path.open("rb", buffering=0)
        self._opened, self._read_to_end = _Status.of(os.fstat(self._file.fileno())).file, None
        return self._file

    def _let_go(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _is_same(self, file: BinaryIO) -> bool:
        mark = bytes.fromhex(self.position[1])
        file.seek(self.position[0] - len(mark))
        return file.read(len(mark)) == mark

    def _note_failure(self, error: OSError) -> None:
        self._failing_since = self._failing_since or time.monotonic()
        fault = "is gone" if isinstance(error, FileNotFoundError) else "is locked or not permitted"
        if fault != self._fault and time.monotonic() - self._failing_since >= _QUIET_SECONDS:
            text = f"{self._path} {fault}, so no rows come. Trying again."
            self._report(Message("file_unreadable", text))
            self._fault = fault


def _checked(name: str, resuming: bool) -> Path:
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
        with patiently(lambda: path.open("rb")) as file:
            if b"\0" in file.read(4096):
                raise PlantwatchError(
                    f"{name} is not text in UTF-8 or a code page, so it cannot be followed. Have "
                    "it logged as such, or use plantwatch score."
                )
    return path
