"""Scoring a fleet: from its new rows to a job for each asset, and to the summary."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import PlantwatchError
from ..common.files import Outputs, PathLike
from ..common.messages import Message, option
from ..common.pages import write_script
from ..common.wording import duration, moment, tally
from ..detector import Detector
from ..file_scoring import Targets
from ..live.state import StateFile
from ..tables.table import Table
from .comparison import Compared, Comparison
from .course import Course
from .folders import (
    exports_in,
    files_in,
    find_exports,
    output_folder,
    refuse_foreign_file,
    scores_path,
    stale_model_marker,
    write_summary,
)
from .gathering import Gathering, joined
from .jobs import RECORDS, run_jobs
from .outcomes import COMMON, DOUBT, FAILED, NO_DATA, NO_EVENTS, NORMAL, Outcome, Summary
from .reading import read_fleet
from .record import OWN_FOLDER, Fleet, faults_of_all, readable_models, typical_path
from .scoring_job import ScoringJob
from .splitting import checked_by, file_name

# An asset has fallen silent if it lacks this last share of another's course, and so many bins.
# Loggers lag by less.
_SILENT_SHARE, _LEAST_SILENT_BINS = 0.05, 3


def score_fleet(
    models: PathLike,
    folder: Any,
    output: PathLike,
    *,
    reports: bool | None = None,
    reading: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    state: PathLike | None = None,
    **running: Any,
) -> Summary:
    """Score each asset with the model of its name, and rank the assets.

    Args:
        models: the folder that `train_fleet` wrote.
        folder: the exports to score, one for each asset; or one table, as for `train_fleet`.
        output: the folder for the scores, the events and the summary.
        reports: with True, each asset's report is a file that stands alone, of 5 MB. By default
            the reports share one script beside them. With False there are none.
        reading: the options of `read_table`.
        settings: the keywords of `score_files`, such as `rule`, `mute` and `allow_missing_tags`.
        by: as for `train_fleet`. By default, what training had.
        state: a folder through which each run goes on where the last one ended.
        **running: `workers` (the number of local processes; by default, one per core), `scheduler`
            (the address of a Dask cluster to use instead), `force` (redo what an earlier run has
            done) and `progress` (called with the share of the assets that is done).

    Returns:
        Each asset's outcome. An asset that fails raises nothing, and has the status ``failed``.

    Examples:
        >>> import tempfile
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pw.save(pw.detector_class("pca")().fit(history), f"{folder}/reactor.pw")
        ...     pw.write_table(batch, f"{folder}/reactor.csv")
        ...     summary = score_fleet(folder, folder, f"{folder}/results", workers=1)
        >>> summary.headline()
        '1 asset: 1 with past events'
    """
    fleet, reading, settings = Fleet.load(models), reading or {}, settings or {}
    trained = {path.stem: path for path in files_in(models) if path.suffix == ".pw"}
    trained = fleet.model_paths(models) if fleet else trained
    if not trained:
        raise PlantwatchError(f"{models} holds no model. Give the folder that fleet train wrote.")
    is_folder = isinstance(folder, str | Path) and Path(folder).is_dir()
    by = checked_by(by or (fleet.by if fleet and not _has_own_files(folder, trained) else None))
    notes: list[Message] = []
    data: dict[str, Any]
    if by:
        remembered = fleet.remembered if fleet else None
        parts = read_fleet(exports_in(folder), by, reading, remembered, trained)
        data, outcomes, notes = dict(parts.tables), list[Outcome](), parts.cautions
    else:
        data, outcomes = find_exports(folder, reading)
    within = ["events", "alerts", *["reports"] * (reports is not False)]
    is_compared = bool(fleet and fleet.sisters)
    target = output_folder(output, folder, *within, *["rows"] * bool(by or is_compared))
    names = {name.casefold(): name for name in trained}
    data = {names.get(name.casefold(), name): own for name, own in data.items()}
    present = {name.casefold() for name in (*data, *(each.asset for each in outcomes))}
    lack = f"{folder} has no file for this model." if is_folder and not by else "It has no rows."
    outcomes += [Outcome(name, NO_DATA, lack) for name in trained if name.casefold() not in present]
    for name in (name for name in data if name not in trained):
        remedy = "Train the fleet again with its rows." if by else "Train it first."
        outcomes.append(Outcome(name, FAILED, f"{models} has no {file_name(name)}.pw. {remedy}"))
    detectors = readable_models(trained) if fleet else {}
    shared = ScoringJob("", Path(), Path(), target, reading, settings, reports=reports)
    shared = replace(shared, faults=tuple(faults_of_all(detectors.values())))
    states = _state_folder(state)
    jobs = [
        _job(shared, name, data[name], trained[name], states) for name in data if name in trained
    ]
    if reports is None:
        write_script(target / "reports")
    common = None
    with _remembering(fleet, states) if fleet and is_compared else nullcontext() as memory:
        if fleet and is_compared:
            read = {job.asset: job.attempt(job.read_batch) for job in jobs}
            outcomes += [each for each in read.values() if isinstance(each, Outcome)]
            tables = {name: each for name, each in read.items() if isinstance(each, Table)}
            found, frozen = _compared(fleet, detectors, tables, settings, memory)
            jobs = [replace(j, data=found.tables[j.asset]) for j in jobs if j.asset in tables]
            notes += frozen
            if typical_path(models).exists() and len(found.typical):
                job = _typical_job(shared, found.typical, typical_path(models), states)
                (common,) = run_jobs([job], workers=1, force=running.get("force", False))
        outcomes += run_jobs(jobs, **running)
    courses = {}
    for job in jobs:
        with suppress(OSError):  # it has no new rows, or has failed
            courses[job.asset] = Course.load(job.course_path)
    for each in outcomes:
        each.notes[:0] = _notes(each, fleet, trained.get(each.asset), target)
        if each.status == FAILED:
            courses.pop(each.asset, None)
    outcomes = list(_with_silences(outcomes, courses)) if fleet else outcomes
    if common and common.rows:
        courses[COMMON] = Course.load(target / OWN_FOLDER / RECORDS / "typical.course.npz")
    summary = Summary(outcomes, "Scoring", reports is not False, common, notes, courses)
    return write_summary(summary, target)


def _has_own_files(folder: Any, trained: Mapping[str, Path]) -> bool:
    """Return whether this is a folder whose files are named after the assets."""
    if not (isinstance(folder, str | Path) and Path(folder).is_dir()):
        return False
    stems = {path.stem.casefold() for path in trained.values()}
    return any(path.name.partition(".")[0].casefold() in stems for path in files_in(folder))


def _state_folder(state: PathLike | None) -> Path | None:
    if state is None:
        return None
    if Path(state).exists() and not Path(state).is_dir():
        raise PlantwatchError(f"{state} is a file. A fleet keeps its state in a folder: name one.")
    Path(state, OWN_FOLDER).mkdir(parents=True, exist_ok=True)
    return Path(state).absolute()


def _job(
    shared: ScoringJob, name: str, data: Path | Table, model: Path, states: Path | None
) -> ScoringJob:
    folder, stem = shared.folder, model.stem
    refuse_foreign_file(scores_path(folder, stem), b",ratio,alarm,")
    targets = Targets(
        scores_path(folder, stem),
        folder / "events" / f"{stem}.csv",
        report=None if shared.reports is False else folder / "reports" / f"{stem}.html",
        alerts=folder / "alerts" / f"{stem}.csv",
    )
    state = states and states / f"{stem}.state"
    return replace(shared, asset=name, data=data, model=model, targets=targets, state=state)


def _typical_job(shared: ScoringJob, rows: Table, model: Path, states: Path | None) -> ScoringJob:
    folder = shared.folder / OWN_FOLDER
    for name in (RECORDS, "rows"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    targets = Targets(
        folder / "scores.csv",
        folder / "events.csv",
        report=None if shared.reports is False else folder / "report.html",
        alerts=folder / "alerts.csv",
    )
    return replace(
        shared,
        asset=COMMON,
        data=rows,
        model=model,
        folder=folder,
        settings={**shared.settings, "mute": (), "allow_missing_tags": True},
        targets=targets,
        state=states and states / OWN_FOLDER / "typical.state",
    )


@contextmanager
def _remembering(fleet: Fleet, states: Path | None) -> Iterator[dict[str, Any] | None]:
    """Yield what the last run's comparison left, and save it once all assets are done."""
    if states is None:
        yield None
        return
    if fleet.sisters and not fleet.sisters.slots.step:
        raise PlantwatchError(
            "Without times, the rows of one run cannot be matched with their sisters' in another. "
            f"Export the times, or leave out {option('state')}."
        )
    file = StateFile(states / OWN_FOLDER / "sisters.state", fleet.text(), "fleet score")
    with file.locked():
        memory = (file.load() or ({},))[0]
        yield memory
        with Outputs() as outputs:
            file.stage(outputs, memory)


