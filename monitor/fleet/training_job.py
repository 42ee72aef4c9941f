"""Training one asset of a fleet."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..assets.asset import as_asset
from ..assets.columns import likely_labels, own_names, under_own_names
from ..assets.roles import ModelRows, check_aliases
from ..common.messages import (
    Message,
    as_message,
)
from ..common.wording import count
from ..contract.hooks import Following
from ..contract.tags import is_of_sisters
from ..detector import Detector
from ..modelfile import save
from ..tables.conditions import as_list, tags_in
from ..tables.long_history import read_history
from ..tables.table import Table
from .baselines import Baseline
from .jobs import Job
from .outcomes import DOUBT, NORMAL, Outcome
from .record import knowing, readable_models
from .solitude import with_narrowest_blur


@dataclass(frozen=True)
class TrainingJob(Job):
    """Learns an asset's model, and saves it.

    Attributes:
        blank: the untrained detector.
        shared: the tags that belong to no one asset, and so are inputs.
        is_alike: whether the assets are of one kind, and so share their known faults.
        remarks: what the model is to say of how it was trained.
    """

    kind = "train"
    blank: Detector
    shared: tuple[str, ...] = ()
    is_alike: bool = False
    remarks: tuple[Message, ...] = ()

    def read_history(self) -> Table:
        """Return the rows to train on, under the asset file's names."""
        asset, history = as_asset(self.settings.get("asset")), self.data
        if isinstance(history, ModelRows):
            return history
        if isinstance(history, Path):
            names = Following.of(self.blank).label_columns
            labels = [
                *likely_labels(asset),
                getattr(self.blank, "by", ""),
                *names,
                *tags_in(self.settings.get("mute", ())),
            ]
            reading = dict(self.reading)
            if names:
                reading["text"] = [*as_list(reading.get("text") or ()), *names]
            history = read_history([history], labels, **reading)
        check_aliases(asset, history)
        return under_own_names(asset, history)

    def fitting(self, history: Table) -> tuple[dict[str, Any], list[str]]:
        """Return the keywords of ``fit``, and the tags to be ignored that the history lacks."""
        asset, settings = as_asset(self.settings.get("asset")), dict(self.settings)
        # A fleet's assets differ, and need not have a tag that is to be ignored.
        known = {*history.tags, *history.left_out, *asset.formulas}
        ignore = history.matching([*asset.ignore, *settings.get("ignore", ())])
        if asset.ignore:
            own = [tag for tag in history.matching(asset.ignore) if tag in known]
            settings["asset"] = asset = replace(asset, ignore=own)
        settings["ignore"] = [tag for tag in ignore if tag in known and not is_of_sisters(tag)]
        settings["tags"] = history.matching(settings.get("tags") or ()) or None
        chosen = settings["tags"] or history.matching(asset.use) or history.tags
        aliases = own_names(asset)
        shared = (aliases.get(tag.casefold(), tag) for tag in self.shared)
        inputs = [tag for tag in shared if tag in chosen and tag not in ignore]
        if inputs := [tag for tag in inputs if tag != getattr(self.blank, "by", "")]:
            settings["asset"] = as_asset(asset, inputs)
        return settings, [tag for tag in ignore if tag not in known]

    def first_look(self, history: Table) -> Baseline:
        return Baseline.of(self.asset, self.blank, history, self.fitting(history)[0])

    def _work(self) -> Outcome:
        history = self.read_history()
        settings, lacks = self.fitting(history)
        detector = type(self.blank)(**self.blank.settings()).fit(history, **settings)
        detector = with_narrowest_blur(detector, history)
        record, tags = detector.training_, len(detector.tags_.used)
        detector.training_ = replace(record, notes=[*self.remarks, *record.notes])
        if self.is_alike:  # what the fleet was taught outlives its training
            for before in readable_models({"": self.model}).values():
                detector = knowing(detector, before.known_faults)
        save(detector, self.model)
        warnings = [*self.remarks, *map(as_message, record.warnings), *history.cautions]
        learned = f"Learned {count(record.rows, 'row')} of {count(tags, 'tag')}."
        status = DOUBT if warnings else NORMAL
        outcome = Outcome(self.asset, status, learned, record.rows, record.held_out_rate)
        outcome = outcome.with_coverage(detector.coverage())
        return replace(outcome, notes=warnings, lacks=lacks)

    def _rests_on(self) -> list[Any]:
        return [repr(self.blank), *self.shared]

    def _written(self) -> list[Path]:
        return [self.model]


@dataclass(frozen=True)
class FirstLook:
    """Learning the `Baseline` of the asset that a job is to train."""

    job: TrainingJob

    @property
    def asset(self) -> str:
        return self.job.asset

    def run(self) -> Baseline | Outcome:
        return self.job.attempt(lambda: self.job.first_look(self.job.read_history()))
