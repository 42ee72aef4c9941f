"""Messages arrive: each at its own people, and whatever becomes of the others."""

import hashlib
import json
import threading
import time
from contextlib import contextmanager

import pytest
from receivers import mail_server, webhook
from servers import certificate, free_port, until
from serving import append
from watching import plant, wide_plant

import plantwatch as pw
from plantwatch.models import Dynamic
from plantwatch.service.engine import Engine
from plantwatch.service.site import read_site
from plantwatch.service.storage.store import Store

PATIENCE = 20


@pytest.fixture
def running(tmp_path, monkeypatch):
    """Runs a site in this process. Each asset is given with further lines of its table."""
    pw.save(Dynamic().fit(plant()[:600]), tmp_path / "m.pw")
    monkeypatch.setattr("plantwatch.service.sending.sender._SHORTEST_PAUSE", 0.02)
    monkeypatch.setattr("plantwatch.service.sending.sender._LONGEST_PAUSE", 0.1)
    monkeypatch.setattr("plantwatch.service.sending.messages._STRAY_SECONDS", 0.1)

    @contextmanager
    def run(notify, top="", **assets):
        text = f"notify = {json.dumps(notify)}\n{top}\n"
        for name, own in (assets or {"a": ""}).items():
            (tmp_path / f"{name}.csv").touch()
            text += f"[assets.{name}]\nmodel = 'm.pw'\nsource = '{name}.csv'\n{own}\n"
        (tmp_path / "site.toml").write_text(text, "utf-8")
        engine = Engine(read_site(tmp_path / "site.toml"), (said := []).append)
        engine.said = said
        engine.start()
        try:
            yield engine
        finally:
            engine.stop()

    return run


def post(engine, *subjects, asset="a", text="Text."):
    posted = engine.outbox.posted
    engine.store.write([c for each in subjects for c in posted("silent", asset, each, text)])


def subjects(bodies):
    told = [each for body in bodies for each in body.get("messages") or [body]]
    return [each["subject"].partition(": ")[2] for each in told]


def soon(condition):
    return until(condition, PATIENCE)


def all_sent(engine):
    return soon(lambda: not engine.store.read("SELECT 1 FROM outbox WHERE NOT sent"))


def mail_to(server, query, login=""):
    return f"mailto{'s' * bool(login)}://{login}127.0.0.1:{server.port}?from=pw@example.org&{query}"


@pytest.mark.parametrize("status", [400, 413])
def test_a_refused_message_blocks_no_other_and_is_given_up_aloud(running, status):
    refusing = webhook(lambda body: status if "bad" in body["text"] else 200)
    with refusing as hook, running([hook.url]) as engine:
        post(engine, "bad")
        for number in range(4):
            post(engine, str(number))
            soon(lambda: str(number) in subjects(hook.taken))  # noqa: B023
            if not number:
                assert str(status) in engine.outbox.senders[0].trouble
            tried = len(hook.tried)
            soon(lambda: len(hook.tried) > tried or "Gave up" in engine.said[-1])  # noqa: B023
        all_sent(engine)
        assert subjects(hook.taken) == list("0123")
        assert "Gave up" in engine.said[-1] and "a: bad" in engine.said[-1]


def test_one_refused_message_in_a_flood_holds_back_no_other(running):
    names = [str(number) for number in range(14)]
    refusing = webhook(lambda body: 400 if "bad" in body["text"] else 200)
    with refusing as hook, running([hook.url]) as engine:
        post(engine, *names[:9], "bad", *names[9:])
        soon(lambda: sorted(subjects(hook.taken)) == sorted(names))


@pytest.mark.parametrize("status", [302, 404, 500, 503])
def test_an_address_that_fails_for_a_while_loses_nothing(running, status):
    statuses, names = [status], [str(number) for number in range(15)]
    with webhook(lambda body: statuses[-1]) as hook, running([hook.url]) as engine:
        for name in names:
            post(engine, name)
            time.sleep(0.03)
        soon(lambda: len(hook.tried) > 15)
        statuses.append(200)
        all_sent(engine)
        assert sorted(subjects(hook.taken)) == sorted(names) and len(hook.taken) <= 10
        soon(lambda: not engine.outbox.senders[0].trouble)


