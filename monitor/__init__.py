"""Multivariate process monitoring: train on normal operation, then score new data."""

from typing import TYPE_CHECKING

from .common import moved
from .common.errors import ModelFileError, NotFittedError, PlantwatchError, PlantwatchWarning
from .common.lazy_names import lazy_names
from .common.messages import Message
from .common.version import VERSION as __version__

if TYPE_CHECKING:
    from .assets.asset import Asset
    from .batches.detector import Batches
    from .contract.blocks import Block
    from .contract.charts import Panel
    from .contract.history import History
    from .contract.statistic import Statistic
    from .detector import Detector
    from .diagnosis.cases import Alert, Case
    from .diagnosis.coverage import Coverage
    from .diagnosis.events import Event, Suspect
    from .diagnosis.spans import EventRule
    from .events.diagnosis import Diagnosis
    from .modelfile import load, save
    from .regimes.detector import Regimes
    from .registry import detector_class, detector_names, register
    from .scoring.scores import Scores
    from .scoring.stream import Stream
    from .studies.backtest.study import backtest
    from .tables.read import read_table
    from .tables.table import Table
    from .tables.write import write_table

__all__ = [
    "Alert",
    "Asset",
    "Batches",
    "Block",
    "Case",
    "Coverage",
    "Detector",
    "Diagnosis",
    "Event",
    "EventRule",
    "History",
    "Message",
    "ModelFileError",
    "NotFittedError",
    "Panel",
    "PlantwatchError",
    "PlantwatchWarning",
    "Regimes",
    "Scores",
    "Statistic",
    "Stream",
    "Suspect",
    "Table",
    "__version__",
    "backtest",
    "detector_class",
    "detector_names",
    "load",
    "read_table",
    "register",
    "save",
    "write_table",
]

# Each name is imported when it is first used, so that the command line is in charge from its start.
_HOMES = {
    "Asset": "assets.asset",
    "Batches": "batches.detector",
    "Block": "contract.blocks",
    "History": "contract.history",
    "Panel": "contract.charts",
    "Statistic": "contract.statistic",
    "Detector": "detector",
    "Coverage": "diagnosis.coverage",
    "Alert": "diagnosis.cases",
    "Case": "diagnosis.cases",
    "Event": "diagnosis.events",
    "Suspect": "diagnosis.events",
    "Diagnosis": "events.diagnosis",
    "EventRule": "diagnosis.spans",
    "load": "modelfile",
    "save": "modelfile",
    "Regimes": "regimes.detector",
    "detector_class": "registry",
    "detector_names": "registry",
    "register": "registry",
    "Scores": "scoring.scores",
    "Stream": "scoring.stream",
    "backtest": "studies.backtest.study",
    "read_table": "tables.read",
    "Table": "tables.table",
    "write_table": "tables.write",
}

moved.install()
if not TYPE_CHECKING:  # a type checker would take any name for one of these
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
