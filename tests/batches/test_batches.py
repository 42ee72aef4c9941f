"""Batch processes, on a simulated fermenter."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

import plantwatch as pw
from plantwatch.batches.alignment import WARP, learn_course
from plantwatch.batches.multiway import learn_model
from plantwatch.live.state import StateFile
from plantwatch.live.watcher import Watcher
from plantwatch.simulations.fermenter import simulate

pytestmark = pytest.mark.filterwarnings("ignore:Odd among")
HISTORY, NEW, TITRES = simulate()


@pytest.fixture(scope="module")
def detector():
    return pw.Batches(by="batch", phase="phase").fit(HISTORY, quality=TITRES)


def as_frame(table):
    return (
        table.to_polars()
        .drop("row")
        .with_columns(**{k: pl.Series(list(v)) for k, v in table.text.items()})
    )


def test_the_components_are_those_of_the_unfolded_batches():
    cube = np.random.default_rng(0).normal(size=(20, 7, 3)).cumsum(axis=1)
    model = learn_model(cube, 2)
    theirs = PCA(2).fit(((cube - model.mean) / model.sd).reshape(20, -1))
    expected = theirs.components_.T * np.sqrt(theirs.explained_variance_)
    assert_allclose(np.abs(model.loadings.reshape(-1, 2)), np.abs(expected), atol=1e-9)


def test_warping_finds_the_pace_of_a_batch():
    random = np.random.default_rng(0)
    paces = [np.linspace(0, 1, rows) for rows in range(50, 71)]
    rows = [
        np.column_stack([np.sin(4 * p), np.cos(4 * p)]) + 0.01 * random.normal(size=(len(p), 2))
        for p in paces
    ]
    course, places = learn_course(rows, [np.zeros(len(p), int) for p in paces], "auto")
    assert course.way == WARP
    assert max(np.abs(own - 59 * p).max() for own, p in zip(places, paces, strict=True)) < 2


def test_the_faults_are_found_and_placed(detector):
    found = detector.diagnose(NEW)
    table = found.batches_table()
    assert table["alarm"].to_list() == [0, 1, 0, 1]
    assert (
        table.row(1, named=True).items()
        >= {"first_alarm": 70, "suspects": "oxygen", "phase": "feed"}.items()
    )
    assert "sample 70 of batch N02, in the phase feed" in found.events[0].remark
    assert found.events[0].deviation == pytest.approx(-6, abs=2)  # the batch had its own offset
    (late,) = (event for event in found.events if "growth has taken longer" in event.remark)
    assert late.finding().endswith("No tag is clearly off.")


def test_alpha_is_the_share_of_good_batches_that_alarm():
    models = [
        pw.Batches(by="batch", phase="phase", alpha=0.1).fit(simulate(seed)[0]) for seed in range(4)
    ]
    tables = [
        each.diagnose(simulate(50 + n, 40)[0]).batches_table() for n, each in enumerate(models)
    ]
    assert 0.02 < pl.concat(tables)["alarm"].mean() < 0.2


def test_quality_is_predicted_and_sooner_than_the_end(detector):
    batches, _, titres = simulate(7)
    said = detector.score(batches).indicators
    final = detector.diagnose(batches).batches_table()["titre_estimate"].to_numpy()
    early, part_way = (said["titre_estimate"][said["batch_row"] == row] for row in (5, 70))
    errors = [
        np.std(each - titres["titre"]) / titres["titre"].std() for each in (early, part_way, final)
    ]
    assert errors[0] < 1.15 and errors[1] < 0.6 and errors[2] < 0.4


@pytest.mark.parametrize("align", ["rows", "weight"])
def test_other_alignments_and_gaps(align):
    gaps = np.where(np.random.default_rng(0).random(HISTORY.shape) < 0.05, np.nan, HISTORY.values)
    model = pw.Batches(by="batch", phase="phase", align=align).fit(replace(HISTORY, values=gaps))
    new = replace(NEW, values=np.where(np.isnan(gaps[: len(NEW)]), np.nan, NEW.values))
    assert model.diagnose(new).batches_table()["alarm"].to_list()[:3] == [0, 1, 0]


def test_an_odd_batch_is_named_and_can_be_left_out():
    values = HISTORY.values.copy()
    values[HISTORY.text["batch"] == "G07", 0] += 1
    with pytest.warns(pw.PlantwatchWarning, match="Odd among the good batches: G07"):
        pw.Batches(by="batch").fit(replace(HISTORY, values=values))
    assert "G07" not in pw.Batches(by="batch").fit(HISTORY, exclude_batches=["G07"]).good_


def test_a_watch_goes_on_from_its_state(detector, tmp_path):
    pw.save(detector, tmp_path / "m.pw")
    lines, file = (
        as_frame(NEW[:230]).write_csv().encode().splitlines(),
        StateFile(tmp_path / "s", b""),
    )
    results, events = [], []
    for first in range(0, len(lines), 37):
        watcher = Watcher(pw.load(tmp_path / "m.pw"))
        if saved := file.load():
            watcher.restore(saved[0])
        for line in lines[first : first + 37]:
            output = watcher.feed([line])
            results += map(json.loads, output.results)
            events += map(json.loads, output.events)
        with file.saved(watcher.state()):
            pass
    whole = detector.score(NEW)
    assert_allclose([each["ratio"] for each in results], whole.ratio[:230])
    assert_allclose(
        [each["titre_estimate"] for each in results], whole.indicators["titre_estimate"][:230]
    )
    assert (events[0]["event"], events[0]["suspects"][0]) == ("opened", "oxygen")


def test_a_file_for_each_batch(cli):
    for table in (HISTORY, NEW):
        for (name,), frame in as_frame(table).group_by("batch"):
            frame.drop("batch").write_csv(f"{name}.csv")
    cli("train", "G*.csv", "--batch", "file", "--phase", "phase", "-o", "m.pw")
    said = cli("score", "m.pw", "N*.csv", "--batches", "out.csv", "--report", "r.html").output
    assert "Batches in alarm: 2 of 4 (N02 and N04)" in said
    assert pl.read_csv("out.csv")["batch"].to_list() == ["N01", "N02", "N03", "N04"]


def test_refusals(detector):
    with pytest.raises(pw.PlantwatchError, match="4 batches"):
        pw.Batches(by="batch").fit(NEW)
    with pytest.raises(pw.PlantwatchError, match="does not rise or fall"):
        pw.Batches(by="batch", align="x").fit(
            as_frame(HISTORY).with_columns(x=pl.Series(np.sin(np.arange(len(HISTORY)))))
        )
    with pytest.raises(pw.PlantwatchError, match="phase"):
        detector.score(as_frame(NEW).drop("phase"))
    with pytest.raises(pw.PlantwatchError, match="mixed"):
        detector.score(as_frame(NEW).sample(fraction=1, shuffle=True, seed=0))
