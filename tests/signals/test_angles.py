import numpy as np
import pytest

import plantwatch as pw
from plantwatch.models import PCA, Dynamic
from plantwatch.signals.angles import angle_turns
from plantwatch.signals.tables import filter_table, steady_table, table_changes

NOISE = np.random.default_rng(0).normal(size=(3, 2000))
NORTH = (8 * NOISE[0]) % 360


def table(readings, tag="X", unit=""):
    return pw.Table(readings[:, None], (tag,), units={tag: unit} if unit else {})


def apart(first, second):
    return np.abs((first - second + 180) % 360 - 180)


@pytest.mark.parametrize(
    ("data", "turn"),
    [
        (table(NORTH), 360),
        (table((NORTH + 360) % 360 - 180), 360),
        (table(np.radians(NORTH), unit="rad"), 2 * np.pi),
        (table(np.linspace(200, 500, 2000) % 360, "Wind dir"), 360),
        (table(np.linspace(200, 500, 2000) % 360), None),
        (table(NORTH, unit="kW"), None),
        (table(np.linspace(20, 350, 2000) + NOISE[0], unit="deg"), None),
        (table(np.where(NOISE[0] > 0, 350 + NOISE[1], 0)), None),
        (table(360.0 * (NOISE[0] > 0), unit="deg"), None),
    ],
)
def test_angles_are_recognised_and_other_tags_are_not(data, turn):
    assert list(angle_turns(data).values()) == ([pytest.approx(turn)] if turn else [])


def test_north_stays_north_and_steady_unless_the_user_says_otherwise():
    cleaned = filter_table(table(NORTH), "spikes,wavelet")[0]["X"]
    assert apart(cleaned, 0).max() < 20
    assert 0 <= cleaned.min() <= cleaned.max() <= 360
    assert apart(filter_table(table(NORTH), "tv", angles="none", penalty=1e4)[0]["X"], 0).max() > 90
    assert steady_table(table(NORTH)).plant.mean() > 0.95


def test_a_turn_across_north_is_a_small_change():
    veering = (np.repeat([340, 20], 1000) + 8 * NOISE[0]) % 360
    ((_, change),) = table_changes(table(veering, unit="kW"), angles=["X"])
    assert (change.before, change.size) == (pytest.approx(340, abs=3), pytest.approx(40, abs=3))


@pytest.mark.parametrize("kind", [Dynamic, PCA])
def test_a_detector_sees_a_small_error_in_a_vane_that_points_north(kind, tmp_path):
    wind = 10 * NOISE[0] + NOISE[1:]
    history, batch = wind.T[:1500] % 360, wind.T[1500:] % 360
    pw.save(kind().fit(history), tmp_path / "model.pw")
    detector = pw.load(tmp_path / "model.pw")
    assert list(detector.training_.angles) == ["x1", "x2"]
    assert detector.score(batch).alarm.mean() < 0.03
    faulty = (batch + np.array([12, 0])) % 360
    assert detector.score(faulty).alarm.mean() > 0.95
    stream = detector.stream()
    ratios = [stream.push(row).ratio[0] for row in faulty[:50]]
    np.testing.assert_allclose(ratios, detector.score(faulty[:50]).ratio)
    assert not kind().fit(history, angles="none").training_.angles


def test_a_named_angle_may_wrap_for_the_first_time_in_a_batch():
    history = pw.Table(
        np.column_stack([345 + 3 * NOISE[0], NOISE[1]]), ("Yaw", "B"), units={"Yaw": "°"}
    )
    scores = PCA().fit(history).score(pw.Table(np.array([[359.0, 0], [1, 0]]), ("Yaw", "B")))
    assert scores.ratio[1] < 2 * scores.ratio[0]


def test_the_commands_say_so_and_take_the_option(cli):
    pw.write_table(pw.Table(np.column_stack([NORTH, NOISE[1]]), ("Vane", "B")), "wind.csv")
    for command in (["filter"], ["steady"], ["changes"], ["train", "-o", "wind.pw"]):
        assert "Taken as angles" in cli(*command, "wind.csv").output
        assert "Taken as angles" not in cli(*command, "wind.csv", "--angles", "none").output
        assert ": B" in cli(*command, "wind.csv", "--angles", "B").output