def test_a_server_that_hangs_on_one_message_holds_up_no_other(running, monkeypatch):
    monkeypatch.setattr("plantwatch.service.sending.webhooks.TIMEOUT_SECONDS", 0.5)
    let_go = threading.Event()
    hanging = webhook(lambda body: 500 if "bad" in body["text"] and let_go.wait() else 200)
    with hanging as hook, webhook() as other, running([hook.url, other.url]) as engine:
        post(engine, "bad", "good")
        try:
            soon(lambda: "good" in subjects(hook.taken) and len(other.taken) == 2)
            assert "no answer" in engine.outbox.senders[0].trouble
        finally:
            let_go.set()


def test_several_addresses_in_one_text_each_get_one(running):
    with mail_server() as server, webhook() as hook:
        both = f"{mail_to(server, 'to=a@example.org,b@example.org')} {hook.url}"
        with running([both.replace("http:", "json:")]) as engine:
            post(engine, "1")
            all_sent(engine)
    assert [len(each) for each in (hook.taken, *server.mails.values())] == [1, 1, 1]


def test_a_refused_recipient_or_mail_blocks_and_repeats_nothing(running):
    query = "to=ann@example.org,gone@example.org&cc=bob@example.org"
    with mail_server() as server:
        server.unknown.add("gone@example.org")
        with running([mail_to(server, query)]) as engine:
            post(engine, "1", "Spam", "2")
            soon(lambda: [len(each) for each in server.mails.values()] == [2, 2])
            soon(lambda: any("gone@example.org" in s and "550" in s for s in engine.said))
            server.unknown.clear()
            soon(lambda: len(server.mails.get("gone@example.org", ())) == 2)
    assert [sorted(subjects(each)) for each in server.mails.values()] == [["1", "2"]] * 3


def test_mail_with_starttls_and_a_login(running, tmp_path, monkeypatch):
    with mail_server(tls := certificate(tmp_path, "mail"), "s3cret") as server:
        right, wrong = (mail_to(server, "to=a@example.org", f"me:{w}@") for w in ("s3cret", "n0t"))
        with running([right]) as engine:
            post(engine, "Überhitzer ≥ 5 °C")
            soon(lambda: "certificate" in engine.outbox.senders[0].trouble)
        assert not server.logins
        monkeypatch.setenv("SSL_CERT_FILE", str(tls[0]))
        with running([wrong]) as engine:
            soon(lambda: "535" in engine.outbox.senders[0].trouble)
        assert not server.mails and "n0t" not in str(engine.said)
        with running([right]) as engine:
            all_sent(engine)
    assert subjects(server.mails["a@example.org"]) == ["Überhitzer ≥ 5 °C"]
    assert [e.name for e in tmp_path.iterdir() if b"s3cret" in e.read_bytes()] == ["site.toml"]


def test_a_password_is_not_sent_to_a_server_without_starttls(running):
    with mail_server() as server, running([mail_to(server, "to=a@example.org", "me:pw@")]) as run:
        post(run, "1")
        soon(lambda: "STARTTLS" in run.outbox.senders[0].trouble)
    assert not server.mails


def test_each_asset_has_its_own_people(running):
    with webhook() as hook:
        own = {"a": "", "b": f"notify = ['{hook.url}/b', '{hook.url}/b']", "c": "notify = []"}
        with running([f"{hook.url}/site"], **own) as engine:
            for name in own:
                post(engine, name, asset=name)
            all_sent(engine)
    assert sorted((e["path"], e["asset"]) for e in hook.taken) == [("/b", "b"), ("/site", "a")]


def test_a_changed_site_file_is_followed_without_a_restart(running, tmp_path):
    with webhook() as hook, running([wrong := f"http://127.0.0.1:{free_port()}"]) as engine:
        post(engine, "waited")
        in_flight = engine.outbox.posted("silent", "a", "in flight", "Text.")
        text = (file := tmp_path / "site.toml").read_text("utf-8")
        file.write_text(text.replace(wrong, "oops:pw"), "utf-8")
        with pytest.raises(pw.PlantwatchError, match="not understood"):
            engine.outbox.follow(read_site(file))
        text = text.replace("[assets.a]", "[assets.b]\nformerly = 'a'")
        file.write_text(f"{text}notify = ['{hook.url}']".replace(f'"{wrong}"', ""), "utf-8")
        engine.outbox.follow(read_site(file))
        engine.store.write(in_flight)
        post(engine, "new", asset="b")
        all_sent(engine)
        assert sorted(subjects(hook.taken)) == ["in flight", "new", "waited"]
        assert [each.trouble for each in engine.outbox.senders] == [""]


