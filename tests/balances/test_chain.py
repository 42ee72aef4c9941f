import tomllib
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from networks import plant, solved
from polars.testing import assert_frame_equal
from scipy.signal import lfilter

from plantwatch import PlantwatchError, Table
from plantwatch.balances import Plant, Reconciler, reconcile
from plantwatch.balances.findings import cautions
from plantwatch.balances.suspects import find_suspects
from plantwatch.simulations import mill

MILL = Plant(**tomllib.loads(mill.PLANT))


def timed(**columns):
    values = np.column_stack(list(columns.values()))
    times = np.datetime64("2025-01-01") + np.arange(len(values)) * np.timedelta64(1, "m")
    return Table(values, tuple(columns), times)


def noisy(*signals, seed=0):
    return np.array(signals) + np.random.default_rng(seed).normal(size=np.shape(signals))


@pytest.mark.parametrize("seed", range(3))
def test_the_mill(seed):
    readings, truth = mill.simulate(seed)
    result = reconcile(MILL, readings)
    assert [each.meters for each in find_suspects(result)[:2]] == [(mill.BIASED,), (mill.DEAD,)]
    assert 12 <= len(result) <= 15 and result.rows.sum() > 0.7 * len(readings)
    true = truth.values[np.searchsorted(truth.times, result.start) + result.rows // 2, :18]
    before, after = (
        np.nanmean(abs(each[:, :18] / true - 1)) for each in (result.readings, result.values)
    )
    assert after < 0.5 * before


def test_the_mills_truth_closes_its_balances():
    result = solved(MILL, mill.simulate(plateaus=2).truth, gross_errors="none")
    assert result.chi2.max() < 1e-12 and result.redundancy[1:].min() == 9


def test_a_mean_keeps_the_systematic_error():
    a, b = noisy(np.full(2000, 100), np.full(2000, 100))
    meters = {"A": {"sd": 1.25, "systematic": 0.75}, "B": {"sd": 1}}
    result = reconcile(plant(["A = C", "B = D"], meters), timed(A=a, B=b))
    assert result.rows.tolist() == [2000]
    assert result.sds[0, :2] == pytest.approx([np.sqrt(0.75**2 + 1 / 2000), 1], rel=1e-4)


def test_a_small_lasting_step_ends_a_period():
    level = np.repeat([100, 102], 600)
    a, b = noisy(level, level)
    result = reconcile(plant(["A = B"], ["A", "B"]), timed(A=a, B=b))
    assert result["A"] == pytest.approx([100, 102], abs=0.15)


@pytest.mark.parametrize(("unit", "area"), [("h", 10), ("min", 600)])
@pytest.mark.parametrize("each_row", [False, True])
def test_a_tank_that_fills(unit, area, each_row):
    tank = plant([f"IN = OUT + {area}*rate(L)"], {"IN": 1, "L": 0.001}, time_unit=unit)
    table = timed(IN=noisy(np.full(300, 100))[0], L=2 + np.arange(300) / 60)
    result = reconcile(tank, table, each_row=each_row)
    assert np.nanmean(result["OUT"]) == pytest.approx(90, abs=0.2)
    assert np.isnan(result["OUT"][0]) == each_row


def test_lab_values_are_held_for_their_time():
    lab = np.full(10, np.nan)
    lab[[2, 7]] = 4, 5
    meters = {"A": {"sd": 1, "lab": True}, "B": {"sd": 1, "hold": "2min"}, "C": {"sd": 1}}
    result = solved(plant(["A + B + C = D"], meters), timed(A=lab, B=lab, C=lab))
    expected = ["--44444555", "--444--555", "--4----5--"]
    assert ["".join(f"{v:g}" for v in result[n]).replace("nan", "-") for n in "ABC"] == expected


def test_a_frozen_meter_is_named_even_when_it_is_right():
    a, b, c = noisy(*np.full((3, 900), 50))
    b[300:] = 50.2
    result = reconcile(plant(["A = B", "B = C"], list("ABC")), timed(A=a, B=b, C=c))
    assert [str(error) for error in result.errors[len(result) - 1]] == ["B is frozen"]


def test_balances_and_settings_by_regime():
    mode = np.repeat(["run", "Bypass", "wash", "run"], 200)
    a, b, c = noisy(np.full(800, 100), np.where(mode == "Bypass", 70, 100), np.full(800, 30))
    regimes = {
        "bypass": {
            "when": {"MODE": "bypass"},
            "balances": ["A = B + C"],
            "meters": {"A": {"sd": 3}},
        },
        "wash": {"when": {"MODE": ["wash", "rinse"]}, "skip": True},
    }
    network = plant(["A = B"], list("ABC"), regimes=regimes)
    frame = pl.DataFrame({"A": a, "B": b, "C": c, "MODE": mode})
    periods, rows = reconcile(network, frame).to_polars(), solved(network, frame)
    assert periods["regime"].to_list() == ["default", "bypass", "default"]
    assert periods["B"].to_list() == pytest.approx([100, 70, 100], abs=0.3)
    assert periods["A_sd"].to_list() == pytest.approx([0.5**0.5, (18 / 11) ** 0.5, 0.5**0.5])
    assert np.isnan(rows["A"]).tolist() == (mode == "wash").tolist()


def test_a_regime_from_a_range_of_a_meter():
    regimes = {"shut": {"when": {"V": [-np.inf, 5]}, "fixed": {"C": 0}}}
    result = solved(
        plant(["A = B + C"], ["A", "B"], regimes=regimes),
        timed(A=[10] * 3, B=[8] * 3, V=[0, 60, np.nan]),
    )
    np.testing.assert_allclose(result["A"], [9, 10, np.nan])
    assert result.remarks == {2: ["in no regime"]}


def pushed(reconciler, table, size):
    parts = [reconciler.push(table[k : k + size]) for k in range(0, len(table), size)]
    return [*parts, reconciler.flush()]


@pytest.mark.parametrize("size", [1, 77])
def test_row_by_row_gives_the_same_rows(size):
    table = mill.simulate(plateaus=3).readings[200:900]
    parts = pushed(Reconciler(MILL, each_row=True), table, size)
    whole = solved(MILL, table).to_polars()
    assert_frame_equal(pl.concat(part.to_polars() for part in parts), whole, rel_tol=1e-7)


def test_row_by_row_gives_the_same_periods_in_time():
    table, reconciler = mill.simulate(plateaus=6).readings, Reconciler(MILL)
    whole, parts = reconcile(MILL, table), pushed(reconciler, table, 60)
    assert [each for part in parts for each in part.suspects] == whole.suspects
    values = np.vstack([part.values for part in parts])
    assert (np.abs(values - whole.values) < 0.3 * whole.sds)[:, :18].all()
    for number, part in enumerate(parts):
        late = 60 * number - np.searchsorted(table.times, part.end)
        assert (late <= reconciler.delay).all()


def test_a_stream_cuts_an_endless_period_and_forgets():
    a, b = noisy(*np.full((2, 6000), 50))
    reconciler, table = Reconciler(plant(["A = B"], ["A", "B"])), timed(A=a, B=b)
    rows = [n for k in range(0, 6000, 200) for n in reconciler.push(table[k : k + 200]).rows]
    assert rows == [1000] * 5 and len(reconciler._kept.values) < 2500


def test_single_rows_as_mappings():
    reconciler = Reconciler(plant(["A = B"], ["A", "B"]), each_row=True)
    results = [reconciler.push({"A": 10, "B": b}) for b in (12, None)]
    assert [(r.start[0], r["B"][0]) for r in results] == [(0, pytest.approx(11)), (1, 10)]


def test_a_column_that_is_absent_is_refused():
    table = mill.simulate(plateaus=1).readings
    with pytest.raises(PlantwatchError, match=r"column F1, which is not in the data.*F01"):
        reconcile(
            MILL, replace(table, tags=("F01", "G2", *table.tags[2:9], "G10", *table.tags[10:]))
        )


def test_slow_noise_widens_a_means_uncertainty():
    random, misses = np.random.default_rng(0), []
    meters = {name: {"sd": 1, "systematic": 0} for name in "AB"}
    for _ in range(30):
        a, b = 100 + lfilter([0.6], [1, -0.8], random.normal(size=(2, 1000)))
        result = reconcile(plant(["A = B"], meters), timed(A=a, B=b))
        misses += ((result["A"] - 100) / result["A_sd"]).tolist()
    assert 0.7 < np.std(misses) < 1.3


def test_a_freeze_within_a_period_is_told():
    a, b = noisy(np.full(600, 100), np.full(600, 100))
    a[400:] = 100.1
    result = reconcile(plant(["A = B"], ["A", "B"]), timed(A=a, B=b))
    assert "Frozen, by rows: A (200). Check these meters." in cautions(result)


def test_cautions_name_the_true_cause():
    a, b = noisy(np.full(100, 100), np.full(100, 100))
    stopped = plant(["A = B"], ["A", "B"], regimes={"off": {"when": {"A": [0, 200]}, "skip": True}})
    (caution,) = cautions(reconcile(stopped, timed(A=a, B=b)))
    assert caution.startswith("Every row is skipped")
    a[5] = 1e200
    odd = plant(["A = B"], {"A": 1, "B": {"sd": 1, "systematic": "5%"}})
    said = " ".join(cautions(reconcile(odd, timed(A=a, B=b))))
    assert "Readings of A beyond 1e+100" in said and "systematic part of B is above" in said
