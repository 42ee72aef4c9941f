"""Training one stage with PyTorch, by damped Gauss-Newton steps.

Each layer's curvature is taken as a Kronecker product (Martens and Grosse's K-FAC), and the step is
the best mix of that direction and the last step. The output layer is then solved exactly, so a
linear relation that holds among the tags holds among the outputs too.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from ...arrays import Floats
from ...errors import PlantwatchError
from .network import Stage

_RIDGE = 1e-7
_DAMPING = 1e-8, 1e-3  # the least, and the first


def find_device(name: str) -> torch.device:
    """Return the device, or say why it cannot train."""
    try:
        device = torch.device(name)
        torch.ones(1, dtype=torch.float64, device=device).sum().item()
    except Exception as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise PlantwatchError(
            f"PyTorch cannot train on the device {name}: {cause}. Use device=cpu, or cuda with a "
            "CUDA build of PyTorch. It must compute in double precision."
        ) from error
    return device


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads only slow down matrices this small, and their number would change the round-off."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode():
            yield
    finally:
        torch.set_num_threads(threads)


class Descent:
    """A stage on its way down the squared error of `rows`. Rows are held as columns."""

    def __init__(self, stage: Stage, rows: Floats, device: torch.device) -> None:
        self._device = device
        self._rows = self.prepare(rows)
        self._inputs = self._rows @ self._rows.T / len(rows)
        self._damping = _DAMPING[1]
        self._last: list[Tensor] = []
        self._point = self._visit([self._tensor(weights.T) for weights in stage[:3]])

    def prepare(self, rows: Floats) -> Tensor:
        """Return rows in the form that `outputs` and `error` take."""
        return _biased(self._tensor(rows.T))

    def stage(self) -> Stage:
        return [np.ascontiguousarray(weights.T.cpu().numpy()) for weights in self._point[0]]

    def outputs(self, rows: Tensor) -> Tensor:
        weights = self._point[0]
        return weights[3] @ _layers(weights, rows)[3]

    def error(self, rows: Tensor) -> float:
        """Return the mean squared residual per row."""
        return float((rows[:-1] - self.outputs(rows)).square().sum()) / rows.shape[1]

    def step(self) -> None:
        weights, layers, residuals, loss = self._point
        slopes = 1 - layers[1][:-1].square(), 1 - layers[3][:-1].square()
        links = [each[:, :-1] for each in weights]
        moves = [self._direction(links, layers, slopes, residuals)]
        moves += [self._last] if self._last else []
        rows = residuals.shape[1]

        # What each move does to the outputs, less what a new output layer would undo.
        changes = torch.stack([_change(move, links, layers, slopes) for move in moves])
        changes -= (
            _solve_output(layers[3], changes.flatten(0, 1)).view(*changes.shape[:2], -1) @ layers[3]
        )
        changes = changes.flatten(1)
        lengths = torch.stack([torch.cat([each.flatten() for each in move]) for move in moves])
        gains = changes @ residuals.flatten() / rows
        curvature = changes @ changes.T / rows + self._damping * lengths @ lengths.T
        shares = torch.linalg.solve_ex(curvature, gains)[0]
        mix = shares.tolist()
        move = [sum(s * each for s, each in zip(mix, layer)) for layer in zip(*moves)]  # noqa: B905
        trial = self._visit([old + new for old, new in zip(weights, move, strict=False)])

        kept = (loss - trial[3]) / max(float(shares @ gains), 1e-300)
        factor = 0.6 if kept > 0.75 else 1.0 if kept > 0.25 else 3.0
        self._damping = max(_DAMPING[0], self._damping * factor)
        self._point, self._last = (trial, move) if kept > 0 else (self._point, [])

    def _direction(
        self, links: list[Tensor], layers: list[Tensor], slopes: tuple[Tensor, ...], errors: Tensor
    ) -> list[Tensor]:
        rows = errors.shape[1]
        third = links[3].T @ errors * slopes[1]
        second = links[2].T @ third
        first = links[1].T @ second * slopes[0]
        outer = [links[3].T @ links[3] * (slopes[1] @ slopes[1].T / rows)]
        outer.insert(0, links[2].T @ outer[0] @ links[2])
        outer.insert(0, links[1].T @ outer[0] @ links[1] * (slopes[0] @ slopes[0].T / rows))
        inner = [self._inputs, *(layer @ layer.T / rows for layer in layers[1:3])]
        root = self._damping**0.5
        direction = []
        for error, layer, left, right in zip((first, second, third), layers, outer, inner):  # noqa: B905
            balance = (float(left.trace()) * len(right) / float(right.trace()) / len(left)) ** 0.5
            balance = max(balance, 1e-6)
            gradient = _damped_solve(left, root * balance, error @ layer.T / rows)
            direction.append(_damped_solve(right, root / balance, gradient.T).T)
        return direction

    def _visit(self, weights: list[Tensor]) -> tuple[list[Tensor], list[Tensor], Tensor, float]:
        layers = _layers(weights, self._rows)
        output = _solve_output(layers[3], self._rows[:-1])
        residuals = self._rows[:-1] - output @ layers[3]
        loss = float(residuals.square().sum()) / residuals.shape[1]
        return [*weights, output], layers, residuals, loss

    def _tensor(self, array: Floats) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), device=self._device)


def _biased(columns: Tensor) -> Tensor:
    return torch.nn.functional.pad(columns, (0, 0, 0, 1), value=1.0)


def _layers(weights: list[Tensor], rows: Tensor) -> list[Tensor]:
    """Return what goes into each of the four matrices."""
    mapped = _biased(_tanh(weights[0] @ rows))
    scores = _biased(weights[1] @ mapped)
    return [rows, mapped, scores, _biased(_tanh(weights[2] @ scores))]


def _tanh(sums: Tensor) -> Tensor:
    """Return tanh, by a route that is several times as quick in double precision."""
    return sums.mul_(2).sigmoid_().mul_(2).sub_(1)


def _change(
    move: list[Tensor], links: list[Tensor], layers: list[Tensor], slopes: tuple[Tensor, ...]
) -> Tensor:
    scores = links[1] @ (move[0] @ layers[0] * slopes[0]) + move[1] @ layers[1]
    return links[3] @ ((links[2] @ scores + move[2] @ layers[2]) * slopes[1])


def _solve_output(features: Tensor, targets: Tensor) -> Tensor:
    ridge = _RIDGE * features.shape[1]
    return _damped_solve(features @ features.T, ridge, features @ targets.T).T


def _damped_solve(matrix: Tensor, damping: float, right: Tensor) -> Tensor:
    matrix = matrix.clone()
    matrix.diagonal().add_(damping)
    return torch.linalg.solve_ex(matrix, right)[0]
