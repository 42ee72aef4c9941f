"""What an exploration finds, as plain data. `sections` puts it into words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from ...common.arrays import Ints
from ...contract.record import Upset
from ...tables.table import Table

if TYPE_CHECKING:
    from .cross_profile import CrossProfile
    from .cycles import Cycle, Spectrum
    from .health import Health
    from .held_out import Trial
    from .modes import Mode
    from .shift_quality import ShiftQuality
    from .shifts import Groups, Residuals
    from .structure import Structure

# The options of training that hold one value, and not a list.
SINGLE = ("regime", "drop_upsets", "alpha")


class Advice(NamedTuple):
    """How to train: the proposals that did well on held-out time. All but `regime` are for ``fit``.

    Attributes:
        ignore: counters, dead tags, and the tag that names the shifts.
        mute: the condition under which the plant is stopped.
        regime: for `Regimes`: what tells the modes, ``"auto"``, or None for one model.
        drop_upsets: whether to leave out all upsets, where they are too many to list.
        exclude: the periods of upsets.
    """

    ignore: tuple[str, ...]
    mute: str | None
    regime: str | None
    drop_upsets: bool
    exclude: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Proposal:
    """A change in the way to train that the history suggests. ``print`` gives it in words.

    Attributes:
        what: the change, as a sentence.
        option: the option of training that makes it, such as ``exclude``.
        lines: each value for that option, with its reason.
        objection: why it is not advised; empty if it is.
        trial: how training did `before` and `after` it, if it was tried. Both have `false_alarms`,
            a share for each held-out quarter, and the share of added faults that was `found`.
    """

    what: str
    option: str
    lines: Mapping[Any, str]
    objection: str
    trial: Trial | None = None

    @property
    def advised(self) -> bool:
        """Whether it is part of the advice."""
        return not self.objection

    @property
    def verdict(self) -> str:
        """Why it is not advised, and what its trial showed, as sentences."""
        result = f"On held-out time, {self.trial}." if self.trial else ""
        return f"Not advised: {self.objection}. {result}".strip() if self.objection else result

    def __str__(self) -> str:
        return f"{self.what}. {self.verdict}".strip()


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The fields of an `Exploration`, which describes them."""

    table: Table
    health: list[Health]
    structure: Structure
    modes: list[Mode]
    sampled: Ints
    labels: Ints
    stopped: int
    upsets: list[Upset]
    spectrum: Spectrum
    groups: Groups | None
    residuals: list[Residuals]
    advice: Advice
    doubts: list[str]
    quality: ShiftQuality | None = None
    profile: CrossProfile | None = None
    proposals: Sequence[Proposal] = ()
    units: Sequence[tuple[str, ...]] = ()
    split: Proposal | None = None
    ignored: Sequence[str] = ()

    @property
    def cycles(self) -> list[Cycle]:
        """The dominant periods, strongest first."""
        return self.spectrum.cycles

    @property
    def is_unsettled(self) -> bool:
        """Whether the running rows fall into several clusters, none of which lasts."""
        return len(self.modes) > 1 and not any(mode.settled for mode in self.modes)

    @property
    def noisy(self) -> dict[str, list[str]]:
        """The shifts or lots that stand out, each with its noisy tags."""
        found: dict[int, list[str]] = {}
        for each in self.residuals:
            for group in each.noisy:
                found.setdefault(group, []).append(each.tag)
        return {self.groups.names[group]: found[group] for group in sorted(found) if self.groups}
