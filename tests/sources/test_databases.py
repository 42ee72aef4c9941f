"""What is particular to databases: queries, polling, locks, results and logins."""

import json
import shutil
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from rigs import ODBC, MariaDBTable, PostgreSQLTable, SQLite, rows_of
from servers import PASSWORD, execute
from watching import FAULTY

import plantwatch as pw
from plantwatch.sources.contract import Task
from plantwatch.sources.sql import NewRows, Poll
from plantwatch.tables.servers.sql_connection import Database, open_database
from plantwatch.tables.servers.sql_reading import Query

pytest.importorskip("sqlalchemy", reason="SQLAlchemy is not installed")
ROWS = rows_of(FAULTY)
WRITABLE = [SQLite, PostgreSQLTable, MariaDBTable]


def on(*kinds):
    return pytest.mark.parametrize("rig", kinds, indirect=True)


@pytest.fixture
def rig(request, servers, model, tmp_path):
    shutil.copy(model, tmp_path / "m.pw")
    return getattr(request, "param", SQLite)(servers, tmp_path, "ABCD")


def assert_scored(live, rows):
    assert live.ratios == pytest.approx(live.detector.score(FAULTY[:rows]).ratio), live.said


@on(*WRITABLE)
@pytest.mark.filterwarnings("ignore:The table")
def test_results_go_to_tables_once(cli, rig, detector):
    table = replace(FAULTY[90:190], times=FAULTY.times[90:190] + np.timedelta64(250, "ms"))
    rig.send(rows_of(table))
    source, url = ("m.pw", rig.url, "--query", rig.name), f"{rig.url}#{rig.name}"
    for _ in range(2):
        cli("score", *source, "-o", f"{url}_scores", "--events", f"{url}_found")
        cli("watch", *source, "--idle", 0, "--late", 0, "--publish", f"{url}_live")
    for name in ("scores", "live"):
        found = pw.read_table(rig.url, query=f"SELECT time, ratio FROM {rig.name}_{name}")
        np.testing.assert_array_equal(found.times, table.times)
        assert found["ratio"] == pytest.approx(detector.score(table).ratio)
    closed = execute(
        rig.url, f"SELECT suspects FROM {rig.name}_live_notices WHERE event = 'closed'"
    )
    assert execute(rig.url, f"SELECT suspects FROM {rig.name}_found") == closed == [("B",)]


@on(MariaDBTable)
def test_a_table_that_keeps_whole_seconds_gets_no_row_twice(rig):
    table = replace(FAULTY[:5], times=FAULTY.times[:5] + np.timedelta64(750, "ms"))
    execute(rig.url, f"ALTER TABLE {rig.name} MODIFY time datetime")
    for _ in range(2):
        with pytest.warns(UserWarning, match="only whole seconds"):
            pw.write_table(table, f"{rig.url}#{rig.name}")
    assert execute(rig.url, f"SELECT count(*) FROM {rig.name}") == [(5,)]


@on(*WRITABLE, ODBC)
def test_a_query_may_place_the_bound_itself(rig, watching):
    query = (
        f"WITH own AS (SELECT * FROM {rig.name} WHERE time >= :since AND ':since' LIKE '%') "
        "SELECT * FROM own ORDER BY time -- newest last"
    )
    rig.send(ROWS[:110])
    assert len(pw.read_table(rig.address, query=query, start="2025-01-01 10:05")) == 105
    live = watching(rig.address, query=query)
    live.catch_up(ROWS[:110])
    rig.send(ROWS[110:115])
    live.catch_up(ROWS[:115])
    assert_scored(live, 115)


@pytest.mark.parametrize("scheme", ["sqlite:///", "dbapi+sqlite3://"])
def test_sqlite_takes_a_time_without_pythons_deprecated_adapter(scheme, tmp_path, monkeypatch):
    monkeypatch.delitem(sqlite3.adapters, (datetime, sqlite3.PrepareProtocol), raising=False)
    sqlite3.connect(tmp_path / "plant.db").close()
    with (
        closing(open_database(f"{scheme}{tmp_path / 'plant.db'}")) as database,
        database.result("SELECT :since", {"since": datetime(2025, 1, 1, 10, 5)}) as (_, rows),
    ):
        assert rows.fetchone()[0] == "2025-01-01 10:05:00"


