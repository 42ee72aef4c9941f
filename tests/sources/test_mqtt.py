"""``watch`` against a Mosquitto that the tests start on loopback."""

import json
import queue
import shutil
import socketserver
import subprocess
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from servers import MOSQUITTO, Broker
from watching import FAULTY, Watch, plant

import plantwatch as pw
from plantwatch.models import Dynamic
from plantwatch.sources.mqtt import Publisher, Subscription, parse_address

mqtt = pytest.importorskip("paho.mqtt.client", reason="paho-mqtt is not installed")
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")

PATIENCE, PASSWORD = 60, "s3cret-word"
ROWS = [
    json.dumps({"time": str(time), **dict(zip("ABCD", row, strict=True))}, indent=1)
    for time, row in zip(FAULTY.times, FAULTY.values.tolist(), strict=True)
]


@pytest.fixture
def detector(tmp_path):
    pw.save(trained := Dynamic().fit(plant()[:600]), tmp_path / "m.pw")
    return trained


def test_through_a_lost_broker_and_a_kill(detector, tmp_path):
    broker = Broker(tmp_path, "allow_anonymous true")
    arguments = f"mqtt://127.0.0.1:{broker.port}/unit/rows", "--state", "state"
    with broker, Watch(tmp_path, *arguments) as watch:
        watch.hear("Watching")
        broker.send([*ROWS[:30], "{broken", ROWS[29], *ROWS[30:50]])
        found = watch.ratios(50)
        broker.__exit__()
        watch.hear("No connection")
        broker.__enter__().send(ROWS[50:110])
        watch.hear("again")
        found |= watch.ratios(110)
        watch.__exit__()
        broker.send(ROWS[110:150])
        with Watch(tmp_path, *arguments) as later:
            found |= later.ratios(150)
    assert list(found.values()) == pytest.approx(detector.score(FAULTY[:150]).ratio)
    assert "malformed" in watch.said and "repeated" in watch.said


def test_results_and_events_are_published(detector, tmp_path, cli):
    heard, listener = queue.Queue(), mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    listener.on_message = lambda client, data, message: heard.put(message)
    listener.on_subscribe = lambda *given: heard.put(None)
    pw.write_table(FAULTY[:190], "rows.csv")
    with Broker(tmp_path, "allow_anonymous true") as broker:
        listener.connect("127.0.0.1", broker.port)
        listener.subscribe("out/#", qos=1)
        listener.loop_start()
        heard.get(timeout=PATIENCE)
        address = f"mqtt://127.0.0.1:{broker.port}/out"
        printed = cli("watch", "m.pw", "rows.csv", "--idle", 0, "--publish", address).stdout
        messages = [heard.get(timeout=PATIENCE) for _ in range(193)]
        listener.loop_stop()
        looped = cli("watch", "m.pw", f"{address}/#", "--publish", address, status=2).output
    assert [m.payload.decode() for m in messages if m.topic == "out/scores"] == printed.splitlines()
    events = [json.loads(m.payload)["event"] for m in messages if m.topic == "out/events"]
    assert events == ["opened", "alert", "closed"] and "come back as rows" in looped
    assert "Cannot connect" in cli("watch", "m.pw", address, status=2).output


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_and_a_password(detector, tmp_path, cli, monkeypatch):
    key, certificate, users = (str(tmp_path / name) for name in ("key", "certificate", "users"))
    made = [
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        key,
        "-out",
        certificate,
    ]
    subprocess.run(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *made], check=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "plant", PASSWORD], check=True)
    files = f"certfile {certificate}", f"keyfile {key}", f"password_file {users}"
    with Broker(tmp_path, *files) as broker:
        address = f"mqtts://127.0.0.1:{broker.port}/unit/rows"
        monkeypatch.setenv("PLANTWATCH_MQTT_USERNAME", "plant")
        monkeypatch.setenv("PLANTWATCH_MQTT_PASSWORD", f"wrong-{PASSWORD}")
        untrusted = cli("watch", "m.pw", address, status=2).output
        monkeypatch.setenv("PLANTWATCH_MQTT_CA", certificate)
        refused = cli("watch", "m.pw", address, status=2).output
        with Watch(tmp_path, address, PLANTWATCH_MQTT_PASSWORD=PASSWORD) as watch:
            watch.hear("Watching")
            login = {"username": "plant", "password": PASSWORD}
            broker.send(ROWS[:3], auth=login, tls={"ca_certs": certificate})
            assert len(watch.ratios(3)) == 3
    assert "certificate" in untrusted and "Not authorized" in refused
    assert PASSWORD not in untrusted + refused + watch.said


def test_a_moved_state_keeps_its_session_and_a_lost_one_is_reported(detector, tmp_path):
    broker = Broker(tmp_path, "allow_anonymous true")
    address = f"mqtt://127.0.0.1:{broker.port}/unit/rows"
    with broker:
        with Watch(tmp_path, address, "--state", "state") as watch:
            watch.hear("Watching")
            broker.send(ROWS[:2])
            watch.ratios(2)
        broker.send(ROWS[2:5])
        (tmp_path / "state").rename(tmp_path / "moved")
        with Watch(tmp_path, address, "--state", "moved") as watch:
            watch.ratios(5)
            broker.__exit__()
            (tmp_path / "mosquitto.db").unlink()
            watch.hear("No connection")
            assert "lost" not in watch.said
            broker.__enter__()
            watch.hear("has lost this watch's session")


