"""Liu's Table 3.3, and the solver's speed. Needs ``pip install TVDCondat2013``."""

import timeit
from collections.abc import Callable
from functools import partial

import datasets
import numpy as np
import simulated

from plantwatch.signals import Path, SlidingPath, restore
from plantwatch.signals.restoration import RULES
from plantwatch.signals.tvcore import merges

SIZES = (199, 499, 999)  # rows, as in Liu's table
RUNS = 100  # noisy signals behind each figure


def error(rule: str, rows: int) -> str:
    truth, errors = simulated.blocks(rows), []
    for run in range(RUNS):
        raw = truth + np.random.default_rng(run).normal(size=rows)
        tried = np.geomspace(0.5, 20, 60) if rule == "best" else [rule]
        errors.append(min(np.mean((restore(raw, each) - truth) ** 2) for each in tried))
    return f"{100 * np.mean(errors):.2f}"


def seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=9))


def speed() -> None:
    from TVDCondat2013 import tvd_2013

    raw = simulated.blocks(1_000_000) + np.random.default_rng(0).normal(size=1_000_000)
    # Their objective has a factor of ½.
    assert np.allclose(restore(raw, 20.0), tvd_2013(raw, 10.0), atol=1e-6)
    theirs = {each: seconds(partial(tvd_2013, raw, each / 2)) for each in (2.0, 20.0, 200.0)}
    sliding, rows = SlidingPath(500), raw[::100]
    for value in rows[:500]:
        sliding.push(value)

    def slide() -> None:
        for value in rows:
            sliding.push(value)

    twice, even, none = np.tile(rows, 2), np.ones(1), np.empty(0)

    def afresh() -> None:
        """The compiled loop alone, without any of Python's checks."""
        for first in range(len(rows)):
            merges(twice[first : first + 500], even, 8.0, none)

    lines = [
        *(
            [
                f"A million points, λ = {each:g}",
                "TVDCondat2013",
                seconds(partial(restore, raw, each)) / time,
            ]
            for each, time in theirs.items()
        ),
        [
            "The whole path",
            "The quickest of those",
            seconds(lambda: Path(raw)) / min(theirs.values()),
        ],
        [
            "A sliding update at 500 rows",
            "That window's path afresh",
            seconds(slide) / seconds(afresh),
        ],
    ]
    datasets.print_table(
        ["Work", "Beside", "Ratio of times"], [[*line[:2], f"{line[2]:.2f}"] for line in lines]
    )


if __name__ == "__main__":
    lines = [[f"`{rule}`", *(error(rule, rows) for rows in SIZES)] for rule in RULES]
    lines += [["The best λ, in hindsight", *(error("best", rows) for rows in SIZES)]]
    lines += [["Liu's figures for his rule", 27.88, 13.36, 7.75]]
    datasets.print_table(["Rule", *(f"n = {rows}" for rows in SIZES)], lines)
    speed()