def _compared(
    fleet: Fleet,
    detectors: Mapping[str, Detector],
    tables: Mapping[str, Table],
    settings: Mapping[str, Any],
    memory: dict[str, Any] | None,
) -> tuple[Compared, list[Message]]:
    """Return the rows with what sisters say, and a note on what froze in the whole fleet."""
    assert fleet.sisters
    given = fleet.sisters, detectors, settings.get("mute")
    comparison = Comparison(*given)
    if memory is None:
        found = comparison.push(tables)
    else:
        gathering = Gathering(fleet.sisters.slots, fleet.sisters.members)
        if memory:
            comparison.restore(memory["comparison"])
            gathering.restore(memory["gathering"])
        waited = {name: gathering.is_waiting(name, table) for name, table in tables.items()}
        old = gathering.add({name: own.take(~waited[name]) for name, own in tables.items()})
        # Each asset's own state skips the old rows that it has had. It lacks some if it had failed.
        before, new = Comparison(*given).push(old), comparison.push(gathering.at_end_of_export())
        own = {
            name: joined([table[:0], before.tables.get(name), new.tables.get(name), table[:0]])
            for name, table in tables.items()
        }
        found = Compared(own, joined([before.typical, new.typical]))
        memory |= {"comparison": comparison.state(), "gathering": gathering.state()}
    text = (
        f"Rows in which a tag stood still in the whole fleet: {tally(comparison.frozen)}. Those "
        "readings count as missing in each asset."
    )
    return found, [Message("frozen_in_all", text)] * bool(comparison.frozen)


