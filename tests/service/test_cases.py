"""Cases call for a person when they should, and stay as people have left them."""

import sqlite3
import time
from contextlib import closing
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from servers import until
from serving import InProcess, write_site
from watching import random_faults


def needy(service):
    return [case["tags"][0] for case in service.get("/api/cases?list=needs_person")]


def test_cases_and_alerts_are_those_of_the_file(served, wide_model):
    table = random_faults(2, 2400)
    for first in range(0, len(table), 300):
        served.feed(table[first : first + 300])
    diagnosis, alerts = wide_model.diagnose(table), served.get("/api/alerts")[::-1]
    wanted = [(each.row, each.tag, each.reason) for each in diagnosis.alerts]
    assert [(each["row"], each["tag"], each["reason"]) for each in alerts] == wanted
    stored = [e for e in served.get("/api/events") if e["state"] != "withdrawn"]
    groups = {frozenset(e["first"] for e in stored if e["case"] == own["case"]) for own in stored}
    assert groups == {frozenset(e.span.start for e in case.events) for case in diagnosis.cases}
    assert len(groups) > 5


@pytest.mark.parametrize("rows", [30, 400])
def test_a_second_fault_under_an_acknowledged_one_calls_again(served, later, rows):
    later.values[100:, 1] += 2
    later.values[100 + rows :, 5] += 2
    served.feed(later[: 100 + rows])
    served.post("/api/cases/1/acknowledge", by="A")
    assert not needy(served) and not served.asset()["unacknowledged"]
    served.feed(later[100 + rows :][:100])
    assert ["F" in case["tags"] for case in served.get("/api/cases?acknowledged=false")] == [True]
    assert served.get("/api/alerts")[0]["tag"] == "F" and served.asset()["unacknowledged"]


@pytest.mark.parametrize("rows", [25, 400])
def test_a_case_that_grows_calls_again_and_one_that_stays_does_not(served, later, rows):
    later.values[100:, 1] += 1
    later.values[100 + rows :, 1] += 5
    served.feed(later[: 100 + rows])
    served.post(f"/api/events/{served.get('/api/events')[0]['id']}/acknowledge")
    served.feed(later[100 + rows :][:100])
    assert needy(served) == ["B"] and served.get("/api/alerts")[0]["reason"] == "worse"
    served.post("/api/cases/acknowledge", ids=[1])
    served.feed(later[200 + rows :][:1200])
    assert not needy(served) and served.get("/api/cases/1")["list"] == "standing"


def test_a_shelf_holds_back_a_case_until_its_time(served, later):
    later.values[100:, 1] += 1
    later.values[400:, 1] += 5
    served.feed(later[:400])
    served.post("/api/cases/1/shelve", 400, until="2020-01-01T00:00", reason="On order")
    served.post("/api/cases/1/shelve", 400, until="8h")
    tomorrow = datetime.now(ZoneInfo("Europe/Berlin")).replace(microsecond=0) + timedelta(days=1)
    case = served.post("/api/cases/1/shelve", until=f"{tomorrow:%FT%T}", reason="<On order>")
    assert case["shelved_until"] == tomorrow.timestamp() and "&lt;On order&gt;" in served.page("/")
    served.feed(later[400:500])
    assert not needy(served) and served.get("/api/alerts")[0]["shelved"]
    served.post("/api/cases/1/shelve", until=time.time() + 0.3, reason="Soon")
    assert until(lambda: needy(served)) == ["B"]
    served.post("/api/cases/1/unshelve", 409)


@pytest.mark.parametrize(("outcome", "is_news"), [("sensor", True), ("false", False)])
def test_a_closed_case_is_counted_and_its_return_is_news_unless_it_was_false(
    served, later, outcome, is_news
):
    later.values[100:130, 1] += 2
    later.values[220:250, 1] += 2
    served.feed(later[:210])
    served.post("/api/cases/1/close", 400, outcome="solved")
    assert served.post("/api/cases/1/close", outcome=outcome, text="Checked")["list"] == "closed"
    (counts,) = served.get("/api/outcomes")
    assert (counts["asset"], counts["month"], counts[outcome], counts["fault"]) == (
        "unit",
        "2025-01",
        1,
        0,
    )
    served.feed(later[210:300])
    assert needy(served) == ["B"] * is_news and len(served.get("/api/alerts")) == 1 + is_news
    assert "2025-01" in served.page("/outcomes")


