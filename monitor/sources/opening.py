"""From what a user names as a source to an open one. `watch` and `serve` take the same."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from ..common.addresses import is_address, scheme_of
from ..common.errors import PlantwatchError
from ..common.files import STANDARD_STREAM
from ..common.messages import option
from ..common.settings import require_least
from ..tables.options import check_options, microseconds
from ..tables.servers.transfer import without_fetching
from . import line_sources, mqtt
from .expected import Expected
from .line_sources import Report, Source
from .long_rows import LATE_SECONDS

# Seconds between polls of a database: soon enough for people, and a light load.
POLL_SECONDS = 1.0
_OPC_UA = "opc.tcp"


@dataclass(frozen=True)
class Origin:
    """Where rows come from, and how they are read.

    Attributes:
        address: a file, ``-``, or the address of a broker, a database or an OPC UA server.
        reading: the options of `read_table`.
        late: the seconds for which a row waits for readings that lag.
        poll: the seconds between polls of a database.
    """

    address: str = field(repr=False)
    reading: Mapping[str, Any] = field(default_factory=dict)
    late: float = LATE_SECONDS
    poll: float = POLL_SECONDS

    def __post_init__(self) -> None:
        require_least("late", self.late, 0)
        require_least("poll", self.poll, 0)

    @property
    def kind(self) -> str:
        """``input``, ``file``, ``mqtt``, ``opc.tcp`` or ``sql``."""
        if not is_address(self.address):
            return "input" if self.address == STANDARD_STREAM else "file"
        scheme = scheme_of(self.address)
        if scheme in ("http", "https", "tcp", "ws", "wss"):
            raise PlantwatchError(
                "The address is not understood. Write mqtt://HOST[:PORT]/TOPIC, mqtts:// for TLS, "
                "opc.tcp://HOST:PORT, or a database's URL."
            )
        return {"mqtt": "mqtt", "mqtts": "mqtt", _OPC_UA: _OPC_UA}.get(scheme, "sql")

    def line_options(self) -> dict[str, Any]:
        """Return the reading options of the lines that the source gives."""
        options = without_fetching(self.reading)
        if self.kind == "sql":
            from .sql import DIALECT

            return options | DIALECT
        if self.kind == _OPC_UA:
            return {k: v for k, v in options.items() if k not in ("time_step", "max_hold")}
        return options

    def open(
        self,
        expected: Expected,
        step: float | None,
        report: Report,
        patient: bool,
        session: mqtt.Session | None = None,
    ) -> Source:
        """Return the source, which is then to be resumed.

        Args:
            expected: the tags to look for.
            step: the model's seconds between rows, if it has one.
            patient: whether to keep trying if the source cannot be reached at first.
            session: what a broker is to keep while the watch is stopped.
        """
        tags = list(dict.fromkeys([*expected.tags, *expected.labels]))
        if self.kind == "mqtt":
            broker = mqtt.Subscription(mqtt.parse_address(self.address), report, session, tags)
            broker.start(patient)
            return broker
        if self.kind == "sql":
            from .sql import Poll

            column = check_options({"time_column": self.reading.get("time_column")})
            query, waits = self.reading.get("query"), {"every": self.poll, "late": self.late}
            column_names = column.get("time_column", ())
            return Poll(self.address, query, column_names, report, patient=patient, **waits)
        if self.kind == _OPC_UA:
            zone = check_options({"timezone": self.reading.get("timezone")}).get("timezone")
            zone = zone or expected.remembered.get("timezone")
            return self._subscribe(tags, zone, step, report, patient)
        if self.kind == "input":
            return line_sources.StandardInput(report)
        return line_sources.growing_file(self.address, patient, report)

    def _subscribe(
        self,
        tags: Sequence[str],
        zone: str | None,
        step: float | None,
        report: Report,
        patient: bool,
    ) -> Source:
        from ..tables.servers.opcua_history import in_utc
        from .opcua import Sampler, Subscribed

        spans = check_options({name: self.reading.get(name) for name in ("time_step", "max_hold")})
        given, hold = (
            timedelta(microseconds=microseconds(spans[name])) if name in spans else None
            for name in ("time_step", "max_hold")
        )
        if not (every := given or timedelta(seconds=step or 0)):
            raise PlantwatchError(
                "Say how often to sample the server's tags, as in "
                f"{option('time_step', '10s', flag='--step')}."
            )
        return Subscribed(
            self.address,
            tags,
            self.reading.get("nodes"),
            Sampler(every, hold),
            report,
            start=in_utc(self.reading.get("start"), zone),
            late=self.late,
            patient=patient,
        )
