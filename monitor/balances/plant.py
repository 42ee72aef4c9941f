"""The plant file: balances and meters, and what differs in each operating regime."""

from __future__ import annotations

import re
import tomllib
import unicodedata
import warnings
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..common.errors import PlantwatchError, PlantwatchWarning
from ..common.files import PathLike
from ..common.messages import Message, respelled, reworded
from ..common.settings import require_choice, require_whole
from ..signals.denoising import orthogonal
from ..signals.spikes import METHODS as SPIKE_METHODS
from ..signals.steady import LEAST, METHODS, WINDOW
from . import entries
from .network import Network
from .structure import Classification

if TYPE_CHECKING:
    from .solver import Solver

DEFAULT = "default"
OWN_COLUMNS = (
    *("time", "row", "start", "end", "rows", "regime"),
    *("chi2", "chi2_limit", "redundancy", "suspects", "bias", "findings"),
)
_TABLES = ("meters", "constants", "fixed", "bounds", "steady")
_SHARED = ("balances", "correlations", "unmeasured", *_TABLES)


class Steady(NamedTuple):
    """The entries of ``[steady]``: how signals are cleaned, and what counts as steady."""

    meters: tuple[str, ...] = ()
    method: str = "bellec"
    window: int = WINDOW
    least: int = LEAST
    spike: int = 20
    wavelet: str = "haar"
    spike_method: str = "wavelet"

    def checked(self, meters: Collection[str]) -> Steady:
        require_choice("method", self.method, METHODS)
        require_choice("spike_method", self.spike_method, SPIKE_METHODS)
        require_whole("window", self.window, 4, 100_000)
        require_whole("least", self.least, 1)
        require_whole("spike", self.spike, 1, 10_000)
        if self.wavelet != "haar":
            orthogonal(self.wavelet)
        for name in (names := entries.texts("meters in [steady]", self.meters)):
            if name not in meters:
                raise PlantwatchError(
                    f"[steady] names {name}, which is no on-line meter. "
                    f"{entries.hint(name, meters)}"
                )
        return self._replace(meters=tuple(names))


class Regime:
    """One way of running. `when` holds, by column, a range or the texts that select it."""

    def __init__(self, name: str, file: Mapping[str, Any], when: Mapping[str, Any]) -> None:
        self.name, self.network = name, Network(file)
        online = [name for name, meter in self.network.meters.items() if meter.online]
        settings = entries.section("[steady]", file.get("steady", {}), Steady._fields)
        self.steady = Steady(**settings).checked(online)
        self.skip = file.get("skip", False)
        require_choice("skip", self.skip, (True, False))
        self.when: dict[str, tuple[float, float] | frozenset[str | float]] = {}
        for key, test in when.items():
            meter = self.network.meters.get(key)
            column = meter.tag if meter and meter.tag else key
            self.when[column] = _parse_condition(key, test)

    @cached_property
    def solver(self) -> Solver:
        from .solver import Solver

        return Solver(self.network)


class Plant:
    """A plant's balances and meters. `read_plant` makes one from a file.

    Args:
        **file: the entries of a plant file, such as `balances` and `meters`.

    Attributes:
        variables: the names of the variables, measured or not, in all regimes.
        tags: the data's columns that the meters read.
        time_unit: the seconds in the unit of time that ``rate`` uses.
        notes: remarks on the file.
        cautions: warnings about likely mistakes in it.

    Examples:
        >>> plant = Plant(balances=["F1 = F2 + F3"], meters={"F1": {"sd": 1}, "F2": {"sd": "2%"}})
        >>> plant.classify().observable
        ('F3',)
    """

    def __init__(self, **file: Any) -> None:
        entries.section("The plant file", file, (*_SHARED, "time_unit", "regimes"))
        self.time_unit = entries.seconds("time_unit", file.get("time_unit", "h"))
        self.names_time_unit = "time_unit" in file
        named = entries.section("[regimes]", file.get("regimes", {}))
        own_base = "balances" in file or not named
        base = [Regime(DEFAULT, file, {})] if own_base else []
        self.regimes = [*(_parse_regime(name, entry, file) for name, entry in named.items()), *base]
        networks = [regime.network for regime in (*base, *self.regimes)]
        self.variables = tuple(dict.fromkeys(n for each in networks for n in each.variables))
        meters = [meter for each in networks for meter in each.meters.values()]
        self.tags = tuple(dict.fromkeys(meter.tag for meter in meters if meter.tag))
        self.lab_tags = tuple(dict.fromkeys(m.tag for m in meters if m.tag and m.hold))
        taken = {*OWN_COLUMNS, *(f"{name}_sd" for name in self.variables)}
        if clash := [name for name in self.variables if name in taken]:
            raise PlantwatchError(f"The result has a column named {clash[0]}. Rename the variable.")
        self.notes, self.cautions = self._remarks("notes"), self._remarks("cautions")
        for caution in self.cautions:
            warnings.warn(caution, PlantwatchWarning, stacklevel=2)

    @property
    def has_regimes(self) -> bool:
        """Whether the plant file names any operating regimes."""
        return bool(self.regimes[0].when)

    @property
    def numeric_columns(self) -> tuple[str, ...]:
        """The data's columns in which the meters and the regimes need numbers."""
        tests = (each for regime in self.regimes for each in regime.when.items())
        keys = (key for key, test in tests if not any(isinstance(each, str) for each in test))
        return tuple(dict.fromkeys([*self.tags, *keys]))

    @property
    def columns(self) -> tuple[str, ...]:
        """The data's columns that the meters and the regimes need, whether numbers or text."""
        keys = (key for regime in self.regimes for key in regime.when)
        return tuple(dict.fromkeys([*self.tags, *keys]))

    def classify(self, regime: str = DEFAULT, *, without: Collection[str] = ()) -> Classification:
        """Say which meters are checked by others, and which unmeasured values the balances give.

        Args:
            regime: the regime whose balances to use; by default, the file's own.
            without: meters to take as missing, to see what their loss would cost.

        Returns:
            The variables, sorted into four kinds.

        Examples:
            >>> plant = Plant(balances=["F1 = F2"], meters={"F1": {"sd": 1}, "F2": {"sd": 1}})
            >>> plant.classify().redundant, plant.classify(without=["F2"]).redundant
            (('F1', 'F2'), ())
        """
        regimes = {each.name: each for each in self.regimes}
        require_choice("regime", regime, regimes)
        network = regimes[regime].network
        for name in (without := [without] if isinstance(without, str) else without):
            if name not in network.meters:
                raise PlantwatchError(f"{name} is no meter. {entries.hint(name, network.meters)}")
        sources = map(network.source, network.variables)
        measured = np.array([bool(meter and meter.name not in without) for meter in sources])
        return regimes[regime].solver.classify(measured)

    def _remarks(self, kind: str) -> tuple[Message, ...]:
        """Return each remark once, with its regime unless the default one has it too."""
        remarks: dict[str, Message] = {}
        for regime in sorted(self.regimes, key=lambda regime: bool(regime.when)):
            for text in () if regime.skip else getattr(regime.network, kind):
                own = reworded(text, f"Regime {regime.name}: {text}", regime=regime.name)
                remarks.setdefault(text, own if regime.when else text)
        return tuple(remarks.values())


