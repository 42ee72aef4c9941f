"""A file's bytes in portions that can each be read as a table."""

from __future__ import annotations

import gzip
import io
import shutil
import sys
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..common.files import STANDARD_STREAM, PathLike
from .formats.archive import DAMAGE
from .sources import expand_patterns

SIZE = 12 << 20  # bytes
_PARQUET_CELLS = 1_500_000
_PACKING = 4  # about how much longer a packed file is, once it is unpacked
_GZIP, _PARQUET = b"\x1f\x8b", b"PAR1"
_END = 1 << 16  # bytes


class Unsuited(Exception):
    """The files cannot be read in chunks. The text says why."""


class _Named(io.BytesIO):
    name = ""


class Source(NamedTuple):
    """A file called `name`, which is at `path`; or, with no `size`, whatever else was named."""

    name: str
    path: Path
    size: int = 0
    start: bytes = b""

    def whole(self) -> Any:
        """Return what `read_table` takes."""
        if self.name == str(self.path):
            return self.path
        copy = _Named(self.path.read_bytes())
        copy.name = self.name
        return copy

    def portions(self) -> Iterator[tuple[bytes, int]]:
        """Yield whole lines, or a Parquet file of some rows, with the number of those before."""
        if not self.size:
            raise Unsuited(f"{self.name} is not a plain file")
        if self.start == _PARQUET:
            yield from self._row_groups()
            return
        lines = 0
        try:
            with self._open() as file:
                data = _lines(file)
                if b"\0" in data[:_END] or (not data.endswith(b"\n") and len(data) > SIZE):
                    raise Unsuited("it is not text in lines, nor Parquet")
                while data:
                    later = _lines(file)
                    if len(later) < SIZE // 8:  # such as a footer alone
                        data, later = data + later, b""
                    yield data, lines
                    lines += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
                    data = later
        except DAMAGE:
            raise Unsuited("it could not be read to its end") from None

    def ends(self) -> bytes:
        """Return the first lines of a text, some from each portion, and the last."""
        parts = deque[bytes]()
        for data, lines in self.portions():
            start = data.find(b"\n", len(data) - _END // 16) + 1
            parts += [data[: data.find(b"\n", _END) + 1]] * (not lines) + [data[start:]]
        return b"".join(parts)

    def _open(self) -> IO[bytes] | gzip.GzipFile:
        return gzip.open(self.path) if self.start.startswith(_GZIP) else self.path.open("rb")

    def _row_groups(self) -> Iterator[tuple[bytes, int]]:
        import polars as pl

        try:
            scan, labels = (
                pl.scan_parquet(self.path, glob=False),
                pl.read_parquet_metadata(self.path),
            )
            labels.pop("ARROW:schema", None)
            rows, width = scan.select(pl.len()).collect().item(), len(scan.collect_schema())
            for first in range(0, max(1, rows), step := max(1000, _PARQUET_CELLS // max(1, width))):
                part = io.BytesIO()
                frame = scan.slice(first, step).collect()
                frame.write_parquet(
                    part, compression="uncompressed", statistics=False, metadata=labels
                )
                yield part.getvalue(), first
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            raise Unsuited("it could not be read to its end") from None


def open_sources(paths: Sequence[PathLike], stack: ExitStack) -> list[Source]:
    """Standard input cannot be read twice, so it is copied to a file that lasts as the `stack`."""
    sources = []
    for path in expand_patterns(paths):
        name = str(path)
        if name == STANDARD_STREAM and hasattr(sys.stdin, "buffer"):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="plantwatch-"))
            name, path = "standard input", Path(folder, "input")
            with path.open("wb") as copy:
                shutil.copyfileobj(sys.stdin.buffer, copy)
        try:
            if not path.is_file():
                raise FileNotFoundError
            with path.open("rb") as file:
                start = file.read(4)
            packed = start.startswith((_GZIP, _PARQUET))
            sources.append(Source(name, path, path.stat().st_size * _PACKING**packed, start))
        except (OSError, ValueError):  # the reader of whole files says what is wrong
            sources.append(Source(name, path))
    return sources


def _lines(file: IO[bytes] | gzip.GzipFile) -> bytes:
    """Read about `SIZE` bytes, up to the end of a line that is outside any quotes."""
    data = file.read(SIZE) + file.readline(SIZE)
    if b'"' in data and data.count(b'"') % 2:
        for _ in range(100):
            data += (line := file.readline(SIZE))
            if line.count(b'"') % 2 or not line:
                break
    return data
