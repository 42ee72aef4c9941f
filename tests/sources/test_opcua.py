"""History and subscriptions, against asyncua's server on loopback."""

import json
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from servers import PASSWORD, PATIENCE, OpcServer, certificate
from watching import FAULTY, Watch, plant

import plantwatch as pw
from plantwatch.models import PCA

ua = pytest.importorskip("asyncua.ua", reason="asyncua is not installed")
STEP = timedelta(milliseconds=200)


def fill(server, table):
    for moment, row in zip(table.times.tolist(), table.values.tolist(), strict=True):
        cells = dict(zip(table.tags, row, strict=True))
        bad = [tag for tag, value in cells.items() if np.isnan(value)]
        server.write(moment, cells | dict.fromkeys(bad, 99.0), bad)


@pytest.fixture(scope="module")
def historian():
    with OpcServer("ABCD", page=70) as server:
        fill(server, FAULTY)
        yield server


def test_history_comes_whole_though_in_pages(historian):
    table = pw.read_table(historian.url, time_step="1min")
    np.testing.assert_array_equal(table.times, FAULTY.times)
    np.testing.assert_array_equal(table.values, FAULTY.values)


def test_a_period_begins_with_the_value_that_held_then(historian):
    part = FAULTY[210:260]  # D stands still from row 200
    table = pw.read_table(historian.url, start=str(part.times[0]), end=str(part.times[-1]))
    np.testing.assert_array_equal(table.values, part.values)


def test_browsing_gives_a_file_of_nodes(cli, historian):
    cli("browse", historian.url, "-o", "nodes.csv")
    assert Path("nodes.csv").read_text("utf-8").splitlines()[1] == "B,ns=2;s=B"
    Path("nodes.csv").write_text("Flow,nsu=urn:plant;s=B\nC\n", "utf-8")
    table = pw.read_table(historian.url, nodes="nodes.csv")
    np.testing.assert_array_equal(table.select(["Flow", "C"]).values, FAULTY.values[:, 1:3])
    Path("nodes.csv").write_text("Flow,ns=2;s=Z\n", "utf-8")
    said = cli("convert", historian.url, "--nodes", "nodes.csv", "-o", "-", status=2).output
    assert "no node ns=2;s=Z" in said


@pytest.mark.parametrize("history", [True, False])
def test_live_rows_through_an_outage_and_a_kill(tmp_path, history):
    normal = plant()[:600]
    detector = PCA().fit(
        replace(normal, times=normal.times[0] + np.arange(600) * np.timedelta64(STEP))
    )
    pw.save(detector, tmp_path / "m.pw")
    server, wanted, found = OpcServer("ABCD", history), {}, {}
    rows = iter(FAULTY.values[:200])

    def play(count):
        """Write rows at whole steps, in real time."""
        for _ in range(count):
            time.sleep(0.2 - time.time() % 0.2 + 0.001)
            moment = datetime.fromtimestamp(round(time.time() // 0.2 * 0.2, 1), UTC)
            table = pw.Table(
                next(rows)[None], tuple("ABCD"), np.array([moment.replace(tzinfo=None)], "M8[us]")
            )
            fill(server, table)
            wanted[table.times[0].item().isoformat()] = detector.score(table).ratio[0]

    def collect(watch):
        while max(wanted) > max(found, default=""):
            result = json.loads(watch.out.get(timeout=PATIENCE))
            found[result["time"]] = result["ratio"]

    arguments = server.url, "--state", "state", "--late", "2"
    with server:
        with Watch(tmp_path, *arguments) as watch:
            watch.hear("Watching")
            play(8)
            collect(watch)
            before = set(wanted)
            server.__exit__()
            play(10)
            watch.hear("Trying again")
            server.__enter__()
            watch.hear("Connected to" if history else "has no history of A, B, C and D")
            missed = set(wanted) - before
            play(8)
            collect(watch)
        if history:
            play(8)
            with Watch(tmp_path, *arguments) as watch:
                collect(watch)
    assert history or missed.isdisjoint(found)
    wanted = {moment: ratio for moment, ratio in wanted.items() if history or moment not in missed}
    assert {moment: found.get(moment) for moment in wanted} == pytest.approx(wanted)


def test_a_secure_connection_checks_the_servers_certificate(cli, tmp_path, monkeypatch):
    from asyncua.crypto.permission_rules import User, UserRole

    own, theirs, other = (certificate(tmp_path, name) for name in ("client", "server", "other"))
    logins = []

    class Users:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            logins.append(username)
            return User(UserRole.User) if password == PASSWORD else None

    async def secure(server):
        await server.load_certificate(theirs[0])
        await server.load_private_key(theirs[1])
        kinds = ua.SecurityPolicyType
        server.set_security_policy([kinds.Basic256Sha256_SignAndEncrypt, kinds.Basic256Sha256_Sign])
        server.iserver.set_user_manager(Users())

    with OpcServer("AB", prepare=secure) as server:
        url = server.url.replace("//", f"//me:{PASSWORD}@")
        assert "only secure connections" in cli("browse", url, status=2).output
        for name, value in zip(("CERT", "KEY", "SERVER_CERT"), (*own, other[0]), strict=True):
            monkeypatch.setenv(f"PLANTWATCH_OPCUA_{name}", value)
        assert "is not the one in" in cli("browse", url, status=2).output and not logins
        monkeypatch.setenv("PLANTWATCH_OPCUA_SERVER_CERT", theirs[0])
        for mode in ("SignAndEncrypt", "Sign"):
            monkeypatch.setenv("PLANTWATCH_OPCUA_MODE", mode)
            assert cli("browse", url).stdout == "A,ns=2;s=A\nB,ns=2;s=B\n"
        said = cli("browse", url.replace("s3cret", "wr0ng"), status=2).output
    assert "PLANTWATCH_OPCUA_PASSWORD" in said and "wr0ng" not in said
