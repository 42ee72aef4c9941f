"""Finding the files to read, and fetching their bytes."""

import glob
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..common.addresses import database_file, is_address, shown
from ..common.errors import PlantwatchError
from ..common.files import STANDARD_STREAM, PathLike
from .servers.transfer import Request


def expand_patterns(paths: Iterable[PathLike]) -> list[Path]:
    """Return the paths, with a pattern such as ``*.csv`` replaced by the files that match it.

    An address stands for the file of its database, if it has one.
    """
    found: list[Path] = []
    for given in paths:
        if is_address(given):
            found += filter(None, [database_file(str(given))])
            continue
        path = Path(given)
        exists = os.path.lexists(path)
        matches = [] if exists else sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
        files = [Path(match) for match in matches if not Path(match).is_dir()]
        found.extend(files or [path])
    return found


def fetch(sources: Iterable[Any], request: Request) -> Iterator[tuple[str, bytes]]:
    """Yield the name and contents of each path, pattern, address, open file, or list of those."""
    for source in sources:
        if is_address(source):
            from .servers.fetching import fetch_from

            yield shown(source), fetch_from(source, request)
        elif isinstance(source, str | os.PathLike):
            for path in expand_patterns([source]):
                yield _from_path(path)
        elif hasattr(source, "read"):
            name = getattr(source, "name", None)
            yield _from_file(name if isinstance(name, str) else "the open file", source)
        elif isinstance(source, list | tuple | Iterator):
            yield from fetch(source, request)
        else:
            raise PlantwatchError(
                f"A {type(source).__name__} is not a file. Give a path, an open file or a list of "
                "those. Arrays and frames go straight to a detector."
            )


def _from_file(name: str, file: Any) -> tuple[str, bytes]:
    try:
        data = file.read()
        return name, data.encode() if isinstance(data, str) else bytes(data)
    except (OSError, ValueError) as error:
        raise PlantwatchError(
            f"Cannot read {name}: {error}. Open it for reading in binary mode, or give its path."
        ) from error


def _from_path(path: Path) -> tuple[str, bytes]:
    if str(path) == STANDARD_STREAM:
        return _from_file("standard input", getattr(sys.stdin, "buffer", sys.stdin))
    try:
        if path.is_dir():
            cause = f"it is a folder. Name its files, as in {path / '*.csv'}."
        elif path.is_char_device():
            cause = "it is a device. Name a file, or - for standard input."
        else:
            return str(path), path.read_bytes()
    except FileNotFoundError:
        cause = "there is no such file. Check the name and the folder."
    except PermissionError:
        cause = "permission is denied. Close it if another program has it open, or copy it."
    except (OSError, ValueError) as error:
        cause = f"{getattr(error, 'strerror', None) or error}. Check the path."
    raise PlantwatchError(f"Cannot read {str(path)[:300]}: {cause}")
