"""Quality flags, in the conventions of OPC and of the common historians."""

import re
from collections import Counter
from contextlib import suppress

import polars as pl

from ...common.wording import listing
from ..context import Context, quoted
from ..grid import Column
from .words import QUALITY, is_status, key, plain, unnumbered, vocabulary, words

# A column that is only called Status may hold the state of the plant, so fewer words count there.
_SURELY_GOOD = vocabulary("good ok gut gültig valid bon bueno bom buono goed хорошее 良好 好 양호")
_SURELY_BAD = vocabulary(
    """bad uncertain questionable doubtful suspect invalid stale schlecht unsicher ungültig mauvais
    incertain malo incierto ruim cattivo slecht плохое 坏 불량"""
)
_GOOD = _SURELY_GOOD | vocabulary(
    """okay normal pass passed success bonne valide buena válido boa buona god bra hyvä dobra dobry
    dobrá iyi хорошо норма 正常 良 정상"""
)
_BAD = _SURELY_BAD | vocabulary(
    "fail failed failure fault error poor mauvaise mala плохо 异常 不良"
)
_NOT = vocabulary("no not non nicht")
_LETTERS = {"g": "good", "io": "good", "b": "bad", "u": "uncertain", "nio": "bad", "nok": "bad"}
_AVEVA_DETAILS = {44, 150, 151, 252}  # good too: the first value after a start or a reconnection
_TRUTH = {"true": 1, "yes": 1, "y": 1, "wahr": 1, "false": 0, "no": 0, "n": 0, "falsch": 0}
_ONE_IS_GOOD = vocabulary("valid validity isgood good gültigkeit")
_ZERO_IS_GOOD = vocabulary("questionable bad isbad")
_PER_CENT = vocabulary("confidence conf percentgood")
# Distinct flags in a column. It leaves room for all 256 values of an OPC quality byte.
_MOST_FLAGS = 300
# The share of rows that an unknown flag needs to be taken as good. Nearer to a half, a long outage
# could make the bad flag the commonest. Nearer to 1, ordinary files would be refused.
_CLEAR_MAJORITY = 0.7
# A quick test before all cells are counted: so many first rows hold at most so many distinct flags.
# Real flags take few values, and a measured tag soon has more.
_FIRST_ROWS = 1000
_MOST_FIRST_FLAGS = 30


def follows_convention(column: Column) -> bool:
    """Return whether the flags follow a convention that leaves no doubt about them."""
    return may_be_flags(column) and _by_convention(_counts(column), column.name) is not None


def is_quality_name(name: str) -> bool:
    """Return whether a name means quality for certain, as Status does not."""
    name = unnumbered(name)
    sure = not QUALITY.isdisjoint([key(name), *words(name)[-1:], *words(name)[:1]])
    return sure or any(word in key(name) for word in ("quality", "qstatus", "statuscode"))


def may_be_flags(column: Column) -> bool:
    """Return whether the cells could be flags at all: few kinds, and no fractions."""
    if column.cells.head(_FIRST_ROWS).n_unique() > _MOST_FIRST_FLAGS:
        return False
    flags = _counts(column)
    return len(flags) <= _MOST_FLAGS and not any(
        re.fullmatch(r"-?\d*[.,]\d+", flag) for flag in flags
    )


def bad_flags(column: Column, context: Context) -> pl.Series | None:
    """Return the flag of each row that is not good, and null for the others."""
    own, seen = _counts(column), context.evidence.flags.setdefault(column.label, Counter())
    seen.update(own)
    seen[None] += column.cells.null_count()
    counts = {flag: rows for flag, rows in seen.most_common() if flag is not None}
    good = _by_convention(counts, column.name)
    if not may_be_flags(column):
        context.reject_remembered("quality_column")
    if given := context.options.good_quality:
        wanted = {plain(flag) for flag in given}
        named = {flag for flag in counts if plain(flag) in wanted}
        if good and not named:
            context.reject_remembered("good_quality")
        good = named
    elif good is None:
        good = _by_majority(column, counts, seen[None], context)
    bad = [f for f in counts if not context.evidence.decide(("good", column.label, f), f in good)]
    if counts:
        verdicts = ((sorted(good), "good"), (bad, "bad"))
        said = "; ".join(f"{listing(flags, 4)}: {word}" for flags, word in verdicts if flags)
        context.flags.setdefault(said, []).append(column.label)
    if not bad:
        return None
    flags = column.as_text()
    return flags.set(~flags.is_in(bad).fill_null(False), None)


