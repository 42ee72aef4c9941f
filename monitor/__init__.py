"""Multivariate process monitoring: train on normal operation, then score new data."""

from typing import TYPE_CHECKING

from .common import moved
from .common.errors import ModelFileError, NotFittedError, PlantwatchError, PlantwatchWarning
from .common.version import VERSION as __version__
from .contract.blocks import Block
from .contract.history import History
from .contract.hooks import Panel
from .detector import Detector
from .diagnosis.coverage import Coverage
from .diagnosis.events import Event, Suspect
from .diagnosis.findings import Diagnosis
from .diagnosis.spans import EventRule
from .modelfile import load, save
from .regimes.detector import Regimes
from .registry import detector_class, detector_names, register
from .scoring.scores import Scores
from .scoring.stream import Stream
from .tables.read import read_table
from .tables.table import Table
from .tables.write import write_table

__all__ = [
    "Block",
    "Coverage",
    "Detector",
    "Diagnosis",
    "Event",
    "EventRule",
    "History",
    "ModelFileError",
    "NotFittedError",
    "Panel",
    "PlantwatchError",
    "PlantwatchWarning",
    "Regimes",
    "Scores",
    "Stream",
    "Suspect",
    "Table",
    "__version__",
    "detector_class",
    "detector_names",
    "load",
    "read_table",
    "register",
    "save",
    "write_table",
]

moved.install()
if not TYPE_CHECKING:  # a type checker would take any name for one of these
    __getattr__ = moved.old_attributes(__name__)
