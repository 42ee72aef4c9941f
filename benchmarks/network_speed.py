"""NLPCA's time to train and score, beside a plain PyTorch loop of the same network."""

import time
import timeit
import warnings

import datasets
import numpy as np
import simulated
import torch

import plantwatch as pw
from plantwatch.models import NLPCA

MOST_STEPS = 10_000  # after these, the plain loop counts as not having reached our error
SEEDS = 3  # the fewest whose median ignores one unlucky start
SCORED_ROWS = 100_000  # enough that the fixed cost of a call does not count


def plain_loop(
    layers: list[int], history: torch.Tensor, test: torch.Tensor, goal: float, seed: int
) -> tuple[float, bool, torch.nn.Module]:
    """Run Adam until the test error is within 2 % of `goal`. Checking that is not timed."""
    torch.manual_seed(seed)
    linear = [torch.nn.Linear(a, b) for a, b in zip(layers, [*layers[1:], layers[0]], strict=True)]
    network = torch.nn.Sequential(
        linear[0], torch.nn.Tanh(), *linear[1:3], torch.nn.Tanh(), linear[3]
    )
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    seconds = 0.0
    for _ in range(MOST_STEPS // 20):
        began = time.perf_counter()
        for _ in range(20):
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(network(history), history).backward()
            optimiser.step()
        seconds += time.perf_counter() - began
        with torch.no_grad():
            if float((network(test) - test).square().sum(1).mean()) <= 1.02 * goal:
                return seconds, True, network
    return seconds, False, network


def race(history: np.ndarray, test: np.ndarray, seed: int) -> list[float]:
    """Return both training times, whether the loop reached our error, and both scoring times."""
    began = time.perf_counter()
    detector = NLPCA(seed=seed).fit(history)
    ours = time.perf_counter() - began
    centre, scale = history.mean(axis=0), history.std(axis=0, ddof=1)

    def tensor(rows: np.ndarray) -> torch.Tensor:
        return torch.tensor((rows - centre) / scale, dtype=torch.float32)

    layers = [len(weights) - 1 for weights in detector.stages_[0]]
    goal = detector.score(test).statistics["spe"].mean()
    theirs, reached, network = plain_loop(layers, tensor(history), tensor(test), goal, seed)
    batch = np.resize(test, (SCORED_ROWS, test.shape[1]))

    def plain_score() -> None:
        with torch.no_grad():
            rows = tensor(batch)
            (network(rows) - rows).square().sum(1)

    scoring = [
        min(timeit.repeat(work, number=1, repeat=7))
        for work in (lambda: detector.score(batch), plain_score)
    ]
    return [ours, theirs, reached, *scoring]


def main() -> None:
    warnings.simplefilter("ignore", pw.PlantwatchWarning)
    random, turbine = np.random.default_rng(0), datasets.turbine(2011).values
    cases = {
        "Curve, 1,000 rows": (simulated.curve(1000, random), simulated.curve(5000, random)),
        "Sheet, 2,000 rows": (simulated.sheet(2000, random), simulated.sheet(5000, random)),
        "Sheet, 10,000 rows": (simulated.sheet(10_000, random), simulated.sheet(5000, random)),
        "Turbine, even rows": (turbine[::2], turbine[1::2]),
    }
    NLPCA().fit(simulated.curve(100, random))  # so that no import is timed
    lines = []
    for name, (history, test) in cases.items():
        results = np.array([race(history, test, seed) for seed in range(SEEDS)])
        ours, theirs, _, our_score, their_score = np.median(results, axis=0)
        reached = f"{results[:, 2].sum():.0f} of {SEEDS}"
        both = (ours + our_score) / (theirs + their_score)
        ratios = (f"{ratio:.2f}" for ratio in (ours / theirs, our_score / their_score, both))
        lines.append([name, f"{ours:.1f}", reached, *ratios])
    header = [
        "Data",
        "Our fit, s",
        "Loop reached our error",
        "Train, ratio",
        "Score, ratio",
        "Both",
    ]
    datasets.print_table(header, lines)


if __name__ == "__main__":
    main()
