"""Keeping a workbook's error cells, such as #DIV/0!, which would otherwise load as empty."""

import io
import re
import zipfile
from collections.abc import Iterator

SHEET = re.compile(r"worksheets/[^/]+\.xml$")
_ERROR_TYPE = b' t="e"'
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c\b[^<>]*) t="e"')
_CHUNK_BYTES = 1 << 22  # bytes of XML at a time, so that a large sheet is never unpacked whole


def with_errors_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """Return a copy of the workbook in which errors are text, or None if it has none."""
    sheets = filter(SHEET.search, archive.namelist())
    if not any(_ERROR_TYPE in xml for name in sheets for xml in _xml_chunks(archive, name)):
        return None
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for name in dict.fromkeys(archive.namelist()):
            with target.open(name, "w") as member:
                for xml in _xml_chunks(archive, name):
                    has_errors = SHEET.search(name) and _ERROR_TYPE in xml
                    member.write(_ERROR_CELL.sub(rb'\1 t="str"', xml) if has_errors else xml)
    return copy.getvalue()


def _xml_chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a member's bytes, cut between one XML element and the next."""
    with archive.open(name) as member:
        rest = b""
        while chunk := member.read(_CHUNK_BYTES):
            cut = chunk.rfind(b">") + 1 or len(chunk)
            yield rest + chunk[:cut]
            rest = chunk[cut:]
        yield rest
