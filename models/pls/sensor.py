"""One trained soft sensor: its estimate and interval for each row, as lab values come in."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from .corrections import Filter, with_constants
from .gaps import bridged
from .lags import band_means, with_past

# Half widths of the interval from which a lab value is wild: about six standard deviations. If the
# next one is as far out on the same side, the product has really moved, and it is used.
_WILD_WIDTHS = 3.0
_NORMAL_HALF_WIDTH = 1.96  # standard deviations, for 95 %
_STANDING_INTERVALS = 2  # of the lab, for which a bound stands if the next lab value is late
_PIECE_ROWS = 20_000  # estimated at a time, which bounds the memory and changes no result


class Estimates(NamedTuple):
    """For each row. `lab` is NaN where there is no new lab value."""

    estimate: Floats
    half_width: Floats
    lab: Floats
    wild: Bools


class Sensor(NamedTuple):
    """What is learned for one target. A model file holds it as a dict.

    Attributes:
        inputs: the positions of the inputs among the model's tags.
        centre: their means.
        scale: their standard deviations.
        fading: for each, how fast its last reading loses its worth; see `fading_rates`.
        edges: of the bands of lags.
        gram: the sums of products of 1, the bands' means and the target.
        rotation: bands and inputs × components, to scores with a variance of 1.
        offsets: what is taken off those scores.
        slopes: the target's coefficient for each score.
        mean: the target's mean.
        importance: each input's VIP, over all its bands.
        way: how lab values are followed.
        tuning: of the filter that follows them.
        ages: the ages of the latest lab value, in rows, up to which each of `half_widths` holds.
        half_widths: of the 95 % interval. The last is for no recent lab value.
        misses: the back-test's errors, in half widths. Without any, ``lab`` has the limit 1.
        error: the root mean square error in the back-test.
        naive_error: that of the last usable lab value.
        samples: the lab values that it learned.
        set_aside: those that were wild.
        interval: the usual rows from one lab value to the next. It is not known of older models.
        unseen: for each input, how much further it may range; see `unseen_spreads`.
    """

    inputs: Ints
    centre: Floats
    scale: Floats
    fading: Floats
    edges: Ints
    gram: Floats
    rotation: Floats
    offsets: Floats
    slopes: Floats
    mean: float
    importance: Floats
    way: str
    tuning: Floats
    ages: Floats
    half_widths: Floats
    misses: Floats
    error: float
    naive_error: float
    samples: int
    set_aside: int
    interval: float = np.inf
    unseen: Floats | float = 1.0

    @property
    def lags(self) -> int:
        return int(self.edges[-1]) - 1

    def coefficients(self) -> Floats:
        """Return bands × inputs: what one standard deviation of each adds to the estimate."""
        return (self.rotation @ self.slopes).reshape(-1, len(self.inputs))

    def run(
        self, values: Floats, cells: Floats, starts: list[int], delay: int, state: dict[str, Any]
    ) -> Estimates:
        """Estimate the next rows. `cells` is the target's column, and `state` is carried on."""
        lab = fresh_values(cells, state.get("cell", np.nan))
        state["cell"] = float(cells[-1])
        if "past" in state and "held" not in state:  # as earlier releases saved it
            state.update(held=state["past"][-1:], unread=np.zeros(len(self.inputs)))
            state["waiting"] = [[*each, 0.0] for each in state["waiting"]]
        edges = sorted({*range(0, len(lab), _PIECE_ROWS), *starts, len(lab)})
        parts = []
        for first, stop in pairwise(edges):
            if first in starts:
                for key in ("past", "past_sds", "held", "unread"):
                    state.pop(key, None)
            with np.errstate(over="ignore"):
                scaled = (values[first:stop, self.inputs] - self.centre) / self.scale
            rows, sds = bridged(scaled, self.fading, state)
            scores, doubt = self._scores(rows, state), self._doubt(sds * self.unseen, state)
            parts.append(self._followed(scores, doubt, lab[first:stop], delay, state))
        estimate, half_width, wild = map(np.concatenate, zip(*parts, strict=True))
        return Estimates(estimate, half_width, lab, wild)

    def _scores(self, rows: Floats, state: dict[str, Any]) -> Floats:
        padded = with_past(rows, state.get("past"), self.lags)
        state["past"] = padded[-self.lags - 1 :].copy()
        bands = band_means(padded, self.edges, np.arange(len(rows)))
        parts = self.rotation.reshape(len(self.edges) - 1, len(self.inputs), -1)
        return sum((means @ part for means, part in zip(bands, parts, strict=True)), -self.offsets)

    def _doubt(self, sds: Floats, state: dict[str, Any]) -> Floats:
        """Return the half width of the error that missing inputs bring into each estimate."""
        padded = with_past(sds, state.get("past_sds"), self.lags)
        state["past_sds"] = padded[-self.lags - 1 :].copy()
        if not (unsure := padded.any(axis=0)).any():
            return np.zeros(len(sds))
        bands = band_means(padded[:, unsure], self.edges, np.arange(len(sds)))
        effects = np.hstack(list(bands)) * self.coefficients()[:, unsure].ravel()
        # The errors are taken to be related, across inputs and lags, as the inputs themselves are.
        terms = 1 + np.flatnonzero(np.tile(unsure, len(self.edges) - 1))
        products = self.gram[np.ix_(terms, terms)] / self.gram[0, 0]
        return _NORMAL_HALF_WIDTH * np.sqrt(((effects @ products) * effects).sum(axis=1).clip(0))

    def _followed(
        self, scores: Floats, doubt: Floats, lab: Floats, delay: int, state: dict[str, Any]
    ) -> tuple[Floats, Floats, Bools]:
        """Return the estimates, half widths and wild rows. Each lab value waits out its delay."""
        plain, factors = self.mean + scores @ self.slopes, with_constants(scores)
        kalman, first = Filter(self.tuning[None], len(self.slopes)), state.get("rows", 0)
        kalman.terms, kalman.covariance = state.get("filter", (kalman.terms, kalman.covariance))
        sampled, side = state.get("sampled", -np.inf), state.get("side", 0.0)
        # Each that waits has its row, its residual, its factors and its row's doubt.
        waiting = list(state.get("waiting", ()))
        # Following a lab value takes in the error from missing inputs, which so outlasts the gap.
        learned_doubt, memory = state.get("learned_doubt", 0.0), self.tuning[[0, 2]].max()
        estimate, width, wild = np.empty(len(lab)), np.empty(len(lab)), np.zeros(len(lab), bool)
        new, done = np.flatnonzero(np.isfinite(lab)).tolist()[::-1], 0
        while done < len(lab):
            while waiting and waiting[0][0] + delay <= first + done:
                row, residual, own, own_doubt = waiting.pop(0)
                gain = kalman.take(row - sampled, own, residual).item()
                learned_doubt *= (1 - gain) * float(np.exp((sampled - row) / memory))
                learned_doubt += gain * own_doubt
                sampled = row
            due = waiting[0][0] - first if waiting else new[-1] if new else len(lab)
            part = slice(done, done := min(len(lab), due + delay))
            ages = first + np.arange(part.start, part.stop) - sampled
            estimate[part] = (
                plain[part] + kalman.corrections(kalman.terms, ages, factors[part])[:, 0]
            )
            further = np.maximum(doubt[part], learned_doubt * np.exp(-ages / memory))
            width[part] = np.hypot(self.half_widths[self.ages.searchsorted(ages)], further)
            while new and new[-1] < done:
                row = new.pop()
                error, before = (lab[row] - estimate[row]) / width[row], side
                side = float(np.sign(error)) * (abs(error) > _WILD_WIDTHS)
                wild[row] = side not in (0, before)
                if not wild[row]:
                    residual = lab[row] - plain[row]
                    waiting.append([first + row, residual, factors[row].copy(), float(doubt[row])])
        state.update(rows=first + len(lab), sampled=sampled, side=side, waiting=waiting)
        state.update(filter=(kalman.terms, kalman.covariance), learned_doubt=learned_doubt)
        return estimate, width, wild


