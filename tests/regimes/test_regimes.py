import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from plants import curve, latent, table

import plantwatch as pw
from plantwatch.models import PCA
from plantwatch.regimes.clustering import find_regimes

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
GRADES = np.array(["light", "heavy", "idle", "special"], dtype=object)


def plant(visits, seed=0, ramp=0):
    """Five tags; each regime has its own levels and relations, and a visit lasts 150 rows."""
    fixed, random = np.random.default_rng(1), np.random.default_rng(seed)
    levels, mixing = fixed.normal(0, 8, (4, 5)), fixed.normal(size=(4, 2, 5))
    regime = np.repeat(visits, 150)
    padded = np.eye(4)[np.append([regime[0]] * ramp, regime).astype(int)]
    weights = np.lib.stride_tricks.sliding_window_view(padded, ramp + 1, axis=0).mean(axis=2)
    sources = random.normal(size=(len(regime), 2))
    values = weights @ levels + np.einsum("rk,rs,kst->rt", weights, sources, mixing)
    values += random.normal(0, 0.05, values.shape)
    return replace(table(values), text={"GRADE": GRADES[regime]}, left_out={"GRADE": "text"})


HISTORY, BATCH = [0, 1, 2, 0, 2, 1] * 2, [1, 0, 2, 1]


@pytest.fixture(scope="module")
def found():
    return pw.Regimes(detector="pca").fit(plant(HISTORY))


@pytest.fixture(scope="module")
def named():
    return pw.Regimes(by="GRADE").fit(plant(HISTORY, ramp=10))


def test_regimes_are_found_and_a_bias_that_one_model_misses_is_too(found):
    batch = plant(BATCH, 1)
    scores = found.score(batch)
    assert scores.indicators["regime"].tolist() == [str(n + 1) for n in np.repeat(BATCH, 150)]
    assert scores.alarm.mean() < 0.03
    batch["B"][200:400] += 0.8
    diagnosis = found.diagnose(batch)
    assert diagnosis.scores.alarm[200:400].mean() > 0.9
    assert PCA().fit(plant(HISTORY)).score(batch).alarm[200:400].mean() < 0.2
    (event,) = diagnosis.events
    assert (event.suspects[0], event.cause) == ("B", "sensor")
    assert event.deviation == pytest.approx(0.8, abs=0.05)


def test_each_row_gets_what_its_regimes_own_model_gives(found):
    history, batch = plant(HISTORY), plant([2], 1)
    own = PCA().fit(history.take(history.text["GRADE"] == "idle"))
    np.testing.assert_allclose(found.score(batch).ratio, own.score(batch).ratio)
    np.testing.assert_allclose(found.expect(batch), own.expect(batch))
    np.testing.assert_allclose(found.contribute(batch), own.contribute(batch), atol=1e-6)


@pytest.mark.parametrize("rows", [latent(2000), latent(3000, memory=0.99), curve(1500)])
def test_one_cloud_is_one_regime(rows):
    assert not find_regimes((rows - rows.mean(axis=0)) / rows.std(axis=0)).any()


def test_a_wild_sensor_does_not_move_a_row_to_another_regime(found):
    batch = plant([0], 1)
    batch["C"][:] += 100
    assert set(found.score(batch).indicators["regime"]) == {"1"}


@pytest.mark.parametrize("by", ["auto", "GRADE"])
def test_a_ramp_between_regimes_is_no_event(by):
    detector = pw.Regimes(by=by).fit(plant(HISTORY, ramp=12))
    diagnosis = detector.diagnose(plant(BATCH, 1, ramp=12))
    assert (len(detector.models_), diagnosis.events) == (3, [])
    assert 20 < (diagnosis.scores.indicators["regime"] == "changing").sum() < 60
    assert "while the regime was changing" in diagnosis.scores.notes[0]


def test_a_plant_that_stops_half_way_alarms():
    detector = pw.Regimes().fit(plant(HISTORY, ramp=12))
    halfway = (plant([0], 1).values + plant([1], 2).values) / 2
    assert detector.score(halfway).alarm[50:].all()


def test_a_regime_never_seen_is_reported(found, named):
    batch = plant([0, 3], 1)
    by_name, by_place = named.diagnose(batch), found.diagnose(batch)
    for diagnosis in (by_name, by_place):
        assert np.mean(diagnosis.scores.indicators["regime"][150:] == "unknown") > 0.9
        assert "never seen" in " ".join(diagnosis.scores.notes)
    assert (by_name.scores.scored[150:].any(), by_name.verdict().level) == (False, "doubt")
    assert "never seen" in by_place.events[0].remark
    assert (by_place.events[0].trusted, by_place.events[0].culprits) == (False, ())


@pytest.mark.parametrize("by", ["auto", "GRADE"])
def test_chunks_and_a_saved_model_give_the_same(by, tmp_path):
    detector = pw.Regimes(by=by).fit(plant(HISTORY, ramp=10))
    batch = plant([0, 1, 3], 1, ramp=10)
    batch.values[100, 1] = batch.values[155:157] = np.nan
    batch.text["GRADE"][148:153] = ""
    whole = detector.score(batch)
    pw.save(detector, tmp_path / "m.pw")
    stream = pw.load(tmp_path / "m.pw").stream()
    parts = [stream.push(batch[first : first + 3]) for first in range(0, len(batch), 3)]
    np.testing.assert_allclose(np.concatenate([part.ratio for part in parts]), whole.ratio, 1e-7)
    names = np.concatenate([part.indicators["regime"] for part in parts])
    assert names.tolist() == whole.indicators["regime"].tolist()


