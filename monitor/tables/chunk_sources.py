"""Cutting a file into chunks of bytes that can each be read as a table."""

from __future__ import annotations

import gzip
import io
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..common.addresses import is_address, shown
from ..common.files import STANDARD_STREAM, PathLike
from .formats.archive import DAMAGE
from .formats.delimited import count_byte
from .sources import expand_patterns

# Bytes of text in a chunk. Smaller chunks repeat the work of setting up more often, and larger ones
# need more memory.
SIZE = 12 << 20
# Cells in a chunk of a Parquet file. At 8 bytes each, they take about as much as a chunk of text.
_PARQUET_CELLS = 1_500_000
# A rough factor by which gzip and Parquet grow when unpacked. It only decides if a file is long.
_UNPACKED_FACTOR = 4
_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1"
# Bytes at the start of a file that stand for it: enough for the header and some readings.
_HEAD_BYTES = 1 << 16
# Bytes sampled from the end of each chunk. A few lines are enough to show its dates.
_TAIL_BYTES = _HEAD_BYTES // 16
# Rows in a chunk however wide the file is, so that each column has enough cells to be judged.
_LEAST_PARQUET_ROWS = 1000
# Lines searched for a closing quote. A quote that stays open for longer is taken for a mistake.
_MOST_QUOTED_LINES = 100


class CannotChunk(Exception):
    """The files cannot be read in chunks. The text says why."""


class _NamedBytes(io.BytesIO):
    name = ""


class Source(NamedTuple):
    """A file to read.

    `name` is for messages, `size` is its estimated length once unpacked, and `start` holds its
    first bytes. The size is 0 for what is no plain file, such as a pipe, a wrong path or the
    `address` of a server.
    """

    name: str
    path: Path
    size: int = 0
    start: bytes = b""
    address: str = ""

    def whole(self) -> Any:
        """Return what `read_table` takes."""
        if self.address or self.name == str(self.path):
            return self.address or self.path
        copy = _NamedBytes(self.path.read_bytes())
        copy.name = self.name
        return copy

    def chunks(self) -> Iterator[tuple[bytes, int]]:
        """Yield each chunk's bytes, and the number of lines or rows that come before it.

        A chunk is whole lines of text, or a small Parquet file.
        """
        if not self.size:
            raise CannotChunk(f"{self.name} is not a plain file")
        if self.start == _PARQUET:
            yield from self._parquet_chunks()
            return
        lines = 0
        try:
            with self._open() as file:
                data = _read_chunk(file)
                if b"\0" in data[:_HEAD_BYTES] or (not data.endswith(b"\n") and len(data) > SIZE):
                    raise CannotChunk("it is not text in lines, nor Parquet")
                while data:
                    later = _read_chunk(file)
                    if len(later) < SIZE // 8:  # too little to read by itself, such as a footer
                        data, later = data + later, b""
                    yield data, lines
                    lines += count_byte(data, "\n")
                    data = later
        except DAMAGE:
            raise CannotChunk("it could not be read to its end") from None

    def sample(self) -> bytes:
        """Return a sample of the whole text: its first lines, and the last lines of each chunk."""
        parts: list[bytes] = []
        for data, lines in self.chunks():
            start = data.find(b"\n", len(data) - _TAIL_BYTES) + 1
            if not lines:
                parts.append(data[: data.find(b"\n", _HEAD_BYTES) + 1])
            parts.append(data[start:])
        return b"".join(parts)

    def _open(self) -> IO[bytes] | gzip.GzipFile:
        return gzip.open(self.path) if self.start.startswith(_GZIP) else self.path.open("rb")

    def _parquet_chunks(self) -> Iterator[tuple[bytes, int]]:
        import polars as pl

        try:
            scan = pl.scan_parquet(self.path, glob=False)
            labels = pl.read_parquet_metadata(self.path)
            labels.pop("ARROW:schema", None)
            rows, width = scan.select(pl.len()).collect().item(), len(scan.collect_schema())
            step = max(_LEAST_PARQUET_ROWS, _PARQUET_CELLS // max(1, width))
            for first in range(0, max(1, rows), step):
                part = io.BytesIO()
                frame = scan.slice(first, step).collect()
                frame.write_parquet(
                    part, compression="uncompressed", statistics=False, metadata=labels
                )
                yield part.getvalue(), first
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            raise CannotChunk("it could not be read to its end") from None


def open_sources(paths: Sequence[PathLike], stack: ExitStack) -> list[Source]:
    """Return the files that the paths name.

    Standard input cannot be read twice, so it is copied to a file. Closing `stack` deletes that.
    """
    sources = []
    for each in (each for given in paths for each in _expanded(given)):
        name, path = str(each), Path(each)
        if is_address(each):
            sources.append(Source(shown(name), Path(), address=name))
            continue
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
            size = path.stat().st_size * (_UNPACKED_FACTOR if packed else 1)
            sources.append(Source(name, path, size, start))
        except (OSError, ValueError):  # the reader of whole files says what is wrong
            sources.append(Source(name, path))
    return sources


def _expanded(given: PathLike) -> Sequence[PathLike]:
    return [given] if is_address(given) else expand_patterns([given])


def _read_chunk(file: IO[bytes] | gzip.GzipFile) -> bytes:
    """Read about `SIZE` bytes, up to the end of a line that is outside any quotes."""
    if isinstance(file, gzip.GzipFile):
        data = file.read(SIZE) + file.readline(SIZE)
    else:  # finding the end first spares a copy of the chunk
        start = file.tell()
        length = file.seek(SIZE, io.SEEK_CUR) - start + len(file.readline(SIZE))
        file.seek(start)
        data = file.read(length)
    if b'"' in data and data.count(b'"') % 2:
        for _ in range(_MOST_QUOTED_LINES):
            data += (line := file.readline(SIZE))
            if line.count(b'"') % 2 or not line:
                break
    return data
