from dataclasses import replace

import numpy as np
import pytest
from plants import START, latent

import plantwatch as pw
from plantwatch.common.errors import quietly
from plantwatch.models import PCA


def timed(values, seconds):
    times = START + np.arange(len(values)) * np.timedelta64(seconds, "s")
    return pw.Table(values, tuple("ABCDEFGH"), times)


def warning(history, **options):
    with quietly():
        said = PCA().fit(history, **options).training_.warnings
    return next((each for each in said if "too short" in each), None)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("rows", "memory"), [(250, 0), (600, 0.8), (4000, 0.95)])
def test_a_history_that_shows_its_range_is_long_enough(rows, memory, seed):
    values = latent(rows, memory=memory, seed=seed)
    assert (warning(values), warning(timed(values, 300))) == (None, None)


def test_few_rows_are_too_few_however_long_they_took():
    assert "100 rows for 8 tags" in warning(timed(latent(100, memory=0), 86400))


@pytest.mark.parametrize("seed", range(5))
def test_many_rows_of_slow_tags_are_too_few(seed):
    walks = np.random.default_rng(seed).normal(size=(20_000, 8)).cumsum(axis=0)
    assert "20,000 rows amount to about" in warning(walks)
    assert "20,000 rows over 69.4 days amount to about" in warning(timed(walks, 300))


def test_sampling_faster_does_not_lengthen_a_history():
    slow = latent(300, memory=0.99, noise=0.02)
    assert "independent rows" in warning(slow)
    assert "independent rows" in warning(slow.repeat(50, axis=0))


def test_one_slow_tag_does_not_make_a_history_short():
    values = latent(2000)
    values[:, 0] += np.linspace(0, 50, 2000)
    assert warning(values) is None


def test_a_shutdown_is_not_taken_for_slow_tags():
    values = latent(2000)
    values[700:1100] = 0
    assert warning(timed(values, 60)) is None


def test_two_days_of_a_daily_cycle_are_too_few_but_a_month_is_enough():
    def cycle(days):
        hours = np.arange(days * 288)[:, None] / 12 + np.arange(8)
        return timed(5 * np.sin(hours * np.pi / 12) + latent(len(hours), memory=0), 300)

    assert "independent rows" in warning(cycle(2))
    assert warning(cycle(30)) is None


def test_an_hour_is_too_short_even_for_fast_tags():
    history = timed(latent(3601, memory=0), 1)
    assert "too short in time: 3,601 rows over 1 h" in warning(history)
    assert warning(replace(history, times=None)) is None


def test_only_the_rows_in_use_count():
    history = timed(latent(2000, memory=0), 60)
    assert warning(history) is None
    assert "in time: 301 rows over 5 h" in warning(history, exclude="2025-01-01 05:01..")


def test_a_short_history_does_not_hide_that_textbook_limits_fail():
    walks = np.random.default_rng(0).normal(size=(2000, 8)).cumsum(axis=0)
    with quietly():
        said = " ".join(PCA(limits="textbook").fit(walks).training_.warnings)
    assert ("too short" in said, "textbook's assumptions" in said) == (True, True)
