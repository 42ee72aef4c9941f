"""Rows that wait in a temporary file, and are then used as an array that is mapped into memory."""

import mmap
import tempfile
from collections.abc import Iterable

import numpy as np

from .arrays import Floats
from .errors import PlantwatchError


def spooled(parts: Iterable[Floats]) -> Floats:
    """Return the parts, one below the other. The array cannot be written to, and owns the file."""
    with tempfile.TemporaryFile(prefix="plantwatch-") as file:
        width = 0
        for part in parts:
            width = part.shape[1]
            try:
                file.write(np.ascontiguousarray(part, dtype=np.float64).data)
                file.flush()
            except OSError as error:
                raise PlantwatchError(
                    f"Cannot keep the history in {tempfile.gettempdir()}: {error.strerror}. It "
                    "takes 8 bytes a reading. Free some space, or name another folder in TMPDIR."
                ) from error
        if not file.tell():
            return np.empty((0, width))
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)).reshape(
            -1, width
        )