def test_a_denied_publish_is_reported(detector, tmp_path, cli):
    (tmp_path / "acl").write_text("topic readwrite other/#\n", "utf-8")
    pw.write_table(FAULTY[:5], "rows.csv")
    with Broker(tmp_path, "allow_anonymous true", f"acl_file {tmp_path / 'acl'}") as broker:
        address = f"mqtt://127.0.0.1:{broker.port}/out"
        said = cli("watch", "m.pw", "rows.csv", "--idle", 0, "--publish", address).output
    assert "refused 5 messages to out/scores" in said


@contextmanager
def old_broker(answer):
    """Yield the address of a broker of MQTT 3.1.1 that gives this code, and the topics it gets."""
    topics = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while head := self.rfile.read(2):  # the packets here are shorter than 128 bytes
                kind, body = head[0] >> 4, self.rfile.read(head[1])
                if kind == 1:
                    self.wfile.write(bytes([0x20, 2, 0, 1 if body[6] == 5 else answer]))
                elif kind == 3:
                    topics.append(body[2 : 2 + body[1]].decode())
                    self.wfile.write(b"\x40\x02" + body[2 + body[1] :][:2])

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield parse_address(f"mqtt://127.0.0.1:{server.server_address[1]}/out"), topics
        finally:
            server.shutdown()


def test_publishing_to_a_broker_without_mqtt_5():
    with old_broker(0) as (address, topics):
        publisher = Publisher(address, pytest.fail)
        publisher.start(patient=False)
        publisher.send(["1"], ["2"])
        publisher.close()
    assert topics == ["out/scores", "out/events"]


def test_an_unavailable_broker_is_waited_for_and_the_password_not_blamed():
    said = []
    with old_broker(3) as (address, _):
        with pytest.raises(pw.PlantwatchError, match="not ready"):
            Subscription(address, said.append).start(patient=False)
        source = Subscription(address, said.append)
        source.start(patient=True)
        source.close()
    assert "Trying again" in said[0] and "PASSWORD" not in said[0]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_a_certificate_that_fails_later_is_named(detector, tmp_path):
    def certify():
        made = f"-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout {key} -out {served}"
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *made.split()]
        subprocess.run(command, check=True, capture_output=True)

    key, served = tmp_path / "key", tmp_path / "served"
    certify()
    trusted = str(shutil.copy(served, tmp_path / "trusted"))
    broker = Broker(tmp_path, "allow_anonymous true", f"certfile {served}", f"keyfile {key}")
    address = f"mqtts://127.0.0.1:{broker.port}/unit/rows"
    with broker, Watch(tmp_path, address, PLANTWATCH_MQTT_CA=trusted) as watch:
        watch.hear("Watching")
        broker.__exit__()
        certify()
        broker.__enter__()
        watch.hear("TLS with")
    assert "certificate verify failed" in watch.said


def test_a_topic_per_tag_with_the_login_in_the_address(detector, tmp_path):
    from paho.mqtt.publish import multiple

    payload = '{{"ts": {ms}, "value": {value}, "quality": "Good"}}'
    rows = zip(
        FAULTY.times[:150].astype("M8[ms]").astype(int), FAULTY.values.tolist(), strict=False
    )
    messages = [
        (f"plant/unit/{tag}", payload.format(ms=ms, value=json.dumps(value)), 1)
        for ms, row in rows
        for tag, value in zip("ABCDZ", [*row, 1.0], strict=True)
    ]
    with Broker(tmp_path, "allow_anonymous true") as broker:
        address = f"mqtt://me:{PASSWORD}@127.0.0.1:{broker.port}/plant/unit/#"
        with Watch(tmp_path, address, "--state", "state") as watch:
            watch.hear("Watching")
            multiple(messages, "127.0.0.1", broker.port)
            found = watch.ratios(150)
            watch.hear("An event began")
    assert list(found.values()) == pytest.approx(detector.score(FAULTY[:150]).ratio)
    assert "plant/unit/Z ends in no tag" in watch.said
    assert PASSWORD not in watch.said + (tmp_path / "state").read_text("utf-8")


def test_bare_values_get_the_time_of_their_arrival(detector, tmp_path):
    with Broker(tmp_path, "allow_anonymous true") as broker:
        address = f"mqtt://127.0.0.1:{broker.port}/unit/+"
        with Watch(tmp_path, address, "--step", "1s", "--max-hold", "1h", "--late", "1") as watch:
            watch.hear("Watching")
            for tag, value in zip("ABCD", FAULTY.values[0], strict=True):
                broker.send([str(value)], f"unit/{tag}")
            wanted = pytest.approx(detector.score(FAULTY[:1]).ratio[0], rel=0.5)
            results = (json.loads(watch.out.get(timeout=PATIENCE)) for _ in range(2))
            result = next(each for each in results if each["ratio"] == wanted)
    assert abs(np.datetime64(result["time"]) - np.datetime64("now")) < np.timedelta64(2, "m")
