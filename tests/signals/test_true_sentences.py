"""What the signal tools say of loads that switch, dips, cycles and drifts must fit their plots."""

import numpy as np
import pytest
from scipy.signal import lfilter

import plantwatch as pw
from plantwatch import signals
from plantwatch.signals.tables import filter_table, table_changes

ROWS = np.arange(3000)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(ROWS))


def timed(signal, seconds=300):
    times = np.datetime64("2025-03-03", "us") + ROWS * np.timedelta64(seconds, "s")
    return pw.Table(signal[:, None], ("A",), times)


@pytest.mark.parametrize("method", ["bellec", "three-step", "jiang"])
def test_a_load_that_is_switched_at_odd_times_is_not_steady_at_the_switches(method):
    switches = np.random.default_rng(1).integers(28, 45, 60).cumsum()
    on = np.searchsorted(switches, ROWS, side="right") % 2
    load = (4 + 0.2 * noise() + on * (100 + lfilter([12], [1, -0.8], noise(2))))[: switches[-1]]
    assert signals.steady_state(load, method=method)[switches[:-1]].mean() < 0.05


def test_a_great_jump_of_a_held_tag_is_not_steady():
    assays = np.random.default_rng(0).normal(size=375)
    assays[150:152] += 6
    steady = signals.steady_state(np.repeat(assays, 8))
    assert not steady[[1200, 1216]].any() and steady.mean() > 0.85


def test_a_climb_in_slow_noise_is_not_steady():
    climb = np.interp(ROWS, [1400, 1600], [0, 9]) + lfilter([0.31], [1, -0.95], noise(4))
    steady = signals.steady_state(climb)
    assert steady[1430:1570].mean() < 0.2 and steady[:1200].all()


def test_a_pause_between_cycles_does_not_cycle():
    load = 10.0 * (ROWS % 60 < 30) * ((ROWS < 1500) | (ROWS >= 1680)) + 0.1 * noise()
    periods = signals.cycle_periods(load)
    assert periods[1000] == 60 and not periods[1530:1630].any()


@pytest.mark.parametrize(
    ("seconds", "longest", "mended"), [(300, None, 2), (1, None, 16), (300, 20, 16)]
)
def test_a_dip_of_over_half_an_hour_is_no_spike(seconds, longest, mended):
    signal = noise()
    signal[[500, 501, *range(1000, 1014)]] -= 50
    assert filter_table(timed(signal, seconds), longest=longest)[1][0].rows == mended


def test_the_long_dip_of_petrobras_stays(data):
    table = pw.read_table(data / "petrobras/real_process_data.csv").select(["tag62"])
    assert filter_table(table, "spikes,wavelet")[0]["tag62"][2121:2135].max() < -14


def test_the_crests_of_a_cycle_are_no_spikes(data):
    table = pw.read_table(data / "plants/aeration_boulder/00/history.parquet")
    oxygen = table.select(["AB3.Z7.DO.mg.L"])[:2000]
    changed = filter_table(oxygen, longest=20)[0].values != oxygen.values
    assert not changed[[258, 259, 341, 342, 343, 357, 358, 359]].any()


def test_smoothing_keeps_a_flow_from_going_below_zero():
    flow = (ROWS % 100 < 20) * 8 + noise().clip(0)
    assert filter_table(timed(flow), "wavelet", wavelet="db4")[0].values.min() >= 0


def test_the_page_of_a_filter_has_its_warning(cli, tmp_path):
    pw.write_table(timed(noise() + 30 * (noise(1) > 1.4)), "jumpy.csv")
    cli("filter", "jumpy.csv", "--report", "page.html")
    assert "of the rows were taken for spikes in A" in (tmp_path / "page.html").read_text("utf-8")


def test_a_drift_over_a_gap_is_no_step(cli):
    kept = (ROWS < 1000) | (ROWS >= 1200)
    pw.write_table(timed(ROWS * -0.1).take(kept), "drift.csv")
    assert "A: no step, but a drift of -" in cli("changes", "drift.csv").output
    stepped = timed(ROWS * -0.1 - 50 * (ROWS > 1100)).take(kept)
    assert [change.row for _, change in table_changes(stepped)] == [1000]


def test_a_ramp_has_a_period_and_a_step_a_time(cli):
    signal = np.interp(ROWS, [1000, 1100], [0, 100]) - 30 * (ROWS >= 2000) + noise()
    pw.write_table(pw.Table(signal[:, None], ("A",)), "moves.csv")
    said = cli("changes", "moves.csv").output
    assert " from row 100" in said and " to row 10" in said and "level -30 at row 2000" in said
