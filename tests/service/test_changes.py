"""Assets come, change and go while the service runs, and none holds up another."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from servers import until
from serving import InProcess, append, write_site
from watching import wide_plant

import plantwatch as pw
from plantwatch.models import Dynamic
from plantwatch.service import turns
from plantwatch.service.pump import Delivery


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr("plantwatch.service.reloading._LOOK_SECONDS", 0.05)


def names(service):
    return sorted(each["name"] for each in service.get("/api/assets"))


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    made_up = SimpleNamespace(thread_time=lambda: now[0], monotonic=lambda: now[0])
    monkeypatch.setattr(turns, "time", made_up)
    return now


def test_a_backlog_gives_way_to_every_other_asset(clock):
    order = []

    class Slow:
        rows = 0

        def take(self, lines, waited, in_haste):
            clock[0] += 0.005 * len(lines)
            self.rows += len(lines)
            order.extend(lines)

    waiting, live, waits = turns.Turns(), Slow(), []
    waiting.add(Delivery(Slow(), list(range(5000)), 0, None))
    while waiting:
        if waiting.score_slice(waiting.next()):
            break
        waiting.add(delivery := Delivery(live, ["live"], 1, None))
        began = clock[0]
        while not delivery.taken:
            waiting.score_slice(waiting.next())
        waits.append(clock[0] - began)
    assert [each for each in order if each != "live"] == list(range(5000))
    assert len(waits) > 100 and max(waits) < 0.15


def test_an_asset_whose_rows_cost_more_keeps_its_place_after_a_rest(clock):
    order = []

    class Live:
        rows = 0

        def take(self, lines, waited, in_haste):
            clock[0] += 0.04 if lines == [0] else 0.002
            order.extend(lines)

    waiting, assets = turns.Turns(), [Live() for _ in range(20)]
    for _ in range(3):
        for number, asset in enumerate(assets):
            waiting.add(Delivery(asset, [number], 1, None))
        while waiting:
            waiting.score_slice(waiting.next())
        clock[0] += 5
    assert order == 3 * list(range(20))


def test_a_crowded_site_puts_off_a_fresh_diagnosis_but_not_for_ever(served, later, monkeypatch):
    later.values[100:, 1] += 2
    served.feed(later[:200])
    monkeypatch.setattr(turns, "_CROWD", -1)
    monkeypatch.setattr("plantwatch.service.asset._MOST_PUT_OFF", 10**6)
    (before,) = served.get("/api/events")
    served.feed(later[200:260])
    assert served.get("/api/events")[0]["rows"] == before["rows"]
    monkeypatch.setattr("plantwatch.service.asset._MOST_PUT_OFF", 1)
    served.feed(later[260:261])
    assert served.get("/api/events")[0]["rows"] > before["rows"] + 50


def test_health_fails_while_scoring_is_stalled(served, later, monkeypatch):
    from threading import Event

    monkeypatch.setattr("plantwatch.service.engine._STALLED_SECONDS", 0.3)
    gate, score = Event(), turns.Turns.score_slice
    monkeypatch.setattr(turns.Turns, "score_slice", lambda *given: gate.wait() and score(*given))
    append(served.folder / "rows.csv", later[:10])
    try:
        until(lambda: served.client.get("/healthz").status_code == 503)
    finally:
        gate.set()
    until(lambda: served.client.get("/healthz").status_code == 200)


def test_assets_are_added_renamed_and_removed_without_a_restart(served, later):
    later.values[100:, 1] += 2
    served.feed(later[:200])
    write_site(served.folder, {"unit": "rows.csv", "new": "new.csv"}, "retention = 'long'")
    until(lambda: "retention cannot be" in served.page("/"))
    served.feed(later[200:210])
    write_site(served.folder, {"pump": "rows.csv", "new": "new.csv"})
    until(lambda: names(served) == ["new", "pump"])
    assert served.feed(later[210:300], "pump")["rows"] == 300
    served.feed(later[:50], "new", "new.csv")
    assert [each["asset"] for each in served.get("/api/alerts")] == ["pump"]
    assert "retention cannot be" not in served.page("/events/1")
    write_site(served.folder, {"new": "new.csv"})
    until(lambda: names(served) == ["new"])
    assert "no longer in the site file" in served.page("/events/1")
    assert served.get("/api/assets/pump/trend?tags=B")["rows"] == 300
    write_site(served.folder, {"P-1": "other.csv"}, own="formerly = 'pump'")
    until(lambda: names(served) == ["P-1"])
    assert served.get("/api/events/1")["asset"] == "P-1"


@pytest.mark.parametrize("has_times", [True, False])
def test_a_new_model_file_scores_no_row_twice_and_tells_nothing_again(tmp_path, has_times):
    table = wide_plant(3, 3000)
    table = table if has_times else replace(table, times=None)
    pw.save(Dynamic().fit(table[:2000]), tmp_path / "m.pw")
    write_site(tmp_path, {"unit": "rows.csv"})
    table.values[2100:, 1] += 2
    with InProcess(tmp_path) as service:
        service.feed(table[2000:2300])
        pw.save(Dynamic().fit(table[:2000], ignore=["H"]), tmp_path / "m.pw")
        until(lambda: service.asset()["version"] == 2)
        asset = service.feed(table[2300:2400])
        assert (asset["rows"], asset["open_events"], len(service.get("/api/alerts"))) == (
            400,
            [1],
            1,
        )
        trend = service.get("/api/assets/unit/trend?tags=A,H")["tags"]
        assert trend["A"]["measured"] == pytest.approx(table["A"][2000:2400])
        assert trend["H"]["measured"][299] is not None


def test_the_sources_of_a_large_site_are_woken_in_turn(wide_site, later, monkeypatch):
    monkeypatch.setattr("plantwatch.service.resting._FEW_ASSETS", 0)
    monkeypatch.setattr("plantwatch.service.resting._WOKEN_AT_ONCE", 1)
    write_site(wide_site, {name: f"{name}.csv" for name in "abc"})
    with InProcess(wide_site) as service:
        for first in (0, 5):
            for name in "abc":
                assert service.feed(later[first : first + 5], name, f"{name}.csv")["rows"] > first
