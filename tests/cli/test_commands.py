import json
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from plants import split, table

import plantwatch as pw


@pytest.fixture
def files(cli):
    history, batch = split()
    batch["C"][200:300] += 3
    batch.values[400] = np.nan
    pw.write_table(history, "history.csv")
    pw.write_table(batch, "batch.csv")
    pw.write_table(split()[1][:20], "calm.csv")
    return cli("train", "history.csv", "-o", "model.pw").output


def test_the_demo_leaves_files_that_the_commands_take(cli):
    assert "3 events" in cli("demo", "out").output
    names = {"history.csv", "batch.csv", "model.pw", "scores.csv", "events.csv", "report.html"}
    assert {path.name for path in Path("out").iterdir()} == names
    cli("train", "out/history.csv", "-o", "again.pw")
    cli("score", "again.pw", "out/batch.csv", "-o", "again.csv")
    ratios = (pl.read_csv(name)["ratio"] for name in ("again.csv", "out/scores.csv"))
    np.testing.assert_allclose(*ratios)
    cli("demo", "out")


def test_the_demo_spares_a_users_files(cli):
    Path("history.csv").write_text("mine", encoding="utf-8")
    assert "--force" in cli("demo", ".", status=2).stderr
    assert Path("history.csv").read_text(encoding="utf-8") == "mine"


def test_the_training_summary(files):
    for part in (
        "Rows used: 2,000",
        "Tags used: 8",
        "Held-out alarm rate:",
        "Watched well: ",
    ):
        assert part in files


def test_score_writes_what_python_gives(cli, files):
    outputs = ["--events", "e.csv", "--contributions", "c.csv", "--expected", "x.parquet"]
    said = cli("score", "model.pw", "batch.csv", "-o", "s.csv", *outputs).output
    assert "C stepped to" in said
    assert "Scored 599 of 600 rows" in said
    diagnosis = pw.load("model.pw").diagnose(pw.read_table("batch.csv"))
    scores = pl.read_csv("s.csv")
    statistics = [f"{name}{end}" for name in diagnosis.scores.limits for end in ("", "_limit")]
    assert scores.columns == ["time", *statistics, "ratio", "alarm", "suspect", "warning"]
    np.testing.assert_allclose(scores["ratio"], diagnosis.scores.ratio)
    assert (scores["alarm"][400], scores["suspect"][250]) == (None, "C")
    assert scores["suspect"].is_not_null().equals(scores["alarm"].fill_null(0) == 1)
    np.testing.assert_allclose(pl.read_csv("c.csv").drop("time"), diagnosis.contributions)
    np.testing.assert_allclose(pl.read_parquet("x.parquet").drop("time"), diagnosis.expected)
    event = pl.read_csv("e.csv").row(0, named=True)
    assert (event["start"], event["rows"], event["suspects"]) == ("2025-01-02T12:40:00", 100, "C")


def test_exit_status_three_only_on_request(cli, files):
    for flag in ("--fail-on-alarm", "--fail-on-event"):
        cli("score", "model.pw", "batch.csv", "-o", "s.csv", flag, status=3)
        assert pl.read_csv("s.csv").height == 600
        cli("score", "model.pw", "calm.csv", "-o", "s.csv", flag)


def test_in_a_pipe_the_summary_goes_to_standard_error(cli, files):
    result = cli("score", "model.pw", "-", "-o", "-", input=Path("batch.csv").read_bytes())
    assert pl.read_csv(result.stdout_bytes).height == 600
    assert "1 event" in result.stderr


def test_settings_tags_and_reading_options_reach_the_model(cli, files):
    settings = ["-d", "pca", "--set", "components=2", "--set", "limits=box", "--alpha", "0.02"]
    choice = ["--tags", "A,B", "--tags", "C,D,E", "--ignore", "B", "--missing", "10.5"]
    cli("train", "history.csv", "-o", "m.pw", *settings, *choice, "--to", "2025-01-01")
    info = json.loads(cli("info", "m.pw", "--json").stdout)
    assert info["settings"] == {"alpha": 0.02, "limits": "box", "components": 2, "lags": 0}
    assert info["tags"] == list(info["smallest_bias"]) == ["A", "C", "D", "E"]
    assert info["training"]["end"] == "2025-01-01T23:59:00"
    assert "Kept 2 components" in cli("info", "m.pw").stdout
    Path("coded.csv").write_text("A,C,D,E\n10.5,10.5,10.5,10\n10,10,10,10\n", encoding="utf-8")
    cli("score", "m.pw", "coded.csv", "-o", "s.csv")
    assert pl.read_csv("s.csv").select("row", "alarm").rows() == [(0, None), (1, 0)]


def test_names_stay_text_in_the_terminal_and_in_a_spreadsheet(cli):
    names = ("=A1+1", "[bold]B[/]", "C\x1b[2J", "flow, in", *"EFGH")
    history, batch = (table(data.values, tags=names) for data in split())
    batch["=A1+1"][200:300] += 3
    pw.write_table(history, "history.csv")
    pw.write_table(batch, "batch.csv")
    said = cli("train", "history.csv", "-o", "m.pw", "--ignore", "flow, in,H").output
    said += cli("info", "m.pw").output
    said += cli("score", "m.pw", "batch.csv", "-o", "s.csv", "--events", "e.csv").output
    assert "[bold]B[/]" in said
    assert "\x1b" not in said
    assert "ignored on request: flow, in and H" in said
    assert pl.read_csv("s.csv")["suspect"][250] == pl.read_csv("e.csv")["suspects"][0] == "'=A1+1"


