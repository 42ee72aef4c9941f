"""An asset in the store: how it is known again under a new name, and its model's versions."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress

from ..common.addresses import shown
from .site import AssetSettings, Site
from .storage.old_rows import has_old_rows
from .storage.schema import OF_ASSETS
from .storage.store import Change, Readable, Record, Store, Transaction


def file_digest(content: bytes, settings: AssetSettings) -> str:
    """Return what changes with the model file, or with a plant file and its settings."""
    own = ascii(sorted(settings.reconcile.items())).encode() if settings.reconcile else b""
    return hashlib.sha256(content + own).hexdigest()


def source_digest(settings: AssetSettings) -> str:
    """A file counts without its folder, so that a site may move."""
    origin = settings.origin
    file_name = origin.address.replace("\\", "/").rpartition("/")[2]
    address = shown(file_name if origin.kind == "file" else origin.address)
    return hashlib.sha256(ascii([address, origin.reading.get("query")]).encode()).hexdigest()


def enrol(store: Transaction, settings: AssetSettings, content: bytes) -> None:
    """Store a new asset, whose model file has this content."""
    store.insert(
        "assets", name=settings.name, version=1, file_digest=file_digest(content, settings)
    )
    store.apply([added(settings.name, 1, None, "file", settings.model.name, content)])


def next_number(store: Readable, asset: str) -> int:
    query = "SELECT max(number) + 1 AS next FROM versions WHERE asset = ?"
    return int(store.read(query, asset)[0]["next"])


def added(
    asset: str,
    number: int,
    parent: int | None,
    kind: str,
    text: str,
    model: bytes,
    event: int | None = None,
) -> Change:
    """Return what stores a version, whose `kind` is ``file``, ``fault`` or ``normal``."""
    cells = asset, number, parent, kind, text, event, time.time(), model
    return "INSERT INTO versions VALUES (?, ?, ?, ?, ?, ?, ?, 0, NULL, ?)", cells


def of_asset(store: Readable, asset: str) -> list[Record]:
    columns = "number, parent, kind, text, event, at, undone"
    return store.read(f"SELECT {columns} FROM versions WHERE asset = ? ORDER BY number DESC", asset)


def follow_renames(store: Store, site: Site, log: Callable[[str], None]) -> None:
    """Give each asset that is new to the store all that is stored under its earlier name.

    That is a name in its `formerly`, or else that of the one asset that has left the site file and
    had the very same source and model file.
    """
    stored = store.read("SELECT name, source, file_digest FROM assets")
    names, known = {each.name for each in site.assets}, {each["name"] for each in stored}
    gone = {each["name"]: each for each in stored if each["name"] not in names}
    for settings in (each for each in site.assets if gone and each.name not in known):
        earlier = [name for name in settings.formerly if name in gone][:1]
        with suppress(OSError):  # which the asset itself tells of
            same = source_digest(settings), file_digest(settings.model.read_bytes(), settings)
            earlier = earlier or [
                n for n, a in gone.items() if (a["source"], a["file_digest"]) == same
            ]
        if len(earlier) == 1:
            both = settings.name, gone.pop(earlier[0])["name"]
            tables = [*OF_ASSETS, *["scores"] * has_old_rows(store)]
            renames = [(f"UPDATE {table} SET asset = ? WHERE asset = ?", both) for table in tables]
            store.write([*renames, ("UPDATE assets SET name = ? WHERE name = ?", both)])
            log(f"{settings.name} goes on from what is stored of {earlier[0]}.")
