"""Each update is checked, and what it says is what the models do."""

import json
from pathlib import Path

import numpy as np
import pytest
from plants import latent, table

import plantwatch as pw
from plantwatch.modelfile import model_bytes
from plantwatch.models import PCA, Dynamic

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
ROWS = latent(3000)
SHIFT = 3 * np.eye(8)[1]
HISTORY, PERIOD = table(ROWS[:2000]), table(ROWS[2000:2500] + SHIFT, 2000)


def said(detector):
    return {each.code: each for each in detector.training_.updates[-1]["findings"]}


def test_the_figures_are_those_of_the_two_models():
    old = Dynamic().fit(HISTORY)
    new = old.update(PERIOD)
    check = new.training_.updates[-1]["check"]
    for name, rows in (("change", PERIOD), ("normal", HISTORY)):
        shares = [each.score(rows).alarm.mean() for each in (old, new)]
        assert check[name] == {"rows": len(rows), "alarms": pytest.approx(shares)}
    assert check["smallest_bias"]["B"] == [old.sensitivity()["B"], new.sensitivity()["B"]]
    assert said(new)["sight_lost"].facts["tags"][0] == "B"
    assert "sight_kept" in said(old.update(PERIOD, rezero="auto"))


def test_an_update_that_makes_normal_rows_alarm_is_warned_of(monkeypatch):
    def careless(self, batch, progress):
        return PCA().fit(batch.table)

    old = PCA().fit(HISTORY)
    assert old.update(PERIOD, forget=True).training_.warnings == []
    monkeypatch.setattr(PCA, "updated", careless)
    with pytest.warns(pw.PlantwatchWarning, match="What was normal now alarms: 100 %"):
        old.update(PERIOD)


def test_alarms_that_rezeroing_leaves_are_warned_of():
    values = PERIOD.values.copy()
    values[100:160, 5] += 4
    with pytest.warns(pw.PlantwatchWarning, match="of the new rows still alarm"):
        new = Dynamic().fit(HISTORY).update(table(values), rezero="auto")
    assert not new.training_.updates[-1]["learned"]


def test_the_sample_stays_bounded_and_keeps_every_period():
    rows = latent(14_000)
    detector = PCA().fit(rows[:6000]).update(rows[6000:6300] + SHIFT)
    for first in range(7000, 14_000, 1000):
        detector = detector.update(rows[first : first + 1000])
    kept = detector.normal_sample_.table()
    assert 3600 <= len(kept) <= 4000
    shifted = kept.values[:, 1] - PCA().fit(rows).expect(kept).values[:, 1] > 1.5
    assert shifted.sum() >= 100


def test_rows_that_were_left_out_are_not_kept():
    values = ROWS[:2000].copy()
    values[500:700, 0], values[900:950, 1] = 99, 0
    kept = PCA().fit(values, exclude="500..699", mute="x2 < 1").normal_sample_.table()
    assert (len(kept), kept.starts) == (1750, (500, 700))
    np.testing.assert_allclose(kept.values[:500], values[:500], atol=1e-6)


def test_a_model_without_rows_is_smaller_and_says_what_it_cannot_check():
    old = Dynamic().fit(HISTORY)
    bare = old.update(keep_rows=False)
    assert len(model_bytes(old)) - len(model_bytes(bare)) > 2000 * 8 * 3
    np.testing.assert_array_equal(bare.score(PERIOD).ratio, old.score(PERIOD).ratio)
    new = bare.update(PERIOD)
    assert "no_normal_rows" in said(new) and new.normal_sample_ is None
    assert old.normal_sample_ is not None


def test_the_command_line(cli):
    pw.write_table(HISTORY.select(list("ABCDEFG")), "history.csv")
    pw.write_table(PERIOD, "after.csv")
    cli("train", "history.csv", "-o", "old.pw")
    output = cli("update", "old.pw", "after.csv", "--rezero", "auto", "-o", "1.pw").output
    assert "Re-zeroed B by +" in output and "The data has H" in output and "--add-tags" in output
    cli("update", "1.pw", "--rename", "A=FI-1", "--drop-tags", "C,D", "-o", "2.pw")
    cli("update", "2.pw", "--rename", "FI-1", "-o", "3.pw", status=2)
    cli("update", "2.pw", "-o", "3.pw", status=2)
    assert not Path("3.pw").exists()
    cli("update", "2.pw", "after.csv", "--rename", "FI-1=A", "--add-tags", "H*", "-o", "3.pw")
    told = cli("info", "3.pw").output
    for words in ("Re-zeroed B", "Renamed A to FI-1", "Dropped C and D", "Added H", "Real rows"):
        assert words in told
    assert json.loads(cli("info", "3.pw", "--json").output)["tags"] == list("ABEFGH")


def test_a_saved_state_is_not_taken_over_by_a_rezeroed_model(cli):
    pw.write_table(PERIOD, "after.csv")
    pw.save(old := Dynamic().fit(HISTORY), "old.pw")
    pw.save(old.update(PERIOD, rezero="B"), "new.pw")
    cli("score", "old.pw", "after.csv", "--state", "run.state")
    refusal = cli("score", "new.pw", "after.csv", "--state", "run.state", status=2).output
    assert "belongs to another model" in refusal


def test_advice_on_a_setting_says_that_it_takes_a_training(cli):
    values = ROWS[:2000].copy()
    values[:, 1] += np.linspace(0, 20, 2000)
    pw.write_table(table(values), "history.csv")
    cli("train", "history.csv", "-o", "old.pw")
    output = cli("update", "old.pw", "--rename", "B=b", "-o", "new.pw").output
    assert "--set wander=false. To change a setting, run plantwatch train again." in output


@pytest.mark.parametrize("name", ["time", "Timestamp", "stamp"])
def test_no_tag_is_given_the_name_of_the_time_column(cli, name):
    HISTORY.to_polars().rename({"time": "stamp"}).write_csv("history.csv")
    cli("train", "history.csv", "--time-column", "stamp", "-o", "old.pw")
    refusal = cli("update", "old.pw", "--rename", f"B={name}", "-o", "new.pw", status=2).output
    assert "a name of the time column" in refusal
