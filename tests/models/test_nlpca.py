import subprocess
import sys

import numpy as np
import pytest
import torch
from plants import curve, latent
from scipy.optimize import minimize_scalar

import plantwatch as pw
from plantwatch.models import NLPCA, PCA
from plantwatch.models.nlpca.network import joined_decoder, run, two_layers

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")


@pytest.fixture(scope="module")
def model():
    return NLPCA().fit(curve(1000))


@pytest.fixture(scope="module")
def sequential():
    a, b = np.random.default_rng(0).uniform(-1, 1, (2, 800))
    rows = np.column_stack([3 * a + b, a**2, a**3 - b, np.sin(3 * a), a])
    rows += np.random.default_rng(1).normal(0, 0.03, rows.shape)
    return NLPCA(components=2, extraction="sequential").fit(rows), rows


def torch_network(stage):
    layers = [torch.nn.Linear(len(w) - 1, w.shape[1], dtype=torch.float64) for w in stage]
    for layer, weights in zip(layers, stage, strict=True):
        layer.weight.data, layer.bias.data = torch.tensor(weights[:-1].T), torch.tensor(weights[-1])
    return torch.nn.Sequential(layers[0], torch.nn.Tanh(), *layers[1:3], torch.nn.Tanh(), layers[3])


def test_numpy_gives_pytorchs_output(model, sequential):
    for detector, rows in ((model, curve(200, 1)), sequential):
        left = torch.tensor(detector.tags_.scaled(rows))
        for stage in detector.stages_:
            left = left - torch_network(stage)(left)
        spe = left.square().sum(1).detach().numpy()
        np.testing.assert_allclose(detector.score(rows).statistics["spe"], spe, rtol=1e-7)


def test_a_saved_model_needs_no_pytorch_and_training_says_how_to_get_it(model, tmp_path):
    pw.save(model, tmp_path / "m.pw")
    np.save(tmp_path / "rows.npy", curve(300, 1) + np.array([0.5, 0, 0]))
    script = """
import sys
sys.modules["torch"] = None
import numpy as np, plantwatch as pw
detector, rows = pw.load("m.pw"), np.load("rows.npy")
diagnosis = detector.diagnose(rows)
diagnosis.html()
np.save("ratio.npy", diagnosis.scores.ratio)
try:
    detector.fit(rows)
except pw.PlantwatchError as error:
    print(error)
"""
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert b"[nn]" in said
    expected = model.score(np.load(tmp_path / "rows.npy")).ratio
    np.testing.assert_allclose(np.load(tmp_path / "ratio.npy"), expected, rtol=1e-12)


def test_a_bias_on_the_curve_is_found_named_and_mended(model):
    normal = curve(2000, 1)
    faulty = normal + np.array([0.5, 0, 0])
    diagnosis = model.diagnose(faulty)
    assert model.components_ == 1
    assert model.score(normal).alarm.mean() < 0.02
    assert (
        diagnosis.scores.alarm.mean()
        > 0.95
        > 0.4
        > PCA().fit(curve(1000)).score(faulty).alarm.mean()
    )
    assert np.mean(np.asarray(diagnosis.suspect) == "x1") > 0.9
    assert np.abs(diagnosis.expected["x1"] - normal[:, 0]).mean() < 0.08
    assert (diagnosis.events[0].cause, diagnosis.events[0].shape) == ("sensor", "step")
    assert diagnosis.events[0].deviation == pytest.approx(0.5, abs=0.03)


def test_reconstruction_finds_the_global_minimum(model):
    surface = model.surface
    rows = model.tags_.scaled(curve(60, 2))
    rows[:, 0] += 1
    aside = np.arange(60)[:, None] % 4 == np.arange(3)
    covariance = np.linalg.inv(surface.noise.precision)
    grid = np.linspace(surface.anchors.min() - 1, surface.anchors.max() + 1, 2000)
    for row, gone, found in zip(rows, aside, surface.settle(rows, aside).distance, strict=True):
        precision = np.linalg.inv(covariance[np.ix_(~gone, ~gone)])

        def distance(t, row=row, gone=gone, precision=precision):
            t = np.reshape(t, (-1, 1))
            errors = (row - two_layers(t, *model.stages_[0][2:]))[:, ~gone]
            prior = (t[:, 0] - surface.scores.mean[0]) ** 2 * surface.scores.precision[0, 0]
            return (errors @ precision * errors).sum(axis=1) + prior

        best = grid[distance(grid).argmin()]
        least = minimize_scalar(lambda t: distance(t)[0], bounds=(best - 0.01, best + 0.01)).fun
        assert found == pytest.approx(least, rel=0.05, abs=0.05)


