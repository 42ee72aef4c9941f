"""A fleet of 200 assets on one worker and on two, and the pace of a watch."""

import tempfile
import time
from pathlib import Path

import datasets
import speed

import plantwatch as pw
from plantwatch.live.watcher import Watcher

ASSETS = 200
TAGS = 20
# In rows, a minute apart: each asset is trained on two weeks and scored on a day.
DAY = 1440
HISTORY = 14 * DAY


def fleet(folder: Path) -> list[list[object]]:
    histories, today, models, results = (folder / name for name in "htmr")
    histories.mkdir()
    today.mkdir()
    plant = pw.read_table(speed.write_plant(folder / "all.csv", HISTORY + ASSETS * DAY, TAGS))
    for asset in range(ASSETS):
        own = plant[asset * DAY :]
        pw.write_table(own[:HISTORY], histories / f"{asset}.csv")
        pw.write_table(own[HISTORY : HISTORY + DAY], today / f"{asset}.csv")
    lines = []
    for command, *paths in (
        ("train", histories, "-o", models),
        ("score", models, today, "-o", results),
        ("score --no-reports", models, today, "-o", results),
    ):
        run = "-m", "plantwatch", "fleet", *command.split(), *paths
        one, two = (speed.process(*run, "--force", "--workers", n)[0] for n in (1, 2))
        times = one, two, one / two, speed.process(*run)[0]
        lines.append([f"`fleet {command}`", *(f"{each:.1f}" for each in times)])
    size = sum(path.stat().st_size for path in models.glob("*.pw")) / ASSETS
    print(f"A model file has {size / 1000:.0f} kB.")
    return lines


def watch(folder: Path) -> None:
    path = speed.write_plant(folder / "live.csv", 20_000, 52)
    speed.process("-m", "plantwatch", "train", path, "-o", folder / "live.pw")
    watcher, lines = Watcher(pw.load(folder / "live.pw")), path.read_bytes().splitlines()
    watcher.feed(lines[:2])
    for size, part in ((1, lines[2:502]), (500, lines[502:])):
        start = time.perf_counter()
        for first in range(0, len(part), size):
            watcher.feed(part[first : first + size])
        print(f"watch, {size} at a time: {len(part) / (time.perf_counter() - start):,.0f} rows/s.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        header = ["Command", "One worker, s", "Two, s", "Speed-up", "A rerun, s"]
        datasets.print_table(header, fleet(Path(name)))
        watch(Path(name))
