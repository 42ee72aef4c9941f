"""The sizes past which a file is refused. All lie well above real use."""

MOST_COLUMNS = 20_000
LONGEST_LINE = 4 << 20
LARGEST_UNPACKED = 2 << 30
LARGEST_WORKBOOK = 1 << 30
MOST_SHEET_CELLS = 50_000_000
MOST_CELLS = 500_000_000
MOST_ALIGNED_CELLS = 200_000_000
MOST_MEMBERS = 10_000


def size(length: int) -> str:
    """Return a number of bytes as ``4 MB`` or ``2 GB``."""
    return f"{length / (1 << 30):.3g} GB" if length >= 1 << 30 else f"{length / (1 << 20):.3g} MB"


def too_wide(columns: int) -> str:
    return f"it has {columns:,} columns, past the limit of {MOST_COLUMNS:,}. Export fewer tags."


def too_many(cells: int, most: int) -> str:
    return f"it spans {cells:,} cells, past the limit of {most:,}. Export a shorter period."
