"""What is said of batches: their names, their ends, their departures, and further good ones."""

import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import plantwatch as pw

pytestmark = pytest.mark.filterwarnings("ignore:Odd among", "ignore:With only")


def lots(names, seed=0, rows=40):
    """Return batches of two phases, with three fine tags."""
    random, samples = np.random.default_rng(seed), np.arange(rows)
    frames = []
    for name in names:
        values = np.sin(samples[:, None] / [7, 11, 17]) + random.normal(0, 0.05, (rows, 3))
        frame = pl.DataFrame(values + random.normal(0, 0.03, 3), list("ABC"), orient="row")
        phases = pl.Series(np.where(samples < 20, "héat", "hold"))
        frames.append(frame.with_columns(lot=pl.lit(name), phase=phases))
    return pl.concat(frames)


GOOD = lots([f"G{n}" for n in range(24)])
DOTTED = [f"24.{n}" for n in (1, 10, *range(2, 10), *range(11, 21))]


@pytest.fixture(scope="module")
def model():
    return pw.Batches(by="LOT", phase="Phase").fit(GOOD)


def findings(model, frame):
    return model.diagnose(frame).batches_table()


@pytest.mark.parametrize("column", ["lot", "Auftrag"])
def test_names_stay_as_they_are_written(cli, column):
    lots(DOTTED).rename({"lot": column}).write_csv("lots.csv")
    pl.DataFrame({column: DOTTED, "assay": np.arange(20.0)}).write_csv("assays.csv")
    cli("train", "lots.csv", "--batch", column.upper(), "--quality", "assays.csv", "-o", "m.pw")
    assert pw.load("m.pw").kept_batches_["final"]["assay"].tolist() == list(range(20))
    cli("score", "m.pw", "lots.csv", "--batches", "out.csv")
    assert pl.read_csv("out.csv", infer_schema=False)["batch"].to_list() == DOTTED


def test_names_stay_in_a_workbook_and_in_the_names_of_files(cli):
    lots(DOTTED, rows=8).rename({"lot": "Auftrag"}).write_csv("lots.csv")
    pd.read_csv("lots.csv", dtype={"Auftrag": str}).to_excel("lots.xlsx", index=False)
    cli("train", "lots.xlsx", "--batch", "auftrag", "-o", "m.pw")
    assert pw.load("m.pw").good_ == DOTTED
    for seed, name in enumerate(DOTTED):
        lots([name], seed, 8).drop("lot").write_csv(f"{name}.csv")
    cli("train", "24*.csv", "--batch", "file", "-o", "files.pw")
    assert sorted(pw.load("files.pw").good_) == sorted(DOTTED)


def test_names_stay_in_python_too(tmp_path):
    (frame := lots(DOTTED)).write_csv(tmp_path / "lots.csv")
    for history in (frame, pw.read_table(tmp_path / "lots.csv")):
        assert pw.Batches(by="lot").fit(history).good_ == DOTTED


def test_a_spreadsheet_s_7_is_the_batch_007():
    final = pl.DataFrame({"lot": range(20), "assay": np.arange(20.0)})
    history = lots([f"{n:03}" for n in range(20)])
    model = pw.Batches(by="lot").fit(history, quality=final, exclude_batches=[7])
    assert "007" not in model.good_
    assert model.kept_batches_["final"]["assay"].tolist() == [*range(7), *range(8, 20)]


def test_a_column_of_names_is_held_where_rows_are_aligned(tmp_path):
    lines = [f"2025-01-01 00:0{n},24.{1 if n < 2 else 10},{n}.5" for n in range(4)]
    (tmp_path / "a.csv").write_text("\n".join(["time,order,A", *lines, ""]))
    table = pw.read_table(tmp_path / "a.csv", text="order", time_step="1min")
    assert table.text["order"].tolist() == ["24.1", "24.1", "24.10", "24.10"]


def test_the_reported_lots(data):
    history, assays = (pw.read_table(data / f"reported/lots{n}.csv") for n in ("", "_assays"))
    model = pw.Batches(by="lot").fit(history, quality=assays)
    assert len(set(model.good_)) == 20 and {"24.1", "24.10"} <= set(model.good_)
    cased = pw.read_table(data / "reported/lots_phase_case.csv")
    assert pw.Batches(by="lot", phase="phase").fit(cased).phases_ == ["heat", "hold"]


