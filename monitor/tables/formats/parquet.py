"""From a Parquet file to a grid."""

import io
import json
import re
from contextlib import suppress

import numpy as np
import polars as pl

from ...common.addresses import is_address
from .. import size_limits as bounds
from ..cells.serials import serial_kind
from ..context import Context, NoReadings
from ..grid import Column, Grid, trimmed
from ..options import Options
from ..servers.transfer import FETCHED_KEY, Remarks
from ..table import ROW_COUNTER
from ..write import METADATA_KEY

MAGIC = b"PAR1"


def read_parquet(data: bytes, context: Context) -> Grid:
    try:
        width = len(pl.read_parquet_schema(io.BytesIO(data)))
        if width > bounds.MOST_COLUMNS:
            raise context.error(bounds.too_wide(width))
        rows = pl.scan_parquet(data).select(pl.len()).collect().item()
        if rows * width > bounds.MOST_CELLS:
            raise context.error(bounds.too_many(rows * width, bounds.MOST_CELLS))
        frame = pl.read_parquet(data)
        metadata = pl.read_parquet_metadata(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise context.error(
            "it is a truncated or damaged Parquet file. Copy or export it again."
        ) from error
    if frame.is_empty():
        raise NoReadings(context.about("it has no rows. Export it for a period that has data."))
    labels = metadata.get(METADATA_KEY)
    units, descriptions = (_labels(labels, kind) for kind in ("units", "descriptions"))
    numbered = frame.columns == [str(position) for position in range(width)]
    columns = []
    for position, cells in enumerate(frame):
        is_index = re.fullmatch(r"__index_level_\d+__", cells.name)
        name = "" if numbered or is_index else cells.name
        if is_index and cells.dtype.is_numeric() and not serial_kind(cells.to_numpy()):
            context.left_out[cells.name] = ROW_COUNTER
        elif (plain := _plain(cells)) is None:
            context.left_out[name] = f"of type {cells.dtype.base_type()}"
        else:
            unit, description = units.get(name, ""), descriptions.get(name, "")
            columns.append(
                Column(name if labels else name.strip(), plain, position, unit, description)
            )
    if is_address(context.name) and FETCHED_KEY in metadata:
        _pass_on(Remarks.from_json(metadata[FETCHED_KEY]), context)
    else:
        context.note("parquet", "A Parquet file.")
    verbatim = bool(labels) and frame.columns[0] in ("time", "row")
    if verbatim:
        context.reject_remembered_dialect()
        verbatim = context.options.leaves_dialect_open
    return Grid(columns, np.arange(rows) + 1, not numbered, verbatim=verbatim)


def _pass_on(remarks: Remarks, context: Context) -> None:
    """Take over what was noticed while a server's rows were fetched."""
    context.notes += remarks.notes
    context.cautions += remarks.cautions
    given = {name: value for name, value in vars(context.options).items() if value is not None}
    context.options = Options(**remarks.options | given)


def _labels(metadata: str | None, kind: str) -> dict[str, str]:
    with suppress(ValueError, TypeError, KeyError, AttributeError):
        return {name: str(label) for name, label in json.loads(metadata or "")[kind].items()}
    return {}


def _plain(cells: pl.Series) -> pl.Series | None:
    """Return the cells as numbers, times or text, or None where they are none of these."""
    kind = cells.dtype
    if kind.is_float() or kind.is_integer() or kind in (pl.Datetime, pl.Date):
        return cells
    if kind.is_decimal() or kind == pl.Null:
        return cells.cast(pl.Float64)
    if kind == pl.Time:
        return cells.dt.to_string("%H:%M:%S%.f")
    if kind in (pl.String, pl.Categorical, pl.Enum, pl.Boolean):
        return trimmed(cells.cast(pl.String).alias("cells").to_frame()).to_series()
    return None
