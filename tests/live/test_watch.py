import copy
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from watching import FAULTY, lines_of, plant

import plantwatch as pw
from plantwatch.live.state import StateFile
from plantwatch.live.watcher import Watcher
from plantwatch.models import MSPCA, PCA, SBM, TLS, Dynamic
from plantwatch.sources.contract import Skipped, Task
from plantwatch.sources.line_sources import GrowingFile

EXPORTS = Path(__file__).parents[1] / "tables" / "exports"
LINES = lines_of(FAULTY)


@pytest.fixture(scope="module")
def detector():
    return Dynamic().fit(plant()[:600])


def fed(detector, lines, size=50, **settings):
    said = []
    watcher = Watcher(detector, report=said.append, **settings)
    outputs = [watcher.feed(lines[first : first + size]) for first in range(0, len(lines), size)]
    results, events = ([json.loads(line) for each in outputs for line in each[k]] for k in (0, 1))
    return results, events, said


def assert_same(results, expected):
    assert len(results) == len(expected)
    assert all(
        ours == pytest.approx(theirs) for ours, theirs in zip(results, expected, strict=True)
    )


def as_scored(detector, table):
    frame = detector.diagnose(table).scores_table()
    if "time" in frame.columns:
        frame = frame.with_columns(pl.col("time").dt.to_string("%Y-%m-%dT%H:%M:%S"))
    return frame.to_dicts()


@pytest.mark.parametrize("size", [7, 1000])
def test_results_and_events_are_those_of_a_batch(detector, size):
    results, events, said = fed(detector, LINES, size)
    assert_same(results, as_scored(detector, FAULTY))
    assert [each["event"] for each in events][:3] == ["opened", "alert", "closed"]
    assert {"event": "frozen", "start": results[212]["time"], "suspects": ["D"]} in events
    assert (events[2]["suspects"], said) == (["B"], [])


def test_bad_rows_are_reported_and_change_nothing(detector):
    header, *rows = LINES[:60]
    bad = {
        3: b"2025-01-01T10:03:00,1,2",
        9: b"no numbers here",
        15: b"yesterday," + rows[0].partition(b",")[2],
        20: rows[19],
        25: rows[2].replace(b":00,", b":30,"),
        30: rows[0] + b",1,2",
        35: b'2025-01-01T10:34:30,"1,2,3,4',
        40: b"\xff\xfe\x00{",
        45: b'{"time": ',
    }
    lines = [header, *(line for k, row in enumerate(rows) for line in (bad.get(k), row) if line)]
    results, _, said = fed(detector, lines)
    assert_same(results, fed(detector, LINES[:60])[0])
    kinds = sorted(each.split()[2] for each in said)
    assert kinds == ["late", *["malformed"] * 7, "repeated"]


def test_status_text_is_a_missing_reading(detector):
    time, _, rest = LINES[5].split(b",", 2)
    results, _, said = fed(detector, [*LINES[:5], b",".join([time, b"Bad", rest])], 1)
    assert (len(results), said) == (5, ["Read as missing: Bad (1)."])


def test_numbers_of_channels_above_the_header_are_no_row(detector):
    results, _, said = fed(detector, [b"Ch,0001,0002,0003,0004", *LINES[:10]])
    assert results == fed(detector, LINES[:10])[0] and not said


def test_rows_after_a_header_that_does_not_fit(detector):
    short = [line.rpartition(b",")[0] for line in (LINES[0], *LINES[20:22])]
    results, _, said = fed(detector, [*LINES[:20], *short, LINES[0], *LINES[22:40]])
    assert len(results) == 37 and sum("lacks 1 tag" in each for each in said) == 2


def test_a_tag_that_falls_silent_is_told_of_and_a_lab_value_only_once(detector):
    table = replace(FAULTY[:99], values=FAULTY.values[:99].copy())
    table.values[30:60, 0] = table.values[np.arange(99) % 25 > 0, 1] = np.nan
    told = [
        (e["event"], *e["suspects"], e["start"][-5:-3]) for e in fed(detector, lines_of(table))[1]
    ]
    assert told == [
        ("lost", "B", "01"),
        ("back", "B", "25"),
        ("lost", "A", "30"),
        ("back", "A", "00"),
    ]


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad"), (192, 0), (True, False)])
def test_quality_in_json_and_times_that_come_late(detector, good, bad):
    rows = [dict(zip("ABCD", row, strict=True)) for row in FAULTY.values[:8].tolist()]
    for number, row in enumerate(rows[2:], 2):
        row["A"] = {
            "value": 99 if number == 5 else row["A"],
            "quality": bad if number == 5 else good,
        }
        row["time"] = str(FAULTY.times[number])
    results, _, said = fed(detector, [json.dumps(row).encode() for row in [*rows, rows[-1]]], 1)
    table = replace(FAULTY[:8], values=FAULTY.values[:8].copy())
    table.values[5, 0] = np.nan
    assert [each["ratio"] for each in results] == pytest.approx(detector.score(table).ratio)
    assert [each.split()[0] for each in said] == ["No", "Read", "Skipped"]


