from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

import plantwatch as pw
from plantwatch import signals

ROWS = np.arange(3000)
TRUTH = np.interp(ROWS, [500, 600, 1200, 1201, 2000, 2150], [0, 20, 20, 5, 5, 20])
RAMPS = ((ROWS > 500) & (ROWS < 600)) | ((ROWS > 2000) & (ROWS < 2150))
CLEANERS = [
    signals.mend_spikes,
    partial(signals.mend_spikes, method="hampel"),
    signals.denoise,
    signals.restore,
]
OTHERS = [signals.steady_state, signals.steady_index, signals.variance_ratio, signals.noise_profile]
OTHERS += [signals.restarted_average, signals.drops, signals.find_spikes]


def noise(rows=3000, seed=0, memory=0.0):
    return lfilter(
        [np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=rows)
    )


def spiky():
    added = np.zeros(3000)
    for first, rows, size in (
        (100, 1, 10),
        (300, 15, -12),
        (540, 8, 15),
        (1500, 4, 20),
        (2900, 1, 20),
    ):
        added[first : first + rows] = size
    return TRUTH + noise() + added, added != 0


def test_the_noise_level_despite_steps_spikes_rounding_and_fast_signals():
    assert signals.noise_level(spiky()[0]) == pytest.approx(1, rel=0.06)
    assert signals.noise_level(np.round(0.3 * noise())) == pytest.approx(0.31, rel=0.2)
    assert signals.noise_level(100 * np.sin(ROWS / 30) + noise()) == pytest.approx(1, rel=0.3)
    assert signals.noise_level(ROWS // 500) == 0


@pytest.mark.parametrize("method", ["wavelet", "hampel"])
def test_spikes_are_mended_and_a_step_survives(method):
    raw, spikes = spiky()
    mended = signals.mend_spikes(raw, method=method)
    assert (np.abs(mended - TRUTH)[spikes] < 4).mean() > (0.99 if method == "wavelet" else 0.6)
    assert (mended != raw)[~spikes].mean() < 0.003
    np.testing.assert_array_equal(mended[1190:1210], raw[1190:1210])


def test_frozen_held_and_interpolated_rows_do_not_hide_the_noise():
    stopped = np.where(ROWS % 500 < 200, 50 + noise(), 0)
    for raw in (stopped, np.repeat(noise(), 3), np.interp(ROWS, ROWS[::4], noise(750))):
        assert signals.noise_level(raw) == pytest.approx(1, rel=0.15)
        assert signals.find_spikes(raw).mean() < 0.003
        assert signals.steady_state(raw).mean() > 0.8


@pytest.mark.parametrize("function", CLEANERS)
@pytest.mark.parametrize(
    "raw", [ROWS % 30 < 5, 0.1 * ROWS, np.repeat([0, 3, 1, 2] * 50, [3, 9, 25, 4] * 50)]
)
def test_states_and_counters_are_not_altered(function, raw):
    np.testing.assert_array_equal(function(raw), raw)


def test_a_spike_on_a_steep_ramp_and_louder_noise():
    truth = np.interp(ROWS, [500, 600], [0, 200])
    raw = truth + noise() * np.where(ROWS > 2000, 5, 1) + 15 * (abs(ROWS - 550) < 5)
    spikes = signals.find_spikes(raw)
    assert spikes[546:555].all()
    assert spikes.sum() < 14


def test_the_wavelet_method_spares_a_long_pulse_and_a_smooth_peak():
    raw = noise() + 15 * ((ROWS >= 500) & (ROWS < 525)) + 25 * np.exp(-(((ROWS - 1500) / 25) ** 2))
    assert not signals.find_spikes(raw).any()


@pytest.mark.parametrize("wavelet", ["haar", "db4"])
def test_denoising_keeps_a_step_and_a_fast_swing(wavelet):
    cleaned = signals.denoise(TRUTH + noise(), wavelet=wavelet)
    assert np.mean((cleaned - TRUTH) ** 2) < 0.08
    assert cleaned[1199] - cleaned[1202] > 11
    swing = 5 * np.sin(ROWS / 4)
    assert np.mean((signals.denoise(swing + noise(), wavelet=wavelet) - swing) ** 2) < 0.8


@pytest.mark.parametrize("memory", [0, 0.7])
def test_steady_rows_are_told_from_ramps(memory):
    steady = signals.steady_state(TRUTH + noise(memory=memory))
    assert steady[~RAMPS].mean() > 0.85
    assert steady[RAMPS].mean() < 0.1
    assert not steady[1200]


@pytest.mark.parametrize("method", ["jiang", "cao"])
def test_the_other_steady_tests_see_a_steep_ramp(method):
    steady = signals.steady_state(4 * TRUTH + noise(), method=method)
    assert steady[~RAMPS].mean() > 0.8 > 0.15 > steady[RAMPS].mean()


def test_a_swinging_signal_is_not_steady_and_short_periods_do_not_count():
    assert signals.steady_state(30 * np.sin(ROWS / 40) + noise()).mean() < 0.05
    assert signals.steady_state(noise() + 8 * np.sin(ROWS) * (ROWS > 2500))[2550:2950].mean() < 0.05
    steady = signals.steady_state(TRUTH + noise(), least=700)
    assert (steady[300], steady[1600]) == (False, True)


def test_the_variance_ratio_is_cao_and_rhineharts_recursion():
    raw = (TRUTH + noise())[400:700]
    level, around, between, expected = raw[0], 0.0, 0.0, []
    for before, reading in pairwise(raw):
        around = 0.1 * (reading - level) ** 2 + 0.9 * around
        level = 0.2 * reading + 0.8 * level
        between = 0.1 * (reading - before) ** 2 + 0.9 * between
        expected.append((2 - 0.2) * around / between)
    np.testing.assert_allclose(signals.variance_ratio(raw)[1:], expected)


def test_changes_of_level_and_noise_are_placed_and_sized():
    raw = noise(4000) * np.where(np.arange(4000) < 3000, 1, 2.5) + np.repeat([0, 2, 0, 0], 1000)
    raw[1500] += 1000
    up, down, louder = signals.find_changes(raw)
    assert [change.kind for change in (up, down, louder)] == ["level", "level", "noise"]
    np.testing.assert_allclose([up.row, down.row, louder.row], [1000, 2000, 3000], atol=8)
    np.testing.assert_allclose([up.size, down.size, louder.size], [2, -2, 1.5], atol=0.35)
    assert max(up.detected - 1000, down.detected - 2000) <= 30


def test_a_watch_finds_the_same_row_by_row_in_bounded_memory():
    raw = noise(5000) + np.repeat([0, 3, 0, 3, 6], 1000)
    watch = signals.ChangeWatch(noise=1.0)
    found, levels = [], []
    for reading in raw:
        found += watch.push(reading)
        levels.append(watch.level)
    assert [c.row for c in found] == [c.row for c in signals.find_changes(raw, noise=1.0)]
    np.testing.assert_allclose(levels, signals.restarted_average(raw, noise=1.0), atol=0.05)
    assert levels[1040] == pytest.approx(3, abs=0.5)
    watch.push(noise(10_000) + 6)
    assert len(watch._values) == 8000


@pytest.mark.parametrize("memory", [0, 0.8])
def test_noise_alone_has_few_changes(memory):
    assert len(signals.find_changes(noise(20_000, memory=memory))) <= 2 + 4 * memory


def test_each_drop_of_a_sawtooth_is_found_once():
    sizes = signals.drops((ROWS % 400) / 50 + noise())
    np.testing.assert_allclose(np.flatnonzero(sizes), np.arange(400, 3000, 400), atol=2)
    np.testing.assert_allclose(sizes[sizes > 0], 8, atol=1.5)


def test_the_noise_profile_follows_a_drift():
    sd = 1 + ROWS / 2000
    profile = signals.noise_profile(TRUTH + sd * noise())
    np.testing.assert_allclose(profile[400:], sd[200:-200], rtol=0.15)


@pytest.mark.parametrize("function", CLEANERS + OTHERS)
def test_units_do_not_matter(function):
    raw = spiky()[0]
    plain, scaled = (np.asarray(function(each), float) for each in (raw, 1e-6 * raw))
    assert any(
        np.allclose(scaled * factor, plain, 1e-6, 1e-6, equal_nan=True) for factor in (1, 1e6)
    )


@pytest.mark.parametrize("function", CLEANERS)
def test_gaps_and_absurd_readings_stay_local(function):
    raw = TRUTH + noise()
    gappy = raw.copy()
    gappy[[800, *range(1600, 1650)]] = np.nan
    cleaned = function(gappy)
    np.testing.assert_array_equal(np.isnan(cleaned), np.isnan(gappy))
    np.testing.assert_allclose(cleaned[2300:], function(raw)[2300:], atol=0.5)
    raw[800] = 1e30
    assert np.abs(function(raw) - TRUTH)[1000:].max() < 5


@pytest.mark.parametrize("function", CLEANERS)
@pytest.mark.parametrize(
    "raw", [[], [1.5], [1, 5], [14.62] * 100, [0] * 50 + [1] * 3 + [0] * 50, [np.nan] * 9]
)
def test_flat_short_and_empty_signals_are_unchanged(function, raw):
    np.testing.assert_array_equal(function(raw), raw)


@pytest.mark.parametrize("function", [*OTHERS, signals.find_changes])
@pytest.mark.parametrize("raw", [[], [1.5], [1, 5, 2], [14.62] * 300, [np.nan] * 300])
def test_the_other_functions_take_them_too(function, raw):
    assert len(function(raw)) == (0 if function is signals.find_changes else len(raw))


@pytest.mark.parametrize(
    ("function", "settings", "tolerance"),
    [
        (signals.mend_spikes, {"noise": 1.0}, 1e-9),
        (signals.denoise, {"noise": 1.0, "levels": 4}, 1e-9),
        (signals.steady_state, {"noise": 1.0}, 0),
        (signals.steady_index, {"noise": 1.0}, 1e-9),
        (signals.variance_ratio, {}, 1e-9),
        (signals.restore, {"penalty": 4.0}, 1e-9),
    ],
)
def test_the_online_form_gives_the_same_after_its_delay(function, settings, tolerance):
    raw, stream = spiky()[0], signals.Online(function, **settings)
    parts = [stream.push(part) for part in np.split(raw, np.arange(7, 3000, 7))]
    assert sum(map(len, parts)) == len(raw) - stream.delay
    assert len(stream._rows) <= stream.memory < 1000
    whole = np.concatenate([*parts, stream.flush()]).astype(float)
    np.testing.assert_allclose(whole, function(raw, **settings), atol=tolerance)


@pytest.mark.parametrize(
    "work",
    [
        lambda: signals.denoise([1, 2], wavelet="morl"),
        lambda: signals.mend_spikes(np.ones((5, 2))),
        lambda: signals.steady_state(["a"]),
        lambda: signals.mend_spikes([1], noise=-1),
        lambda: signals.Online(signals.noise_level),
    ],
)
def test_refusals(work):
    with pytest.raises(pw.PlantwatchError):
        work()
