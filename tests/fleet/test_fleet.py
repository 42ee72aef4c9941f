import os
import signal
import time
from pathlib import Path

import polars as pl
import pytest
from watching import plant

import plantwatch as pw
from plantwatch.fleet import train_fleet
from plantwatch.fleet.jobs import run_jobs
from plantwatch.fleet.training_job import TrainingJob
from plantwatch.models import PCA

NAMES = ["<b>pump 1", "pump.2", "summary", "=fan"]


@pytest.fixture
def folders(cli):
    for folder in ("history", "new"):
        Path(folder).mkdir()
    for seed, name in enumerate(NAMES):
        whole = plant(seed)
        whole.values[slice(700, 760) if seed == 1 else slice(880, None), 2] += 3 * (seed in (1, 3))
        pw.write_table(whole[:600], f"history/{name}.csv")
        pw.write_table(whole[600:], f"new/{name}.csv.gz")


def contents(folder):
    files = (path for path in Path(folder).rglob("*.*") if path.suffix in (".pw", ".csv"))
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_assets_are_ranked_and_a_bad_one_stops_no_other(cli, folders):
    Path("history/broken.csv").write_bytes(b"\0\1\2")
    said = cli("fleet", "train", "history", "-o", "models", "--workers", 1, status=2)
    assert "broken: Cannot read" in said.stderr
    assert sorted(path.stem for path in Path("models").glob("*.pw")) == sorted(NAMES)
    Path("new/unknown.csv").write_bytes(b"A\n1\n")
    Path("new/<b>pump 1.csv.gz").unlink()
    cli("fleet", "score", "models", "new", "-o", "out", "--workers", 1, "--reports", status=2)
    summary = pl.read_csv("out/summary.csv")
    assert summary.select("asset", "status").rows() == [
        ("'=fan", "ongoing"),
        ("pump.2", "events"),
        ("unknown", "failed"),
        ("<b>pump 1", "no data"),
        ("summary", "normal"),
    ]
    assert summary["suspects"][:2].to_list() == ["C", "C"]
    page = Path("out/summary.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;pump 1" in page and 'href="reports/pump.2.html"' in page
    cli("score", "models/pump.2.pw", "new/pump.2.csv.gz", "-o", "alone.csv")
    assert Path("alone.csv").read_bytes() == Path("out/pump.2.csv").read_bytes()


def test_a_rerun_does_only_what_has_changed(cli, folders):
    def skipped(*arguments, status=0):
        said = cli("fleet", *arguments, "--workers", 1, status=status).stdout
        return int(said.partition("Skipped ")[2][:1] or 0)

    train, score = (
        ("train", "history", "-o", "models"),
        ("score", "models", "new", "-o", "out", "--no-reports"),
    )
    assert [skipped(*train), skipped(*score), skipped(*train)] == [0, 0, 4]
    assert skipped(*score, "--fail-on-event", status=3) == 4
    pw.write_table(plant(9)[:600], "history/summary.csv")
    Path("out/pump.2.csv").unlink()
    assert [skipped(*train), skipped(*score), skipped(*score, "--force")] == [3, 2, 0]
    assert skipped(*train, "--alpha", 0.02, "--ignore", "D,absent") == 0


def test_what_an_earlier_run_left_is_said_to_be_so(cli, folders):
    train = "fleet", "train", "history", "-o", "models", "--workers", 1
    score = "fleet", "score", "models", "new", "--no-reports", "--workers", 1, "-o"
    assert "names E, which no asset has" in cli(*train, "--ignore", "D,E").output
    cli(*score, "out")
    before = contents("history")
    assert "would be overwritten" in cli(*score, "history", status=2).output
    assert contents("history") == before
    Path("history/pump.2.csv").write_bytes(b"junk")
    Path("new/summary.csv.gz").unlink()
    cli(*train, status=2)
    cli(*score, "out")
    notes = dict(pl.read_csv("out/summary.csv").select("asset", "notes").rows())
    assert "an older model was used" in notes["pump.2"] and "earlier run" in notes["summary"]


def test_refusals(cli, folders):
    Path("empty").mkdir()
    cases = {
        ("train", "empty", "-o", "m"): "holds no export",
        ("train", "absent", "-o", "m"): "is not a folder",
        ("train", "history", "-o", "history"): "could overwrite the exports",
        ("train", "history", "-o", "m", "--alpha", 7): "alpha is 7",
        ("score", "empty", "new", "-o", "out"): "holds no model",
    }
    for arguments, message in cases.items():
        assert message in cli("fleet", *arguments, status=2).output
    pw.write_table(plant(), "history/summary.parquet")
    failed = train_fleet("history", "m", PCA(), workers=1).having("failed")
    assert [each.finding for each in failed] == [
        "summary.csv and summary.parquet name one asset. Keep one."
    ]


def deadly_jobs(folder, always):
    """Return jobs of which the second kills its worker: once, or `always`."""
    marker = Path("killed").absolute()

    class Deadly(dict):
        def get(self, *given):
            if always or not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
            return super().get(*given)

    (Path(folder) / ".done").mkdir(parents=True)
    here = Path.cwd()
    return [
        TrainingJob(
            name,
            here / f"history/{name}.csv",
            here / folder / f"{name}.pw",
            here / folder,
            {},
            own,
            PCA(),
        )
        for name, own in zip(NAMES, [{}, Deadly(), {}, {}], strict=True)
    ]


def test_an_asset_that_kills_local_workers_is_found(folders):
    outcomes = run_jobs(deadly_jobs("models", always=True), workers=2)
    assert [each.asset for each in outcomes if each.status == "failed"] == [NAMES[1]]
    assert len(outcomes) == 4 == 1 + len(list(Path("models").glob("*.pw")))


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(cli, folders):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    cli("fleet", "train", "history", "-o", "models", "-d", "pca", "--workers", 1)
    cli("fleet", "score", "models", "new", "-o", "local", "--workers", 2)
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **quiet) as cluster:
        outcomes = run_jobs(deadly_jobs("there", always=False), scheduler=cluster.scheduler_address)
        cli("fleet", "score", "there", "new", "-o", "far", "--scheduler", cluster.scheduler_address)
    assert Path("killed").exists() and [each.status for each in outcomes] == ["normal"] * 4
    assert contents("there").items() <= contents("models").items()
    assert contents("far") == contents("local")


def test_a_cluster_that_loses_its_last_worker_is_not_waited_for(folders, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    monkeypatch.setattr("plantwatch.fleet.workers._NO_WORKER_SECONDS", 2)
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", **quiet
    ) as cluster:
        monkeypatch.setattr(TrainingJob, "_work", lambda *given: time.sleep(1))
        with pytest.raises(pw.PlantwatchError, match="all its workers"):
            address = cluster.scheduler_address
            train_fleet(
                "history", "m", PCA(), scheduler=address, progress=lambda _: cluster.scale(0)
            )
