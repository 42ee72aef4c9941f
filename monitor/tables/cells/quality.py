"""Judging a file's quality flags: by a convention where one is known, or else by majority."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from ...common.messages import option
from ...common.wording import listing
from ..context import Context, quoted
from ..grid import Column
from .conventions import (
    CONVENTIONS,
    OPC_DA_FAULTS,
    Flags,
    is_quality_name,
    number,
    shown_convention,
    word_verdict,
)
from .words import QUALITY, STATUS, plain, words

FLAG_WORDS = QUALITY | STATUS
# Columns share a convention if their names agree in these words. One file may have a Quality, a
# QualityDetail and an OPCQuality, each with codes of its own.
_KIND_WORDS = FLAG_WORDS | {"opc", "ua", "detail", "code", "bad"}
# Distinct flags in a column. It leaves room for all 256 values of an OPC quality byte.
_MOST_FLAGS = 300
# The share of rows that an unknown flag needs to be taken as good. Nearer to a half, a long outage
# could make the bad flag the commonest. Nearer to 1, ordinary files would be refused.
_CLEAR_MAJORITY = 0.7
# A quick test before all cells are counted: so many first rows hold at most so many distinct flags.
# Real flags take few values, and a measured tag soon has more.
_FIRST_ROWS = 1000
_MOST_FIRST_FLAGS = 30

Counts = Counter[str | None]  # the rows with each flag, and under None those without one


def may_be_flags(column: Column) -> bool:
    """Return whether the cells could be flags at all: few kinds, and no fractions."""
    if column.cells.head(_FIRST_ROWS).n_unique() > _MOST_FIRST_FLAGS:
        return False
    flags = _texts(_counts(column))
    return len(flags) <= _MOST_FLAGS and not any(
        re.fullmatch(r"-?\d*[.,]\d+", flag) for flag in flags
    )


def follows_convention(column: Column) -> bool:
    """Return whether a column's own flags follow a convention that leaves no doubt about them."""
    if not may_be_flags(column):
        return False
    flags = Flags(_texts(_counts(column)), column.name, is_quality_name(column.name))
    return shown_convention(flags) is not None


