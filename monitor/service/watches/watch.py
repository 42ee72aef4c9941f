"""What an asset needs of its watch, be that of a model or of a plant file."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol
from weakref import WeakValueDictionary

import numpy as np

from ...common.arrays import Floats
from ...common.errors import PlantwatchError, quietly
from ...detector import Detector
from ...events.notices import LiveEvent, Notice
from ...modelfile.store import load, model_from
from ...sources.intake import Intake
from ..storage.packing import MOST_DECIMALS
from ..storage.rows import Rows
from ..storage.store import Readable, Record

if TYPE_CHECKING:
    from ...balances import Plant

BAND_SDS = 3  # a band's half width, in usual errors. The diagnosis draws the same line
# An expected value is kept to a tenth of its band's half width, or finer. Nobody could see more
# in a chart, and further digits would take more room than the readings do.
_KEPT_SHARE = 0.1

_opened = WeakValueDictionary[bytes, Any]()  # like assets often have the very same model


class Lot(NamedTuple):
    """Rows that were scored together, with the result of the last and what they gave notice of."""

    rows: Rows
    latest: Record
    muted: bool
    notices: list[Notice]


class Series(NamedTuple):
    """What a trend can draw: a tag, or a result such as an estimate.

    Attributes:
        column: the stored column that has its measured values.
        is_sampled: whether those are single samples, as from a lab, and so not joined by a line.
    """

    column: str
    unit: str = ""
    description: str = ""
    is_sampled: bool = False


class Watch(Protocol):
    """Turns lines into rows and notices, and can go on from a saved state.

    Attributes:
        series: what can be drawn, by name, with what matters most first.
        step: the usual seconds between rows, if they are known.
    """

    intake: Intake
    series: dict[str, Series]
    step: float | None

    @property
    def rows(self) -> int:
        """The number of the next row of results."""

    @property
    def rows_taken(self) -> int:
        """It grows with each row of the source, whether or not that has a result yet."""

    @property
    def open_events(self) -> list[LiveEvent]: ...

    @property
    def alarms_go_on(self) -> bool: ...

    @property
    def lost_tags(self) -> list[str]: ...

    @property
    def handicap(self) -> str:
        """Why a fault is harder to see than usual, though no tag is lost; or nothing."""

    @property
    def moved_constants(self) -> str:
        """Which tags that were constant in training now read otherwise; or nothing."""

    def coverage(self) -> list[str]:
        """Return sentences on what can be seen, the main one first."""

    def start_at(self, row: int) -> None: ...

    def feed(self, lines: Sequence[bytes], waited: float) -> list[Lot]: ...

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: Mapping[str, Any]) -> None: ...


def stored_model(store: Readable, asset: str, version: int) -> Detector | Plant:
    query = "SELECT model FROM versions WHERE asset = ? AND number = ?"
    return _held_by(store.read(query, asset, version)[0]["model"], f"{asset}, version {version}")


def read_model(path: Path) -> tuple[bytes, Detector | Plant]:
    """Return the content of a model file or a plant file, and what it holds."""
    is_plant = path.suffix.lower() == ".toml"
    with suppress(OSError, PlantwatchError):
        if _is_model(content := path.read_bytes()) != is_plant:
            return content, _held_by(content, str(path))
    (_read_plant if is_plant else load)(path)  # which says best what is wrong with it
    raise PlantwatchError(f"{path} changed while it was read. Try again.")


def _held_by(content: bytes, name: str) -> Detector | Plant:
    """Return the model or the plant that a file of this content holds."""
    if (found := _opened.get(digest := hashlib.sha256(content).digest())) is None:
        found = _opened[digest] = (
            model_from(content, name) if _is_model(content) else _plant(content)
        )
    return found


def _is_model(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")  # a zip


def rounded(values: Floats, bands: Floats) -> Floats:
    """Return expected values, or their bands, with the digits that matter beside those `bands`."""
    with np.errstate(all="ignore"):
        power = np.clip(-np.floor(np.log10(_KEPT_SHARE * bands)), -MOST_DECIMALS, MOST_DECIMALS)
        up, down = 10.0 ** np.maximum(power, 0), 10.0 ** np.maximum(-power, 0)
        return np.where(bands > 0, np.rint(values * up / down) * down / up, values)


def _plant(content: bytes) -> Plant:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "plant.toml")).write_bytes(content)
        return _read_plant(path)


def _read_plant(path: Path) -> Plant:
    from ...balances import read_plant

    with quietly():  # the asset's page has its warnings
        return read_plant(path)
