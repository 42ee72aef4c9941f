"""Training one stage with PyTorch, by damped Gauss-Newton steps.

A small network's curvature is worked out in full. That of a larger one is taken, layer by layer, as
a Kronecker product (Martens and Grosse's K-FAC), and its output layer is solved after each step.
Small networks avoid K-FAC, because with it round-off in the data can lead to a different model.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...common.arrays import Floats
from ...common.errors import PlantwatchError
from ...common.messages import setting
from .network import Stage

_RIDGE = 1e-5  # per row, on the output layer; it keeps nearly equal units from getting huge weights
# The full curvature is used up to this many weights, and is estimated from this many rows. Its cost
# grows with the rows times the square of the weights.
_MOST_EXACT_WEIGHTS = 160
_EXACT_ROWS = 500
# What is added to the curvature's diagonal. The first value is soon adapted. The least keeps the
# solve stable, since a network has many directions in which the error does not change.
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-7


class _Point(NamedTuple):
    """A set of weights, with each layer's inputs, the residuals and their mean square per row."""

    weights: list[Tensor]
    layers: list[Tensor]
    residuals: Tensor
    loss: float


def find_device(name: str) -> torch.device:
    """Return the device, or say why it cannot train."""
    try:
        device = torch.device(name)
        torch.ones(1, dtype=torch.float64, device=device).sum().item()
    except Exception as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise PlantwatchError(
            f"PyTorch cannot train on the device {name}: {cause}. Use "
            f"{setting('device', 'cpu')}, or cuda with a CUDA build of PyTorch. "
            "It must compute in double precision."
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


class Optimiser:
    """Lowers a stage's squared error on `rows`, step by step. Its tensors hold rows as columns."""

    def __init__(self, stage: Stage, rows: Floats, device: torch.device) -> None:
        self._device = device
        self._rows = self.prepare(rows)
        self._inputs = self._rows @ self._rows.T / len(rows)
        self._damping = _FIRST_DAMPING
        self._last: list[Tensor] = []
        self._point = self._evaluate([self._tensor(weights.T) for weights in stage[:3]])

    def prepare(self, rows: Floats) -> Tensor:
        """Return rows in the form that `outputs` and `error` take."""
        return _with_ones(self._tensor(rows.T))

    def stage(self) -> Stage:
        return [np.ascontiguousarray(weights.T.cpu().numpy()) for weights in self._point.weights]

    def outputs(self, rows: Tensor) -> Tensor:
        weights = self._point.weights
        return weights[3] @ _layers(weights, rows)[3]

    def error(self, rows: Tensor) -> float:
        """Return the mean squared residual per row."""
        return float((rows[:-1] - self.outputs(rows)).square().sum()) / rows.shape[1]

    def step(self) -> None:
        """Try one step, keep it if the error falls, and adapt the damping."""
        weights, layers, residuals, loss = self._point
        slopes = 1 - layers[1][:-1].square(), 1 - layers[3][:-1].square()
        links = [each[:, :-1] for each in weights]
        third = links[3].T @ residuals * slopes[1]
        second = links[2].T @ third
        errors = links[1].T @ second * slopes[0], second, third
        exact = sum(each.numel() for each in weights) <= _MOST_EXACT_WEIGHTS
        pairs = zip((*errors, residuals) if exact else errors, layers, strict=False)
        gradients = [error @ layer.T / layer.shape[1] for error, layer in pairs]
        find = self._exact_move if exact else self._factored_move
        flat, promised = find(gradients, links, slopes)
        parts = flat.split([each.numel() for each in gradients])
        move = [part.view(each.shape) for part, each in zip(parts, gradients, strict=True)]
        trial = self._evaluate([old + new for old, new in zip(weights, move, strict=False)])

        gain_ratio = (loss - trial.loss) / max(promised, 1e-300)
        self._damping = max(_LEAST_DAMPING, self._damping * _damping_factor(gain_ratio, exact))
        self._point, self._last = (trial, move) if gain_ratio > 0 else (self._point, [])

    def _exact_move(
        self, gradients: list[Tensor], links: list[Tensor], slopes: tuple[Tensor, ...]
    ) -> tuple[Tensor, float]:
        """Return Levenberg and Marquardt's step, and the fall in error that it promises."""
        stride = -(-slopes[0].shape[1] // _EXACT_ROWS)
        layers = [layer[:, ::stride].contiguous() for layer in self._point.layers]
        outputs, rows = len(links[3]), layers[0].shape[1]
        third = links[3].T[:, :, None] * slopes[1][:, None, ::stride]
        second = torch.tensordot(links[2].T, third, 1)
        first = torch.tensordot(links[1].T, second, 1) * slopes[0][:, None, ::stride]
        last = torch.eye(outputs, dtype=third.dtype, device=self._device)[..., None]
        pairs = zip((first, second, third, last), layers, strict=True)
        jacobian = torch.cat([(a[:, None] * b[:, None]).flatten(0, 1) for a, b in pairs])
        jacobian = jacobian.view(-1, outputs * rows)
        gradient = torch.cat([each.flatten() for each in gradients])
        move = _damped_solve(jacobian @ jacobian.T / rows, self._damping, gradient)
        return move, float(move @ gradient)

    def _factored_move(
        self, gradients: list[Tensor], links: list[Tensor], slopes: tuple[Tensor, ...]
    ) -> tuple[Tensor, float]:
        """Return the best mix of K-FAC's direction and the last step, and what it promises."""
        layers, rows = self._point.layers, slopes[0].shape[1]
        moves = [self._direction(gradients, links, slopes), *filter(None, [self._last])]
        changes = torch.cat([_output_change(move, links, layers, slopes) for move in moves])
        changes = _beyond_output(layers[3], changes).view(len(moves), -1)
        flat = torch.stack([torch.cat([each.flatten() for each in move]) for move in moves])
        gains = flat @ torch.cat([each.flatten() for each in gradients])
        curvature = changes @ changes.T / rows + self._damping * flat @ flat.T
        shares = torch.linalg.solve_ex(curvature, gains)[0]
        return shares @ flat, float(shares @ gains)

    def _direction(
        self, gradients: list[Tensor], links: list[Tensor], slopes: tuple[Tensor, ...]
    ) -> list[Tensor]:
        layers, rows = self._point.layers, slopes[0].shape[1]
        outer = [links[3].T @ links[3] * (slopes[1] @ slopes[1].T / rows)]
        outer.insert(0, links[2].T @ outer[0] @ links[2])
        outer.insert(0, links[1].T @ outer[0] @ links[1] * (slopes[0] @ slopes[0].T / rows))
        inner = [self._inputs, *(layer @ layer.T / rows for layer in layers[1:3])]
        root = self._damping**0.5
        direction = []
        for gradient, left, right in zip(gradients, outer, inner, strict=True):
            balance = (float(left.trace()) * len(right) / float(right.trace()) / len(left)) ** 0.5
            balance = max(balance, 1e-6)
            half = _damped_solve(left, root * balance, gradient)
            direction.append(_damped_solve(right, root / balance, half.T).T)
        return direction

    def _evaluate(self, weights: list[Tensor]) -> _Point:
        """Run the network. If the output layer's weights are not given, solve for them."""
        layers = _layers(weights, self._rows)
        if len(weights) < len(layers):
            weights = [*weights, _solve_output(layers[3], self._rows[:-1])]
        residuals = self._rows[:-1] - weights[3] @ layers[3]
        loss = float(residuals.square().sum()) / residuals.shape[1]
        return _Point(weights, layers, residuals, loss)

    def _tensor(self, array: Floats) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), device=self._device)


