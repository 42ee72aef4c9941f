"""A PostgreSQL, an OPC UA server and a Mosquitto that the tests start on loopback."""

import asyncio
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

PASSWORD, PATIENCE = "s3cret-w@rd/1", 60
_FOUND = [shutil.which("initdb"), *map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
INITDB = next(filter(None, _FOUND), None)
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def until(condition, patience=PATIENCE):
    """Return the condition's first true value."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.05)
    return value


class PostgreSQL:
    def __enter__(self):
        if not INITDB:
            pytest.skip("PostgreSQL is not installed")
        self.folder, self.port = Path(tempfile.mkdtemp()), free_port()
        self.user = "nobody" if os.name == "posix" and os.geteuid() == 0 else None  # never root
        (self.folder / "password").write_text(PASSWORD, "utf-8")
        if self.user:
            shutil.chown(self.folder, self.user)
        self._run("initdb", "-U", "plant", "--pwfile=password", "-A", "scram-sha-256", "-N")
        self.bare = f"postgresql://127.0.0.1:{self.port}/postgres"
        self.url = self.bare.replace("//", f"//plant:{PASSWORD}@")
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        settings = f"-h 127.0.0.1 -p {self.port} -k '' -F"
        self._run("pg_ctl", "start", "-w", "-l", "log", "-o", settings)

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "fast")

    def _run(self, program, *arguments):
        command = [Path(INITDB).with_name(program), "-D", "data", *arguments]
        subprocess.run(command, cwd=self.folder, user=self.user, check=True, capture_output=True)


def execute(url, statement, rows=None):
    """Run SQL, and return its rows if it has any."""
    from sqlalchemy import text

    from plantwatch.tables.servers.sql_connection import Database

    database = Database(url, writing=True)
    with database.connected() as connection:
        result = connection.execute(text(statement), rows)
        found = result.all() if result.returns_rows else None
    database.close()
    return found


class OpcServer:
    """Has the tags under Objects/Unit. Its history outlives `stop`, as a historian's does."""

    def __init__(self, tags, history=True, prepare=None, page=10_000):
        from asyncua.server.history import HistoryDict

        self.tags, self.has_history, self.prepare = tags, history, prepare
        self.history = HistoryDict(max_history_data_response_size=page)
        self.url, self.latest = f"opc.tcp://127.0.0.1:{free_port()}", {}
        self.loop, self.server = asyncio.new_event_loop(), None
        threading.Thread(target=self.loop.run_forever, daemon=True).start()

    def __enter__(self):
        self.call(self._start())
        return self

    def __exit__(self, *error):
        if self.server:
            self.call(self.server.stop())
        self.server = None

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(PATIENCE)

    def write(self, moment, values, bad=()):
        """Store and send the values that have changed. While stopped, only store them."""
        self.call(self._write(moment.replace(tzinfo=UTC), values, bad))

    async def _write(self, moment, values, bad):
        from asyncua import ua

        for tag, value in values.items():
            status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if tag in bad else 0)
            sent = ua.DataValue(ua.Variant(value), status, SourceTimestamp=moment)
            if (before := self.latest.get(tag)) and before.Value == sent.Value and tag not in bad:
                continue
            self.latest[tag] = sent
            if self.has_history:
                await self.history.save_node_value(ua.NodeId(tag, 2), sent)
            if self.server:
                await self.server.write_attribute_value(ua.NodeId(tag, 2), sent)

    async def _start(self):
        from asyncua import Server, ua

        server = Server()
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.iserver.history_manager.set_storage(self.history)
        await server.register_namespace("urn:plant")
        unit = await server.nodes.objects.add_object(2, "Unit")
        for tag in self.tags:
            node = await unit.add_variable(ua.NodeId(tag, 2), f"2:{tag}", 0.0)
            if tag in self.latest:
                await server.write_attribute_value(node.nodeid, self.latest[tag])
            elif self.has_history and node.nodeid not in self.history._datachanges:
                await self.history.new_historized_node(node.nodeid, None)
        if self.prepare:
            await self.prepare(server)
        await server.start()
        self.server = server


def certificate(folder, name, days=30):
    """Write a self-signed certificate and its key, and return their paths."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    span = now - timedelta(days=10), now + timedelta(days=days)
    names = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:{name}")])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, *span)
    signed = builder.add_extension(names, False).sign(key, hashes.SHA256())
    paths, pem = (folder / f"{name}.pem", folder / f"{name}-key.pem"), serialization.Encoding.PEM
    paths[0].write_bytes(signed.public_bytes(pem))
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    paths[1].write_bytes(key.private_bytes(pem, *plain))
    return tuple(map(str, paths))


class Broker:
    def __init__(self, folder, *settings):
        self.port = free_port()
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

    def send(self, messages, topic="unit/rows", **more):
        from paho.mqtt.publish import multiple

        multiple([(topic, each, 1) for each in messages], "127.0.0.1", self.port, **more)
