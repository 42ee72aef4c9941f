"""Following the site file and the model files, so that assets change without a restart."""

from __future__ import annotations

import threading
from dataclasses import replace
from pathlib import Path

from ..common.errors import PlantwatchError
from ..common.messages import respelled
from . import versions
from .asset import watch_of
from .engine import Engine
from .fleets.feed import feed_from_files
from .fleets.hub import Hub
from .site import ASSET_KEYS, AssetSettings, FleetSettings, Site, read_site
from .watches.watch import read_model

# Seconds between looks at the files. One is read once it is the same at two looks, since it may be
# half written before that.
_LOOK_SECONDS = 1.0

Stamps = dict[Path, tuple[int, int] | None]


class Reloader(threading.Thread):
    """Make it before the engine reads the files. A mistake in one changes nothing that runs.

    Attributes:
        trouble: why the files are not those in use, if that is so.
    """

    def __init__(self, site: Site) -> None:
        super().__init__(daemon=True)
        self.trouble, self._site, self._in_use = "", site, _stamps(site)
        self._tried = self._in_use

    def follow(self, engine: Engine) -> None:
        self._engine = engine
        self.start()

    def run(self) -> None:
        before = self._tried
        while not self._engine.stopping.wait(_LOOK_SECONDS):
            if (now := _stamps(self._site)) == before and now != self._tried:
                self._tried = now
                try:
                    with respelled(keys=ASSET_KEYS):
                        self.trouble = self._reload()
                except Exception as error:
                    cause = error if isinstance(error, PlantwatchError) else repr(error)
                    self.trouble = f"A change to the site was not taken up. {cause}"
                if self.trouble:
                    self._engine.log(self.trouble)
            before = now

    def _reload(self) -> str:
        """Take up what has changed. Return a sentence on what cannot be."""
        engine, old = self._engine, self._engine.site
        self._site = site = read_site(old.path)  # whose model files are followed, good or not
        now, running = _stamps(site), engine.assets
        self._tried = now | {old.path: self._tried[old.path]}
        changed = [
            each
            for each in site.assets
            if each.name not in running
            or running[each.name].settings != each
            or now[each.model] != self._in_use.get(each.model)
        ]
        for each in changed:
            _require_usable(each, each.name in running)
        for fleet in (each for each in site.fleets if each not in old.fleets):
            _require_usable_fleet(fleet)
        engine.outbox.follow(taken := replace(site, store=old.store))
        engine.site, names = taken, [each.name for each in site.assets]
        for hub in (each for each in engine.hubs.values() if each.settings not in site.fleets):
            hub.stopping.set()
            hub.join()
        for name in (name for name in running if name not in names):
            engine.retire(engine.pumps[name])
            engine.pumps = {key: pump for key, pump in engine.pumps.items() if key != name}
            engine.log(f"{name} is no longer watched.")
        versions.follow_renames(engine.store, site, engine.log)
        for each in changed:
            self._restart(each)
        engine.pumps, self._in_use = {name: engine.pumps[name] for name in names}, now
        for fleet in site.fleets:
            if fleet.name not in engine.hubs or engine.hubs[fleet.name].stopping.is_set():
                engine.hubs = engine.hubs | {fleet.name: (hub := Hub(fleet, engine))}
                hub.start()
        engine.hubs = {each.name: engine.hubs[each.name] for each in site.fleets}
        return "" if site.store == old.store else "Another store is used only after a restart."

    def _restart(self, settings: AssetSettings) -> None:
        engine, old = self._engine, self._engine.pumps.get(settings.name)
        if old and not old.asset.is_retired:
            engine.retire(old)
        try:
            pump = engine.new_pump(settings)
        except Exception:
            if old:
                old.asset.failure = "It is not watched, since its change could not be taken up."
            raise
        engine.pumps = engine.pumps | {settings.name: pump}
        pump.start()
        engine.log(f"{settings.name} {'goes on as it is now set' if old else 'is now watched'}.")


def _require_usable(settings: AssetSettings, is_running: bool) -> None:
    try:
        watch_of(read_model(settings.model)[1], settings, print)
        if settings.origin.kind == "input" and is_running:
            raise PlantwatchError("it reads standard input, so a change needs a restart.")
    except PlantwatchError as error:
        raise PlantwatchError(f"[assets.{settings.name}]: {error}") from None


def _require_usable_fleet(settings: FleetSettings) -> None:
    try:
        feed_from_files(settings, print)
    except PlantwatchError as error:
        raise PlantwatchError(f"[fleets.{settings.name}]: {error}") from None


def _stamps(site: Site) -> Stamps:
    stamps: Stamps = {}
    folders = [each.entry.model for each in site.fleets]  # which change as a model is added
    for path in {site.path, *(each.model for each in site.assets), *folders}:
        try:
            status = path.stat()
            stamps[path] = status.st_mtime_ns, status.st_size
        except OSError:
            stamps[path] = None
    return stamps
