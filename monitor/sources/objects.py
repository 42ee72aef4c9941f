"""JSON objects as lines of CSV, so that one reader judges the cells of both."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .expected import Expected
from .formats import Format, malformed
from .line_sources import Report

TIME_KEYS = ("time", "timestamp", "ts", "datetime", "_time", "date")
FLAG_KEYS = ("quality", "q", "status", "statuscode", "good", "valid")


class Keys:
    """The keys that matter to a watch, in any case."""

    def __init__(self, expected: Expected, time_keys: Sequence[str]) -> None:
        self._names = list(dict.fromkeys([*expected.tags, *expected.labels]))
        self._owner = expected.owner
        self._time_keys = [*map(str.casefold, time_keys), *TIME_KEYS]
        self._plain = _line(self._names)
        self._flagged = _line([*self._names, *(f"{name} Quality" for name in self._names)])

    def rows(self, line: bytes, own: Format, report: Report) -> Iterator[tuple[bytes, bytes]]:
        """Yield a header and a line for each object. Times and flags stay once they have come."""
        try:
            parsed = json.loads(line)
        except (ValueError, RecursionError):
            report(malformed(line, "it is not JSON"))
            return
        for row in parsed if isinstance(parsed, list) else [parsed]:
            row = row if isinstance(row, dict) else {}
            nested = (each for each in row.values() if isinstance(each, dict))
            cells = {key: cell for each in (*nested, row) for key, cell in each.items()}
            lower = {key.casefold(): cell for key, cell in cells.items()}
            times = [time_of(lower[key]) for key in self._time_keys if key in lower][:1]
            header = own.header[0] if own.header else self._plain
            if not any(name.casefold() in lower for name in self._names):
                report(malformed(line, f"it has none of {self._owner}"))
            elif not times and header not in (self._plain, self._flagged):
                report(malformed(line, "it has no time"))
            else:
                readings = [cells.get(name, lower.get(name.casefold())) for name in self._names]
                flags = list(map(flag_of, readings))
                flagged = header.endswith(self._flagged) or any(f is not None for f in flags)
                header = self._flagged if flagged else self._plain
                if times:
                    header = b'"time",' + header
                yield header, _line(times + readings + (flags if flagged else []))


def flag_of(cell: Any) -> Any:
    keys = cell.items() if isinstance(cell, dict) else ()
    flag = next((flag for key, flag in keys if key.casefold() in FLAG_KEYS), None)
    return ("Bad", "Good")[flag] if isinstance(flag, bool) else flag


def time_of(cell: Any) -> Any:
    """A number counts from 1970, in whichever unit from seconds to nanoseconds puts it near now."""
    if isinstance(cell, int | float) and 1e8 < cell < 1e19:
        unit = 1000 ** int((math.log10(cell) - 8) // 3)
        return str(np.datetime64(round(cell * 1_000_000 / unit), "us"))
    return cell


def _line(cells: list[Any]) -> bytes:
    def spelled(cell: Any) -> str:
        if isinstance(cell, dict):
            values = (each for key, each in cell.items() if key.casefold() in ("value", "v"))
            return spelled(next(values, "no value"))
        if cell is None or isinstance(cell, int | float):
            return "" if cell is None else repr(int(cell) if isinstance(cell, bool) else cell)
        return '"' + re.sub(r"[\r\n]", " ", str(cell)).replace('"', '""') + '"'

    return ",".join(map(spelled, cells)).encode(errors="replace")
