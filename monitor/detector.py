"""The contract of every detector. A subclass supplies mathematics; the rest is done here."""

from __future__ import annotations

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from . import updating
from .arrays import Bools, Floats, Ints
from .batch import Batch
from .blocks import Block
from .conditions import Conditions, as_list
from .diagnosis.findings import Diagnosis
from .diagnosis.reconstruction import Blame, Isolation, expected_values, reconstruct
from .diagnosis.spans import EventRule
from .errors import NotFittedError, PlantwatchError, PlantwatchWarning
from .gaussian import Gaussian
from .history import History
from .recall import simulate
from .regimes.course import Course
from .scores import Panel, Scores
from .sensitivity import smallest_biases
from .settings import require_known
from .stream import Stream
from .sweep import Forms
from .tables.inputs import as_table
from .tables.table import Table
from .tags import Tags
from .threads import suited_threads
from .training import Period, Progress, Trainer, Training
from .wording import listing


@dataclass(kw_only=True, eq=False)
class Detector(ABC):
    """Learns normal operation, then judges new rows.

    A subclass is a keyword-only dataclass of its settings that defines `learn` and `measure`.
    What it learns goes in attributes that end in ``_``, which are what a model file holds.

    Attributes:
        alpha: the share of normal rows that may alarm, over all statistics together.
        limits: ``calibrated`` on held-out blocks of the history, or ``kde`` for a kernel density
            estimate from the same blocks.
        tags_: the tags, their units and their scaling.
        lags_: how many earlier rows each window holds.
        reference_: the joint law of a window, which fills gaps and isolates faults.
        limits_: each statistic's alarm limit.
        warning_limits_: each statistic's warning level.
        training_: the record of training.
        periods_: after an update, the law of each period that was taught.
    """

    alpha: float = 0.01
    limits: str = "calibrated"

    LIMITS: ClassVar[tuple[str, ...]] = ("calibrated", "kde")
    MEANINGS: ClassVar[dict[str, str]] = {}  # each statistic in plain words, for the report
    MAXIMA: ClassVar[tuple[str, ...]] = ()  # the statistics that are a maximum over the tags
    NO_UPSETS: ClassVar[tuple[str, ...]] = ()  # those too slow or long-tailed to mark an upset
    MOST_ROWS: ClassVar[int | None] = None  # that it learns from, if it samples a longer history
    SHARES: ClassVar[dict[str, float]] = {}  # each statistic's part of alpha, if not even

    lags_ = 0

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.tags_: Tags
            self.reference_: Gaussian
            self.isolation_: Isolation
            self.limits_: dict[str, float]
            self.warning_limits_: dict[str, float]
            self.training_: Training
            self.periods_: list[Gaussian]

    # What users call

    def fit(
        self,
        data: Any,
        *,
        tags: Sequence[str] | None = None,
        ignore: Sequence[str] = (),
        exclude: Sequence[Period] | Period = (),
        drop_upsets: bool = False,
        mute: Conditions = (),
        steady: bool = False,
        filters: str | Sequence[str] = (),
        progress: Progress | None = None,
    ) -> Self:
        """Learn from normal operation. If this fails, the detector stays as it was.

        Args:
            data: a table, an array or a frame; or a list of them, as separate stretches.
            tags: the tags to use, if not all.
            ignore: tags to leave out.
            exclude: a period to leave out, as ``"START..END"`` or a pair; or a list of them.
            drop_upsets: leave out the upsets that would otherwise be warned of.
            mute: conditions such as ``"SPEED < 100"`` under which the machine is stopped. Such
                rows are not learned, and not scored later.
            steady: learn only the rows in which all tags are steady.
            filters: ``spikes``, ``wavelet`` or ``tv``, in their causal forms. They become part of
                the model, which applies them to whatever it scores.
            progress: is called with the share of the work that is done.
        """
        blank = type(self)(**self.settings())
        blank.check_settings()
        table = as_table(data)
        trainer = Trainer(table, None if tags is None else as_list(tags), as_list(ignore))
        trainer.exclude(exclude)
        trainer.mute(mute)
        if steady:
            trainer.keep_steady()
        trainer.filter(filters)
        with suited_threads(*table.shape):
            trained = blank.trained(trainer, drop_upsets, progress or (lambda share: None))
        self.__dict__ = vars(trained)
        for doubt in self.training_.warnings:
            warnings.warn(doubt, PlantwatchWarning, stacklevel=2)
        return self

    def update(
        self,
        data: Any,
        *,
        exclude: Sequence[Period] | Period = (),
        forget: bool = False,
        refuse_abnormal: bool = False,
        parent: str = "a model in memory",
        progress: Progress | None = None,
    ) -> Detector:
        """Return a new detector that also knows this normal period. This one stays as it is.

        If this one finds the data abnormal, a `PlantwatchWarning` says so before it is learned.

        Args:
            exclude: as for `fit`.
            forget: only the new period is normal. Just the settings and the tags carry over.
            refuse_abnormal: raise an error in place of that warning.
            parent: what to call this model in the new one's record.
        """
        show = progress or (lambda share: None)
        return updating.update(self, as_table(data), exclude, forget, refuse_abnormal, parent, show)

    def score(
        self, data: Any, *, allow_missing_tags: bool = False, mute: Conditions | None = None
    ) -> Scores:
        """Return each row's statistics and alarm. A `mute` replaces that of training."""
        return Stream(self, allow_missing_tags=allow_missing_tags, mute=mute).push(as_table(data))

    def stream(self, *, allow_missing_tags: bool = False, mute: Conditions | None = None) -> Stream:
        """Return a fresh stream, to score rows as they arrive."""
        if not self.causal:
            raise PlantwatchError(
                "This model looks back: a row's result rests on later rows too, so it cannot "
                "score rows as they arrive. Score a whole file, or train a model that is causal."
            )
        return Stream(self, allow_missing_tags=allow_missing_tags, mute=mute)

    def diagnose(
        self,
        data: Any,
        *,
        method: str = "reconstruction",
        rule: EventRule | None = None,
        allow_missing_tags: bool = False,
        mute: Conditions | None = None,
    ) -> Diagnosis:
        """Score the data, and return its events, suspects, expected values and report."""
        scores = self.score(data, allow_missing_tags=allow_missing_tags, mute=mute)
        return Diagnosis(scores, method=method, rule=rule)

    def contribute(self, data: Any, method: str = "reconstruction", **options: Any) -> Table:
        """Return rows × tags, where larger means more to blame. `options` are those of `score`.

        The `method` is ``reconstruction``, ``elimination``, ``structured``, or the name of a
        statistic for the classic contributions that sum to it.
        """
        return self.diagnose(data, method=method, **options).contributions

    def expect(self, data: Any, **options: Any) -> Table:
        """Return what each tag should read, judging by the others with the suspects set aside."""
        return self.diagnose(data, **options).expected

    def sensitivity(self) -> dict[str, float]:
        """Return the smallest lasting bias in each tag, in its unit, that keeps the alarm on."""
        self.require_fitted()
        return smallest_biases(self)

    def settings(self) -> dict[str, Any]:
        """Return the constructor's keywords and their values."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return `settings`, by the name that scikit-learn's `clone` and searches use."""
        return self.settings()

    def set_params(self, **settings: Any) -> Self:
        """Change settings. What was learned under the old ones is forgotten."""
        require_known(type(self), settings)
        self.__dict__ = vars(type(self)(**{**self.settings(), **settings}))
        return self

    def require_fitted(self) -> None:
        if not hasattr(self, "training_"):
            raise NotFittedError(f"This {type(self).__name__} is not trained. Call fit first.")

    # What a subclass must supply

    @abstractmethod
    def learn(self, history: History) -> None:
        """Learn from scaled rows: once without each held-out block, and then from them all."""

    @abstractmethod
    def measure(self, block: Block) -> dict[str, Floats]:
        """Return each statistic per row: at least 0, and larger the less normal the row is."""

    # What a subclass may supply

    @property
    def causal(self) -> bool:
        """Whether a result rests on earlier rows only. If not, a block is a whole stretch."""
        return True

    @property
    def settling_rows(self) -> int:
        """The rows that its averages take to settle."""
        return 20

    @property
    def windowed(self) -> tuple[str, ...]:
        """The statistics of a long window, whose chance alarms come in long runs."""
        return ()

    def reach(self) -> int | None:
        """Return after how many rows the past no longer shows in a statistic, even in round-off.

        Pieces of a long batch are then measured side by side. A detector with indicators has none.
        """
        return None

    def forms(self) -> Forms | None:
        """Return a whole scaled row's statistics as quadratic forms, if that is all they are."""
        return None

    def check_settings(self) -> None:
        """Refuse settings that are wrong whatever the data."""
        if not isinstance(self.alpha, Real) or not 0 < self.alpha < 1:
            raise PlantwatchError(
                f"alpha is {self.alpha!r}. Give the share of normal rows that may alarm, "
                "between 0 and 1, such as 0.01."
            )
        if self.limits not in self.LIMITS:
            raise PlantwatchError(
                f"{type(self).__name__} has no limits of the kind {self.limits!r}. "
                f"Choose from {listing(self.LIMITS)}."
            )

    def plan(self, history: History) -> None:  # noqa: B027
        """Make, from the whole history, the choices that all folds share, such as `lags_`."""

    def replan(self, history: History) -> None:
        """Make those choices again in an update. The old ones are still there."""
        self.plan(history)

    def recall(self, rows: int, length: int, random: np.random.Generator) -> list[Floats]:
        """Return about so many scaled rows like those it learned, in stretches of `length`."""
        laws, tags = getattr(self, "periods_", None) or [self.normal_law()], len(self.tags_.used)
        each = -(-rows // len(laws))
        return [run for law in laws for run in simulate(law, tags, each, min(length, each), random)]

    def normal_law(self) -> Gaussian:
        """Return the law of a window that `recall` draws from."""
        return self.reference_

    def settle_limits(self, limits: dict[str, float], alpha: float) -> dict[str, float]:
        """Return the limits to use at `alpha`, given those from the held-out blocks."""
        return limits

    def isolate(self, block: Block, rows: Bools) -> Blame:
        """Return the contributions and suspects of the chosen rows."""
        return reconstruct(block, self.isolation_, rows)

    def estimate(self, block: Block, aside: Bools) -> Floats:
        """Return each tag's expected scaled value, without trusting the tags that are `aside`."""
        return expected_values(block, aside)

    def decompose(self, block: Block, statistic: str) -> Floats:
        """Return rows × tags in proportion to their classic contributions to a statistic."""
        raise PlantwatchError(
            f"{type(self).__name__} does not split {statistic} among the tags. Use reconstruction."
        )

    def interpret(self, scores: Scores, rows: Ints) -> str:
        """Return a sentence on the event whose alarms are these rows, from its indicators."""
        return ""

    def changed_tag(self, scores: Scores, rows: Ints) -> str | None:
        """Return the tag whose gain changed in that event, if a test of its own is sure of it."""
        return None

    def panels(self) -> list[Panel]:
        """Return the charts of its indicators that the report shows."""
        return []

    def remarks(self) -> list[str]:
        """Return what the user should know about what was learned, a sentence each."""
        return []

    # What only a detector made of other detectors replaces

    @property
    def regime_column(self) -> str | None:
        """The column that names the regime, which need hold no readings."""
        return None

    def meanings(self) -> dict[str, str]:
        return self.MEANINGS

    def trained(self, trainer: Trainer, drop_upsets: bool, progress: Progress) -> Detector:
        """Return this untrained detector, or a copy of it, trained."""
        return trainer.train(self, drop_upsets, progress)

    def taught(self, batch: Batch, progress: Progress) -> Detector:
        """Return this copy of the batch's detector, having learned the batch too."""
        return updating.relearn(self, batch, progress)

    def course(
        self, table: Table, values: Floats, before: Course | None, strict: bool
    ) -> Course | None:
        """Return each row's regime, given that of the row `before`."""
        return None
