"""Assets that are judged against their sisters."""

import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import plantwatch as pw
from plantwatch.fleet import score_fleet, train_fleet
from plantwatch.models import PCA
from plantwatch.simulations.pumps import simulate_pumps

PUMP, ROW, FLOW = pl.col("pump"), pl.col("row"), pl.col("flow")
LATE = ROW >= 150


def scored(models, rows, folder, **more):
    return score_fleet(models, rows.drop("row"), folder, **{"reports": False, "workers": 1, **more})


def alerted(summary):
    return {o.asset: o.cases for o in (*summary.outcomes, summary.common) if o.alerts}


def test_a_small_fault_is_found_beside_a_dead_and_a_silent_sister(pumps, tmp_path):
    models, _, rows = pumps
    flow = pl.when(LATE & (PUMP == "P2")).then(0).otherwise(FLOW + 7 * (LATE & (PUMP == "P1")))
    rows = rows.with_columns(flow=flow).filter((PUMP != "P3") | (ROW < 120))
    summary = scored(models, rows, tmp_path, reports=None)
    assert alerted(summary).keys() == {"P1", "P2"}
    ((silent, note),) = summary.noted("fell_silent")
    assert silent == "P3" and "end at 2025-03-10 11:50" in note
    events = pl.read_csv(tmp_path / "events/P1.csv")
    assert events["suspects"][0] == "flow" and events["deviation"][0] == pytest.approx(7, abs=2)
    # Without its sisters' columns the model still works, and does not see so small a fault.
    alone = pw.load(models / "P1.pw").score(rows.filter(PUMP == "P1").drop("pump", "row"))
    with_sisters = pl.read_csv(tmp_path / "P1.csv")["alarm"]
    assert alone.alarm.mean() < 0.1 and with_sisters[170:].mean() > 0.7

    page = (tmp_path / "summary.html").read_text(encoding="utf-8")
    assert "2025-03-09 16:00 to 2025-03-11 17:50" in page
    for link in ("reports/P1.html", "fleet/report.html"):
        report = (tmp_path / link).read_text(encoding="utf-8")
        assert f'href="{link}"' in page and 'href="../summary.html"' in report
        assert 'src="../reports/plotly.min.js"' in report and len(report) < 1e6
    assert (tmp_path / "reports/plotly.min.js").exists()


@pytest.mark.parametrize(
    "change",
    [
        {"flow": FLOW - 40 * LATE},
        {"flow": pl.when(~LATE).then(FLOW).forward_fill().over("pump")},
        {"ambient": pl.when(~LATE).then("ambient").forward_fill()},
    ],
    ids=["all step", "all freeze", "the weather freezes"],
)
def test_what_all_do_at_once_is_the_fleets_alone(pumps, tmp_path, change):
    models, _, rows = pumps
    summary = scored(models, rows.with_columns(**change), tmp_path)
    assert alerted(summary).keys() == {"The whole fleet"}
    assert summary.common.suspects[:1] == [*change] and summary.common.status == "ongoing"


def test_a_shared_tags_limit_is_left_to_the_fleet(pumps):
    limits = [pw.load(pumps[0] / name).asset_.limited for name in ("fleet/typical.pw", "P1.pw")]
    assert limits == [["ambient"], []]


