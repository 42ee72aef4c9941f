import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from plants import curve, latent, table
from scipy.linalg import solve_discrete_lyapunov

import plantwatch as pw
from plantwatch.maths.gaussian import Gaussian
from plantwatch.maths.simulation import simulate
from plantwatch.modelfile import model_bytes
from plantwatch.models import NLPCA, PCA, SBM, Dynamic

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
ROWS = latent(7000)
SHIFT, FAULT = 2 * np.eye(8)[[1, 5]]


@pytest.mark.parametrize("name", pw.detector_names())
def test_both_states_are_normal_and_a_fault_still_alarms(name):
    old = pw.detector_class(name)().fit(ROWS[:1500])
    before = model_bytes(old)
    with pytest.warns(pw.PlantwatchWarning, match="finds this data abnormal"):
        new = old.update(ROWS[1500:2100] + SHIFT)
    batch = ROWS[2100:]
    assert type(new) is type(old)
    assert old.score(batch + SHIFT).alarm.mean() > 0.9
    assert max(new.score(batch + change).alarm.mean() for change in (0, SHIFT)) < 0.05
    assert new.score(batch + SHIFT + FAULT).alarm.mean() > 0.9
    assert model_bytes(old) == before


@pytest.mark.parametrize("make", [NLPCA, lambda: SBM(inputs=["x2"])])
def test_a_curve_is_extended_without_losing_its_first_part(make):
    rows = curve(4000)
    low, high = rows[rows[:, 1] < 0.3], rows[rows[:, 1] > 0.2]
    new = make().fit(low[:1000]).update(high[:600])
    assert max(new.score(each).alarm.mean() for each in (low[1000:], high[600:])) < 0.04
    assert new.score(low[1000:] + np.array([0.5, 0, 0])).alarm.mean() > 0.8


def test_simulated_rows_have_the_distributions_covariance():
    step = np.array([[0.8, 0.1], [-0.3, 0.5]])
    level = solve_discrete_lyapunov(step, np.eye(2))
    covariance = np.block([[level, step @ level], [level @ step.T, level]])
    distribution = Gaussian.from_covariance(np.tile([1.0, -2.0], 2), covariance, 0)
    runs = simulate(distribution, 2, 100_000, 50, np.random.default_rng(0))
    windows = np.vstack([np.hstack([run[1:], run[:-1]]) for run in runs])
    np.testing.assert_allclose(windows.mean(axis=0), distribution.mean, atol=0.05)
    np.testing.assert_allclose(np.cov(windows.T), covariance, atol=0.1)


@pytest.mark.filterwarnings("error::plantwatch.PlantwatchWarning")
def test_normal_data_is_learned_without_a_warning():
    assert Dynamic().fit(ROWS[:3000]).update(ROWS[3000:3600]).training_.updates[0]["rows"] == 600


def test_forgetting_makes_the_old_state_abnormal():
    new = PCA(alpha=0.02).fit(ROWS[:2000]).update(ROWS[2000:4000] + SHIFT, forget=True)
    assert (new.alpha, new.training_.updates[0]["forgot"]) == (0.02, True)
    assert (
        new.score(ROWS[4000:] + SHIFT).alarm.mean()
        < 0.05
        < 0.9
        < new.score(ROWS[4000:]).alarm.mean()
    )


def test_a_constant_that_moves_is_warned_of():
    rows = np.column_stack([ROWS, np.arange(7000) >= 2000])
    new = PCA().fit(rows[:2000]).update(rows[2000:3000])
    assert "x9 did not move in the first history" in new.training_.warnings[0]
    assert not new.score(rows[3000:]).moved


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parents[1].glob("modelfile/saved/format1-*.pw")),
    ids=lambda p: p.stem,
)
def test_files_of_the_first_format_can_be_updated(path):
    old, batch = pw.load(path), pw.read_table(path.parent / "batch.csv")[:15]
    new = old.update([batch] * 4)
    assert not new.score(batch).alarm.any()


def test_the_command_warns_records_and_leaves_the_old_file(cli):
    pw.write_table(table(ROWS[:2000]), "history.csv")
    pw.write_table(table(ROWS[2000:2600] + SHIFT, 2000), "after.csv")
    cli("train", "history.csv", "-o", "old.pw")
    before = Path("old.pw").read_bytes()
    assert (
        "Nothing was learned"
        in cli(
            "update", "old.pw", "after.csv", "-o", "new.pw", "--refuse-abnormal", status=2
        ).output
    )
    cli("update", "old.pw", "after.csv", "-o", "old.pw", status=2)
    assert (
        "too few"
        in cli(
            "update",
            "old.pw",
            "after.csv",
            "-o",
            "new.pw",
            "--exclude",
            "2025-01-02T09:30..",
            status=2,
        ).output
    )
    assert not Path("new.pw").exists()
    said = cli("update", "old.pw", "after.csv", "-o", "new.pw").output
    assert said.index("Warning: The model finds this data abnormal") < said.index("Updated: old.pw")
    cli("update", "new.pw", "after.csv", "-o", "newer.pw")
    first, second = json.loads(cli("info", "newer.pw", "--json").output)["training"]["updates"]
    assert hashlib.sha256(before).hexdigest() in first["parent"]
    assert (first["sources"], second["alarm_rate"] < 0.03) == (["after.csv"], True)
    assert Path("old.pw").read_bytes() == before


def test_the_first_state_does_not_fade():
    detector = Dynamic().fit(ROWS[:2000])
    for first in range(2000, 5000, 500):
        detector = detector.update(ROWS[first : first + 500] + SHIFT)
    assert len(detector.periods_) == 2
    assert detector.score(ROWS[5000:]).alarm.mean() < 0.03
