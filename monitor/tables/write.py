"""Writing tables as UTF-8 CSV or Parquet, or into a database."""

from __future__ import annotations

import gzip
import io
import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, BinaryIO

from ..common.addresses import is_address
from ..common.errors import PlantwatchError
from ..common.files import Outputs, PathLike, Writer
from .formulas import FORMULA, escape
from .table import Table

if TYPE_CHECKING:
    import polars as pl

METADATA_KEY = "plantwatch"
_PARQUET = {".parquet", ".pq"}
_OTHER_FORMATS = {
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".zip", ".bz2", ".xz", ".zst", ".7z"),
    *(".json", ".jsonl", ".xml", ".html", ".htm", ".pdf", ".feather", ".arrow", ".h5", ".pw"),
}
_ISO_SECONDS = "%Y-%m-%dT%H:%M:%S"
# Rows in a Parquet row group. A group is held in memory, and small ones compress badly.
_GROUP_ROWS = 50_000
# Cells turned into text at a time: some tens of MB, so that the whole text is never in memory.
_CELLS_PER_WRITE = 2_000_000
_FEW_ROWS = 5000  # up to which spelling every number is quicker than looking for repeats


def write_table(table: Table | pl.DataFrame, path: PathLike) -> None:
    """Write a table, replacing `path` only once all of it is written.

    Args:
        table: a `Table`, or a polars frame.
        path: the file, or ``-`` for standard output. The extension sets the format: Parquet for
            ``.parquet``, tabs for ``.tsv``, and otherwise CSV. A final ``.gz`` compresses text.
            A database's URL that ends in ``#TABLE`` adds the rows to that table.

    Raises:
        PlantwatchError: the file cannot be written, or its extension names a format that tables
            are not written in, such as ``.xlsx``.

    Examples:
        >>> import tempfile
        >>> from pathlib import Path
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "flow.csv")
        ...     write_table(Table([[41.5], [42.0]], ("FI-101",)), path)
        ...     path.read_text(encoding="utf-8").splitlines()
        ['row,FI-101', '0,41.5', '1,42.0']
    """
    with Outputs() as outputs:
        stage_table(outputs, path, table)


def stage_table(
    outputs: Outputs, path: PathLike, table: Table | pl.DataFrame, name: str = "readings"
) -> None:
    """Make a table one of the `outputs`. In a database it has this `name`, if `path` gives none."""
    if is_address(path):
        with _database_appender(str(path), name) as append:
            append(table)
    else:
        outputs.write(path, table_writer(table, path))


def table_writer(table: Table | pl.DataFrame, path: PathLike) -> Writer:
    """Return what writes `table` to an open file, in the format that `path` calls for."""
    check_table_path(path)
    frame, (suffix, packed) = _frame(table), _extension(path)
    if suffix in _PARQUET:
        return partial(_write_parquet, frame, _metadata(table))
    return partial(_write_gzip if packed else _write_text, frame, "\t" if suffix == ".tsv" else ",")


@contextmanager
def appender(
    outputs: Outputs, path: PathLike, name: str = "readings"
) -> Iterator[Callable[[Table | pl.DataFrame], None]]:
    """Yield a function that adds rows to a table among the `outputs`, as for `stage_table`."""
    check_table_path(path)
    if is_address(path):
        with _database_appender(str(path), name) as add:
            yield add
        return
    suffix, packed = _extension(path)
    with outputs.open(path) as file, ExitStack() as stack:
        if suffix in _PARQUET:
            yield stack.enter_context(_parquet_appender(file))
            return
        text = stack.enter_context(_packed(file)) if packed else file
        is_first = True

        def append(rows: Table | pl.DataFrame) -> None:
            nonlocal is_first
            _write_text(_frame(rows), "\t" if suffix == ".tsv" else ",", text, with_header=is_first)
            is_first = False

        yield append


@contextmanager
def _database_appender(address: str, name: str) -> Iterator[Callable[[Table | pl.DataFrame], None]]:
    """The parts wait on disk, and are added in one transaction once all have come."""
    import polars as pl

    from .servers.sql_connection import Database
    from .servers.sql_writing import add_rows, split_table

    address, table = split_table(address)
    parts: list[Path] = []
    with closing(Database(address, writing=True)) as database, TemporaryDirectory() as folder:

        def append(rows: Table | pl.DataFrame) -> None:
            parts.append(Path(folder, str(len(parts))))
            _frame(rows).write_parquet(parts[-1])

        yield append
        add_rows(database, table or name, (pl.read_parquet(each.read_bytes()) for each in parts))


