"""A scoring stream's state, as values that a state file can hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..contract.regime_labels import RegimeLabels
from ..scoring.stream import Stream


def stream_state(stream: Stream) -> dict[str, Any]:
    """Return all that the stream's later scores rest on."""
    before = None
    if stream.before:
        time, muted, labels, filters = stream.before
        ticks = None if time is None else time.astype(np.int64)
        regime = labels and [labels.keys, labels.names.tolist(), labels.regimes, labels.ages]
        before = [ticks, muted, regime, filters]
    return {
        "stream": [stream.memory, stream.freezes.value, stream.freezes.held, stream.rows],
        "before": before,
    }


def restore_stream(stream: Stream, state: Mapping[str, Any]) -> None:
    """Make a fresh stream go on from what `stream_state` returned."""
    stream.memory, stream.freezes.value, stream.freezes.held, stream.rows = state["stream"]
    if state["before"]:
        ticks, muted, regime, filters = state["before"]
        time = None if ticks is None else ticks.astype("M8[us]")
        labels = regime and RegimeLabels(*regime)._replace(names=np.array(regime[1], dtype=object))
        stream.before = time, muted, labels, filters
