import numpy as np
import pytest
from plants import blending, latent
from scipy.linalg import eigh
from scipy.signal import lfilter

import plantwatch as pw
from plantwatch.models import TLS
from plantwatch.models.tls.parameters import minmax, minmax_of_each
from plantwatch.models.tls.window import long_run_covariance, moving_sums

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
UNEQUAL = (0.1, 0.1, 0.3)


@pytest.fixture(scope="module")
def model():
    return TLS(window=1000, noise_sd=0.2).fit(blending(20_000))


def coefficients(detector):
    relation = detector.errors_[:, 0] / detector.tags_.scale
    return relation / relation[0]


def test_the_relation_is_the_least_generalised_eigenvector():
    history = blending(20_000, noise=UNEQUAL)
    vector = eigh(np.cov(history.values.T), np.diag(np.square(UNEQUAL)))[1][:, 0]
    general = coefficients(TLS(noise_sd=UNEQUAL).fit(history))
    np.testing.assert_allclose(general, vector / vector[0], rtol=1e-3)
    np.testing.assert_allclose(general, [1, 1, -0.63], atol=0.01)
    assert abs(coefficients(TLS(noise_sd=0.1).fit(history))[2] + 0.63) > 0.015


def test_noise_free_tags_give_ordinary_regression():
    history = blending(5000, noise=(0, 0, 0.3))
    slopes = np.linalg.lstsq(np.column_stack([history[:, :2], np.ones(5000)]), history["q3"])[0]
    relation = coefficients(TLS(noise_sd={"q1": 0, "q2": 0, "q3": 0.3}).fit(history))
    np.testing.assert_allclose(-relation[:2] / relation[2], slopes[:2], rtol=1e-3)


@pytest.mark.parametrize("setting", ["0..999", "auto"])
def test_noise_is_measured_in_a_steady_stretch(setting):
    history = blending(6000, noise=UNEQUAL)
    history.values[:1000] = np.random.default_rng(1).normal(size=(1000, 3)) * UNEQUAL
    detector = TLS(noise_sd=setting).fit(history)
    sds = np.sqrt(np.diag(detector.noise_)) * detector.tags_.scale
    np.testing.assert_allclose(sds, UNEQUAL, rtol=0.1)


def test_chi2_is_huangs_statistic_worked_out_slowly(model):
    batch = blending(1500, 1, gains=(1.1, 1, 1))
    rows = model.tags_.scaled(batch.values[-1000:])
    signals, errors = rows @ model.signals_, rows @ model.errors_
    correlations = np.corrcoef(signals.T, errors.T)[:2, 2]
    expected = (
        999 * np.square((correlations - model.bias_) @ model.whitening_).sum() / (1 + 1000 / 20_000)
    )
    assert model.score(batch).statistics["chi2"][-1] == pytest.approx(expected, rel=0.01)


def test_chi2_follows_its_distribution_even_when_the_history_is_one_window():
    values = [
        TLS(window=300, noise_sd=0.2, limits="textbook")
        .fit(blending(300, seed))
        .score(blending(300, 1000 + seed))
        .statistics["chi2"][-1]
        for seed in range(150)
    ]
    assert np.mean(values) == pytest.approx(2, abs=0.45)


@pytest.mark.parametrize("levels", [(0, 0), (50, 2)])
@pytest.mark.parametrize("tag", range(3))
def test_a_change_of_gain_is_named_and_sized(model, tag, levels):
    detector = TLS(window=1000, noise_sd=0.2).fit(blending(20_000, levels=levels))
    gains = 1 + 0.1 * np.eye(3)[tag]
    parts = blending(1000, 1, levels=levels), blending(4000, 2, gains=gains, levels=levels)
    event = detector.diagnose(np.vstack(parts)).events[-1]
    assert (event.suspects, event.alike) == ([f"q{tag + 1}"], ())
    assert any(f"gain of q{tag + 1} is up {size} %" in event.remark for size in range(8, 13))


def test_minmax_clears_a_tag_that_the_sensitivity_test_does_not(model):
    tests = {t.parameters: t for t in model.tests(blending(5000, 1, gains=(1.3, 1, 1)))}
    assert next(iter(tests)) == ("q1",)
    assert tests["q1",].changes[0] == pytest.approx(0.3, abs=0.03)
    assert tests["q3",].sensitivity > 100 > 10 > tests["q3",].minmax
    assert tests["q1",].minmax > 100
    (pair,) = model.tests(blending(5000, 1, gains=(1.2, 0.9, 1)), [["q1", "q2"]])
    assert pair.degrees == 2
    np.testing.assert_allclose(pair.changes, [0.2, -0.1], atol=0.03)


def test_more_noise_an_offset_or_a_spike_is_no_change_of_gain(model):
    noisy = blending(3000, 1, noise=0.4)
    stepped = blending(3000, 1).values + np.outer(np.arange(3000) > 1200, [8, 0, 0])
    spiked = blending(3000, 1).values
    spiked[1200, 1] = 1e6
    for batch in (noisy, stepped, spiked):
        assert (model.score(batch).statistics["chi2"] > model.limits_["chi2"]).mean() < 0.05


def test_a_known_equation_is_watched_and_a_wrong_one_is_reported():
    history = blending(10_000)
    right = TLS(equations="q1 + q2 = 0.63*q3", noise_sd=0.2, window=1000).fit(history)
    wrong = TLS(equations=["q1 + q2 = 0.7*q3"], noise_sd=0.2, window=1000).fit(history)
    assert ["departs" in " ".join(d.training_.notes) for d in (right, wrong)] == [False, True]
    for detector in (right, wrong):
        assert detector.score(blending(4000, 1)).alarm.mean() < 0.05
        assert detector.tests(blending(4000, 1, gains=(1, 1.15, 1)))[0].parameters == ("q2",)


