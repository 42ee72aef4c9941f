"""Simulated plants whose truth is known."""

import numpy as np
from scipy.signal import lfilter

import plantwatch as pw

START = np.datetime64("2025-01-01T00:00", "us")


def latent(rows, tags=8, sources=3, memory=0.8, noise=0.2, seed=0):
    """Tags that mix a few autoregressive sources."""
    random = np.random.default_rng(seed)
    mixing = random.normal(size=(sources, tags))
    mixing /= np.linalg.norm(mixing, axis=0)
    shocks = random.normal(size=(rows + 200, sources))
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)[200:]
    return 10 + slow @ mixing + noise * random.normal(size=(rows, tags))


def table(values, first=0, tags=None):
    """The values with names A, B, ... and a row a minute."""
    times = START + (first + np.arange(len(values))) * np.timedelta64(1, "m")
    return pw.Table(values, tags or tuple("ABCDEFGHIJKLMNOP"[: values.shape[1]]), times)


def split(history=2000, batch=600, **plant):
    values = latent(history + batch, **plant)
    return table(values[:history]), table(values[history:], history)


def curve(rows, seed=0):
    """The Annaba thesis's three tags, with uniform noise of ±0.1."""
    random = np.random.default_rng(seed)
    a = random.uniform(-1, 1, rows)
    exact = np.column_stack([a**2 + 0.3 * np.sin(2 * np.pi * a), a, a**3 + a + 1])
    return exact + random.uniform(-0.1, 0.1, exact.shape)


def four_tags(rows, seed=0):
    """Two sources, their sum and their difference, with noise of 0.2."""
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(2, rows))
    return np.column_stack([a, b, a + b, a - b]) + random.normal(0, 0.2, (rows, 4))


def blending(rows, seed=0, noise=0.2, gains=(1, 1, 1), levels=(0, 0)):
    """Huang's flows q1, q2 and q3, with q1 + q2 = 0.63 q3."""
    random = np.random.default_rng(seed)
    feeds = levels + random.uniform(-1, 1, (rows, 2))
    flows = np.column_stack([feeds, feeds.sum(axis=1) / 0.63]) * gains
    return pw.Table(flows + random.normal(size=(rows, 3)) * noise, ("q1", "q2", "q3"))