def _damping_factor(gain_ratio: float, exact: bool) -> float:
    """Return what to multiply the damping by, from the share of its promise that a step kept.

    The bounds of ¼ and ¾ are the usual ones of trust-region methods. K-FAC's curvature is only
    approximate, so its damping is lowered more slowly.
    """
    if gain_ratio > 0.75:
        return 0.3 if exact else 0.6
    return 1.0 if gain_ratio > 0.25 else 3.0


def _with_ones(columns: Tensor) -> Tensor:
    return torch.nn.functional.pad(columns, (0, 0, 0, 1), value=1.0)


def _layers(weights: list[Tensor], rows: Tensor) -> list[Tensor]:
    """Return what goes into each of the four matrices."""
    mapped = _with_ones(_tanh(weights[0] @ rows))
    scores = _with_ones(weights[1] @ mapped)
    return [rows, mapped, scores, _with_ones(_tanh(weights[2] @ scores))]


def _tanh(sums: Tensor) -> Tensor:
    """Return tanh, by a route that is several times as quick in double precision."""
    return sums.mul_(2).sigmoid_().mul_(2).sub_(1)


def _output_change(
    move: list[Tensor], links: list[Tensor], layers: list[Tensor], slopes: tuple[Tensor, ...]
) -> Tensor:
    """Return how a small move of the first three layers changes the outputs."""
    scores = links[1] @ (move[0] @ layers[0] * slopes[0]) + move[1] @ layers[1]
    return links[3] @ ((links[2] @ scores + move[2] @ layers[2]) * slopes[1])


def _beyond_output(features: Tensor, changes: Tensor) -> Tensor:
    """Return changes in the outputs, less what a new output layer would undo."""
    return torch.addmm(changes, _solve_output(features, changes), features, alpha=-1)


def _solve_output(features: Tensor, targets: Tensor) -> Tensor:
    ridge = _RIDGE * features.shape[1]
    return _damped_solve(features @ features.T, ridge, features @ targets.T).T


def _damped_solve(matrix: Tensor, damping: float, right: Tensor) -> Tensor:
    matrix = matrix.clone()
    matrix.diagonal().add_(damping)
    return torch.linalg.solve_ex(matrix, right)[0]