def test_a_link_to_a_case_and_a_handover_that_no_flood_holds_back(running):
    with webhook() as hook, running([hook.url], "url = 'https://p.example/'") as engine:
        outbox = engine.outbox
        engine.store.write(outbox.posted("event", "a", "1", "Text.", link="/cases/7", case=7))
        post(engine, *"23456789X")
        soon(lambda: len(hook.taken) == 10)
        post(engine, "over the cap")
        engine.store.write(outbox.announced("handover", "Handover", "One\nTwo", "/handover"))
        first, last = hook.taken[0], soon(lambda: hook.taken[10:])[0]
    assert first["case"] == 7 and first["text"].endswith(" https://p.example/cases/7")
    assert last["text"] == "[site] Handover. One\nTwo https://p.example/handover"


def test_reordering_or_correcting_notify_strands_nothing(running):
    statuses = [503]
    with webhook(lambda body: statuses[-1]) as down, webhook() as up:
        notify = [f"{down.url}/?to=1", f"{down.url}/?to=2", f"http://127.0.0.1:{free_port()}"]
        with running([*notify, up.url]) as engine:
            post(engine, "1")
            soon(lambda: engine.store.read("SELECT 1 FROM outbox WHERE sent"))
        statuses.append(200)
        with running([up.url, f"{up.url}/corrected", notify[1], notify[0]]) as engine:
            all_sent(engine)
    assert sorted(each["path"] for each in down.taken) == ["/?to=1", "/?to=2"]
    assert [each["path"] for each in up.taken] == ["/", "/corrected"]


def test_what_waits_in_a_store_of_format_1_is_sent_once_after_a_reordering(running, tmp_path):
    with webhook() as hook, mail_server() as server:
        mail = mail_to(server, "to=ann@example.org,bob@example.org")
        store = Store(tmp_path / "site-store.sqlite")
        for number, address, sent in ((1, hook.url, 0), (2, mail, 0), (3, f"{hook.url}/x", 1)):
            key = f"{number}-{hashlib.sha256(address.partition('?')[0].encode()).hexdigest()[:8]}"
            message = {"kind": "silent", "asset": "a", "subject": "a: 1", "text": "Text."}
            cells = key, time.time() - 3600, json.dumps(message), sent
            store.write([("INSERT INTO outbox VALUES (NULL, ?, ?, ?, NULL, ?)", cells)])
        store.close()
        with running([f"{hook.url}/x", mail, hook.url]) as engine:
            all_sent(engine)
    assert [(each["path"], each["id"]) for each in hook.taken] == [("/", 1)]
    assert "has waited for 1 h" in hook.taken[0]["text"]
    assert [subjects(each) for each in server.mails.values()] == [["1"]] * 2


def test_a_backlog_leaves_the_cap_to_what_happens_now(running, tmp_path, monkeypatch):
    monkeypatch.setattr("plantwatch.sources.line_sources._READ_BYTES", 1 << 14)
    table = wide_plant(0, 2200)
    pw.save(Dynamic().fit(table[:600]), tmp_path / "m.pw")
    for number, first in enumerate(range(650, 2100, 100)):  # each is a case of its own
        table.values[first : first + 20, number % 8] += 8 if number < 8 else -8
    table.values[2180:, 7] -= 8
    append(tmp_path / "a.csv", table[600:])
    with webhook() as hook, running([hook.url]) as engine:
        soon(lambda: engine.assets["a"].rows == 1600 and len(subjects(hook.taken)) == 16)
        (going_on,) = (each for each in hook.taken if each.get("event") == 16)
        assert "It ended" not in going_on["text"]
        before = len(hook.taken)
        post(engine, *"123456789")
        soon(lambda: len(subjects(hook.taken)) == 25)
        assert [each["kind"] for each in hook.taken[before:]] == ["silent"] * 9


