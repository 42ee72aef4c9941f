"""A package's names, each imported when it is first used, so that a command starts sooner."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec

from .moved import old_attributes


def lazy_names(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """Return the package's ``__getattr__`` and ``__dir__``. `homes` has each name's module."""
    held, old_attribute = vars(sys.modules[package]), old_attributes(package)

    def find(name: str) -> object:
        if name in homes:
            held[name] = getattr(import_module(f".{homes[name]}", package), name)
            return held[name]
        if not name.startswith("_") and name.isidentifier() and find_spec(f"{package}.{name}"):
            return import_module(f".{name}", package)
        return old_attribute(name)

    return find, lambda: sorted({*held, *homes})
