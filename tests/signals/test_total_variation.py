import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plantwatch as pw
from plantwatch.signals import Path, SlidingPath, choose_penalty, restore
from plantwatch.signals.restoration import RULES
from plantwatch.signals.tvcore import _dynamic_programme, _taut_string

# Small whole numbers give ties, and merges at the very same λ.
readings = st.integers(-3, 3).map(float) | st.floats(-100, 100).map(lambda x: round(x, 3))
cases = st.lists(st.tuples(readings, st.sampled_from([1, 1, 1, 0.5, 3])), min_size=2, max_size=60)
penalties = st.sampled_from([0.5, 1, 2, 4, 6]) | st.floats(0.01, 500)


def unpacked(case):
    signal, steps = np.array(case, dtype=float).T
    steps[0] = steps[1]
    return signal, steps.cumsum(), steps / np.median(steps[1:])


def blocks(rows, seed=0):
    truth = np.repeat([0.0, 6, 2, 9, 4], rows // 5)
    return truth, truth + np.random.default_rng(seed).normal(size=len(truth))


@given(cases, penalties)
def test_the_solution_meets_the_optimality_conditions(case, penalty):
    signal, times, weights = unpacked(case)
    restored = restore(signal, penalty, times=times)
    dual, steps = 2 * np.cumsum(weights * (restored - signal)), np.diff(restored)
    assert abs(dual[-1]) < 1e-7
    assert np.abs(dual).max() <= penalty + 1e-7
    moved = np.abs(steps) > 1e-9
    np.testing.assert_allclose(dual[:-1][moved], penalty * np.sign(steps[moved]), atol=1e-7)
    other, room = np.empty(len(signal)), (np.empty(60), np.empty((122, 3)))
    _dynamic_programme(signal.copy(), weights, penalty / 2, 0.0, 0.0, other, *room)
    np.testing.assert_allclose(other, restored, atol=1e-7)


@given(cases, penalties)
def test_the_path_holds_every_solution(case, penalty):
    signal, times, _ = unpacked(case)
    expected = restore(signal, penalty, times=times)
    np.testing.assert_allclose(Path(signal, times).restored(penalty), expected, atol=1e-7)


def test_a_smooth_signal_takes_the_other_solver_to_the_same_end():
    signal = np.sin(np.arange(5000) / 800)
    assert not _taut_string(signal, np.ones(1), 25.0, np.empty(5000))
    np.testing.assert_allclose(restore(signal, 50), Path(signal).restored(50), atol=1e-9)
    wild, large = signal.copy(), signal.copy()
    wild[4000], large[4000] = 1e30, 1e3
    np.testing.assert_allclose(restore(wild, 50)[4001:], restore(large, 50)[4001:], atol=1e-9)


def test_an_absurd_reading_acts_as_a_merely_large_one():
    large, absurd = blocks(100)[1], blocks(100)[1]
    large[[0, 40]], absurd[[0, 40]] = (-1e3, 1e3), (-1e30, 1e30)
    sound = np.abs(large) < 100
    np.testing.assert_allclose(restore(absurd, 5)[sound], restore(large, 5)[sound], atol=1e-9)


def test_the_paths_sums_and_extrema_are_those_of_its_solutions():
    signal = blocks(200)[1]
    path = Path(signal)
    for place in (0, 50, 150, 190, 197):
        penalty = path.penalties[place] * (1 + 1e-9)
        restored = restore(signal, penalty)
        signs = np.sign(np.diff(restored))[np.diff(restored) != 0]
        assert path.squares[place] == pytest.approx(np.square(signal - restored).sum())
        assert (path.extrema(penalty), len(signs)) == (
            np.count_nonzero(np.diff(signs)) + 2,
            198 - place,
        )


@pytest.mark.parametrize("digits", [0, 6])
@pytest.mark.parametrize("uneven", [False, True])
def test_a_sliding_path_equals_a_fresh_one(digits, uneven):
    signal, sliding = blocks(500)[1].round(digits), SlidingPath(150)
    weights = np.random.default_rng(1).choice([1, 1, 1, 2.0], 500) if uneven else np.ones(500)
    for row in range(500):
        path = sliding.push(signal[row], weights[row])
        rows = slice(max(0, row - 149), row + 1)
        for penalty in (0.3, 2.1, 5.3, 40):
            restored = path.restored(penalty)
            dual = 2 * np.cumsum(weights[rows] * (restored - signal[rows]))
            moved = np.abs(np.diff(restored)) > 1e-9
            assert np.abs(dual).max() <= penalty + 1e-7
            np.testing.assert_allclose(
                dual[:-1][moved], penalty * np.sign(np.diff(restored))[moved], atol=1e-7
            )


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_takes_most_of_the_noise_out_in_any_unit(rule):
    truth, signal = blocks(1000)
    assert np.mean((restore(signal, rule) - truth) ** 2) < 0.1
    assert choose_penalty(1e-6 * signal + 3, rule) == pytest.approx(
        1e-6 * choose_penalty(signal, rule), 1e-3
    )


def test_the_default_suits_a_long_signal_of_short_plateaus():
    random = np.random.default_rng(0)
    truth = np.repeat(random.normal(0, 2, 3000), 10)
    signal = truth + random.normal(size=len(truth))
    errors = {
        rule: np.mean((restore(signal, rule) - truth) ** 2) for rule in ("auto", "sure", "aut")
    }
    assert errors["auto"] <= 1.02 * errors["sure"] < errors["aut"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"penalty": -1}, "at least 0"),
        ({"penalty": "best"}, "sure"),
        ({"times": [3, 2, 1]}, "rising"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(pw.PlantwatchError, match=words):
        restore([1, 2, 3], **arguments)
