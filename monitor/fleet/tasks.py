"""From folders to jobs, and from their outcomes to the summary."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..common.errors import PlantwatchError
from ..common.files import Outputs, PathLike
from ..common.messages import Message, option
from ..common.settings import require_whole
from ..common.wording import listing
from ..detector import Detector
from ..file_scoring import Targets
from ..tables.options import check_options
from ..tables.period import split_period
from ..tables.servers.transfer import without_fetching
from ..tables.write import table_writer
from . import workers as pools
from .jobs import RECORDS, Job
from .outcomes import FAILED, NO_DATA, Outcome, Summary

SUMMARY = "summary"
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
# Files that often lie beside the exports, and are no data.
_SKIPPED_SUFFIXES = (".pw", ".html", ".md", ".toml", ".part", ".pdf")
_SYSTEM_FILES = ("desktop.ini", "thumbs.db", "ehthumbs.db")  # that Windows puts in a folder


def train_fleet(
    folder: PathLike,
    models: PathLike,
    detector: Detector,
    *,
    reading: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    **running: Any,
) -> Summary:
    """Train a model for each file in a folder, and save it under that file's name.

    Args:
        folder: the exports, one for each asset.
        models: the folder for the models and the summary.
        detector: an untrained detector. Each asset gets a copy.
        reading: the options of `read_table`.
        settings: the keywords of ``fit``.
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
    detector.check_settings()
    files, outcomes = _find_exports(folder, reading)
    target = _output_folder(models, folder)
    jobs = [
        Job(name, path, target / f"{name}.pw", target, reading or {}, settings or {}, detector)
        for name, path in files.items()
    ]
    outcomes += run_jobs(jobs, **running)
    for each in outcomes:
        marker = _stale_model_marker(target, each.asset)
        if each.status == FAILED and (target / f"{each.asset}.pw").exists():
            text = "The model of an earlier run is still there."
            each.notes.append(Message("earlier_model_kept", text))
            marker.touch()
        else:
            marker.unlink(missing_ok=True)
    return _write_summary(outcomes, target, "Training")


