"""The state file, from which a watch that was killed goes on as if it had not been.

Each line of the file is a state, as JSON, and the last one counts. The rows that are kept for
diagnosis are many, so only the first line has them all, and each later line has the new ones.
Likewise, an array that has not changed is just its number in the line before. When the file has
grown too long, it is replaced by a single line.

A state is written before the results that it covers are put out, and holds them. Its line is ended
once they are out. So a kill at any moment loses no result, and at worst repeats the latest.

``score --state`` uses the same file, with one line that is replaced along with the run's outputs.
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import PlantwatchError
from ..common.files import Outputs, PathLike, check_outputs, open_to_add, write_file
from ..common.sharing import patiently
from ..contract.blocks import Memory
from ..events.kept_rows import SavedRows, joined_rows
from ..modelfile.codec import ARRAY_KINDS, decode, encode
from .migration import EARLIER_RECORDS, upgraded
from .silences import Silences

_FORMAT = 3
_RECORDS: dict[str, type] = {"memory": Memory, "rows": SavedRows, "silences": Silences}
_Contents = tuple[str, tuple[int, ...], bytes]  # an array's type, shape and data
_DELIVERED = b"\n"
# Bytes that may be added before the file is replaced, or as many as its first line has if that is
# more. Writing all rows anew then costs at most as much as the added lines did.
_MOST_ADDED_BYTES = 1_000_000
# Seconds for which a run waits for another that has the state. A scheduled run takes a few. One
# that takes far longer may hang, and runs must not pile up behind it unseen.
_LOCK_WAIT_SECONDS = 30


class StateFile:
    """The state that a `command` keeps for one model, which these `contents` tell from others.

    A state is a dict of what a model file can hold, and of the records above. At most one of its
    values, or of those of the dicts in it, is a `SavedRows`.
    """

    def __init__(self, path: PathLike, contents: bytes, command: str = "watch") -> None:
        self.path, self._model = Path(path), hashlib.sha256(contents).hexdigest()
        self._command = command
        self._saved_rows = 0  # the file holds the rows before this one
        self._arrays: dict[_Contents, int] = {}  # those of its last line, each with its number
        self._size = self._most_size = 0  # in bytes, as this object left it

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs from the state. The system frees the lock if this one is killed."""
        from filelock import FileLock, Timeout

        check_outputs([self.path])
        lock = FileLock(f"{self.path.resolve()}.lock")
        try:
            lock.acquire(timeout=_LOCK_WAIT_SECONDS)
        except Timeout:
            raise PlantwatchError(
                f"Another run is using the state file {self.path}, and has not ended within "
                f"{_LOCK_WAIT_SECONDS:g} s. Wait for it, or give each job a state file of its own."
            ) from None
        try:
            yield
        finally:
            lock.release()

    def load(self) -> tuple[dict[str, Any], bool] | None:
        """Return the state, and whether its results were put out; None if there is none yet."""
        if not self.path.exists() or not (text := patiently(self.path.read_bytes)):
            return None
        lines, delivered = text.splitlines(), text.endswith(_DELIVERED)
        if len(lines) > 1 and not delivered and not _is_whole(lines[-1]):
            lines, delivered = lines[:-1], True  # a kill cut the last state short
        try:
            arrays: list[np.ndarray] = []
            return _joined([self.decoded(line, arrays) for line in lines]), delivered
        except PlantwatchError:
            raise
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
            raise self.refusal("is damaged, or is no state file") from None

    @contextmanager
    def saved(self, state: dict[str, Any]) -> Iterator[None]:
        """Save the state. Its results count as put out if the block then succeeds."""
        may_add = 0 < self._size == self._size_on_disk()
        adding, since, self._size = may_add and self._size < self._most_size, self._saved_rows, 0

        before = self._arrays

        def line_from(first: int, known: dict[_Contents, int]) -> bytes:
            def unsaved(rows: SavedRows) -> SavedRows:
                self._saved_rows = rows.stop
                return rows.without_rows_before(first)

            self._arrays = dict(known)
            return self.encoded(_with_rows(state, unsaved), self._arrays)

        line = line_from(since, before) if adding else line_from(0, {})
        if not adding:
            try:
                write_file(self.path, lambda target: target.write(line))
                self._most_size = len(line) + max(len(line), _MOST_ADDED_BYTES)
            except PlantwatchError as error:
                # On Windows, a file that is being read cannot be replaced, but can be added to.
                if not (may_add and isinstance(error.__cause__, PermissionError)):
                    raise
                adding, line, self._most_size = True, line_from(since, before), 2 * self._most_size
        with open_to_add(self.path) as file:
            if adding:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
            yield
            file.write(_DELIVERED)
            size = file.tell()
        self._size = size

    def stage(self, outputs: Outputs, state: dict[str, Any]) -> None:
        """Make the state one of the `outputs`, so that it is saved only if they are written."""
        outputs.write(self.path, lambda file: file.write(self.encoded(state) + _DELIVERED))

    def refusal(self, fault: str) -> PlantwatchError:
        return PlantwatchError(
            f"The state file {self.path} {fault}. Name another, or delete it to start afresh."
        )

    def _size_on_disk(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def encoded(self, state: dict[str, Any], known: dict[_Contents, int] | None = None) -> bytes:
        """Return a state as a line. `known` has the arrays of the line before, and gets these."""
        arrays: list[np.ndarray] = []
        line = {"plantwatch_state": _FORMAT, "command": self._command, "model": self._model}
        line["state"] = encode(state, arrays, "the state", _RECORDS)
        contents = [(each.dtype.str, each.shape, each.tobytes()) for each in arrays]
        known = {} if known is None else known
        line["arrays"] = [
            known[each] if each in known else [*each[:2], base64.b64encode(each[2]).decode()]
            for each in contents
        ]
        known.clear()
        known |= {each: number for number, each in enumerate(contents)}
        return _with_checksum(line)

    def decoded(self, text: bytes, before: list[np.ndarray] | None = None) -> Any:
        """Undo `encoded`. `before` has the arrays of the line before, and gets this one's."""
        line = json.loads(text)
        version, command = line["plantwatch_state"], line.get("command", "watch")
        if command != self._command:
            raise self.refusal(f"belongs to plantwatch {command}")
        if version not in (1, 2, _FORMAT) or line["model"] != self._model:
            raise self.refusal(
                "belongs to another model or plant file, other options, or another release"
            )
        if "checksum" in line and line["checksum"] != _checksum(line):
            raise ValueError("the checksum does not match")
        arrays = [] if before is None else before
        arrays[:] = [arrays[a].copy() if isinstance(a, int) else _array(a) for a in line["arrays"]]
        if version < _FORMAT:
            return upgraded(decode(line["state"], arrays, _RECORDS | EARLIER_RECORDS), version)
        return decode(line["state"], arrays, _RECORDS)


def _joined(states: list[dict[str, Any]]) -> Any:
    """Return the last state, with the rows that the earlier lines hold for it."""
    parts: list[SavedRows] = []

    def collect(rows: SavedRows) -> SavedRows:
        parts.append(rows)
        return rows

    for state in states:
        _with_rows(state, collect)
    return _with_rows(states[-1], lambda last: joined_rows(parts))


def _with_rows(state: Any, change: Callable[[SavedRows], SavedRows]) -> Any:
    """Return a copy of the state in which the saved rows are changed."""
    if isinstance(state, dict):
        return {key: _with_rows(value, change) for key, value in state.items()}
    return change(state) if isinstance(state, SavedRows) else state


def _checksum(line: dict[str, Any]) -> int:
    """Return what shows damage that leaves valid JSON, such as a changed digit."""
    return zlib.crc32(json.dumps([line["state"], line["arrays"]]).encode())


def _with_checksum(line: dict[str, Any]) -> bytes:
    """Return the line as JSON with its `_checksum`. Its long parts are put into text only once."""
    state, arrays = (json.dumps(line.pop(key)).encode() for key in ("state", "arrays"))
    checksum = zlib.crc32(b"[%s, %s]" % (state, arrays))
    opening = json.dumps(line).encode().removesuffix(b"}")
    return b'%s, "state": %s, "arrays": %s, "checksum": %d}' % (opening, state, arrays, checksum)


def _is_whole(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _array(entry: list[Any]) -> np.ndarray:
    kind, shape, data = entry
    if np.dtype(kind).kind not in ARRAY_KINDS:
        raise ValueError(kind)
    return np.frombuffer(base64.b64decode(data), kind).reshape(shape).copy()