@pytest.mark.parametrize(
    ("time", "test"),
    [
        ("julianday(time)", ""),
        ("strftime('%s', time) * 1000", ""),
        ("strftime('%s', time) * 1000", "WHERE strftime('%s', time) * 1000 >= :since"),
        ("strftime('%Y/%m/%d %H:%M', time)", ""),
        ("time || '.000000123'", ""),
    ],
)
@pytest.mark.parametrize("scheme", ["sqlite:///", "dbapi+sqlite3://"])
def test_other_kinds_of_time(rig, watching, scheme, time, test):
    address = rig.url.replace("sqlite:///", scheme)
    query = f"SELECT {time} AS ts, A, B, C, D FROM {rig.name} {test}"
    rig.send(ROWS[:104])
    live = watching(address, query=query)
    live.catch_up(ROWS[:104])
    rig.send(ROWS[104:110])
    live.catch_up(ROWS[:110])
    assert live.times == [moment.isoformat() for moment, _ in ROWS[:110]]
    np.testing.assert_array_equal(pw.read_table(address, query=query).times, FAULTY.times[:110])


@on(SQLite, ODBC)
def test_a_long_backlog_comes_in_lots_and_a_deleted_row_brings_none_again(
    rig, watching, monkeypatch
):
    monkeypatch.setattr("plantwatch.sources.sql._MOST_ROWS", 40)
    rig.send(ROWS[:290])
    live, fetched, fetch = watching(rig.address, **rig.options), [], Query.rows_between
    live.catch_up(ROWS[:290])
    execute(rig.url, f"DELETE FROM {rig.name} WHERE time = '{ROWS[280][0]}'")

    def counted(*arguments):
        fetched.append(len((answer := fetch(*arguments))[1]))
        return answer

    monkeypatch.setattr(Query, "rows_between", counted)
    rig.send(ROWS[290:])
    live.catch_up(ROWS)
    live.until(lambda _: len(fetched) > 2)
    assert_scored(live, 300)
    assert max(fetched) <= 110 and not live.skipped


def polled(source):
    """Return the times of the rows that the next poll hands on."""
    return [line[11:16].decode() for line in source.poll() if line[:2] == b"20"]


def test_a_row_that_comes_out_of_turn_within_the_wait_takes_its_place(rig):
    source = NewRows(Task(rig.address, options=rig.options, late=1000))
    rig.send([ROWS[0], ROWS[2]])
    assert polled(source) == []
    rig.send([ROWS[1]])
    source.first_seen = {key: seen - 1000 for key, seen in source.first_seen.items()}
    assert polled(source) == ["10:00", "10:01", "10:02"]


def test_the_position_of_an_earlier_release_that_wrong_times_had_spoilt(rig):
    rig.send(ROWS[:103])
    times = [["str", str(moment), 1] for moment, _ in ROWS[3:101]]
    times += [["str", f"{year}-01-01 00:00:00", 1] for year in (2036, 2099)]
    source = NewRows(Task(rig.address, options=rig.options, late=0, position={"times": times}))
    assert polled(source) == ["11:41", "11:42"]


@pytest.mark.parametrize(
    ("rig", "lock"),
    [
        (SQLite, "BEGIN EXCLUSIVE"),
        (PostgreSQLTable, "LOCK TABLE {}"),
        (MariaDBTable, "LOCK TABLE {} WRITE"),
    ],
    indirect=["rig"],
)
def test_a_locked_table_is_reported(rig, watching, monkeypatch, lock):
    rig.send(ROWS[:5])
    monkeypatch.setenv("PLANTWATCH_SQL_TIMEOUT", "0.3")
    live, other = watching(rig.address, **rig.options), Database(rig.url, writing=True)
    live.catch_up(ROWS[:5])
    with other.connected() as connection:
        connection.exec_driver_sql(lock.format(rig.name))
        live.until(lambda _: "may be locked" in live.feed.trouble)
    other.close()
    monkeypatch.delenv("PLANTWATCH_SQL_TIMEOUT")
    rig.send(ROWS[5:10])
    live.catch_up(ROWS[:10])
    assert_scored(live, 10)
    assert live.codes[-1] == "reconnected"


