"""The routes, the guard, the messages and the site file."""

from dataclasses import replace

import numpy as np
import pytest
from receivers import mail_server, webhook
from servers import until
from serving import Service, append, write_site
from watching import FAULTY, plant, wide_plant

import plantwatch as pw
from plantwatch.models import Dynamic

TOKEN = "a-token-that-is-long-enough"


@pytest.fixture
def site(tmp_path):
    pw.save(Dynamic().fit(plant()[:600]), tmp_path / "m.pw")
    write_site(tmp_path, {"unit": "rows.csv"})
    return tmp_path


def test_naming_a_fault_and_undoing_it(site):
    table = plant(rows=1400)[600:]
    for first in (100, 300, 500, 700):
        table.values[first : first + 40, 1] += 2
    append(site / "rows.csv", table[:400])
    with Service(site) as service:
        service.wait_for(400)
        until(lambda: len(service.get("/api/events")) == 2)
        preview = service.post("/api/events/1/fault", name="Leak", preview=True)
        assert "event 2 would have got that name" in preview["changes"][-1]
        assert service.asset()["version"] == preview["version"] == 1
        assert service.post("/api/events/1/fault", name="Leak", version=1, by="A")["version"] == 2
        service.post("/api/events/2/normal", 409, version=1)
        service.post("/api/events/2/fault", 400, name=" ")
    append(site / "rows.csv", table[400:600])
    with Service(site) as service:
        assert until(lambda: service.get("/api/events?state=closed")[::-1][2:])[0]["resembles"]
        (site / "v2.pw").write_bytes(service.client.get("/api/assets/unit/versions/2").content)
        assert [fault.name for fault in pw.load(site / "v2.pw").known_faults] == ["Leak"]
        assert service.post("/api/assets/unit/undo", version=2)["version"] == 1
        service.post("/api/assets/unit/undo", 409)
        append(site / "rows.csv", table[600:])
        assert not until(lambda: service.get("/api/events?state=closed")[::-1][3:])[0]["resembles"]
        first = service.get("/api/events/1")
        assert [each["kind"] for each in first["actions"]] == ["acknowledge", "fault", "undo"]
        ratios = [each["ratio"] for each in service.get("/api/assets/unit/scores")]
        assert ratios == pytest.approx(pw.load(site / "m.pw").score(table).ratio)


def test_the_guard(site, cli):
    said = cli("serve", "site.toml", "--host", "0.0.0.0", status=2).output
    assert "PLANTWATCH_TOKEN" in said
    write_site(site, {"unit": "rows.csv"}, "hosts = ['plant.example']")
    append(site / "rows.csv", FAULTY)
    with Service(site, PLANTWATCH_TOKEN=TOKEN) as service:
        client, path = service.client, "/api/events/1/acknowledge"
        for hidden in ("/", "/api/assets", "/api/events", "/metrics", "/assets/unit"):
            assert client.get(hidden).status_code == 401
        assert service.get("/healthz") == {"status": "ok"}
        service.post("/login", 401, token="wrong")
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        until(lambda: service.get("/api/events"))
        for origin in ("http://evil.example", "null", f"http://127.0.0.1:{service.port + 1}"):
            assert client.post(path, headers={"Origin": origin}).status_code == 403
        assert client.get("/", headers={"Host": "evil.example"}).status_code == 400
        assert client.post(path, content=iter([b" " * 40_000] * 2)).status_code == 413
        assert client.post(path, content=b"[1").status_code == 400
        assert not service.get("/api/events/1")["acknowledged"]
        behind_proxy = {"Host": "plant.example", "Origin": "https://plant.example"}
        assert client.post(path, headers=behind_proxy).json()["acknowledged"]
        service.post(f"/api/events/{10**30}/acknowledge", 404)
        assert 'plantwatch_rows_total{asset="unit"} 300.0' in client.get("/metrics").text
    assert TOKEN not in service.said


