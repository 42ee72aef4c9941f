"""Simulated plants whose truth is known. Each takes the number of rows and a random generator."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr


def curve(rows: int, random: np.random.Generator, memory: float = 0.0) -> np.ndarray:
    """The Annaba thesis's three tags. With `memory`, the plant moves slowly along the curve."""
    shocks = random.normal(size=rows + 500)
    a = 2 * ndtr(lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)[500:]) - 1
    exact = np.column_stack([a**2 + 0.3 * np.sin(2 * np.pi * a), a, a**3 + a + 1])
    return exact + random.uniform(-0.1, 0.1, exact.shape)


def sheet(rows: int, random: np.random.Generator) -> np.ndarray:
    """Six tags on a curved surface of two dimensions."""
    a, b = random.uniform(-1, 1, (2, rows))
    tags = [a * b, a, b, a**2 - b**2, np.sin(2 * a) + b**3, np.exp(0.8 * a) * np.cos(b)]
    return np.column_stack(tags) + random.normal(0, 0.04, (rows, 6))


def four_tags(rows: int, random: np.random.Generator) -> np.ndarray:
    """Two sources, their sum and their difference."""
    a, b = random.normal(size=(2, rows))
    return np.column_stack([a, b, a + b, a - b]) + random.normal(0, 0.2, (rows, 4))


def blending(
    rows: int,
    random: np.random.Generator,
    noise: float | tuple[float, ...] = 0.1,
    gains: tuple[float, float] = (1, 1),
    recycle: float = 0.37,
    levels: tuple[float, float] = (0, 0),
) -> np.ndarray:
    """Huang's flows q1, q2 and q3, with q1 + q2 = (1 − recycle) q3. The feeds swing by ±1."""
    feeds = levels + random.uniform(-1, 1, (rows, 2))
    flows = np.column_stack([feeds * gains, feeds.sum(axis=1) / (1 - recycle)])
    return flows + random.normal(size=(rows, 3)) * noise
