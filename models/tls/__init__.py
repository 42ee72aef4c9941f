"""Changes in linear relations, by total least squares and the local approach."""

from .detector import TLS
from .parameters import ParameterTest

__all__ = ["TLS", "ParameterTest"]
