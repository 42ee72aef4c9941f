"""What a model remembers of its training."""

from dataclasses import dataclass, field
from typing import Any

from .upsets import Upset


@dataclass(frozen=True)
class Training:
    """The record of how a model was trained.

    Attributes:
        sources: the files of the history.
        start: the first time used, as ISO text, or the first row.
        end: the last.
        rows: the rows used.
        stretches: the unbroken stretches that the history consists of.
        step: the usual seconds between rows, if there were times.
        gap: the seconds between rows past which a new stretch starts.
        rows_left_out: the other rows, counted by reason.
        columns_left_out: why each column that is not modelled is not.
        missing_cells: the missing readings among the rows and tags used.
        upsets: the periods that are unlike the rest.
        upsets_dropped: whether they were left out.
        held_out_rate: the share of held-out rows in alarm.
        usual: each statistic's mean and variance on held-out rows.
        notes: what the user should know about the model.
        warnings: why the model may not be sound.
        reading: the reading options that were given.
        proven: those that the history's own contents settled, such as its date order.
        mute: the conditions under which the machine counts as stopped.
        updates: for each update, its parent model, the period learned, and its alarm rate before.
        filters: the causal filters that the history went through, as every batch does.
        noise: for those, the noise level of each of the model's tags.
    """

    sources: list[str]
    start: str | int
    end: str | int
    rows: int
    stretches: int
    step: float | None
    gap: float | None
    rows_left_out: dict[str, int]
    columns_left_out: dict[str, str]
    missing_cells: int
    upsets: list[Upset]
    upsets_dropped: bool
    held_out_rate: float
    usual: dict[str, list[float]]
    notes: list[str]
    warnings: list[str]
    reading: dict[str, Any]
    proven: dict[str, Any]
    mute: list[str]
    updates: list[dict[str, Any]] = field(default_factory=list)
    filters: list[str] = field(default_factory=list)
    noise: dict[str, float] = field(default_factory=dict)

    @property
    def remembered(self) -> dict[str, Any]:
        """What to pass to `read_table` as ``remembered``, for a batch from the same source."""
        return {**self.proven, **self.reading}
