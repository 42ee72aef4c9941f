"""Names from earlier releases, and where they are now. Programs that use them keep working."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from operator import attrgetter
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_PREFIX = "plantwatch."

# A module's old name, and its new one.
MODULES = {
    "arrays": "common.arrays",
    "balances.gross": "balances.gross_errors",
    "balances.settling": "balances.final_values",
    "batch": "scoring.prepared",
    "blocks": "contract.blocks",
    "calibration": "training.calibration",
    "conditions": "tables.conditions",
    "contract.suspect_search": "maths.suspect_search",
    "diagnosis.layers": "diagnosis.event_search",
    "diagnosis.methods": "diagnosis.isolation",
    "diagnosis.reconstruction": "maths.reconstruction",
    "diagnosis.search": "maths.suspect_search",
    "equations": "maths.equations",
    "errors": "common.errors",
    "files": "common.files",
    "gaussian": "maths.gaussian",
    "history": "contract.history",
    "holds": "signals.holds",
    "joining": "scoring.joining",
    "limits": "maths.limits",
    "live.episodes": "live.notices",
    "models.mspca.straightening": "models.mspca.linearising",
    "models.nlpca.descent": "models.nlpca.training",
    "pieces": "common.pieces",
    "profiles": "maths.profiles",
    "quality": "scoring.tally",
    "recall": "maths.simulation",
    "record": "contract.record",
    "regimes.building": "regimes.training",
    "regimes.chart": "regimes.geometry",
    "regimes.course": "contract.regime_labels",
    "regimes.finding": "regimes.clustering",
    "regimes.following": "regimes.tracking",
    "regimes.labels": "tables.labels",
    "runs": "common.runs",
    "scaled": "contract.scaled",
    "scores": "scoring.scores",
    "scoring": "file_scoring",
    "sensitivity": "training.sensitivity",
    "sensors": "scoring.sensors",
    "settings": "common.settings",
    "signals.pieces": "signals.arrays",
    "smoothing": "maths.smoothing",
    "spool": "common.disk_arrays",
    "stream": "scoring.stream",
    "studies.campaign": "simulations.campaign",
    "studies.chosen": "studies.tag_choice",
    "studies.faults": "simulations.faults",
    "studies.fences": "studies.outliers",
    "studies.mill": "simulations.mill",
    "studies.reactor": "simulations.reactor",
    "summary": "modelfile.summary",
    "sweep": "scoring.statistics",
    "tables.bounds": "tables.size_limits",
    "tables.portions": "tables.chunk_sources",
    "tables.spooled": "tables.long_history",
    "tags": "contract.tags",
    "threads": "common.threads",
    "training": "training.trainer",
    "upsets": "training.upsets",
    "version": "common.version",
    "wording": "common.wording",
}

# For each class, a member's old name and its new one.
MEMBERS = {
    "PreparedRows": {"course": "regime_labels"},
    "Detector": {"course": "label_regimes", "taught": "updated"},
    "History": {"steadied": "regularised"},
}


class _OldModules(MetaPathFinder, Loader):
    """Answers an import of an old name with the module itself, not with a copy."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MODULES
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _new_module(module.__name__)


def install() -> None:
    """Let the old modules be imported. It comes last, so it hides no module that exists."""
    sys.meta_path.append(_OldModules())


def old_attributes(holder: str) -> Callable[[str], Any]:
    """Return a ``__getattr__`` that finds what the package `holder` used to hold."""
    own = holder.removeprefix(_PREFIX)

    def find(name: str) -> Any:
        if f"{holder}.{name}".removeprefix(_PREFIX) in MODULES:
            return _new_module(f"{holder}.{name}")
        # A package may have taken the name of a module, which it now stands in for.
        if own in MODULES and name[:1] != "_" and not _is_submodule(holder, name):
            return getattr(_new_module(holder), name)
        raise AttributeError(f"module {holder!r} has no attribute {name!r}")

    return find


def keeps_old_names(kind: Class) -> Class:
    """Let a class's renamed members be read, and overridden in subclasses, by their old names."""
    renamed = MEMBERS[kind.__name__]

    def adopt(subclass: type, **keywords: Any) -> None:
        super(kind, subclass).__init_subclass__(**keywords)  # type: ignore[arg-type]
        for old, new in renamed.items():
            if old in vars(subclass):
                setattr(subclass, new, vars(subclass)[old])
            elif new in vars(subclass):
                setattr(subclass, old, vars(subclass)[new])

    for old, new in renamed.items():
        setattr(
            kind,
            old,
            getattr(kind, new) if callable(getattr(kind, new)) else property(attrgetter(new)),
        )
    kind.__init_subclass__ = classmethod(adopt)  # type: ignore[assignment]
    return kind


def _new_module(old: str) -> ModuleType:
    return import_module(_PREFIX + MODULES[old.removeprefix(_PREFIX)])


def _is_submodule(package: str, name: str) -> bool:
    """``from package import module`` asks for the attribute first, and imports it if that fails."""
    return find_spec(f"{package}.{name}") is not None
