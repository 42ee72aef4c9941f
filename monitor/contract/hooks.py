"""What a detection method may supply, in groups. Every hook has a default that works."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import PlantwatchError
from ..common.wording import listing
from ..maths.gaussian import Gaussian
from ..maths.reconstruction import BLAME_REACH, expected_values, reconstruct
from ..maths.simulation import simulate
from ..maths.suspect_search import Blame
from ..tables.table import Table
from .blocks import Block, Memory
from .forms import Forms
from .history import History
from .regime_labels import RegimeLabels
from .state import DetectorState

# A `plantwatch.Scores`. That class is built on this contract, so it cannot be imported here.
Scores: TypeAlias = Any

USUAL_SETTLING_ROWS = 20  # an average with a weight of 0.2 has then forgotten 99 % of its start
# Held-out rows that are worth fewer independent ones have not shown how far a statistic can go. On
# real plants, 15 takes a quarter off PCA's false alarms. More soon costs its sight of slow faults.
_ENOUGH_INDEPENDENT = 15


class Panel(NamedTuple):
    """A chart over time in the report, with a strip per label.

    Attributes:
        title: its heading.
        text: a sentence on how to read it.
        strips: for each label, the name of an indicator that `measure` sets. A numeric indicator
            is a ratio, where above 1 is beyond normal. One of text marks the rows in which it
            equals the label.

    Examples:
        >>> Panel("Balance", "Above 1, the flows do not add up.", {"Mass": "mass_ratio"}).strips
        {'Mass': 'mass_ratio'}
    """

    title: str
    text: str
    strips: dict[str, str]


class Components(NamedTuple):
    """The principal components of a method, for the report's score plot and loadings.

    A row's scores are ``(block.windows - mean) @ loadings``.

    Attributes:
        mean: the mean of a scaled window.
        loadings: a window's cells × components, the leading one first. There are at least two.
        shares: each component's share of the variance.
        half_axes: for each, its half axis of the control ellipse on a plot of two components.

    Examples:
        >>> from plantwatch.models import PCA
        >>> rows = np.random.default_rng(0).normal(size=(200, 3))
        >>> PCA(components=2).fit(rows).principal_components().loadings.shape
        (3, 2)
    """

    mean: Floats
    loadings: Floats
    shares: Floats
    half_axes: Floats


class VariableMap(NamedTuple):
    """The loadings by which a method chose the tags that it estimates, for the report.

    Attributes:
        tags: their names.
        roles: for each, ``input``, ``output`` or ``eliminated``.
        loadings: tags × components: each tag's correlation with each component.
        least: the distance from the origin that an output needed.

    Examples:
        >>> VariableMap(["A", "B"], ["input", "output"], np.array([[1.0], [0.9]]), 0.5).least
        0.5
    """

    tags: list[str]
    roles: list[str]
    loadings: Floats
    least: float


class Regression(NamedTuple):
    """How a method estimates one tag, for the report.

    Attributes:
        target: that tag. The indicators ``{target}_estimate``, ``_low``, ``_high``, ``_lab`` and
            ``_wild`` are drawn over time.
        inputs: the tags that it is estimated from.
        edges: of the bands of lags. Band k has the lags from ``edges[k]`` up to ``edges[k + 1]``.
        coefficients: bands × inputs, for one standard deviation of each.
        importance: each input's VIP.

    Examples:
        >>> Regression("Y", ["A"], np.array([0, 1]), np.array([[2.0]]), np.ones(1)).target
        'Y'
    """

    target: str
    inputs: list[str]
    edges: Ints
    coefficients: Floats
    importance: Floats


class TrainingHooks(DetectorState):
    """How the method is trained and its limits are set.

    Attributes:
        LIMITS: the values that the setting `limits` may take.
        SHARES: each statistic's part of alpha, if alpha is not to be split evenly.
        MAXIMA: the statistics that are a maximum over the tags.
        NO_UPSETS: the statistics that are too slow or too long-tailed to mark an upset.
        MOST_ROWS: the rows that it learns from, if it samples a longer history.
        REQUIRED: the settings that the command line insists on. `compare` does not try it unasked.
    """

    LIMITS: ClassVar[tuple[str, ...]] = ("calibrated", "kde")
    SHARES: ClassVar[dict[str, float]] = {}
    MAXIMA: ClassVar[tuple[str, ...]] = ()
    NO_UPSETS: ClassVar[tuple[str, ...]] = ()
    MOST_ROWS: ClassVar[int | None] = None
    REQUIRED: ClassVar[tuple[str, ...]] = ()

    @property
    def banded(self) -> tuple[str, ...]:
        """The statistics that judge each tag by a band of its own, so need no limit from the folds.

        Their limit is 1 at an alpha of 1 %. They take no part of alpha, and mark no upset.
        """
        return ()

    def check_settings(self) -> None:
        """Refuse, with a `PlantwatchError`, settings that are wrong whatever the data."""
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

    def plan(self, history: History) -> None:
        """Make, from the whole history, the choices that all folds share, such as `lags_`."""

    def caution(self, statistic: str, own: float, typical: float) -> float:
        """Return how many times as far out a limit goes, for want of independent rows.

        The engine keeps that between 1 and 4. The default heeds both counts, since a statistic can
        look lively though the plant has hardly moved, and the other way round.

        Args:
            statistic: the statistic's name.
            own: the independent rows that its held-out values are worth.
            typical: those that the history's median tag is worth.

        Returns:
            The factor, in standard deviations. The limit itself grows by its square.
        """
        return _ENOUGH_INDEPENDENT / (own * typical) ** 0.5

    def settle_limits(self, limits: dict[str, float], alpha: float) -> dict[str, float]:
        """Return the limits to use at `alpha`, given those from the held-out blocks."""
        return limits


class MemoryHooks(DetectorState):
    """Which other rows a row's statistics rest on."""

    @property
    def causal(self) -> bool:
        """Whether a result rests on earlier rows only. If not, a block is a whole stretch."""
        return True

    @property
    def settling_rows(self) -> int:
        """The rows that its averages take to settle."""
        return USUAL_SETTLING_ROWS

    @property
    def windowed(self) -> tuple[str, ...]:
        """The statistics of a long window, whose chance alarms come in long runs."""
        return ()


