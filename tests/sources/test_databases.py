"""History, live rows and results, on SQLite and on a real PostgreSQL."""

import json
from pathlib import Path

import numpy as np
import pytest
from servers import PASSWORD, PostgreSQL, execute
from watching import FAULTY, Watch, plant

import plantwatch as pw
from plantwatch.models import Dynamic

pytest.importorskip("sqlalchemy", reason="SQLAlchemy is not installed")
DETECTOR = Dynamic().fit(plant()[:600])
WANTED = DETECTOR.score(FAULTY).ratio


@pytest.fixture(scope="module")
def postgresql():
    with PostgreSQL() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    pw.save(DETECTOR, tmp_path / "m.pw")
    url = f"sqlite:///{tmp_path}/plant.db"
    if request.param == "postgresql":
        url = request.getfixturevalue("postgresql").url
        execute(url, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    execute(url, 'CREATE TABLE wide (ts timestamp, "A" float, "B" float, "C" float, "D" float)')
    execute(url, "CREATE TABLE long (ts timestamp, tag text, value float, quality text)")
    return url


def insert(url, table):
    rows = [
        {
            "ts": str(time),
            **{k: None if np.isnan(v) else v for k, v in zip("ABCD", row, strict=True)},
        }
        for time, row in zip(table.times.tolist(), table.values.tolist(), strict=True)
    ]
    execute(url, "INSERT INTO wide VALUES (:ts, :A, :B, :C, :D)", rows)
    readings = [
        {"ts": r["ts"], "tag": k, "value": r[k]} for r in rows for k in "ABCD" if r[k] is not None
    ]
    execute(url, "INSERT INTO long VALUES (:ts, :tag, :value, 'Good')", readings)


@pytest.mark.parametrize("query", ["wide", "SELECT * FROM long WHERE ts > '2024-01-01 00:00';"])
def test_history_and_live_rows_score_as_from_a_file(cli, url, query):
    insert(url, FAULTY)
    table = pw.read_table(url, query=query)
    np.testing.assert_array_equal(table.select("ABCD").values, FAULTY.values)
    np.testing.assert_array_equal(table.times, FAULTY.times)
    lines = cli("watch", "m.pw", url, "--query", query, "--idle", 0, "--late", 0.2).stdout
    assert [json.loads(line)["ratio"] for line in lines.splitlines()] == pytest.approx(WANTED)


def test_results_go_to_tables_once(cli, url):
    insert(url, FAULTY)
    for _ in range(2):
        cli("score", "m.pw", url, "--query", "wide", "-o", url, "--events", f"{url}#found")
        live = "--idle", 0, "--late", 0, "--publish", f"{url}#live"
        cli("watch", "m.pw", url, "--query", "wide", *live)
    for table in ("scores", "live"):
        ratios = execute(url, f"SELECT ratio FROM {table} ORDER BY time")
        assert [ratio for (ratio,) in ratios] == pytest.approx(WANTED)
    closed = execute(url, "SELECT suspects FROM live_notices WHERE event = 'closed'")
    assert execute(url, "SELECT suspects FROM found") == closed == [("B",), ("D",)]


@pytest.mark.parametrize("query", ["wide", "long"])
def test_late_rows_and_a_kill(url, tmp_path, query):
    arguments = url, "--query", query, "--state", "state", "--poll", "0.1", "--late", "3"
    insert(url, FAULTY[:110])
    with Watch(tmp_path, *arguments) as watch:
        found = watch.ratios(110)
        insert(url, FAULTY[115:150])
        insert(url, FAULTY[110:115])
        found |= watch.ratios(150)
    insert(url, FAULTY[150:])
    with Watch(tmp_path, *arguments) as watch:
        found |= watch.ratios(300)
        first = FAULTY[-3:-2]
        insert(url, pw.Table(first.values, first.tags, first.times + np.timedelta64(1, "s")))
        watch.hear("Skipped")
    assert list(found.values()) == pytest.approx(WANTED)


def test_a_database_that_goes_down_loses_nothing_and_its_password_stays_secret(cli, tmp_path):
    with PostgreSQL() as server:
        url = server.url
        execute(url, 'CREATE TABLE wide (ts timestamp, "A" float, "B" float, "C" float, "D" float)')
        execute(url, "CREATE TABLE long (ts timestamp, tag text, value float, quality text)")
        insert(url, plant()[:600])
        said = cli("train", url, "--query", "wide", "-o", "m.pw").output
        said += cli("score", "m.pw", url, "--query", "wide", "--report", "r.html").output
        said += cli("explore", url, "--query", "wide").output
        said += cli("convert", url, "--query", "nothing", "-o", "-", status=2).output
        said += cli("convert", url.replace("plant:", "x:"), "-o", "-", status=2).output
        execute(url, "DELETE FROM wide")
        insert(url, FAULTY[:100])
        with Watch(tmp_path, url, "--query", "wide", "--late", "0", "--state", "state") as watch:
            found = watch.ratios(100)
            server.stop()
            watch.hear("Trying again")
            server.start()
            insert(url, FAULTY[100:])
            found |= watch.ratios(300)
            watch.hear("Connected to")
    assert list(found.values()) == pytest.approx(pw.load("m.pw").score(FAULTY).ratio)
    assert "PLANTWATCH_SQL_PASSWORD" in said and "Check --query" in said
    everything = b"".join([*map(Path.read_bytes, tmp_path.iterdir()), (said + watch.said).encode()])
    assert b"s3cret" not in everything


def test_the_login_may_come_from_the_environment(postgresql, monkeypatch):
    monkeypatch.setenv("PLANTWATCH_SQL_USERNAME", "plant")
    monkeypatch.setenv("PLANTWATCH_SQL_PASSWORD", PASSWORD)
    query = "SELECT now() + n * interval '1 s' AS time, n * 1.5 AS x FROM generate_series(1, 3) n"
    assert pw.read_table(postgresql.bare, query=query)["x"].tolist() == [1.5, 3, 4.5]


def test_a_query_cannot_change_the_database(url):
    insert(url, FAULTY[:5])
    with pytest.raises(pw.PlantwatchError):
        pw.read_table(url, query="DELETE FROM wide RETURNING *")
    assert execute(url, "SELECT count(*) FROM wide") == [(5,)]


def test_sqlite_text_among_numbers_is_missing_and_errors_name_the_remedy(cli):
    pw.save(DETECTOR, "m.pw")
    url = "sqlite:///plant.db"
    assert "there is no file" in cli("convert", url, "-o", "-", status=2).output
    execute(url, "CREATE TABLE t (time text, A real)")
    rows = [{"t": f"{day}.01.2025", "a": a} for day, a in ((13, 1.5), (14, "Bad Input"), (15, 2))]
    execute(url, "INSERT INTO t VALUES (:t, :a)", rows)
    np.testing.assert_array_equal(pw.read_table(url, query="t")["A"], [1.5, np.nan, 2])
    assert "It has t." in cli("convert", url, "-o", "-", status=2).output
    assert "order of time" in cli("watch", "m.pw", url, "--query", "t", status=2).output
