"""Multivariate process monitoring: train on normal operation, then score new data."""

from .blocks import Block
from .detector import Detector
from .diagnosis.events import Event, Suspect
from .diagnosis.findings import Diagnosis
from .diagnosis.spans import EventRule
from .errors import ModelFileError, NotFittedError, PlantwatchError, PlantwatchWarning
from .history import History
from .modelfile import load, save
from .regimes.detector import Regimes
from .registry import detector_class, detector_names, register
from .scores import Panel, Scores
from .stream import Stream
from .tables.read import read_table
from .tables.table import Table
from .tables.write import write_table
from .version import VERSION as __version__

__all__ = [
    "Block",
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