class DiagnosisHooks(DetectorState):
    """Which tags are at fault, and what they should read. The default is linear reconstruction."""

    @property
    def own_isolations(self) -> tuple[str, ...]:
        """Further isolation methods that users may ask for. `decompose` gets their names too."""
        return ()

    def isolate(self, block: Block, rows: Bools) -> Blame:
        """Return the contributions and suspects of the chosen rows."""
        return reconstruct(block, self.isolation_, rows)

    def blame_reach(self) -> int:
        """Return after how many rows the past no longer shows in `isolate`, to a billionth.

        Rows further from any alarm are then skipped. It is ignored in a subclass that changes
        `isolate` and not this.
        """
        return BLAME_REACH

    def blame_reaches(self, statistics: dict[str, Floats]) -> Ints:
        """Return `blame_reach` for each row with these statistics, where some rows need less."""
        return np.full(len(next(iter(statistics.values()))), self.blame_reach())

    def estimate(self, block: Block, aside: Bools) -> Floats:
        """Return each tag's expected scaled value, without trusting the tags that are `aside`."""
        return expected_values(block, aside)

    def decompose(self, block: Block, statistic: str) -> Floats:
        """Return rows × tags in proportion to their classic contributions to a statistic."""
        raise PlantwatchError(
            f"{type(self).__name__} does not split {statistic} among the tags. Use reconstruction."
        )

    def departures(self, block: Block) -> Floats:
        """Return each reading's standard deviations from normal, for a fault's signature."""
        return block.values

    def departure_covariance(self) -> Floats:
        """Return the covariance that `departures` have in normal rows."""
        tags = len(self.tags_.used)
        return np.asarray(np.linalg.inv(self.reference_.precision), float)[:tags, :tags]

    def changed_tag(self, scores: Scores, rows: Ints) -> str | None:
        """Return the tag whose gain changed in the event with these alarm `rows`.

        Return None unless a test of the method's own is sure of it.
        """
        return None

    def trusts_estimates(self, scores: Scores, rows: Ints) -> bool:
        """Return whether the expected values hold in the event with these alarm `rows`.

        They do not where the plant ran outside all that was learned. The event then blames no
        sensor. Say why in `interpret`.
        """
        return True


