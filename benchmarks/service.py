"""The service under load, the size of its store, and the time that a long trend takes.

Run ``python benchmarks/service.py [--part load|store] [--assets 1000] [--seconds 900]``, on Linux.
The service and this script are held to the same two cores, and all traffic stays on loopback.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

import plantwatch as pw
from plantwatch.live.watcher import Watcher
from plantwatch.models import Dynamic

TAGS = tuple(f"T{n:02}" for n in range(50))
HEADER = f"time,{','.join(TAGS)}\n".encode()
HISTORY_ROWS = 5000
STEP_SECONDS = 5
EARLIER_ROWS = 720  # an hour, which each file holds at the start
MONTH_SECONDS = 30 * 24 * 3600
FAULTY_EVERY = 10  # one asset in so many has a biased sensor for the whole run
BACKLOG = "backlog"  # the asset that is given a month at once
SECONDS_BEFORE_BACKLOG = 60
PATIENCE_SECONDS = 900
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Served(NamedTuple):
    url: str
    process: int

    def get(self, path: str) -> tuple[bytes, float]:
        """Return the answer, and the seconds that it took."""
        began = time.perf_counter()
        with OPENER.open(self.url + path, timeout=60) as answer:
            return answer.read(), time.perf_counter() - began

    def json(self, path: str) -> Any:
        return json.loads(self.get(path)[0])

    def rows(self) -> dict[str, int]:
        return {each["name"]: each["rows"] for each in self.json("/api/assets")}

    def use(self) -> tuple[float, float]:
        """Return its memory in MB, and its seconds of processor time."""
        fields = Path(f"/proc/{self.process}/stat").read_text("ascii").split()
        seconds = (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")
        return int(fields[23]) * os.sysconf("SC_PAGE_SIZE") / 1e6, seconds


@contextmanager
def serving(folder: Path) -> Iterator[Served]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "plantwatch", "serve", "site.toml", "--port", str(port)]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as service:
        try:
            yield Served(f"http://127.0.0.1:{port}", service.pid)
        finally:
            service.kill()


def wait_until(service: Served, is_done: Callable[[], bool]) -> float:
    began = time.monotonic()
    while time.monotonic() - began < PATIENCE_SECONDS:
        if os.waitpid(service.process, os.WNOHANG)[0]:
            sys.exit("The service has ended.")
        with suppress(OSError):
            if is_done():
                return time.monotonic() - began
        time.sleep(2)
    sys.exit("The rows were not scored in time.")


def readings(seed: int, rows: int, decimals: int = 3) -> np.ndarray:
    """Return tags that follow five slow disturbances, with noise."""
    random = np.random.default_rng(seed)
    causes = lfilter([0.3], [1, -0.95], random.normal(size=(rows, 5)), axis=0)
    values = causes @ np.random.default_rng(0).normal(size=(5, len(TAGS)))
    return (values + 0.2 * random.normal(size=values.shape)).round(decimals)


def times_from(first: datetime, rows: int, step: int) -> np.ndarray:
    return np.datetime64(first, "ms") + np.arange(rows) * np.timedelta64(step, "s")


def lines(values: np.ndarray, first: datetime, step: int = STEP_SECONDS) -> list[bytes]:
    table = pl.DataFrame({"time": times_from(first, len(values), step)})
    table = table.hstack(pl.DataFrame(values))
    text = table.write_csv(include_header=False, datetime_format="%F %T")
    return text.encode().splitlines(keepends=True)


def write_site(folder: Path, names: list[str], step: int) -> None:
    times = times_from(datetime(2025, 1, 1), HISTORY_ROWS, step)
    with warnings.catch_warnings(action="ignore"):
        model = Dynamic().fit(pw.Table(readings(0, HISTORY_ROWS), TAGS, times))
    entries = (f'[assets.{name}]\nmodel = "{name}.pw"\nsource = "{name}.csv"\n' for name in names)
    (folder / "site.toml").write_text("".join(entries), encoding="utf-8")
    for name in names:
        (folder / f"{name}.csv").write_bytes(HEADER)
        model.limits_["t2"] += 1e-9  # assets with the very same file would share its memory
        pw.save(model, folder / f"{name}.pw")


def append(folder: Path, name: str, some: list[bytes]) -> None:
    with (folder / f"{name}.csv").open("ab") as file:
        file.writelines(some)


def write_rows(
    folder: Path, coming: dict[str, list[bytes]], starts: dict[str, float], over: threading.Event
) -> None:
    for turn, rows in enumerate(zip(*coming.values(), strict=True)):
        for name, row in zip(coming, rows, strict=True):
            if over.wait(max(0.0, starts[name] + turn * STEP_SECONDS - time.monotonic())):
                return
            append(folder, name, [row])


def bare_seconds(folder: Path, coming: dict[str, list[bytes]]) -> float:
    """Return the processor time per row of `Watcher` alone, on the first assets' lines."""
    total, some = 0.0, [*coming.items()][:FAULTY_EVERY]
    for name, rows in some:
        watcher = Watcher(pw.load(folder / f"{name}.pw"))
        watcher.feed((folder / f"{name}.csv").read_bytes().splitlines()[: EARLIER_ROWS + 1])
        began = time.thread_time()
        for row in rows:
            watcher.feed([row.strip()])
        total += time.thread_time() - began
    return total / sum(len(rows) for _, rows in some)


