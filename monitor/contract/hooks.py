"""Small protocols that a detector may fulfil besides the contract of `Method`.

A detector fulfils one by defining any of its members, and may list it among its bases.
The engine asks through the protocol, as in ``Charts.of(detector).panels()``, and gets the default
that is written here for a member that the detector lacks.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias, cast

import numpy as np

from ..common import moved
from ..common.arrays import Bools, Floats, Ints
from ..maths import simulation
from ..maths.gaussian import Gaussian
from ..maths.reconstruction import BLAME_REACH
from ..tables.table import Table
from .blocks import Block, Memory
from .charts import Components, Panel, Regression, VariableMap
from .following import Followed
from .forms import Forms
from .history import History
from .regime_labels import RegimeLabels
from .state import DetectorState
from .statistic import Statistic
from .tags import Tags

# A `plantwatch.Scores`. That class is built on this contract, so it cannot be imported here.
Scores: TypeAlias = Any

USUAL_SETTLING_ROWS = 20  # an average with a weight of 0.2 has then forgotten 99 % of its start
# Held-out rows with fewer independent ones among them have not shown how far a statistic can go. On
# real plants, 15 takes a quarter off PCA's false alarms. More soon costs its sight of slow faults.
_ENOUGH_INDEPENDENT = 15


class Hooks(DetectorState):
    """The base of the protocols."""

    @classmethod
    def of(cls, detector: DetectorState | type[DetectorState]) -> Self:
        """Return the detector as this protocol sees it: its own members, or else the defaults."""
        return cast(Self, _WithDefaults(detector, cls))


class _WithDefaults:
    def __init__(self, detector: object, protocol: type) -> None:
        self._detector, self._protocol = detector, protocol

    def __getattr__(self, name: str) -> Any:
        detector = self._detector
        name = moved.name_on_instance(detector, name)
        if hasattr(type(detector), name) or hasattr(detector, name):
            return getattr(detector, name)
        default = getattr(self._protocol, name)
        return default.__get__(detector) if hasattr(default, "__get__") else default


class RequiredSettings(Hooks):
    """For a method that is of no use with its default settings.

    Attributes:
        REQUIRED: the settings that the command line insists on. `compare` does not try it unasked.
    """

    REQUIRED: ClassVar[tuple[str, ...]] = ()


class TrainingNotes(Hooks):
    """What the summary of training says besides the method's `remarks`.

    Attributes:
        MOST_ROWS: the rows that it learns from, if it samples a longer history.
    """

    MOST_ROWS: ClassVar[int | None] = None

    def warnings(self) -> list[str]:
        """Return what the user is to be warned of after training, each with its remedy."""
        return []


class Widening(Hooks):
    """How far limits widen where the history holds few independent rows."""

    def widening(self, statistic: str, own: float, typical: float) -> float:
        """Return how many times as far out a limit goes.

        The engine keeps that between 1 and 4. The default heeds both counts, since a statistic can
        look lively though the plant has hardly moved, and the other way round.

        Args:
            statistic: the statistic's name.
            own: the independent rows among its held-out values.
            typical: those of the history's median tag.

        Returns:
            The factor, in standard deviations. The limit itself grows by its square.
        """
        return _ENOUGH_INDEPENDENT / (own * typical) ** 0.5


class EventRemarks(Hooks):
    """What the method can tell of an event. Each member gets the event's alarm `rows`."""

    def interpret(self, scores: Scores, rows: Ints) -> str:
        """Return a sentence on the event, from the method's indicators."""
        return ""

    def changed_tag(self, scores: Scores, rows: Ints) -> str | None:
        """Return the tag whose gain changed, or None unless a test of its own is sure of it."""
        return None

    def trusts_estimates(self, scores: Scores, rows: Ints) -> bool:
        """Return whether the expected values hold in the event.

        They do not where the plant ran outside all that was learned. The event then blames no
        sensor. Say why in `interpret`.
        """
        return True


class Signatures(Hooks):
    """What a known fault is recognised by, for a method whose normal is not one level."""

    def departures(self, block: Block) -> Floats:
        """Return each reading's standard deviations from normal."""
        return block.values

    def departure_covariance(self) -> Floats:
        """Return the covariance that `departures` have in normal rows."""
        tags = len(self.tags_.used)
        return np.asarray(np.linalg.inv(self.reference_.precision), float)[:tags, :tags]


class AssetKnowledge(Hooks):
    """How the method takes what an asset file says. The defaults suit most."""

    def tags_as_read(self) -> list[str]:
        """Return the modelled tags that it must get as they were read, whatever the inputs.

        It gets each of the others as its distance from what the inputs imply.
        """
        return []

    def usual_values(self, block: Block) -> Floats:
        """Return the scaled values from which a tag's least deviation that matters is counted.

        Unlike `estimate`, they must not follow a reading that stays off.
        """
        return cast(Any, self).estimate(block, np.zeros(block.values.shape, dtype=bool))