@contextmanager
def _parquet_appender(file: BinaryIO) -> Iterator[Callable[[Table | pl.DataFrame], None]]:
    """Parquet cannot be added to. The parts wait on disk, and are then streamed into one file."""
    import polars as pl

    parts: list[Path] = []
    labels: dict[str, str] = {}
    with TemporaryDirectory(".part", ".", Path(file.name).parent) as folder:

        def append(rows: Table | pl.DataFrame) -> None:
            labels.update(_metadata(rows))
            parts.append(Path(folder, str(len(parts))))
            with parts[-1].open("wb") as part:
                _write_parquet(_frame(rows), labels, part)

        yield append
        whole = parts[0] if len(parts) == 1 else Path(folder, "whole")
        if len(parts) > 1:
            try:
                scan = pl.scan_parquet(parts, glob=False)
                scan.sink_parquet(whole, metadata=labels, row_group_size=_GROUP_ROWS)
            except pl.exceptions.PolarsError as error:
                raise OSError(str(error)) from error
        with whole.open("rb") as source:
            shutil.copyfileobj(source, file)


def _frame(table: Table | pl.DataFrame) -> pl.DataFrame:
    return table.to_polars() if isinstance(table, Table) else table


def _packed(file: BinaryIO) -> gzip.GzipFile:
    return gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)


def check_table_path(path: PathLike) -> None:
    """Refuse a name that promises a format which tables are not written in."""
    if is_address(path):
        return
    suffix, packed = _extension(path)
    if suffix in _OTHER_FORMATS or (packed and suffix in _PARQUET):
        raise PlantwatchError(
            f"Cannot write {path}: tables are not written in that format. "
            "End the name in .csv (which Excel opens), .csv.gz or .parquet."
        )


def _extension(path: PathLike) -> tuple[str, bool]:
    name = Path(path).name.lower()
    return Path(name.removesuffix(".gz")).suffix, name.endswith(".gz")


def _metadata(table: Table | pl.DataFrame) -> dict[str, str]:
    if not isinstance(table, Table):
        return {}
    labels = {"units": dict(table.units), "descriptions": dict(table.descriptions)}
    return {METADATA_KEY: json.dumps(labels)}


def _write_parquet(frame: pl.DataFrame, metadata: dict[str, str], file: BinaryIO) -> None:
    # polars would wrap the OSError of a full disk in an error of its own.
    buffer = io.BytesIO()
    frame.write_parquet(buffer, metadata=metadata)
    file.write(buffer.getbuffer())


def _write_gzip(frame: pl.DataFrame, separator: str, file: BinaryIO) -> None:
    with _packed(file) as packed:
        _write_text(frame, separator, packed)


def _write_text(
    frame: pl.DataFrame,
    separator: str,
    file: io.BufferedIOBase | BinaryIO,
    with_header: bool = True,
) -> None:
    rows = max(1, _CELLS_PER_WRITE // max(1, frame.width))
    for first in range(0, max(1, frame.height), rows):
        buffer = io.BytesIO()
        _formatted(frame.slice(first, rows)).write_csv(
            buffer,
            separator=separator,
            include_header=with_header and first == 0,
            datetime_format=_ISO_SECONDS,
        )
        file.write(buffer.getbuffer())


def _in_seconds(times: pl.Series) -> bool:
    return not (times.to_physical() % 1_000_000).max()


def _formatted(frame: pl.DataFrame) -> pl.DataFrame:
    """Return the frame with its times in ISO form and its text safe for a spreadsheet."""
    import polars as pl

    columns = []
    for column in frame:
        if column.dtype == pl.Datetime("us", None) and _in_seconds(column):
            pass  # the writer spells these itself, which is quicker
        elif isinstance(column.dtype, pl.Datetime):
            offset = "%:z" if column.dtype.time_zone else ""
            column = column.dt.to_string(f"{_ISO_SECONDS}%.f{offset}")
        elif column.dtype in (pl.String, pl.Categorical, pl.Enum):
            column = column.cast(pl.String)
            if column.drop_nulls().unique().str.contains(f"^$|{FORMULA}").any():
                column = column.str.replace(FORMULA, "'${1}").replace("", None)
        elif column.dtype.is_float():
            if _is_constant(column):
                column = _spelled_once(column)
            elif column.is_nan().any():
                column = column.fill_nan(None)
        columns.append(column.alias(escape(column.name)))
    return pl.DataFrame(columns)


def _is_constant(column: pl.Series) -> bool:
    """Return whether a long column has one number throughout, as that of a limit has."""
    if len(column) <= _FEW_ROWS or column.has_nulls() or not column[0] or column[0] != column[-1]:
        return False
    return bool((column.to_numpy() == column[0]).all())


def _spelled_once(column: pl.Series) -> pl.Series:
    return _spelled(column[0], column.dtype).new_from_index(0, len(column)).alias(column.name)


@lru_cache(maxsize=64)
def _spelled(number: float, kind: pl.DataType) -> pl.Series:
    import polars as pl

    return pl.Series(
        [pl.Series([number], dtype=kind).to_frame().write_csv(include_header=False).strip()]
    )