def test_muting_is_remembered_and_can_be_lifted(cli, files):
    cli("train", "history.csv", "-o", "m.pw", "--mute", "C > 12.9")
    assert "Muted while the machine was stopped" in cli("score", "m.pw", "batch.csv").output
    assert "Muted" not in cli("score", "m.pw", "batch.csv", "--mute", "none").output


def test_compare_on_injected_and_on_labelled_faults(cli, files):
    detectors = ["-d", "dynamic", "-d", "pca components=1"]
    said = cli("compare", "history.csv", *detectors, "-o", "table.csv").output
    assert "Recommended: dynamic." in said
    assert pl.read_csv("table.csv").height == 12
    cli("score", "model.pw", "batch.csv", "--events", "e.csv")
    for faults in ("e.csv", "2025-01-02 12:40..2025-01-02 14:19=C"):
        cli("compare", "history.csv", "--test", "batch.csv", "--faults", faults, "-o", "table.csv")
        assert set(pl.read_csv("table.csv")["isolation"]) == {1}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("train nowhere.csv -o model.pw", "nowhere.csv"),
        ("train history.csv -o history.csv", "overwrite an input"),
        ("train history.csv -o model.pw -d magic", "Choose from dynamic"),
        ("train history.csv -o model.pw --set colour=red", "no setting named colour"),
        ("train history.csv -o model.pw --set lags", "KEY=VALUE"),
        ("train history.csv -o model.pw --set lags=two", "whole number"),
        ("train history.csv -o model.pw --alpha 1.5", "between 0 and 1"),
        ("train history.csv -o model.pw --tags A,Z", "no tag named Z"),
        ("train history.csv -o model.pw --exclude soon", "START..END"),
        ("train history.csv -o model.pw --mute A", "not understood"),
        ("train empty.csv -o model.pw", "empty"),
        ("score nowhere.pw batch.csv -o old.csv", "nowhere.pw"),
        ("score cut.pw batch.csv -o old.csv", "damaged"),
        ("score batch.csv model.pw -o old.csv", "not a model file"),
        ("score model.pw lacking.csv -o old.csv", "lacks 1 tag of the model: A"),
        ("score model.pw other.csv -o old.csv", "another plant"),
        ("score model.pw batch.csv -o model.pw", "overwrite an input"),
        ("score model.pw batch.csv -o old.csv --events old.csv", "Two outputs"),
        ("score model.pw batch.csv -o old.csv --report no/r.html", "does not exist"),
        ("score model.pw batch.csv -o old.csv --isolation magic", "no isolation method"),
        ("score model.pw batch.csv -o old.csv --persistence 9/3", "K is from 1 to N"),
        ("score model.pw batch.csv -o old.csv --colour", "No such option"),
        ("info cut.pw", "damaged"),
        ("compare calm.csv -o old.csv", "too few"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(cli, files, command, cause):
    batch = pw.read_table("batch.csv")
    pw.write_table(batch.select(batch.tags[1:]), "lacking.csv")
    pw.write_table(table(batch.values, tags=tuple("STUVWXYZ")), "other.csv")
    Path("cut.pw").write_bytes(Path("model.pw").read_bytes()[:5000])
    Path("old.csv").write_bytes(b"old")
    Path("empty.csv").touch()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in cli(*command.split(), status=2).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failure_in_the_last_output_leaves_all_as_they_were(cli, files, monkeypatch, failure):
    synced = []

    def fsync(_):
        synced.append(1)
        if len(synced) == 2:
            raise failure

    Path("s.csv").write_bytes(b"old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr("os.fsync", fsync)
    said = cli(
        "score", "model.pw", "batch.csv", "-o", "s.csv", "--events", "e.csv", status=2
    ).stderr
    assert "Interrupted" in said or "No space left" in said
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_history_settles_the_dates_of_a_short_batch(cli):
    history, batch = (data.to_polars() for data in split())
    for name, frame in {"history.csv": history, "batch.csv": batch[:20]}.items():
        frame.write_csv(name, datetime_format="%d/%m/%Y %H:%M")
    assert "--date-order" in cli("convert", "batch.csv", "-o", "b.csv", status=2).stderr
    cli("train", "history.csv", "-o", "m.pw")
    cli("score", "m.pw", "batch.csv", "-o", "s.csv")
    assert pl.read_csv("s.csv")["time"][0] == "2025-01-02T09:20:00"


def test_an_empty_row_without_a_time_keeps_its_line(cli, files):
    pl.read_csv("batch.csv").drop("time").write_csv("bare.csv")
    cli("score", "model.pw", "bare.csv", "-o", "s.csv")
    scores = pl.read_csv("s.csv")
    assert (scores.height, scores.filter(pl.col("alarm").is_null())["row"].to_list()) == (
        600,
        [400],
    )


def test_help_puts_the_everyday_commands_first_and_the_reading_options_apart(cli):
    everyday, rest = cli("--help").output.split("Everyday commands:")[1].split("\n\n", 1)
    assert "\n  train " in everyday and "\n  reconcile " in rest and "\n  fleet " in rest
    assert "..." not in everyday + rest
    usage = cli("score", "--help").output
    assert "[OPTIONS] MODEL DATA...\n" in usage and "list[" not in usage
    for command in (["score"], ["fleet", "train"]):
        own, reading = cli(*command, "--help").output.split("Reading options:")
        assert "--output" in own and "--decimal" in reading and "--decimal" not in own


def test_a_model_names_the_version_that_wrote_it(cli, files):
    written_by = json.loads(zipfile.ZipFile("model.pw").read("model.json"))["written_by"]
    assert cli("--version").output.split() == ["plantwatch", written_by]
    assert written_by == pw.__version__ != "0.1.0"


def test_a_missing_option_is_named(cli):
    assert "Missing option" in cli("train", "history.csv", status=2).output
