"""Text that is no table, such as a letter or a program, and sections that hold no readings."""

import re
from itertools import groupby, pairwise

from ..cells import words
from ..cells.kinds import Kind, kind

_SEPARATORS = re.compile(r"[,;\t|]")
_SETTING = re.compile(r"\s*[^\W\d][\w ]*[:=][^,;\t|]*$")
_NAMED_VALUE = re.compile(r"([^\W\d][\w .]*?) *[:=] *[^\s,;|]+")
# With this share of its lines each giving one value a name of its own, a file holds settings.
_SETTINGS_SHARE = 0.7
_TITLE = re.compile(r'"?\[([^\[\]]+)\]"?[,;\s]*')
_LOGS = words.vocabulary("event events alarm alarms messages audit comments ereignisse meldungen")
# Lines that are judged at each end of the text, and cells in each.
_JUDGED_LINES, _JUDGED_CELLS = 150, 40
# Lines of readings on end that make a table, however much text surrounds them.
_LEAST_RUN = 5
# Lines that a table's footer may have, if its readings are fewer than that.
_FOOTER_LINES = 3


def is_no_table(lines: list[str]) -> bool:
    """Return whether lines have neither a run of readings, nor end in readings or a header."""
    lines = [line.strip() for line in lines if line.strip()]
    if len(lines) < _FOOTER_LINES or any(map(_is_readings, lines[-_FOOTER_LINES:])):
        return False
    if any(not words.TIME.isdisjoint(map(words.key, _cells(line)[:3])) for line in lines[-2:]):
        return False
    lines = lines[:_JUDGED_LINES] + lines[_JUDGED_LINES:][-_JUDGED_LINES:]
    settings = [match[1] for match in map(_NAMED_VALUE.fullmatch, lines) if match]
    if len(set(settings)) > _SETTINGS_SHARE * len(lines):
        return True
    for split in (_cells, str.split):  # a table may be mostly text, but its lines are alike
        widths = [len(split(line)) for line in lines]
        alike = [len(list(run)) for width, run in groupby(widths) if width > 1]
        if max(alike, default=0) > max(2, len(lines) / 2):
            return False
    runs = [len(list(run)) for fits, run in groupby(map(_is_readings, lines)) if fits]
    return max(runs, default=0) < _LEAST_RUN and _LEAST_RUN * sum(runs) < len(lines)


def titled_sections(lines: list[str]) -> tuple[dict[int, str], list[str]]:
    """Split at titles such as ``[Data]``.

    Return the text of each section of timed readings by its first line, and the others' titles.
    """
    titles = {n: match[1] for n, line in enumerate(lines) if (match := _TITLE.fullmatch(line))}
    found, others = {}, []
    for first, end in pairwise([*titles, len(lines)]):
        own = lines[first + 1 : end]
        timed = sum(Kind.TIME in map(kind, _cells(line)[:2]) for line in own[:_JUDGED_LINES])
        if timed > 1 and _LOGS.isdisjoint(words.words(titles[first])):
            found[first + 2] = "".join(own)
        elif any(map(str.strip, own)):
            others.append(titles[first])
    return found, others


def title_of(lines: list[str], first: int) -> str:
    """Return the title of the table whose lines begin at `first`, counted from 1, if it has one."""
    if first > 1 and (match := _TITLE.fullmatch(lines[first - 2])):
        return match[1]
    line = next(filter(str.strip, lines[first - 1 :]), "")
    cells = [*filter(None, _cells(line))]
    return cells[0].strip("[]#: ") if len(cells) == 1 and not _is_readings(line) else ""


def _cells(line: str) -> list[str]:
    return [cell.strip(' "\r\n') for cell in _SEPARATORS.split(line)[:_JUDGED_CELLS]]


def _is_readings(line: str) -> bool:
    """Return whether a line has a time near its start, or holds more values than words."""
    if _SETTING.match(line):
        return False
    cells = [kind(cell) for cell in _cells(line)]
    tokens = [kind(cell.strip('"')) for cell in re.split(r"[\s,;|]+", line)[:_JUDGED_CELLS]]
    if Kind.TIME in (cells[0], tokens[0]) or {Kind.TIME, Kind.NUMBER} <= {*cells}:
        return True
    if all(words.plain(cell) in words.STATE_WORDS for cell in _cells(line)):
        return True
    if tokens.count(Kind.NUMBER) > tokens.count(Kind.WORD):
        return True
    return cells.count(Kind.NUMBER) >= max(1, cells.count(Kind.WORD))
