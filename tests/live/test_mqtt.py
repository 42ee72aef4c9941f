"""``watch`` against a Mosquitto that the tests start on loopback."""

import getpass
import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import threading
import time

import pytest
from watching import FAULTY, plant

import plantwatch as pw
from plantwatch.models import Dynamic

mqtt = pytest.importorskip("paho.mqtt.client", reason="paho-mqtt is not installed")
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")

PATIENCE, PASSWORD = 60, "s3cret-word"
ROWS = [
    json.dumps({"time": str(time), **dict(zip("ABCD", row, strict=True))}, indent=1)
    for time, row in zip(FAULTY.times, FAULTY.values.tolist(), strict=True)
]


class Broker:
    def __init__(self, folder, *settings):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.file = folder / "mosquitto.conf"
        own = f"user {getpass.getuser()}", "persistence true", f"persistence_location {folder}/"
        self.file.write_text(
            "\n".join([*own, f"listener {self.port} 127.0.0.1", *settings, ""]), "utf-8"
        )

    def __enter__(self):
        self.process = subprocess.Popen([MOSQUITTO, "-c", self.file], stderr=subprocess.DEVNULL)
        for _ in range(20 * PATIENCE):
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", self.port)):
                    return self
            time.sleep(0.05)
        raise TimeoutError

    def __exit__(self, *error):
        self.process.terminate()
        self.process.wait()

    def send(self, messages, **more):
        from paho.mqtt.publish import multiple

        multiple([("unit/rows", each, 1) for each in messages], "127.0.0.1", self.port, **more)


class Watch:
    def __init__(self, folder, *arguments, **variables):
        command = [sys.executable, "-m", "plantwatch", "watch", "m.pw", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(command, cwd=folder, env=os.environ | variables, **pipes)
        self.out, self.err, self.said = queue.Queue(), queue.Queue(), ""
        for pipe, lines in ((self.process.stdout, self.out), (self.process.stderr, self.err)):
            threading.Thread(
                target=lambda p=pipe, q=lines: list(map(q.put, p)), daemon=True
            ).start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()

    def hear(self, text):
        while text not in (line := self.err.get(timeout=PATIENCE)):
            self.said += line
        self.said += line

    def ratios(self, until):
        """Return the ratios by time, up to that row's. After a kill, the latest may come twice."""
        found, last = {}, str(FAULTY.times[until - 1])[:19]
        while last not in found:
            result = json.loads(self.out.get(timeout=PATIENCE))
            found[result["time"]] = result["ratio"]
        return found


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
        messages = [heard.get(timeout=PATIENCE) for _ in range(192)]
        listener.loop_stop()
        looped = cli("watch", "m.pw", f"{address}/#", "--publish", address, status=2).output
    assert [m.payload.decode() for m in messages if m.topic == "out/scores"] == printed.splitlines()
    events = [json.loads(m.payload)["event"] for m in messages if m.topic == "out/events"]
    assert events == ["opened", "closed"] and "come back as rows" in looped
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