def bounds_beyond(
    found: Estimates, bounds: Floats, sides: Floats, interval: float, state: dict[str, Any]
) -> tuple[Floats, Bools]:
    """Return the bounds such as ``>5`` that rule the whole interval out, and the new ones' rows.

    A bound cannot be followed, since its size is unknown. So it stands until the next lab value.
    The same may well come again: one that the cells repeat is new once in each `interval`.
    """
    rows = np.arange(len(bounds))
    changes = bounds != np.append(state.get("bound", np.nan), bounds[:-1])
    ages = rows - np.maximum.accumulate(np.where(changes, rows, -1 - state.get("bound_age", 0)))
    is_new = np.isfinite(bounds) & (ages % interval == 0)
    # For each row: the bound, the side and the row of the latest lab value.
    said = np.vstack([state.get("latest", (np.nan, 0, 0)), np.column_stack([bounds, sides, rows])])
    latest = np.maximum.accumulate(np.where(is_new | np.isfinite(found.lab), rows + 1, 0))
    bound, side, row = said[latest].T
    state.update(bound=float(bounds[-1]), bound_age=int(ages[-1]))
    state["latest"] = np.array([bound[-1], side[-1], row[-1] - len(rows)])
    stands = rows - row <= (_STANDING_INTERVALS * interval if np.isfinite(interval) else 0)
    beyond = stands & (side * (bound - found.estimate) > found.half_width)
    return np.where(beyond, bound, np.nan), beyond & is_new


def fresh_values(cells: Floats, before: float = np.nan) -> Floats:
    """Return the lab values. One that only repeats the row before is held, and no new sample."""
    is_new = np.isfinite(cells) & (cells != np.append(before, cells[:-1]))
    return np.where(is_new, cells, np.nan)
