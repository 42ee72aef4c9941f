"""One asset's work, which any process can do, and the record by which a rerun skips it."""

from __future__ import annotations

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from threadpoolctl import ThreadpoolController

from ..common.errors import PlantwatchError, quietly
from ..common.files import write_file
from ..common.messages import (
    Spelling,
    from_saved,
    spelled,
    spelling,
    to_saved,
)
from ..common.version import VERSION
from ..tables.table import Table
from .outcomes import FAILED, Outcome
from .workers import results

Result = TypeVar("Result")

# The folder, among the outputs, that holds a record of each finished job.
RECORDS = ".done"
# Raised when an outcome gains a fact, so that a rerun does not reuse records that lack it.
_RECORD_FORMAT = 4


@dataclass(frozen=True)
class Job(ABC):
    """Training or scoring one asset.

    Attributes:
        asset: its name.
        data: its export, or its rows.
        model: the model file to write in training, or to read in scoring.
        folder: the output folder, where the record of the job is kept.
        reading: the options of `read_table`.
        settings: the keywords of ``fit``, or of `score_files`.
        spelling: how messages name options, which a worker's process cannot know.
    """

    kind: ClassVar[str]
    asset: str
    data: Path | Table
    model: Path
    folder: Path
    reading: Mapping[str, Any]
    settings: Mapping[str, Any]
    spelling: Spelling = field(default_factory=spelling, kw_only=True)

    def run(self) -> Outcome:
        """Do the work. Whatever goes wrong is this asset's outcome, and stops no other."""
        return self.attempt(self._run)

    def attempt(self, work: Callable[[], Result]) -> Result | Outcome:
        """Return what some work for this asset gives, or else the outcome that it has failed."""
        try:
            # With one thread, every worker rounds alike.
            with _one_thread(), quietly(), spelled(self.spelling):
                return work()
        except PlantwatchError as error:
            return Outcome(self.asset, FAILED, str(error))
        except OSError as error:
            cause = f"{error.filename or self.asset}: {error.strerror or error}"
            return Outcome(self.asset, FAILED, f"{cause}. Check the path and its permissions.")
        except Exception as error:
            return Outcome(self.asset, FAILED, f"{type(error).__name__}: {error}")

    def earlier(self) -> Outcome | None:
        """Return the outcome of a run with the same inputs, if its outputs are as it left them."""
        try:
            record = json.loads(self._record_path.read_bytes())
            if (record["inputs"], record["outputs"]) == (self._inputs(), self._outputs()):
                outcome = Outcome(**record["outcome"])
                return replace(outcome, notes=from_saved(outcome.notes), reused=True)
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return None

    @property
    def _record_path(self) -> Path:
        return self.folder / RECORDS / f"{self.model.stem}.{self.kind}.json"

    def _run(self) -> Outcome:
        inputs = self._inputs()
        outcome = replace(self._work(), stem=self.model.stem)
        if not self._is_repeatable():
            self._record_path.unlink(missing_ok=True)
            return outcome
        saved = asdict(outcome) | {"notes": to_saved(outcome.notes)}
        record = {"inputs": inputs, "outputs": self._outputs(), "outcome": saved}
        write_file(self._record_path, lambda file: file.write(json.dumps(record).encode()))
        return outcome

    def _inputs(self) -> list[Any]:
        settings = repr([sorted(each.items()) for each in (self.reading, self.settings)])
        return [VERSION, _RECORD_FORMAT, *_identity(self.data), settings, *self._rests_on()]

    def _outputs(self) -> list[list[int]]:
        return [_size_and_time(path) for path in self._written()]

    def _is_repeatable(self) -> bool:
        return True

    @abstractmethod
    def _work(self) -> Outcome: ...

    @abstractmethod
    def _rests_on(self) -> list[Any]:
        """Return what decides the outcome, besides the data and the options."""

    @abstractmethod
    def _written(self) -> list[Path]: ...


def run_jobs(
    jobs: Sequence[Job],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Outcome]:
    """Run the jobs that are not done, or with `force` all, on local `workers` or a Dask cluster."""
    outcomes = [] if force else list(filter(None, (job.earlier() for job in jobs)))
    done = {each.asset for each in outcomes}
    for outcome in results([job for job in jobs if job.asset not in done], workers, scheduler):
        outcomes.append(outcome)
        progress(len(outcomes) / len(jobs))
    return outcomes


def _one_thread() -> Any:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    """Finding the libraries takes as long as a small job, so it is done once in each process."""
    import scipy.linalg  # noqa: F401  # it has a BLAS of its own, which must be among them

    return ThreadpoolController()


def _identity(data: Path | Table) -> list[Any]:
    if isinstance(data, Path):
        return [data.name, *_size_and_time(data)]
    cells = [{name: list(own) for name, own in each.items()} for each in (data.text, data.words)]
    about = ascii([data.tags, data.units, data.descriptions, data.starts, cells]).encode()
    return [digest(about + data.index.tobytes() + data.values.tobytes())]


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _size_and_time(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]
