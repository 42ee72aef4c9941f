"""Training, the same for every detector: screen the tags, learn, calibrate, and keep a record."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..assets.roles import Roles
from ..common.arrays import Bools, Floats
from ..common.errors import PlantwatchError
from ..common.messages import Message, as_message, option, with_code
from ..common.threads import in_parallel
from ..common.wording import count, listing
from ..contract.history import History
from ..contract.method import Method, SomeMethod
from ..contract.record import Training, Upset, place
from ..contract.scaled import Scaled
from ..contract.tags import few_enough, is_of_sisters
from ..maths.profiles import profile
from ..signals.angles import Angles, angle_centres, centred
from ..signals.causal import apply_filters, step_names
from ..signals.noise import noise_level
from ..signals.tables import steady_table
from ..tables import conditions
from ..tables.inputs import naive
from ..tables.period import in_period, parse_period
from ..tables.stretches import sampling, stretch_starts
from ..tables.table import Table
from .calibration import Fold, HeldOut, hold_out, learn
from .isolation import IsolationCalibrator
from .remarks import training_notes, training_warnings
from .roles import history_to_learn, with_curves, with_roles
from .screening import screen
from .upsets import UpsetFinder

Progress = Callable[[float], None]
Period = str | tuple[Any, Any]

# The fewest usable rows that are trained on. This only keeps the arithmetic possible, with a row or
# more in each of the five held-out blocks. A history that is merely short gets a warning.
LEAST_ROWS = 8
# The share of normal rows above the warning level: the customary 95 % line of a control chart.
WARNING_ALPHA = 0.05
# How often upsets are dropped. A large upset hides smaller ones, hence the second round. Each round
# costs a cross-validation, and further ones would eat into the normal tail.
_DROP_ROUNDS = 2
# The share of the history that may be dropped as upsets. Normal must remain the majority.
_MOST_DROPPED_SHARE = 0.5
# The share of the history up to which single far or frozen tags add to the upsets. It is below the
# share that may be dropped, so that they alone cannot keep the real upsets from being dropped.
_MOST_SINGLE_TAG_SHARE = 0.4
# The share of the progress bar that `plan` gets. It affects the display only.
_PLAN_SHARE = 0.4
# The number of tags that an error names as the least steady: enough to show where to look.
_RESTLESS_TAGS_NAMED = 3


class Trainer:
    """One run of training: the rows still in use, and why the others are not.

    `Detector.fit` narrows the rows with `exclude`, `mute` and `keep_steady`, applies `filter`, and
    then calls `train`.

    Attributes:
        source: the history as it was given.
        table: its chosen tags, after any filters.
        roles: what the asset file makes of them.
        residuals: with inputs or sisters, the scaled rows by curves that have not seen them.
        rows: which rows are still in use.
        in_passage: which of the others are normal all the same, as between two regimes.
        muted: which of the others were left out for a stop alone.
        warnings: what the user is to be warned of so far.
    """

    def __init__(
        self,
        table: Table,
        tags: Sequence[str] | None,
        ignore: Sequence[str],
        roles: Roles | None = None,
    ) -> None:
        self.source, self.roles = table, (roles := roles or Roles())
        table.positions([tag for tag in ignore if tag not in table.left_out])
        implied = [*roles.inputs, *roles.terms, *filter(is_of_sisters, table.tags)]
        wanted = table.tags if tags is None else dict.fromkeys([*tags, *implied])
        chosen = tuple(tag for tag in wanted if tag not in ignore)
        self._limits_only = [tag for tag in roles.limited if tag not in chosen]
        chosen += tuple(self._limits_only)
        self.table = table if chosen == table.tags else table.select(chosen)
        self._columns_left_out = {name: as_message(why) for name, why in table.left_out.items()}
        self._columns_left_out |= dict.fromkeys(ignore, Message("ignored", "ignored on request"))
        self._step, self._gap = sampling(table)
        self._starts = stretch_starts(table, self._gap)
        self.rows = np.ones(len(table), dtype=bool)
        self.in_passage, self.muted = ~self.rows, ~self.rows
        self._rows_left_out: dict[str, int] = {}
        self.residuals: Floats | None = None
        self._mute: list[str] = []
        self._filters: list[str] = []
        self._noise: dict[str, float] = {}
        self._angles: dict[str, list[float]] = {}
        self.warnings: list[Message] = []

    def exclude(self, periods: Sequence[Period] | Period) -> None:
        """Leave out these periods, and warn of any that holds no row."""
        for period in _as_periods(periods):
            start, end = parse_period(period) if isinstance(period, str) else map(naive, period)
            rows = self.rows_in(start, end)
            if not rows.any():
                text = f"The excluded period {period} holds no row of the history."
                self.warnings.append(Message("empty_exclusion", text, period=str(period)))
            self.leave_out(rows, "in excluded periods")

    def rows_in(self, start: Any, end: Any) -> Bools:
        """Return which rows lie within a period."""
        return in_period(self.source, start, end)

    def mute(self, when: conditions.Conditions) -> None:
        """Leave out the rows in which the machine is stopped, and record the conditions."""
        self._mute = conditions.as_list(when)
        self.muted = conditions.holds(when, self.source) & self.rows
        self.leave_out(self.muted, "with the machine stopped")

    def centre_angles(self, angles: Angles) -> None:
        """Have each angle wrap opposite its mean direction, and record that for scoring."""
        self._angles = angle_centres(self.table, angles, self.rows)
        if self._angles:
            values = centred(self.table.values, self.table.tags, self._angles)
            self.table = replace(self.table, values=values)

    def keep_steady(self) -> None:
        """Leave out the rows in which any tag is not steady."""
        found = steady_table(self._in_use())
        if found.plant.sum() < LEAST_ROWS <= self.rows.sum():
            unsteady_rows = (found.table.values == 0).sum(axis=0)
            restless = np.argsort(-unsteady_rows, kind="stable")[:_RESTLESS_TAGS_NAMED]
            raise PlantwatchError(
                "There is no period in which all tags are steady. The most restless are "
                f"{listing(self.table.tags[tag] for tag in restless)}. Train on fewer tags, or see "
                f"with plantwatch steady which periods to name with {option('exclude')}."
            )
        self.leave_out(~found.plant, "not steady")

    def filter(self, steps: str | Sequence[str]) -> None:
        """Pass the tags through causal filters, and record those for scoring."""
        self._filters = step_names(steps, "filters")
        if self._filters:
            table = self._in_use()
            noise = np.array([noise_level(signal) for signal in table.values.T])
            self._noise = dict(zip(table.tags, noise.tolist(), strict=True))
            values = apply_filters(table.values, self._filters, noise, self._starts, None)[0]
            self.table = replace(table, values=values)

    def _in_use(self) -> Table:
        return replace(self.table, values=np.where(self.rows[:, None], self.table.values, np.nan))

    def train(self, blank: SomeMethod, drop_upsets: bool, progress: Progress) -> SomeMethod:
        """Return a trained copy of the untrained detector.

        Each round cross-validates on the rows in use and looks for upsets. With `drop_upsets`,
        those are left out for the next round. The last round's held-out rows set the limits.
        """
        rounds = _DROP_ROUNDS if drop_upsets else 0
        upsets: list[Upset] = []
        dropped, offered = 0, int(self.rows.sum())
        for done in range(rounds + 1):
            detector = copy.deepcopy(blank)
            history = self.history(detector)
            learned = history_to_learn(history, detector.tags_, self.residuals, self.table)
            isolation_calibrator = IsolationCalibrator()
            held_out = cross_validate(
                detector,
                learned,
                isolation_calibrator,
                _progress_of_round(progress, done, rounds + 1),
            )
            finder = UpsetFinder(history)
            flags = finder.flags(held_out, _MOST_SINGLE_TAG_SHARE * offered - dropped)
            flags &= self.rows
            last = done == rounds or dropped + flags.sum() > _MOST_DROPPED_SHARE * offered
            if not dropped or not last:
                upsets += finder.describe(flags, self.table)
            if last or not flags.any():
                break
            if flags[np.flatnonzero(self.rows)[-1]]:
                self._warn_of_last_upset()
            dropped += int(flags.sum())
            self.leave_out(flags, "in upsets")

        learn(detector, learned)
        detector.isolation_ = isolation_calibrator.isolation(detector.tags_)
        held_out = held_out.thinned(detector.alpha)
        set_limits(detector, lambda alpha: held_out.limits(detector, alpha))
        rate, usual = held_out.alarm_rate(detector), held_out.usual(detector.limits_)
        upsets.sort(key=lambda upset: upset.start)
        self.warnings += training_warnings(
            detector, learned, self.table, rate, [] if dropped else upsets
        )
        detector.training_ = self.record(detector, learned, rate, usual, upsets, bool(dropped))
        progress(1.0)
        return detector

    def _warn_of_last_upset(self) -> None:
        text = (
            "The history ends in an upset, which was left out. If the plant has stayed that way "
            "and that is normal, new data will be in alarm: train without "
            f"{option('drop_upsets', True)}, or teach it with update."
        )
        if not with_code(self.warnings, "ends_in_upset"):
            self.warnings.append(Message("ends_in_upset", text))

    def leave_out(self, rows: Bools, reason: str) -> None:
        """Stop using these rows, and count them under `reason`."""
        if number := int((rows & self.rows).sum()):
            self._rows_left_out[reason] = self._rows_left_out.get(reason, 0) + number
            self.rows &= ~rows

    def history(self, detector: Method) -> History:
        """Screen the tags, set the detector's `tags_`, and return the scaled rows in use."""
        self._require_rows()
        known = profile(self.table.values, self.rows)
        tags = screen(self.table, self.rows, list(self.source.tags), known)
        detector.tags_ = tags = with_roles(tags, self.roles, self._limits_only)
        scaled = Scaled(self.table.values, tags, profile=known)
        self.leave_out(~few_enough(scaled.gaps, len(tags.used)), "with too few readings")
        self._require_rows()
        rows = self.rows.copy()
        if tags.inputs or any(map(is_of_sisters, tags.names)):
            detector.tags_, self.residuals = with_curves(detector, self.table.values, rows)
            scaled = replace(scaled, tags=detector.tags_)
        return History(scaled, tags.modelled, self._starts, rows, source=self.table)

    def _require_rows(self) -> None:
        if (rows := int(self.rows.sum())) < LEAST_ROWS:
            others = listing(f"{number:,} {why}" for why, number in self._rows_left_out.items())
            raise PlantwatchError(
                f"The history has {count(rows, 'usable row')}"
                + (f" (left out: {others})" if others else "")
                + f", too few to train on. Give at least {LEAST_ROWS}; sound limits take hundreds."
            )

    def record(
        self,
        detector: Method,
        history: History,
        rate: float,
        usual: dict[str, list[float]],
        upsets: list[Upset],
        dropped: bool,
    ) -> Training:
        """Return the record of this training. `rate` and `usual` come from the held-out rows."""
        used = self.table.index if self.rows.all() else self.table.index[self.rows]
        if (history.usable == self.rows).all():
            missing_cells = history.missing_cells
        else:
            missing_cells = int(history.rows.gaps[self.rows].sum())
        return Training(
            sources=list(self.table.sources),
            start=place(used.min()),
            end=place(used.max()),
            rows=history.total_rows,
            stretches=len(self._starts) + 1,
            step=self._step,
            gap=self._gap,
            rows_left_out=self._rows_left_out,
            columns_left_out={
                **self._columns_left_out,
                **{t: why for t, why in detector.tags_.left_out.items() if not is_of_sisters(t)},
            },
            missing_cells=missing_cells,
            zone=self.table.zone_name,
            upsets=upsets,
            upsets_dropped=dropped,
            held_out_rate=rate,
            usual=usual,
            notes=training_notes(detector, history),
            warnings=[*map(as_message, self.warnings)],
            reading=dict(self.table.options),
            proven=dict(self.table.proven),
            mute=self._mute,
            filters=self._filters,
            noise=self._noise,
            angles=self._angles,
        )


