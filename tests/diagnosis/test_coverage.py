import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from plants import latent, split, table

import plantwatch as pw
from plantwatch.fleet import score_fleet, train_fleet
from plantwatch.modelfile.summary import coverage_advice
from plantwatch.models import PCA, SBM
from plantwatch.scoring.tally import Tally

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")

SAVED = Path(__file__).parents[1] / "modelfile" / "saved"
LARGE = "only a large bias shows"


def meters(rows, seed=0, spread=1.0):
    """Three meters on one pipe, and C, which has nothing to do with them."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(rows, 1)) + random.normal(0, 0.1, (rows, 4))
    values[:, 2] = random.normal(size=rows)
    return 100 + spread * values


def with_dropouts():
    """C falls to 0 in a tenth of the rows."""
    values = meters(2000)
    values[np.arange(2000) % 200 < 20, 2] = 0
    return table(values)


def calm():
    return table(meters(300, seed=1, spread=0.8), 2000)


@pytest.mark.parametrize("name", ["dynamic", "pca", "mspca", "tls", "sbm"])
def test_a_tag_that_is_watched_well_alarms_at_six_sd(name):
    history, batch = split(batch=300)
    detector = pw.detector_class(name)().fit(history)
    assert detector.coverage().well == list(history.tags)
    for shift in np.diag(6 * history.values.std(axis=0)):
        assert detector.score(batch.values + shift).alarm[30:].mean() > 0.9


def test_normal_is_said_only_if_every_tag_is_watched_well():
    batch = calm()
    batch["C"][:] += 20
    detector = PCA().fit(with_dropouts())
    assert detector.sensitivity()["C"] < 7 * detector.tags_.scale[2]  # its plain sd flatters it
    assert detector.coverage().sds["C"] > 100
    diagnosis = detector.diagnose(batch)
    assert diagnosis.events == []
    level, headline, detail = diagnosis.verdict()
    assert (level, "normal" in headline) == ("doubt", False)
    assert detail.endswith("Watched well: 3 of 4 tags. Not watched well: C.")
    assert "Not watched well: C." in diagnosis.html()

    level, _, detail = PCA().fit(with_dropouts(), ignore="C").diagnose(batch).verdict()
    assert (level, detail.endswith("Watched well: 3 of 3 tags.")) == ("normal", True)


def test_a_verdict_of_a_fault_names_them_too():
    batch = calm()
    batch["A"][100:] += 10
    verdict = PCA().fit(with_dropouts()).diagnose(batch).verdict()
    assert (verdict.level, "Not watched well: C." in verdict.detail) == ("fault", True)


def test_the_ordinary_sd_leaves_out_far_readings_and_nothing_else():
    random = np.random.default_rng(0)
    values = random.normal(size=(30_000, 6))
    values[5000:11_000, 0] = -300  # a shutdown
    values[12_345, 1] = 1e6  # one wild reading, which a sample is likely to miss
    values[:, 2] += 50 * (np.arange(30_000) % 1000 < 400)  # two operating points
    values[:, 3] = random.random(30_000) < 0.05  # a flag
    values[:, 4] = 0.1 * (1 + 1e-16 * random.integers(0, 4, 30_000)) + (values[:, 3] > 0)
    values[::3, 5] = np.nan
    detector = PCA().fit(values)
    np.testing.assert_allclose(detector.ordinary_sd_[:2], 1, rtol=0.06)
    np.testing.assert_allclose(detector.ordinary_sd_[2:], detector.tags_.scale[2:], rtol=0.15)


def test_constant_tags_are_watched_and_empty_ones_are_not():
    history, batch = split()
    history["A"][:] = batch["A"][:] = 7
    history["B"][200:] = np.nan
    detector = PCA().fit(history)
    assert detector.coverage().poor == {"B": "too few readings in the history"}
    batch["A"][:] = np.nan
    assert detector.diagnose(batch).coverage().poor["A"] == "no reading"
    batch["A"][:] = np.arange(len(batch))
    assert detector.update(batch).coverage().poor["A"] == "no longer constant, and never learned"


def test_a_tag_that_the_detector_leaves_aside_is_not_watched():
    detector = SBM(inputs=["A", "B", "C"], outputs=["D", "E"]).fit(split(600)[0])
    assert {detector.coverage().poor[tag] for tag in "FGH"} == {"no bias shows"}


def test_tags_that_fail_in_a_batch_are_not_watched_in_it():
    history, batch = split()
    batch["B"][:] = np.nan
    batch["C"][100:] = np.nan
    batch["D"][300:] = batch["D"][300]
    batch["E"][::10] = np.nan
    detector = PCA().fit(history)
    diagnosis = detector.diagnose(batch.select(batch.tags[1:]), allow_missing_tags=True)
    assert diagnosis.coverage().lines() == [
        "Watched well: 4 of 8 tags. Not watched well:",
        "Not in the data: A.",
        "No reading: B.",
        "Mostly missing: C.",
        "Frozen: D.",
    ]
    assert detector.coverage().poor == {}
    assert detector.diagnose(np.full((20, 8), np.nan)).coverage().well == []


def test_a_tag_that_dies_part_way_keeps_a_batch_from_being_normal():
    detector, batch = PCA().fit(table(meters(2000))), calm()
    batch["A"][::3] = np.nan  # more readings than B will lack, but scattered
    assert detector.diagnose(batch).verdict().level == "normal"
    batch["B"][240:] = np.nan
    diagnosis = detector.diagnose(batch)
    assert diagnosis.coverage().poor == {"B": "missing for a long stretch"}
    assert diagnosis.verdict().level == "doubt"


@pytest.mark.parametrize("part", [1, 7, 300])
def test_the_longest_gap_does_not_depend_on_how_a_batch_is_cut(part):
    detector, batch = PCA().fit(table(meters(2000))), calm()
    batch["A"][:25] = batch["B"][40:47] = batch["B"][56:75] = batch["C"][289:] = np.nan
    batch.values[60:63] = np.nan  # rows that are not scored neither end a gap nor add to it
    stream = detector.stream()
    parts = [stream.push(batch.take(np.arange(300)[at : at + part])) for at in range(0, 300, part)]
    tally = Tally(parts[0])
    for scores in parts[1:]:
        tally.add(scores)
    assert tally.longest_gaps() == {"A": 25, "B": 16, "C": 11, "D": 0}


def test_hundreds_of_tags_are_counted_in_brief_and_all_named_in_full():
    values = np.random.default_rng(0).normal(size=(1500, 200))
    values[np.arange(1500) % 100 < 10, 50:] = -100
    coverage = PCA().fit(values).coverage()
    assert set(coverage.poor) >= {f"x{number}" for number in range(51, 201)}
    assert str(coverage).endswith(f"and {len(coverage.poor) - 10} more.")
    assert set(re.findall(r"x\d+", " ".join(coverage.lines()))) == set(coverage.poor)


def test_each_regime_must_watch_a_tag_by_its_spread_there():
    values = meters(4000)
    values[2000:] += 500
    values[2000:][np.arange(2000) % 200 < 20, 2] -= 100
    values[:1500, 3] = np.nan
    grade = np.repeat([1.0, 2.0], 2000)
    history = table(np.column_stack([values, grade]), tags=(*"ABCD", "grade"))
    coverage = pw.Regimes(detector="pca", by="grade", settle=0).fit(history).coverage()
    assert coverage.poor == {"C": LARGE, "D": "too few readings in the history"}


@dataclass(kw_only=True, eq=False)
class Stating(PCA):
    """A plug-in that states its own sensitivity, and counts how often it is asked."""

    def sensitivity(self):
        self.asked = getattr(self, "asked", 0) + 1
        return {"A": 0.1, "B": np.inf, "C": 1e3, "D": np.nan}


def test_a_plug_in_is_asked_once_and_its_file_keeps_the_answer(tmp_path, monkeypatch):
    monkeypatch.setattr("plantwatch.registry._registered", {})
    pw.register("stating", Stating)
    history, batch = split(tags=5)
    detector = Stating().fit(history)
    detector.score(batch)
    assert not hasattr(detector, "asked")
    unknown = dict.fromkeys("DE", "sensitivity unknown")
    assert detector.coverage().poor == {"B": "no bias shows", "C": LARGE, **unknown}
    pw.save(detector, tmp_path / "m.pw")
    loaded = pw.load(tmp_path / "m.pw")
    assert loaded.diagnose(batch).coverage().poor == detector.coverage().poor
    assert (detector.asked, hasattr(loaded, "asked")) == (1, False)


def test_a_plug_in_whose_sensitivity_fails_still_gets_a_verdict(monkeypatch):
    monkeypatch.setattr(Stating, "sensitivity", lambda self: 1 / 0)
    history, batch = split()
    diagnosis = Stating().fit(history).diagnose(batch)
    with pytest.warns(pw.PlantwatchWarning, match="ZeroDivisionError"):
        assert "Watched well: 0 of 8" in diagnosis.verdict().detail


def test_an_update_or_other_limits_are_measured_anew():
    history, batch = split()
    old = PCA().fit(history)
    before = old.coverage().bias
    new = old.update(replace(batch, values=10 + 3 * (batch.values - 10)))
    assert new.coverage().bias == pytest.approx(new.sensitivity())
    assert new.coverage().bias != pytest.approx(before)
    old.limits_ = {name: 1000 * limit for name, limit in old.limits_.items()}
    assert old.coverage().well == []


def test_tags_that_are_not_watched_well_do_not_make_new_data_abnormal():
    assert PCA().fit(with_dropouts()).update(calm(), refuse_abnormal=True).training_.rows == 2300


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.pw")), ids=lambda path: path.stem)
def test_files_of_earlier_releases_have_a_coverage(path):
    detector = pw.load(path)
    coverage = detector.coverage()
    assert coverage.bias == pytest.approx(detector.sensitivity())
    assert str(coverage).startswith(f"Watched well: {len(coverage.well)} of ")


def test_an_earlier_file_cannot_vouch_for_the_tags_of_an_upset():
    values = latent(2000)
    values[500:560, 1] -= 200
    detector = PCA().fit(table(values))
    assert "B" in detector.coverage().poor
    assert "earlier release" not in " ".join(coverage_advice(detector))
    detector.ordinary_sd_ = None
    assert detector.coverage().poor["B"] == "sensitivity unknown"
    assert "earlier release: train it again" in " ".join(coverage_advice(detector))


def test_the_commands_name_them_and_keep_their_exit_status(cli):
    pw.write_table(with_dropouts(), "history.csv")
    pw.write_table(calm(), "batch.csv")
    trained = cli("train", "history.csv", "-o", "m.pw", "-d", "pca").output
    scored = cli("score", "m.pw", "batch.csv", "--fail-on-event").output
    assert trained.startswith("Watched well: 3 of 4 tags. Not watched well:\n  Only a large bias")
    assert "widened the limits of C;" in trained
    assert (scored.count("Watched well"), "shows: C (" in scored) == (1, True)
    assert "operation was normal" not in scored
    facts = json.loads(cli("info", "m.pw", "--json").output)
    assert (facts["watched_well"], facts["not_watched_well"]) == (["A", "B", "D"], {"C": LARGE})
    assert facts["smallest_bias_sds"]["A"] < 6 < facts["smallest_bias_sds"]["C"]
    lines = [line.split() for line in cli("info", "m.pw").output.splitlines()[-4:]]
    assert [line[-1] for line in lines] == ["yes", "yes", "no", "yes"]


def test_a_fleet_names_them_and_ranks_other_doubts_first(tmp_path):
    dead = calm()
    dead["A"][:] = np.nan
    sound = table(meters(2000))
    assets = {"blind": (with_dropouts(), calm()), "dead": (sound, dead), "fine": (sound, calm())}
    for place, folder in enumerate(["histories", "today"]):
        (tmp_path / folder).mkdir()
        for name, tables in assets.items():
            pw.write_table(tables[place], tmp_path / folder / f"{name}.csv")
    trained = train_fleet(tmp_path / "histories", tmp_path / "models", PCA(), workers=1)
    assert (trained.outcomes[0].asset, trained.outcomes[0].not_watched_well) == ("blind", ["C"])
    for _ in ("scored", "reused"):
        summary = score_fleet(tmp_path / "models", tmp_path / "today", tmp_path / "out", workers=1)
        written = pl.read_csv(tmp_path / "out" / "summary.csv")
        assert written.select("asset", "status", "watched_well").rows() == [
            ("dead", "doubt", 3),
            ("blind", "doubt", 3),
            ("fine", "normal", 4),
        ]
        assert written["not_watched_well"].to_list()[:2] == ["A", "C"]
        assert "Not watched well: C." in summary.html()
        assert "Watched well: 10 of 12 tags." in summary.html()
