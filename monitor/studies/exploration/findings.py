"""What an exploration finds, as plain data. `sections` puts it into words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...common.arrays import Ints
from ...contract.record import Upset
from ...tables.table import Table

if TYPE_CHECKING:
    from .cycles import Cycle, Spectrum
    from .health import Health
    from .modes import Mode
    from .shifts import Groups, Residuals
    from .structure import Structure


class Advice(NamedTuple):
    """How to train: `regime` is for `Regimes`, and the others are keywords of ``fit``."""

    ignore: tuple[str, ...]
    mute: str | None
    regime: str | None
    drop_upsets: bool
    exclude: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What a history holds.

    Attributes:
        sampled: the rows from which the `modes` and the `structure` come. `labels` has each one's
            mode; 0 if it has none, −1 in an upset, and −2 with the plant stopped.
        stopped: the number of rows that the advised `mute` leaves out.
        groups: the shifts or lots, if they were asked for; `residuals` compares them in each tag.
        doubts: what training would warn of.
    """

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

    @property
    def cycles(self) -> list[Cycle]:
        return self.spectrum.cycles

    @property
    def noisy(self) -> dict[str, list[str]]:
        """The shifts or lots that stand out, each with its noisy tags."""
        found: dict[int, list[str]] = {}
        for each in self.residuals:
            for group in each.noisy:
                found.setdefault(group, []).append(each.tag)
        return {self.groups.names[group]: found[group] for group in sorted(found) if self.groups}
