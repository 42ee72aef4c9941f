"""``plantwatch demo --live``: three simulated reactors, and the service that watches them."""

from __future__ import annotations

import itertools
import threading
import time
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ..common.errors import PlantwatchError
from ..common.files import write_file
from ..modelfile import save
from ..registry import DEFAULT, detector_class
from ..simulations.reactor import DAY, operate
from ..tables.table import Table
from .serve import HOST, require_extra, run_site
from .terminal import Terminal

_NAMES = ("reactor-1", "reactor-2", "reactor-3")
_SITE = '# Written by plantwatch demo --live\nname = "Demo plant"\n' + "".join(
    f'\n[assets.{name}]\nmodel = "{name}.pw"\nsource = "{name}.csv"\n' for name in _NAMES
)
# A second of the demo is five minutes of the reactor. So it trains on two of its weeks, and has
# been watched for two of its days. The rows after those last six hours, and then come again.
_HISTORY_ROWS, _EARLIER_ROWS, _LIVE_ROWS = 14 * DAY, 2 * DAY, 6 * 3600
# The second reactor's pressure gauge reads so many kPa too high from this second on.
_FAULTY, _TAG, _BIAS, _FAULT_SECOND = _NAMES[1], "PI-201", 8, 15


def live_demo(folder: Path, seed: int, force: bool, port: int) -> None:
    require_extra()
    from ..service.storage.store import Store

    site, store = folder / "site.toml", folder / "site-store.sqlite"
    own = [site, store, *(folder / f"{name}{end}" for name in _NAMES for end in (".pw", ".csv"))]
    is_demo = site.is_file() and site.read_bytes() == _SITE.encode()
    if not (force or is_demo) and (taken := next(filter(Path.exists, own), None)):
        raise PlantwatchError(
            f"The demo would replace {taken}. Name another folder, or give --force."
        )
    folder.mkdir(parents=True, exist_ok=True)
    if is_demo:
        Store(store).close()  # which refuses if an earlier demo still runs
    for end in ("", "-wal", "-shm"):
        Path(f"{store}{end}").unlink(missing_ok=True)
    write_file(site, lambda file: file.write(_SITE.encode()))
    Terminal("-").say(
        f"Simulating three reactors, with a row a second. After {_FAULT_SECOND} s, the gauge "
        f"{_TAG} of {_FAULTY} reads {_BIAS} kPa too high."
    )
    plants = {name: _trained(folder / f"{name}.pw", [seed, n]) for n, name in enumerate(_NAMES)}
    for name, rows in plants.items():
        (folder / f"{name}.csv").write_text(f"time,{','.join(rows.tags)}\n", encoding="utf-8")
    logger = threading.Thread(target=_log_rows, args=(folder, plants), daemon=True)
    run_site(site, HOST, port, logger.start)


def _trained(model: Path, seed: list[int]) -> Table:
    """Save a reactor's model, and return the rows that follow its history."""
    activity = np.ones(DAY + _HISTORY_ROWS + _EARLIER_ROWS + _LIVE_ROWS)
    rows = operate(np.random.default_rng(seed), activity)[DAY:]
    times = np.datetime64("2025-03-03", "us") + np.arange(_HISTORY_ROWS) * np.timedelta64(1, "s")
    history = replace(rows[:_HISTORY_ROWS], times=times)
    save(detector_class(DEFAULT)().fit(history), model)
    return rows[_HISTORY_ROWS:]


def _log_rows(folder: Path, plants: dict[str, Table]) -> None:
    """Write the earlier rows at once, and then one a second, as a logger would."""
    start, written = datetime.now().replace(microsecond=0), 0
    for second in itertools.count():
        rows = range(written, written := _EARLIER_ROWS + second + 1)
        for name, table in plants.items():
            with (folder / f"{name}.csv").open("a", encoding="utf-8") as file:
                for row in rows:
                    values = table.values[row % len(table)].copy()
                    if name == _FAULTY and row >= _EARLIER_ROWS + _FAULT_SECOND:
                        values[table.tags.index(_TAG)] += _BIAS
                    moment = start + timedelta(seconds=row - _EARLIER_ROWS)
                    file.write(",".join([str(moment), *map(str, values.round(3))]) + "\n")
        time.sleep(max(0.0, start.timestamp() + second + 1 - time.time()))