def _as_periods(periods: Sequence[Period] | Period) -> Sequence[Period]:
    """Return a list of periods. Text, or a tuple of a start and an end, is a single period."""
    ends = isinstance(periods, tuple) and len(periods) == 2
    ends = ends and not any(isinstance(end, tuple | list) or ".." in str(end) for end in periods)
    return [periods] if ends or isinstance(periods, str) else periods  # type: ignore[list-item]


def _progress_of_round(progress: Progress, part: int, parts: int) -> Progress:
    return lambda share: progress((part + share) / parts)


def cross_validate(
    detector: Method,
    history: History,
    isolation_calibrator: IsolationCalibrator,
    progress: Progress,
    plan: Callable[[History], None] | None = None,
) -> HeldOut:
    """Call the detector's `plan`, or the one given, and then score each held-out block."""
    steps = iter(np.linspace(_PLAN_SHARE, 1, len(history.blocks) + 2).tolist())
    history.progress = lambda share: progress(_PLAN_SHARE * share)

    def visit(fold: Fold) -> None:
        isolation_calibrator.add(fold)
        progress(next(steps))

    (plan or detector.plan)(history)
    progress(next(steps))
    return hold_out(detector, history, visit)


def set_limits(detector: Method, limits: Callable[[float], dict[str, float]]) -> None:
    """Set the alarm limits and the warning levels. `limits` returns the limits for an alpha."""
    alpha = detector.alpha
    warning_alpha = max(WARNING_ALPHA, min(2 * alpha, (1 + alpha) / 2))  # always below 1
    detector.limits_, warning = in_parallel(limits, (alpha, warning_alpha))
    detector.warning_limits_ = {n: min(warning[n], each) for n, each in detector.limits_.items()}
