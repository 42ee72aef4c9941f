"""What a study of drivers returns, as numbers and in words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.files import PathLike
from ...common.messages import Message, option
from ...common.pages import page_of, write_page
from ...common.wording import count, duration, listing, percent, quantity
from ...tables.frames import plain_frame
from ...tables.stretches import sampling
from ...tables.table import Table

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

    from .maintenance import Maintenance

MODELS = {
    "mean": "The mean alone",
    "linear": "Linear regression on all tags, without delays",
    "lasso": "Lasso on delayed tags",
    "additive": "Additive splines of the drivers",
}
NOT_CAUSE = (
    "This is association, not cause. A tag may follow the target, share a cause with it, or be "
    "moved by its controller. Only a plant trial shows what a change would do."
)
# A curve has a turning point if it comes back by this share of its height. Less is a spline's
# wiggle.
_TURNING_SHARE = 0.15
# Drivers that explain no more than this share of the held-out variance hardly predict the level.
_POOR_FIT = 0.05
# Above this share the fit is too good for two measurements: the target is probably computed.
_EXACT_FIT = 0.999
_LEAST_FOLDS = 3  # a majority of the searches, each without one block of time
# The moves of a prediction are judged from sample to sample, and in so many longer steps. They
# must follow the target's by this many standard errors.
_SLOW_MOVES = 60
_CLEAR_SDS = 3.5
_CLEAR_LEAD = 0.1  # of the held-out variance, from which a plainer model is said to do better


@dataclass(frozen=True, eq=False)
class Driver:
    """One tag that predicts the target, or a group of tags that move together.

    Attributes:
        tag: its name.
        lag: the dead time, in rows.
        importance: its share of the target's variance. The importances add up to the share that
            all drivers explain on held-out blocks of time. Each is in proportion to what only that
            driver explains.
        lags: the first and last lag that fit almost as well.
        response: the time constant after the dead time, in rows; 0 for an effect at once.
        alike: the tags that follow this one so closely that any of them may be the real driver.
        folds: how many of the five searches, each without one block of time, found it too.
        readings: even steps over the middle 96 % of the tag's readings.
        effect: how far the target is from its mean, at each of those `readings`.
        points: samples × 2: the tag's reading, and the target less the other drivers' effects.
        levels: for a column of text, its names. The `readings` are then their numbers, from 0.
    """

    tag: str
    lag: int
    importance: float
    lags: tuple[int, int]
    response: int
    alike: tuple[str, ...]
    folds: int
    readings: Floats
    effect: Floats
    points: Floats
    levels: tuple[str, ...] = ()

    @property
    def shape(self) -> str:
        """``rises``, ``falls``, ``valley``, ``peak`` or ``wave``; for text, ``levels``."""
        if self.levels:
            return "levels"
        effect, least = self.effect, _TURNING_SHARE * np.ptp(self.effect)
        valley, peak = _deepest_dip(effect) > least, _deepest_dip(-effect) > least
        if valley and peak:
            return "wave"
        if valley or peak:
            return "valley" if valley else "peak"
        return "rises" if effect[-1] > effect[0] else "falls"


@dataclass(frozen=True, eq=False, repr=False)
class Drivers:
    """What `find_drivers` found. Iterate over it for the drivers, or print it.

    Attributes:
        table: the data, on an even step and empty where rows were left out.
        target: the tag that was to be predicted.
        drivers: the drivers, strongest first. There are none if nothing predicts the target.
        rows: the rows of the table in which the target was sampled.
        predictions: by model, those samples as predicted from the other blocks of time.
        candidates: the tags that were tried.
        max_lag: the longest delay that was tried, in rows.
        left_out: why each of the other tags was not tried.
        notes: what was done to the data, a `Message` each.
        maintenance: how the target depends on maintenance, if that was asked.
    """

    table: Table
    target: str
    drivers: list[Driver]
    rows: Ints
    predictions: dict[str, Floats]
    candidates: tuple[str, ...]
    max_lag: int
    left_out: dict[str, str]
    notes: list[Message]
    maintenance: Maintenance | None = None

    def __iter__(self) -> Iterator[Driver]:
        return iter(self.drivers)

    def __len__(self) -> int:
        return len(self.drivers)

    def __repr__(self) -> str:
        return f"Drivers({self.headline()})"

    def __str__(self) -> str:
        said = [*self.summary(), *map(self.sentence, self.drivers), *self.cautions()]
        if self.maintenance:
            said += self.maintenance.sentences(self.target)
        if self.drivers:
            said.append(NOT_CAUSE)
        return "\n".join([f"{self.headline()}.", *said])

    @cached_property
    def errors(self) -> dict[str, float]:
        """Each model's root mean square error on held-out blocks, in the target's unit."""
        read = self.table[self.target][self.rows]
        return {
            name: float(np.ptp(read) * np.sqrt(np.mean(((read - each) / np.ptp(read)) ** 2)))
            for name, each in self.predictions.items()
        }

    def explained(self, model: str = "additive") -> float:
        """Return the share of the target's variance that a model explains on held-out blocks.

        Args:
            model: ``mean``, ``linear``, ``lasso`` or ``additive``.
        """
        return 1 - (self.errors[model] / self.errors["mean"]) ** 2

    def headline(self) -> str:
        """Return the finding in one line."""
        if not self.drivers and self._rival():
            return f"No driver of {self.target} can be named"
        if not self.drivers:
            return f"Nothing predicts {self.target}"
        sure = [each.tag for each in self if each.folds >= _LEAST_FOLDS]
        unsure = [each.tag for each in self if each.tag not in sure]
        if not sure:
            return f"{self.target} may have {count(len(self), 'driver')}: {listing(unsure)}"
        perhaps = f", and perhaps {listing(unsure)}" if unsure else ""
        return f"{self.target} has {count(len(sure), 'driver')}: {listing(sure)}{perhaps}"

    def summary(self) -> list[str]:
        """Return sentences on what was tried, and how well it predicts."""
        lines = [
            f"Tried {count(len(self.candidates), 'tag')} at delays of up to "
            f"{self._rows_text(self.max_lag)}, on {count(len(self.rows), 'sample')}.",
            *self.notes,
        ]
        if self.left_out:
            lines.append(f"Not tried: {listing(f'{t} ({w})' for t, w in self.left_out.items())}.")
        if not self.drivers and (rival := self._rival()):
            lines.append(
                f"{rival}, but no one tag does clearly better than chance. Many may each add a "
                "little, or slow signals may agree by accident."
            )
        elif not self.drivers:
            lines.append(
                "No tag does better than chance on held-out blocks of time, so no driver is "
                "claimed. It may be unmeasured, too weak for so few samples, or slower than "
                f"{option('max_lag')}. A large upset can hide it, too: see explore, and "
                f"{option('exclude')}."
            )
            if max(map(self.explained, MODELS)) > _CLEAR_LEAD:
                lines.append(
                    "A model does have a smaller error than the mean, but that is no evidence: "
                    "slow signals often agree in level by chance."
                )
        else:
            share = percent(round(self.explained(), 2)) if self.explained() > 0 else "none"
            lines.append(
                f"On held-out blocks of time, the drivers explain {share} of its variance."
            )
            if rival := self._rival():
                lines.append(f"{rival}, so other tags may matter too.")
            if unsure := [each.tag for each in self if each.folds < _LEAST_FOLDS]:
                lines.append(
                    f"Unsure, since most of the five searches left it out: {listing(unsure)}."
                )
            if len(self) > 1:
                lines.append("Each effect is given with the other drivers held still.")
        return lines

    def _rival(self) -> str:
        """Return words on a plainer model, if it explains clearly more than the drivers do."""
        best = max(("linear", "lasso"), key=self.explained)
        own = max(0.0, self.explained()) if self.drivers else 0.0
        if self.explained(best) < own + _CLEAR_LEAD or not self._follows_moves(best):
            return ""
        name = "A Lasso" if best == "lasso" else "A linear regression"
        share = percent(round(self.explained(best), 2))
        return f"{name} on all tags explains {share} of the held-out variance"

    def _follows_moves(self, model: str) -> bool:
        """Return whether a model's predictions move when the target does.

        Two random walks often agree in level by chance, and their moves do not.
        """
        both = np.array([self.table[self.target][self.rows], self.predictions[model]])
        for stride in {1, max(1, len(self.rows) // _SLOW_MOVES)}:
            read, predicted = np.diff(both[:, ::stride] / np.ptp(both[0]))
            sizes = np.linalg.norm(read) * np.linalg.norm(predicted)
            if read @ predicted * len(read) ** 0.5 > _CLEAR_SDS * sizes:
                return True
        return False

    def cautions(self) -> list[Message]:
        """Return the reasons to distrust the result, if there are any."""
        found = []
        if self.drivers and self.explained() <= _POOR_FIT:
            text = (
                f"The drivers account for some short-term moves of {self.target}, but hardly "
                "predict its level."
            )
            found.append(Message("poor_fit", text))
        if late := [d.tag for d in self.drivers if d.lags[1] >= self.max_lag > 0]:
            text = (
                f"The delay of {listing(late)} may be beyond what was tried. Raise "
                f"{option('max_lag')}, or take fewer rows with "
                f"{option('time_step', of='read_table')}."
            )
            found.append(Message("delay_beyond_search", text, tags=tuple(late)))
        if self.drivers and self.explained() > _EXACT_FIT:
            text = (
                f"{self.target} follows from {listing(d.tag for d in self)} almost exactly. If one "
                f"is a copy of it, or computed from it, leave that out with {option('ignore')}."
            )
            found.append(Message("exact_fit", text))
        return found

    def sentence(self, driver: Driver) -> str:
        """Return when and how the target follows one driver."""
        first, last = driver.lags
        text = f"after {self._rows_text(driver.lag)}" if driver.lag else "at once"
        if first < last:
            text += f", or {first} to {last} rows"
        if driver.response:
            text += f", with a time constant of {self._rows_text(driver.response)}"
        height = quantity(np.ptp(driver.effect), self.table.units.get(self.target, ""), digits=2)
        if driver.levels:
            high, low = (driver.levels[n] for n in (driver.effect.argmax(), driver.effect.argmin()))
            how = f"is highest where {driver.tag} is {high}, and {height} lower where it is {low}"
        else:
            how = self._curve_text(driver, height)
        text = f"{self.target} {how}; {text}."
        if driver.alike:
            text += (
                f" {driver.tag} moves with {listing(driver.alike)}, so it may be any of this group."
            )
        return text

    def _curve_text(self, driver: Driver, height: str) -> str:
        unit = self.table.units.get(driver.tag, "")
        # A narrow range far from 0 needs more digits to tell its ends apart.
        narrowness = np.log10(abs(driver.readings).max() / np.ptp(driver.readings))
        digits = int(np.clip(2 + narrowness, 2, 8)) + 1
        low, high, lowest, highest = (
            quantity(driver.readings[place], unit, digits=digits)
            for place in (0, -1, driver.effect.argmin(), driver.effect.argmax())
        )
        how = {
            "valley": f"is lowest near {lowest}, and moves by {height}",
            "peak": f"is highest near {highest}, and moves by {height}",
            "wave": f"rises and falls by {height}",
        }.get(driver.shape, f"{driver.shape} by {height}")
        return f"{how} as {driver.tag} goes from {low} to {high}"

    def to_pandas(self) -> pd.DataFrame:
        """Return the table of `to_polars` for pandas, which must be installed."""
        return plain_frame(self.to_polars())

    def to_polars(self) -> pl.DataFrame:
        """Return the table that ``plantwatch drivers`` writes."""
        import polars as pl

        schema = {
            "tag": pl.String,
            "lag": pl.Int64,
            "importance": pl.Float64,
            "shape": pl.String,
            "effect": pl.Float64,
            "response": pl.Int64,
            "alike": pl.String,
            "folds": pl.Int64,
        }
        rows = [
            (
                d.tag,
                d.lag,
                d.importance,
                d.shape,
                np.ptp(d.effect),
                d.response,
                "|".join(d.alike),
                d.folds,
            )
            for d in self.drivers
        ]
        return pl.DataFrame(rows, schema, orient="row")

    def html(self) -> str:
        """Return the page that `report` writes."""
        return page_of(self)

    def report(self, path: PathLike) -> None:
        """Write a page with each driver's curve, and the held-out predictions."""
        write_page(path, self.html())

    def _rows_text(self, rows: int) -> str:
        step = sampling(self.table)[0]
        return count(rows, "row") + (f" ({duration(rows * step)})" if step and rows else "")


def _deepest_dip(curve: Floats) -> float:
    """Return the most by which a curve lies below its highest points on both sides."""
    left, right = np.maximum.accumulate(curve), np.maximum.accumulate(curve[::-1])[::-1]
    return float((np.minimum(left, right) - curve).max())
