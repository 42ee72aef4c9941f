"""Unpacking gzip, bzip2, xz and zip, within a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any

from ...common.errors import PlantwatchError
from .. import size_limits as bounds

ZIP = b"PK\x03\x04"
DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_NOT_TABLES = {".pdf", ".png", ".jpg", ".md", ".html", ".xml", ".json", ".docx", ".ini"}
# Layers of packing. Two allow for gzip files in a zip, and stop an archive that holds itself.
_MOST_LAYERS = 2
# Bytes unpacked between checks of the size. It exceeds the longest line, so it must hold a line
# end.
_CHUNK_BYTES = 1 << 24
# Exports seldom unpack to this many times their size. Past it a file may be a decompression bomb.
_BOMB_RATIO = 100


def unpack(name: str, data: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    """Yield the name and contents of each file in `data`, or `data` itself if it is not packed."""
    opener = next((open_ for magic, open_ in _STREAMS.items() if re.match(magic, data)), None)
    try:
        if opener is not None:
            members = [(name, _inflate(name, data, opener))]
        elif data.startswith(ZIP) and not _is_workbook(data):
            members = _unzip(name, data)
        else:
            members = []
    except PlantwatchError:
        raise
    except RuntimeError as error:  # how zipfile reports a password or an unknown method
        raise PlantwatchError(f"Cannot read {name}: {error}. Unpack it first.") from error
    except DAMAGE as error:
        raise PlantwatchError(
            f"Cannot read {name}: it is truncated or damaged ({error}). Copy or export it again."
        ) from error
    if not members:
        yield name, data
    elif depth == _MOST_LAYERS:
        raise PlantwatchError(f"Cannot read {name}: it is packed many times over. Unpack it first.")
    for member, contents in members:
        yield from unpack(member, contents, depth + 1)


def _is_workbook(data: bytes) -> bool:
    names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return "[Content_Types].xml" in names or "content.xml" in names


def _inflate(name: str, data: bytes, opener: Callable[[io.BytesIO], Any]) -> bytes:
    """Unpack a stream. One that grows suspiciously is measured first, and kept only if it fits."""
    chunks, length = [], 0
    with opener(io.BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            length += len(chunk)
            if length > bounds.LARGEST_UNPACKED:
                raise _too_large(name)
            if len(chunk) == _CHUNK_BYTES and not re.search(rb"[\r\n]|PAR1|PK", chunk):
                raise PlantwatchError(
                    f"Cannot read {name}: a line is longer than the limit of "
                    f"{bounds.size(bounds.LONGEST_LINE)}. Check that it holds a table."
                )
            if length <= _BOMB_RATIO * len(data):
                chunks.append(chunk)
    if length <= _BOMB_RATIO * len(data):
        return b"".join(chunks)
    with opener(io.BytesIO(data)) as stream:
        return bytes(stream.read())


def _unzip(name: str, data: bytes) -> list[tuple[str, bytes]]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [member for member in archive.infolist() if _may_be_table(member)]
    if not 0 < len(members) <= bounds.MOST_MEMBERS:
        raise PlantwatchError(
            f"Cannot read {name}: it holds {len(members):,} data files. "
            f"Give an archive with 1 to {bounds.MOST_MEMBERS:,}."
        )
    if sum(member.file_size for member in members) > bounds.LARGEST_UNPACKED:
        raise _too_large(name)
    members.sort(key=lambda member: member.filename)
    return [(f"{name}/{member.filename}", archive.read(member)) for member in members]


def _may_be_table(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename.lower())
    aside = path.name.startswith((".", "readme", "license")) or "__macosx" in path.parts
    return not (member.is_dir() or aside or path.suffix in _NOT_TABLES)


def _too_large(name: str) -> PlantwatchError:
    return PlantwatchError(
        f"Cannot read {name}: it unpacks to more than the limit of "
        f"{bounds.size(bounds.LARGEST_UNPACKED)}. Unpack it first, or export a shorter period."
    )
