"""MQTT messages under a topic per tag, as long rows."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from datetime import UTC, datetime

from ..common.messages import Message
from ..tables.cells import words
from .line_sources import Report
from .long_lines import VALUE_KEYS, parsed_json, readings_in

# Topics of other tags that are named in a warning. A wildcard may cover a whole plant.
_MOST_REPORTED = 3


class Topics:
    """Finds the tag that a topic ends with: ``plant/R1/Level`` is ``R1.Level`` or ``Level``."""

    def __init__(self, tags: Sequence[str], report: Report) -> None:
        self._tags, self._report = {_key(tag): tag for tag in tags}, report
        self._owners: dict[str, str] = {}  # each tag's topic
        self._reported: set[str] = set()

    def lines(self, topic: str, payload: bytes) -> list[bytes] | None:
        """Return a message's reading as a line of JSON, or None if it is no single reading."""
        parsed = parsed_json(payload)
        if parsed is None and re.fullmatch(rb'[^,;|\s{\[]+|"[^"]*"', payload):
            text = payload.decode(errors="replace").strip('"')
            parsed = {"value": {"true": 1, "false": 0}.get(text.lower(), text)}
        if not isinstance(parsed, dict):
            return None
        keys = set(map(_key, parsed))
        tag = self._tag_of(topic)
        if keys.isdisjoint(VALUE_KEYS) or not keys.isdisjoint(self._tags):
            return None
        if tag is None and (any(readings_in(parsed, {})) or len(self._tags) == 1):
            return None
        if tag is None:
            text = f"The topic {topic} ends in no tag that is watched, and is left out."
            self._once(topic, Message("topic_not_watched", text, topic=topic))
        elif self._owners.setdefault(tag, topic) != topic:
            text = f"Both {self._owners[tag]} and {topic} are {tag}. The second is left out"
            message = Message("topics_share_tag", f"{text}: give a narrower topic.", tag=tag)
            self._once(tag, message, always=True)
        else:
            # The reading's own time, if it has one, goes before that of its arrival.
            reading = {"time": datetime.now(UTC).isoformat(), "readings": [{**parsed, "tag": tag}]}
            return [json.dumps(reading).encode()]
        return []

    def _tag_of(self, topic: str) -> str | None:
        levels = topic.split("/")
        paths = [levels, *[levels[:-1]] * (words.key(levels[-1]) in {*words.VALUE, "pv", "state"})]
        ends = (_key("/".join(path[first:])) for path in paths for first in range(len(path)))
        return next((self._tags[end] for end in ends if end in self._tags), None)

    def _once(self, subject: str, message: Message, always: bool = False) -> None:
        if subject not in self._reported and (always or len(self._reported) < _MOST_REPORTED):
            self._reported.add(subject)
            self._report(message)


def _key(name: str) -> str:
    return name.casefold().replace("/", ".")
