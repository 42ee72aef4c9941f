"""Finding the separator of a text file, and cutting lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..cells.kinds import PLAIN, Kind, is_value, kind
from ..context import Context
from ..options import SPACES
from .body import Row

UNIT_SEPARATOR = "\x1f"
_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", SPACES: "spaces"}
# Characters of a line to tell the separator by: some dozens of cells, and quick for a wide file.
_SAMPLE_CHARACTERS = 400
_STAMP = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} +\d\d?:\d\d\S*(?: [AP]M\b)?"
_SPACED_CELLS = {
    1: re.compile(rf'"([^"]*)"|({_STAMP}|\S+)'),
    2: re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
}
# Spaces must win clearly over a mark, since they also occur in times and as padding.
_SPACES_WEIGHT = 0.8
# If cutting at two spaces scores this share of cutting at one, the evener of the two is chosen.
# That keeps names with a space in them whole.
_WIDE_GAP_SHARE = 0.9
# Lines of the head that are searched for names, and that are compared in width. Both are well past
# a usual header, and only bound the work.
_NAMES_LINES = 50
_COMPARED_LINES = 200


@dataclass(frozen=True)
class Splitter:
    """How a line is cut into cells.

    Attributes:
        separator: one character; `SPACES` stands for a run of at least `gap` blanks.
    """

    separator: str
    gap: int = 1

    def __str__(self) -> str:
        if self.separator == UNIT_SEPARATOR:
            return "in one column"
        return f"separated by {_NAMES.get(self.separator, repr(self.separator))}"

    def records(self, lines: Iterable[str], first: int = 1) -> Iterator[Row]:
        """Yield each record, untrimmed, with the line that it starts on. Lines keep their ends."""
        if self.separator == SPACES:
            for number, line in enumerate(lines, first):
                if self.gap == 1 and ":" not in line and '"' not in line:
                    yield Row(number, line.split())
                else:
                    yield Row(number, ["".join(c) for c in _SPACED_CELLS[self.gap].findall(line)])
            return
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        number = first
        for cells in reader:
            yield Row(number, cells)
            number = first + reader.line_num

    def spans(self, line: str) -> list[tuple[int, int]]:
        """Return where the cells of a line with spaces between them start and end."""
        return [match.span() for match in _SPACED_CELLS[self.gap].finditer(line)]

    def cells(self, line: str) -> list[str]:
        """Return the trimmed cells of one line on its own."""
        try:
            return [cell.strip() for row in self.records([line]) for cell in row.cells]
        except csv.Error:
            return [line]


def find_splitter(head: list[str], sample: list[str], context: Context) -> Splitter:
    """Return the way to cut that leaves the most of the sample as numbers and times."""
    given = context.options.separator
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', head[0], re.IGNORECASE)
    if given and given != SPACES and "separator" not in context.remembered:
        return Splitter(given)
    if declared and not given and any(declared[1] in line for line in sample[-3:]):
        return Splitter(declared[1])
    spaced = [Splitter(SPACES, 1), Splitter(SPACES, 2)]
    marked = [Splitter(mark) for mark in dict.fromkeys([given or "\t", *"\t;,|"]) if mark != SPACES]
    if given == SPACES and "separator" not in context.remembered:
        marked = []
    scores = {splitter: _score(splitter, sample) for splitter in (*marked, *spaced)}
    if marked:
        likeliest = max(marked, key=scores.__getitem__)
        if scores[likeliest] and _cuts_consistently(likeliest, head, sample):
            scores.update(dict.fromkeys(spaced, 0))
    best = max(scores, key=lambda each: scores[each] * (_SPACES_WEIGHT if each in spaced else 1))
    whole = Splitter(UNIT_SEPARATOR)
    if not scores[best] or (not given and _is_one_column(best, head)):
        return whole
    if best in spaced and scores[spaced[1]] >= _WIDE_GAP_SHARE * scores[spaced[0]]:
        return max(spaced, key=lambda splitter: _evenness(splitter, head))
    return best


def _score(splitter: Splitter, sample: list[str]) -> float:
    """Return how many characters of the sample become numbers, times or status text."""
    rows = [splitter.cells(line[:_SAMPLE_CHARACTERS]) for line in sample]
    return sum(
        len(cell) + 1
        for cells in rows
        if len(cells) > 1
        for cell in cells
        if kind(cell) not in (Kind.WORD, Kind.EMPTY)
    )


def _cuts_consistently(splitter: Splitter, head: list[str], sample: list[str]) -> bool:
    """Return whether the mark cuts most lines alike, a line of names among them."""
    width, lines = Counter(len(splitter.cells(line)) for line in sample).most_common(1)[0]
    rows = (splitter.cells(line) for line in head[:_NAMES_LINES])
    named = (len(cells) == width and not any(map(is_value, cells)) for cells in rows)
    return width > 1 and 2 * lines > len(sample) and any(named)


def _evenness(splitter: Splitter, lines: list[str]) -> int:
    """Return the number of lines that have the commonest number of cells."""
    widths = Counter(len(splitter.cells(line)) for line in lines[:_COMPARED_LINES] if line.strip())
    return max(widths.values())


def _is_one_column(splitter: Splitter, head: list[str]) -> bool:
    """Return whether a lone name stands above numbers such as 41,5."""
    lines = [line.strip() for line in head[:_COMPARED_LINES] if line.strip()]
    if kind(lines[0]) is not Kind.WORD or lines[0].startswith("#"):
        return False
    if splitter.separator == SPACES:
        return 2 * sum(bool(PLAIN.fullmatch(line)) for line in lines) >= len(lines) - 1 > 0
    lone = splitter.separator not in lines[0]
    return lone and all(kind(line) is not Kind.WORD for line in lines[1:])
