from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from plantwatch import PlantwatchError, Table, read_table, write_table
from plantwatch.studies.drivers import find_drivers
from plantwatch.studies.drivers.regression import HeldOutRegression, Subset, held_out_blocks
from plantwatch.studies.drivers.samples import Samples
from plantwatch.studies.drivers.terms import Term, Terms


def slow(seed, rows=800, tags=6, memory=0.9):
    shocks = np.random.default_rng(seed).normal(size=(rows, tags))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


def table(x, y, **more):
    return Table(np.column_stack([x, y]), (*(f"x{k}" for k in range(x.shape[1])), "y"), **more)


def quality(x, noise=0.3):
    scatter = noise * np.random.default_rng(99).normal(size=len(x))
    return 2 * np.roll(x[:, 1], 6) + 0.7 * np.roll(x[:, 3], 2) ** 2 + scatter


def found(x, y, **settings):
    return find_drivers(table(x, y), "y", **{"max_lag": 12, **settings})


def delays(result):
    return [(driver.tag, driver.lag) for driver in result]


def test_a_delayed_line_and_a_valley():
    x = slow(0, tags=20)
    line, valley = result = found(x, quality(x))
    assert delays(result) == [("x1", 6), ("x3", 2)]
    assert (line.shape, valley.shape) == ("rises", "valley")
    assert line.effect == pytest.approx(2 * (line.readings - x[:, 1].mean()), abs=0.15)
    truth = 0.7 * (valley.readings**2 - np.mean(x[:, 3] ** 2))
    assert valley.effect == pytest.approx(truth, abs=0.35)
    assert line.importance == pytest.approx(4 * x[:, 1].var() / quality(x).var(), abs=0.08)
    assert result.errors["additive"] < 0.5 < result.errors["lasso"] < result.errors["linear"]


def test_random_walks_do_not_drive_each_other():
    walks = np.random.default_rng(0).normal(size=(10, 400, 9)).cumsum(axis=1)
    results = [found(each[:, 1:], each[:, 0]) for each in walks]
    assert sum(map(bool, results)) <= 1
    assert results[0].headline() == "Nothing predicts y"


def test_a_driver_shows_through_an_unseen_drift():
    x = slow(1)
    result = found(x, np.roll(x[:, 1], 6) + np.random.default_rng(5).normal(size=800).cumsum() / 2)
    assert delays(result) == [("x1", 6)]
    assert "hardly predict its level" in result.cautions()[0]


