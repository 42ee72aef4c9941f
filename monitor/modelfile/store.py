"""Saving and loading. The zip's comment holds the format version and the checksum of the rest."""

import hashlib
import io
import json
import math
import re
import zipfile
from pathlib import Path

import numpy as np

from ..common.errors import ModelFileError, PlantwatchError
from ..common.files import PathLike, write_file
from ..common.version import VERSION
from ..detector import Detector
from .codec import ARRAY_KINDS, decode, encode

FORMAT_VERSION = 2
MOST_BYTES = 2 * 1024**3
_MOST_MANIFEST_BYTES = 64 * 1024**2
_MANIFEST = "model.json"
_DIGEST = 64
_SEAL = re.compile(rb"plantwatch model (\d{1,6}) sha256 ([0-9a-f]{64})\Z")
_AGAIN = "Copy it again from where it came from, or train it again."


def save(detector: Detector, path: PathLike) -> None:
    """Write a trained detector to one file, replacing `path` only once all of it is written."""
    content = model_bytes(detector)
    write_file(path, lambda file: file.write(content))


def model_bytes(detector: Detector) -> bytes:
    """Return the content of a model file. The same model always gives the same bytes."""
    if not isinstance(detector, Detector):
        raise PlantwatchError(
            f"A {type(detector).__name__} is no detector. Use save(detector, path)."
        )
    detector.require_fitted()
    arrays: list[np.ndarray] = []
    manifest = {"format": FORMAT_VERSION, "written_by": VERSION, "model": encode(detector, arrays)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(
            _entry(_MANIFEST), json.dumps({**manifest, "arrays": len(arrays)}, indent=1)
        )
        for number, array in enumerate(arrays):
            with archive.open(_entry(f"arrays/{number}.npy"), "w") as file:
                np.lib.format.write_array(file, array, version=(1, 0), allow_pickle=False)
        archive.comment = f"plantwatch model {FORMAT_VERSION} sha256 {'0' * _DIGEST}".encode()
    body = buffer.getvalue()[:-_DIGEST]
    if len(body) + _DIGEST > MOST_BYTES:
        raise PlantwatchError(
            "The model is larger than the 2 GB that a file holds. Use fewer tags."
        )
    return body + hashlib.sha256(body).hexdigest().encode()


def load(path: PathLike) -> Detector:
    """Open a model file. Nothing in the file is run as code."""
    content = _read(Path(path))
    _check_seal(content, path)
    try:
        detector = _unpack(content)
        _try_out(detector)
    except PlantwatchError as error:
        raise ModelFileError(f"Cannot open the model {path}. {error}") from error
    except Exception as error:
        raise ModelFileError(
            f"The model {path} is damaged: its parts do not fit together ({error!r}). {_AGAIN}"
        ) from error
    return detector


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)
    entry.create_system, entry.external_attr = 3, 0o644 << 16
    return entry


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            head = file.read(4)
            if head != b"PK\x03\x04":
                raise ModelFileError(
                    f"{path} is {'not a model file' if head else 'empty, and so no model file'}. "
                    "Give the file that plantwatch train wrote; it comes before the data."
                )
            if path.stat().st_size > MOST_BYTES:
                raise ModelFileError(f"{path} is over 2 GB, which no model file is. {_AGAIN}")
            return head + file.read()
    except OSError as error:
        raise ModelFileError(
            f"Cannot open the model {path}: {error.strerror or error}. "
            "Check the name, or make it with plantwatch train."
        ) from error


def _check_seal(content: bytes, path: PathLike) -> None:
    seal = _SEAL.search(content[-200:])
    if seal is None and _MANIFEST.encode() not in content[:64]:
        raise ModelFileError(
            f"{path} is not a model file, or is damaged. Give the file that plantwatch train wrote."
        )
    if seal is None:
        raise ModelFileError(f"The model {path} is damaged: it was cut short or repacked. {_AGAIN}")
    if int(seal[1]) > FORMAT_VERSION:
        raise ModelFileError(
            f"The model {path} has format version {int(seal[1])}, and plantwatch {VERSION} reads "
            f"up to {FORMAT_VERSION}. Upgrade plantwatch."
        )
    if hashlib.sha256(memoryview(content)[:-_DIGEST]).hexdigest().encode() != seal[2]:
        raise ModelFileError(f"The model {path} is damaged: its checksum does not match. {_AGAIN}")


def _unpack(content: bytes) -> Detector:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = archive.infolist()
        packed = any(entry.compress_type != zipfile.ZIP_STORED for entry in entries)
        if packed or sum(entry.file_size for entry in entries) > len(content):
            raise ValueError("it unpacks to more than its own size")
        if archive.getinfo(_MANIFEST).file_size > _MOST_MANIFEST_BYTES:
            raise ValueError("its description is over 64 MB")
        manifest = json.loads(archive.read(_MANIFEST))
        arrays = [_array(archive.read(f"arrays/{n}.npy")) for n in range(manifest["arrays"])]
    detector = decode(manifest["model"], arrays)
    if not isinstance(detector, Detector):
        raise ValueError("it holds no detector")
    return detector


def _array(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
    if kind.kind not in ARRAY_KINDS:
        raise ValueError("an array is not numeric")
    values = np.frombuffer(content, kind, math.prod(shape), file.tell())
    return values.reshape(shape, order="F" if by_column else "C").copy(order="K")


def _try_out(detector: Detector) -> None:
    """Score the mean row, so that a model whose parts disagree fails now and not in use."""
    detector.check_settings()
    tags = detector.tags_
    if len(detector.reference_.mean) != len(tags.used) * (detector.lags_ + 1):
        raise ValueError("its lags and tags disagree")
    scores = detector.score(tags.mean_row(), allow_missing_tags=True, mute=())
    if not np.isfinite(scores.ratio[scores.scored]).all():
        raise ValueError("it gives no finite score")
