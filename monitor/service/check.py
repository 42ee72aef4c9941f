"""Trying a site's store, models, sources and addresses. A service may be running.

The store is only read. A source is opened without the service's session, and is never told that
its rows were dealt with, so it keeps them for the service.
"""

from __future__ import annotations

import multiprocessing
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from multiprocessing.pool import ThreadPool
from typing import NamedTuple

from ..common.addresses import shown, without_secrets
from ..common.errors import PlantwatchError
from ..common.wording import count, duration, listing
from ..fleet.outcomes import COMMON
from ..sources.contract import LATE_SECONDS, POLL
from ..sources.feed import Feed
from ..sources.opening import Origin
from .asset import watch_of
from .fleets.feed import feed_from_files
from .sending.recipients import Recipient, recipients_at, with_labels
from .sending.sender import message_from
from .site import AssetSettings, FleetSettings, Site
from .storage.store import check_store
from .watches.watch import Watch, read_model
from .web.access import Access

OK, WARNING, FAILED = "ok", "warning", "FAILED"
# Seconds for which a source that answers is given to bring a row: a few more than a row may wait.
_LISTENING_SECONDS = LATE_SECONDS + 3
# Seconds after which a trial is taken to hang. The drivers' own time-outs are shorter.
_HANGING_SECONDS = 60
_AT_ONCE = 32  # trials, which mostly wait. More connections could tax a historian
_LINES_AT_ONCE = 50  # so that little of a backlog is scored
_SHOWN_REMARKS = 3  # for one source, since each of its lines may give one


class Finding(NamedTuple):
    verdict: str
    subject: str
    text: str


Trial = Callable[[], Iterator[tuple[str, str]]]  # it yields verdicts with their texts, or raises


def findings(site: Site, host: str, may_send: bool) -> Iterator[Finding]:
    """Try all parts side by side, and yield what is found in the order of the site file."""
    trials: list[tuple[str, Trial]] = [
        ("Site file", partial(_site_file, site)),
        ("Access", partial(_access, host)),
        ("Store", partial(_store, site)),
        *((f"Asset {each.name}", partial(_asset, each)) for each in site.assets if not each.fleet),
        *((f"Fleet {each.name}", partial(_fleet, each)) for each in site.fleets),
    ]
    tried = set[str]()
    for address, label in with_labels(site).items():
        try:
            recipients = recipients_at(address, label)
        except PlantwatchError as error:
            trials.append(("Messages", partial(iter, [(FAILED, str(error))])))
            continue
        for each in recipients:
            if each.key not in tried:
                tried.add(each.key)
                trials.append((f"To {each.label}", partial(_recipient, each, site, may_send)))
    with ThreadPool(min(_AT_ONCE, len(trials))) as pool:  # its threads never hold up the exit
        begun = [(subject, pool.apply_async(_outcome, [trial])) for subject, trial in trials]
        for subject, outcome in begun:
            try:
                found = outcome.get(_HANGING_SECONDS)
            except multiprocessing.TimeoutError:
                found = [(FAILED, f"No answer has come in {duration(_HANGING_SECONDS)}.")]
            yield from (Finding(verdict, subject, text) for verdict, text in found)


def _outcome(trial: Trial) -> list[tuple[str, str]]:
    found = []
    try:
        for each in trial():
            found.append(each)
    except Exception as error:
        found.append((FAILED, _in_words(error)))
    return found


def _in_words(error: Exception) -> str:
    return str(error) if isinstance(error, PlantwatchError | OSError) else repr(error)


def _site_file(site: Site) -> Iterator[tuple[str, str]]:
    yield OK, f"It has {count(len(site.assets), 'asset')}."
    if site.handover and not site.notify:
        yield WARNING, "The handover goes to nobody. Give the site itself a notify."


def _access(host: str) -> Iterator[tuple[str, str]]:
    access = Access.from_environment(host)
    if not access.token:
        yield OK, "No token is set, so anybody on this machine may do everything."
    else:
        yield OK, "A token is asked for." + " Another can only read." * bool(access.read_token)


def _store(site: Site) -> Iterator[tuple[str, str]]:
    path, folder = site.store, site.store.parent
    if not folder.is_dir():
        raise PlantwatchError(f"There is no folder {folder}. Make it, or name another store.")
    if path.exists():
        check_store(path)
    for each in (folder, path):
        if each.exists() and not os.access(each, os.W_OK):
            raise PlantwatchError(f"{each} cannot be written by this account. Permit that.")
    yield OK, f"{path} {'can be opened' if path.exists() else 'will be made at the start'}."


