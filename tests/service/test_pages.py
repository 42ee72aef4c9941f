"""The pages in headless Chromium, on a screen as narrow as a phone's."""

from dataclasses import replace

import pytest
from servers import until
from serving import Service, append, write_site
from watching import wide_plant

import plantwatch as pw
from plantwatch.models import Dynamic

TAG, ASSET, TOKEN = "<img src=x onerror=alert(1)>", "Unit <b>1/2?", "a-token-that-is-long-enough"


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 360, "height": 700})
    page.set_default_timeout(60_000)
    page.troubles, page.requested = [], set()
    page.on("pageerror", lambda error: page.troubles.append(error))
    page.on("dialog", lambda dialog: page.troubles.append(dialog))
    page.on("request", lambda sent: page.requested.add(sent.url.split("/")[2]))
    yield page
    page.close()
    assert not page.troubles and len(page.requested) == 1


def see(page, text):
    page.get_by_text(text).first.wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert not page.locator("img, main script").count()


def follow(page, control):
    """Click what loads a page, and wait for that."""
    with page.expect_navigation():
        control.click()


def test_from_an_alarm_to_its_diagnosis_to_quiet_and_back(page, tmp_path):
    table = wide_plant(3, 3400)
    table = replace(table, tags=(TAG, *table.tags[1:]))
    pw.save(Dynamic().fit(table[:2000]), tmp_path / "m.pw")
    table.values[2400:, 0] += 2
    write_site(tmp_path, {ASSET: "rows.csv"})
    append(tmp_path / "rows.csv", table[2000:2400])
    with Service(tmp_path, PLANTWATCH_TOKEN=TOKEN) as service:
        service.client.headers["Authorization"] = f"Bearer {TOKEN}"
        page.goto(service.url)
        page.get_by_label("token").fill(TOKEN)
        follow(page, page.get_by_role("button"))
        see(page, "Old data")
        append(tmp_path / "rows.csv", table[2400:2430])
        see(page, "Alarm: 1")
        follow(page, page.locator(".status.alarm"))
        see(page, "Latest rows")
        assert page.locator("svg path.expected").count() == 8
        follow(page, page.locator("#events .status.alarm"))
        see(page, "One sensor explains this")
        see(page, f"{TAG} stepped to")
        page.get_by_label("Comment").fill("<script>alert(2)</script>\nRecalibrated")
        follow(page, page.get_by_text("Add the comment"))
        see(page, "<script>alert(2)</script>")
        follow(page, page.get_by_role("button", name="Acknowledge"))
        assert service.get("/api/events")[0]["acknowledged"]
        page.get_by_text("Mark it as normal").click()
        see(page, "What would change")
        assert service.asset(ASSET)["version"] == 1
        follow(page, page.get_by_text("Learn it as normal"))
        see(page, "Marked as normal")
        before = service.get("/api/events")
        append(tmp_path / "rows.csv", table[2430:3000])
        assert not service.wait_for(1000, ASSET)["open_events"]
        assert service.get("/api/events") == before
        follow(page, page.get_by_text("Undo version 2"))
        see(page, "back to version 1")
        append(tmp_path / "rows.csv", table[3000:3050])
        page.goto(service.url)
        see(page, "Alarm")
    see(page, "No contact with the service")


def test_the_live_demo_has_a_fault_in_its_first_minute(page, tmp_path):
    with Service(tmp_path, "demo", "--live", tmp_path) as service:
        page.goto(service.url)
        until(
            lambda: (
                service.asset("reactor-2")["open_events"]
                and service.asset("reactor-2")["ratio"] > 3
            )
        )
        see(page, "PI-201")
        assert service.get("/api/assets")[0]["name"] == "reactor-2"
