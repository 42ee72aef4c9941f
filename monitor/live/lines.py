"""From lines of CSV or JSON, as they arrive, to tables."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..conditions import parse
from ..errors import PlantwatchError
from ..tables.cells.kinds import Kind, kind
from ..tables.options import ABOUT_READINGS, check_options, flag
from ..tables.table import Table
from ..wording import listing
from .formats import FIXED, NOT_LIVE, Format, Report, Unreadable, malformed

if TYPE_CHECKING:
    from ..detector import Detector


_TIME_KEYS = ("time", "timestamp", "ts", "datetime", "_time", "date")
_MOST_HEADER_LINES = 100
_NO_HEADER = "No line names the model's tags. Begin with a header that does, or send JSON objects."
_NO_LETTERS = bytes(code for code in range(256) if not bytes([code]).isalpha())
_BOM = b"\xef\xbb\xbf"


class Decoder:
    """Tells headers from rows, and JSON from CSV.

    Attributes:
        text: the format of CSV lines; `objects` is that of JSON, which is put as CSV first.
    """

    def __init__(
        self, detector: Detector, options: Mapping[str, Any], mute: Sequence[str], lax: bool
    ) -> None:
        given = check_options(options)
        unsuited = [flag(name) for name in NOT_LIVE if name in given]
        unsuited += [flag(name) for name, own in FIXED.items() if given.get(name, own) != own]
        if unsuited:
            raise PlantwatchError(
                f"{listing(unsuited)} cannot be used on rows as they arrive. Give a row per time "
                "with a column per tag, or use plantwatch score."
            )
        remembered, tags = check_options(detector.training_.remembered), detector.tags_
        self._names, self._named = list(map(_words, tags.modelled)), tags.named
        letters = sorted(_letters(name.encode()) for name in tags.modelled)
        self._least_letters = sum(letters[: (len(letters) + 1) // 2])
        self.text = Format(detector, given, remembered, lax)
        about = (*ABOUT_READINGS, "time_format")
        own, kept = ({k: v for k, v in each.items() if k in about} for each in (given, remembered))
        own |= {"separator": ",", "decimal": ".", "header_line": 1, "data_line": 2}
        self.objects = Format(detector, own, kept, True)
        labels = [detector.regime_column, *(parse(each)[0] for each in mute)]
        self._keys = list(dict.fromkeys([*tags.names, *filter(None, labels)]))
        self._time_keys = [*map(str.casefold, given.get("time_column", ())), *_TIME_KEYS]

    def tables(self, lines: Sequence[bytes], report: Report) -> Iterator[Table]:
        waiting: list[bytes] = []
        own: Format | None = None
        parts = (part for each in lines for part in each.removeprefix(_BOM).split(b"\r"))
        for line in filter(bytes.strip, parts):
            role = self._format_of(line)
            if own and role is not own:
                yield from own.tables(waiting, report)
                waiting = []
            if (own := role) is None:
                self._add_to_header(line)
                continue
            if own is self.objects and not self._is_headed():
                for stray in self.text.header:
                    report(malformed(stray, "it is not JSON"))
                self.text.restart()
            waiting += self._as_cells(line, report) if own is self.objects else [line]
            if own.sample is None:  # what the next line is depends on this one
                yield from own.tables(waiting, report)
                waiting = []
        if own:
            yield from own.tables(waiting, report)

    def require_header(self) -> None:
        """Refuse lines that have all been taken for a header, though none names the tags."""
        if self.text.header and not self._is_headed():
            raise Unreadable(_NO_HEADER)

    def _is_headed(self) -> bool:
        return self.text.sample is not None or any(map(self._names_tags, self.text.header))

    def _format_of(self, line: bytes) -> Format | None:
        """Return None for a line of a header."""
        if line.lstrip().startswith((b"{", b"[")) and b"{" in line:
            return self.objects
        if line in self.text.header or self._names_tags(line):
            return None
        if self.text.sample is not None:
            return self.text
        headed = self._is_headed()
        if self.objects.sample is not None and not headed:
            return self.objects
        cells = re.split(r'[,;\t|"]|\s{2,}', line.decode(errors="replace"))
        cells += [word for cell in cells if len(cell.split()) > 2 for word in cell.split()]
        numbers = sum(kind(cell.strip()) in (Kind.NUMBER, Kind.TIME) for cell in cells)
        return self.text if numbers >= (1 if headed else len(self._names)) else None

    def _names_tags(self, line: bytes) -> bool:
        if _letters(line) < self._least_letters:
            return False
        cells = _words(line.decode(errors="replace"))
        return self._named and 2 * sum(name in cells for name in self._names) >= len(self._names)

    def _add_to_header(self, line: bytes) -> None:
        if self.text.sample is not None and line not in self.text.header:
            self.text.restart()
        if self.text.sample is None and line not in self.text.header:
            self.text.header.append(line)
        if len(self.text.header) > _MOST_HEADER_LINES:
            self.text.restart()
            raise Unreadable(_NO_HEADER)

    def _as_cells(self, line: bytes, report: Report) -> Iterator[bytes]:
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
            readings = [cells.get(key, lower.get(key.casefold())) for key in self._keys]
            times = [_time(lower[key]) for key in self._time_keys if key in lower][:1]
            if not any(key.casefold() in lower for key in self._keys):
                report(malformed(line, "it has none of the model's tags"))
                continue
            if self.objects.sample is None and not self.objects.header:
                self.objects.restart([_line(["time"] * len(times) + self._keys)])
            timed = self.objects.header[0].startswith(b'"time",')
            if timed and not times:
                report(malformed(line, "it has no time"))
            else:
                yield _line(times * timed + readings)


def _letters(line: bytes) -> int:
    """Return a quick count, by which nearly every row is told from a header."""
    return len(line.translate(None, _NO_LETTERS))


def _words(text: str) -> str:
    """Return the text with a comma around each word, whatever stood between them."""
    return "," + ",".join(re.split(r'[\s,;|"]+', text.casefold())) + ","


def _time(cell: Any) -> Any:
    """A number counts from 1970, in whichever unit from seconds to nanoseconds puts it near now."""
    if isinstance(cell, int | float) and 1e8 < cell < 1e19:
        unit = 1000 ** int((np.log10(float(cell)) - 8) // 3)
        return str(np.datetime64(round(cell * 1_000_000 / unit), "us"))
    return cell


def _line(cells: list[Any]) -> bytes:
    def spelled(cell: Any) -> str:
        if isinstance(cell, dict):
            return spelled(cell.get("value", "no value"))
        if cell is None or isinstance(cell, int | float):
            return "" if cell is None else repr(int(cell) if isinstance(cell, bool) else cell)
        return '"' + re.sub(r"[\r\n]", " ", str(cell)).replace('"', '""') + '"'

    return ",".join(map(spelled, cells)).encode(errors="replace")
