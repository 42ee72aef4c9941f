"""Similarity-based modelling."""

from .detector import SBM

__all__ = ["SBM"]