class Charts(Hooks):
    """Further charts for the report."""

    def panels(self) -> list[Panel]:
        """Return the charts of its indicators."""
        return []

    def principal_components(self) -> Components | None:
        """Return the components whose scores and loadings are shown, if it has such."""
        return None

    def regressions(self) -> list[Regression]:
        """Return how it estimates quality values, if it does."""
        return []

    def variable_map(self) -> VariableMap | None:
        """Return the loadings by which its outputs were chosen, if they were."""
        return None


class Updates(Hooks):
    """What `update` remembers. Where a model keeps no real rows, it learns from simulated ones."""

    def replan(self, history: History) -> None:
        """Make the choices of `plan` again in an update. The old ones are still there."""
        cast(Any, self).plan(history)

    def retag(self, before: Tags) -> None:
        """Bring its own copies of names or readings in line: `tags_` has new names or zeros."""

    def normal_distribution(self) -> Gaussian:
        """Return the distribution of a window that `simulate` draws from."""
        return self.reference_

    def simulate(self, rows: int, length: int, random: np.random.Generator) -> list[Floats]:
        """Return about so many scaled rows like those it learned, in stretches of `length`."""
        periods = self.periods_ or [Updates.of(self).normal_distribution()]
        each, tags = -(-rows // len(periods)), len(self.tags_.used)
        runs = (simulation.simulate(p, tags, each, min(length, each), random) for p in periods)
        return [run for own in runs for run in own]


class Estimate(NamedTuple):
    """Statistics in single precision, and which rows gave them a sound input."""

    statistics: dict[str, Floats]
    is_sound: Bools


class Shortcuts(Hooks):
    """Quicker ways to the same results.

    They are ignored in a subclass that changes `measure`, or for blame `isolate`, and not them.
    """

    def reach(self) -> int | None:
        """Return after how many rows the past no longer shows in a statistic, even in round-off.

        Pieces of a long table are then measured side by side. A detector with indicators has none.
        """
        return None

    def forms(self) -> Forms | None:
        """Return a whole scaled row's statistics as quadratic forms, if that is all they are."""
        return None

    def quick_estimate(self) -> Callable[[Floats, Floats, Floats], Estimate] | None:
        """Return what estimates long work's statistics to 1e-4, more quickly than `measure` would.

        It is given the modelled tags' readings with their centres and scales, as one stretch.
        `measure` then does the rows near a limit, and those within `reach` of a stretch's start or
        of a row that is not sound.
        """
        return None

    def row_step(self) -> Callable[[Floats, Memory], list[float] | None] | None:
        """Return what measures one whole scaled row, more quickly than `measure` would.

        It is given the row and the stream's memory, and returns the statistics in their order. It
        must move the memory on as `measure` would, or else return None and leave it as it is.
        """
        return None

    def blame_reach(self) -> int:
        """Return after how many rows the past no longer shows in `isolate`, to a billionth.

        Rows further from any alarm are then skipped.
        """
        return BLAME_REACH

    def blame_reaches(self, statistics: dict[str, Floats]) -> Ints:
        """Return the reach of each row with these statistics in long work, where less may do."""
        return np.full(len(next(iter(statistics.values()))), Shortcuts.of(self).blame_reach())


class Following(Hooks):
    """Work on the rows as they were read. It is done once for each, and never again in diagnosis.

    A soft sensor follows its lab values so, and a batch model the progress of a batch.
    """

    @property
    def label_columns(self) -> list[str]:
        """The columns that `follow` needs, which are no tags and may hold text."""
        return []

    def follow(
        self, table: Table, values: Floats, starts: list[int], state: dict[str, Any]
    ) -> Followed | None:
        """Follow the next rows.

        Args:
            table: the rows as they were given.
            values: rows × the model's tags, in their own units.
            starts: the rows that follow a gap, or begin a file.
            state: what is kept from call to call: numbers, text, arrays, and lists of those.

        Returns:
            What was found, or None for a detector that follows nothing.
        """
        return None

    def counted_rows(self) -> Mapping[str, str]:
        """Return the indicators whose rows above 0 get a note, each with the note's first words."""
        return {}


class RegimeLabelling(Hooks):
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

    def regime_means(self) -> Floats:
        """Return each modelled tag's mean reading, with a line for each key of those labels."""
        return self.tags_.centre[None]


moved.keep_old_hooks(DetectorState, Hooks.__subclasses__(), Statistic())
if not TYPE_CHECKING:  # a type checker would take any name for one of these
    __getattr__ = moved.old_hook_groups(__name__)
