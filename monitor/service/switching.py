"""Going on with another model, without losing sight of what the old one had found.

The new model first takes in the latest stored rows, in silence. Each event that it then has open
goes on as the stored event of the same tags, so its case is not told of a second time.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.errors import PlantwatchError
from ..contract.tags import implied_offsets
from ..events.notices import LiveEvent
from ..scoring.asset_rows import tags_read, without_formulas
from . import events
from .cases import Casebook
from .storage.blocks import read_rows
from .storage.rows import as_table, joined
from .storage.store import Reader, Record
from .watches.model_watch import ModelWatch
from .watches.watch import Watch

# The most rows that are taken in. They fill the recent past's middle time scales, in under a
# second for most detectors.
WARM_UP_ROWS = 2000


@dataclass(frozen=True)
class WarmUp:
    """Which stored rows a new model takes in: those from `first` on.

    Attributes:
        offsets: what to add to the tags that have a new zero, in the rows before `stepped`.
    """

    first: int = 0
    stepped: int = 0
    offsets: Mapping[str, float] = field(default_factory=dict)

    def watch(self, new: Callable[[], Watch], store: Reader, asset: str, stop: int) -> Watch:
        """Return a `new` watch that is ready for the row `stop`."""
        first = max(self.first, stop - WARM_UP_ROWS)
        if not self._feeds(watch := new(), store, asset, first, stop):
            (watch := new()).start_at(stop)
        return watch

    def caught_up(
        self, watch: Watch, new: Callable[[], Watch], store: Reader, asset: str, stop: int
    ) -> Watch:
        """Return a watch that was made ready a moment ago, now ready for the row `stop`."""
        if watch.rows == stop or self._feeds(watch, store, asset, watch.rows, stop):
            return watch
        return self.watch(new, store, asset, stop)

    def _feeds(self, watch: Watch, store: Reader, asset: str, first: int, stop: int) -> bool:
        """Give a watch the rows up to `stop`, from the last hole on. Return whether it could."""
        parts = list(joined(list(read_rows(store, asset, first, stop))))
        if not (parts and isinstance(watch, ModelWatch)):
            return False
        table, numbers = as_table(parts)
        is_unbroken = numbers == np.arange(stop - len(numbers), stop)
        if not is_unbroken.any():
            return False
        table, numbers = table[int(is_unbroken.argmax()) :], numbers[is_unbroken]
        if watch.rows != numbers[0]:
            watch.start_at(int(numbers[0]))
        detector = watch.detector
        shifts = [self.offsets.get(tag, 0.0) for tag in table.tags]
        values = table.values + np.outer(numbers < self.stepped, shifts)
        values += [implied_offsets(self.offsets).get(tag, 0.0) for tag in table.tags]
        try:
            known = detector.tags_.column_names(table)
            added = [tag for tag in tags_read(detector) if tag not in (*known, *table.text)]
            values = np.hstack([values, np.full((len(table), len(added)), np.nan)])
            table = replace(table, values=values, tags=(*known, *added))
            watch.warm_up(without_formulas(detector, table))
        except PlantwatchError:  # the rows are of other tags altogether
            return False
        return True


def matched(stored: Sequence[Record], tracked: Sequence[LiveEvent]) -> dict[int, LiveEvent]:
    """Return, by the id of each stored event that has one, the tracked event of the same tags."""

    def distance(pair: tuple[Record, LiveEvent]) -> tuple[bool, bool, int]:
        old, new = pair
        is_other = old["suspects"][0] != new.suspects[0]
        return is_other, old["kind"] != new.kind, abs(old["first"] - new.first)

    pairs = [
        (old, new)
        for old in stored
        for new in tracked
        if old["lane"] == new.identity.lane
        and (old["suspects"][0] in new.suspects or new.suspects[0] in old["suspects"])
    ]
    found: dict[int, LiveEvent] = {}
    for old, new in sorted(pairs, key=distance):
        if old["id"] not in found and not any(each is new for each in found.values()):
            found[old["id"]] = new
    return found


def carry_over(
    book: Casebook, tracked: Sequence[LiveEvent], accepted: int | None, revived: int | None
) -> None:
    """Make the stored events those that a new model has `tracked`.

    The event that was `accepted` as normal ends. One that is `revived`, since that was undone,
    opens again if it is found.
    """
    book.forget_numbers()
    stored = events.find(
        book.store, "asset = ? AND (state = 'open' OR id = ?)", book.asset, revived
    )
    found = matched(stored, tracked)
    marked_cases = {each["case"] for each in stored if each["id"] in (accepted, revived)}
    for old in stored:
        new = found.get(old["id"])
        if new and old["id"] != accepted:
            book.follow(old, new)
        elif old["state"] == "open":
            book.end(old)
            if new:
                book.open(new, old["case"])
            elif old["case"] not in marked_cases:
                text = f"Version {book.version} of the model does not find event {old['id']}."
                events.note(book.store, book.asset, "end", text, "", old["case"], old["id"])
    for new in tracked:
        if not any(each is new for each in found.values()):
            book.open(new)
