import numpy as np
import pytest
from plants import latent, table
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

import plantwatch as pw
from plantwatch.contract.history import History
from plantwatch.maths.tuning import TUNING
from plantwatch.models import PCA, SBM, Dynamic

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")


def drifting(rows, tag, size):
    rows = rows.copy()
    rows[:, tag] += np.linspace(0, size, len(rows))
    return rows


def residual(history, later, tag):
    """A tag's residual in the later rows, by scikit-learn, under the best held-out penalty."""

    def averages(block):
        return lfilter([0.1], [1, -0.9], block - block.mean(axis=0), axis=0)

    def weights(blocks, penalty):
        means = np.array([block.mean(axis=0) for block in blocks])
        apart = np.repeat(means - means.mean(axis=0), len(blocks[0]), axis=0)
        rows = np.vstack([*map(averages, blocks), TUNING.trend_weight**0.5 * apart])
        ridge = Ridge(alpha=penalty * len(apart), fit_intercept=False)
        return np.insert(-ridge.fit(np.delete(rows, tag, axis=1), rows[:, tag]).coef_, tag, 1)

    def held_out_error(penalty):
        total = 0
        for own, block in enumerate(blocks):
            rest = blocks[:own] + blocks[own + 1 :]
            fitted, offset = weights(rest, penalty), block.mean(0) - np.vstack(rest).mean(0)
            total += np.mean((averages(block) @ fitted) ** 2) + (offset @ fitted) ** 2
        return total

    blocks = np.split(history, 5)
    return (later - history.mean(0)) @ weights(blocks, min(TUNING.penalties, key=held_out_error))


def test_the_statistics_against_a_regression_per_tag_and_a_loop():
    rows = latent(2300, tags=5)
    rows[2100:, 1] += 1
    rows[2050, 3] += 40
    detector = Dynamic().fit(rows[:2000])
    scaled = (rows - rows[:2000].mean(axis=0)) / rows[:2000].std(axis=0, ddof=1)
    residuals = np.column_stack([residual(scaled[:2000], scaled[2000:], tag) for tag in range(5)])

    found = detector.score(rows[2000:]).statistics
    signals = {"level": scaled[2000:], "residual": residuals}
    for (name, signal), bands in zip(signals.items(), detector.bands_, strict=True):
        average, slow = 0, []
        for row in signal - bands.centre:
            average = 0.9 * average + 0.1 * row.clip(-bands.cap, bands.cap)
            views = np.array([average, row])[: len(bands.width)]
            slow.append(((views / bands.width) ** 2).max())
        np.testing.assert_allclose(found[name], slow, rtol=1e-6)


