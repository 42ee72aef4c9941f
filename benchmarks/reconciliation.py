"""Reconciliation: the simulated mill with and without gross errors, and speed."""

import timeit
import tomllib
from collections.abc import Callable
from dataclasses import replace

import datasets
import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri

import plantwatch as pw
from plantwatch.balances import Plant, Reconciler, Reconciliation, reconcile
from plantwatch.balances.lines import change_sd
from plantwatch.balances.suspects import find_suspects
from plantwatch.simulations import mill

SEEDS = 100  # runs of the mill behind each figure, so that one run is 1 %
MILL = Plant(**tomllib.loads(mill.PLANT))
METERS = [name for name in MILL.tags if name != "L1"]


def spans(result: Reconciliation, table: pw.Table) -> list[slice]:
    firsts = np.searchsorted(table.index, result.start)
    return [slice(first, first + rows) for first, rows in zip(firsts, result.rows, strict=True)]


def relative_errors(result: Reconciliation, run: mill.Run) -> dict[str, np.ndarray]:
    """Return Bellec's 100 |true − value| ÷ true, as periods × meters, at each stage."""
    own = [result.variables.index(name) for name in METERS]
    truth, raw = (table.select(METERS).values for table in (run.truth, run.readings))
    periods = spans(result, run.truth)
    means = np.array([truth[span].mean(axis=0) for span in periods])
    steady = np.r_[tuple(periods)]
    return {
        "Raw readings": 100 * np.abs(raw[steady] / truth[steady] - 1),
        "Means of the cleaned periods": 100 * np.abs(result.readings[:, own] / means - 1),
        "Reconciled": 100 * np.abs(result.values[:, own] / means - 1),
    }


def errors() -> None:
    stages: dict[str, dict[bool, list[np.ndarray]]] = {}
    for faults in (True, False):
        for seed in range(SEEDS):
            run = mill.simulate(seed, faults=faults)
            found = relative_errors(reconcile(MILL, run.readings), run)
            for stage, each in found.items():
                stages.setdefault(stage, {}).setdefault(faults, []).append(each[np.isfinite(each)])
    pooled = {stage: map(np.concatenate, each.values()) for stage, each in stages.items()}
    datasets.print_table(
        ["Relative error, %", "With both faults", "Its spread", "Sound meters", "Its spread"],
        [
            [stage, *(f"{figure:.2f}" for e in each for figure in (e.mean(), e.std()))]
            for stage, each in pooled.items()
        ],
    )


def named(method: str) -> list[str]:
    """Return the % of periods in which each fault is named, and of runs that name just the two."""
    shares: dict[str, list[bool]] = {mill.BIASED: [], mill.DEAD: [], "other": [], "runs": []}
    sizes = []
    for seed in range(SEEDS):
        run = mill.simulate(seed)
        result = reconcile(MILL, run.readings, gross_errors=method)
        for line, span in enumerate(spans(result, run.truth)):
            plateau = 12 * (span.start + span.stop) // (2 * len(run.truth))
            faulty = {
                name for name, first in ((mill.BIASED, 4), (mill.DEAD, 8)) if plateau >= first
            }
            for name in faulty:
                shares[name].append(name in result.suspects[line])
            found = result.errors.get(line, [])
            shares["other"].append(any(not faulty & set(error.meters) for error in found))
            true = run.truth[mill.BIASED][span].mean()
            sizes += [100 * e.biases[0] / true for e in found if e.meters == (mill.BIASED,)]
        lasting = {name for each in find_suspects(result) if each.lasting for name in each.meters}
        shares["runs"].append(lasting == {mill.BIASED, mill.DEAD})
    size = f"{np.mean(sizes):.1f} ± {np.std(sizes):.1f}"
    return [method, *(f"{100 * np.mean(each):.1f}" for each in shares.values()), size]


