"""Which events at the end of a batch are settled: later rows will no longer change them."""

from __future__ import annotations

import numpy as np

from ..contract.regime_labels import CHANGING
from ..diagnosis.events import Event
from ..diagnosis.explain import Explainer
from ..diagnosis.rolling import ahead_rows
from ..diagnosis.spans import STRAY, EventRule, alarm_spans
from ..scoring.scores import Scores

# Rows after its last alarm for which an event waits to learn whether a tag that stands still has
# frozen. That is mostly clear after 13 rows, but a shut valve could hold the notice back for days.
_HOLD_WAIT_ROWS = 60


def settled(
    scores: Scores, explained: list[tuple[Event, Explainer]], rule: EventRule
) -> list[bool]:
    """Return, for each of the events that `explain_all` found, whether it is settled."""
    layers = {explainer for _, explainer in explained}
    spans = {layer: alarm_spans(layer.scores, rule) for layer in layers}
    over = []
    for event, layer in explained:
        span = next((each for each in spans[layer] if each.first == event.span.start), None)
        if is_freeze(event) or span is None:
            over.append(_has_thawed(scores, event) and not _may_freeze(scores, event.span.stop))
        else:
            waits = event.ongoing or layer.may_outlast(event) or _may_freeze(scores, span.stop)
            over.append(span.closed and not waits and not _is_changing(scores))

    def waits_for_other(event: Event, layer: Explainer) -> bool:
        """An event within a sensor's long event is found by setting that sensor aside.

        Each of the two therefore rests on the other.
        """
        if is_freeze(event) or len(scores) - event.span.stop >= ahead_rows(rule):
            return False
        return any(
            other.span.start < event.span.stop and event.span.start < other.span.stop
            for (other, other_layer), done in zip(explained, over, strict=True)
            if not done and other_layer is not layer and not is_freeze(other)
        )

    return [done and not waits_for_other(*pair) for pair, done in zip(explained, over, strict=True)]


def is_freeze(event: Event) -> bool:
    return bool(event.culprits) and all(suspect.shape == "frozen" for suspect in event.details)


def _has_thawed(scores: Scores, event: Event) -> bool:
    """Return whether each frozen tag has been read since. A missing reading ends no freeze."""
    columns = [scores.batch.detector.tags_.names.index(tag) for tag in event.suspects]
    return bool(np.isfinite(scores.batch.values[event.span.stop :, columns]).any(axis=0).all())


def _may_freeze(scores: Scores, stop: int) -> bool:
    """Return whether a tag has stood still since before `stop`, but is not yet known as frozen."""
    if len(scores) - stop >= _HOLD_WAIT_ROWS:
        return False
    tags = scores.batch.detector.tags_
    readings = scores.batch.values[stop - 1 :, tags.used]
    still = (np.fmin.reduce(readings) == np.fmax.reduce(readings)) & np.isfinite(readings[0])
    still &= np.isfinite(readings).sum(axis=0) > 1
    names = (tags.modelled[tag] for tag in np.flatnonzero(still))
    return any(name not in scores.frozen or not scores.frozen[name][stop:].any() for name in names)


def _is_changing(scores: Scores) -> bool:
    """Return whether the regime is changing. The fringe before a change grows as it goes on."""
    labels = scores.batch.regime_labels
    return labels is not None and bool((labels.names[-STRAY - 1 :] == CHANGING).any())
