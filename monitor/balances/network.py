"""The balances, meters and bounds of one regime, checked and turned into arrays."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.messages import Message
from ..common.wording import listing
from ..maths.equations import parse_equation
from . import entries
from .meters import Meter, fixed_meter, parse_meter
from .structure import independent
from .terms import Products, Terms
from .typos import likely_meant

# Correlations whose matrix has an eigenvalue below this are impossible, or as good as that.
_LEAST_EIGENVALUE = 1e-9
# The message then names the meters with more than this weight in that eigenvector, of length 1.
_LEAST_WEIGHT = 0.05


class Network:
    """Built from the entries of a plant file.

    Attributes:
        variables: the meters, then the other names in the order of the balances.
        meters: by name, with the fixed values as meters that are exact.
        rates: for each ``rate(LEVEL)`` whose level is measured, that meter.
        stated: the terms of all `balances`; `terms` holds only the independent ones.
        point: values that close the balances, and are otherwise random.
        root: the Cholesky factor of the errors' correlations; empty if there are none.
        notes: remarks on the file, and `cautions` for likely mistakes.
    """

    def __init__(self, file: Mapping[str, Any]) -> None:
        listed = entries.section("[meters]", file.get("meters", {}))
        self.meters = {name: parse_meter(name, entry) for name, entry in listed.items()}
        fixed, constants = _numbers(file, "fixed"), _numbers(file, "constants")
        if both := [name for name in constants if name in self.meters or name in fixed]:
            raise PlantwatchError(f"{both[0]} is both a constant and a variable. Rename one.")
        self.meters |= {name: fixed_meter(name, value) for name, value in fixed.items()}
        self.balances = entries.texts("balances", file.get("balances", []))
        if not self.balances and not file.get("skip"):
            raise PlantwatchError(
                'There are no balances. Begin with a line such as balances = ["F1 = F2 + F3"].'
            )
        self.notes: list[Message] = []
        self.cautions: list[Message] = []
        declared = entries.texts("unmeasured", file.get("unmeasured", []))
        parsed = self._parse(constants, declared)
        self.uses = Counter(name for each in parsed for name in dict.fromkeys(sum(each, ())))
        self.variables = tuple(dict.fromkeys([*self.meters, *self.uses]))
        self.place = {name: place for place, name in enumerate(self.variables)}
        self.rates = {
            name: self.meters[level]
            for name in self.uses
            if name not in self.meters and (level := level_of(name)) in self.meters
        }
        self._check_names(constants, declared, fixed)
        balances = [
            {tuple(self.place[name] for name in term): value for term, value in each.items()}
            for each in parsed
        ]
        self.stated = Terms.of(balances)
        self._keep_independent(balances, fixed)
        self.root = self._correlations(file.get("correlations", []))
        self.low, self.high = self._bounds(file.get("bounds", {}), listed, fixed)

    def label(self, number: int) -> str:
        return f'balance {number + 1} ("{self.balances[number]}")'

    def source(self, name: str) -> Meter | None:
        """Return the meter behind a variable, or None if it is unmeasured."""
        return self.meters.get(name) or self.rates.get(name)

    def _parse(
        self, constants: Mapping[str, float], declared: list[str]
    ) -> list[dict[tuple[str, ...], float]]:
        known = [name for name in (*self.meters, *constants, *declared) if not name.isidentifier()]
        balances = []
        for number, text in enumerate(self.balances):
            try:
                polynomial = parse_equation(text, known, rates=True, constants=constants)
            except PlantwatchError as error:
                raise PlantwatchError(f"Balance {number + 1}: {error}") from None
            variables = [variable for term in polynomial for variable in term]
            if not variables:
                raise PlantwatchError(
                    f"Nothing that varies is left of {self.label(number)}. Correct or remove it."
                )
            for name, lag in variables:
                if lag:
                    raise PlantwatchError(
                        f"In {self.label(number)}, {name} is taken from an earlier row. A balance "
                        "holds at one time: write rate(LEVEL) for what a tank gains."
                    )
                split = re.search(rf"{re.escape(name)}-\d\w*", text) if known else None
                if split and name not in self.meters and split[0] not in known:
                    raise PlantwatchError(
                        f"In {self.label(number)}, {split[0]} is no meter. Check its spelling; "
                        f"put it in quotes if it is unmeasured, or spaces around a minus sign."
                    )
            balances.append({tuple(v.name for v in term): c for term, c in polynomial.items()})
        return balances

    def _check_names(
        self, constants: Mapping[str, float], declared: list[str], fixed: Mapping[str, float]
    ) -> None:
        if measured := [name for name in declared if name in self.meters and name not in fixed]:
            raise PlantwatchError(f"{measured[0]} is both a meter and unmeasured. Remove one.")
        used = {*self.uses, *(meter.name for meter in self.rates.values())}
        used |= {name for name in constants if any(name in text for text in self.balances)}
        tags = {meter.tag: name for name, meter in self.meters.items()}
        for variable, uses in self.uses.items():
            name = level_of(variable) or variable
            if self.source(variable) or name in declared or (uses > 1 and name not in tags):
                continue
            if meant := tags.get(name) or likely_meant(name, [*self.meters, *constants], used):
                whole = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])")
                where = next((k for k, text in enumerate(self.balances) if whole.search(text)), 0)
                said = (
                    f"{name} in {self.label(where)} is no meter, and is likely a typo for {meant}. "
                    f'It is taken as unmeasured; if it is, add unmeasured = ["{name}"].'
                )
                self.cautions.append(Message("likely_typo", said, name=name))
        for name, level in self.rates.items():
            if level.hold:
                raise PlantwatchError(f"{name} needs an on-line meter. Remove its lab or hold.")
        if idle := [name for name in self.meters if name not in used]:
            said = f"In no balance, and so left as read: {listing(idle)}."
            self.notes.append(Message("in_no_balance", said, names=tuple(idle)))
        readers = Counter(meter.tag for meter in self.meters.values() if meter.tag)
        if shared := [tag for tag, meters in readers.items() if meters > 1]:
            said = (
                f"More than one meter reads {listing(shared)}, and each counts as independent "
                "evidence. Keep one, and set the others equal to it in a balance."
            )
            self.cautions.append(Message("shared_tag", said, tags=tuple(shared)))

    def _keep_independent(
        self, balances: list[dict[tuple[int, ...], float]], fixed: dict[str, float]
    ) -> None:
        """Find the independent balances, given the fixed values."""
        given: list[Products] = [{(self.place[name],): 1, (): -v} for name, v in fixed.items()]
        labels = [f"the fixed value {name} = {value:g}" for name, value in fixed.items()]
        labels += map(self.label, range(len(balances)))
        kept, self.point = independent([*given, *balances], labels, len(self.variables))
        kept = [number - len(given) for number in kept[len(given) :]]
        self.terms = Terms.of([balances[number] for number in kept])
        if spare := sorted(set(range(len(balances))) - set(kept)):
            text = f"Following from the others: {listing(map(self.label, spare))}."
            self.notes.append(Message("dependent_balances", text))
        zeros = [name for name in self.uses if not self.point[self.place[name]]]
        meant = any(len(each) == 1 for each in balances) or 0 in fixed.values()
        if zeros and not meant:
            text = (
                f"The balances hold only if {listing(zeros)} = 0. Look for a stream that one of "
                "them lacks, or a wrong sign."
            )
            self.cautions.append(Message("forced_to_zero", text, names=tuple(zeros)))

    def _correlations(self, listed: Any) -> Floats:
        if not isinstance(listed, list | tuple):
            raise PlantwatchError('correlations is no list. Write [["F2", "F3", 0.2], ...].')
        if not listed:
            return np.empty((0, 0))
        matrix = np.eye(len(self.variables))
        for entry in listed:
            if not isinstance(entry, list | tuple) or len(entry) != 3 or entry[0] == entry[1]:
                raise PlantwatchError(
                    f"A correlation is {entry!r}. Give two meters and a number, as in "
                    '[["F2", "F3", 0.2]].'
                )
            for name in map(str, entry[:2]):
                if name not in self.meters:
                    raise PlantwatchError(
                        f"The correlation {list(entry)} names {name}, which is no meter. "
                        f"{entries.hint(name, self.meters)}"
                    )
            place = f"The correlation of {entry[0]} and {entry[1]}"
            value, (a, b) = entries.number(place, entry[2]), (self.place[n] for n in entry[:2])
            if not abs(value) < 1 or matrix[a, b] not in (0, value):
                raise PlantwatchError(f"{place} is {value:g}. Give one number between -1 and 1.")
            matrix[a, b] = matrix[b, a] = value
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < _LEAST_EIGENVALUE:
            names = (
                self.variables[k] for k in np.flatnonzero(np.abs(vectors[:, 0]) > _LEAST_WEIGHT)
            )
            raise PlantwatchError(
                f"The correlations among {listing(names)} cannot all hold. Make them weaker."
            )
        return np.ascontiguousarray(np.linalg.cholesky(matrix))

    def _bounds(
        self, listed: Any, meters: Mapping[str, Any], fixed: Mapping[str, float]
    ) -> tuple[Floats, Floats]:
        low, high = np.full((2, len(self.variables)), [[-math.inf], [math.inf]])
        own = {name: {k: m[k] for k in ("min", "max") if k in m} for name, m in meters.items()}
        for pattern, entry in [*entries.section("[bounds]", listed).items(), *own.items()]:
            ends = entries.interval(f"the bounds of {pattern}", entry)
            names = [pattern]
            if pattern not in self.place:
                names = [n for n in self.variables if fnmatchcase(n, pattern) and not level_of(n)]
            if not names:
                raise PlantwatchError(
                    f"[bounds] names {pattern}, which is no variable. "
                    f"{entries.hint(pattern, self.variables)}"
                )
            for name in names:
                k = self.place[name]
                low[k], high[k] = max(low[k], ends[0]), min(high[k], ends[1])
                if low[k] >= high[k] or not low[k] <= fixed.get(name, low[k]) <= high[k]:
                    raise PlantwatchError(f"The bounds of {name} leave it no value. Widen them.")
        return low, high


def level_of(name: str) -> str | None:
    """Return L for ``rate(L)``."""
    return name[5:-1] if name.startswith("rate(") and name.endswith(")") else None


def _numbers(file: Mapping[str, Any], key: str) -> dict[str, float]:
    listed = entries.section(f"[{key}]", file.get(key, {}))
    return {name: entries.number(f"{name} in [{key}]", value) for name, value in listed.items()}
