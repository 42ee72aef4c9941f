"""Data reconciliation: the values nearest to the readings that close a plant's balances.

`reconcile` takes a `Plant` and a table, and returns a `Reconciliation`. That has one *line* for
each steady period, or for each row if asked.
"""

# The way that data takes through the modules:
#   plant, network, meters   the plant file, checked and turned into arrays
#   rows                     the meters' columns, each row's regime, and held lab values
#   periods, lines           cleaning and steady periods; a reading and its sd for each line
#   solver                   least squares, by `linear` where it can and otherwise by `kernel`
#   final_values             the search in `gross_errors`, and then `bounds`
#   findings, suspects       the result in words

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
