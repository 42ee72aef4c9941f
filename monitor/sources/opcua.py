"""Rows from an OPC UA server: its tags are subscribed to, and sampled at whole steps."""

from __future__ import annotations

import asyncio
import heapq
import json
import math
import queue
import threading
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from ..common.addresses import shown
from ..common.errors import PlantwatchError
from ..common.files import PathLike
from ..common.messages import Message, option
from ..common.wording import count, listing, moment
from ..tables.servers.opcua_connection import require_asyncua, session
from ..tables.servers.opcua_history import Reading, as_reading, pages, value_before
from ..tables.servers.opcua_nodes import NODES_AT_ONCE, find_tags
from .line_sources import POLL, Outage, Report

if TYPE_CHECKING:
    from asyncua import Client, ua

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Milliseconds between the server's messages, and values that it is to keep per tag meanwhile.
_PUBLISHING_MS = 200
_QUEUED_VALUES = 1000
# Rows whose history is fetched at a time, and rows that may wait to be read. They bound the memory.
_ROWS_AT_ONCE = 5000


class Sampler:
    """Holds each tag's last reading, and gives the rows at whole steps.

    Attributes:
        done: the time of the last row.
    """

    def __init__(self, step: timedelta, hold: timedelta | None) -> None:
        self.step, self._hold = step, hold
        self.done: datetime | None = None
        self.held: dict[str, Reading] = {}
        self._waiting: list[tuple[datetime, int, str, Reading]] = []
        self._added = 0

    def add(self, tag: str, reading: Reading) -> None:
        self._added += 1
        heapq.heappush(self._waiting, (reading.time, self._added, tag, reading))

    def start_at(self, time: datetime) -> None:
        """Make the next row the first at or after this time."""
        self.done = _EPOCH + (-((_EPOCH - time) // self.step) - 1) * self.step

    def next_row(self, until: datetime) -> bytes | None:
        """Return the next row, unless it is after `until`. It is empty if nothing holds."""
        assert self.done is not None
        if (time := self.done + self.step) > until:
            return None
        while self._waiting and self._waiting[0][0] <= time:
            _, _, tag, reading = heapq.heappop(self._waiting)
            if tag not in self.held or self.held[tag].time <= reading.time:
                self.held[tag] = reading
        self.done = time
        cells = {
            tag: {"value": _finite(each.value), "quality": each.quality}
            for tag, each in self.held.items()
            if self._hold is None or time - each.time <= self._hold
        }
        row = {"time": time.isoformat(timespec="microseconds"), "values": cells}
        return json.dumps(row).encode() if cells else b""


class Subscribed:
    """A source of lines. It only reads, and it comes back by itself after an outage.

    Args:
        tags: those to look for, unless `nodes` names a file of them.
        start: the time from which the server's history is read first, if there is no position.
        late: the seconds for which a row waits for its values.
    """

    def __init__(
        self,
        address: str,
        tags: Sequence[str],
        nodes: PathLike | None,
        sampler: Sampler,
        report: Report,
        *,
        start: datetime | None,
        late: float,
        patient: bool,
    ) -> None:
        require_asyncua()
        self._address, self._tags, self._nodes, self._sampler = address, tags, nodes, sampler
        self._report, self._late = report, timedelta(seconds=late)
        self.outage = Outage(shown(address), report, patient)
        self.position: dict[str, str] | None = None
        if start:
            sampler.start_at(start)
        self._rows: queue.Queue[tuple[str, bytes] | Exception] = queue.Queue()
        self._loop = asyncio.new_event_loop()
        self._thread: threading.Thread | None = None
        self._connected = threading.Event()
        self._tag_of: dict[ua.NodeId, list[str]] = {}
        self._came: list[tuple[str, Reading]] = []  # by subscription, and not yet sampled
        self._lost = ""

    def resume(self, position: Any) -> None:
        if isinstance(position, dict) and "sampled" in position:
            self.position = position
            done = datetime.fromisoformat(position["sampled"])
            self._sampler.start_at(done + timedelta.resolution)
        self._task = self._loop.create_task(self._run())
        self._thread = threading.Thread(target=self._run_loop, daemon=True)
        self._thread.start()
        while not (self._connected.wait(POLL) or self.outage.cause or self._rows.qsize()):
            pass

    def read(self) -> list[bytes]:
        lines: list[bytes] = []
        with suppress(queue.Empty):
            while len(lines) < _ROWS_AT_ONCE:
                row = self._rows.get(block=not lines, timeout=POLL)
                if isinstance(row, Exception):
                    raise row
                self.position = {"sampled": row[0]}
                lines.append(row[1])
        return lines

    def done(self) -> None:
        """The position is all there is to keep."""

    def close(self) -> None:
        if self._thread:
            self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join(timeout=5)  # enough to log out of a server that answers

    def datachange_notification(self, node: Any, value: Any, data: Any) -> None:
        reading = as_reading(data.monitored_item.Value)
        self._came += [(tag, reading) for tag in self._tag_of.get(node.nodeid, ())]

    def status_change_notification(self, status: Any) -> None:
        self._lost = status.Status.name

    def _run_loop(self) -> None:
        try:
            self._loop.run_until_complete(self._task)
        except asyncio.CancelledError:
            pass
        except Exception as error:
            self._rows.put(error)

    async def _run(self) -> None:
        while True:
            with self.outage.tolerated():
                async with session(self._address, self._report) as client:
                    await self._follow(client)
            await asyncio.sleep(self.outage.pause)

    async def _follow(self, client: Client) -> None:
        """Subscribe first and then read the history, so that no value falls between the two."""
        tags = await find_tags(client, self._tags, self._nodes, self._report)
        self._came, self._lost, self._tag_of = [], "", {}
        for tag, node in tags.items():
            self._tag_of.setdefault(node, []).append(tag)
        await self._subscribe(client)
        began, sampler = await _server_time(client), self._sampler
        self.outage.ended()
        self._connected.set()
        if sampler.done is None:
            sampler.start_at(began)
        else:
            await self._fill(client, tags, began)
        while not self._lost:
            await asyncio.sleep(_PUBLISHING_MS / 1000)
            # The server's answer shows that it still runs, so tags that are not heard stand still.
            now = await _server_time(client)
            self._take_what_came(began, now)
            await self._put_rows(now - self._late)
        raise OSError(f"the subscription has ended ({self._lost})")

    async def _subscribe(self, client: Client) -> None:
        subscription = await client.create_subscription(_PUBLISHING_MS, self)
        nodes, refused = list(self._tag_of), []
        sampling: Any = min(self._sampler.step.total_seconds() * 500, 1000)  # ms: twice in a step
        for first in range(0, len(nodes), NODES_AT_ONCE):
            some = nodes[first : first + NODES_AT_ONCE]
            answers = await subscription.subscribe_data_change(
                list(map(client.get_node, some)),
                queuesize=_QUEUED_VALUES,
                sampling_interval=sampling,
            )
            for node, answer in zip(some, answers, strict=True):
                refused += [] if isinstance(answer, int) else self._tag_of[node]
        if refused:
            text = f"The server does not send {listing(refused)}. Check the login's rights."
            self._report(Message("tags_not_sent", text, tags=tuple(refused)))

    def _take_what_came(self, began: datetime, now: datetime) -> None:
        came, self._came, sampler = self._came, [], self._sampler
        assert sampler.done is not None
        late = ahead = 0
        for tag, reading in came:
            late += began < reading.time <= sampler.done
            if reading.time > now + self._late + sampler.step:
                ahead, reading = ahead + 1, reading._replace(time=now)
            sampler.add(tag, reading)
        if late:
            text = (
                f"{count(late, 'value')} came after the row of its time, and went into the next. "
                f"Give a longer {option('late')}, or check the clock of its source."
            )
            self._report(Message("late_values", text, values=late))
        if ahead:
            text = (
                f"{count(ahead, 'value')} had a time ahead of the server's clock, which was used "
                "instead."
            )
            self._report(Message("values_ahead", text, values=ahead))

    async def _fill(self, client: Client, tags: dict[str, ua.NodeId], until: datetime) -> None:
        """Give the rows that were missed, from the server's history."""
        sampler = self._sampler
        assert sampler.done is not None
        first, known = sampler.done, set()
        sampler.held = {}  # what a tag did meanwhile is known only if it has a history
        for tag, node in tags.items():
            if before := await value_before(client, node, first):
                sampler.add(tag, before)
                known.add(tag)
        start = first
        while start < until:
            end, found = min(until, start + _ROWS_AT_ONCE * sampler.step), False
            for tag, node in tags.items():
                async for page in pages(client, node, start, end):
                    for reading in page:
                        sampler.add(tag, reading)
                    found = found or page[-1].time > first
                    known.add(tag)
            if found:
                await self._put_rows(end)
            else:  # a server that was down has no history of that time, and nothing is held through
                sampler.start_at(end)
            start = end
        if until - first > 2 * sampler.step and (unknown := [t for t in tags if t not in known]):
            since = moment(first.replace(tzinfo=None).isoformat(), utc=True)
            text = f"The server has no history of {listing(unknown)} since {since}."
            self._report(Message("no_history", text, tags=tuple(unknown)))

    async def _put_rows(self, until: datetime) -> None:
        while (line := self._sampler.next_row(until)) is not None:
            if line:
                self._rows.put((str(self._sampler.done), line))
            while self._rows.qsize() >= _ROWS_AT_ONCE:
                await asyncio.sleep(POLL)


async def _server_time(client: Client) -> datetime:
    from asyncua import ua

    node = client.get_node(ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerStatus_CurrentTime)))
    if not isinstance(now := await node.read_value(), datetime):
        raise PlantwatchError("The server does not tell its time, so rows cannot be sampled.")
    return now


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
