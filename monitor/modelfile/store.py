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
from .migration import bring_up_to_date

FORMAT_VERSION = 4
# A file is read whole, so these bound the memory that a wrong or damaged one can take. The
# manifest's bound is lower, because parsed JSON takes many times its size.
MOST_BYTES = 2 * 1024**3
_MOST_MANIFEST_BYTES = 64 * 1024**2
_MANIFEST = "model.json"
_CHECKSUM_LENGTH = 64  # hexadecimal digits of SHA-256, which are the file's last bytes
_ZIP_COMMENT = re.compile(rb"plantwatch model (\d{1,6}) sha256 ([0-9a-f]{64})\Z")
_DAMAGE_ADVICE = "Copy it again from where it came from, or train it again."


def save(detector: Detector, path: PathLike) -> None:
    """Write a trained detector to one file.

    Args:
        detector: the trained detector.
        path: where to write. A file that is there is replaced only once the new one is complete.

    Raises:
        PlantwatchError: if the detector is untrained, or holds something that cannot be stored.

    Examples:
        >>> import tempfile
        >>> from plantwatch.models import PCA
        >>> detector = PCA().fit(np.random.default_rng(0).normal(size=(200, 3)))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(detector, Path(folder, "plant.pw"))
    """
    content = model_bytes(detector)
    write_file(path, lambda file: file.write(content))


def model_bytes(detector: Detector) -> bytes:
    """Build the content of a model file in memory.

    Args:
        detector: the trained detector.

    Returns:
        What `save` would write. The same model always gives the same bytes.

    Examples:
        >>> from plantwatch.models import PCA
        >>> detector = PCA().fit(np.random.default_rng(0).normal(size=(200, 3)))
        >>> model_bytes(detector) == model_bytes(detector)
        True
    """
    if not isinstance(detector, Detector):
        raise PlantwatchError(
            f"A {type(detector).__name__} is no detector. Use save(detector, path)."
        )
    detector.coverage()  # the file then holds the sensitivity, which spares every run of `score`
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
        archive.comment = (
            f"plantwatch model {FORMAT_VERSION} sha256 {'0' * _CHECKSUM_LENGTH}".encode()
        )
    body = buffer.getvalue()[:-_CHECKSUM_LENGTH]
    if len(body) + _CHECKSUM_LENGTH > MOST_BYTES:
        raise PlantwatchError(
            "The model is larger than the 2 GB that a file holds. Use fewer tags."
        )
    return body + hashlib.sha256(body).hexdigest().encode()


def load(path: PathLike) -> Detector:
    """Open a model file. Nothing in the file is run as code.

    Args:
        path: a file that `save` or ``plantwatch train`` wrote.

    Returns:
        The trained detector.

    Raises:
        ModelFileError: if the file is missing, damaged or of a newer format, or if its detector is
            not installed.

    Examples:
        >>> import tempfile
        >>> from plantwatch.models import PCA
        >>> detector = PCA().fit(np.random.default_rng(0).normal(size=(200, 3)))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(detector, Path(folder, "plant.pw"))
        ...     load(Path(folder, "plant.pw")).limits_ == detector.limits_
        True
    """
    return model_from(_read(Path(path)), path)


def model_from(content: bytes, path: PathLike) -> Detector:
    """Return the detector in the content of a model file. Errors call that `path`."""
    _check_version_and_checksum(content, path)
    try:
        detector = _unpack(content)
        _check_by_scoring(detector)
    except PlantwatchError as error:
        raise ModelFileError(f"Cannot open the model {path}. {error}") from error
    except Exception as error:
        raise ModelFileError(
            f"The model {path} is damaged: its parts do not fit together ({error!r}). "
            + _DAMAGE_ADVICE
        ) from error
    return detector


def _entry(name: str) -> zipfile.ZipInfo:
    """Return a zip entry whose date, system and permissions are the same on every machine."""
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
                raise ModelFileError(
                    f"{path} is over 2 GB, which no model file is. {_DAMAGE_ADVICE}"
                )
            return head + file.read()
    except OSError as error:
        raise ModelFileError(
            f"Cannot open the model {path}: {error.strerror or error}. "
            "Check the name, or make it with plantwatch train."
        ) from error


def _check_version_and_checksum(content: bytes, path: PathLike) -> None:
    comment = _ZIP_COMMENT.search(content[-200:])
    if comment is None and _MANIFEST.encode() not in content[:64]:
        raise ModelFileError(
            f"{path} is not a model file, or is damaged. Give the file that plantwatch train wrote."
        )
    if comment is None:
        raise ModelFileError(
            f"The model {path} is damaged: it was cut short or repacked. {_DAMAGE_ADVICE}"
        )
    if int(comment[1]) > FORMAT_VERSION:
        raise ModelFileError(
            f"The model {path} has format version {int(comment[1])}, and plantwatch {VERSION} "
            f"reads up to {FORMAT_VERSION}. Upgrade plantwatch."
        )
    if hashlib.sha256(memoryview(content)[:-_CHECKSUM_LENGTH]).hexdigest().encode() != comment[2]:
        raise ModelFileError(
            f"The model {path} is damaged: its checksum does not match. {_DAMAGE_ADVICE}"
        )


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
    if manifest["format"] < FORMAT_VERSION:
        bring_up_to_date(detector)
    return detector


def _array(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
    if kind.kind not in ARRAY_KINDS:
        raise ValueError("an array is not numeric")
    values = np.frombuffer(content, kind, math.prod(shape), file.tell())
    return values.reshape(shape, order="F" if by_column else "C").copy(order="K")


def _check_by_scoring(detector: Detector) -> None:
    """Score the mean row, so that a model whose parts disagree fails now and not in use."""
    detector.check_settings()
    tags = detector.tags_
    if len(detector.reference_.mean) != len(tags.used) * (detector.lags_ + 1):
        raise ValueError("its lags and tags disagree")
    scores = detector.score(tags.mean_row(), allow_missing_tags=True, mute=())
    if not np.isfinite(scores.ratio[scores.scored]).all():
        raise ValueError("it gives no finite score")
