"""Soft sensors on three public data sets, beside the PLS of process-improve and pyphi.

Train on the first half. In the second, the target is kept in every n-th row, and may be used from
`lab_delay` rows later. The error is over all rows.
"""

import contextlib
import importlib.util
import io
import time
import warnings
from collections.abc import Callable

import datasets
import numpy as np
import pandas as pd

import plantwatch as pw
from plantwatch.models import PLS
from plantwatch.models.pls.choosing import Samples
from plantwatch.models.pls.corrections import back_test, with_constants

CASES = [("debutanizer", "y", 8, 1), ("debutanizer", "y", 8, 24), ("kamyr", "Y-Kappa", 1, 1)]
Peer = Callable[[pd.DataFrame, pd.DataFrame, pd.DataFrame, int], np.ndarray]


def process_improve(x: pd.DataFrame, y: pd.DataFrame, new: pd.DataFrame, size: int) -> np.ndarray:
    from process_improve.multivariate.methods import PLS as Theirs

    predicted = Theirs(n_components=size).fit(x, y).predict(new)
    return np.asarray(getattr(predicted, "y_hat", predicted))


def pyphi(x: pd.DataFrame, y: pd.DataFrame, new: pd.DataFrame, size: int) -> np.ndarray:
    from pyphi import calc

    with contextlib.redirect_stdout(io.StringIO()):
        model = calc.pls(x.to_numpy(), y.to_numpy(), size, mcsX="center", mcsY="center", shush=True)
        return calc.pls_pred(new.to_numpy(), model)["Yhat"]


def rms(errors: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(errors**2)):.3g}"


def with_peer(peer: Peer, model: PLS, table: pw.Table, target: str, every: int) -> list[str]:
    """Give a peer our lags and components, and then also our way of following the lab."""
    sensor, half, truth = model.sensors_[target], len(table) // 2, table[target]
    scaled = (table.values[:, sensor["inputs"]] - sensor["centre"]) / sensor["scale"]
    design = Samples(scaled, [half], np.arange(len(table)), truth).design(sensor["edges"])
    x, y = (
        pd.DataFrame(design[:, 1:-1] - design[:half, 1:-1].mean(axis=0)),
        truth - truth[:half].mean(),
    )
    start = time.perf_counter()
    errors = (
        y[half:] - peer(x[:half], pd.DataFrame(y[:half]), x[half:], len(sensor["slopes"]))[:, 0]
    )
    seconds, rows = time.perf_counter() - start, np.arange(len(errors))
    factors = with_constants(design[half:, 1:-1] @ sensor["rotation"] - sensor["offsets"])
    followed = back_test(rows, factors, errors, model.lab_delay, sensor["tuning"][None], every)[0]
    return [rms(errors), rms(followed), "", "", f"{seconds:.2f}"]


def case(name: str, target: str, delay: int, every: int) -> list[list[str]]:
    table = pw.read_table(datasets.path(f"quality/{name}.csv"))
    half = len(table) // 2
    truth, new = table[target][half:], pw.Table(table.values[half:].copy(), table.tags)
    rows = np.arange(len(new))
    new.values[rows % every > 0, table.tags.index(target)] = np.nan
    start = time.perf_counter()
    model = PLS(targets=[target], lab_delay=delay).fit(table[:half])
    found = (scores := model.score(new)).indicators
    seconds = time.perf_counter() - start
    inside = (found[f"{target}_low"] <= truth) & (truth <= found[f"{target}_high"])
    plain = model.score(new.select([tag for tag in new.tags if tag != target])).indicators
    last = table[target][half + (rows - delay) // every * every]
    errors = (rms(truth - each[f"{target}_estimate"]) for each in (plain, found))
    lines = [
        [
            "plantwatch",
            *errors,
            f"{100 * inside.mean():.0f}",
            f"{100 * scores.alarm.mean():.0f}",
            f"{seconds:.2f}",
        ]
    ]
    for label, module, peer in (
        ("process-improve", "process_improve", process_improve),
        ("pyphi", "pyphi", pyphi),
    ):
        if importlib.util.find_spec(module):
            with_peer(peer, model, table, target, every)  # so that its import is not timed
            lines.append([label, *with_peer(peer, model, table, target, every)])
    lines.append(["Last lab value", "", rms(truth - last), "", "", ""])
    return [[f"{name}, {delay} / {every}" if not n else "", *line] for n, line in enumerate(lines)]


def with_a_dead_input() -> list[float]:
    """Return the per cent inside the interval for each of Tennessee Eastman's XMEAS 1 to 22.

    Each is estimated from the other 32 continuous tags. The weightiest is dead from row 200.
    """
    columns = [*range(22), *range(41, 52)]
    history = datasets.tep_history().values[:, columns]
    truth = datasets.tep_run(0).values[:, columns]
    tags, shares = tuple(f"x{column + 1}" for column in columns), []
    for column, target in enumerate(tags[:22]):
        model = PLS(targets=[target], lab_delay=5).fit(pw.Table(history, tags))
        sensor, new = model.sensors_[target], truth.copy()
        weights = np.abs(model.regressions()[0].coefficients).sum(axis=0)
        new[200:, sensor["inputs"][weights.argmax()]] = np.nan
        found, true = model.score(pw.Table(new, tags)).indicators, truth[:, column]
        inside = (found[f"{target}_low"] <= true) & (true <= found[f"{target}_high"])
        shares.append(100 * inside[200:].mean())
    return shares


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    case(*CASES[-1])  # likewise
    datasets.print_table(
        [
            "Data, lab delay / interval",
            "Model",
            "Error without the lab",
            "With it",
            "Inside the interval %",
            "Rows in alarm %",
            "Train and score, s",
        ],
        [line for each in CASES for line in case(*each)],
    )
    shares = with_a_dead_input()
    print(f"With a dead input: {np.mean(shares):.0f} % inside, and {min(shares):.0f} % at worst")
    ldpe = pw.read_table(datasets.path("quality/ldpe.csv"))
    for learned in (27, 50):
        scores = (
            PLS(targets=ldpe.tags[-5:])
            .fit(ldpe[:learned])
            .score(ldpe[27:] if learned < 50 else ldpe[50:])
        )
        print(
            f"LDPE, {learned} rows learned: alarms in the last four {scores.alarm[-4:].tolist()}, "
            f"in {scores.alarm[:-4].sum()} of the {len(scores) - 4} before"
        )