def tank(rows, seed, memory=0.8):
    random = np.random.default_rng(seed)
    feed = random.normal(size=rows)
    level = lfilter([0, 0.5], [1, -memory], feed)
    return pw.Table(np.column_stack([feed, level]) + random.normal(0, 0.05, (rows, 2)), ("u", "y"))


@pytest.mark.parametrize("settings", [{"lags": 1}, {"equations": "y = 0.8*y[-1] + 0.5*u[-1]"}])
def test_a_lagged_relation(settings):
    detector = TLS(noise_sd=0.05, **settings).fit(tank(10_000, 0))
    assert detector.written()[0].startswith(("y = 0.5", "y = 0.49"))
    assert detector.score(tank(50_000, 1)).alarm.mean() < 0.025
    assert "coefficient of y[-1] is down" in detector.diagnose(tank(2000, 1, 0.76)).events[0].remark


def test_several_relations_among_many_tags():
    rows = latent(8000, tags=12)
    detector = TLS().fit(rows[:6000])
    batch = rows[6000:]
    batch[:, 7] = 10 + 1.2 * (batch[:, 7] - 10)
    batch[np.random.default_rng(0).random(batch.shape) < 0.05] = np.nan
    assert detector.relations_ == 9
    assert "gain of x8 is up" in max(detector.diagnose(batch).events, key=lambda e: e.rows).remark


def test_moving_sums_in_any_pieces_equal_plain_ones():
    terms, fresh = np.random.default_rng(0).normal(size=(200, 2)), np.arange(200) == 120
    state, cuts = {}, [1, 2, 9, 60, 61, 130]
    pieces = zip(np.split(terms, cuts), np.split(fresh, cuts), strict=True)
    sums = np.vstack([moving_sums(*piece, 16, state) for piece in pieces])
    plain = [terms[max(row - 15, 120 * (row >= 120)) : row + 1].sum(axis=0) for row in range(200)]
    np.testing.assert_allclose(sums, plain, atol=1e-12)


def test_lag_terms_give_the_long_run_variance():
    series = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(100_000, 1)), axis=0)
    assert long_run_covariance([series], 60, 100_000)[0, 0] == pytest.approx(1 / 0.5**2, rel=0.08)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"noise_sd": [1, 2]}, "2 values for 3 tags"),
        ({"noise_sd": -1}, "at least 0"),
        ({"noise_sd": 0}, "must have noise"),
        ({"noise_sd": {"q1": 1}}, "lacks q2 and q3"),
        ({"noise_sd": "0..5"}, "6 complete rows"),
        ({"equations": "q1 = q4"}, "q4, which is no tag"),
        ({"equations": "q1*q2 = q3"}, "must be linear"),
        ({"equations": ["q1 = q2", "2*q1 = 2*q2"]}, "follow from the others"),
        ({"noise_sd": "auto"}, "not steady"),
        ({"equations": [1]}, "Give text"),
        ({"relations": 3}, "allow 2 relations"),
        ({"window": 2}, "window is 2"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(pw.PlantwatchError, match=words):
        TLS(**settings).fit(blending(500))


@pytest.mark.parametrize("text", ["0.1,0.1,0.3", "q3:0.3,q1:0.1,q2:0.1"])
def test_noise_levels_on_the_command_line(cli, text):
    pw.write_table(blending(1000, noise=UNEQUAL), "flows.csv")
    cli("train", "flows.csv", "-o", "m.pw", "-d", "tls", "--set", f"noise_sd={text}")
    detector = pw.load("m.pw")
    np.testing.assert_allclose(np.sqrt(np.diag(detector.noise_)) * detector.tags_.scale, UNEQUAL)


def test_chance_alarms_of_the_window_are_seldom_events():
    diagnosis = TLS().fit(blending(10_000)).diagnose(blending(30_000, 1))
    assert diagnosis.scores.alarm.mean() > 0.003
    assert len(diagnosis.events) <= 1


def test_the_minmax_test_of_each_row_equals_the_test_of_one_window():
    random = np.random.default_rng(0)
    for rank in (4, 2):  # with the lower rank, the others can stand in for any one
        directions = random.normal(size=(5, rank)) @ random.normal(size=(rank, 8))
        residuals = random.normal(size=(30, 8))
        slow = [
            [minmax(row, directions, [n], [m for m in range(5) if m != n]) for n in range(5)]
            for row in residuals
        ]
        np.testing.assert_allclose(minmax_of_each(residuals, directions), slow, atol=1e-9)


def test_the_minmax_test_from_the_command_line_and_in_events(model, cli):
    pw.save(model, "tls.pw")
    pw.write_table(blending(3000, 2, gains=(1, 1.2, 1)), "batch.csv")
    outputs = ["--contributions", "tests.csv", "--events", "events.csv"]
    said = cli("score", "tls.pw", "batch.csv", "--isolation", "minmax", *outputs).output
    assert "min-max test confirms" in said
    last = pw.read_table("tests.csv").values[-1]
    window = {t.parameters[0]: t.minmax for t in model.tests(pw.read_table("batch.csv")[-1000:])}
    np.testing.assert_allclose(last, [window[tag] for tag in ("q1", "q2", "q3")], rtol=1e-3)
    assert last.argmax() == 1


def test_a_tag_that_ends_in_a_bracket_still_has_a_gain():
    names = ("q1 [t/h]", "q2 [t/h]", "q3 [t/h]")
    detector = TLS(window=1000, noise_sd=0.2).fit(pw.Table(blending(20_000).values, names))
    new = pw.Table(blending(4000, 2, gains=(1.1, 1, 1)).values, names)
    assert "gain of q1 [t/h] is up" in detector.diagnose(new).events[-1].remark