@pytest.mark.parametrize(("size", "rows_in_100", "named"), [(-60, 20, ["P2"]), (8e6, 1, [])])
def test_a_restless_asset_is_pointed_out_and_one_with_wild_readings_is_not(
    tmp_path, size, rows_in_100, named
):
    is_off = (PUMP == "P2") & (pl.int_range(pl.len()) // 5 % 100 < rows_in_100)
    rows = simulate_pumps(5, 500).select("time", "pump", "speed", flow=FLOW + size * is_off)
    asset = pw.Asset(inputs=["speed"])
    trained = train_fleet(rows, tmp_path, by="pump", asset=asset, sisters=True, workers=1)
    assert [name for name, _ in trained.noted("unlike_sisters")] == named


def test_the_weak_asset_and_the_new_one_are_pointed_out(pumps, tmp_path):
    models, trained, rows = pumps
    summary = scored(
        models, rows.with_columns(bearing=pl.col("bearing") + 5 * (LATE & (PUMP == "P6"))), tmp_path
    )
    for each in (trained, summary):
        ((name, note),) = each.noted("unlike_sisters")
        assert name == "P5" and re.search(r"flow was about (3[6-9]|4[0-4])\S* below that of", note)
        assert [name for name, _ in each.noted("new_asset")] == ["P6"]
    alarm = pl.read_csv(tmp_path / "P6.csv")["alarm"]  # its bearing always read 5 K more
    assert alarm[:150].mean() < 0.05 and alarm[160:].mean() > 0.9


def test_scheduled_runs_give_what_one_file_gives_though_the_clocks_differ(pumps, tmp_path):
    models, _, rows = pumps
    lag = pl.duration(minutes=PUMP.replace_strict({"P1": -2, "P4": 3}, default=0))
    rows = rows.with_columns(time=pl.col("time") + lag, flow=FLOW + 9 * (LATE & (PUMP == "P1")))
    scored(models, rows, tmp_path / "whole")
    times = rows.filter(PUMP == "P2")["time"]
    # The first export ends within a slot, and the second overlaps it.
    exports = pl.col("time") <= times[155], pl.col("time") >= times[140]
    for number, export in enumerate(exports):
        scored(models, rows.filter(export), tmp_path / str(number), state=tmp_path / "state")
    for name in ("P1.csv", "P4.csv", "P6.csv", "fleet/scores.csv", "alerts/P1.csv"):
        parts = [pl.read_csv(tmp_path / f"{n}/{name}", infer_schema=False) for n in (0, 1)]
        whole, runs = pl.read_csv(tmp_path / "whole" / name, infer_schema=False), pl.concat(parts)
        assert len(whole) and whole["time"].equals(runs["time"])
        if "ratio" in whole.columns:
            assert np.allclose(whole["ratio"].cast(float), runs["ratio"].cast(float), rtol=1e-4)
    again = scored(models, rows.filter(exports[1]), tmp_path / "2", state=tmp_path / "state")
    assert not alerted(again) and {each.rows for each in again.outcomes} == {0}


def test_a_fault_taught_on_one_is_named_on_another(pumps, cli):
    models, _, rows = shutil.copytree(pumps[0], "models"), *pumps[1:]
    for name in ("P1", "P4"):
        hot = rows.with_columns(bearing=pl.col("bearing") + 6 * (LATE & (name == PUMP)))
        scored(models, hot.filter(ROW.is_between(100, 220)), "out")
        if name == "P1":
            cli(
                "teach",
                "models/P1.pw",
                "out/rows/P1.parquet",
                "--fault",
                "Dry bearing",
                "-o",
                "taught.pw",
            )
            Path("taught.pw").replace("models/P1.pw")
    assert pl.read_csv("out/events/P4.csv")["resembles"].to_list() == ["Dry bearing"]


def test_sisters_that_share_nothing_get_no_weight_and_faults_outlive_training(tmp_path):
    rows = simulate_pumps(3, 700, shared=0).drop("ambient", "bearing")
    for (name,), own in rows.group_by("pump"):
        own.drop("pump").write_csv(tmp_path / f"{name}.csv")
    models, keywords = tmp_path / "models", {"asset": pw.Asset(inputs=["speed"]), "workers": 1}
    train_fleet(tmp_path, models, PCA(), **keywords)
    own = pw.read_table(tmp_path / "P1.csv")
    own.values[600:, 1] += 30
    pw.save(alone := pw.load(models / "P1.pw").teach(own[500:], fault="Leak"), models / "P1.pw")
    train_fleet(tmp_path, models, PCA(), sisters=True, **keywords)
    model = pw.load(models / "P1.pw")
    assert not model.tags_.sisters.weight.any() and model.known_faults[0].name == "Leak"
    assert model.limits_ == pytest.approx(alone.limits_, rel=0.1)


def test_an_output_that_is_dead_while_its_sisters_run_points_to_the_equipment(tmp_path):
    random = np.random.default_rng(0)
    sun = np.abs(np.sin(np.arange(700) / 15)) * random.uniform(500, 1000, 700)
    rows = pl.DataFrame({f"power_{name}": sun + random.normal(0, 5, 700) for name in "ABCDE"})
    train_fleet(rows[:600], tmp_path, PCA(), by="power_{asset}", sisters=True, workers=1)
    late = pl.int_range(pl.len()) >= 60
    today = rows[600:].with_columns(
        power_A=pl.when(late).then(0.0).otherwise("power_A"),
        power_B=pl.col("power_B") * (1 - 0.3 * late),
    )
    score_fleet(tmp_path, today, tmp_path / "out", workers=1)
    causes = [{*pl.read_csv(tmp_path / f"out/events/{name}.csv")["cause"]} for name in "AB"]
    assert "equipment" in causes[0] and causes[1] == {"sensor"}
    assert "points to the equipment" in (tmp_path / "out/reports/A.html").read_text("utf-8")


def test_an_inverter_that_is_dead_day_after_day_is_one_case(data, tmp_path):
    """On some days it only stands still, and on others it alarms first."""
    history, test = (
        pl.read_parquet(data / f"plants/solar_plant/00/{part}.parquet").drop("label", strict=False)
        for part in ("history", "test00")
    )
    kept = pl.exclude(r"^AC_POWER_(9|\d\d)$")
    train_fleet(history.select(kept), tmp_path, by="AC_POWER_{asset}", sisters=True, workers=1)
    score_fleet(tmp_path, test.select(kept), tmp_path / "out", reports=False, workers=1)
    events = pl.read_csv(tmp_path / "out/events/4.csv").filter(pl.col("cause") == "equipment")
    assert {*events["kind"]} == {"freeze", "alarms"} and events["case"].n_unique() == 1


def test_an_asset_whose_sisters_fall_silent_still_sees_and_all_is_said(pumps, tmp_path):
    models, _, rows = pumps
    rows = rows.filter((PUMP == "P1") | (ROW < 50))
    quiet = scored(models, rows, tmp_path)
    assert len(quiet.noted("fell_silent")) == 5 and not quiet.having("normal", "events", "ongoing")
    ((alone, note),) = quiet.noted("sisters_silent")
    assert alone == "P1" and "in 250 of its 300 rows" in note
    faulty = scored(models, rows.with_columns(flow=FLOW + 12 * LATE), tmp_path)
    assert alerted(faulty).keys() == {"P1"}


def test_one_faulty_asset_and_a_gap_in_another_are_no_case_of_the_fleet(pumps, tmp_path):
    models, _, rows = pumps
    flow = pl.when(~LATE | (PUMP != "P3")).then(FLOW + 60 * (LATE & (PUMP == "P1")))
    rows = rows.with_columns(flow=flow).filter(PUMP.is_in(["P1", "P2", "P3"]))
    assert alerted(scored(models, rows, tmp_path)).keys() == {"P1"}


def test_a_shared_tag_that_often_holds_freezes_only_in_the_whole_fleet(tmp_path):
    random = np.random.default_rng(0)
    holds = random.integers(2, 6, 300)
    holds[20], holds[260] = 30, 100
    grade = np.repeat(random.normal(50, 3, 300), holds)
    own = {f"power_{name}": grade + random.normal(0, 1, len(grade)) for name in "ABC"}
    rows = pl.DataFrame({"grade": grade, **own})
    train_fleet(rows[:800], tmp_path, PCA(), by="power_{asset}", sisters=True, workers=1)
    summary = score_fleet(tmp_path, rows[800:], tmp_path / "out", reports=False, workers=1)
    assert alerted(summary).keys() == {"The whole fleet"} and summary.common.suspects == ["grade"]


def test_a_sensor_that_is_given_a_new_zero_agrees_with_its_sisters_again(pumps, tmp_path):
    models = shutil.copytree(pumps[0], tmp_path / "models")
    rows = pumps[2].with_columns(flow=FLOW + 20 * ((PUMP == "P1") & (ROW >= 50)))
    scored(models, rows.filter(ROW < 150), tmp_path / "before")
    kept = pw.read_table(tmp_path / "before/rows/P1.parquet")
    pw.save(new := pw.load(models / "P1.pw").update(kept, rezero="auto"), models / "P1.pw")
    assert new.training_.updates[-1]["rezeroed"] == pytest.approx({"flow": 20}, abs=1.5)
    assert not alerted(scored(models, rows.filter(LATE), tmp_path / "after"))
