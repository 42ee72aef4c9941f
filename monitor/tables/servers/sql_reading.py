"""The rows of a query."""

from collections import Counter
from contextlib import closing

import polars as pl

from ...common.errors import PlantwatchError
from ...common.messages import Message, option
from ...common.wording import count, listing
from .. import size_limits as bounds
from .sql_connection import Database
from .transfer import Remarks, Request, as_column, as_parquet

# Cells that are fetched at a time. As Python objects they take some tens of MB.
_CELLS_AT_ONCE = 500_000


def query_rows(address: str, request: Request) -> bytes:
    """Return what the query gives, as Parquet."""
    with closing(Database(address)) as database, database.connected() as connection:
        statement = database.statement(connection, request.query)
        result = connection.execute(statement, execution_options={"stream_results": True})
        names = checked_names(list(result.keys()))
        parts: list[list[pl.Series]] = [[] for _ in names]
        rows = 0
        while fetched := result.fetchmany(max(1, _CELLS_AT_ONCE // len(names))):
            if (rows := rows + len(fetched)) * len(names) > bounds.MOST_CELLS:
                raise PlantwatchError(
                    f"The query gives over {bounds.MOST_CELLS:,} cells. Ask for a shorter period "
                    "in its WHERE clause, or for fewer tags."
                )
            for part, name, cells in zip(parts, names, zip(*fetched, strict=True), strict=True):
                part.append(as_column(name, cells))
    if not rows:
        raise PlantwatchError(
            f"The query gives no rows from {database.name}. Check {option('query')}."
        )
    frame = pl.DataFrame(list(map(_joined, parts)))
    note = Message("query", f"A query, which gave {count(rows, 'row')}.", rows=rows)
    return as_parquet(frame, Remarks([note]))


def checked_names(names: list[str]) -> list[str]:
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise PlantwatchError(
            f"The query gives more than one column named {listing(twice)}. Select each column "
            "once, or rename it with AS."
        )
    return names


def _joined(parts: list[pl.Series]) -> pl.Series:
    """Return one column from its parts, whose types may differ."""
    kinds = {part.dtype for part in parts} - {pl.Null()} or {pl.Null()}
    are_numbers = all(kind.is_numeric() for kind in kinds)
    kind = kinds.pop() if len(kinds) == 1 else pl.Float64() if are_numbers else pl.String()
    return pl.concat([part.cast(kind) for part in parts])
