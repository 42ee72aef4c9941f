"""Choosing a network's sizes, start and number of steps by its error on held-out blocks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Floats
from ...maths.gaussian import Gaussian
from ...maths.sampling import evenly
from .network import Stage, run
from .starts import Starts, linear_stage
from .surface import learn_surface
from .training import Optimiser, find_device, one_thread

# The bottleneck sizes that ``auto`` tries. Each costs a round of training, so some are skipped.
_COMPONENT_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10)
# The history is cut into this many blocks, and every fifth is held out. They are spread over the
# history, yet long enough that a held-out row is no copy of its neighbour in training.
_BLOCKS = 20
# Training steps that every start gets, before the best goes on alone. Far fewer would rank the
# starts by luck, and more would spend time on those that lose.
_TRIAL_STEPS = 8
_MOST_STEPS = 150  # bounds the time, since every fold repeats the winner's steps
# Training stops after this many steps in which the held-out error did not fall below this share of
# its best. The wait leaves room for several rejected steps, while the damping adapts.
_PATIENCE = 12
_LEAST_PROGRESS = 0.99
# A curved network is kept if its held-out error is under this share of PCA's. The best of several
# starts may gain a little by chance alone.
_MOST_CURVED_ERROR = 0.97
# A further component must lower the logarithm of the prediction errors this much: by about 5 %.
# With no margin, components that only fit noise would be kept, and would hide faults.
_LEAST_COMPONENT_GAIN = 0.05
# A prediction error above this share of a tag's variance is a bad fit. The search then goes on
# past one size that brings no gain.
_BAD_FIT = 0.1
# The held-out rows that a size is judged on, and the anchors for their search. They bound the time.
_HELD_OUT_ROWS = 500
_ANCHORS = 200
# The squared error's 99.5 % quantile, in times its 90 % quantile, above which a size is penalised.
# Normal noise gives at most 2.9, so more points to a seam.
_LONG_TAIL = 5
# Residual values that the history must hold for each weight of a half of the network. With far
# fewer, the network would fit noise.
_VALUES_PER_WEIGHT = 8


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to train one stage. Without a `start` it is linear, since bending gained nothing."""

    components: int
    units: int
    start: Stage | None = None
    steps: int = 0

    def train(self, rows: Floats, device: str) -> Stage:
        if self.start is None:
            return linear_stage(rows, self.components, self.units)
        with one_thread():
            optimiser = Optimiser(self.start, rows, find_device(device))
            for _ in range(self.steps):
                optimiser.step()
            return optimiser.stage()


def train(recipes: list[Recipe], rows: Floats, device: str) -> list[Stage]:
    """Return the stages, each trained on what those before it left of the rows."""
    stages = []
    for recipe in recipes:
        stages.append(recipe.train(rows, device))
        rows = run(stages[-1:], rows)[1]
    return stages


