"""Data reconciliation: the values nearest to the readings that close a plant's balances."""

from .meters import Meter
from .plant import Plant, read_plant
from .reconciler import Reconciler, reconcile
from .results import GrossError, Reconciliation
from .structure import Classification

__all__ = [
    "Classification",
    "GrossError",
    "Meter",
    "Plant",
    "Reconciler",
    "Reconciliation",
    "read_plant",
    "reconcile",
]
