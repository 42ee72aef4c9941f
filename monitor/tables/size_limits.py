"""The sizes past which a file is refused.

They turn a damaged or wrong file into a message, where it would otherwise use up the memory. All
lie well above real use.
"""

MOST_COLUMNS = 20_000  # or tags in a long table; above the 16,384 columns of an Excel sheet
LONGEST_LINE = 4 << 20  # bytes: about 200 for each of the most columns
LARGEST_UNPACKED = 2 << 30  # bytes that an archive unpacks to, all of them held in memory
LARGEST_WORKBOOK = 1 << 30  # bytes once unpacked; lower, since a sheet is loaded twice or more
MOST_SHEET_CELLS = 50_000_000  # counting empty cells, which are allocated too
MOST_CELLS = 500_000_000  # in a file that is read whole: 4 GB of numbers
MOST_ALIGNED_CELLS = 200_000_000  # 1.6 GB, which a small file can ask for with too fine a step
MOST_MEMBERS = 10_000  # files in an archive or tables in a file: 27 years of daily exports


def size(length: int) -> str:
    """Return a number of bytes as ``4 MB`` or ``2 GB``."""
    return f"{length / (1 << 30):.3g} GB" if length >= 1 << 30 else f"{length / (1 << 20):.3g} MB"


def too_wide(columns: int) -> str:
    return f"it has {columns:,} columns, past the limit of {MOST_COLUMNS:,}. Export fewer tags."


def too_many(cells: int, most: int) -> str:
    return f"it spans {cells:,} cells, past the limit of {most:,}. Export a shorter period."