def _asset(settings: AssetSettings) -> Iterator[tuple[str, str]]:
    remarks: list[str] = []
    watch = watch_of(read_model(settings.model)[1], settings, remarks.append)
    yield OK, f"The model {settings.model.name} fits its settings."
    origin = _unshared(settings.origin)
    address, name = origin.address, shown(origin.address)
    if origin.kind == "input":
        yield WARNING, "Standard input is not tried, since that would use up its rows."
        return
    try:
        with closing(origin.open(watch.intake, remarks.append)) as source:
            has_lines = _listen(source, watch, is_file=origin.kind == "file")
            heard = list(dict.fromkeys(remarks))  # closing it remarks on what was left unread
            if not watch.rows_taken and source.trouble:
                raise PlantwatchError(source.trouble)
        if has_lines and not watch.rows_taken and origin.kind in ("file", "sql"):
            watch.intake.require_rows()  # of a broker's tags, some may just not have come yet
    except Exception as error:
        said = without_secrets(_in_words(error), address)
        yield FAILED, said if name in said else f"The source {name}: {said}"
        return
    if watch.rows_taken:
        yield OK, f"The source {name} gives rows that the model can score."
    else:
        yield WARNING, f"The source {name} can be opened, but has given no row to try the model on."
    for remark in heard[:_SHOWN_REMARKS]:
        yield WARNING, without_secrets(remark, address)


def _unshared(origin: Origin) -> Origin:
    """A member of a shared MQTT subscription would be dealt messages that are the service's."""
    return replace(origin, address=re.sub(r"^(mqtts?://.*?/)\$share/[^/]+/", r"\1", origin.address))


def _fleet(settings: FleetSettings) -> Iterator[tuple[str, str]]:
    origin, remarks, heard = _unshared(settings.entry.origin), list[str](), set[str]()
    settings = replace(settings, entry=replace(settings.entry, origin=origin))
    feed = feed_from_files(
        settings, lambda own, text: remarks.append(f"{own}: " * bool(own) + text)
    )
    assets, name = [each for each in settings.models if each != COMMON], shown(origin.address)
    yield OK, f"Its {count(len(assets), 'model')} can be read."
    if origin.kind == "input":
        yield WARNING, "Standard input is not tried, since that would use up its rows."
        return
    deadline = time.monotonic() + _LISTENING_SECONDS
    try:
        with ExitStack() as stack:
            sources = feed.open(stack, {}, "", patient=False)
            while len(heard) < len(assets) and time.monotonic() < deadline:
                lines = {own: source.read(rests=False) or [] for own, source in sources.items()}
                waited = min(source.waited() for source in sources.values())
                heard.update(feed.arrivals.feed(lines, waited))
                if not any(lines.values()):
                    if origin.kind == "file" and not feed.arrivals.waits:
                        break
                    time.sleep(POLL)
            troubles = [
                *(each.trouble for each in sources.values()),
                *feed.arrivals.failures.values(),
            ]
            remarks = list(dict.fromkeys(remarks))
        if not heard and any(troubles):
            raise PlantwatchError(next(filter(None, troubles)))
        if not heard and origin.kind in ("file", "sql"):
            feed.arrivals.require_rows()
    except Exception as error:
        yield FAILED, f"The source {name}: {without_secrets(_in_words(error), origin.address)}"
        return
    if heard:
        yield OK, f"The source {name} gives rows of {count(len(heard), 'asset')}."
    if silent := [each for each in assets if each not in heard]:
        yield WARNING, f"The source {name} has given no row of {listing(silent)}."
    for remark in remarks[:_SHOWN_REMARKS]:
        yield WARNING, without_secrets(remark, origin.address)


def _listen(source: Feed, watch: Watch, is_file: bool) -> bool:
    """Feed the watch until it has a row, or none is to be hoped for. Return whether lines came."""
    deadline, has_lines = time.monotonic() + _LISTENING_SECONDS, False
    # A database that is still at work on the query gets longer.
    while not watch.rows_taken and (
        time.monotonic() < deadline or not (has_lines or source.is_idle)
    ):
        if (lines := source.read()) is None or source.trouble:
            break
        has_lines, waited = has_lines or bool(lines), source.waited()
        for first in range(0, len(lines) or 1, _LINES_AT_ONCE):
            is_last = first + _LINES_AT_ONCE >= len(lines)
            if not watch.rows_taken:
                watch.feed(lines[first : first + _LINES_AT_ONCE], waited * is_last)
        if is_file and not lines and not watch.intake.waits:
            break
    return has_lines


def _recipient(recipient: Recipient, site: Site, may_send: bool) -> Iterator[tuple[str, str]]:
    try:
        if may_send:
            text = "This only tries the address. Nothing has happened at the plant."
            message = message_from(site, "test", None, "a test", text) | {"id": 0, "event": None}
            recipient.send(message, site.url and f"{site.url}/")
        yield OK, "It has taken a test message." if may_send else recipient.reach()
    except OSError as error:
        yield FAILED, f"Cannot send: {recipient.cause(error)}."
