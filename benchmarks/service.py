"""The service under load: many assets, each with a CSV file that gets a row a second.

Run ``python benchmarks/service.py [--assets 200] [--tags 50] [--seconds 300]``, on Linux. The
service and this script are held to the same two cores, and all traffic stays on loopback.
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
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import plantwatch as pw
from plantwatch.live.watcher import Watcher
from plantwatch.models import Dynamic

HISTORY_ROWS = 5000
# Rows that each file holds at the start. They fill what a watch keeps, as after an hour of running.
EARLIER_ROWS = 3000
# One asset in so many has a biased sensor, for a third of the run.
FAULTY_EVERY = 10
PATIENCE_SECONDS = 600
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def readings(seed: int, rows: int, tags: int) -> np.ndarray:
    """Return tags that follow five slow disturbances, with noise."""
    random = np.random.default_rng(seed)
    causes = lfilter([0.3], [1, -0.95], random.normal(size=(rows, 5)), axis=0)
    values = causes @ np.random.default_rng(0).normal(size=(5, tags))
    return (values + 0.2 * random.normal(size=values.shape)).round(3)


def lines(values: np.ndarray, first: datetime) -> list[bytes]:
    rows = enumerate(values.tolist())
    return [
        f"{first + timedelta(seconds=n)},{','.join(map(str, row))}\n".encode() for n, row in rows
    ]


def get(url: str) -> tuple[bytes, float]:
    began = time.perf_counter()
    with OPENER.open(url, timeout=60) as answer:
        return answer.read(), time.perf_counter() - began


def use_of(process: int) -> tuple[float, float]:
    """Return a process's memory in MB, and its seconds of processor time."""
    fields = Path(f"/proc/{process}/stat").read_text("ascii").split()
    seconds = (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")
    return int(fields[23]) * os.sysconf("SC_PAGE_SIZE") / 1e6, seconds


def prepare(folder: Path, assets: int, tags: int, seconds: int) -> list[list[bytes]]:
    """Write the site, and return each asset's lines that are still to come."""
    names, start = tuple(f"T{n:02}" for n in range(tags)), datetime.now().replace(microsecond=0)
    times = np.datetime64("2025-01-01") + np.arange(HISTORY_ROWS) * np.timedelta64(1, "s")
    with warnings.catch_warnings(action="ignore"):
        model = Dynamic().fit(pw.Table(readings(0, HISTORY_ROWS, tags), names, times))
    pw.save(model, folder / "model.pw")
    site, coming = "", []
    for asset in range(assets):
        values = readings(asset + 1, EARLIER_ROWS + seconds, tags)
        if asset % FAULTY_EVERY == 0:
            first = EARLIER_ROWS + seconds * asset // (2 * assets)
            values[first : first + seconds // 3, asset % tags] += 3
        own = lines(values, start - timedelta(seconds=EARLIER_ROWS))
        header = f"time,{','.join(names)}\n".encode()
        (folder / f"{asset}.csv").write_bytes(b"".join([header, *own[:EARLIER_ROWS]]))
        coming.append(own[EARLIER_ROWS:])
        site += f'[assets.unit-{asset}]\nmodel = "model.pw"\nsource = "{asset}.csv"\n'
    (folder / "site.toml").write_text(site, encoding="utf-8")
    return coming


def write_rows(folder: Path, coming: list[list[bytes]], start: float) -> None:
    """Add all assets' rows at each whole second, which is harder than spreading them."""
    for second, rows in enumerate(zip(*coming, strict=True)):
        time.sleep(max(0.0, start + second - time.monotonic()))
        for asset, row in enumerate(rows):
            with (folder / f"{asset}.csv").open("ab") as file:
                file.write(row)


def bare_seconds(folder: Path, coming: list[list[bytes]]) -> float:
    """Return the processor time per row of `Watcher` alone, on the first assets' lines."""
    total, some = 0.0, coming[:FAULTY_EVERY]
    for asset, rows in enumerate(some):
        watcher = Watcher(pw.load(folder / "model.pw"))
        watcher.feed((folder / f"{asset}.csv").read_bytes().splitlines()[: EARLIER_ROWS + 1])
        began = time.thread_time()
        for row in rows:
            watcher.feed([row.strip()])
        total += time.thread_time() - began
    return total / sum(map(len, some))


def measure(folder: Path, coming: list[list[bytes]], url: str, process: int) -> None:
    def fewest_rows() -> int:
        try:
            return min(each["rows"] for each in json.loads(get(f"{url}/api/assets")[0]))
        except OSError:
            return 0

    began, seconds, rows = time.monotonic(), len(coming[0]), sum(map(len, coming))
    while fewest_rows() < EARLIER_ROWS:
        if time.monotonic() - began > PATIENCE_SECONDS:
            sys.exit("The earlier rows were not scored in time.")
        time.sleep(1)
    print(f"Start, and {EARLIER_ROWS:,} earlier rows each: {time.monotonic() - began:.0f} s")
    start, spent = time.monotonic(), use_of(process)[1]
    threading.Thread(target=write_rows, args=(folder, coming, start), daemon=True).start()
    waits, pages, memory = [], [], []
    while time.monotonic() - start < seconds - 1:
        time.sleep(0.73)  # out of step with the rows, so that every moment of a second is met
        asked = time.monotonic() - start
        waits.append(max(0.0, asked - (fewest_rows() - EARLIER_ROWS)))
        pages.append(get(url)[1])
        memory.append(use_of(process)[0])
    spent = use_of(process)[1] - spent
    time.sleep(3)
    print(f"Rows not scored 3 s after the end: {EARLIER_ROWS + seconds - fewest_rows()}")
    usual, most = np.quantile(waits, [0.95, 1])
    print(f"Age of the oldest waiting row: 95 % {usual:.2f} s, most {most:.2f} s")
    print(f"Overview: median {np.median(pages):.3f} s, slowest {max(pages):.3f} s of {len(pages)}")
    print(
        "Memory by fifths, MB:",
        *(f"{part.max():.0f}" for part in np.array_split(np.array(memory), 5)),
    )
    ratio = spent / rows / bare_seconds(folder, coming)
    print(f"Processor: {spent / seconds:.2f} cores, {ratio:.1f} times that of Watcher alone")
    events = json.loads(get(f"{url}/api/events")[0])
    live = [int(e["asset"].partition("-")[2]) for e in events if e["first"] >= EARLIER_ROWS]
    found = {asset for asset in live if asset % FAULTY_EVERY == 0}
    false = sum(asset % FAULTY_EVERY != 0 for asset in live)
    print(f"Faulty assets with an event: {len(found)} of {len(coming[::FAULTY_EVERY])}")
    print(f"Events on the other assets: {false} in {seconds} rows each")
    size = sum(file.stat().st_size for file in folder.glob("site-store.sqlite*"))
    print(f"Store: {size / (len(coming) * EARLIER_ROWS + rows):.0f} bytes a row")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, usual in (("assets", 200), ("tags", 50), ("seconds", 300)):
        parser.add_argument(f"--{name}", type=int, default=usual)
    given = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as name:
        coming = prepare(folder := Path(name), given.assets, given.tags, given.seconds)
        command = [sys.executable, "-m", "plantwatch", "serve", "site.toml", "--port", str(port)]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as service:
            try:
                measure(folder, coming, f"http://127.0.0.1:{port}", service.pid)
            finally:
                service.kill()


if __name__ == "__main__":
    main()
