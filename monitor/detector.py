"""What users call on any detector: `fit`, `score`, `diagnose` and `update`."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .assets.asset import NOTHING_KNOWN, Asset, as_asset
from .common.arrays import Ints
from .common.errors import PlantwatchError, PlantwatchWarning
from .common.files import PathLike
from .common.moved import keeps_old_names
from .common.pages import figure_of
from .common.settings import require_known
from .common.snippets import snippet
from .common.threads import suited_threads
from .common.wording import count, listing
from .contract.method import Method
from .diagnosis.coverage import Coverage, known_biases, model_coverage
from .diagnosis.spans import EventRule
from .events import teaching
from .events.diagnosis import Diagnosis
from .scoring.bounds import checked_bounds
from .scoring.prepared import PreparedRows
from .scoring.recent_rows import learn_usual_changes
from .scoring.scores import Scores
from .scoring.stream import Stream
from .tables.conditions import Conditions
from .tables.inputs import Data, as_given, as_table
from .tables.table import Table
from .tables.time_order import sorted_rows
from .training.bias_trials import is_quadratic, tried_biases
from .training.kept_trials import tried_on_kept_rows
from .training.normal_rows import normal_sample
from .training.options import as_the_asset_asks, idle_tolerances, trainer_for
from .training.relearning import relearn
from .training.sensitivity import smallest_biases
from .training.spread import ordinary_sds
from .training.trainer import Period, Progress, Trainer
from .updating.margin import with_margin

if TYPE_CHECKING:
    import plotly.graph_objects as go


@keeps_old_names
@dataclass(kw_only=True, eq=False)
class Detector(Method):
    """Learns normal operation, then judges new rows.

    Users call `fit`, then `score` or `diagnose`. A plug-in is a keyword-only dataclass of its
    settings that subclasses this, and defines `learn` and `measure`. `Method` describes those two,
    and what else it may define.

    Attributes:
        alpha: the share of normal rows that may alarm, over all statistics together.
        limits: ``calibrated`` on held-out blocks of the history, or ``kde`` for a kernel density
            estimate from the same blocks.
        tags_: the tags, their units and their scaling.
        limits_: each statistic's alarm limit.
        warning_limits_: each statistic's warning level.
        training_: the record of training.

    Examples:
        Two meters on one pipe, of which the second starts to read high:

        >>> import numpy as np
        >>> from plantwatch.models import PCA
        >>> random = np.random.default_rng(0)
        >>> history = random.normal(50, 2, (500, 1)) + random.normal(0, 0.1, (500, 2))
        >>> PCA().fit(history).score([[51.0, 51.0], [49.0, 51.0]]).alarm.tolist()
        [False, True]
    """

    def fit(
        self,
        data: Data,
        *,
        tags: Sequence[str] | None = None,
        ignore: Sequence[str] = (),
        exclude: Sequence[Period] | Period = (),
        drop_upsets: bool = False,
        mute: Conditions = (),
        steady: bool = False,
        filters: str | Sequence[str] = (),
        angles: str | Sequence[str] = "auto",
        progress: Progress | None = None,
        bounds: Conditions = (),
        inputs: str | Sequence[str] = (),
        asset: Asset | PathLike | None = None,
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
            angles: the tags that are angles, or ``none``. By default they are recognised.
            progress: is called with the share of the work that is done.
            bounds: conditions such as ``"TI-204 > 95"``. A drift is given the time at which it
                will meet one.
            inputs: the tags outside the asset's control, such as weather, load or a set point.
                They explain the others, and are never blamed.
            asset: an asset file, or an `Asset`. Its lists add to those that are given here.

        Returns:
            This detector, trained. `training_` says what was used, and what to beware of.

        Raises:
            PlantwatchError: if a setting is wrong, or too little of the data is usable.

        Examples:
            >>> import numpy as np
            >>> from plantwatch.models import PCA
            >>> history = np.random.default_rng(0).normal(size=(500, 3))
            >>> detector = PCA().fit(history, ignore=["x3"], exclude="0..99")
            >>> detector.tags_.modelled, detector.training_.rows
            (['x1', 'x2'], 400)
        """
        known = as_asset(asset, inputs)
        blank, unheeded = as_the_asset_asks(self, known)
        table = sorted_rows(as_given(data))[0]
        trainer = trainer_for(known, table, tags, ignore, exclude, mute, angles, steady, filters)
        trainer.warnings += unheeded
        with suited_threads(*table.shape):
            drop_upsets = drop_upsets or known.drop_upsets
            trained = blank.trained(trainer, drop_upsets, progress or (lambda share: None))
        if known is not NOTHING_KNOWN:
            trained.asset_, record = known.as_kept(), trained.training_
            flaws = [*record.warnings, *idle_tolerances(trained, known)]
            trained.training_ = replace(record, warnings=flaws)
        trained.ordinary_sd_ = ordinary_sds(trainer.table.values, trainer.rows, trained.tags_)
        trained.bounds_ = checked_bounds(bounds, trained.tags_, known)
        trained.usual_changes_ = learn_usual_changes(trained, trainer.table, trainer.rows)
        teaching.remember_history(trained, trainer.source, trainer.rows)
        trained.normal_sample_ = normal_sample(trained, trainer)
        with known.about("margin"):
            self.__dict__ = vars(
                trained if known.margin is None else with_margin(trained, known.margin)
            )
        for warning in self.training_.warnings:
            warnings.warn(warning, PlantwatchWarning, stacklevel=2)
        return self

    def update(
        self,
        data: Data | None = None,
        *,
        exclude: Sequence[Period] | Period = (),
        forget: bool = False,
        refuse_abnormal: bool = False,
        parent: str = "a model in memory",
        progress: Progress | None = None,
        rezero: str | Sequence[str] = (),
        drop_tags: str | Sequence[str] = (),
        add_tags: str | Sequence[str] = (),
        rename: Mapping[str, str] | None = None,
        keep_rows: bool = True,
        margin: float | None = None,
        asset: Asset | PathLike | None = None,
    ) -> Detector:
        """Return a new detector that also knows this normal period. This one stays as it is.

        Args:
            data: the new period, as for `fit`. Dropping and renaming tags need none.
            exclude: periods to leave out, as for `fit`.
            forget: only the new period is normal. Just the settings and the tags carry over.
            refuse_abnormal: raise an error, and not only warn, if the data is found abnormal.
            parent: what to call this model in the new one's record.
            progress: is called with the share of the work that is done.
            rezero: the sensors that have a new zero, or ``auto`` to let the diagnosis choose.
            drop_tags: tags that the model is to do without.
            add_tags: tags of the data that it is to watch too.
            rename: each old name, and its new one. The other options take the new names.
            keep_rows: if False, the new detector holds no sample of real rows.
            margin: as for `with_margin`. It needs no data. With None, the margin stays.
            asset: a newer asset file. Its entries for single tags, its bounds and its conditions
                for muting take the place of the model's. That needs no data.

        Returns:
            The new detector. `training_.updates[-1]["findings"]` says what was gained and lost.

        Examples:
            >>> from plantwatch.models import PCA
            >>> rows = np.random.default_rng(0).normal(size=(800, 3))
            >>> new = PCA().fit(rows[:500]).update(rows[500:] + [0, 9, 0], rezero="auto")
            >>> round(new.training_.updates[-1]["rezeroed"]["x2"])
            9
        """
        from .updating.request import Request
        from .updating.steps import Update

        request = Request.of(forget, rezero, drop_tags, add_tags, rename, margin, asset)
        steps = Update(self, request, progress)
        return steps.run(data, exclude, refuse_abnormal, keep_rows, parent)

    def score(
        self, data: Data, *, allow_missing_tags: bool = False, mute: Conditions | None = None
    ) -> Scores:
        """Judge each row of a batch. The detector does not change.

        Args:
            data: a table, an array or a frame; or a list of them, as separate stretches.
            allow_missing_tags: score though the data lacks up to half of the model's tags.
            mute: conditions under which rows are not scored, in place of those given to `fit`.
                An empty list scores every row.

        Returns:
            Each row's statistics, their ratio to the limits, and its alarm. Rows are judged in
                order of time, and come back in the order given.

        Examples:
            >>> import numpy as np
            >>> from plantwatch.models import PCA
            >>> detector = PCA().fit(np.random.default_rng(0).normal(size=(500, 3)))
            >>> detector.score([[0, 0, 0], [0, 9, 0]])
            Scores(2 rows, 1 in alarm)
        """
        table, order = sorted_rows(as_given(data))
        scores = Stream(self, allow_missing_tags=allow_missing_tags, mute=mute).push(table)
        return scores if order is None else scores.reordered(np.argsort(order))

    def stream(self, *, allow_missing_tags: bool = False, mute: Conditions | None = None) -> Stream:
        """Start to score rows as they arrive.

        Args:
            allow_missing_tags: as for `score`.
            mute: as for `score`.

        Returns:
            A fresh stream. Give its `push` one row or one chunk at a time.

        Raises:
            PlantwatchError: if the model needs later rows to judge a row.

        Examples:
            >>> import numpy as np
            >>> from plantwatch.models import PCA
            >>> stream = PCA().fit(np.random.default_rng(0).normal(size=(500, 3))).stream()
            >>> stream.push({"x1": 0, "x2": 9, "x3": 0}).alarm.tolist()
            [True]
        """
        if not self.causal:
            raise PlantwatchError(
                "This model looks back: a row's result rests on later rows too, so it cannot "
                "score rows as they arrive. Score a whole file, or train a model that is causal."
            )
        return Stream(self, allow_missing_tags=allow_missing_tags, mute=mute)

    def diagnose(
        self,
        data: Data,
        *,
        method: str = "reconstruction",
        rule: EventRule | None = None,
        allow_missing_tags: bool = False,
        mute: Conditions | None = None,
        bounds: Conditions | None = None,
    ) -> Diagnosis:
        """Score a batch, and find what went wrong, since when, and in which tags.

        Args:
            data: as for `score`.
            method: how blame is shared among the tags, as for `contribute`.
            rule: when alarms make an event, if not by the default `EventRule`.
            allow_missing_tags: as for `score`.
            mute: as for `score`.
            bounds: as for `fit`, in place of those given there.

        Returns:
            The events, with their suspects, the expected values and the report.

        Examples:
            >>> import numpy as np
            >>> from plantwatch.models import PCA
            >>> rows = np.random.default_rng(0).normal(size=(600, 3))
            >>> rows[550:, 1] += 9
            >>> diagnosis = PCA().fit(rows[:500]).diagnose(rows[500:])
            >>> [event.suspects[0] for event in diagnosis.events]
            ['x2']
        """
        scores = self.with_bounds(bounds).score(
            as_table(data), allow_missing_tags=allow_missing_tags, mute=mute
        )
        return Diagnosis(scores, method=method, rule=rule)

    def contribute(self, data: Data, method: str = "reconstruction", **options: Any) -> Table:
        """Find how much each tag is to blame in each row.

        Args:
            data: as for `score`.
            method: ``reconstruction``, ``elimination``, ``structured``, or the name of a
                statistic for the classic contributions that sum to it.
            **options: further keywords of `diagnose`.

        Returns:
            Rows × tags in training order, where larger means more to blame.

        Examples:
            >>> import numpy as np
            >>> from plantwatch.models import PCA
            >>> detector = PCA().fit(np.random.default_rng(0).normal(size=(500, 3)))
            >>> blame = detector.contribute([[0, 9, 0]])
            >>> blame.tags[blame.values[0].argmax()]
            'x2'
        """
        table, order = sorted_rows(as_given(data))
        return _as_given(self.diagnose(table, method=method, **options).contributions, order)

    def expect(self, data: Data, **options: Any) -> Table:
        """Find what each tag should read, judging by the others with the suspects set aside.

        Args:
            data: as for `score`.
            **options: further keywords of `diagnose`.

        Returns:
            Rows × tags in training order, each tag in its own unit.

        Examples:
            Three meters on one pipe, of which the last reads high:

            >>> import numpy as np
            >>> from plantwatch.models import PCA
            >>> random = np.random.default_rng(0)
            >>> history = random.normal(50, 2, (500, 1)) + random.normal(0, 0.1, (500, 3))
            >>> PCA().fit(history).expect([[51, 51, 58]]).values.round().tolist()
            [[51.0, 51.0, 51.0]]
        """
        table, order = sorted_rows(as_given(data))
        return _as_given(self.diagnose(table, **options).expected, order)

    def teach(
        self, data: Data, *, fault: str, note: str = "", event: int | slice | None = None
    ) -> Self:
        """Return a new detector that knows a fault by name. This one stays as it is.

        Args:
            data: rows that hold the fault, as for `score`. In a list, each is an example.
            fault: its name. If it is known already, these examples are added to it.
            note: its cause and remedy, which events then repeat.
            event: where the data holds other events too: the fault's number among them, from 1,
                or its rows, as in `Event.span`.

        Returns:
            The new detector. Its events have `Event.resembles`.

        Examples:
            >>> from plantwatch.models import PCA
            >>> rows = np.random.default_rng(0).normal(size=(700, 3))
            >>> rows[500:, 1] += 9
            >>> detector = PCA().fit(rows[:500]).teach(rows[500:600], fault="Blocked line")
            >>> detector.diagnose(rows[600:]).events[0].resembles
            'Blocked line'
        """
        return self._with(faults_=teaching.taught(self.diagnose(data), fault, note, event))

    def without_fault(self, name: str) -> Self:
        """Return a new detector that has forgotten a fault.

        Args:
            name: the fault's name.

        Returns:
            The new detector.
        """
        gone = teaching.named(self, name)
        return self._with(faults_=[fault for fault in self.known_faults if fault is not gone])

    def with_fault_renamed(self, name: str, new_name: str) -> Self:
        """Return a new detector that calls a fault otherwise.

        Args:
            name: the fault's name.
            new_name: its new one. If another fault has that, the two become one.

        Returns:
            The new detector.
        """
        fault = replace(teaching.named(self, name), name=teaching.checked_name(new_name))
        return self._with(faults_=teaching.with_fault(self.without_fault(name).known_faults, fault))

    def with_faults_of(self, sister: Detector) -> Self:
        """Return a new detector that also knows the faults of another.

        Args:
            sister: the model of an asset with the same tags.

        Returns:
            The new detector.
        """
        return self._with(faults_=teaching.copied(sister, self))

    def with_bounds(self, bounds: Conditions | None) -> Self:
        """Return a detector that has other bounds.

        Args:
            bounds: as for `fit`. With None, they stay.

        Returns:
            A new detector, or this one if they stay.
        """
        self.require_fitted()
        return self if bounds is None else self._with(bounds_=checked_bounds(bounds, self.tags_))

    def with_margin(self, margin: float) -> Self:
        """Return a detector that is quieter or more sensitive. This one stays as it is.

        Args:
            margin: how many times as far off as training asked for a tag must be, to raise an
                alarm or to count as a change. From 0.25 to 10. It replaces an earlier margin.

        Returns:
            A new detector, or this one if it has that margin.
        """
        return with_margin(self, margin)

    def _with(self, **learned: object) -> Self:
        self.require_fitted()
        new = copy.copy(self)
        vars(new).update(learned)
        return new

    @tried_on_kept_rows
    def sensitivity(self) -> dict[str, float]:
        """Find how small a fault the detector can see in each tag.

        Returns:
            For each modelled tag, the smallest lasting bias that puts nine rows in ten in alarm.
            It is in the tag's own unit, and infinite if no bias is detected.

        Examples:
            >>> import numpy as np
            >>> from plantwatch.models import PCA
            >>> random = np.random.default_rng(0)
            >>> history = random.normal(50, 2, (500, 1)) + random.normal(0, 0.1, (500, 3))
            >>> PCA().fit(history).sensitivity()["x1"] < 1
            True
        """
        self.require_fitted()
        return smallest_biases(self) if is_quadratic(self) else tried_biases(self)

    def coverage(self) -> Coverage:
        """Find which tags are watched well. The first call takes as long as `sensitivity`.

        Returns:
            The tags in which a bias of 6 ordinary standard deviations is detected, and for each
                of the others the reason.

        Examples:
            >>> import numpy as np
            >>> from plantwatch.models import PCA
            >>> PCA().fit(np.random.default_rng(0).normal(size=(500, 3))).coverage()
            Coverage(3 of 3 tags watched well)
        """
        self.require_fitted()
        return model_coverage(self, known_biases(self, self.sensitivity))

    def plot(self) -> go.Figure:
        """Draw how small a bias is detected in each tag. Of many tags, the weakest are shown.

        Returns:
            A Plotly figure. The tags that are not watched well have amber bars.
        """
        return figure_of("plot_detector", self)

    def _repr_html_(self) -> str:
        if not hasattr(self, "training_"):
            return snippet(repr(self), [("Not trained",)])
        lines = [
            ("Tags", listing(self.tags_.names)),
            ("Trained on", count(self.training_.rows, "row")),
        ]
        return snippet(
            repr(self), [*lines, *(("Warning", each) for each in self.training_.warnings)]
        )

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return `settings`, by the name that scikit-learn's `clone` and searches use.

        Args:
            deep: ignored. scikit-learn passes it.

        Returns:
            Each setting's value, by name.
        """
        return self.settings()

    def set_params(self, **settings: Any) -> Self:
        """Change settings. What was learned under the old ones is forgotten.

        Args:
            **settings: keywords of the constructor.

        Returns:
            This detector, untrained.

        Examples:
            >>> from plantwatch.models import PCA
            >>> PCA().set_params(alpha=0.001).get_params()["alpha"]
            0.001
        """
        require_known(type(self), settings)
        self.__dict__ = vars(type(self)(**{**self.settings(), **settings}))
        return self

    # Only a detector that is made of other detectors replaces these two.

    def trained(self, trainer: Trainer, drop_upsets: bool, progress: Progress) -> Self:
        """Return this untrained detector, or a copy of it, trained."""
        return trainer.train(self, drop_upsets, progress)

    def updated(self, batch: PreparedRows, progress: Progress) -> Self:
        """Return this copy of the batch's detector, having learned the batch too."""
        return relearn(self, batch, progress)


def _as_given(result: Table, order: Ints | None) -> Table:
    """Return a result for sorted rows in the order in which they were given."""
    return result if order is None else replace(result.take(np.argsort(order)), starts=())
