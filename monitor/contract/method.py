"""The contract between the engine and a detection method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import ClassVar, TypeVar

from ..common import moved
from ..common.arrays import Bools, Floats
from ..common.errors import PlantwatchError
from ..common.messages import as_given
from ..common.settings import refusal
from ..common.wording import listing
from ..maths.reconstruction import expected_values, reconstruct
from ..maths.suspect_search import Blame
from .blocks import Block
from .history import History
from .hooks import USUAL_SETTLING_ROWS
from .state import DetectorState
from .statistic import Statistic

_UNDESCRIBED = Statistic()


class Method(DetectorState, ABC):
    """The mathematics of a detector.

    A plug-in subclasses `plantwatch.Detector`, which adds to this class what users call. Two
    methods are required: `learn` and `measure`. The other members have defaults that work. For
    rarer needs, there are the protocols of `plantwatch.contract.hooks`.

    Attributes:
        STATISTICS: a `Statistic` for each name that `measure` may return, where the default record
            will not do.
    """

    STATISTICS: ClassVar[Mapping[str, Statistic]] = {}

    @abstractmethod
    def learn(self, history: History) -> None:
        """Learn from scaled rows: once without each held-out block, and then from them all.

        Args:
            history: the rows to learn from. Keep what is learned in attributes that end in ``_``,
                which are what a model file holds.
        """

    @abstractmethod
    def measure(self, block: Block) -> dict[str, Floats]:
        """Compute the statistics of some consecutive rows.

        Args:
            block: the scaled rows. Keep what the next block needs in ``block.state``.

        Returns:
            Each statistic by name, with a value per row: at least 0, and larger the less normal
            the row is.
        """

    def check_settings(self) -> None:
        """Refuse, with a `PlantwatchError`, settings that are wrong whatever the data."""
        if not isinstance(self.alpha, Real) or not 0 < self.alpha < 1:
            raise refusal(
                "alpha",
                self.alpha,
                "Give the share of normal rows that may alarm, between 0 and 1, such as 0.01.",
            )
        known = (record_of(self, name).limits for name in self.STATISTICS or [""])
        if self.limits not in (kinds := [*dict.fromkeys(k for each in known for k in each)]):
            raise PlantwatchError(
                f"{type(self).__name__} has no limits of the kind {self.limits!r}. "
                f"Choose from {listing(kinds)} for {as_given('limits')}."
            )

    def plan(self, history: History) -> None:
        """Make, from the whole history, the choices that all folds share, such as `lags_`."""

    def settle_limits(self, limits: dict[str, float], alpha: float) -> dict[str, float]:
        """Return the limits to use at `alpha`, given those from the held-out blocks."""
        return limits

    @property
    def causal(self) -> bool:
        """Whether a result rests on earlier rows only. If not, a block is a whole stretch."""
        return True

    @property
    def settling_rows(self) -> int:
        """The rows that its averages take to settle."""
        return USUAL_SETTLING_ROWS

    def isolate(self, block: Block, rows: Bools) -> Blame:
        """Return the contributions and suspects of the chosen rows, by linear reconstruction."""
        return reconstruct(block, self.isolation_, rows)

    def estimate(self, block: Block, aside: Bools) -> Floats:
        """Return each tag's expected scaled value, without trusting the tags that are `aside`."""
        return expected_values(block, aside)

    def decompose(self, block: Block, statistic: str) -> Floats:
        """Return rows × tags in proportion to their classic contributions to a statistic."""
        raise PlantwatchError(
            f"{type(self).__name__} does not split {statistic} among the tags. Use reconstruction."
        )

    def remarks(self) -> list[str]:
        """Return what the user should know about what was learned, a sentence each."""
        return []


SomeMethod = TypeVar("SomeMethod", bound=Method)


def record_of(detector: Method, statistic: str) -> Statistic:
    """Return what the detector says of one of its statistics."""
    return moved.old_record(detector, statistic) or detector.STATISTICS.get(statistic, _UNDESCRIBED)


def records(detector: Method) -> dict[str, Statistic]:
    """Return the record of each statistic of a trained detector."""
    return {name: record_of(detector, name) for name in detector.limits_}


def judges_batches(detector: Method) -> bool:
    """Return whether a trained detector takes each stretch for a batch of a batch process."""
    return record_of(detector, next(iter(detector.limits_))).per_batch