def test_a_numeric_code_never_freezes_and_a_level_is_cut_into_bands():
    def coded(visits, seed):
        return np.column_stack([plant(visits, seed), np.repeat(visits, 150)])

    scores = pw.Regimes(by="x6").fit(coded(HISTORY, 0)).score(coded([1] * 8, 1))
    assert (scores.frozen, set(scores.indicators["regime"])) == ({}, {"1"})
    bands = pw.Regimes(detector="pca", by="x2").fit(curve(1500))
    assert bands.score([[0.9, -0.8, -0.3], [0, 0, 1], [0.4, 0.8, 2.3]]).indicators[
        "regime"
    ].tolist() == ["1", "2", "3"]


def test_the_regimes_column_must_be_there(named):
    batch = replace(plant([2], 1), text={}, left_out={})
    with pytest.raises(pw.PlantwatchError, match="lacks GRADE"):
        named.score(batch)
    assert set(named.score(batch, allow_missing_tags=True).indicators["regime"]) == {"idle"}
    with pytest.raises(pw.PlantwatchError, match="or auto"):
        pw.Regimes(by="GRAED").fit(plant(HISTORY))


def test_a_regime_with_too_few_rows_is_warned_of():
    with pytest.warns(pw.PlantwatchWarning, match="Regime idle has no model"):
        pw.Regimes(by="GRADE").fit(plant([0, 1, 0, 1, 2])[:620])


def test_an_update_adds_a_regime(found, named):
    for old, name in ((found, "4"), (named, "special")):
        new = old.update(plant([3, 3, 0], 2))
        scores = new.score(plant([3, 0, 1], 3))
        assert scores.indicators["regime"][100] == name
        assert scores.alarm.mean() < 0.04
        assert len(old.models_) == 3


@pytest.mark.parametrize("name", [name for name in pw.detector_names() if name != "pls"])
def test_every_detector_works_by_regime_in_every_command(name, cli):
    for file, data in (("history.csv", plant(HISTORY)), ("batch.csv", plant(BATCH, 1))):
        data["B"][200:280] += 2 * (file == "batch.csv")
        data.to_polars().with_columns(GRADE=pl.Series(data.text["GRADE"].tolist())).write_csv(file)
    assert (
        "3 regimes"
        in cli("train", "history.csv", "-o", "m.pw", "-d", name, "--regime", "GRADE").output
    )
    outputs = "-o", "s.csv", "--report", "r.html", "--expected", "e.csv", "--contributions", "c.csv"
    assert "B stepped" in cli("score", "m.pw", "batch.csv", *outputs).output
    assert pl.read_csv("s.csv")["regime"][160] == "light"
    assert json.loads(cli("info", "m.pw", "--json").output)["settings"]["detector"] == name


def test_a_pump_that_is_constant_in_each_regime_is_watched():
    def pumped(visits, seed):
        return np.column_stack([plant(visits, seed), np.repeat(visits, 150) > 0])

    detector, batch = pw.Regimes().fit(pumped(HISTORY, 0)), pumped([1], 1)
    batch[100:, 5] = 0
    (event,) = detector.diagnose(batch).events
    assert (event.suspects, event.span.start) == (["x6"], 100)


def test_the_other_tags_stand_in_for_a_dead_regime_tag():
    batch = plant(BATCH, 1)
    batch.text["GRADE"][50:] = ""
    assert pw.Regimes(by="GRADE").fit(plant(HISTORY)).score(batch).alarm.mean() < 0.03
    batch["A"][:] = np.nan
    assert pw.Regimes(by="A").fit(plant(HISTORY)).score(batch).alarm.mean() < 0.03


@pytest.mark.parametrize(
    "names", [("ON", "OFF", "Shutdown"), ("1", "2", "2A"), ("20250101", "20250102", "20250103")]
)
def test_a_files_regimes_keep_their_spelling(names, tmp_path):
    def frame(visits, seed):
        return (
            plant(visits, seed)
            .to_polars()
            .with_columns(MODE=np.array(names)[np.repeat(visits, 150)])
        )

    frame(HISTORY, 0).write_csv(tmp_path / "history.csv")
    detector = pw.Regimes(by="MODE").fit(pw.read_table(tmp_path / "history.csv"))
    scores = detector.score(frame([0, 1, 2], 1))
    assert (tuple(scores.indicators["regime"][::150]), scores.notes) == (names, [])


def test_an_upset_does_not_reach_across_the_rows_of_other_regimes():
    history = plant(HISTORY)
    history.values[[*range(130, 150), *range(450, 470)], 0] += 30
    upsets = pw.Regimes(by="GRADE", detector="pca").fit(history).training_.upsets
    minutes = [(np.datetime64(u.end) - np.datetime64(u.start)).item().seconds / 60 for u in upsets]
    assert [each.rows for each in upsets] == [20, 20] and minutes == [19, 19]
