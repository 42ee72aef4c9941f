"""The choices behind a network: its sizes, its start and how long to train, by held-out blocks."""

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
from .training import Descent, find_device, one_thread

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10)
_BLOCKS = 20  # of which every fifth is held out
_HEAT_STEPS = 8  # for every start, before the best goes on alone
_MOST_STEPS = 150
_PATIENCE = 12
_PROGRESS = 0.99  # of the best error, for a step to count as an advance
_WORTH_BENDING = 0.97  # of the linear error
_WORTH_A_COMPONENT = 0.05  # fall in the logarithm of the tags' prediction errors
_JUDGED_ROWS = 500
_LONG_TAIL = 5  # the error's 99.5 % quantile, in times its 90 % quantile


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to train one stage. Without a `start` it is linear, since bending gained nothing."""

    components: int
    units: int
    start: Stage | None = None
    steps: int = 0

    def cook(self, rows: Floats, device: str) -> Stage:
        if self.start is None:
            return linear_stage(rows, self.components, self.units)
        with one_thread():
            descent = Descent(self.start, rows, find_device(device))
            for _ in range(self.steps):
                descent.step()
            return descent.stage()


def train(recipes: list[Recipe], rows: Floats, device: str) -> list[Stage]:
    """Return the stages, each trained on what those before it left of the rows."""
    stages = []
    for recipe in recipes:
        stages.append(recipe.cook(rows, device))
        rows = run(stages[-1:], rows)[1]
    return stages


class Planner:
    """Tries networks on four fifths of the rows, and judges them on the rest."""

    def __init__(
        self, rows: Floats, floor: float, units: int | None, starts: int, seed: int, device: str
    ) -> None:
        blocks = np.arange(len(rows)) * min(_BLOCKS, len(rows)) // len(rows)
        self._rows, self._held = rows[blocks % 5 != 2], rows[blocks % 5 == 2]
        self._floor, self._units, self._tries, self._seed = floor, units, starts, seed
        self._device = find_device(device)
        self._starts = Starts(self._rows, seed)

    def plan(
        self, components: int | None, most: int, sequential: bool, progress: Callable[[float], None]
    ) -> list[Recipe]:
        """Return the recipes for so many `components`, or for the fewest that predict best."""
        counts = [n for n in (range(1, _COUNTS[-1] + 1) if sequential else _COUNTS) if n <= most]
        if components is not None:
            counts = list(range(1 if sequential else components, components + 1))
        recipes: list[Recipe] = []
        stages: list[Stage] = []
        best, least, misses = recipes, np.inf, 0
        for done, count in enumerate(counts, start=1):
            kept = len(stages) if sequential else 0
            recipe, stage = self._next(stages[:kept], count - kept)
            recipes, stages = [*recipes[:kept], recipe], [*stages[:kept], stage]
            progress(done / len(counts))
            error = -count if components is not None else self._prediction_error(stages)
            if error < least - _WORTH_A_COMPONENT:
                best, least, misses = recipes, error, 0
            elif (misses := misses + 1) > (least > np.log(0.1)):  # look further while it fits badly
                break
        return best

    def _next(self, before: list[Stage], components: int) -> tuple[Recipe, Stage]:
        rows, held, starts = self._rows, self._held, self._starts
        if before:
            rows, held = run(before, rows)[1], run(before, held)[1]
            starts = Starts(rows, self._seed)
        linear = Recipe(components, self._units or components)
        straight = linear.cook(rows, "cpu")
        with one_thread():
            trials = [
                _Trial(Descent(start, rows, self._device), start, held)
                for number in range(self._tries)
                for start in [starts.stage(number, components, self._width(number, components))]
            ]
            for trial in trials:
                trial.advance(_HEAT_STEPS)
            winner = min(trials, key=lambda trial: trial.error)
            winner.advance(_MOST_STEPS)
        linear_error = np.square(run([straight], held)[1]).sum(axis=1).mean()
        if winner.error + self._floor < _WORTH_BENDING * linear_error:
            units = winner.start[0].shape[1]
            return replace(linear, units=units, start=winner.start, steps=winner.steps), winner.best
        return linear, straight

    def _width(self, number: int, components: int) -> int:
        """Return the hidden units of a start: wide and narrow in turn, if the rows can pay."""
        rows, columns = self._rows.shape
        affordable = rows * (columns - components) // (8 * (columns + components))
        wanted = 6 + 2 * components if number % 4 > 1 else 8 + 4 * components
        return self._units or max(components + 1, min(wanted, affordable))

    def _prediction_error(self, stages: list[Stage]) -> float:
        """Return the mean logarithm of each cell's error when predicted from the scores alone.

        The scores are those of the other cells. Otherwise more components would always look better.
        """
        surface = learn_surface(stages, self._rows, evenly(len(self._rows), 200), self._floor)
        variances = surface.noise.variances
        surface = replace(surface, noise=Gaussian(surface.noise.mean, np.diag(1 / variances)))
        held = self._held[evenly(len(self._held), _JUDGED_ROWS)]
        none = np.zeros(held.shape, dtype=bool)
        pull, stiffness = surface.leave_out(
            surface.settle(held, none), none, np.eye(len(variances))
        )
        # A closed loop fits one component but for its seam, where the encoder goes far astray.
        squares = np.square(run(stages, np.vstack([self._rows, held]))[1]).sum(axis=1)
        usual, rare = np.quantile(squares, [0.9, 0.995]) + self._floor
        seam = max(0, np.log(rare / usual / _LONG_TAIL))
        return float(np.log(np.square(pull / stiffness).mean(axis=0) + 1e-3).mean() + seam)


class _Trial:
    """A descent that remembers where its held-out error was least."""

    def __init__(self, descent: Descent, start: Stage, held: Floats) -> None:
        self._descent, self._held, self.start = descent, descent.prepare(held), start
        self.error, self.steps, self.best = descent.error(self._held), 0, descent.stage()
        self._taken = 0

    def advance(self, most: int) -> None:
        while self._taken < min(most, self.steps + _PATIENCE):
            self._descent.step()
            self._taken += 1
            if (error := self._descent.error(self._held)) < _PROGRESS * self.error:
                self.error, self.steps, self.best = error, self._taken, self._descent.stage()