def read_plant(path: PathLike) -> Plant:
    """Read a plant file.

    Args:
        path: a TOML file of balances and meters.

    Returns:
        The plant, checked.

    Raises:
        PlantwatchError: if the file cannot be read, or holds a mistake.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     path = Path(folder, "plant.toml")
        ...     _ = path.write_text('balances = ["F1 = F2"]', encoding="utf-8")
        ...     read_plant(path).variables
        ('F1', 'F2')
    """
    try:
        raw = Path(path).read_bytes()
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig"))
        with respelled(offered={}):  # the file's window is not the flag of that name
            return Plant(**tomllib.loads(text))
    except OSError as error:
        cause = f"{error.strerror or error}. Check the path of the plant file."
    except UnicodeError:
        cause = "it is not UTF-8 text. Give the plant file first, and save it as UTF-8."
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cause = _odd_character(text, str(error)) or (
            f"it is not TOML: {error}. Give the plant file first. In it, put balances, tags, "
            "percentages and names with spaces in quotes, and list each name once."
        )
    except PlantwatchError as error:
        cause = str(error)
    raise PlantwatchError(f"{path}: {cause}")


def _odd_character(text: str, error: str) -> str:
    """Return the cause, if TOML's error lies at a space or a quote from a word processor."""
    place = re.search(r"line (\d+), column (\d+)", error)
    sign = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if (
        not place
        or sign.isascii()
        or unicodedata.category(sign) not in ("Zs", "Cf", "Pi", "Pf", "Ps")
    ):
        return ""
    name = unicodedata.name(sign, "special character").lower()
    return f"line {place[1]} has a {name} in column {place[2]}. Type a plain space or quote there."


def _parse_regime(name: str, entry: Any, base: Mapping[str, Any]) -> Regime:
    try:
        entries.section("It", entry, (*_SHARED, "when", "extra_balances", "skip"))
        when = entries.section("when", entry.get("when", {}))
        if not when or name == DEFAULT:
            raise PlantwatchError(
                f"It needs a name other than {DEFAULT}, and a condition such as "
                'when = { MODE = "recycle" } or when = { V12 = [50, inf] }.'
            )
        file = {**base, **entry}
        for key in _TABLES:
            own, shared = (entries.section(f"[{key}]", e.get(key, {})) for e in (entry, base))
            file[key] = {**shared, **own}
        for meter, own in entry.get("meters", {}).items():
            shared = base.get("meters", {}).get(meter)
            if isinstance(own, Mapping) and isinstance(shared, Mapping):
                file["meters"][meter] = {**shared, **own}
            if meter not in entry.get("fixed", {}):
                file["fixed"].pop(meter, None)
        extra = entries.texts("extra_balances", entry.get("extra_balances", []))
        file["balances"] = entries.texts("balances", file.get("balances", [])) + extra
        if entry.get("skip") is True:
            file = {"skip": True, "meters": base.get("meters", {})}
        return Regime(name, file, when)
    except PlantwatchError as error:
        raise PlantwatchError(f"Regime {name}: {error}") from None


def _parse_condition(column: str, test: Any) -> tuple[float, float] | frozenset[str | float]:
    place = f"the condition on {column}"
    listed = isinstance(test, list | tuple)
    if isinstance(test, Mapping) or (listed and not any(isinstance(each, str) for each in test)):
        return entries.interval(place, test)
    return frozenset(
        each.strip().casefold()
        if isinstance(each, str)
        else entries.number(place, int(each) if isinstance(each, bool) else each)
        for each in (test if listed else [test])
    )
