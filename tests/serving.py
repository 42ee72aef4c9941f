"""``plantwatch serve`` as a process on loopback, and a site for it."""

import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest
from servers import free_port, until
from watching import lines_of

httpx = pytest.importorskip("httpx", reason="httpx is not installed")
pytest.importorskip("starlette", reason="the extra serve is not installed")


def write_site(folder, sources, top="", own=""):
    """Each asset has the model m.pw. A source that is a CSV file starts empty."""
    text = top
    for name, source in sources.items():
        text += f"\n[assets.'{name}']\nmodel = 'm.pw'\nsource = '{source}'\n{own}\n"
        if source.endswith(".csv"):
            (folder / source).touch()
    (folder / "site.toml").write_text(text, "utf-8")


def append(path, table):
    header, *lines = lines_of(table)
    with Path(path).open("ab") as file:
        file.writelines(line + b"\n" for line in [header] * (not file.tell()) + lines)


class Service:
    def __init__(self, folder, *arguments, **variables):
        self.folder, self.variables, self.port = folder, variables, free_port()
        self.arguments = *(arguments or ("serve", folder / "site.toml")), "--port", str(self.port)
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=60)

    def start(self):
        command, environment = [sys.executable, "-m", "plantwatch"], os.environ | self.variables
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [*command, *self.arguments], stderr=log, env=environment
            )

    def __enter__(self):
        self.start()
        until(self._answers)
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()

    @property
    def said(self):
        return (self.folder / "log").read_text("utf-8")

    def get(self, path):
        return self.client.get(path).raise_for_status().json()

    def post(self, path, status=200, **body):
        answer = self.client.post(path, json=body)
        assert answer.status_code == status, answer.text
        return answer.json()

    def asset(self, name="unit"):
        return next(each for each in self.get("/api/assets") if each["name"] == name)

    def wait_for(self, rows, name="unit"):
        return until(lambda: (asset := self.asset(name))["rows"] >= rows and asset)

    def _answers(self):
        assert self.process.poll() is None, self.said
        try:
            return self.client.get("/healthz")
        except httpx.TransportError:
            return None


class InProcess(Service):
    """The same in threads of this process, which starts sooner. It stops in order."""

    def __enter__(self):
        import uvicorn

        from plantwatch.service.server import running
        from plantwatch.service.site import read_site
        from plantwatch.service.web.access import Access

        self._stack, self._said, site = ExitStack(), [], read_site(self.folder / "site.toml")
        app = self._stack.enter_context(running(site, "127.0.0.1", Access(), self._said.append))
        self._server = uvicorn.Server(uvicorn.Config(app, "127.0.0.1", self.port, log_config=None))
        (thread := threading.Thread(target=self._server.run, daemon=True)).start()
        self._stack.callback(thread.join)
        until(lambda: self._server.started)
        return self

    def __exit__(self, *error):
        self._server.should_exit = True
        self._stack.close()

    @property
    def said(self):
        return "\n".join(self._said)

    def feed(self, table, name="unit", file="rows.csv"):
        """Add rows to a file, and wait until they are stored."""
        rows = self.asset(name)["rows"] + len(table)
        append(self.folder / file, table)
        return self.wait_for(rows, name)

    def page(self, path):
        return self.client.get(path, headers={"Accept": "text/html"}).raise_for_status().text
