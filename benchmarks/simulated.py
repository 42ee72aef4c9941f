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
