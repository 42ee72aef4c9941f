"""The whole chain, on a table or row by row: regime, spikes, denoising, periods, balances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import PlantwatchError
from ..common.files import PathLike
from ..common.messages import Message
from ..common.settings import require_choice, require_positive, require_whole
from ..common.threads import suited_threads
from ..signals.causal import step_names
from ..signals.online import Online
from ..signals.spikes import METHODS as SPIKE_METHODS
from ..signals.spikes import mend_spikes
from ..signals.steady import steady_state
from ..signals.tables.steadiness import steady_rows
from ..tables.inputs import Data, DataRows, Time, as_given, as_rows
from ..tables.table import Table
from ..tables.time_order import in_time_order
from .lines import Lines, row_lines
from .periods import BREAK_WINDOWS, SIDE_WINDOWS, RegimeSignals, Treatment
from .plant import Plant, Regime, Steady, read_plant
from .results import NO_REGIME, SKIPPED, GrossError, Reconciliation, joined
from .rows import Rows, as_plant_rows

STEPS = ("spikes", "wavelet")
# `push` cuts a period after so many rows, so that memory stays bounded and results keep coming.
_STREAM_LONGEST = 1000
# The earlier rows that `push` keeps for cleaning. Noise and usual holds are measured on them.
_STREAM_PAST = 1000
# The same where rows are taken as read: enough for a rate, and to tell the usual interval.
_RAW_PAST = 30
# Rows between two searches for periods. Each goes over all the rows that are kept, so searching
# more often costs time, and less often adds to the delay.
_SEARCH_EVERY = 50


def reconcile(plant: Plant | PathLike, data: DataRows, **settings: Any) -> Reconciliation:
    """Adjust the readings until the plant's balances close, and name the meters at fault.

    Args:
        plant: a `Plant`, or the path of a plant file.
        data: a table, a data frame, an array, or one row as a dictionary.
        **settings: the keywords of `Reconciler`.

    Returns:
        A line of reconciled values for each steady period, or with `each_row` for each row.

    Examples:
        >>> plant = Plant(balances=["F1 = F2"], meters={"F1": {"sd": 1}, "F2": {"sd": 1}})
        >>> result = reconcile(plant, {"F1": 10, "F2": 12}, each_row=True)
        >>> result.values.round(2).tolist(), result["F1_sd"].round(2).tolist()
        ([[11.0, 11.0]], [0.71])

    References:
        Bellec (2004), Réconciliation de données en ligne.
    """
    return Reconciler(plant, **settings).run(data)


class Reconciler:
    """Reconciles a whole table with `run`, or rows as they arrive with `push` and `flush`.

    Args:
        plant: a `Plant`, or the path of a plant file.
        each_row: whether to give a line for every row, in place of one for each steady period.
        alpha: the share of lines that may fail the global test when all meters are sound.
        gross_errors: what to do with a meter at fault: ``eliminate`` it, ``compensate`` its bias,
            or ``none`` for no search.
        steps: the cleaning: by default ``spikes,wavelet`` for periods, and ``none`` for rows.
        least: the fewest rows in a period. It overrides the plant file's.
        window: the window of the steady-state test, in rows. It overrides the plant file's.
        longest: the rows after which a period is cut. By default `run` never cuts one, and `push`
            does after 1,000 rows.
        method: the test for a steady state, as in `steady_state`. It overrides the plant file's.
        spikes: how spikes are found, ``wavelet`` or ``hampel``. It overrides the plant file's.
        tune_on: rows that are known to be steady, on which that test's thresholds are set. Give a
            table or, for `run`, a period of its data as ``START..END``.

    Attributes:
        delay: the most rows that pass after a line's end until `push` returns it.

    Examples:
        >>> plant = Plant(balances=["F1 = F2"], meters={"F1": {"sd": 1}, "F2": {"sd": 1}})
        >>> live = Reconciler(plant, each_row=True)
        >>> live.push({"F1": 10, "F2": 12})["F1"].round(2).tolist()
        [11.0]
    """

    def __init__(
        self,
        plant: Plant | PathLike,
        *,
        each_row: bool = False,
        alpha: float = 0.05,
        gross_errors: str = "eliminate",
        steps: str | Sequence[str] | None = None,
        least: int | None = None,
        window: int | None = None,
        longest: int | None = None,
        method: str | None = None,
        spikes: str | None = None,
        tune_on: Data | str | None = None,
    ) -> None:
        from .gross_errors import METHODS

        require_positive("alpha", alpha, 0.5)
        require_choice("gross_errors", gross_errors, METHODS)
        if spikes is not None:
            require_choice("spikes", spikes, SPIKE_METHODS)
        self.plant = plant if isinstance(plant, Plant) else read_plant(plant)
        self.each_row, self.alpha, self.gross_errors = each_row, alpha, gross_errors
        steps = (() if each_row else STEPS) if steps is None else steps
        self.steps = [] if steps == "none" or not steps else step_names(steps)
        given: dict[str, Any] = {"least": least, "window": window}
        given |= {"method": method, "spike_method": spikes}
        given = {key: value for key, value in given.items() if value is not None}
        self._settings = [
            regime.steady._replace(**given).checked(regime.steady.meters)
            for regime in self.plant.regimes
        ]
        if longest is not None:
            require_whole("longest", longest, max(each.least for each in self._settings))
        self._longest, self._ahead = longest, max(map(self._rows_ahead, self._settings))
        self.delay = self._ahead + _SEARCH_EVERY if self._ahead else 0
        self._tune_on = tune_on
        self._kept: Rows | None = None
        self._pending = self._unseen = 0

    @property
    def waiting(self) -> int:
        """The rows that were pushed, and whose lines are not yet final."""
        return self._pending

    def run(self, data: DataRows) -> Reconciliation:
        """Reconcile a whole table. If it is shorter than `least`, each row is taken as a period.

        Args:
            data: a table, a data frame, an array, or one row as a dictionary.

        Returns:
            All of its lines.
        """
        table = in_time_order(as_rows(data))
        rows, treatment = as_plant_rows(self.plant, table), Treatment()
        few = len(table) < min(each.least for each in self._settings)
        steady = self._steady_rows(table)
        parts = self._lines(rows, self.each_row or few, treatment, self._longest, 0, steady)
        return replace(self._solved(rows, parts, 0, len(table)), treatment=treatment, data=table)

    def push(self, data: DataRows, time: Time | None = None) -> Reconciliation:
        """Take one row or many. The lines are the same however many come at a time.

        Args:
            data: the new rows, in any form that `run` takes.
            time: their time, if `data` does not hold it.

        Returns:
            The lines that have become final. There may be none.
        """
        self.require_live()
        table = as_rows(data, time)
        new, results = as_plant_rows(self.plant, table, self._kept), []
        while len(new.places):
            due = _SEARCH_EVERY - self._unseen if self._ahead else len(new.places)
            taken, new = new.part(slice(due)), new.part(slice(due, None))
            # Joined even to nothing, which copies them: the caller may use its array again.
            self._kept = (self._kept or taken.part(slice(0))).followed_by(taken)
            self._pending += len(taken.places)
            self._unseen += len(taken.places)
            if len(taken.places) == due:
                results.append(self._due(self._kept, self._ahead))
        return joined(results) if results else self._solved(new, {}, 0, 0)

    def flush(self) -> Reconciliation:
        """End the rows, and start afresh.

        Returns:
            The lines that were still waiting.
        """
        if (rows := self._kept) is None:
            raise PlantwatchError("No row has been pushed. Call push first.")
        result, self._kept = self._due(rows, 0), None
        return result

    def require_live(self) -> None:
        """Refuse settings with which `push` cannot work."""
        if isinstance(self._tune_on, str):
            raise PlantwatchError(
                f"Rows that arrive cannot be tuned on a period of their own ({self._tune_on}). "
                "Give an export of a steady stretch."
            )

    def state(self) -> tuple[dict[str, np.ndarray], list[int]]:
        """Return what `push` remembers, for `restore`.

        Returns:
            The rows that are kept, as numeric columns; and how far it has come in them.
        """
        return {} if self._kept is None else self._kept.columns(), [self._pending, self._unseen]

    def restore(self, columns: Mapping[str, np.ndarray], counts: Sequence[int]) -> None:
        """Go on from where another reconciler of the same plant and settings stopped.

        Args:
            columns: the first part of its `state`.
            counts: the second.
        """
        self._kept = Rows.from_columns(columns) if columns else None
        self._pending, self._unseen = counts

    def _steady_rows(self, data: Table | None) -> Table | None:
        """Return the rows that `tune_on` names, with the plant's tags."""
        if self._tune_on is None:
            return None
        steady = as_given(self._tune_on) if data is None else steady_rows(data, self._tune_on)
        return steady if steady.named else as_plant_rows(self.plant, steady).table(self.plant)

    def _rows_ahead(self, settings: Steady) -> int:
        """Return how many later rows a line's result rests on."""
        reach = Online(mend_spikes, longest=settings.spike).delay if self.steps else 0
        if self.each_row:
            return reach
        options = {"method": settings.method, "window": settings.window, "least": settings.least}
        reach += (BREAK_WINDOWS + SIDE_WINDOWS) * settings.window
        return reach + Online(steady_state, **options).delay  # type: ignore[arg-type]

    def _due(self, rows: Rows, ahead: int) -> Reconciliation:
        """Return the pending lines that end `ahead` rows back or more, and drop spent rows."""
        count = len(rows.places)
        first, stop = count - self._pending, max(count - self._pending, count - ahead)
        longest = self._longest or max(_STREAM_LONGEST, *(each.least for each in self._settings))
        parts = self._lines(
            rows, self.each_row, Treatment(), longest, first, self._steady_rows(None)
        )
        begun = [int(row) for lines in parts.values() for row in lines.first[lines.stop > stop]]
        parts = {code: lines.take(lines.stop <= stop) for code, lines in parts.items()}
        result = self._solved(rows, parts, first, stop)
        self._pending, self._unseen = count - min([stop, *begun]), 0
        past = _STREAM_PAST if self._ahead else _RAW_PAST
        self._kept = Rows._make(field[-self._pending - past :].copy() for field in rows)
        return result

    def _lines(
        self,
        rows: Rows,
        each_row: bool,
        treatment: Treatment,
        longest: int | None,
        earliest: int,
        tune_on: Table | None,
    ) -> dict[int, Lines]:
        """Return the lines from the row `earliest` on, by the number of their regime."""
        parts, treatment.skipped = {}, len(rows.regimes)
        for code, regime in enumerate(self.plant.regimes):
            own, values = np.flatnonzero(rows.regimes == code), rows.values
            if regime.skip or not len(own):
                continue
            treatment.skipped -= len(own)
            network, settings = regime.network, self._settings[code]
            if not each_row or (self.each_row and self.steps):
                signals = RegimeSignals(
                    self.plant, network, rows, own, self.steps, settings, treatment
                )
                if not each_row:
                    parts[code] = signals.lines(signals.steady_spans(longest, earliest, tune_on))
                    continue
                values = signals.cleaned()
            parts[code] = row_lines(self.plant, network, rows, values, own[own >= earliest])
        return parts

    def _solved(self, rows: Rows, parts: dict[int, Lines], begin: int, end: int) -> Reconciliation:
        """Solve each regime's lines, and merge them in order of their rows.

        With `each_row`, every row from `begin` up to `end` gets a line, even one in no regime.
        """
        from .final_values import final_values
        from .gross_errors import global_limit

        first = np.arange(begin, end)
        stop = first + 1
        if not self.each_row:
            first, stop = (
                np.sort(np.concatenate([first[:0], *(lines[side] for lines in parts.values())]))
                for side in (0, 1)
            )
        count, regimes = len(first), rows.regimes[first]
        chi2, redundancy = np.full(count, np.nan), np.zeros(count, dtype=np.int64)
        errors: dict[int, list[GrossError]] = {}
        remarks: dict[int, list[Message]] = {}
        tables = None
        for code, lines in parts.items():
            regime, own = self.plant.regimes[code], np.searchsorted(first, lines.first)
            if not len(own):
                continue
            with suited_threads(len(own), len(regime.network.variables)), np.errstate(all="ignore"):
                done = final_values(regime.solver, lines, self.alpha, self.gross_errors)
            chi2[own], redundancy[own] = done.chi2, done.redundancy
            errors |= {int(own[line]): each for line, each in done.errors.items()}
            remarks |= {int(own[line]): each for line, each in done.remarks.items()}
            sds = np.broadcast_to(lines.sds, lines.readings.shape)
            fields = [lines.readings, sds, done.values, done.sds]
            tables = self._placed(tables, fields, regime, own, count)
        skipped = np.array([*(regime.skip for regime in self.plant.regimes), True])[regimes]
        for line in np.flatnonzero(skipped).tolist():
            remarks[line] = [NO_REGIME if regimes[line] < 0 else SKIPPED]
        readings, sds, values, spreads = tables or self._blank(count)
        return Reconciliation(
            plant=self.plant,
            each_row=self.each_row,
            alpha=self.alpha,
            start=rows.places[first],
            end=rows.places[stop - 1],
            rows=stop - first,
            regimes=regimes,
            readings=readings,
            reading_sds=sds,
            values=values,
            sds=spreads,
            chi2=chi2,
            limit=global_limit(redundancy, self.alpha),
            redundancy=redundancy,
            errors=dict(sorted(errors.items())),
            remarks=dict(sorted(remarks.items())),
        )

    def _blank(self, count: int) -> list[np.ndarray]:
        return list(np.full((4, count, len(self.plant.variables)), np.nan))

    def _placed(
        self,
        tables: list[np.ndarray] | None,
        fields: list[np.ndarray],
        regime: Regime,
        own: np.ndarray,
        count: int,
    ) -> list[np.ndarray]:
        """Return the tables of all lines and variables, with one regime's filled in."""
        names = regime.network.variables
        if len(own) == count and names == self.plant.variables:
            return fields
        tables = tables or self._blank(count)
        place = {name: k for k, name in enumerate(self.plant.variables)}
        for table, field in zip(tables, fields, strict=True):
            table[own[:, None], [place[name] for name in names]] = field
        return tables
