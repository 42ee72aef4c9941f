"""Opening a workbook within the limits, and choosing its sheet."""

import io
import re
import zipfile
from dataclasses import replace
from typing import Any

from ...common.errors import PlantwatchError
from ...common.messages import option
from ...common.wording import listing
from .. import size_limits as bounds
from ..context import Context, NoReadings, quoted
from ..grid import Grid
from .archive import DAMAGE, ZIP
from .error_cells import SHEET, with_errors_as_text
from .sheet import read_sheet

MAGIC = (ZIP, b"\xd0\xcf\x11\xe0")
# How .xls (its Date1904 record), .xlsx and .xlsb (bit 0 of BrtWbProp) say "days from 1904".
_BIFF_1904 = b"\x22\x00\x02\x00\x01\x00"
_SETTINGS_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "xl/workbook.bin": rb"\x99\x01.[\x01\x21\x29\x09]",
}
_SETTINGS_BYTES = 1 << 14  # the setting is among a workbook's first
_CHUNK_BYTES = 1 << 22  # bytes of XML at a time, so that a large sheet is never unpacked whole
# Bytes carried over to the next chunk: more than a cell's opening tag, which the cut may split.
_OVERLAP_BYTES = 200
# Bytes before the last value that are searched for its row: more than Excel's longest text in a
# cell.
_LOOK_BACK_BYTES = 40_000
# The extra weight of a stored number, so that a sheet of readings wins over a longer one of text.
_NUMBER_BONUS = 3


def read_workbook(data: bytes, context: Context) -> Grid:
    import fastexcel

    try:
        if data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            _check_size(archive, context)
            data = with_errors_as_text(archive) or data
        context.counts_from_1904 = _counts_from_1904(data)
        book = fastexcel.read_excel(data)
        if context.options.sheet is None:
            return _best_sheet(book, context)
        name = _named_sheet(book.sheet_names, context)
        context.note("workbook", f"A workbook, sheet {quoted(name)}.", sheet=name)
        return read_sheet(book, name, context)
    except (PlantwatchError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"  # from Rust, and no Exception
        if not is_panic and not isinstance(error, (fastexcel.FastExcelError, *DAMAGE)):
            raise
        raise context.error(
            "it is damaged, locked by a password, or not a workbook. Save it again as .xlsx or CSV."
        ) from error


def _counts_from_1904(data: bytes) -> bool:
    """Return whether a workbook has the date system of old Macs. Only dated cells allow for it."""
    if not data.startswith(ZIP):
        return _BIFF_1904 in data[:_SETTINGS_BYTES]
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name, pattern in _SETTINGS_1904.items():
        if name in archive.namelist():
            with archive.open(name) as settings:
                return re.search(pattern, settings.read(_SETTINGS_BYTES), re.DOTALL) is not None
    return False


def _check_size(archive: zipfile.ZipFile, context: Context) -> None:
    if sum(member.file_size for member in archive.infolist()) > bounds.LARGEST_WORKBOOK:
        raise context.error(
            f"it unpacks to more than the limit of {bounds.size(bounds.LARGEST_WORKBOOK)}. "
            "Save the sheet as CSV."
        )
    for name in archive.namelist():
        if SHEET.search(name):
            cells = _extent(archive, name)
            if cells > bounds.MOST_SHEET_CELLS:
                raise context.error(
                    f"a sheet spans {cells:,} cells, past the limit of {bounds.MOST_SHEET_CELLS:,}."
                    " Delete stray cells far from the table, or save the sheet as CSV."
                )


def _extent(archive: zipfile.ZipFile, name: str) -> int:
    """Return rows × columns up to the last cell with a value, since all of it is allocated."""
    rows, columns = 0, 26
    with archive.open(name) as sheet:
        rest = b""
        while chunk := sheet.read(_CHUNK_BYTES):
            xml, rest = rest + chunk, chunk[-_OVERLAP_BYTES:]
            for letters in set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml)):
                number = sum((sign - 64) * 26**n for n, sign in enumerate(reversed(letters)))
                columns = max(columns, number)
            end = max(xml.rfind(b"v>"), xml.rfind(b"is>"))
            numbers = re.findall(
                rb' r="[A-Z]+(\d{1,12})"', xml[max(0, end - _LOOK_BACK_BYTES) : end + 1]
            )
            rows = max([rows, *map(int, numbers)])
    return rows * columns


def _named_sheet(names: list[str], context: Context) -> str:
    wanted = context.options.sheet
    by_name = [name for name in names if name.strip().casefold() == str(wanted).strip().casefold()]
    by_number = [name for number, name in enumerate(names, 1) if str(number) == str(wanted)]
    if found := (by_number if isinstance(wanted, int) else by_name or by_number):
        return found[0]
    raise context.mismatch(
        "sheet",
        f"it has no sheet {quoted(wanted)}. Give {option('sheet')} with one of "
        f"{listing(names, 12)}.",
    )


def _best_sheet(book: Any, context: Context) -> Grid:
    """Return the sheet with the model's tags, or else the one with the most readings."""
    tables: dict[str, tuple[Grid, Context]] = {}
    faults: dict[str, PlantwatchError] = {}
    for name in book.sheet_names:
        trial = replace(context, notes=[], cautions=[])
        try:
            tables[name] = read_sheet(book, name, trial), trial
        except PlantwatchError as error:
            faults[name] = error
    real = {name: error for name, error in faults.items() if not isinstance(error, NoReadings)}
    if not tables:
        raise next(iter((real or faults).values()), context.no_readings())

    def score(name: str) -> tuple[int, int]:
        columns = tables[name][0].columns
        expected = sum(column.name in context.expect for column in columns)
        numbers = (column.stored if column.is_text else column.cells for column in columns)
        filled = sum(column.cells.count() for column in columns)
        return expected, filled + _NUMBER_BONUS * sum(
            cells.count() for cells in numbers if cells is not None
        )

    best = max(tables, key=score)
    grid, trial = tables[best]
    context.note("workbook", f"A workbook, sheet {quoted(best)}.", sheet=best)
    context.notes += trial.notes
    context.cautions += trial.cautions
    others = [
        name for name in tables if name != best and len(tables[name][0]) > min(2, len(grid) - 1)
    ]
    if others := [*others, *real]:
        text = (
            f"Only the sheet {quoted(best)} was read, and not {listing(map(quoted, others))}. Give "
            f"{option('sheet')} for another."
        )
        context.caution("other_sheets", text, sheets=tuple(others))
    return grid