class FlagJudge:
    """Judges the columns of a file that may hold flags. Columns of one kind are judged together.

    Args:
        columns: the columns. What earlier chunks of the file held in them counts too.
        is_placed: they stand beside the values of a long table.
    """

    def __init__(
        self, columns: Iterable[Column], context: Context, is_placed: bool = False
    ) -> None:
        self._context, self._is_placed = context, is_placed
        self._counts: dict[Column, Counts] = {}
        for column in columns:
            self._counts[column] = _counts(column)
            context.evidence.flags.setdefault(_key(column), Counter()).update(self._counts[column])
        kinds: dict[tuple[str, ...], list[Column]] = {}
        for column in self._counts:
            kinds.setdefault(_kind(column), []).append(column)
        shown = {kind: self._shown(members) for kind, members in kinds.items()}
        # A model's convention is for the file's one kind of flags. Among several kinds, it may
        # belong to another, so there it counts only if none shows its own.
        telling = {kind for kind, members in kinds.items() if any(map(self._seen, members))}
        is_open = len(telling) == 1 or not any(shown.values())
        known = context.options.quality_codes
        is_given = "quality_codes" not in context.remembered
        self._conventions = {
            column: self._choose(column, known if is_open or is_given else None, shown[kind])
            for kind, members in kinds.items()
            for column in members
        }
        self._majorities = {
            kind: sum(
                (self._all_rows(each) for each in members if not self._conventions[each]), Counts()
            )
            for kind, members in kinds.items()
        }
        self._used: set[str] = set()

    def is_known(self, column: Column) -> bool:
        """Return whether a convention says what the column's flags mean."""
        return self._conventions.get(column) is not None

    def bad_flags(self, column: Column) -> pl.Series | None:
        """Return the flag of each row that is not good, and null for the others."""
        context = self._context
        if not may_be_flags(column):
            context.reject_remembered("quality_column")
        context.evidence.flag_columns.add(_key(column))
        seen = self._seen(column)
        good = self._good(column, seen)
        verdicts = {flag: flag in good for flag in sorted(seen)}
        bad = [f for f in verdicts if not context.evidence.decide((_key(column), f), verdicts[f])]
        if seen:
            parts = ((sorted(good & seen), "good"), (bad, "bad"))
            said = "; ".join(f"{listing(flags, 4)}: {word}" for flags, word in parts if flags)
            context.flags.setdefault(said, []).append(column.label)
        if not bad:
            return None
        flags = column.as_text()
        return flags.set(~flags.is_in(bad).fill_null(False), None)

    def _all_rows(self, column: Column) -> Counts:
        return self._context.evidence.flags[_key(column)]

    def _seen(self, column: Column) -> frozenset[str]:
        return _texts(self._all_rows(column))

    def _flags(self, column: Column) -> Flags:
        return Flags(self._seen(column), column.name, is_quality_name(column.name), self._is_placed)

    def _shown(self, columns: list[Column]) -> str | None:
        """Return the convention of the columns that show one. If they differ, pool them."""
        telling = {each: name for each in columns if (name := shown_convention(self._flags(each)))}
        if len(set(telling.values())) < 2:
            return next(iter(telling.values()), None)
        pooled = frozenset[str]().union(*map(self._seen, telling))
        return shown_convention(replace(self._flags(next(iter(telling))), texts=pooled))

    def _choose(self, column: Column, known: str | None, shared: str | None) -> str | None:
        """Return the first convention that fits: the option's, its kind's, or its own."""
        flags = self._flags(column)
        for name in filter(None, (known, shared)):
            if not all(map(CONVENTIONS[name].allows, flags.texts)):
                continue
            # Any text would pass for words, so a Status must not hold states such as Running.
            is_states = name == "words" and None in map(word_verdict, flags.texts)
            if flags.is_quality or not is_states:
                return name
        return shown_convention(flags)

    def _good(self, column: Column, seen: frozenset[str]) -> frozenset[str]:
        context, name = self._context, self._conventions[column]
        good = frozenset(filter(CONVENTIONS[name].is_good, seen)) if name else frozenset()
        if given := context.options.good_quality:
            wanted = set(map(plain, given))
            named = frozenset(flag for flag in seen if plain(flag) in wanted)
            if good and not named:
                context.reject_remembered("good_quality")
            return named
        if name is None:
            return self._by_majority(column) if seen else good
        if seen:
            self._used.add(name)
            context.settled["quality_codes"] = name
            if len(self._used) > 1:
                del context.settled["quality_codes"]
        return good

    def _by_majority(self, column: Column) -> frozenset[str]:
        """Return the flag that most rows have. Where that is an empty cell, no flag is good."""
        context, counts = self._context, self._majorities[_kind(column)]
        context.guessed.add("quality_codes")
        flags, blanks = _texts(counts), counts[None]
        likely = [flag for flag in sorted(flags) if number(flag) not in OPC_DA_FAULTS]
        commonest = max(likely, key=counts.__getitem__, default="")
        if blanks > counts[commonest] and number(commonest) != 0:
            commonest = ""
        good = frozenset(flag for flag in flags if plain(flag) == plain(commonest))
        share = (sum(counts[flag] for flag in good) + blanks) / counts.total()
        label = "the columns of flags" if len(self._counts) > 1 else column.label
        is_flagging = is_quality_name(column.name) or not good or number(commonest) == 0
        if is_flagging and share >= _CLEAR_MAJORITY:
            rest = ", and the others as bad" if good != flags else ""
            text = (
                f"The flags in {label} show no known convention. The commonest "
                f"({quoted(commonest) if good else 'none'}) was taken as good{rest}. If that is "
                f"wrong, give {option('good_quality', 'FLAG')}, {option('quality_codes', 'NAME')} "
                f"or {option('quality_column', 'none')}."
            )
            context.caution("quality_guessed", text, column=label)
            if number(commonest) == 0:
                context.settled["quality_codes"] = "zero-is-good"
            elif good:
                context.settled["good_quality"] = sorted(good)
            return good
        if not is_quality_name(column.name):
            text = (
                f"{column.label} was not used as quality, since its flags are not known. If it is, "
                f"give {option('good_quality', 'FLAG')} for each flag that means good."
            )
            context.caution("unknown_quality", text, columns=(column.label,))
            return flags
        raise context.undecided(
            "quality_codes",
            f"it is not clear which of the flags {listing(sorted(flags))} in {label} mean good. "
            f"Give {option('good_quality', 'FLAG')} for each that does, or "
            f"{option('quality_column', 'none')}.",
        )


def was_used(column: Column, context: Context) -> bool:
    """Return whether an earlier chunk of the file had its flags in this column."""
    return _key(column) in context.evidence.flag_columns


def _key(column: Column) -> tuple[int, str]:
    return column.position, column.label


def _kind(column: Column) -> tuple[str, ...]:
    return tuple(word for word in words(column.name) if word in _KIND_WORDS) or (column.label,)


def _texts(counts: Counts) -> frozenset[str]:
    return frozenset(flag for flag in counts if flag is not None)


def _counts(column: Column) -> Counts:
    counts = column.cells.alias("flag").value_counts()
    flags = Column("", counts["flag"], stored=column.stored).as_text()
    return Counter(dict(zip(flags, counts["count"], strict=True)))
