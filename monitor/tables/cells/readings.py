"""Which columns are tags, what their cells read, and why some are missing."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...common.wording import listing
from ..context import EMPTY, Context, quoted
from ..grid import Grid, Track, mask
from ..names import NOT_AS_A_NUMBER, names_batches
from ..out_of_range import BOUND
from ..table import FEW_VALUES
from .numbers import Numbers, read_numbers
from .words import DESCRIPTION, STATE_WORDS, is_status, key, plain, two_states, vocabulary

_REMARK_NAMES = DESCRIPTION | vocabulary(
    "comments note notes remark remarks marker annotation bemerkung"
)
# Distinct words counted in a column. It bounds the work on free text; the rest are "other text".
_MOST_WORDS = 200
# The share of a column's unknown words that must be states, such as On, for it to be read as 0 and
# 1. It allows for some unknown status text, but not for remarks that now and then say "No".
_STATE_SHARE = 0.8
# Up to so many distinct words among numbers are status text, however often they occur. A historian
# has few such words, and a column of remarks has many.
_FEW_STATUSES = 5
# With more distinct words, the counts may have been cut short, so every unread cell counts as text.
_MANY_WORDS = _MOST_WORDS // 2


@dataclass(frozen=True, eq=False)
class Tag:
    """A column of readings, with null or NaN where one is missing."""

    track: Track
    values: pl.Series
    unit: str
    words: pl.Series | None = None

    @property
    def name(self) -> str:
        return self.track.column.name


def read_tags(tracks: list[Track], grid: Grid, context: Context) -> tuple[list[Tag], list[Track]]:
    """Return the tags, and the columns of text. Missing cells are counted in `context`."""
    texts = [track for track in tracks if context.is_text(track.column.label)]
    tracks = [track for track in tracks if not context.is_text(track.column.label)]
    columns = read_numbers(tracks, grid, context)
    found = [_word_counts(numbers) for numbers in columns]
    # A word that stands in for numbers in one column is status text in any other.
    statuses = {
        word
        for numbers, counts in zip(columns, found, strict=True)
        if counts and _number_count(numbers) > _word_count(numbers)
        for word in counts
        if plain(word) not in STATE_WORDS
    } | set(context.options.missing or ())
    tags, digital = [], {}
    for track, numbers, counts in zip(tracks, columns, found, strict=True):
        name = track.column.name
        has_few_values = counts and len(counts) + numbers.values.n_unique() <= FEW_VALUES
        words = numbers.words if has_few_values or _has_bounds(numbers) else None
        unknown = {w: n for w, n in counts.items() if w not in statuses and not is_status(w)}
        states = _states(name, numbers, unknown, context)
        if states and numbers.words is not None:
            digital[name] = states
            read = numbers.words.replace_strict(states, default=None, return_dtype=pl.Float64)
            rest = numbers.words.set(read.is_not_null(), None)
            numbers = Numbers(numbers.values.fill_null(read), rest)
        elif not context.is_wanted(name) and _is_text(name, numbers, unknown):
            texts.append(track)
            continue
        values = _count_missing(track, numbers, context)
        if names_batches(name) and track.column.as_text().str.contains(NOT_AS_A_NUMBER).any():
            words = track.column.as_text()
        tags.append(Tag(track, values, numbers.unit or track.column.unit, words))
    if digital:
        example = listing(f"{word} as {n:g}" for word, n in next(iter(digital.values())).items())
        text = f"States are read as 0 and 1 in {listing(digital)}: {example}."
        context.note("states", text, tags=tuple(digital))
    return tags, texts


def _has_bounds(numbers: Numbers) -> bool:
    # Polars searches the text beneath a null too, and here that is every cell that holds a number.
    return numbers.words is not None and bool(numbers.words.drop_nulls().str.contains(BOUND).any())


def _word_counts(numbers: Numbers) -> dict[str, int]:
    if numbers.words is None:
        return {}
    counts = numbers.words.alias("word").drop_nulls().value_counts()
    return dict(counts.sort("count", "word", descending=[True, False]).head(_MOST_WORDS).rows())


def _number_count(numbers: Numbers) -> int:
    return numbers.values.count()


def _word_count(numbers: Numbers) -> int:
    return 0 if numbers.words is None else numbers.words.count()


def _states(
    name: str, numbers: Numbers, unknown: dict[str, int], context: Context
) -> dict[str, float] | None:
    """Return 0 or 1 for each word of a two-state column, or None for any other column."""
    known = {word: cells for word, cells in unknown.items() if plain(word) in STATE_WORDS}
    evidence = context.evidence
    if name not in evidence.analogue and not _is_binary(numbers.values):
        evidence.analogue.add(name)
        evidence.decide(("digital", name), False)
    if not known or name in evidence.analogue:
        return None
    if not context.is_wanted(name) and sum(known.values()) < _STATE_SHARE * sum(unknown.values()):
        return None
    if states := two_states(set(known)):
        evidence.decide(("digital", name), True)
    return states and dict(sorted(states.items(), key=lambda state: state[::-1]))


def _is_binary(values: pl.Series) -> bool:
    if len(values) and values[0] not in (None, 0, 1):
        return False
    return bool(values.drop_nulls().is_in([0.0, 1.0]).all())


def _is_text(name: str, numbers: Numbers, unknown: dict[str, int]) -> bool:
    """Return whether a column is text, and not a tag with some words among its numbers."""
    filled = _number_count(numbers)
    if not filled:
        return bool(unknown) or key(name) in _REMARK_NAMES
    if len(unknown) <= _FEW_STATUSES and not any(
        sign.isdigit() for word in unknown for sign in word
    ):
        return bool(unknown) and key(name) in _REMARK_NAMES
    return filled < (_word_count(numbers) if len(unknown) > _MANY_WORDS else sum(unknown.values()))


def _count_missing(track: Track, numbers: Numbers, context: Context) -> pl.Series:
    """Count each missing cell under one reason, and return the values without the bad ones."""
    values, words = numbers.values, numbers.words
    reasons: Counter[str] = Counter()
    inside = context.counted(track.times, len(values))

    def counted(cells: pl.Series) -> pl.Series:
        return cells if inside is None else cells.filter(inside)

    if track.flags is not None:
        bad = track.flags.is_not_null()
        for flag, cells in counted(track.flags).drop_nulls().alias("flag").value_counts().rows():
            reasons[f"quality {flag}"] = cells
        values = values.set(bad, None)
        words = None if words is None else words.set(bad, None)
    if words is not None:
        counts = _word_counts(Numbers(values, counted(words)))
        for word, cells in counts.items():
            reasons[word[:60]] += cells
        reasons["other text"] += counted(words).count() - sum(counts.values())
        garbled = [w for w in counts if any(map(str.isdigit, w)) and not is_status(w)]
        if garbled:
            line = track.lines[np.argmax(mask(words == garbled[0]))]
            text = (
                f"{quoted(garbled[0])} ({track.column.label}, line {line}) is not a number that "
                "can be read. It is missing, like any other such cell."
            )
            context.caution("garbled_number", text, column=track.column.label)
    reasons[EMPTY] += counted(values).null_count() - reasons.total()
    if not np.isfinite(float(values.sum())):
        reasons["NaN"] += int(counted(values).is_nan().sum())
        reasons["infinite"] += int(counted(values).is_infinite().sum())
        values = values.set(~values.is_finite().fill_null(False), None)
    context.missing.update(+reasons)
    return values