def test_messages_are_tried_again_and_a_flood_is_summed_up(tmp_path):
    refusals = [503, 302]
    table = replace(wide_plant(0, 2200), tags=("<b>B", *"ACDEFGH"))
    pw.save(Dynamic().fit(table[:600]), tmp_path / "m.pw")
    for number, first in enumerate(range(650, 2100, 100)):  # each is a case of its own
        table.values[first : first + 20, number % 8] += 8 if number < 8 else -8
    append(tmp_path / "rows.csv", table[600:])
    with webhook(lambda body: refusals.pop() if refusals else 200) as hook, mail_server() as smtp:
        posted, mails = hook.taken, smtp.mails.setdefault("shift@example.org", [])
        mail = f"mailto://127.0.0.1:{smtp.port}?from=plant@example.org&to=shift@example.org"
        top = f'name = "P\\r\\nBcc: x@example.org"\nnotify = ["${{HOOK}}", "{mail}"]'
        write_site(tmp_path, {"unit": "rows.csv"}, top, "silent_after = '8s'")
        with Service(tmp_path, HOOK=f"{hook.url}/s3cret") as service:
            until(lambda: "silent" in [each["kind"] for each in posted])
            until(lambda: [each for each in mails if "no data" in each["subject"]])
            numbers = sorted(event["id"] for event in service.get("/api/events"))
    told = [each for message in posted for each in message.get("messages", [message])]
    assert [each["event"] for each in told if each["event"]] == numbers and len(numbers) == 15
    assert len(posted) <= 10 and len(mails) <= 10 and "Trying again" in service.said
    assert "<b>B" in mails[0].get_content() and not mails[0]["bcc"]
    assert mails[0].get_content_type() == "text/plain"
    assert not [file for file in tmp_path.iterdir() if b"s3cret" in file.read_bytes()]


def test_each_status(site):
    names = ["normal", "stopped", "behind", "partial", "alarm", "blind", "silent"]
    write_site(site, {name: f"{name}.csv" for name in names}, own="mute = ['A > 50']")
    for name in names[:-1]:
        table = plant()[600:660]
        if name != "behind":
            table = replace(table, times=table.times + (np.datetime64("now") - table.times[-1]))
        table.values[-15:, 0] += {"stopped": 99, "alarm": 3, "partial": np.nan}.get(name, 0)
        table.values[-1, :3] += np.nan if name == "blind" else 0
        append(site / f"{name}.csv", table)
    wanted = ["alarm", "silent", "blind", "partial", "behind", "stopped", "normal"]
    with Service(site) as service:
        until(lambda: [each["status"] for each in service.get("/api/assets")] == wanted)
        assert [each["name"] for each in service.get("/api/assets")] == wanted
        assert all(service.client.get(f"/assets/{name}").status_code == 200 for name in names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no asset"),
        ("[assets.a]\nmodel = 'm.pw'", "no source"),
        ("[assets.a]\nmodel = 'm.pw'\nsorce = 'x'", "Is source meant?"),
        ("[assets.a]\nmodel = 1", "model must be text"),
        ("[assets.a]\nmodel = 'none.pw'\nsource = 'x'", "Cannot open the model"),
        ("retention = 'long'\n[assets.a]\nmodel = 'm.pw'\nsource = 'x'", "retention cannot be"),
        ("notify = ['oops:pw']\n[assets.a]\nmodel = 'm.pw'\nsource = 'x'", "not understood"),
        ("[assets.a]\nmodel = 'm.pw'\nsource = '${NOT_SET}'", "no variable NOT_SET"),
        ('store = "C:\\plant"', "single quotes"),
    ],
)
def test_a_wrong_site_file(site, cli, text, message):
    (site / "site.toml").write_text(text, "utf-8")
    assert message in cli("serve", "site.toml", "--port", 0, status=2).output


def test_an_asset_whose_constant_has_moved_is_not_called_normal(site):
    rows = plant()[:660]
    rows = replace(rows, times=rows.times + (np.datetime64("now") - rows.times[-1]))
    rows.values[:, 3] = np.where(np.arange(660) < 650, 34.4, 60)
    pw.save(pw.detector_class("dynamic")().fit(rows[:600]), site / "m.pw")
    write_site(site, {"unit": "unit.csv"})
    append(site / "unit.csv", rows[600:])
    with Service(site) as service:
        until(lambda: service.get("/api/assets")[0]["status"] == "moved")
        assert "D reads 60, and was constant at 34.4" in service.client.get("/").text
