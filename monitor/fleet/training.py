"""Training a fleet: from its histories to a job for each asset, and to the fleet's record."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..assets.asset import NOTHING_KNOWN, Asset, as_asset
from ..common.errors import PlantwatchError, quietly
from ..common.files import PathLike
from ..common.messages import Message, option
from ..common.wording import listing
from ..composite import Composite
from ..contract.hooks import Following
from ..detector import Detector
from ..registry import DEFAULT, detector_class
from ..tables.options import check_options
from ..tables.period import split_period
from ..tables.servers.transfer import without_fetching
from ..tables.table import Table
from .baselines import Baseline
from .folders import exports_in, find_exports, output_folder, stale_model_marker, write_summary
from .jobs import RECORDS, run_jobs
from .newcomers import History, borrowed_history, older_assets
from .outcomes import COMMON, FAILED, Outcome, Summary
from .reading import read_fleet
from .record import OWN_FOLDER, Fleet, record_path, typical_path
from .sisters import learn_sisters
from .slots import identical_tags
from .splitting import Parts, checked_by, file_name, is_pattern, refuse_reading
from .standing import odd_ones
from .training_job import FirstLook, TrainingJob
from .typical import learn_holds, typical_rows
from .workers import results

_MOST_SHARED = 40  # the shared tags that are named. The user is to check each


def train_fleet(
    folder: Any,
    models: PathLike,
    detector: Detector | None = None,
    *,
    reading: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    asset: Asset | PathLike | None = None,
    sisters: bool = False,
    **running: Any,
) -> Summary:
    """Train a model for each asset, and save it under the asset's name.

    Args:
        folder: a folder with an export for each asset. With `by`, one table of them all: a file,
            a database's URL, a `Table` or a frame.
        models: the folder for the models and the summary.
        detector: an untrained detector, if not the default. Each asset gets a copy.
        reading: the options of `read_table`.
        settings: the keywords of ``fit``.
        by: the column that names each row's asset; or patterns for the tags' names, such as
            ``AC_POWER_{asset}`` or ``{asset}.{tag}``. Tags that are no asset's are shared inputs.
        asset: one asset file for all, which may hold exceptions for single assets.
        sisters: judge each asset against the others too, and start a new one from them.
        **running: `workers` (the number of local processes; by default, one per core), `scheduler`
            (the address of a Dask cluster to use instead), `force` (redo what an earlier run has
            done) and `progress` (called with the share of the assets that is done).

    Returns:
        Each asset's outcome. An asset that fails raises nothing, and has the status ``failed``.

    Examples:
        >>> import tempfile
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pw.write_table(simulate()[0], f"{folder}/reactor.csv")
        ...     detector = pw.detector_class("pca")()
        ...     summary = train_fleet(folder, f"{folder}/models", detector, workers=1)
        >>> summary.outcomes[0].finding
        'Learned 4,032 rows of 13 tags.'
    """
    settings = dict(settings or {})
    known = as_asset(asset or settings.get("asset"), settings.pop("inputs", ()))
    blank = detector or detector_class(known.detector or DEFAULT)()
    blank.check_settings()
    by, sisters = checked_by(by or known.by), sisters or known.sisters
    reading = {**known.reading, **(reading or {})}
    outcomes: list[Outcome] = []
    if by:
        parts = read_fleet(exports_in(folder), by, reading)
        data: Mapping[str, Path | Table] = parts.tables
        if not is_pattern(by):
            refuse_reading(by[0], parts.tables)
    else:
        parts, (data, outcomes) = Parts({}), find_exports(folder, reading)
    _check(known, blank, [*data, *(each.asset for each in outcomes)], sisters)
    target = output_folder(models, folder)
    fleet = Fleet(by, {name: file_name(name) if by else name for name in data}, parts.columns)
    given = without_fetching(split_period(reading)[1])
    fleet.shared, fleet.remembered = parts.shared, {**parts.remembered, **check_options(given)}

    def job(name: str) -> TrainingJob:
        own = known if known is NOTHING_KNOWN else known.of_asset(name)
        model, kept = target / f"{fleet.stems[name]}.pw", {**settings, "asset": own}
        work = TrainingJob(
            name, data[name], model, target, reading, kept, _as_excepted(blank, known, name)
        )
        return replace(work, shared=tuple(fleet.shared), is_alike=bool(by or sisters))

    jobs, common = [job(name) for name in data], None
    if sisters:
        jobs, common, failed = _as_sisters(jobs, fleet, known, running)
        outcomes += failed
    outcomes += run_jobs(jobs, **running)
    for each in outcomes:
        each.notes.extend(fleet.notes(each.asset))
        stem = fleet.stems.get(each.asset, each.asset)
        if each.status == FAILED and (target / f"{stem}.pw").exists():
            text = "The model of an earlier run is still there."
            each.notes.append(Message("earlier_model_kept", text))
            stale_model_marker(target, stem).touch()
        else:
            stale_model_marker(target, stem).unlink(missing_ok=True)
    notes = list(parts.cautions)
    if common and common.status == FAILED:
        text = f"What all assets do at once is not watched. {common.finding}"
        notes.append(Message("whole_fleet_unwatched", text))
        common = None
    if not common:
        typical_path(target).unlink(missing_ok=True)
    if by or sisters:
        fleet.save(target)
    else:
        record_path(target).unlink(missing_ok=True)
    text = f"Shared by all assets, and so taken as inputs: {listing(fleet.shared, _MOST_SHARED)}."
    notes += [Message("shared_tags", text, tags=fleet.shared)] * bool(fleet.shared)
    return write_summary(Summary(outcomes, "Training", False, common, notes), target)


def _check(known: Asset, blank: Detector, names: Sequence[str], sisters: bool) -> None:
    for name in known.assets:
        if name not in names:
            problem = f"The fleet has no asset {name}. It has {listing(names)}."
            raise known.mistake(problem, "assets", name)
    if sisters and len(names) < 2:
        raise PlantwatchError(
            f"{option('sisters', True)} needs two assets or more, and there is only "
            f"{listing(names)}. Check {option('by')}, or train without it."
        )
    if sisters and (isinstance(blank, Composite) and Following.of(blank).label_columns):
        raise PlantwatchError(
            f"Batches do not run at the same time, so they have no sisters to be judged against. "
            f"Leave out {option('sisters', True)}."
        )


def _as_excepted(blank: Detector, known: Asset, name: str) -> Detector:
    """Return the untrained detector with the settings that hold for this asset alone."""
    own = known.assets.get(name, {})
    changed = {**own.get("settings", {}), **({"alpha": own["alpha"]} if "alpha" in own else {})}
    if not changed:
        return blank
    with known.about("assets", name):
        excepted = type(blank)(**blank.settings()).set_params(**changed)
        excepted.check_settings()
    return excepted


def _as_sisters(
    jobs: list[TrainingJob], fleet: Fleet, known: Asset, running: Mapping[str, Any]
) -> tuple[list[TrainingJob], Outcome | None, list[Outcome]]:
    """Fill in the fleet's record from a first look at each history.

    Returns:
        The jobs, whose rows now have what the sisters say; the outcome of training the typical
        asset; and those of the assets that have failed so far.
    """
    where = running.get("workers"), running.get("scheduler")
    read = {job.asset: job.attempt(job.read_history) for job in jobs}
    tables = {name: each for name, each in read.items() if isinstance(each, Table)}
    if not fleet.by:
        fleet.shared = identical_tags(list(tables.values()))
    work = {
        job.asset: replace(job, data=tables[job.asset], shared=tuple(fleet.shared))
        for job in jobs
        if job.asset in tables
    }
    looks = {each.asset: each for each in results(list(map(FirstLook, work.values())), *where)}
    baselines = {name: own for name in work if isinstance(own := looks[name], Baseline)}
    failed = [each for each in (*read.values(), *looks.values()) if isinstance(each, Outcome)]
    if not baselines:
        return [], None, failed
    if len({each.history.times is None for each in baselines.values()}) > 1:
        raise PlantwatchError(
            "Only some of the assets have times, so their rows cannot be matched. Export them "
            f"alike, or leave out {option('sisters', True)}."
        )
    members = older_assets(baselines)
    fleet.sisters, keys, seen = learn_sisters(baselines, members, fleet.shared)
    said = fleet.sisters.said(len(keys), seen)
    for name, note in odd_ones(fleet.sisters, baselines, said, known):
        fleet.unlike.setdefault(name, []).append(str(note))
    histories = {
        name: History(own, seen[name].places, said[name]) for name, own in baselines.items()
    }
    older, due = [histories[name] for name in members], []
    for name, own in histories.items():
        job, new = work[name], None
        if name not in members:
            new = job.attempt(partial(borrowed_history, own, older, fleet.sisters, job.first_look))
        if isinstance(new, Outcome):
            failed.append(new)
            continue
        data, remarks = (new[0], (new[1],)) if new else (own.rows(), ())
        due.append(replace(job, data=data, remarks=(*own.baseline.warnings, *remarks)))
    learn_holds(fleet.sisters, len(keys), seen)
    rows = typical_rows(fleet.sisters, keys, seen)
    if np.isnan(rows.values).all():
        return due, Outcome(COMMON, FAILED, "Too few of them have rows at the same time."), failed
    typical = _typical_job(work[members[0]], baselines[members[0]], rows, known)
    with quietly():
        (common,) = run_jobs([typical], workers=1, force=running.get("force", False))
    if common.status != FAILED:
        due = [_without_limits(job, typical.settings["asset"], fleet.shared) for job in due]
    return due, common, failed


def _typical_job(like: TrainingJob, baseline: Baseline, rows: Table, known: Asset) -> TrainingJob:
    """Return the training of the typical asset. Its rows have been through the asset file."""
    tags, blank = baseline.tags, like.blank
    rows = rows.select(
        [tag for tag in rows.tags if tag not in map(tags.modelled.__getitem__, tags.followers)]
    )
    rows = replace(rows, units=tags.units, descriptions=tags.descriptions)
    rows = replace(rows.take(np.isfinite(rows.values).sum(axis=1) > 0), starts=())
    inputs = [tag for tag in tags.inputs if tag in rows.tags]
    entries = {
        tag: {key: value for key, value in own.items() if key in _kept_keys(tag in like.shared)}
        for tag, own in known.tags.items()
        if tag in rows.tags
    }
    asset = Asset(inputs=inputs, tags=entries, margin=known.margin)
    if isinstance(blank, Composite):
        blank = detector_class(DEFAULT)()
    folder = like.folder / OWN_FOLDER
    (folder / RECORDS).mkdir(parents=True, exist_ok=True)
    settings = {
        "asset": asset,
        "drop_upsets": known.drop_upsets or like.settings.get("drop_upsets", False),
    }
    return TrainingJob(
        COMMON, rows, typical_path(like.folder), folder, {}, settings, blank, is_alike=True
    )


def _kept_keys(is_shared: bool) -> tuple[str, ...]:
    return ("least", "side", "high", "low") if is_shared else ("least", "side")


def _without_limits(job: TrainingJob, typical: Asset, shared: Sequence[str]) -> TrainingJob:
    """Leave a shared tag's hard limits to the typical asset, so that they give one alert."""
    own: Asset = job.settings["asset"]
    moved = [tag for tag in shared if tag in own.tags and tag in typical.tags]
    if not moved:
        return job
    tags = {
        tag: {
            key: value
            for key, value in entries.items()
            if not (tag in moved and key in ("high", "low") and typical.tags[tag].get(key) == value)
        }
        for tag, entries in own.tags.items()
    }
    return replace(job, settings={**job.settings, "asset": replace(own, tags=tags)})
