import numpy as np
import pytest

import plantwatch as pw
from plantwatch import signals
from plantwatch.balances import Plant, reconcile
from plantwatch.signals.tables import filter_table, steady_table, table_changes, table_cycles
from plantwatch.simulations.historian import RECORDINGS, compressed, held, rounded, slow_noise

each_recording = pytest.mark.parametrize("recording", RECORDINGS.values(), ids=RECORDINGS)


def noise(rows=6000, memory=0.0, seed=0):
    return slow_noise(rows, np.random.default_rng(seed), memory)


def steps(rows=9000):
    return 50.0 + 6 * (np.arange(rows) // 600 % 2)


@pytest.mark.parametrize("memory", [0, 0.5, 0.8, 0.95])
def test_the_description_gives_the_scatter_that_a_simulation_shows(memory):
    described, long = signals.describe_noise(noise(20_000, memory)), noise(400_000, memory, 1)
    assert described.size == pytest.approx(1, rel=0.15)
    for before, after in ((1, 1), (10, 10), (80, 20)):
        rows = long.reshape(-1, before + after)
        apart = rows[:, :before].mean(axis=1) - rows[:, before:].mean(axis=1)
        assert described.difference_sd(before, after) == pytest.approx(apart.std(), rel=0.15)
        assert described.mean_sd(after) == pytest.approx(rows[:, before:].mean(1).std(), rel=0.15)


@pytest.mark.parametrize(
    ("readings", "kind"),
    [
        (50 + noise(), "plain"),
        ((50 + noise()).round(1), "plain"),
        (100 * np.sin(np.arange(6000) / 30).round(5), "plain"),
        (rounded(50 + noise(), 3), "rounded"),
        (held(50 + noise(), 2), "held"),
        (held(50 + noise(memory=0.9), 2), "held"),
        (compressed(50 + noise(), 2), "interpolated"),
        (compressed(50 + noise(), 2).astype(np.float32), "interpolated"),
        (np.interp(np.arange(6000), np.arange(0, 6000, 5), noise(1200)).round(2), "interpolated"),
        (noise() > 1, "switched"),
        (steps(), "exact"),
        (0.37 * np.arange(6000), "exact"),
    ],
)
def test_how_a_signal_was_stored(readings, kind):
    assert signals.describe_noise(readings).stored == kind


def test_the_noise_level_sees_interpolation_through_rounding():
    lines = np.interp(np.arange(6000), np.arange(0, 6000, 10), 50 + noise(600))
    assert signals.noise_level(lines.round(3)) == pytest.approx(1, rel=0.15)


@each_recording
def test_noise_alone_is_steady_and_has_few_findings(recording):
    readings = recording(np.full(20_000, 50.0), np.random.default_rng(0))
    assert len(signals.find_changes(readings)) <= 4
    assert np.count_nonzero(signals.drops(readings)) <= 4
    assert signals.find_spikes(readings).mean() < 0.001
    assert signals.steady_state(readings).mean() >= 0.9
    live = signals.Online(signals.steady_state)
    assert np.concatenate([live.push(part) for part in np.split(readings[:5000], 50)]).mean() > 0.9


@each_recording
def test_steps_and_drops_are_found_in_time(recording):
    random = np.random.default_rng(0)
    found = np.array(
        [(c.row, c.detected) for c in signals.find_changes(recording(steps(), random))]
    )
    near = np.abs(found[..., None] - np.arange(600, 9000, 600)) <= 40
    assert near.all(axis=1).any(axis=0).mean() >= 0.85
    falls = np.flatnonzero(signals.drops(recording(np.arange(8000) % 400 / 50, random)))
    assert (np.abs(falls[:, None] - np.arange(400, 8000, 400)) <= 40).any(axis=0).mean() >= 0.85


@each_recording
def test_changes_are_those_of_a_live_watch_however_the_rows_come(recording):
    readings = recording(steps(10_000), np.random.default_rng(1))
    readings[2100:2104] += 60

    def places(changes):
        return sorted((each.row, each.kind, each.detected) for each in changes)

    whole, watch = places(signals.find_changes(readings)), signals.ChangeWatch()
    assert not [row for row, kind, _ in whole if 2050 < row < 2150 and kind == "level"]
    assert places(c for part in np.array_split(readings, 1300) for c in watch.push(part)) == whole
    early = places(change for _, change in table_changes(readings[:4000, None]))
    assert early == [each for each in whole if each[2] < 4000]


def test_a_ramp_is_one_change_and_a_later_step_another():
    truth = np.interp(np.arange(3000), [1000, 1200, 1299, 1300], [0, 40, 40, 50])
    ramp, step = signals.find_changes(truth + noise(3000))
    assert (ramp.row, step.row) == (pytest.approx(1010, abs=15), 1300)
    assert (ramp.size, step.size) == (pytest.approx(40, abs=3), pytest.approx(10, abs=2))


def test_many_slow_tags_are_steady_together_but_a_random_walk_roams():
    many = np.column_stack([noise(memory=0.9, seed=seed) for seed in range(18)])
    assert steady_table(many).plant.mean() > 0.8
    assert not signals.describe_noise(noise().cumsum()).settles
    assert signals.steady_state(noise().cumsum()).mean() < 0.7


@pytest.mark.parametrize("period", [6, 7, 13, 24, 48, 77, 100])
@pytest.mark.parametrize("shape", [np.sin, lambda angle: np.sign(np.sin(angle + 0.1))])
def test_a_loop_that_starts_to_cycle_is_not_steady_from_then_on(period, shape):
    rows = np.arange(3000)
    readings = noise(3000) + 10 * shape(2 * np.pi * rows / period) * (rows >= 1500)
    steady = signals.steady_state(readings)
    assert steady[:1300].mean() > 0.95 > 0.05 > steady[1500:].mean()
    periods = table_cycles(readings[:, None])["x1"]
    assert not periods[:1300].any()
    assert np.median(periods[1500:]) == pytest.approx(period, rel=0.05)


def test_a_change_of_duty_is_one_change():
    on = np.random.default_rng(0).random(2000) < np.repeat([0.1, 0.8], 1000)
    (change,) = signals.find_changes(on)
    assert (change.row, change.size) == (pytest.approx(1000, abs=10), pytest.approx(0.7, abs=0.1))


def test_a_restart_changes_level_and_noise_in_the_same_row():
    changes = signals.find_changes(np.append(np.zeros(150), 50 + noise(150)))
    assert [(each.row, each.kind) for each in changes] == [(150, "level"), (150, "noise")]


def test_a_constant_tag_s_excursion_leaves_no_change_of_no_size():
    readings = np.interp(np.arange(3200), [2670, 2703, 2704], [0, -17, 0])
    changes = signals.find_changes(readings)
    assert changes
    assert all(abs(each.size) > 1 for each in changes)


def test_brief_slow_noise_is_smoothed_but_slow_wander_stays():
    assert signals.denoise(noise(memory=0.7)).std() < 0.5
    assert signals.denoise(noise(memory=0.99)).std() > 0.95 * noise(memory=0.99).std()


def test_round_off_is_no_alteration():
    readings = np.append(np.full(3000, 14.62), 14.62 + noise(3000))
    cleaned, (altered,) = filter_table(readings[:, None], "wavelet")
    np.testing.assert_array_equal(cleaned["x1"][:2900], readings[:2900])
    assert altered.rows < 3100


@pytest.mark.parametrize("memory", [0.9, 0.97])
def test_a_biased_meter_is_named_despite_slow_noise(memory):
    plant = Plant(balances=["A = B", "B = C", "C = D"], meters={n: {"sd": 1} for n in "ABCD"})
    load = np.interp(np.arange(3000), [970, 1030, 1970, 2030], [100, 130, 130, 80])
    readings = np.column_stack([load + noise(3000, memory, seed) for seed in range(4)])
    result = reconcile(plant, pw.Table(readings + np.array([0, 8, 0, 0]), tuple("ABCD")))
    assert result.rows[[names == ("B",) for names in result.suspects]].sum() > 0.6 * 3000


def test_explore_names_compressed_and_coarse_tags(cli):
    values = np.column_stack(
        [compressed(noise(), 2), held(noise(), 2), rounded(noise(), 2), noise()]
    )
    pw.write_table(pw.Table(values, ("A", "B", "C", "D")), "history.csv")
    said = cli("explore", "history.csv").output
    assert "A: drawn in straight lines, as if compressed." in said
    every = len(values) / np.count_nonzero(np.diff(values[:, 1]))
    assert f"B: a new value only every {every:.0f} rows or so, as if compressed" in said
    assert "coarse: it moves in steps of 2." in said
    assert "nothing odd in 1 of 4" in said