def test_sequential_stages_join_into_one_decoder_with_the_right_tangents(sequential):
    detector, rows = sequential
    scaled = detector.tags_.scaled(rows[:20])
    scores, residuals = run(detector.stages_, scaled)
    decoder = joined_decoder(detector.stages_)
    np.testing.assert_allclose(two_layers(scores, *decoder), scaled - residuals, atol=1e-9)
    slopes = [
        (two_layers(scores + h, *decoder) - two_layers(scores - h, *decoder)) / 2e-5
        for h in 1e-5 * np.eye(2)
    ]
    np.testing.assert_allclose(detector.surface.at(scores)[1], np.stack(slopes, 1), atol=1e-5)
    np.testing.assert_allclose(detector.project(rows[:20]), scores)


def test_a_helix_is_unfolded():
    random = np.random.default_rng(0)
    turn = random.uniform(0, 3 * np.pi, 800)
    rows = np.column_stack([np.cos(turn), np.sin(turn), turn / 3]) + random.normal(
        0, 0.04, (800, 3)
    )
    assert NLPCA(components=1).fit(rows).explained_ > 0.99


def test_gaps_along_a_thin_curve_are_no_short_cuts():
    a = np.random.default_rng(0).uniform(-1, 1, 500)
    rows = np.column_stack([a, a**2]) + np.random.default_rng(1).normal(0, 0.005, (500, 2))
    assert NLPCA().fit(rows).explained_ > 0.999


def test_a_linear_plant_gets_pca():
    rows = latent(1000, sources=2)
    detector = NLPCA().fit(rows)
    assert (detector.components_, detector.curved_) == (2, False)
    ours, linear = detector.score(rows), PCA(components=2).fit(rows).score(rows)
    for name in ("t2", "spe", "swe"):
        np.testing.assert_allclose(ours.statistics[name], linear.statistics[name], 0.02, 0.05)


def test_the_seed_decides_and_units_do_not(model):
    batch = curve(1000, 1) + np.array([0.2, 0, 0])
    gain, offset = np.array([1e-9, 1, 1]), np.array([0, 1e9, 0])
    ratio = model.score(batch).ratio
    np.testing.assert_array_equal(NLPCA().fit(curve(1000)).score(batch).ratio, ratio)
    assert not np.allclose(NLPCA(seed=1).fit(curve(1000)).score(batch).ratio, ratio)
    scaled = NLPCA().fit(curve(1000) * gain + offset).score(batch * gain + offset)
    assert (scaled.alarm != (ratio > 1)).mean() < 0.005


def test_gaps_are_filled_along_the_curve():
    random = np.random.default_rng(0)
    history, normal = curve(1000), curve(1000, 1)
    history[random.random(history.shape) < 0.1] = np.nan
    detector = NLPCA().fit(history)
    assert detector.score(normal + np.array([0.5, 0, 0])).alarm.mean() > 0.9
    dead = normal * [np.nan, 1, 1]
    whole = detector.score(dead)
    assert whole.alarm.mean() < 0.02
    assert np.abs(detector.expect(dead)["x1"] - normal[:, 0]).mean() < 0.08
    stream = detector.stream()
    np.testing.assert_allclose([stream.push(row).ratio[0] for row in dead[:50]], whole.ratio[:50])


def test_lags_see_a_curved_dependence_on_the_row_before():
    random = np.random.default_rng(0)
    feed = random.uniform(-1, 1, 2001)
    rows = np.column_stack([feed[1:], 2 * feed[1:], feed[:-1] ** 2]) + random.normal(
        0, 0.02, (2000, 3)
    )
    faulty = rows[1500:] + np.array([0, 0, 0.25])
    found = [NLPCA(lags=lags).fit(rows[:1500]).score(faulty).alarm.mean() for lags in (0, 1)]
    assert found[0] < 0.4 < 0.8 < found[1]


def test_the_stated_sensitivity_holds(model):
    for column, bias in enumerate(model.sensitivity().values()):
        signs = np.resize([1, -1], 2000)[:, None]
        batch = curve(2000, 3) + signs * bias * np.eye(3)[column]
        assert 0.8 < model.score(batch).alarm.mean() < 0.97


def test_progress_rises_and_threads_are_restored():
    shares, threads = [], torch.get_num_threads()
    NLPCA(starts=1).fit(curve(300), progress=shares.append)
    assert shares == sorted(shares)
    assert (shares[0] < 0.4, shares[-1], torch.get_num_threads()) == (True, 1, threads)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"components": 3}, "at most 2"),
        ({"components": 0.9}, "whole number"),
        ({"components": 2, "hidden": 1}, "hidden is 1"),
        ({"extraction": "serial"}, "parallel and sequential"),
        ({"device": "cuda:99"}, "device='cpu'"),
        ({"device": "abacus"}, "device='cpu'"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(pw.PlantwatchError, match=words):
        NLPCA(**settings).fit(curve(300))
