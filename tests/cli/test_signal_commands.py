from pathlib import Path

import numpy as np
import polars as pl
import pytest
from plants import latent, table

import plantwatch as pw
from plantwatch.models import PCA, Dynamic
from plantwatch.signals.tables import filter_table, steady_table

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
ROWS = np.arange(1500)


@pytest.fixture
def plant(cli):
    values = np.random.default_rng(0).normal(size=(1500, 3))
    values[:, 0] += np.interp(ROWS, [400, 500], [0, 20])
    values[:, 1] += 4 * (ROWS >= 1000)
    values[200:203, 2] += 15
    values[700, 0] = np.nan
    data = table(values, tags=("A", "<b>B", "C"))
    pw.write_table(data, "plant.csv")
    return data


def test_filter_says_what_it_altered_and_leaves_the_rest(cli, plant):
    said = cli(
        "filter", "plant.csv", "-o", "f.csv", "--steps", "spikes", "--report", "r.html"
    ).output
    cleaned = pw.read_table("f.csv")
    assert "C: spikes altered 3 rows" in said
    assert np.argwhere(np.nan_to_num(cleaned.values - plant.values)).tolist() == [
        [n, 2] for n in (200, 201, 202)
    ]
    page = Path("r.html").read_text(encoding="utf-8")
    assert ("&lt;b&gt;B" in page, "<b>B" in page) == (True, False)
    cli("filter", "plant.csv", "-o", "f.csv", "--steps", "spikes,wavelet,tv", "--ignore", "A")
    cleaned = pw.read_table("f.csv")
    np.testing.assert_array_equal(cleaned["A"], plant["A"])
    assert cleaned["C"].std() < 0.2
    assert (
        "spikes, wavelet and tv" in cli("filter", "plant.csv", "--steps", "median", status=2).output
    )


def test_no_filter_reaches_across_a_gap_in_time():
    values = np.random.default_rng(0).normal(size=(400, 1)) + 0.7 * (np.arange(400) >= 200)[:, None]
    cleaned = filter_table([table(values[:200]), table(values[200:], 5000)], "tv", penalty=1e3)[0]
    np.testing.assert_allclose(
        cleaned.values[[0, -1], 0], [values[:200].mean(), values[200:].mean()]
    )


def test_a_sparse_tag_is_worked_on_by_its_readings():
    values = np.random.default_rng(0).normal(size=(1500, 2))
    values[ROWS % 15 > 0, 1] = np.nan
    assert steady_table(values).plant.mean() > 0.9
    values[600, 1] = 100
    assert abs(filter_table(values)[0].values[600, 1]) < 3


def test_steady_marks_each_tag_and_the_plant(cli, plant):
    cli("steady", "plant.csv", "-o", "s.csv", "--report", "r.html")
    flags = pl.read_csv("s.csv")
    assert flags.columns == ["time", "A", "<b>B", "C", "steady"]
    assert [flags.row(row)[1:] for row in (201, 450, 700, 1000)] == [
        (1, 1, 1, 1),
        (0, 1, 1, 0),
        (None, 1, 1, 1),
        (1, 0, 1, 0),
    ]


def test_changes_lists_the_step(cli, plant):
    cli("changes", "plant.csv", "-o", "c.csv", "--ignore", "A", "--report", "r.html")
    (change,) = pl.read_csv("c.csv").rows(named=True)
    assert (change["time"], change["tag"], change["kind"]) == (
        "2025-01-01T16:40:00",
        "<b>B",
        "level",
    )
    assert change["size"] == pytest.approx(4, abs=0.3)
    assert change["time"] < change["detected"] < "2025-01-01T17"
    cli("changes", "plant.csv", "-o", "c.csv", "--drops")
    assert pl.read_csv("c.csv").is_empty()


def test_train_can_keep_steady_rows(cli, plant):
    assert "not steady" in cli("train", "plant.csv", "-o", "m.pw", "--steady").output
    assert 100 < pw.load("m.pw").training_.rows_left_out["not steady"] < 250


@pytest.mark.parametrize("filters", ["spikes", "wavelet", "tv", "spikes,wavelet,tv"])
def test_a_models_filters_are_causal_saved_and_calibrated(filters, tmp_path):
    rows = latent(4000, memory=0.99)
    pw.save(Dynamic().fit(rows[:3000], filters=filters), tmp_path / "m.pw")
    detector, batch = pw.load(tmp_path / "m.pw"), rows[3000:]
    batch[0, 1] = batch[50:90, 2] = np.nan
    whole, stream = detector.score(batch), detector.stream()
    assert whole.alarm.mean() < 0.05
    np.testing.assert_allclose(
        [stream.push(row).ratio[0] for row in batch[:150]], whole.ratio[:150], 1e-6
    )


def test_a_spike_filter_keeps_a_spike_from_alarming_but_not_a_step(cli):
    rows = latent(2400)
    rows[2100, 3] += 20
    rows[2300:, 3] += 20
    pw.write_table(table(rows[:2000]), "history.csv")
    assert (
        "Filters: spikes"
        in cli("train", "history.csv", "-o", "m.pw", "-d", "pca", "--filter", "spikes").output
    )
    filtered, plain = pw.load("m.pw").score(rows[2000:]), PCA().fit(rows[:2000]).score(rows[2000:])
    assert filtered.ratio[100] < plain.ratio[100] / 100
    assert filtered.alarm[303:].all()