def follow(service: Served, starts: dict[str, float], stop: float, backlog: int) -> str:
    """Look at the service until the time `stop`, or until it has the `backlog`'s rows."""
    waits, pages, memory, (_, spent), first = [], [], [], service.use(), time.monotonic()
    while time.monotonic() < stop:
        time.sleep(0.73)  # out of step with the rows, so that every moment between them is met
        asked, rows = time.monotonic(), service.rows()
        oldest = min(at + (rows[name] - EARLIER_ROWS) * STEP_SECONDS for name, at in starts.items())
        waits.append(max(0.0, asked - oldest))
        if len(waits) % 3 == 0:  # as one open page does
            pages.append(service.get("/")[1])
        memory.append(service.use()[0])
        if rows[BACKLOG] == backlog:
            break
    cores = (service.use()[1] - spent) / (time.monotonic() - first)
    page = f"{np.median(pages):.2f} s, at most {max(pages):.2f} s"
    behind = f"{np.median(waits):.1f} s, at most {max(waits):.1f} s"
    return f"{behind} | {page} | {cores:.2f} | {max(memory):,.0f} MB |"


def load(folder: Path, assets: int, seconds: int, together: bool) -> None:
    names, now = [f"unit-{n}" for n in range(assets)], datetime.now().replace(microsecond=0)
    write_site(folder, [*names, BACKLOG], STEP_SECONDS)
    coming, faulty, turns = {}, names[::FAULTY_EVERY], seconds // STEP_SECONDS
    for n, name in enumerate(names):
        values = readings(n + 1, EARLIER_ROWS + turns)
        values[EARLIER_ROWS - 20 :, n % len(TAGS)] += 3 * (name in faulty)
        own = lines(values, now - timedelta(seconds=EARLIER_ROWS * STEP_SECONDS))
        append(folder, name, own[:EARLIER_ROWS])
        coming[name] = own[EARLIER_ROWS:]
    month = readings(assets + 1, MONTH_SECONDS // STEP_SECONDS)
    backlog = lines(month, now - timedelta(seconds=MONTH_SECONDS))
    with serving(folder) as service:
        took = wait_until(service, lambda: sum(service.rows().values()) == assets * EARLIER_ROWS)
        print(f"Start, with {EARLIER_ROWS} earlier rows of each asset: {took:.0f} s")
        start, before = time.monotonic(), min(SECONDS_BEFORE_BACKLOG, seconds / 3)
        apart = 0 if together else STEP_SECONDS / assets
        starts = {name: start + n * apart for n, name in enumerate(names)}
        over = threading.Event()
        (writer := threading.Thread(target=write_rows, args=(folder, coming, starts, over))).start()
        print("| While | Furthest behind | First page | Cores | Memory |")
        spent = service.use()[1]
        print("| Rows come |", follow(service, starts, start + before, len(backlog)), flush=True)
        spent = (service.use()[1] - spent) / (assets * before / STEP_SECONDS)
        append(folder, BACKLOG, backlog)
        print("| A backlog too |", follow(service, starts, start + seconds - 1, len(backlog)))
        taken, took = service.rows()[BACKLOG], time.monotonic() - start - before
        print(f"Of the backlog's {len(backlog):,} rows, {taken:,} were taken in {took:.0f} s")
        over.set()
        writer.join()
        events = service.json("/api/events?state=open&limit=10000")
        found = {event["asset"] for event in events} - {BACKLOG}
        print(f"In an event: {len(found & {*faulty})} of {len(faulty)} faulty assets,", end=" ")
        print(f"and {len(found - {*faulty})} of the others")
    print(f"A row costs {spent / bare_seconds(folder, coming):.1f} times what Watcher alone takes")


def store(folder: Path, decimals: int) -> None:
    """Give one asset 30 days of one-minute rows."""
    write_site(folder, ["unit"], 60)
    values = readings(1, MONTH_SECONDS // 60, decimals)
    first = datetime.now().replace(microsecond=0) - timedelta(seconds=MONTH_SECONDS)
    append(folder, "unit", lines(values, first, 60))
    with serving(folder) as service:
        wait_until(service, lambda: service.rows()["unit"] == len(values))
        path = f"/api/assets/unit/trend?last=30d&tags={','.join(TAGS[:8])}"
        slowest = max(service.get(path)[1] for _ in range(5))
        backup = [sys.executable, "-m", "plantwatch", "serve", "site.toml", "--backup", "copy"]
        subprocess.run(backup, cwd=folder, check=True, capture_output=True)
    size = (folder / "copy").stat().st_size / values.size
    print(f"{decimals} decimals: {size:.1f} bytes a reading; 8 tags of 30 days in {slowest:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["load", "store"])
    parser.add_argument("--assets", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=900, help="The most, after the start.")
    parser.add_argument("--together", action="store_true", help="All rows come at one moment.")
    given = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    if given.part != "store":
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            load(Path(folder), given.assets, given.seconds, given.together)
    for decimals in (3, 15) if given.part != "load" else ():
        with tempfile.TemporaryDirectory() as folder:
            store(Path(folder), decimals)


if __name__ == "__main__":
    main()