def rejections() -> None:
    """A run's offsets last through it, so many short runs are taken."""
    periods, rows = [], []
    for seed in range(20 * SEEDS):
        run = mill.simulate(seed, plateaus=2, faults=False)
        periods.append(reconcile(MILL, run.readings, gross_errors="none"))
    truth = mill.simulate(faults=False).truth
    random = np.random.default_rng(0)
    meters = MILL.regimes[0].network.meters
    sds = np.column_stack([meters[tag].sd.at(truth[tag]) for tag in truth.tags])
    sds[:, truth.tags.index("L1")] = change_sd(meters["L1"], truth["L1"])  # its offset cancels
    for _ in range(3):
        values = truth.values + sds * random.normal(size=sds.shape)
        rows.append(reconcile(MILL, replace(truth, values=values), each_row=True))
    lines = []
    for label, results in (("Steady periods", periods), ("Rows, with normal errors", rows)):
        chi2 = np.concatenate([result.chi2 for result in results])
        degrees = np.concatenate([result.redundancy for result in results])
        rates = [100 * np.mean(chi2 > chdtri(degrees, alpha)) for alpha in (0.01, 0.05, 0.1)]
        lines.append([label, f"{len(chi2):,}", *(f"{rate:.1f}" for rate in rates)])
    datasets.print_table(["Global test", "Lines", "At 1 %", "At 5 %", "At 10 %"], lines)


def seconds(work: Callable[[], object], number: int = 1) -> float:
    return min(timeit.repeat(work, number=number, repeat=9)) / number


def linear_speed(streams: int = 1000, rows: int = 10_000) -> list[list[object]]:
    """A chain of 400 nodes, with the other streams between nodes chosen by chance."""
    random, nodes = np.random.default_rng(0), 400
    ends = [(node - 1, node) for node in range(nodes + 1)]
    ends += [sorted(random.choice(nodes, 2, replace=False)) for _ in range(streams - len(ends))]
    balances = [
        " = ".join(
            " + ".join(f"F{k}" for k, pair in enumerate(ends) if pair[side] == node)
            for side in (1, 0)
        )
        for node in range(nodes)
    ]
    meters = {f"F{k}": {"sd": sd} for k, sd in enumerate(random.uniform(0.5, 2, streams).tolist())}
    table = pw.Table(random.normal(size=(rows, streams)), tuple(meters))
    square = random.normal(size=(streams, streams))
    product = seconds(lambda: table.values @ square)
    settings = {"each_row": True, "gross_errors": "none"}
    kept = Reconciler(Plant(balances=balances, meters=meters), **settings)
    cases = {
        "1,000 streams × 10,000 rows": lambda: kept.run(table),
        "The same, with parsing and factorising": lambda: reconcile(
            Plant(balances=balances, meters=meters), table, **settings
        ),
    }
    peer = "One product with a 1,000 × 1,000 matrix"
    return [[label, peer, f"{seconds(work) / product:.2f}"] for label, work in cases.items()]


def slsqp(readings: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Solve the mill with exact derivatives, in units of each meter's sd."""
    terms = MILL.regimes[0].network.terms
    read = np.isfinite(readings)
    start, sds = np.where(read, readings, 0), np.where(read, sds, 1)
    sizes = np.linalg.norm(terms.jacobian(start) * sds, axis=1)
    closed = {
        "type": "eq",
        "fun": lambda z: terms.imbalance((start + z * sds)[None])[0][0] / sizes,
        "jac": lambda z: terms.jacobian(start + z * sds) * sds / sizes[:, None],
    }
    found = minimize(
        lambda z: (z[read] @ z[read] / 2, z * read),
        np.zeros(len(start)),
        jac=True,
        method="SLSQP",
        constraints=closed,
        options={"ftol": 1e-12},
    )
    return start + found.x * sds


def bilinear_speed() -> list[list[object]]:
    run = mill.simulate(faults=False)
    periods, solver = reconcile(MILL, run.readings, gross_errors="none"), MILL.regimes[0].solver
    lines = list(zip(periods.readings, periods.reading_sds, strict=True))
    assert np.allclose([slsqp(*line) for line in lines], periods.values, rtol=1e-6)
    theirs = seconds(lambda: [slsqp(*line) for line in lines]) / len(lines)
    one = seconds(lambda: [solver.solve(y[None], sd[None]) for y, sd in lines], 10) / len(lines)
    each = Reconciler(MILL, each_row=True, gross_errors="none")
    whole = seconds(lambda: each.run(run.readings)) / len(run.readings)
    cases = {
        "One solve of the mill, with its uncertainties": one,
        "A row of the mill's file": whole,
    }
    return [[label, "SciPy's SLSQP", f"1/{theirs / ours:.0f}"] for label, ours in cases.items()]


if __name__ == "__main__":
    datasets.print_table(["Work", "Beside", "Ratio of times"], linear_speed() + bilinear_speed())
    errors()
    datasets.print_table(
        [
            *("Method", "Biased meter named %", "Dead meter named %", "A sound one named %"),
            *("Runs that name just the two %", "Bias found, of 10 %"),
        ],
        [named(method) for method in ("eliminate", "compensate")],
    )
    rejections()