def test_a_phase_in_another_case_or_form_is_the_same(model):
    new = lots(["N1", "N2"], 1)
    other = new.with_columns(pl.col("phase").str.to_uppercase().str.normalize("NFD"))
    assert_allclose(model.score(other).ratio, model.score(new).ratio)
    mixed = pl.concat([other, GOOD])
    assert pw.Batches(by="lot", phase="phase").fit(mixed).phases_ == ["héat", "hold"]


def test_an_unknown_phase_gets_a_warning(model):
    new = lots(["N1", "N2"], 1).with_row_index()
    odd = pl.when(pl.col("index").is_between(40, 42)).then(pl.lit("rinse")).otherwise("phase")
    with pytest.warns(pw.PlantwatchWarning, match="no phase rinse, as batch N2 has"):
        scores = model.score(new.with_columns(phase=odd).drop("index"))
    assert scores.indicators["phase"][40] == "héat"  # and not the last phase of the batch before
    assert "Rows in an unknown phase: 3" in " ".join(scores.notes)


def test_a_rare_reading_neither_alarms_nor_blinds():
    def with_rare(frame, rows):
        return frame.with_columns(D=pl.int_range(pl.len()).is_in(rows).cast(pl.Float64))

    model = pw.Batches(by="lot").fit(with_rare(GOOD, [45, 530]))
    new = with_rare(lots(["rare", "stays", "biased"], 1), [12, *range(50, 80)])
    new = new.with_columns(pl.col("A") + 0.4 * (pl.col("lot") == "biased"))
    assert findings(model, new)["alarm"].to_list() == [0, 1, 1]


def test_a_set_point_has_no_resolution():
    def with_set_point(frame, high):
        return frame.with_columns(D=pl.when(pl.col("phase") == "hold").then(high).otherwise(20.0))

    model = pw.Batches(by="lot").fit(with_set_point(GOOD, 80.0))
    assert findings(model, with_set_point(lots(["N"], 1), 83.0))["alarm"].to_list() == [1]


@pytest.mark.parametrize("rows", [12, 30])
def test_a_batch_that_ends_early(model, rows, cli):
    short, whole = lots(["short"], 1, rows), lots(["whole"], 2)
    found = model.diagnose(pl.concat([short, whole]))
    table = found.batches_table()
    assert table.select("alarm", "end").rows() == [(1, "early"), (0, "usual")]
    assert f"ended early, at sample {rows}" in table["finding"][0]
    assert found.verdict().level == "fault"
    last = model.diagnose(pl.concat([whole, short]))
    assert last.verdict()[:2] == ("doubt", "No alarm in 2 batches, but short has not finished")
    assert model.diagnose(whole).verdict().level == "normal"
    pw.save(model, "m.pw")
    pl.concat([short, whole]).write_csv("new.csv")
    assert "1 batch ended early" in cli("score", "m.pw", "new.csv", "--state", "s").output


def test_a_phase_that_ends_early_alarms_when_the_next_begins(model):
    new = lots(["N"], 1)
    (line,) = findings(model, pl.concat([new[:10], new[20:]])).rows(named=True)
    assert line["first_alarm"] == 11 and "hold began sooner" in line["finding"]


def test_a_fragment_is_not_learned():
    with pytest.warns(pw.PlantwatchWarning, match=r"half of the usual 40 rows: cut \(9\)"):
        model = pw.Batches(by="lot").fit(pl.concat([GOOD, lots(["cut"], 1, 9)]))
    assert model.shortest_[0] == 38


def test_tags_that_fall_together_are_told_and_any_batch_is_drawn(model):
    new = lots([f"N{n}" for n in range(8)], 1)
    dip = pl.int_range(pl.len()).is_between(64, 69) * 1.0
    found = model.diagnose(new.with_columns(pl.col("A") - 2 * dip, pl.col("C") - dip))
    sentence = "A and C fell together below the good batches at samples 25 to 30."
    assert found.batches_table()["finding"][1] == sentence
    assert (found.events[0].shape, found.events[0].suspects) == ("step", ["A", "C"])
    page = found.html()
    assert page.index("The batches") < page.index(sentence) < page.index("Data quality")
    drawn = json.loads(re.search(r'id="courses">(.*?)</script>', page)[1])
    assert len(drawn["batches"]) == 8 and drawn["first"] == 1
    (last,) = (each["y"] for each in drawn["batches"][7]["tags"] if each["tag"] == 1)
    assert_allclose(last, new["B"][-40:], rtol=1e-6)


def test_excluded_batches_are_not_said_to_lack_readings():
    history = lots([f"L{n}" for n in range(22)], 0)
    record = pw.Batches(by="lot").fit(history, exclude_batches=["L3"]).training_
    assert record.rows_left_out == {"in excluded batches": 40}


