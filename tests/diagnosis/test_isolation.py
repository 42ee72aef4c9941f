import numpy as np
import pytest
from plants import split, table

import plantwatch as pw
from plantwatch.contract.blocks import iter_blocks
from plantwatch.diagnosis.isolation import structure
from plantwatch.maths.reconstruction import expected_values
from plantwatch.models import PCA, Dynamic

both = pytest.mark.parametrize("kind", [Dynamic, PCA])


def faulty(biases, **plant):
    history, batch = split(tags=12, **plant)
    for tag, bias in biases.items():
        batch[tag][200:300] += bias
    return history, batch


def test_expected_values_against_regression_on_the_trusted_cells():
    history, batch = split(batch=30)
    detector = PCA(lags=1).fit(history)
    batch.values[7, 4] = np.nan
    scaled = detector.tags_.scaled(batch.values)
    ((_, block),) = iter_blocks(detector, scaled)
    aside = np.random.default_rng(0).random(scaled.shape) < 0.2
    found = expected_values(block, aside)
    mean, covariance = detector.reference_.mean, np.linalg.inv(detector.reference_.precision)
    for row, tag in np.ndindex(scaled.shape):
        own = (np.arange(8) == tag) & ~block.absent[row]  # with no reading, its past is used
        known = ~block.missing[row] & ~np.tile(aside[row] | own, 2)
        slope = np.linalg.solve(covariance[known][:, known], covariance[known, tag])
        slow = mean[tag] + slope @ (block.windows[row] - mean)[known]
        assert found[row, tag] == pytest.approx(slow, abs=1e-8)


@both
@pytest.mark.parametrize("biases", [{"C": 3}, {"C": 3, "H": -2}, {"A": 40, "E": 2, "K": 2}])
def test_reconstruction_blames_the_faulty_tags_alone_and_sizes_them(kind, biases):
    history, batch = faulty(biases)
    diagnosis = kind().fit(history).diagnose(batch)
    for tag in batch.tags:
        assert (diagnosis.contributions[tag][200:300].mean() > 1) == (tag in biases)
        size = (batch[tag] - diagnosis.expected[tag])[200:300].mean()
        assert size == pytest.approx(biases.get(tag, 0), abs=0.15)
    (event,) = diagnosis.events
    assert set(event.suspects) == set(event.culprits) == set(biases)
    assert event.cause == ("sensor" if len(biases) == 1 else "sensors")


@both
@pytest.mark.parametrize("seed", range(3))
def test_five_tags_that_fail_at_once_are_all_named(kind, seed):
    history, batch = faulty(dict.fromkeys("ABCDE", -50), seed=seed)
    diagnosis = kind().fit(history).diagnose(batch)
    assert set(max(diagnosis.events, key=lambda event: event.peak).suspects) == set("ABCDE")
    assert np.abs(diagnosis.expected.values[200:300] - 10).max() < 6


@both
@pytest.mark.parametrize("method", ["elimination", "structured", "spe"])
def test_the_other_methods_name_a_biased_tag(kind, method):
    history, batch = faulty({"F": 3})
    diagnosis = kind().fit(history).diagnose(batch, method=method)
    assert diagnosis.suspect[200:300].count("F") > 90
    assert diagnosis.events[0].suspects[0] == "F"


@both
def test_classic_contributions_sum_to_their_statistic(kind):
    history, batch = faulty({"F": 30})
    batch.values[50, 2] = np.nan
    detector = kind().fit(history)
    for name, values in detector.score(batch).statistics.items():
        np.testing.assert_allclose(detector.contribute(batch, name).values.sum(axis=1), values)


@pytest.mark.parametrize("tags", [1, 3, 6, 12, 52, 200])
def test_every_tag_has_its_own_signature(tags):
    lacks = structure(tags)
    assert len(set(map(tuple, lacks.T))) == tags
    assert tags == 1 or lacks.sum(axis=1).max() <= tags / 2


def test_partial_models_are_quiet_exactly_where_they_lack_the_faulty_tag():
    history, batch = faulty({"F": 3})
    ratios, lacking = Dynamic().fit(history).diagnose(batch).structured_residuals()
    for model, tags in lacking.items():
        assert (np.median(ratios[model][200:300]) < 1) == ("F" in tags)


@both
def test_twins_cannot_be_told_apart(kind):
    history, batch = split()
    random = np.random.default_rng(0)
    for data in (history, batch):
        data.values[:, :2] = random.normal(size=(len(data), 1)) + random.normal(
            0, 0.03, (len(data), 2)
        )
    batch["A"][200:300] += 0.4
    event = max(kind().fit(history).diagnose(batch).events, key=lambda event: event.rows)
    assert {event.suspects[0], *event.alike} == {"A", "B"}
    assert "cannot be told apart" in str(event)


@both
def test_a_move_of_the_whole_process_is_not_laid_on_a_sensor(kind):
    history, batch = split(tags=12)
    batch.values[200:300] += 8 * (history.values[0] - 10)
    (event,) = kind().fit(history).diagnose(batch).events
    assert event.cause == "process"


def test_constant_tags_are_blameless_and_expected_at_their_value():
    history, batch = (table(np.column_stack([np.full(len(x), 5.0), x])) for x in split())
    detector = Dynamic().fit(history)
    assert set(detector.contribute(batch)["A"]) == {0}
    assert set(detector.expect(batch)["A"]) == {5}


def test_an_unknown_method_lists_the_known_ones():
    history, batch = split()
    with pytest.raises(pw.PlantwatchError, match=r"elimination.*t2, spe and swe"):
        PCA().fit(history).contribute(batch, "magic")