def _counts(column: Column) -> dict[str, int]:
    """Return the number of rows with each flag, the commonest first."""
    counts = column.cells.alias("flag").drop_nulls().value_counts()
    counts = counts.sort("count", "flag", descending=[True, False])
    flags = Column("", counts["flag"], stored=column.stored).as_text()
    return dict(zip(flags, counts["count"], strict=True))


def _by_convention(counts: dict[str, int], name: str) -> set[str] | None:
    """Return the flags that mean good, or None if no convention is recognised."""
    if not counts or len(counts) > _MOST_FLAGS:
        return None
    numbers = {flag: number for flag in counts if (number := _number(flag)) is not None}
    if len(numbers) < len(counts):
        return _by_words(list(counts), is_quality_name(name))
    values = set(numbers.values())
    names = {key(name), *words(name)[-1:]}
    if names & _PER_CENT or (is_quality_name(name) and 100 in values and values <= {-1, 0, 100}):
        good_values = {value for value in values if value > 50}
    elif any(map(_is_opc_ua_fault, values)):
        good_values = {value for value in values if 0 <= value < 1 << 30}
    elif any(map(_is_opc_good, values)) if is_quality_name(name) else 192 in values:
        good_values = {value for value in values if _is_opc_good(value) or 128 <= value < 132}
        good_values |= _AVEVA_DETAILS if "detail" in names else set()
    elif names & _ZERO_IS_GOOD or ("status" in names and max(values) == 0 > min(values)):  # PI
        good_values = {0}
    elif names & _ONE_IS_GOOD:
        good_values = {1}
    elif values & {16, 133} and values <= {0, 1, 16, 133}:  # AVEVA: 133 is a query's initial value
        good_values = {0, 133}
    elif "opc" in words(name) and "ua" not in words(name) and values <= set(range(128)):
        good_values = set()
    else:
        return None
    return {flag for flag, number in numbers.items() if number in good_values}


def _by_words(flags: list[str], is_quality: bool) -> set[str] | None:
    """Return the flags whose words mean good, or None if too few of the words are known."""
    good_words, bad_words = (_GOOD, _BAD) if is_quality else (_SURELY_GOOD, _SURELY_BAD)
    good, bad = set(), set()
    for flag in flags:
        first, *rest = words(_LETTERS.get(flag.lower(), flag) if is_quality else flag) or [""]
        parts = {first, *rest}
        if parts & bad_words or is_status(flag) or (first in _NOT and parts & good_words):
            bad.add(flag)
        elif parts & good_words or _number(flag) == 192:
            good.add(flag)
    is_all = len(good) + len(bad) == len(flags)
    return good if is_all or (good and is_quality) else None


def _is_opc_ua_fault(value: int) -> bool:
    """OPC UA sets one of the two top bits of 32, which may have been stored with a sign."""
    return -(1 << 31) <= value < 1 << 32 and (value >> 24) & 0xFF in (0x40, 0x80, 0x81)


def _is_opc_good(value: int) -> bool:
    """OPC DA keeps quality in the low byte. Siemens also sends 128 for good."""
    return value == 128 or (value > 0 and 192 <= value & 0xFF < 220)


def _number(flag: str) -> int | None:
    with suppress(ValueError):
        text = re.sub(r"[.,]0+$", "", flag.lower()).replace("16#", "0x")
        return int(text, 16 if text.startswith("0x") else 10)
    return _TRUTH.get(flag.lower())


def _by_majority(column: Column, counts: dict[str, int], blanks: int, context: Context) -> set[str]:
    """Return the flag that most rows have. Where that is an empty cell, no flag is good."""
    commonest, total = next(iter(counts), ""), blanks + sum(counts.values())
    if not counts or (blanks > counts[commonest] and _number(commonest) != 0):
        good, rows = set(), blanks
    else:
        good = {flag for flag in counts if plain(flag) == plain(commonest)}
        rows = sum(counts[flag] for flag in good) + blanks
    if rows == total:
        return good
    is_flagging = is_quality_name(column.name) or not good or _number(commonest) == 0
    if is_flagging and rows >= _CLEAR_MAJORITY * total:
        context.cautions.append(
            f"The flags in {column.label} follow no known convention. The commonest "
            f"({quoted(commonest) if good else 'none'}) was taken as good, and the others as bad. "
            "If that is wrong, give --good-quality FLAG or --quality-column none."
        )
        return good
    if not is_quality_name(column.name):
        context.cautions.append(
            f"{column.label} was not used as quality, since its flags are not known. "
            "If it is, give --good-quality FLAG for each flag that means good."
        )
        return set(counts)
    raise context.undecided(
        "good_quality",
        f"it is not clear which of the flags {listing(counts)} in {column.label} mean good. "
        "Give --good-quality FLAG for each that does, or --quality-column none.",
    )
