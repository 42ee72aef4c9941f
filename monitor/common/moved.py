"""Names from earlier releases, and where they are now. Programs that use them keep working."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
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
    "fleet.tasks": "fleet",
    "arrays": "common.arrays",
    "balances.gross": "balances.gross_errors",
    "balances.settling": "balances.final_values",
    "batch": "scoring.prepared",
    "blocks": "contract.blocks",
    "calibration": "training.calibration",
    "conditions": "tables.conditions",
    "contract.suspect_search": "maths.suspect_search",
    "diagnosis.findings": "events.diagnosis",
    "diagnosis.methods": "diagnosis.isolation",
    "diagnosis.reconstruction": "maths.reconstruction",
    "diagnosis.search": "maths.suspect_search",
    "equations": "maths.equations",
    "errors": "common.errors",
    "files": "common.files",
    "gaussian": "maths.gaussian",
    "history": "contract.history",
    "holds": "signals.holds",
    "limits": "maths.limits",
    "live.episodes": "events.notices",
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
    "service.guard": "service.web.guard",
    "service.learning": "service.upkeep.learning",
    "service.looking_back": "service.upkeep.looking_back",
    "service.messages": "service.sending.messages",
    "service.store": "service.storage.store",
    "service.views": "service.web.views",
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
    "Detector": {"taught": "updated"},
    "History": {"steadied": "regularised"},
    "DetectorState": {
        "caution": "widening",
        "course": "label_regimes",
        "normal_law": "normal_distribution",
        "recall": "simulate",
    },
}

# The members of today's protocols that every detector used to inherit, so that a plug-in may read
# them or call them on `super()`. Those that were renamed are in `MEMBERS` instead.
_INHERITED_HOOKS = (
    *("MOST_ROWS", "REQUIRED", "blame_reach", "blame_reaches", "changed_tag", "counted_rows"),
    *("departure_covariance", "departures", "follow", "forms", "interpret", "label_columns"),
    *("label_regimes", "panels", "principal_components", "reach", "regime_column", "regressions"),
    *("replan", "row_step", "trusts_estimates", "variable_map", "warnings"),
)
# The classes in which those hooks were grouped, all of them bases of every detector.
_HOOK_GROUPS = ("Diagnosis", "Memory", "Regime", "Report", "Speed", "Training", "Update")
# For each field of a `Statistic`: the hook that used to say it of all statistics, and its form.
_STATISTIC_HOOKS = {
    "banded": ("banded", "names"),
    "isolations": ("own_isolations", "union"),
    "limits": ("LIMITS", "union"),
    "marks_upsets": ("NO_UPSETS", "other names"),
    "maximum": ("MAXIMA", "names"),
    "meaning": ("MEANINGS", "by name"),
    "per_batch": ("PER_BATCH", "flag"),
    "share": ("SHARES", "by name"),
    "windowed": ("windowed", "names"),
}
_DESCRIBING = {"meanings", *(hook for hook, _ in _STATISTIC_HOOKS.values())}
_OLD_HOOK_NAMES = {new: old for old, new in MEMBERS["DetectorState"].items()}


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
        bases = subclass.__mro__[: subclass.__mro__.index(kind)]
        for old, new in renamed.items():
            giver = next((base for base in bases if old in vars(base) or new in vars(base)), kind)
            if giver is subclass or kind not in giver.__mro__:  # a mixin has only the one name
                member = vars(giver)[old if old in vars(giver) else new]
                setattr(subclass, old, member)
                setattr(subclass, new, member)

    for old, new in renamed.items():
        if old not in vars(kind):
            member = getattr(kind, new)
            setattr(kind, old, member if callable(member) else property(attrgetter(new)))
    kind.__init_subclass__ = classmethod(adopt)  # type: ignore[assignment]
    return kind


def keep_old_hooks(kind: type, protocols: Sequence[type], default: object) -> None:
    """Give the last base of all detectors the hooks that they had, for plug-ins that use them.

    Args:
        kind: that base. As it comes last, it hides nothing that a detector defines.
        protocols: the classes that hold those hooks and their defaults now.
        default: the record of a statistic that is not described.
    """
    members = {name: each for protocol in protocols for name, each in vars(protocol).items()}
    renamed = MEMBERS[kind.__name__]
    for old in (*_INHERITED_HOOKS, *renamed):
        setattr(kind, old, members[renamed.get(old, old)])
    for field, (old, _) in _STATISTIC_HOOKS.items():
        setattr(kind, old, _OldHook(field, default))
    kind.meanings = lambda self: self.MEANINGS  # type: ignore[attr-defined]
    keeps_old_names(kind)


def name_on_instance(detector: object, hook: str) -> str:
    """Return a hook's old name if this very detector was given that, and otherwise its own."""
    old = _OLD_HOOK_NAMES.get(hook, hook)
    return old if old in vars(detector) else hook


def old_record(detector: object, statistic: str) -> Any:
    """Return a statistic's record as the old hooks give it, or None if the detector sets none."""
    for holder in (detector, *type(detector).__mro__):
        own = vars(holder)
        if isinstance(own.get("MEANINGS"), _OldHook):
            return None
        if not own.keys().isdisjoint(_DESCRIBING):
            return _OldRecord(detector, statistic)
    return None


def old_hook_groups(holder: str) -> Callable[[str], type]:
    """Return a ``__getattr__`` that finds the classes in which the hooks were grouped."""

    @cache
    def find(name: str) -> type:
        if name not in (f"{group}Hooks" for group in _HOOK_GROUPS):
            raise AttributeError(f"module {holder!r} has no attribute {name!r}")
        base = import_module(f"{_PREFIX}contract.method").Method

        def holds(group: type, other: type) -> Any:
            return (group is find(name) and base in other.__mro__) or NotImplemented

        return type(name, (base,), {"__module__": holder, "__subclasshook__": classmethod(holds)})

    return find


class _OldHook:
    """One field of all of a detector's `STATISTICS`, in the form of the hook that used to say it.

    It has no ``__set__``, so a subclass or an instance can put its own value in its place.
    """

    def __init__(self, field: str, default: object) -> None:
        self._field, self._default = field, getattr(default, field)

    def __get__(self, detector: Any, kind: Any) -> Any:
        records = (kind if detector is None else detector).STATISTICS
        records = records if isinstance(records, Mapping) else {}  # a property, read on its class
        values = {name: getattr(record, self._field) for name, record in records.items()}
        given = {name: value for name, value in values.items() if value != self._default}
        form = _STATISTIC_HOOKS[self._field][1]
        if form == "union":
            items = (item for value in values.values() for item in value)
            return tuple(dict.fromkeys(items)) or self._default
        return given if form == "by name" else bool(given) if form == "flag" else tuple(given)


class _OldRecord:
    """Stands in for a `Statistic`. A hook is read only when needed, as it may rest on training."""

    def __init__(self, detector: Any, statistic: str) -> None:
        self._detector, self._name = detector, statistic

    def __getattr__(self, field: str) -> Any:
        if field == "meaning":
            return self._detector.meanings().get(self._name, "")
        hook, form = _STATISTIC_HOOKS[field]
        value = getattr(self._detector, hook)
        if form.endswith("names"):
            return (self._name in value) == (form == "names")
        return value.get(self._name) if form == "by name" else value


def _new_module(old: str) -> ModuleType:
    return import_module(_PREFIX + MODULES[old.removeprefix(_PREFIX)])


def _is_submodule(package: str, name: str) -> bool:
    """``from package import module`` asks for the attribute first, and imports it if that fails."""
    return find_spec(f"{package}.{name}") is not None