class Planner:
    """Tries networks on four fifths of the rows, and judges them on the rest."""

    def __init__(
        self, rows: Floats, floor: float, units: int | None, starts: int, seed: int, device: str
    ) -> None:
        blocks = np.arange(len(rows)) * min(_BLOCKS, len(rows)) // len(rows)
        self._rows, self._held_out = rows[blocks % 5 != 2], rows[blocks % 5 == 2]
        self._floor, self._units, self._tries, self._seed = floor, units, starts, seed
        self._device = find_device(device)
        self._starts = Starts(self._rows, seed)

    def plan(
        self, components: int | None, most: int, sequential: bool, progress: Callable[[float], None]
    ) -> list[Recipe]:
        """Return the recipes for so many `components`, or for the fewest that predict best."""
        counts = [
            n
            for n in (range(1, _COMPONENT_COUNTS[-1] + 1) if sequential else _COMPONENT_COUNTS)
            if n <= most
        ]
        if components is not None:
            counts = list(range(1 if sequential else components, components + 1))
        recipes: list[Recipe] = []
        stages: list[Stage] = []
        best, least, misses = recipes, np.inf, 0
        for done, count in enumerate(counts, start=1):
            kept = len(stages) if sequential else 0
            recipe, stage = self._best_stage(stages[:kept], count - kept)
            recipes, stages = [*recipes[:kept], recipe], [*stages[:kept], stage]
            progress(done / len(counts))
            error = -count if components is not None else self._prediction_error(stages)
            if error < least - _LEAST_COMPONENT_GAIN:
                best, least, misses = recipes, error, 0
                continue
            misses += 1
            allowed_misses = 1 if least > np.log(_BAD_FIT) else 0
            if misses > allowed_misses:
                break
        return best

    def _best_stage(self, before: list[Stage], components: int) -> tuple[Recipe, Stage]:
        """Return the best stage to follow those `before`, and the recipe that repeats it."""
        rows, held_out, starts = self._rows, self._held_out, self._starts
        if before:
            rows, held_out = run(before, rows)[1], run(before, held_out)[1]
            starts = Starts(rows, self._seed)
        linear = Recipe(components, self._units or components)
        straight = linear.train(rows, "cpu")
        with one_thread():
            trials = []
            for number in range(self._tries):
                start = starts.stage(number, components, self._hidden_units(number, components))
                trials.append(_Trial(Optimiser(start, rows, self._device), start, held_out))
            for trial in trials:
                trial.advance(_TRIAL_STEPS)
            winner = min(trials, key=lambda trial: trial.error)
            winner.advance(_MOST_STEPS)
        linear_error = np.square(run([straight], held_out)[1]).sum(axis=1).mean()
        if winner.error + self._floor < _MOST_CURVED_ERROR * linear_error:
            units = winner.start[0].shape[1]
            return replace(linear, units=units, start=winner.start, steps=winner.steps), winner.best
        return linear, straight

    def _hidden_units(self, number: int, components: int) -> int:
        """Return a start's hidden units: wide or narrow by its number, as far as the rows allow."""
        rows, columns = self._rows.shape
        affordable = rows * (columns - components) // (_VALUES_PER_WEIGHT * (columns + components))
        wanted = 6 + 2 * components if number % 4 > 1 else 8 + 4 * components
        return self._units or max(components + 1, min(wanted, affordable))

    def _prediction_error(self, stages: list[Stage]) -> float:
        """Return the mean logarithm of each cell's error when predicted from the scores alone.

        The scores are those of the other cells. Otherwise more components would always look better.
        """
        surface = learn_surface(stages, self._rows, evenly(len(self._rows), _ANCHORS), self._floor)
        variances = surface.noise.variances
        surface = replace(surface, noise=Gaussian(surface.noise.mean, np.diag(1 / variances)))
        held_out = self._held_out[evenly(len(self._held_out), _HELD_OUT_ROWS)]
        none = np.zeros(held_out.shape, dtype=bool)
        pull, stiffness = surface.leave_out(
            surface.settle(held_out, none), none, np.eye(len(variances))
        )
        # A closed loop fits one component but for its seam, where the encoder goes far astray.
        squares = np.square(run(stages, np.vstack([self._rows, held_out]))[1]).sum(axis=1)
        usual, rare = np.quantile(squares, [0.9, 0.995]) + self._floor
        seam = max(0, np.log(rare / usual / _LONG_TAIL))
        return float(np.log(np.square(pull / stiffness).mean(axis=0) + 1e-3).mean() + seam)


class _Trial:
    """The training of one start. It remembers the step at which the held-out error was least."""

    def __init__(self, optimiser: Optimiser, start: Stage, held_out: Floats) -> None:
        self._optimiser, self._held_out, self.start = optimiser, optimiser.prepare(held_out), start
        self.error, self.steps, self.best = optimiser.error(self._held_out), 0, optimiser.stage()
        self._taken = 0

    def advance(self, most: int) -> None:
        while self._taken < min(most, self.steps + _PATIENCE):
            self._optimiser.step()
            self._taken += 1
            if (error := self._optimiser.error(self._held_out)) < _LEAST_PROGRESS * self.error:
                self.error, self.steps, self.best = error, self._taken, self._optimiser.stage()