def train_with_a_high_limit_on_b(folder):
    (folder / "asset.toml").write_text("[tags.B]\nhigh = 50", "utf-8")
    asset = pw.Asset.load(folder / "asset.toml")
    pw.save(Dynamic().fit(plant()[:600], asset=asset), folder / "m.pw")


def test_an_alert_for_a_hard_limit_says_so(running, tmp_path):
    train_with_a_high_limit_on_b(tmp_path)
    rows = plant()[600:700]
    rows.values[80:, 1] += 90
    append(tmp_path / "a.csv", rows)
    with webhook() as hook, running([hook.url]) as engine:
        told = soon(lambda: [each for each in hook.taken if each["reason"] == "limit"])[0]
        (event,) = engine.store.read("SELECT finding FROM events WHERE id = ?", told["event"])
    assert "B is past a limit" in told["subject"] and event["finding"].startswith("B ")


def test_a_case_that_goes_on_still_tells_of_the_hard_limit_that_it_passed(running, tmp_path):
    train_with_a_high_limit_on_b(tmp_path)
    rows = plant()[600:760]
    rows.values[60:, 1] += 30
    rows.values[80:85, 1] += 60
    append(tmp_path / "a.csv", rows)
    with running([]) as engine:
        soon(lambda: engine.store.read("SELECT 1 FROM events WHERE state = 'closed'"))
        (case,) = engine.store.read("SELECT finding FROM cases")
    assert "its expected value" in case["finding"]
    assert case["finding"].count("B passed its high limit of 50") == 1


def test_slack_and_teams_get_their_own_bodies(running):
    hostile = "<!channel> & [a](http://x) Ж " * 20
    with webhook() as slack, webhook() as teams:
        notify = [f"slack+{slack.url}", f"teams+{teams.url}"]
        with running(notify, "url = 'https://plant.example'") as engine:
            post(engine, *map(str, range(80)), text=hostile)
            all_sent(engine)
    for body in slack.tried:
        assert body.keys() == {"text", "mrkdwn"} and body["mrkdwn"] is False
        assert "&lt;!channel&gt; &amp; " in body["text"] and len(body["text"]) < 40_000
    for body in teams.tried:
        ((attachment,), kind) = body["attachments"], body["type"]
        assert (kind, attachment["contentType"]) == (
            "message",
            "application/vnd.microsoft.card.adaptive",
        )
        card = attachment["content"]
        assert card["type"] == "AdaptiveCard" and len(json.dumps(body)) < 28_000
        assert {each["type"] for each in card["body"]} == {"RichTextBlock"}  # not Markdown
        assert card["actions"][0]["url"] == "https://plant.example/"
    assert "more." in slack.tried[-1]["text"] and hostile in str(teams.tried[-1])


@pytest.mark.parametrize("text", ["反応器の温度" * 3000, "A\n" * 3000])
def test_a_long_handover_fits_teams_and_a_429_within_a_200_is_tried_again(running, text):
    with webhook() as teams, running([f"teams+{teams.url}"], "url = 'https://p.example'") as engine:
        teams.reply = b"Microsoft Teams endpoint returned HTTP error 429 with ContextId 1"
        engine.store.write(engine.outbox.announced("handover", "Handover", text, "/handover"))
        soon(lambda: "429" in engine.outbox.senders[0].trouble)
        teams.reply = b"1"
        all_sent(engine)
    sent = json.dumps(teams.tried[-1])
    assert len(teams.tried) > 1 and len(sent) < 28_000
    assert "cut off. https://p.example/handover" in sent


@pytest.mark.parametrize(
    ("address", "keys"),
    [
        ("https://hooks.slack.com/services/T0/B0/x", "mrkdwn text"),
        ("https://hooks.slack.com/triggers/T0/1/x", "text"),
        ("https://a.webhook.office.com/webhookb2/x", "attachments type"),
        ("https://prod-1.westeurope.logic.azure.com:443/workflows/x", "attachments text type"),
        ("https://a.b.environment.api.powerplatform.com/x?sig=y", "attachments text type"),
        ("https://example.org/hooks.slack.com/services/", "text"),
    ],
)
def test_the_vendors_addresses_are_known(address, keys):
    from plantwatch.service.sending.webhooks import body_for

    assert sorted(body_for(address, {"text": "Text."}, "")) == keys.split()
