"""Balances as arrays of terms, with their values and derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints

Products = Mapping[tuple[int, ...], float]  # the variables of each term, and its coefficient


class Terms(NamedTuple):
    """All terms of all balances.

    Attributes:
        balance: for each term, the balance that it is in.
        coefficients: for each term, its constant factor.
        factors: for each term, the variables that it multiplies, padded with −1.
        balances: the number of balances.
    """

    balance: Ints
    coefficients: Floats
    factors: Ints
    balances: int

    @classmethod
    def of(cls, balances: Sequence[Products]) -> Terms:
        terms = [(row, *term) for row, each in enumerate(balances) for term in each.items()]
        degree = max([1, *(len(product) for _, product, _ in terms)])
        factors = [(*product, *[-1] * (degree - len(product))) for _, product, _ in terms]
        return cls(
            np.array([row for row, _, _ in terms], dtype=np.int64),
            np.array([coefficient for _, _, coefficient in terms], dtype=np.float64),
            np.array(factors, dtype=np.int64).reshape(len(terms), degree),
            len(balances),
        )

    @property
    def nonlinear(self) -> Bools:
        """For each balance, whether it multiplies variables."""
        products = (self.factors >= 0).sum(axis=1) > 1
        return np.bincount(self.balance, products, self.balances) > 0

    def imbalance(self, values: Floats) -> tuple[Floats, Floats]:
        """Return rows × balances: left side less right side, and the sum of the terms' sizes."""
        padded = np.column_stack([values, np.ones(len(values))])
        terms = self.coefficients * padded[:, self.factors].prod(axis=2)
        firsts = np.searchsorted(self.balance, np.arange(self.balances))
        if not self.balances:
            return terms, terms
        return np.add.reduceat(terms, firsts, axis=1), np.add.reduceat(abs(terms), firsts, axis=1)

    def jacobian(self, point: Floats) -> Floats:
        slopes = np.zeros((self.balances, len(point) + 1))
        factors = np.append(point, 1.0)[self.factors]
        for place, variables in enumerate(self.factors.T):
            others = np.delete(factors, place, axis=1).prod(axis=1)
            np.add.at(slopes, (self.balance, variables), self.coefficients * others)
        return slopes[:, :-1]
