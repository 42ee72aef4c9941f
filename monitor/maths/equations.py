"""Equations that users write, such as ``q1 + q2 = 0.63*q3``. They are parsed, never run as code.

A name that holds spaces or signs is recognised if it is a known one, and may be put in quotes.
``y[-1]`` is y one row earlier, and ``rate(L)`` is a variable of that name.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple, NoReturn

from ..common.errors import PlantwatchError

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_NAME = re.compile(r"[^\W\d][\w.]*")
_QUOTED = re.compile(r"\"([^\"]+)\"|'([^']+)'")
_LAG = re.compile(r"\[\s*(?:-\s*(\d{1,4})|0)\s*\]")
_SIGNS = str.maketrans("−–×·", "--**")
# The deepest brackets: more than any real equation has, and well within Python's recursion limit.
_MOST_DEPTH = 50
# The most terms that one product may multiply out to. Each bracket can double them, so without a
# bound a short equation could fill the memory.
_MOST_TERMS = 10_000


class Variable(NamedTuple):
    """A name, so many rows earlier."""

    name: str
    lag: int = 0


Polynomial = dict[tuple[Variable, ...], float]  # each product of variables, and its coefficient


def parse_equation(
    text: str,
    known: Iterable[str] = (),
    *,
    rates: bool = False,
    constants: Mapping[str, float] | None = None,
) -> Polynomial:
    """Parse an equation into a polynomial that is 0 where it holds.

    Args:
        text: the equation, with one ``=``.
        known: names that are recognised even if they hold spaces or signs.
        rates: whether ``rate(L)`` is allowed.
        constants: names that stand for numbers.

    Returns:
        The left side minus the right, multiplied out, without the terms that cancel.

    Examples:
        >>> parse_equation("2 * (a + b) = 2 * b + 1")
        {(Variable(name='a', lag=0),): 2.0, (): -1.0}
    """
    return _Parser(text, known, rates, constants or {}).equation()


class _Parser:
    """A recursive-descent parser: a sum of products of factors, on each side of ``=``."""

    def __init__(
        self, text: str, known: Iterable[str], rates: bool, constants: Mapping[str, float]
    ) -> None:
        self._text, self._at, self._rates, self._constants = text, 0, rates, constants
        odd = (name for name in known if name and name in text and not _NUMBER.fullmatch(name))
        self._known = sorted(odd, key=len, reverse=True)

    def equation(self) -> Polynomial:
        left = self._sum(0)
        if not self._take("="):
            self._refuse("one of + - * / or =")
        difference = _added(left, self._sum(0), -1)
        if self._peek():
            self._refuse("one of + - * /, or the end")
        if not all(map(math.isfinite, difference.values())):
            raise PlantwatchError(f'In "{self._text}", a number is too large. Use other units.')
        return {product: factor for product, factor in difference.items() if factor}

    def _sum(self, depth: int) -> Polynomial:
        total: Polynomial = {}
        sign = self._take("+-") or "+"
        while sign:
            total = _added(total, self._product(depth), 1 if sign == "+" else -1)
            sign = self._take("+-")
        return total

    def _product(self, depth: int) -> Polynomial:
        product = self._factor(depth)
        while sign := self._take("*/"):
            factor = self._factor(depth)
            if sign == "/":
                if set(factor) != {()} or not factor[()]:
                    raise PlantwatchError(
                        f'"{self._text}" divides by a name, or by 0. Multiply both sides instead.'
                    )
                factor = {(): 1 / factor[()]}
            if len(product) * len(factor) > _MOST_TERMS:
                self._refuse("fewer brackets")
            product = _multiplied(product, factor)
        return product

    def _factor(self, depth: int) -> Polynomial:
        if depth > _MOST_DEPTH:
            self._refuse("fewer brackets")
        self._peek()
        if name := self._name():
            if self._rates and name == "rate" and self._take("("):
                return {(Variable(self._rate()),): 1.0}
            if name in self._constants:
                return {(): self._constants[name]}
            lag = self._match(_LAG)
            return {(Variable(name, int(lag[1] or 0) if lag else 0),): 1.0}
        if number := self._match(_NUMBER):
            return {(): float(number[0])}
        if self._take("-"):
            return _added({}, self._factor(depth + 1), -1)
        if not self._take("("):
            self._refuse("a name, a number or (")
        inner = self._sum(depth + 1)
        if not self._take(")"):
            self._refuse(")")
        return inner

    def _rate(self) -> str:
        self._peek()
        if not (level := self._name()) or not self._take(")"):
            self._refuse("one name and ), as in rate(L1),")
        return f"rate({level})"

    def _name(self) -> str | None:
        for name in self._known:
            end = self._at + len(name)
            if self._text.startswith(name, self._at) and not re.match(r"[\w.]", self._text[end:]):
                self._at = end
                return name
        if quoted := self._match(_QUOTED):
            return quoted[1] or quoted[2]
        plain = self._match(_NAME)
        return plain[0] if plain else None

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self._text, self._at):
            self._at = match.end()
        return match

    def _peek(self) -> str:
        while self._text[self._at : self._at + 1].isspace():
            self._at += 1
        return self._text[self._at : self._at + 1].translate(_SIGNS)

    def _take(self, signs: str) -> str:
        sign = self._peek()
        if not sign or sign not in signs:
            return ""
        self._at += 1
        return sign

    def _refuse(self, wanted: str) -> NoReturn:
        rest = self._text[self._at :].strip()
        place = f'at "{rest[:30]}"' if rest else "at its end"
        raise PlantwatchError(
            f'The equation "{self._text}" is not understood {place}. Write {wanted} there.'
        )


def _added(first: Polynomial, second: Polynomial, sign: int) -> Polynomial:
    return {**first, **{term: first.get(term, 0.0) + sign * each for term, each in second.items()}}


def _multiplied(first: Polynomial, second: Polynomial) -> Polynomial:
    product: Polynomial = {}
    for left, a in first.items():
        for right, b in second.items():
            term = tuple(sorted(left + right))
            product[term] = product.get(term, 0.0) + a * b
    return product