def score_fleet(
    models: PathLike,
    folder: PathLike,
    output: PathLike,
    *,
    reports: bool = False,
    reading: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    **running: Any,
) -> Summary:
    """Score each file in a folder with the model of the same name, and rank the assets.

    Args:
        models: the folder that `train_fleet` wrote.
        folder: the exports to score, one for each asset.
        output: the folder for the scores, the events and the summary.
        reports: whether to write each asset's report too.
        reading: the options of `read_table`.
        settings: the keywords of `score_files`, such as `rule`, `mute` and `allow_missing_tags`.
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
    trained = {path.stem.casefold(): path for path in _files(models) if path.suffix == ".pw"}
    if not trained:
        raise PlantwatchError(f"{models} holds no model. Give the folder that fleet train wrote.")
    files, outcomes = _find_exports(folder, reading)
    subfolders = ["events", "reports"] if reports else ["events"]
    target, jobs = _output_folder(output, folder, *subfolders), []
    present = {name.casefold() for name in (*files, *(each.asset for each in outcomes))}
    silent = (path.stem for name, path in trained.items() if name not in present)
    outcomes += [Outcome(name, NO_DATA, f"{folder} has no file for this model.") for name in silent]
    for name, path in files.items():
        if not (model := trained.get(name.casefold())):
            outcomes.append(Outcome(name, FAILED, f"{models} has no {name}.pw. Train it first."))
            continue
        page = target / "reports" / f"{name}.html" if reports else None
        targets = Targets(
            _scores_path(target, name), target / "events" / f"{name}.csv", report=page
        )
        _refuse_foreign_file(_scores_path(target, name), b",ratio,alarm,")
        jobs.append(Job(name, path, model, target, reading or {}, settings or {}, None, targets))
    outcomes += run_jobs(jobs, **running)
    for each in outcomes:
        model = trained.get(each.asset.casefold())
        if model and _stale_model_marker(model.parent, model.stem).exists():
            text = "Its latest training failed, so an older model was used."
            each.notes.append(Message("older_model_used", text))
        if each.status in (FAILED, NO_DATA) and _scores_path(target, each.asset).exists():
            text = "Its scores and events in this folder are from an earlier run."
            each.notes.append(Message("earlier_outputs_kept", text))
    return _write_summary(outcomes, target, "Scoring", reports)


def run_jobs(
    jobs: Sequence[Job],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Outcome]:
    """Run the jobs that are not done, or with `force` all, on local `workers` or a Dask cluster."""
    if workers is not None:
        require_whole("workers", workers, 1)
        if scheduler:
            raise PlantwatchError(
                f"{option('workers')} is for local processes. Leave it out with "
                f"{option('scheduler')}."
            )
    outcomes = [] if force else list(filter(None, (job.earlier() for job in jobs)))
    done = {each.asset for each in outcomes}
    if due := [job for job in jobs if job.asset not in done]:
        for outcome in (
            pools.on_cluster(due, scheduler) if scheduler else pools.locally(due, workers)
        ):
            outcomes.append(outcome)
            progress(len(outcomes) / len(jobs))
    return outcomes


def _scores_path(folder: Path, asset: str) -> Path:
    """Return the file for an asset's scores, which must not take the summary's name."""
    suffix = "_" if asset.casefold().rstrip("_") == SUMMARY else ""
    return folder / f"{asset}{suffix}.csv"


def _stale_model_marker(models: Path, asset: str) -> Path:
    """Return the empty file that marks a model as left over from before a failed training."""
    return models / RECORDS / f"{asset}.older"


def _refuse_foreign_file(path: Path, columns: bytes) -> None:
    """Refuse to replace a table that no earlier run has written, such as an export."""
    if path.is_file():
        with path.open("rb") as file:
            if (header := file.readline(100_000)) and columns not in header:
                raise PlantwatchError(
                    f"{path} is not the output of an earlier run, and would be overwritten. "
                    "Name another folder, or move that file."
                )


def _files(folder: PathLike) -> list[Path]:
    if not Path(folder).is_dir():
        raise PlantwatchError(f"{folder} is not a folder. Name one that has a file for each asset.")
    paths = sorted(Path(folder).absolute().iterdir())
    paths = [path for path in paths if path.name.lower() not in _SYSTEM_FILES]
    return [path for path in paths if not path.is_dir() and not path.name.startswith((".", "~$"))]


def _find_exports(
    folder: PathLike, reading: Mapping[str, Any] | None
) -> tuple[dict[str, Path], list[Outcome]]:
    """Return each asset's file, and as failed those assets that have several."""
    check_options(without_fetching(split_period(reading or {})[1]))
    named = defaultdict[str, list[Path]](list)
    for path in (each for each in _files(folder) if each.suffix.lower() not in _SKIPPED_SUFFIXES):
        named[_asset_name(path).casefold()].append(path)
    if not named:
        raise PlantwatchError(f"{folder} holds no export. Put a file for each asset in it.")
    twice = [
        Outcome(
            _asset_name(paths[0]),
            FAILED,
            f"{listing(p.name for p in paths)} name one asset. Keep one.",
        )
        for paths in named.values()
        if len(paths) > 1
    ]
    return {_asset_name(paths[0]): paths[0] for paths in named.values() if len(paths) == 1}, twice


def _asset_name(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() in _COMPRESSED_SUFFIXES else path.stem


def _output_folder(output: PathLike, inputs: PathLike, *within: str) -> Path:
    target = Path(output).absolute()
    if any(
        each.exists() and each.samefile(inputs) for each in (target, *(target / w for w in within))
    ):
        raise PlantwatchError(
            f"Writing to {output} could overwrite the exports. Name another folder."
        )
    if target.exists() and not target.is_dir():
        raise PlantwatchError(f"{output} is a file. Name a folder for the outputs.")
    _refuse_foreign_file(target / f"{SUMMARY}.csv", b"rank,asset,status,")
    for name in (RECORDS, *within):
        (target / name).mkdir(parents=True, exist_ok=True)
    return target


def _write_summary(
    outcomes: list[Outcome], folder: Path, verb: str, reports: bool = False
) -> Summary:
    summary, table = Summary(outcomes, verb, reports), folder / f"{SUMMARY}.csv"
    with Outputs() as files:
        files.write(table, table_writer(summary.to_polars(), table))
        page = summary.html().encode("utf-8", "replace")
        files.write(folder / f"{SUMMARY}.html", lambda file: file.write(page))
    return summary
