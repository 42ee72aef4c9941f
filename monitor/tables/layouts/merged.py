"""Long tables that give a tag or a time once for a run of rows, as merged cells do."""

from dataclasses import replace

import polars as pl

from ..cells.kinds import Kind, kind
from ..context import Context
from ..grid import Column, Grid
from .clocks import Clock

# The share of the outer column that is empty. Runs of two rows leave a half empty.
_LEAST_EMPTY = 0.3
# The share of the rows that have an inner cell. It allows for blank lines between the runs.
_LEAST_FILLED = 0.8
# The share of the pairs of tag and time that are distinct. It allows for a clock change.
_LEAST_DISTINCT = 0.95
# Distinct inner cells, as a share of the rows. Two runs give a half, and a wide table gives 1.
_MOST_INNER = 0.7


def filled_down(grid: Grid, clock: Clock, context: Context) -> Grid | None:
    """Return the grid with such tags or times on every row, or None if it has none."""
    if len(clock.columns) > 1 or len(grid) < 4:
        return None
    times = clock.first
    for labels in grid.columns[:3]:
        if labels is times or not labels.is_text:
            continue
        for outer, inner in ((labels, times), (times, labels)):
            if _heads_runs(outer, inner) and all(kind(c) is Kind.WORD for c in labels.sample(20)):
                text = f"An empty cell in {outer.label} repeats the one above."
                context.note("merged_cells", text, column=outer.label)
                cells = outer.cells.forward_fill().zip_with(inner.cells.is_not_null(), outer.cells)
                filled = replace(outer, cells=cells, stored=None)
                return grid.keep([filled if each is outer else each for each in grid.columns])
    return None


def _heads_runs(outer: Column, inner: Column) -> bool:
    """Return whether each filled cell of `outer` starts a run in which `inner` begins again."""
    if outer.position > inner.position or outer.cells.null_count() < _LEAST_EMPTY * len(
        outer.cells
    ):
        return False
    heads = outer.cells.drop_nulls()
    if outer.cells[0] is None or len(heads) < 2 or heads.n_unique() < len(heads):
        return False
    pairs = pl.DataFrame({"outer": outer.cells.forward_fill(), "inner": inner.cells}).drop_nulls()
    if len(pairs) < _LEAST_FILLED * len(inner.cells) or pairs.n_unique() < _LEAST_DISTINCT * len(
        pairs
    ):
        return False
    return pairs["inner"].n_unique() <= _MOST_INNER * len(pairs)