@pytest.mark.parametrize("flaw", ["upset", "heavy tail", "wander", "moves once"])
def test_a_flaw_in_one_tag_costs_no_other_tag_its_watch(flaw):
    rows, random = latent(5000), np.random.default_rng(1)
    if flaw == "upset":
        rows[700:900, 0] += random.normal(0, 50, 200)
    elif flaw == "heavy tail":
        rows[:, 0] += random.standard_t(1.2, 5000)
    elif flaw == "wander":
        rows[:, 0] += random.normal(size=5000).cumsum()
    else:
        rows[:, 0] = 3.0 * (np.arange(5000) // 100 == 12)
    detector, batch = Dynamic().fit(rows[:4000]), rows[4000:]
    assert detector.score(batch).alarm.mean() < 0.03
    assert set(detector.coverage().poor) <= {"x1"}
    for tag in (2, 5):
        diagnosis = detector.diagnose(drifting(batch, tag, 4))
        assert diagnosis.scores.alarm[500:].mean() > 0.95
        assert max(diagnosis.events, key=lambda event: event.rows).suspects[0] == f"x{tag + 1}"


def test_a_coarse_tag_may_take_its_next_step():
    rows = latent(3000)
    rows[:, 0] = np.round(0.2 * np.random.default_rng(1).normal(size=3000))
    rows[2500:2510, 0] = 1
    scores = Dynamic().fit(rows[:2000]).score(rows[2000:])
    assert scores.statistics["level"].max() < 1


@pytest.mark.parametrize("kind", [Dynamic, PCA])
def test_limits_widen_for_a_slow_history_alone_and_then_alarm_less(kind):
    class Unwidened(kind):
        def widening(self, statistic, own, typical):
            return 1

    lively = latent(3000)
    assert kind().fit(lively).limits_ == Unwidened().fit(lively).limits_
    plants = [latent(1200, memory=0.995, seed=seed) for seed in range(20)]
    ours, theirs = (
        np.mean([each().fit(rows[:400]).score(rows[400:]).alarm.mean() for rows in plants])
        for each in (kind, Unwidened)
    )
    assert ours < 0.8 * theirs


def test_the_floor_heeds_slow_tags_but_not_one_shutdown():
    def history(rows):
        scaled = (rows - rows.mean(axis=0)) / rows.std(axis=0)
        return History(scaled, list("ABCDEFGH"), [], np.ones(len(rows), dtype=bool))

    stopped = latent(2000)
    stopped[1700:] = -100
    assert history(stopped).independent > 100
    assert history(latent(2000, memory=0.999, noise=0.01)).floor > 20 * history(stopped).floor


@pytest.mark.parametrize("tags", [3, 400])
def test_bands_add_few_alarms_however_many_the_tags(tags):
    rows = np.random.default_rng(0).normal(size=(7000, tags))
    statistics = Dynamic(lags=0).fit(rows[:5000]).score(rows[5000:]).statistics
    assert (np.maximum(statistics["level"], statistics["residual"]) > 1).mean() < 0.012


def test_bands_follow_alpha():
    limits = [Dynamic(alpha=alpha).fit(latent(1000)).limits_ for alpha in (0.001, 0.01, 0.1)]
    # The normal quantiles for alpha ÷ 16, from a table: 3.836, 3.227 and 2.498.
    expected = [(3.836 / 3.227) ** 2, 1, (2.498 / 3.227) ** 2]
    np.testing.assert_allclose([each["level"] for each in limits], expected, rtol=1e-3)


def test_a_tag_s_rare_spikes_open_no_event_but_a_wild_one_does():
    rows = latent(5000)
    rows[::250, 0] += 3
    detector = Dynamic().fit(rows[:4000])
    assert not detector.diagnose(rows[4000:]).events
    rows[4400, 0] += 30
    assert [event.suspects for event in detector.diagnose(rows[4000:]).events] == [["x1"]]


def test_an_update_spans_both_periods_and_keeps_other_tags_sharp():
    rows = latent(5000)
    new = rows[3000:] + 6 * np.eye(8)[0]
    old = Dynamic().fit(rows[:2000])
    updated = old.update(new[:1000])
    assert old.score(new[1000:]).alarm.mean() > 0.9
    for batch in (rows[2000:3000], new[1000:]):
        assert updated.score(batch).alarm.mean() < 0.03
        assert updated.score(drifting(batch, 4, 4)).alarm[500:].mean() > 0.95


@pytest.mark.parametrize("name", ["format1-dynamic", "format2-sbm"])
def test_an_earlier_model_keeps_its_statistics_through_an_update(name, request):
    saved = request.config.rootpath / "tests/modelfile/saved"
    old = pw.load(saved / f"{name}.pw")
    period = old.simulate(400, 400, np.random.default_rng(0))
    rows = np.tile(pw.read_table(saved / "batch.csv").values[0], (400, 1))
    rows[:, old.tags_.used] = np.vstack(period)[:400] * old.tags_.scale + old.tags_.centre
    assert list(old.update(table(rows)).limits_) == list(old.limits_)
    assert not any(old.STATISTICS[name].banded for name in old.limits_)


def test_sbm_finds_wear_in_one_output_though_another_is_restless():
    random = np.random.default_rng(0)
    load = random.uniform(0, 3, 4000)
    outputs = np.column_stack([np.sin(load), load**2 / 9, np.cos(load)])
    outputs += random.normal(0, 0.01, outputs.shape)
    outputs[:, 2] += 0.02 * random.standard_t(1.2, 4000)
    outputs[900:1100, 2] += 2
    rows = np.column_stack([load, outputs])
    detector = SBM(inputs=["x1"]).fit(rows[:3000])
    assert detector.score(rows[3000:]).alarm.mean() < 0.03
    diagnosis = detector.diagnose(drifting(rows[3000:], 1, 0.1))
    assert (diagnosis.scores.statistics["drift"][500:] > 1).mean() > 0.95
    assert diagnosis.events[-1].suspects[0] == "x2"