def test_dupont_s_batch_49(data):
    table = pw.read_table(data / "batches/dupont.csv")
    found = pw.Batches(by="batch").fit(table[:3600]).diagnose(table[4800:4900])
    tags, rest = found.batches_table()["finding"][0].split(" fell together below ")
    assert {"TempC-1", "Flow-2", "Press-2", "TempH-1"} <= set(re.split(", | and ", tags))
    assert rest.startswith("the good batches within samples 57 to 65.")
    assert "noisy" not in found.events[0].finding()


@pytest.mark.filterwarnings("ignore:The model finds", "ignore:.* of the new rows")
def test_an_update_is_a_training_on_all_the_batches(tmp_path):
    final = pl.DataFrame({"lot": GOOD["lot"].unique(maintain_order=True)})
    final = final.with_columns(assay=GOOD["A"].reshape((24, 40)).arr.mean())
    first = pw.Batches(by="lot", phase="phase").fit(GOOD[:480], quality=final)
    pw.save(first, tmp_path / "m.pw")
    further = pl.concat([GOOD[440:], lots(["running"], 3, 25)])
    with pytest.warns(pw.PlantwatchWarning, match="Not added") as said:
        updated = pw.load(tmp_path / "m.pw").update(further, quality=final[12:])
    assert {"G11", "running"} <= set(re.findall(r"\w+", " ".join(str(w.message) for w in said)))
    whole, new = pw.Batches(by="lot", phase="phase").fit(GOOD, quality=final), lots(["N"], 1)
    assert updated.good_ == whole.good_ and len(first.good_) == 12
    ours, theirs = updated.score(new), whole.score(new)
    assert_allclose(ours.ratio, theirs.ratio, rtol=1e-5)
    assert_allclose(*(each.indicators["assay_estimate"] for each in (ours, theirs)), rtol=1e-5)


def test_an_update_from_the_command_line(cli, model):
    pw.save(model, "m.pw")
    lots(["24.1", "24.10", "24.2"], 1).write_csv("more.csv")
    said = cli("update", "m.pw", "more.csv", "--exclude-batch", "24.1", "-o", "n.pw").output
    assert "abnormal" not in said and "Learned 26 batches" in said
    assert pw.load("n.pw").good_[-2:] == ["24.10", "24.2"]
    cli("update", "n.pw", "--no-keep-rows", "-o", "bare.pw")
    with pytest.raises(pw.PlantwatchError, match="keeps no rows"):
        pw.load("bare.pw").update(GOOD)


def test_a_tag_that_swings_is_one_finding(model):
    batch = lots(["X"], 5).with_columns(
        pl.col("A") + pl.Series(np.sin(np.arange(40) * 1.3) * (np.arange(40) // 15 == 1))
    )
    (line,) = findings(model, batch).rows(named=True)
    assert line["finding"] == "A swung above and below the good batches at samples 16 to 29."


def test_a_batch_that_lacks_a_tag_says_so(model):
    (line,) = findings(model, lots(["X"], 5).with_columns(B=np.nan)).rows(named=True)
    assert (line["alarm"], line["finding"]) == (0, "It has few or no readings of B.")


def test_an_event_says_once_where_it_began(model):
    (event,) = model.diagnose(lots(["X"], 5).with_columns(pl.col("A", "B") + 1)).events
    assert event.finding().count("It began in") == 1 and "sample 1 of batch X" in event.finding()


def test_a_valve_that_never_differed_alarms_by_a_ratio_that_can_be_read():
    valve = (pl.col("phase") == "hold").cast(float)
    model = pw.Batches(by="lot", phase="phase").fit(GOOD.with_columns(valve=valve))
    late = pl.Series(np.arange(40) > 22).cast(float)
    (line,) = findings(model, lots(["X"], 5).with_columns(valve=late)).rows(named=True)
    assert (line["first_alarm"], line["suspects"]) == (21, "valve") and line["ratio"] < 1e8


def test_the_verdict_says_if_more_good_batches_alarmed_than_were_meant_to():
    odd = lots(["O1", "O2"], 7).with_columns(
        pl.col("A") + pl.Series(2.0 * (np.arange(80) % 45 == 9))
    )
    model = pw.Batches(by="lot").fit(pl.concat([GOOD, odd]))
    rate = 100 * model.training_.held_out_rate
    assert (
        rate > 7 and f"but {rate:.1f} % of the history's did" in model.diagnose(GOOD).verdict()[2]
    )
