"""What reconciliation returns: a line for each row or steady period."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints, Times
from ..common.errors import PlantwatchError
from ..common.files import PathLike
from ..common.messages import Message, with_code
from ..common.pages import page_of, write_page
from ..common.wording import listing, quantity
from ..tables.frames import plain_frame, row_frame
from ..tables.table import Table, index_name
from . import entries
from .periods import Treatment
from .plant import Plant

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

NOT_CONVERGED = Message("not_converged", "no solution: the solve did not converge")
OUT_OF_BOUNDS = Message("out_of_bounds", "no solution within the bounds")
UNEXPLAINED = Message("unexplained_imbalance", "an imbalance that no one meter explains")
AT_BOUND = Message("held_at_bound", "held at a bound")
NO_REGIME = Message("no_regime", "in no regime")
SKIPPED = Message("regime_skipped", "in a regime that is skipped")


class GrossError(NamedTuple):
    """A meter at fault, or several that cannot be told apart.

    Attributes:
        meters: their names.
        variables: what each gives to the balances: its own name, or the rate of a level.
        biases: for each, its reading less the true value, supposing that it is the one at fault.
        test: the measurement test, in standard deviations.
        frozen: whether the meter is blamed because it stopped moving.
        faulty: how many of the meters are at fault. If several, the first `biases` are one
            possible choice, and the rest are NaN.
    """

    meters: tuple[str, ...]
    variables: tuple[str, ...]
    biases: tuple[float, ...]
    test: float
    frozen: bool
    faulty: int = 1

    def __str__(self) -> str:
        if self.frozen:
            return f"{self.meters[0]} is frozen"
        parts = [describe_bias(*each) for each in zip(self.variables, self.biases, strict=True)]
        if self.faulty > 1:
            choice = listing(parts[: self.faulty])
            return f"{self.faulty} of {listing(self.meters, 20)}, such as: {choice}"
        return parts[0] if len(parts) == 1 else f"cannot be told apart: {' or '.join(parts)}"


def describe_bias(name: str, bias: float, unit: str = "") -> str:
    return f"{name} reads {quantity(abs(bias), unit)} {'high' if bias > 0 else 'low'}"


@dataclass(frozen=True, eq=False, repr=False)
class Reconciliation:
    """Reconciled values, with a line for each steady period or row.

    ``result["F1"]`` is a variable's values, and ``result["F1_sd"]`` their standard deviations.

    Attributes:
        plant: the plant whose balances were closed.
        each_row: whether a line is a row, and not a steady period.
        alpha: the significance level of the tests.
        start: each line's first time or row number.
        end: its last.
        rows: how many rows it covers.
        regimes: its position among the plant's regimes, or −1 if it is in none.
        readings: lines × variables, as they went into the balances; NaN where unmeasured.
        reading_sds: their standard deviations.
        values: lines × variables, reconciled; NaN where unobservable, or without a solution.
        sds: their standard deviations.
        chi2: the global test's statistic, before any meter is set aside.
        limit: the value above which that test fails.
        redundancy: its degrees of freedom: the number of independent checks.
        errors: the gross errors, by line.
        remarks: what else there is to say, by line, such as a bound that was reached.
        treatment: how many rows were mended, frozen, not steady or skipped.
        data: the table that was reconciled, unless it came row by row.
    """

    plant: Plant
    each_row: bool
    alpha: float
    start: Times | Ints
    end: Times | Ints
    rows: Ints
    regimes: Ints
    readings: Floats
    reading_sds: Floats
    values: Floats
    sds: Floats
    chi2: Floats
    limit: Floats
    redundancy: Ints
    errors: dict[int, list[GrossError]]
    remarks: dict[int, list[Message]]
    treatment: Treatment = field(default_factory=Treatment)
    data: Table | None = None

    def __len__(self) -> int:
        return len(self.start)

    def __repr__(self) -> str:
        return f"Reconciliation({len(self):,} lines of {listing(self.variables)})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __getitem__(self, name: str) -> Floats:
        if name in self.variables:
            return self.values[:, self.variables.index(name)]
        if (variable := str(name).removesuffix("_sd")) in self.variables:
            return self.sds[:, self.variables.index(variable)]
        raise PlantwatchError(f"{name} is no variable. {entries.hint(str(name), self.variables)}")

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the columns of `readings` and `values`."""
        return self.plant.variables

    @property
    def rejected(self) -> Bools:
        """The lines that fail the global test."""
        return self.chi2 > self.limit

    @property
    def converged(self) -> Bools:
        """False for the lines whose solve did not converge."""
        lines = [line for line, own in self.remarks.items() if with_code(own, NOT_CONVERGED.code)]
        return ~np.isin(np.arange(len(self)), lines)

    @property
    def suspects(self) -> list[tuple[str, ...]]:
        """Each line's meters at fault, the plainest first."""
        return [
            tuple(meter for error in self.errors.get(line, ()) for meter in error.meters)
            for line in range(len(self))
        ]

    def to_polars(self) -> pl.DataFrame:
        """Return the table that ``plantwatch reconcile`` writes."""
        import polars as pl

        columns: dict[str, Any] = {"start": self.start, "end": self.end, "rows": self.rows}
        if self.each_row:
            columns = {index_name(self.start): self.start}
        if self.plant.has_regimes:
            names = [*(regime.name for regime in self.plant.regimes), None]
            columns["regime"] = pl.Series([names[code] for code in self.regimes], dtype=pl.String)
        for place, name in enumerate(self.variables):
            columns |= {name: self.values[:, place], f"{name}_sd": self.sds[:, place]}
        bias, findings = np.full(len(self), np.nan), [""] * len(self)
        for line, errors in self.errors.items():
            bias[line] = errors[0].biases[0]
        for line in {*self.errors, *self.remarks}:
            said = [*self.errors.get(line, ()), *self.remarks.get(line, ())]
            findings[line] = "|".join(map(str, said))
        columns |= {"chi2": self.chi2, "chi2_limit": self.limit, "redundancy": self.redundancy}
        columns["suspects"] = pl.Series(list(map("|".join, self.suspects)), dtype=pl.String)
        columns |= {"bias": bias, "findings": pl.Series(findings, dtype=pl.String)}
        return pl.DataFrame(pl.Series(n, each, nan_to_null=True) for n, each in columns.items())

    def to_pandas(self) -> pd.DataFrame:
        """Return the table of `to_polars` for pandas, which must be installed.

        Returns:
            With `each_row`, a frame with the index of the data. Otherwise a line for each period.
        """
        frame, data = self.to_polars(), self.data
        if not self.each_row:
            return plain_frame(frame, data, ("start", "end"))
        rows = Table(np.empty((len(self), 0)), (), zone=data.zone if data else None)
        if data is not None:
            rows = data if len(data) == len(self) else data.take(np.isin(data.index, self.start))
        return row_frame({each.name: each for each in frame.get_columns()[1:]}, rows, self.start)

    def html(self) -> str:
        """Return the page that `report` writes, as text."""
        return page_of(self)

    def report(self, path: PathLike) -> None:
        """Write a page with the imbalance over time, each meter's adjustments, and the suspects.

        Args:
            path: the HTML file to write.
        """
        write_page(path, self.html())


def joined(parts: list[Reconciliation]) -> Reconciliation:
    """Return the lines of several results from `Reconciler.push` as one."""
    first, *others = parts = [part for part in parts if len(part)] or parts[:1]
    if not others:
        return first
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name, value in vars(first).items()
        if isinstance(value, np.ndarray)
    }
    placed = list(zip(accumulate(map(len, parts), initial=0), parts, strict=False))
    errors = {at + line: each for at, part in placed for line, each in part.errors.items()}
    remarks = {at + line: each for at, part in placed for line, each in part.remarks.items()}
    return replace(first, **arrays, errors=errors, remarks=remarks)