def test_a_database_that_is_slow_to_refuse_does_not_count_as_connected(rig, watching, monkeypatch):
    def refuse(self):
        tries.append(time.sleep(0.05))
        raise pw.PlantwatchError("No such login.")

    rig.send(ROWS[:5])
    live, tries = watching(rig.address, **rig.options), []
    live.catch_up(ROWS[:5])
    monkeypatch.setattr(NewRows, "poll", refuse)
    live.until(lambda _: len(tries) > 2)
    assert live.codes == ["no_connection"]
    with pytest.raises(pw.PlantwatchError, match="No such login"):
        watching(rig.address, **rig.options).until(lambda _: len(tries) > 20)


def test_a_driver_that_hangs_is_reported(rig):
    said = []
    source = Poll(Task(rig.address, options=rig.options, report=said.append))
    source._go_on_waiting(30)
    assert "no answer for 20 s" in source.trouble and len(said) == 1 and not source.holding
    with pytest.raises(pw.PlantwatchError):
        source._go_on_waiting(601)


@on(PostgreSQLTable)
def test_a_password_stays_secret_and_may_come_from_the_environment(cli, rig, servers, monkeypatch):
    rig.send(ROWS[:30])
    source = rig.url, "--query", rig.name
    said = cli("score", "m.pw", *source, "--report", "r.html").output
    said += cli("watch", "m.pw", *source, "--late", 0, "--idle", 0, "--state", "state").output
    said += cli("convert", rig.url, "--query", "nothing", "-o", "-", status=2).output
    said += cli("convert", rig.url.replace("plant:", "x:"), "-o", "-", status=2).output
    for address in (f"odbc://me:{PASSWORD}@none", f"odbc://DSN=none;UID=me;PWD={PASSWORD}"):
        said += cli("watch", "m.pw", address, "--query", "t", status=2).output
    assert "PLANTWATCH_SQL_PASSWORD" in said and "Check --query" in said
    everything = b"".join([*map(Path.read_bytes, Path().iterdir()), said.encode()])
    assert b"s3cret" not in everything and b"rd/1" not in said.encode()
    monkeypatch.setenv("PLANTWATCH_SQL_USERNAME", "plant")
    monkeypatch.setenv("PLANTWATCH_SQL_PASSWORD", PASSWORD)
    assert len(pw.read_table(servers.postgresql.bare, query=rig.name)) == 30


@on(*WRITABLE, ODBC)
def test_a_query_cannot_change_the_database(rig):
    rig.send(ROWS[:5])
    with pytest.raises(pw.PlantwatchError):
        pw.read_table(rig.address, query=f"DELETE FROM {rig.name}")
    assert execute(rig.url, f"SELECT count(*) FROM {rig.name}") == [(5,)]


def test_sqlite_text_among_numbers_is_missing_and_errors_name_the_remedy(cli, rig):
    url = "sqlite:///plant.db"
    assert "there is no file" in cli("convert", url, "-o", "-", status=2).output
    execute(url, "CREATE TABLE t (time text, A real)")
    rows = [{"t": f"{day}.01.2025", "a": a} for day, a in ((13, 1.5), (14, "Bad Input"), (15, 2))]
    execute(url, "INSERT INTO t VALUES (:t, :a)", rows)
    np.testing.assert_array_equal(pw.read_table(url, query="t")["A"], [1.5, np.nan, 2])
    assert "It has t." in cli("convert", url, "-o", "-", status=2).output
    assert "order of time" in cli("watch", "m.pw", url, "--query", "t", status=2).output


def test_the_service_scores_a_database_with_a_model_from_a_csv(rig, tmp_path, detector):
    from servers import until

    from plantwatch.service.engine import Engine
    from plantwatch.service.site import read_site

    rig.send([*ROWS[:10], ("2099-01-01 00:00:00", ROWS[50][1])])
    own = {"model": "m.pw", "source": rig.address, "query": rig.name, "late": 0, "poll": 0}
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in own.items())
    (tmp_path / "site.toml").write_text("".join(["[assets.unit]\n", *lines]), "utf-8")
    for rows in (10, 20):
        engine = Engine(read_site(tmp_path / "site.toml"), print)
        engine.start()
        until(lambda asset=engine.assets["unit"], rows=rows: asset.rows == rows)
        engine.stop()
        rig.send(ROWS[rows:][:10])
    asset = engine.assets["unit"]
    assert asset.latest["ratio"] == pytest.approx(detector.score(FAULTY[:20]).ratio[-1])
    assert asset.watch.intake.clock.dropped == {"impossible row": 1}
