import warnings

import numpy as np
import pytest
from plants import latent, split, table

import plantwatch as pw
from plantwatch.models import PCA, Dynamic

both = pytest.mark.parametrize("kind", [Dynamic, PCA])


def test_clean_data_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        training = Dynamic().fit(split()[0]).training_
    assert (training.rows, training.step, training.upsets) == (2000, 60, [])
    assert (training.start, training.end) == ("2025-01-01T00:00:00", "2025-01-02T09:19:00")


@both
def test_dirty_tags_are_reported(kind):
    values = latent(1000)
    values[:, 0], values[:, 1], values[100:, 2], values[:, 3] = 14.62, np.nan, np.nan, values[:, 4]
    values[5, 5], values[50:60] = np.inf, np.nan
    detector = kind().fit(table(values), ignore=["H"])
    training = detector.training_
    assert training.columns_left_out == {
        "A": "constant at 14.62",
        "B": "no readings",
        "C": "mostly empty (90.9 % missing)",
        "H": "ignored on request",
    }
    assert (training.rows_left_out, training.missing_cells) == ({"with too few readings": 10}, 1)
    assert "D and E are duplicates" in training.notes[0]
    assert detector.contribute(table(values)).tags == tuple("ABCDEFG")


@both
@pytest.mark.filterwarnings("ignore:.*held-out rows alarm")
@pytest.mark.parametrize("upset", ["shutdown", "one tag", "spikes", "shutdown at the end"])
def test_upsets_blind_the_limits_until_they_are_dropped(kind, upset):
    history, batch = split()
    rows = {"spikes": slice(700, 2000, 40), "shutdown at the end": slice(1800, 2000)}.get(
        upset, slice(700, 800)
    )
    history.values[rows, slice(None) if "shutdown" in upset else 2] *= -10
    batch.values[300:, 2] += 2
    with pytest.warns(pw.PlantwatchWarning, match="drop_upsets=True"):
        blind = kind().fit(history)
    first = np.datetime64(blind.training_.upsets[0].start)
    assert abs(first - history.times[rows.start]) <= np.timedelta64(5, "m")
    sharp = kind().fit(history, drop_upsets=True)
    alarm = sharp.score(batch).alarm
    assert alarm[300:].mean() > 0.95 > blind.score(batch).alarm[300:].mean()
    assert alarm[:300].mean() < 0.04
    assert sharp.training_.upsets_dropped


@pytest.mark.parametrize(
    ("rows", "value"),
    [(np.s_[:300], 0), (np.s_[1700:], 0), (np.arange(2000) % 400 < 50, 0), (np.s_[700], 3.4e38)],
)
def test_a_dead_or_absurd_tag_in_the_history_is_dropped(rows, value):
    history, batch = split(noise=0.1)
    for data in (history, batch):
        data.values[:] += 40
    history.values[rows, 2] = value
    batch["C"][:] += 1.5
    detector = Dynamic().fit(history, drop_upsets=True)
    assert {upset.tags[0] for upset in detector.training_.upsets} == {"C"}
    assert detector.score(batch).alarm.mean() > 0.95


def test_a_pump_that_switches_is_no_upset():
    history = split(history=4000)[0]
    history["A"][:] = np.arange(4000) // 200 % 2
    assert Dynamic().fit(history).training_.upsets == []


@pytest.mark.filterwarnings("ignore:.*held-out rows alarm")
def test_a_freeze_in_the_history_is_named_and_hides_no_later_one():
    history, batch = split()
    history["B"][1000:1150], batch["B"][100:160] = history["B"][1000], batch["B"][100]
    with pytest.warns(pw.PlantwatchWarning, match="freeze, most in B"):
        detector = Dynamic().fit(history)
    assert list(detector.score(batch).frozen) == ["B"]


def test_a_pair_of_times_is_one_period():
    history = split()[0]
    detector = PCA().fit(history, exclude=(history.times[100], "2025-01-01 03:19"))
    assert detector.training_.rows == 1900


def test_dropping_the_end_of_the_history_is_warned_of():
    history, batch = split()
    history.values[1700:, 2] += 8
    batch.values[:, 2] += 8
    with pytest.warns(pw.PlantwatchWarning, match="ends in an upset"):
        assert PCA().fit(history, drop_upsets=True).score(batch).alarm.mean() > 0.9
    batch.values[300:, 5] += 2
    alarm = Dynamic().fit(history).score(batch).alarm
    assert alarm[:300].mean() < 0.1
    assert alarm[300:].mean() > 0.9


def test_excluded_and_muted_rows_teach_nothing():
    history, batch = split()
    spoiled = table(history.values.copy())
    spoiled.values[60:120] += 50
    period = "2025-01-01 01:00..2025-01-01 01:59"
    clean = Dynamic().fit(history, exclude=period)
    for options in ({"exclude": [period]}, {"mute": "A > 30"}):
        detector = Dynamic().fit(spoiled, **options)
        assert detector.training_.rows == 1940
        np.testing.assert_allclose(detector.score(batch).ratio, clean.score(batch).ratio)
    assert detector.score(spoiled).muted.sum() == 60


def test_a_gap_in_time_is_the_same_as_a_new_file():
    values = latent(2600)
    first, second, batch = table(values[:1000]), table(values[1000:2000], 5000), values[2000:]
    joined = pw.Table(values[:2000], first.tags, np.concatenate([first.times, second.times]))
    detectors = [Dynamic().fit(data) for data in (joined, [values[:1000], values[1000:2000]])]
    assert [detector.training_.stretches for detector in detectors] == [2, 2]
    np.testing.assert_allclose(*(detector.score(batch).ratio for detector in detectors))
    np.testing.assert_allclose(
        detectors[0].score(joined).ratio[1000:], detectors[0].score(second).ratio
    )


def test_failed_training_leaves_the_detector_as_it_was():
    history, batch = split()
    detector = Dynamic().fit(history)
    before = detector.score(batch).ratio
    with pytest.raises(pw.PlantwatchError, match="3 usable rows"):
        detector.fit(history[:3])
    np.testing.assert_array_equal(detector.score(batch).ratio, before)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (Dynamic(alpha=5), "between 0 and 1"),
        (Dynamic(limits="textbook"), "Choose from calibrated and kde"),
        (Dynamic(lags=-1), "whole number"),
        (Dynamic(smoothing=2), "at most 1"),
        (PCA(components="many"), "Give a count"),
        (PCA(components=9), "at most 8"),
        (PCA(lags=400), "lags are too many"),
    ],
)
def test_bad_settings_name_the_remedy(detector, message):
    with pytest.raises(pw.PlantwatchError, match=message):
        detector.fit(latent(300))
