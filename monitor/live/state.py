"""The state file, from which a watch that was killed goes on as if it had not been.

It is written before the results that it covers are put out, and holds them. A last byte is added
once they are out. So a kill at any moment loses no result, and at worst repeats the latest.
"""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import PlantwatchError
from ..common.files import PathLike, write_file
from ..contract.blocks import Memory
from ..modelfile.codec import ARRAY_KINDS, decode, encode
from .notices import Episodes, Run, Silences
from .order import Order

_VERSION = 1
_RECORDS: dict[str, type] = {
    "memory": Memory,
    "order": Order,
    "episodes": Episodes,
    "run": Run,
    "silences": Silences,
}
_DELIVERED = b"\n"


class StateFile:
    """The state of a watch with the model whose file has these `contents`."""

    def __init__(self, path: PathLike, contents: bytes) -> None:
        self.path, self._model = Path(path), hashlib.sha256(contents).hexdigest()

    def load(self) -> tuple[dict[str, Any], bool] | None:
        """Return the state, and whether its results were put out; None if there is none yet."""
        if not self.path.exists() or not (text := self.path.read_bytes()):
            return None
        try:
            file = json.loads(text)
            if file["plantwatch_state"] != _VERSION or file["model"] != self._model:
                raise self.refusal("belongs to another model, or to another release")
            state = decode(file["state"], list(map(_array, file["arrays"])), _RECORDS)
        except PlantwatchError:
            raise
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
            raise self.refusal("is damaged, or is no state file") from None
        return state, text.endswith(_DELIVERED)

    @contextmanager
    def saved(self, state: dict[str, Any]) -> Iterator[None]:
        """Save the state. Its results count as put out if the block then succeeds."""
        arrays: list[np.ndarray] = []
        file = {"plantwatch_state": _VERSION, "model": self._model}
        file["state"] = encode(state, arrays, "the watch's state", _RECORDS)
        file["arrays"] = [
            [each.dtype.str, each.shape, base64.b64encode(each.tobytes()).decode()]
            for each in arrays
        ]
        write_file(self.path, lambda target: target.write(json.dumps(file).encode()))
        with self.path.open("ab", buffering=0) as marked:
            yield
            marked.write(_DELIVERED)

    def refusal(self, fault: str) -> PlantwatchError:
        return PlantwatchError(
            f"The state file {self.path} {fault}. Name another, or delete it to start afresh."
        )


def _array(entry: list[Any]) -> np.ndarray:
    kind, shape, data = entry
    if np.dtype(kind).kind not in ARRAY_KINDS:
        raise ValueError(kind)
    return np.frombuffer(base64.b64decode(data), kind).reshape(shape).copy()