class ReportHooks(DetectorState):
    """Words and charts for the training summary, the events and the report.

    Attributes:
        MEANINGS: each statistic in plain words.
    """

    MEANINGS: ClassVar[dict[str, str]] = {}

    def meanings(self) -> dict[str, str]:
        """Return `MEANINGS`. Override this if they depend on what was learned."""
        return self.MEANINGS

    def remarks(self) -> list[str]:
        """Return what the user should know about what was learned, a sentence each."""
        return []

    def warnings(self) -> list[str]:
        """Return what the user is to be warned of after training, each with its remedy."""
        return []

    def interpret(self, scores: Scores, rows: Ints) -> str:
        """Return a sentence on the event whose alarms are these rows, from its indicators."""
        return ""

    def panels(self) -> list[Panel]:
        """Return the charts of its indicators that the report shows."""
        return []

    def principal_components(self) -> Components | None:
        """Return the components whose scores and loadings the report shows, if it has such."""
        return None

    def regressions(self) -> list[Regression]:
        """Return how it estimates quality values, if it does."""
        return []

    def variable_map(self) -> VariableMap | None:
        """Return the loadings by which its outputs were chosen, if they were."""
        return None


class UpdateHooks(TrainingHooks):
    """What `update` remembers. It has no old history, so it learns from simulated rows instead."""

    def replan(self, history: History) -> None:
        """Make the choices of `plan` again in an update. The old ones are still there."""
        self.plan(history)

    def normal_law(self) -> Gaussian:
        """Return the law of a window that `recall` draws from."""
        return self.reference_

    def recall(self, rows: int, length: int, random: np.random.Generator) -> list[Floats]:
        """Return about so many scaled rows like those it learned, in stretches of `length`."""
        laws, tags = getattr(self, "periods_", None) or [self.normal_law()], len(self.tags_.used)
        each = -(-rows // len(laws))
        return [run for law in laws for run in simulate(law, tags, each, min(length, each), random)]


class SpeedHooks(DetectorState):
    """Shortcuts. They are ignored in a subclass that changes `measure` and not them."""

    def reach(self) -> int | None:
        """Return after how many rows the past no longer shows in a statistic, even in round-off.

        Pieces of a long batch are then measured side by side. A detector with indicators has none.
        """
        return None

    def forms(self) -> Forms | None:
        """Return a whole scaled row's statistics as quadratic forms, if that is all they are."""
        return None

    def row_step(self) -> Callable[[Floats, Memory], list[float] | None] | None:
        """Return what measures one whole scaled row, more quickly than `measure` would.

        It is given the row and the stream's memory, and returns the statistics in their order. It
        must move the memory on as `measure` would, or else return None and leave it as it is.
        """
        return None


class RegimeHooks(DetectorState):
    """For a detector that is made of a model per regime, as `plantwatch.Regimes` is."""

    @property
    def regime_column(self) -> str | None:
        """The column that names the regime, which need hold no readings."""
        return None

    def label_regimes(
        self, table: Table, values: Floats, before: RegimeLabels | None, strict: bool
    ) -> RegimeLabels | None:
        """Return each row's regime, given that of the row `before`."""
        return None