def test_marking_and_undoing_leave_another_open_case_alone(served, later):
    later.values[100:, 1] += 2
    later.values[500:, 5] += 3
    served.feed(later[:300])
    served.post("/api/events/1/normal", name="")
    marked = served.get("/api/events/1")
    assert (marked["stop"], marked["end"]) == (300, later.times[299].item().isoformat())
    assert served.get("/api/cases/1")["outcome"] == "normal"
    (other,) = served.feed(later[300:800])["open_events"]
    changes = served.post("/api/assets/unit/undo", preview=True)["changes"]
    assert changes[1:] == ["Event 1 opens again.", f"Event {other}, in F, stays open."]
    assert served.asset()["version"] == 2
    served.post("/api/assets/unit/undo", version=2)
    assert served.feed(later[800:900])["open_events"] == [other, 1]
    assert [each["tag"] for each in served.get("/api/alerts")] == ["F", "B"]
    assert needy(served) == ["F"] and not served.get("/api/cases/1")["outcome"]


def test_a_preview_warns_when_marking_will_not_help(served, later):
    later.values[100:500, 1] += [8 * (row / 400) ** 4 + 1 for row in range(400)]
    later.values[480:500, 1] += 60
    served.feed(later[:500])
    preview = served.post(f"/api/events/{served.asset()['open_events'][-1]}/normal", preview=True)
    assert "will not help" in preview["warnings"][0] and "all 8 tags" in preview["changes"][0]


def test_lists_reach_every_event(served, later, monkeypatch):
    monkeypatch.setattr("plantwatch.service.web.views._LISTED", 2)
    for number, first in enumerate(range(100, 1100, 200)):
        later.values[first : first + 20, number] += 4
    served.feed(later[:1200])
    for kind in ("cases", "events"):
        assert f'href="/{kind}/1"' in served.page(
            f"/{kind}?page=3"
        ) and "Page 1 of 3" in served.page(f"/{kind}")
        assert [each["id"] for each in served.get(f"/api/{kind}?tag=c")] == [3]
    served.post("/api/events/acknowledge", 404, ids=[1, 99])
    served.post("/api/events/acknowledge", ids=[2, 4])
    assert needy(served) == list("ECA")


def test_the_handover_goes_out_once_at_its_time(wide_site, later):
    from receivers import webhook

    later.values[100:, 1] += 2
    due = datetime.now(ZoneInfo("Asia/Kolkata")) - timedelta(minutes=1)
    with webhook() as hook:
        top = f"zone = 'Asia/Kolkata'\nhandover = '{due:%T}'\nnotify = ['{hook.url}']"
        write_site(wide_site, {"unit": "rows.csv", "idle": "idle.csv"}, top)
        with InProcess(wide_site) as service:
            service.feed(later[:200])
            service.post("/api/cases/1/comment", text="Fitter called", by="Shift A")
            page = service.page("/handover")
            with (
                closing(sqlite3.connect(wide_site / "site-store.sqlite", timeout=60)) as store,
                store,
            ):
                # It now seems to have run since just before that time.
                store.execute("UPDATE site SET handed_over_at = ?", (due.timestamp() - 5,))
            until(lambda: any(each["kind"] == "handover" for each in hook.taken))
            time.sleep(1.2)
    (message,) = (each["text"] for each in hook.taken if each["kind"] == "handover")
    for text in (page, message):
        assert "1 new case and 1 alert. 1 case needs a person now. 1 asset is not" in text
        assert "Comment by Shift A: Fitter called" in text and "unit, case 1 in B" in text


@pytest.mark.parametrize(("marked", "other", "case"), [("B", "F", 2), ("F", "B", 1)])
def test_marking_one_case_as_normal_leaves_another_alone(served, later, marked, other, case):
    later.values[100:, 1] += 2
    later.values[300:, 5] += 3
    served.feed(later[:450])
    (event,) = (e for e in served.get("/api/events?state=open") if e["suspects"][0] == marked)
    said = " ".join(served.post(f"/api/events/{event['id']}/normal")["changes"])
    assert f"only the zero of {marked} is" in said and f"{other} read during case {case}" in said
    assert needy(served) == [other] and served.get(f"/api/cases/{case}")["state"] != "ended"
    later.values[450:, later.tags.index(other)] -= {"B": 2, "F": 3}[other]
    assert not served.feed(later[450:800])["open_events"]


def test_a_named_fault_that_returns_calls_again(served, later):
    later.values[100:160, 1] += 2
    later.values[260:290, 1] += 2
    served.feed(later[:240])
    served.post("/api/events/1/fault", name="bias")
    assert not needy(served)
    served.feed(later[240:290])
    assert needy(served) == ["B"]


def test_the_handover_gives_each_gap_its_start_and_end(served, later):
    later.values[50:80, 2] = float("nan")
    served.feed(later[:100])
    served.feed(later[340:400])
    page, at = served.page("/handover"), lambda row: f"{later.times[row].item():%Y-%m-%d %H:%M}"
    assert f"No readings of C from {at(50)} until {at(80)}." in page
    assert f"Readings of C came again at {at(80)}." in served.said
    assert f"between {at(99)} and {at(340)}." in page and "cannot be seen" not in page