@pytest.mark.parametrize("key", ["qc", "qualityCode", "A_qc", "A Quality"])
def test_the_quality_keys_of_files(detector, key):
    rows = [dict(zip("ABCD", row, strict=True)) for row in FAULTY.values[:4].tolist()]
    for row, flag in zip(rows, [192, 192, 192, 0], strict=True):
        row |= {key: flag} if key[0] == "A" else {"A": {"value": row["A"], key: flag}}
    said = fed(detector, [json.dumps(row).encode() for row in rows])[2]
    assert said[-1] == "Read as missing: quality 0 (1)."


def test_json_objects(detector):
    seconds = FAULTY.times.astype("M8[s]").astype(int).tolist()
    rows = [dict(zip("ABCD", row, strict=True)) for row in FAULTY.values[:30].tolist()]
    objects = [
        {"ts": 1000 * s, "values": row} if s % 120 else {"time": s, **row}
        for s, row in zip(seconds, rows, strict=False)
    ]
    lines = [b"hello", *(json.dumps(each).encode() for each in objects), b'{"other": 1}', b"oops"]
    results, _, said = fed(detector, lines, 4)
    assert_same(results, as_scored(detector, FAULTY[:30]))
    assert sum("malformed" in each for each in said) == 3


@pytest.mark.parametrize("name", ["excel_german", "grafana", "greenbyte", "ignition", "pi_states"])
def test_an_export_line_by_line_is_read_as_it_is_whole(name):
    table = pw.read_table(path := EXPORTS / f"{name}.csv")
    values = np.random.default_rng(0).normal(size=(250, len(table.tags)))
    detector = PCA(components=1).fit(pw.Table(values, table.tags))
    detector.training_ = replace(detector.training_, proven=dict(table.proven))
    decoder, lines = Watcher(detector).decoder, path.read_bytes().split(b"\n")
    rows = [row.to_polars() for line in lines for row in decoder.tables([line], print)]
    assert pl.concat(rows).equals(table.to_polars())