def _with_silences(outcomes: list[Outcome], courses: Mapping[str, Course]) -> Iterator[Outcome]:
    """Say of each asset whose rows end well before those of any other that they do."""
    timed = {name: own for name, own in courses.items() if own.timed}
    reach, last = max(map(_reach, timed.values()), default=(0, 0))
    for each in outcomes:
        if (own := timed.get(each.asset)) and own.period[1] < reach:
            end, early = np.datetime64(own.period[1], "us"), (last - own.period[1]) / 1e6
            text = f"Its rows end at {moment(end)}, {duration(early)} before the fleet's do."
            notes = [Message("fell_silent", text), *each.notes]
            each = replace(each, notes=notes, otherwise_normal=False)
            if each.status == NORMAL:
                each = replace(each, status=DOUBT, finding=NO_EVENTS)
        yield each


def _reach(course: Course) -> tuple[float, int]:
    """Return when the last part of an asset's rows begins and ends. A stray time is no part."""
    part = max(_LEAST_SILENT_BINS, int(_SILENT_SHARE * len(course.bins)))
    return (course.bins[-part] * course.width if len(course.bins) > part else 0), course.period[1]


def _notes(
    outcome: Outcome, fleet: Fleet | None, model: Path | None, target: Path
) -> Iterator[Message]:
    """Yield what an asset's own job could not know."""
    yield from fleet.notes(outcome.asset) if fleet else ()
    if model and stale_model_marker(model.parent, model.stem).exists():
        text = "Its latest training failed, so an older model was used."
        yield Message("older_model_used", text)
    stem = model.stem if model else file_name(outcome.asset)
    if outcome.status in (FAILED, NO_DATA) and scores_path(target, stem).exists():
        text = "Its scores and events in this folder are from an earlier run."
        yield Message("earlier_outputs_kept", text)