@pytest.mark.parametrize("between", ["empty", "held", "straight"])
def test_a_lab_value(between):
    x, rows = slow(2, rows=2400), np.arange(2400)
    y, taken = quality(x), rows[12::12]
    filled = {
        "empty": np.where(np.isin(rows, taken), y, np.nan),
        "held": y[(rows // 12 * 12).clip(12)],
        "straight": np.interp(rows, taken, y[taken]).round(2),
    }
    result = found(x, filled[between])
    assert delays(result) == [("x1", 6), ("x3", 2)]
    assert abs(len(result.rows) - len(taken)) <= 0.1 * len(taken)


def test_twins_are_one_group():
    x = slow(3)
    y, truth = quality(x), x[:, 1].copy()
    x[:, [1, 4]] = truth[:, None] + 0.15 * np.random.default_rng(0).normal(size=(800, 2))
    first, second = found(x, y)
    assert ({first.tag, *first.alike}, first.lag, second.tag) == ({"x1", "x4"}, 6, "x3")
    assert np.ptp(first.effect) / np.ptp(first.readings) == pytest.approx(2, abs=0.15)


def test_twins_that_act_by_their_difference():
    x = slow(4)
    x[:, 2] = x[:, 0] + 0.2 * x[:, 2]
    result = found(x, 5 * (x[:, 0] - x[:, 2]) + 0.3 * slow(5, memory=0)[:, 0])
    assert sorted((each.tag, each.shape) for each in result) == [("x0", "rises"), ("x2", "falls")]


def test_a_time_constant():
    x, keep = slow(6), np.exp(-1 / 5)
    y = lfilter([1 - keep], [1, -keep], np.roll(x[:, 0], 4)) + 0.05 * slow(7, memory=0)[:, 0]
    (driver,) = found(x, y)
    assert (driver.tag, driver.lag, driver.response) == ("x0", 4, 5)


def test_gaps_wild_readings_and_units():
    x = slow(8)
    y = 1e9 * quality(x)
    x[100:140, 1], x[::7, 3], x[300, 3], x[:, 5], y[500] = np.nan, np.nan, 1e300, 4, np.inf
    y[200] = -1e30
    result = found(1e-6 * x + 1, y)
    assert delays(result)[:2] == [("x1", 6), ("x3", 2)]
    assert result.left_out == {"x5": "constant"}
    assert result.notes[:2] == [
        "Left out 2 wild readings of y.",
        "Wild readings, taken as missing: x3 (1).",
    ]


def test_no_delay_reaches_across_a_break():
    x = np.arange(200.0)[:, None]
    samples = Samples(table(x, slow(0, 200)[:, 0], starts=(100,)), "y", ["x0"], 10)
    assert samples.rows.tolist() == [*range(10, 100), *range(110, 200)]
    assert samples.past[samples.at - 7, 0].tolist() == (samples.rows - 7).tolist()


def test_terms_against_loops():
    x = slow(9, 200, 1)
    terms = Terms(Samples(table(x, x[:, 0] ** 2), "y", ["x0"], 12))
    series, at = terms.samples.past[:, 0], terms.samples.at
    taps = np.exp(-np.abs(np.arange(-3, 7)) / 2)
    spread = [np.average(series[row - np.arange(10)], weights=taps) for row in at]
    assert terms.delayed(Term(0, 3, spread=2), series) == pytest.approx(spread)
    sums = [x[12:, 0] @ series[at - lag] for lag in range(13)]
    assert terms.products(x[12:, 0], series) == pytest.approx(sums)
    ends = terms.span(0)
    beyond = terms.splines(0, 4, np.linspace(ends[1], ends[1] + 3, 9))
    assert np.diff(beyond, 2, axis=0) == pytest.approx(0, abs=1e-9)
    inside = terms.splines(0, 4, grid := np.linspace(*ends, 400))
    assert CubicSpline(grid, inside)(ends, 2) == pytest.approx(0, abs=1e-3)


def test_the_memory_of_residuals_is_recovered():
    x, restarts = slow(10, 20_000, 2, 0.7), np.arange(20_000) == 0
    part = Subset(np.arange(20_000), restarts)
    fit = part.fit(x[:, :1], 3 * x[:, 0] + x[:, 1], part.white)
    assert fit.coefficients == pytest.approx([3], abs=0.03)
    assert fit.memory == pytest.approx([0.7, 0, 0, 0, 0, 0], abs=0.04)


def test_held_out_errors_against_refitting():
    x = slow(11, 100, 4)
    design, errors = np.column_stack([np.ones(100), x[:, 0], x[:, 2]]), []
    for block in held_out_blocks(100):
        weights = np.linalg.lstsq(np.delete(design, block, 0), np.delete(x[:, 3], block))[0]
        errors.append(np.sum((x[block, 3] - design[block] @ weights) ** 2))
    assert HeldOutRegression(x[:, :3], x[:, 3]).errors(slice(1, 2)) == pytest.approx(
        errors, rel=1e-5
    )


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (np.ones(100), {}, "y does not move"),
        (np.where(np.arange(100) < 9, np.arange(100.0) ** 2, np.nan), {}, "9 usable samples"),
        (slow(0, 100)[:, 0], {"max_lag": 90}, "over half of the data"),
        (slow(0, 100)[:, 0], {"max_lag": -1}, "whole number"),
        (slow(0, 100)[:, 0], {"tags": ["y"]}, "No other tag"),
    ],
)
def test_refusals(y, settings, message):
    with pytest.raises(PlantwatchError, match=message):
        found(slow(1, 100), y, **settings)


def test_the_command(cli):
    x = slow(12, 400)
    write_table(table(x, quality(x)), "data.csv")
    said = cli("drivers", "data.csv", "--target", "y", "-o", "d.csv").output
    written = pl.read_csv("d.csv")
    assert written.columns[:3] == ["tag", "lag", "importance"]
    assert written.select("tag", "lag").rows() == [("x1", 6), ("x3", 2)]
    assert "association, not cause" in said
    said = cli("drivers", "data.csv", "--target", "x5", "-o", "d.csv", "--report", "d.html").output
    assert "Nothing predicts x5" in said and pl.read_csv("d.csv").is_empty()
    assert "Did you mean x1" in cli("drivers", "data.csv", "--target", "x1a", status=2).output


def test_a_stop_is_left_out():
    x = slow(13)
    values = 50 + np.column_stack([x, quality(x)])
    values[300:380] = 0.01 * slow(14, 80, 7)
    result = found(values[:, :-1], values[:, -1])
    assert delays(result) == [("x1", 6), ("x3", 2)]
    assert "80 rows taken for stops" in str(result)
    asked = found(values[:, :-1], values[:, -1], exclude="300..379", mute=[])
    assert asked.rows.tolist() == result.rows.tolist()


@pytest.mark.parametrize("rows", ["twice", "absent", "newest first"])
def test_delays_are_in_steps_of_time(rows):
    x, every = slow(15), np.arange(800)
    times = np.datetime64("2025-01-01") + every * np.timedelta64(5, "m")
    kept = {"twice": every.repeat(2), "absent": every[every % 7 > 0], "newest first": every[::-1]}
    data = table(x[kept[rows]], quality(x)[kept[rows]], times=times[kept[rows]])
    assert delays(find_drivers(data, "y", max_lag=12)) == [("x1", 6), ("x3", 2)]