KINDS = {
    "dynamic": lambda history: Dynamic().fit(history, filters="spikes", mute="A < -3"),
    "mspca": lambda history: MSPCA().fit(history),
    "sbm": lambda history: SBM().fit(history[:300]),
    "tls": lambda history: TLS().fit(history),
    "regimes": lambda history: pw.Regimes(detector="dynamic", by="A").fit(plant()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_state_goes_on_as_an_unbroken_run(kind, tmp_path):
    detector, file = KINDS[kind](plant()[:600]), StateFile(tmp_path / "state", b"model")
    unbroken, results, events = fed(detector, LINES, 45), [], []
    assert_same(unbroken[0], as_scored(detector, FAULTY))
    for first in range(0, len(LINES), 45):
        watcher = Watcher(detector)
        if saved := file.load():
            watcher.restore(saved[0])
        output = watcher.feed(LINES[first : first + 45])
        results, events = results + output.results, events + output.events
        with file.saved(watcher.state()):
            pass
    assert (list(map(json.loads, results)), list(map(json.loads, events))) == unbroken[:2]


def test_a_killed_process_goes_on(detector, tmp_path):
    pw.save(detector, tmp_path / "m.pw")
    command = [sys.executable, "-m", "plantwatch", "watch", "m.pw", "--state", "state"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path}
    results = []
    with subprocess.Popen(command, **pipes) as process:
        process.stdin.write(LINES[0] + b"\n")
        for line in LINES[1:111]:  # each result comes before the next row is sent
            process.stdin.write(line + b"\n")
            process.stdin.flush()
            results.append(json.loads(process.stdout.readline()))
        process.kill()
    rest = subprocess.run(
        command, input=b"\n".join(LINES), cwd=tmp_path, capture_output=True, check=True
    )
    later = [each for each in map(json.loads, rest.stdout.splitlines()) if each != results[-1]]
    assert_same(results + later, as_scored(detector, FAULTY))
    assert b"repeated" in rest.stderr


def test_results_that_did_not_get_out_are_put_out_again(cli, detector):
    pw.save(detector, "m.pw")
    first = cli(
        "watch", "m.pw", "--state", "s", "--events", "e", input=b"\n".join([*LINES[:200], b""])
    )
    assert cli("watch", "m.pw", "--state", "s").stdout == ""
    assert json.loads(Path("e").read_bytes().splitlines()[0])["event"] == "opened"
    Path("t").write_bytes(b"")
    cli("watch", "m.pw", "--state", "t", input=b"\n".join([*LINES[:200], b""]))
    Path("t").write_bytes(Path("t").read_bytes().rstrip())
    assert cli("watch", "m.pw", "--state", "t").stdout == first.stdout != ""


def test_an_option_may_be_given_that_the_model_remembers(cli, detector):
    detector = copy.copy(detector)
    detector.training_ = replace(detector.training_, proven={"decimal": "."})
    pw.save(detector, "m.pw")
    said = cli("watch", "m.pw", "--decimal", "point", input=b"\n".join([*LINES[:6], LINES[1]]))
    assert "Scored 5 rows. Skipped 1 repeated row." in said.output


def test_refusals(cli, detector):
    pw.save(detector, "m.pw")
    pw.save(PCA().fit(plant()[:600]), "other.pw")
    cli("watch", "m.pw", "--state", "s")
    Path("notes.txt").write_text("mine", encoding="utf-8")
    cases = {
        ("other.pw", "--state", "s"): "another model",
        ("m.pw", "--state", "notes.txt"): "no state file",
        ("m.pw", "absent.csv"): "no file absent.csv",
        ("m.pw", "--footer-lines", "1"): "cannot be used on rows as they arrive",
        ("m.pw", "mqtt://user:hunter2@localhost"): "PLANTWATCH_MQTT_PASSWORD",
    }
    for arguments, message in cases.items():
        said = cli("watch", *arguments, status=2).output
        assert message in said and "hunter2" not in said
    assert (
        "none of the model's" in cli("watch", "m.pw", input="W,X,Y,Z\n1,2,3,4\n", status=2).output
    )
    assert "No line names" in cli("watch", "m.pw", input="W,X\n1,2\n", status=2).output
    said = cli("watch", "m.pw", "--step", "5min", input="A,B,C,D\n1,2,3,4\n", status=2).output
    assert "--time-step cannot be used" in said


@pytest.mark.skipif(os.name == "nt", reason="the rest of a renamed file is not read on Windows")
def test_a_file_that_grows_and_is_rotated(tmp_path):
    path, said = tmp_path / "live.csv", []
    path.touch()
    source = GrowingFile(Task(str(path), report=said.append))

    def after(text, target=path, mode="ab"):
        with target.open(mode) as file:
            file.write(text)
        return [line for _ in range(4) for line in source.read()]

    assert after(b"head\n1\n2") == [b"head", b"1"]
    assert after(b"0\n") == [b"20"]
    old = path.rename(tmp_path / "live.1")
    assert after(b"3\n4", old) == [b"3"]
    half = Skipped("malformed", "Skipped a half-written row, '4'.")
    assert after(b"head\n5\n") == [half, b"head", b"5"]
    assert after(b"head\n6\n7\n", mode="wb") == [b"head", b"6", b"7"]
    assert [each.split()[1] for each in said] == ["was", "was"]

    source.close()  # and while nothing watches:
    old = path.rename(tmp_path / "live.2")
    old.write_bytes(b"head\n6\n7\n8\n")
    path.write_bytes(b"head\n9\n")
    source = GrowingFile(Task(str(path), position=source.position))
    assert after(b"") == [b"8", b"head", b"9"]


def test_a_file_without_times_is_taken_up_where_it_was_left(cli, detector):
    pw.save(detector, "m.pw")
    lines, printed = [line.partition(b",")[2] + b"\n" for line in LINES[:40]], ""
    for stop in (15, 40):
        Path("live.csv").write_bytes(b"".join(lines[:stop]) + b"1.5,")
        printed += cli("watch", "m.pw", "live.csv", "--state", "s", "--idle", 0).stdout
    expected = as_scored(detector, replace(FAULTY[:39], times=None, row_numbers=None))
    assert_same(list(map(json.loads, printed.splitlines())), expected)


def test_a_constant_that_moves_is_told_of_once_even_over_a_restart():
    rows = plant()
    rows.values[:, 3] = 34.4
    detector, said = Dynamic().fit(rows[:600]), []
    rows.values[[620, *range(640, 700)], 3] = 60
    rows.values[660:680, 3] = np.nan
    first, second = (Watcher(detector, report=said.append) for _ in range(2))
    first.push(rows[600:630])
    assert first.moved_tags == {}
    first.push(rows[630:650])
    file = StateFile("state", b"", "watch")
    second.restore(file.decoded(file.encoded(first.state())))
    second.push(rows[660:680])  # without a reading, the last one stands
    assert second.moved_tags == {"D": 60}
    second.push(rows[680:720])
    assert second.moved_tags == {}
    assert said == ["At 2025-01-01 10:20, D reads 60, and was constant at 34.4 in training."]
