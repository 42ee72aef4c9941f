"""Columns of fixed width, in which a cell may be blank."""

import numpy as np

from .splitting import Splitter

# Whole lines that the columns' edges are taken from. A sample is enough, and all would be slow.
_SAMPLE_LINES = 500


def with_blank_cells(
    rows: list[list[str]], lines: list[str], splitter: Splitter, width: int
) -> None:
    """Fill up the short rows in place, if the whole ones show where each column lies."""
    short = [index for index, cells in enumerate(rows) if 0 < len(cells) < width]
    whole = [line for line, cells in zip(lines, rows, strict=True) if len(cells) == width]
    if not short or not whole:
        return
    spans = np.array([splitter.spans(line) for line in whole[:: len(whole) // _SAMPLE_LINES + 1]])
    starts, ends = spans[..., 0].min(axis=0), spans[..., 1].max(axis=0)
    if (starts[1:] <= ends[:-1]).any():
        return
    placed = {}
    for index in short:
        own = np.array(splitter.spans(lines[index]))
        overlaps = (own[:, :1] < ends) & (own[:, 1:] > starts)
        if (overlaps.sum(axis=1) == 1).all() and overlaps.sum(axis=0).max() == 1:
            placed[index] = overlaps.argmax(axis=1).tolist()
    # A line that merely stops early proves nothing: its cells may have moved up.
    if any(
        columns[-1] >= len(columns) or len(lines[index]) >= ends[-1]
        for index, columns in placed.items()
    ):
        for index, columns in placed.items():
            cells = dict(zip(columns, rows[index], strict=True))
            if index < len(rows) - 1:  # the last line has no line end, and may be cut off
                rows[index] = [cells.get(column, "") for column in range(width)]
