"""What users call on any detector: `fit`, `score`, `diagnose` and `update`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from .common.errors import PlantwatchError, PlantwatchWarning, quietly
from .common.moved import keeps_old_names
from .common.settings import require_known
from .common.threads import suited_threads
from .contract.method import Method
from .diagnosis.findings import Diagnosis
from .diagnosis.spans import EventRule
from .scoring.batch import Batch
from .scoring.scores import Scores
from .scoring.stream import Stream
from .tables.conditions import Conditions, as_list
from .tables.inputs import as_table
from .tables.table import Table
from .training.relearning import relearn
from .training.sensitivity import smallest_biases
from .training.trainer import Period, Progress, Trainer
from .updating import NewPeriod, abnormality


@keeps_old_names
@dataclass(kw_only=True, eq=False)
class Detector(Method):
    """Learns normal operation, then judges new rows.

    Users call `fit`, then `score` or `diagnose`. A plug-in is a keyword-only dataclass of its
    settings that subclasses this, and defines `learn` and `measure`. `Method` describes those two,
    and the optional hooks.

    Attributes:
        alpha: the share of normal rows that may alarm, over all statistics together.
        limits: ``calibrated`` on held-out blocks of the history, or ``kde`` for a kernel density
            estimate from the same blocks.
        tags_: the tags, their units and their scaling.
        limits_: each statistic's alarm limit.
        warning_limits_: each statistic's warning level.
        training_: the record of training.
    """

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
        for warning in self.training_.warnings:
            warnings.warn(warning, PlantwatchWarning, stacklevel=2)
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
        period = NewPeriod(self, as_table(data), exclude)
        if warning := abnormality(period.scores):
            if refuse_abnormal:
                raise PlantwatchError(f"{warning} Nothing was learned.")
            warnings.warn(warning, PlantwatchWarning, stacklevel=2)
        batch, show = period.scores.batch, progress or (lambda share: None)
        with suited_threads(*batch.values.shape):
            if forget:
                with quietly():
                    blank = type(self)(**self.settings())
                    new = blank.fit(**period.training_arguments(), progress=show)
            else:
                new = period.add_to(self, lambda copy: copy.updated(batch, show))
        period.put_on_record(new, parent, forget)
        for warning in new.training_.warnings:
            warnings.warn(warning, PlantwatchWarning, stacklevel=2)
        return new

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

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return `settings`, by the name that scikit-learn's `clone` and searches use."""
        return self.settings()

    def set_params(self, **settings: Any) -> Self:
        """Change settings. What was learned under the old ones is forgotten."""
        require_known(type(self), settings)
        self.__dict__ = vars(type(self)(**{**self.settings(), **settings}))
        return self

    # Only a detector that is made of other detectors replaces these two.

    def trained(self, trainer: Trainer, drop_upsets: bool, progress: Progress) -> Self:
        """Return this untrained detector, or a copy of it, trained."""
        return trainer.train(self, drop_upsets, progress)

    def updated(self, batch: Batch, progress: Progress) -> Self:
        """Return this copy of the batch's detector, having learned the batch too."""
        return relearn(self, batch, progress)