def test_a_smooth_target_is_searched_over_a_longer_stride():
    """An analyser's filter hides the driver from one sample to the next."""
    random = np.random.default_rng(3)
    x = slow(3, rows=1500, tags=3, memory=0.97)
    y = gaussian_filter1d(np.roll(x[:, 1], 8) + 0.5 * slow(4, 1500, 1, 0.97)[:, 0], 4)
    result = found(x + 0.3 * random.normal(size=x.shape), y, max_lag=16)
    assert result.drivers[0].tag == "x1" and result.explained() > 0.5
    assert result.explained() > result.explained("lasso") - 0.1


def test_the_debutanizer(data):
    result = find_drivers(read_table(data / "quality/debutanizer.csv"), "y")
    assert result.drivers[0].tag == "u5" and result.explained() > 0.45


def test_the_shares_add_up_to_the_verdict():
    x = slow(5, rows=150)
    result = found(x, quality(x, noise=1.5))
    assert sum(each.importance for each in result) == pytest.approx(result.explained())
    assert 0.2 < result.explained() < 0.8


def test_nothing_is_not_said_to_predict_what_the_lasso_does():
    x = np.random.default_rng(0).normal(size=(200, 30))
    result = replace(found(x[:, :3], x[:, 0] + x[:, 3], max_lag=0), drivers=[])
    assert result.headline() == "No driver of y can be named"
    assert "of the held-out variance" in result.summary()[-1]


def test_text_is_modelled(cli):
    random, x = np.random.default_rng(0), slow(0, rows=600, tags=2)
    grades, suppliers = random.integers(5, size=30).repeat(20), random.integers(3, size=600)
    y = x[:, 1] + np.array([0, 1, 0, -2, 0.5])[grades] + 0.8 * np.roll(suppliers == 2, 3)
    frame = table(x, y + 0.3 * random.normal(size=600)).to_polars().drop("row")
    logged = np.where(np.arange(600) % 20, "", np.array(list("ABCDE"))[grades])
    frame.with_columns(
        grade=pl.Series(logged),
        supplier=pl.Series(suppliers + 1),
        crew=pl.Series(random.choice(["red", "blue", "Blue"], 600)),
        order=pl.Series([f"N{row}" for row in range(600)]),
    ).write_csv("plant.csv")
    command = "drivers", "plant.csv", "--target", "y", "--max-lag", 4, "--text", "supplier"
    said = cli(*command, "-o", "out.csv", "--report", "page.html").output
    drivers = pl.read_csv("out.csv").sort("tag")
    assert drivers.select("tag", "lag", "shape").rows() == [
        ("grade", 0, "levels"),
        ("supplier", 3, "levels"),
        ("x1", 0, "rises"),
    ]
    assert drivers["effect"][:2].to_list() == pytest.approx([3, 0.8], abs=0.15)
    assert "highest where grade is B" in said and "lower where it is D" in said
    assert "order (text, with too many different names)" in said
    assert "grade" not in cli(*command, "--ignore", "grade").output.partition("Tried")[2]


def test_grades_that_look_like_numbers_and_text_in_a_long_table(cli):
    random = np.random.default_rng(0)
    grade, supplier = random.integers(3, size=(2, 30)).repeat(10, axis=1)
    frame = pd.DataFrame(
        {
            "time": pd.date_range("2025", periods=300, freq="h"),
            "y": 2 * (grade == 1) + (supplier == 2) + random.normal(0, 0.2, 300),
            "x": random.normal(size=300),
            "grade": np.array(["304", "316L", "430"])[grade],
            "supplier": np.array(["Acme", "Bolt", "Cox"])[supplier],
        }
    )
    frame.to_csv("wide.csv", index=False)
    frame.melt("time", var_name="tag").to_csv("long.csv", index=False)
    for given in (["wide.csv", "--time-step", "1h"], ["long.csv"]):
        said = cli("drivers", *given, "--target", "y", "--max-lag", 1).output
        assert "y has 2 drivers: grade and supplier." in said and "where grade is 316L" in said
        assert "missing" not in said
    for table in (frame, read_table("wide.csv")):
        assert [each.tag for each in find_drivers(table, "y", max_lag=1)] == ["grade", "supplier"]


def test_a_curve_does_not_swing_where_the_tag_never_read():
    random = np.random.default_rng(0)
    running = random.random(900) < 0.7
    fan = running * (1500 + 20 * random.normal(size=900))
    y = running * (1 + np.sin((fan - 1500) / 20)) + 0.05 * random.normal(size=900)
    (driver,) = found(fan[:, None], y, max_lag=0)
    assert np.ptp(driver.effect) < 1.2 * np.ptp(y)
